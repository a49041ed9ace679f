"""A made-up series of a cube. Its result has the shape of every series', and needs no reading."""

from typing import Any

import numpy as np
import xarray as xr

from smoothband._input.cube import Cube


def named_like(like: xr.DataArray, values: Any) -> xr.DataArray:
    """Return one column with the name and attributes of an array, and none of its coordinates."""
    return xr.DataArray(values, name=like.name, attrs=like.attrs)


def _along_axis(like: xr.DataArray, rows: int, options: dict[str, Any]) -> xr.DataArray:
    """Return values around the points of a call, which hold its atoms and keep to its bounds."""

    def positions(arg: str) -> np.ndarray:
        value: Any = options.get(arg)
        unset = (
            value is None or isinstance(value, bool) or (arg == "atoms" and isinstance(value, str))
        )
        return np.ravel([] if unset else value).astype(
            like.dtype if like.dtype.kind in "mM" else float
        )

    known = np.concatenate([positions(arg) for arg in ("eval", "cutoff", "atoms")])
    low, high = (known.min(), known.max()) if known.size else np.array([0, 1]).astype(known.dtype)
    room = (high - low) or high - low + 1
    values = low - room + 3 * room * np.random.default_rng(1).random(rows)
    bounds: Any = options.get("bounds")
    if np.shape(bounds) == (2,) and any(b is not None for b in bounds):
        values = values.clip(*bounds)
    return named_like(like, np.append(positions("atoms"), values)[:rows])


def stand_ins(cube: Cube, options: dict[str, Any]) -> tuple[xr.DataArray, dict[str, Any]]:
    """Return the series, and the arguments whose columns differ from series to series."""
    random, rows = np.random.default_rng(0), cube.values.shape[-1]
    columns: dict[str, Any] = {}
    for arg, column in cube.varying:
        if arg == "x":
            columns[arg] = _along_axis(column, rows, options)
        elif arg == "cluster":
            others = columns.get(arg, options.get(arg, []))
            columns[arg] = [*others, named_like(column, random.permutation(rows) // 2)]
        elif arg == "fuzzy":
            columns[arg] = named_like(column, random.random(rows))
        elif arg != "controls":
            columns[arg] = named_like(column, np.ones(rows))
        elif column.dtype.kind in "biuf":
            others = columns.get(arg, options.get(arg, []))
            columns[arg] = [*others, named_like(column, random.normal(size=rows))]
        else:
            raise ValueError(
                f"With dim, labels among the controls must lie along {cube.dim!r} alone."
            )
    if "x" in cube.columns:
        y = random.normal(size=rows)
        if options["family"] is not None:
            trials = columns.get("trials", options.get("trials", 1))
            y = 1.0 * (y > 0) * (np.asarray(trials) > 0)
        return named_like(cube.values, y), columns
    return _along_axis(cube.values, rows, options), columns
