"""Read the conditioning points, and bandwidths that the caller gives for them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate, column_coordinates
from smoothband._input.grid import Grid, along, from_result, match_points, per_point
from smoothband._input.quantiles import quantiles
from smoothband._input.rows import by_column
from smoothband._input.table import Table
from smoothband._r_named.lpcde.cloud import covariate
from smoothband._results.schema import POINT
from smoothband._run.grouping import Group
from smoothband_engine.runtime.jit import Floats


def _names(columns: list[Column]) -> list[str]:
    return ["given"] if len(columns) == 1 else list(column_coordinates(columns))


def read_given(table: Table, given: Any, h: Any) -> Floats:
    """Return the conditioning points, one a row: those given, a selector's, or the medians."""
    columns = table.columns["x"]
    if given is None and isinstance(h, xr.Dataset) and set(_names(columns)) <= set(h.coords):
        values = [h[name] for name in _names(columns)]
    elif given is None:
        half = np.array([0.5])
        return np.array(
            [quantiles(table, partial(covariate, k), half) for k in range(len(columns))]
        ).T
    elif len(columns) == 1 and not isinstance(given, Mapping | pd.DataFrame):
        values = [given]
    else:
        values = by_column("given", given, columns)
    return np.column_stack([along(c, "given", v) for c, v in zip(columns, values, strict=True)])


def given_coords(columns: list[Column], given: Floats) -> dict[str, Any]:
    """Return the coordinates that describe the conditioning points; scalars for a single one."""
    own = zip(_names(columns), columns, given.T, strict=True)
    coords = {name: axis_coordinate(column, values, "given") for name, column, values in own}
    if len(given) == 1:
        coords = {name: coordinate[0] for name, coordinate in coords.items()}
    elif len(columns) > 1:
        coords["given"] = xr.Variable("given", np.arange(len(given)))
    if len(columns) > 1:
        coords["covariate"] = xr.Variable("covariate", np.array([c.name for c in columns], object))
    return coords


def at_given(arg: str, value: Any, columns: list[Column], x0: Floats) -> Any:
    """Take one conditioning point out of a selector's result; pass other values through."""
    if not isinstance(value, xr.Dataset | xr.DataArray) or "given" not in value.dims:
        return value
    wanted = given_coords(columns, x0[None])
    same = np.all([value[name].values == wanted[name].values for name in _names(columns)], axis=0)
    if not same.any():
        raise ValueError(f"{arg} holds bandwidths for other points than given. Leave given out.")
    return value.isel(given=np.argmax(same))


def read_hx(hx: Any, columns: list[Column], grid: Grid, group: Group | None) -> Floats:
    """Return hx with one column for each of x, and one row or one for each point."""
    if len(columns) == 1:
        return per_point("hx", hx, columns[0], grid, group)[:, None]
    hx = from_result("hx", "hx", hx, group)
    if isinstance(hx, xr.DataArray) and POINT in hx.coords and "covariate" in hx.dims:
        hx = match_points("hx", hx, grid).sel(covariate=[column.name for column in columns])
        return np.atleast_2d(hx.transpose(..., "covariate").values)
    single = np.ndim(hx) == 0 and not isinstance(hx, Mapping)
    values = [hx] * len(columns) if single else by_column("hx", hx, columns)
    widths = [per_point("hx", v, c, grid) for c, v in zip(columns, values, strict=True)]
    return np.column_stack(np.broadcast_arrays(*widths))
