"""From the fields of all groups to a labelled result, with its intervals."""

from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from smoothband._core.bands import Inference, Shape, intervals
from smoothband._input.grid import Grid
from smoothband._results import schema
from smoothband._results.schema import POINT, POINT_2, Fields
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._run.result import Result


@cache
def _bounds() -> xr.Variable:
    """Return the coordinate ``bound``. Indexing its text anew takes a tenth of a small fit."""
    return xr.Coordinates({"bound": schema.BOUNDS}).variables["bound"]


def _facts(groups: Groups) -> dict[str, Any]:
    """Return what the attributes say of the data."""
    table, xs = groups.table, groups.table.columns["x"]
    attrs: dict[str, Any] = {"n": table.n, "n_dropped": table.n_dropped}
    attrs["x_name"] = xs[0].name if len(xs) == 1 else [column.name for column in xs]
    attrs["y_name"] = table["y"].name if "y" in table else None
    attrs |= {a: table[a].name for a in ("weights", "cweights", "cluster", "time") if a in table}
    attrs |= {"fweights": table.fweights} | groups.grouping.attrs()
    if "y" in table and (coded := table["y"].coded):
        attrs["y_levels"] = list(coded)
    if "cluster" in table:
        attrs["n_clusters"] = groups.clusters()
        for second in table.columns["cluster"][1:]:
            keys, _ = table.memberships(way=1)
            attrs |= {"cluster_2": second.name, "n_clusters_2": np.unique(keys).size}
    attrs |= table.design.attrs | {"vce": None} if table.design else {}
    return attrs | {"schema_version": schema.SCHEMA_VERSION}


def labelled(
    fields: Fields,
    groups: Groups,
    grid: Grid,
    inference: Inference | None,
    description: Description,
    axis: str | None = "x",
) -> Result:
    """Return the result. The grid and the bandwidths lie along the argument ``axis``."""
    table, options = groups.table, dict(description.attrs)
    variables: dict[Hashable, xr.Variable] = {
        name: xr.Variable(dims, array)
        for name, (dims, array) in (fields | description.fields).items()
    }
    coords: dict[Any, Any] = grid.coords | dict(description.coords)
    if inference:
        options |= inference.values()
        shape = Shape.of(options)
        variables |= intervals(variables, inference.level, inference.seed, inference.band, shape)
    if "ci" in variables:
        coords["bound"] = _bounds()
    if inference and inference.joint:
        coords[POINT_2] = xr.Variable(POINT_2, grid.coords[POINT].values, grid.coords[POINT].attrs)
    coords |= groups.grouping.coords | (groups.grouping.pairs if "group_cov" in fields else {})
    units = table[axis].units if axis else None
    for name, variable in variables.items():
        variable.attrs |= schema.describe(str(name), description.quantity, units)
    if "group_cov" in fields:
        variables.update(groups.grouping.keys())
    return Result(variables, coords, schema.storable_attrs(options | _facts(groups)))
