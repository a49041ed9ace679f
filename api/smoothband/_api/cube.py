"""`smooth` and `density` along one dimension of a cube."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import muted
from smoothband._estimators.regression.batch import Batch
from smoothband._input.columns import Role, convert
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.cube import COLUMNS, Cube, read_cube
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import along
from smoothband._input.raw import split
from smoothband._results import schema
from smoothband._results.schema import POINT
from smoothband._run.cube import SeriesFit, fit_cube

#: All series share one grid, with a point for every two rows, up to so many.
_MOST_POINTS = 2000


def _grid(axis: xr.DataArray, size: int) -> xr.DataArray:
    """Return the default grid over the values of an axis, in its own terms."""
    if axis.chunks and axis.ndim > 1:
        raise ValueError(
            "The points of a lazy result must be known before its data are read: pass eval."
        )
    (raw,) = split("x", axis.values.ravel())
    column = convert(raw, Role.AXIS)
    known = column.values[~np.isnan(column.values)]
    if known.size < 2 or known.min() == known.max():
        raise ValueError("The cube needs at least two distinct values of x.")
    points = default_grid(lambda levels: np.quantile(known, levels), known.size, size)
    return xr.DataArray(axis_coordinate(column, points))


def _stand_in(like: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, name=like.name, attrs=like.attrs)


def _stand_ins(cube: Cube, options: dict[str, Any]) -> tuple[xr.DataArray, dict[str, Any]]:
    """Make up one series and its columns. Their result shows the shape of all, at no reading."""
    random, rows = np.random.default_rng(0), cube.values.shape[-1]
    named = [
        options["eval"],
        options.get("cutoff"),
        options.get("atoms"),
        [0, 1] if options["period"] else None,
    ]
    ends = [np.ravel(own) for own in named if not isinstance(own, str | bool | None)]

    def spread(like: xr.DataArray, rows: int) -> xr.DataArray:
        known = np.concatenate(
            [own.astype(like.dtype if like.dtype.kind in "mM" else float) for own in ends]
        )
        low, high = known.min(), known.max()
        room = (high - low) or 1
        values = np.append(known, low - room + 3 * room * random.random(rows))[:rows]
        if (bounds := options.get("bounds")) is not None and np.shape(bounds) == (2,):
            values = values.clip(*bounds) if any(end is not None for end in bounds) else values
        return _stand_in(like, values)

    columns: dict[str, Any] = {}
    for arg, found in cube.columns.items():
        for column in (column for column in found if column.ndim > 1):
            if arg == "x":
                columns[arg] = spread(column, rows)
            elif arg == "controls":
                if column.dtype.kind not in "biuf":
                    raise ValueError(
                        f"With dim, labels among the controls must lie along {cube.dim!r} alone."
                    )
                own = _stand_in(column, random.normal(size=rows))
                columns[arg] = [*columns.get(arg, options.get(arg, [])), own]
            else:
                columns[arg] = _stand_in(
                    column, np.arange(rows) if arg == "cluster" else np.ones(rows)
                )
    if "x" in cube.columns:
        return _stand_in(cube.values, random.normal(size=rows)), columns
    return spread(cube.values, rows), columns


def _with_every_variable(like: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Add the variables that only some series have, and drop the atoms, which differ."""
    like = like.drop_dims("atom", errors="ignore").drop_vars("autocorrelation", errors="ignore")
    if like.attrs["method"] == "density":
        name, wanted = "atom_total", options["atoms"] is not False
    else:
        name, wanted = "autocorrelation", str(options["errors"]).lower() != "independent"
        wanted &= "cluster" not in like.attrs and "period" not in like.attrs
    dims, attrs = schema.group_dims(like.attrs), schema.describe(name, schema.Quantity(""), None)
    return (
        like.assign({name: (dims, np.zeros([like.sizes[d] for d in dims]), attrs)})
        if wanted
        else like
    )


def _batch(cube: Cube, options: dict[str, Any], like: xr.Dataset) -> Batch | None:
    """Return what fits many series at once, if the call is a default `smooth` on a shared x."""
    attrs = like.attrs
    if attrs["method"] != "smooth" or set(cube.columns) != {"x"} or "x" not in options:
        return None
    others = (options[arg] for arg in ("cutoff", "season", "period", "h"))
    if (
        any(option is not None for option in others)
        or "cov_rbc" in like
        or "adjust" in {*attrs, *like.dims}
    ):
        return None
    if (attrs["p"], attrs["deriv"], attrs["kernel"]) != (1, 0, "epanechnikov"):
        return None
    x = convert(split("x", options["x"])[0], Role.AXIS)
    points, errors = along(x, "eval", like[POINT]), options["errors"].lower()
    return Batch(x.values, x.clock is not None, points, errors, attrs["level"])


def along_dimension(
    fit: Callable[..., xr.Dataset], cube: Any, *, dim: Hashable, data: Any, **options: Any
) -> xr.Dataset:
    """Return the result of a public function on every series, with the call's other arguments."""
    if options.pop("chunks") is not None:
        raise ValueError(
            "With dim, the result follows the cube's chunks: chunk that, and leave chunks out."
        )
    read = read_cube(cube, dim, data, {arg: options.pop(arg) for arg in COLUMNS if arg in options})
    varying = [(arg, c) for arg, found in read.columns.items() for c in found if c.ndim > 1]
    for arg, found in read.columns.items():
        if shared := [_stand_in(own, own.values) for own in found if own.ndim == 1]:
            options[arg] = shared if arg in ("controls", "by") else shared[0]
    if options["eval"] is None and options["period"] is None:
        size, neval = (
            int(np.clip(read.values.shape[-1] // 2, SIZE, _MOST_POINTS)),
            options.pop("neval"),
        )
        axis = read.columns["x"][0] if "x" in read.columns else read.values
        options["eval"] = _grid(axis, size if neval is None else checks.integer("neval", neval, 1))
    elif options["eval"] is None:
        options["neval"] = options["neval"] or SIZE
    values, columns = _stand_ins(read, options)
    with muted():
        like = _with_every_variable(fit(values, **options | columns), options)
    options |= {"eval": like[POINT], "neval": None}
    job = SeriesFit(
        fit, options, [(arg, own.name) for arg, own in varying], like, _batch(read, options, like)
    )
    return fit_cube(read, job, [own for _, own in varying])
