"""`smooth`, `density` and `quantiles` along one dimension of a cube."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._api.options import Options
from smoothband._base import checks, limits
from smoothband._base.errors import muted
from smoothband._input.columns import Role, convert
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.cube import COLUMNS, SEVERAL, Cube, read_cube
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import along
from smoothband._input.raw import split
from smoothband._input.sample_term import refuse_term_with_dim
from smoothband._input.stand_in import named_like, stand_ins
from smoothband._model.batch.series import SharedAxisBatch
from smoothband._results import schema
from smoothband._results.schema import POINT
from smoothband._run.each_series import SeriesFit, fit_cube

#: All series share one grid, with a point for every two rows, up to so many.
_MOST_POINTS = 2000


def _default_points(cube: Cube, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that give every series the same default grid."""
    size = int(np.clip(cube.values.shape[-1] // 2, SIZE, _MOST_POINTS))
    if options["neval"] is not None:
        size = checks.integer("neval", options["neval"], 1)
        limits.check("neval", size, limits.GRID, "Ask for fewer points.")
    if options["period"] is not None:
        return {"neval": size}
    axis = cube.columns["x"][0] if "x" in cube.columns else cube.values
    if axis.chunks and axis.ndim > 1:
        raise ValueError(
            "The points of a lazy result must be known before its data are read: pass eval."
        )
    (raw,) = split("x", options["x"] if "x" in options else axis.values.ravel())
    column = convert(raw, Role.AXIS)
    known = column.values[~np.isnan(column.values)]
    if known.size < 2 or known.min() == known.max():
        raise ValueError("The cube needs at least two distinct values of x.")
    points = default_grid(lambda levels: np.quantile(known, levels), known.size, size)
    return {"eval": xr.DataArray(axis_coordinate(column, points)), "neval": None}


def _with_every_variable(like: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Add the variables that only some series have, and drop the atoms, which differ."""
    like = like.drop_dims("atom", errors="ignore").drop_vars("autocorrelation", errors="ignore")
    if like.attrs["method"] == "density":
        name, wanted = "atom_total", options["atoms"] is not False
    else:
        name, wanted = "autocorrelation", str(options["errors"]).lower() != "independent"
        wanted &= "cluster" not in like.attrs and "period" not in like.attrs
    if not wanted:
        return like
    dims, attrs = schema.group_dims(like.attrs), schema.describe(name, schema.Quantity(""), None)
    return like.assign({name: (dims, np.zeros([like.sizes[dim] for dim in dims]), attrs)})


def _batch(cube: Cube, options: dict[str, Any], like: xr.Dataset) -> SharedAxisBatch | None:
    """Return what fits many series at once, if the call is a default `smooth` on a shared x."""
    attrs = like.attrs
    if attrs["method"] != "smooth" or set(cube.columns) != {"x"} or "x" not in options:
        return None
    plain = all(options[arg] is None for arg in ("cutoff", "season", "period", "h"))
    plain &= "cov_rbc" not in like and "adjust" not in {*attrs, *like.dims}
    if not plain or (attrs["p"], attrs["deriv"], attrs["kernel"]) != (1, 0, "epanechnikov"):
        return None
    x = convert(split("x", options["x"])[0], Role.AXIS)
    points, errors = along(x, "eval", like[POINT]), options["errors"].lower()
    return SharedAxisBatch(x.values, x.clock is not None, points, errors, attrs["level"])


def _of_series(
    fit: Callable[[Options], xr.Dataset], call: Options, values: Any, **changes: Any
) -> xr.Dataset:
    series = {"x" if call.method == "density" else "y": values}
    return fit(replace(call, **changes | series))


def along_dimension(fit: Callable[[Options], xr.Dataset], call: Options) -> xr.Dataset:
    """Return the result of a public function on every series, with the call's other arguments."""
    if call.method == "density":
        refuse_term_with_dim(call.x, call.data)
    options = dict(vars(call))
    cube, dim, data = options.pop("x" if call.method == "density" else "y"), call.dim, call.data
    options |= {"dim": None, "data": None}
    del options["method"]
    no_columns: dict[str, Any] = dict.fromkeys(COLUMNS & options.keys())
    one_series = partial(_of_series, fit, replace(call, **no_columns))
    read = read_cube(cube, dim, data, {arg: options.pop(arg) for arg in COLUMNS if arg in options})
    for arg, found in read.columns.items():
        if shared := [named_like(own, own.compute().data) for own in found if own.ndim == 1]:
            options[arg] = shared if arg in SEVERAL else shared[0]
    if options["eval"] is None:
        options |= _default_points(read, options)
    values, columns = stand_ins(read, options)
    with muted():
        like = _with_every_variable(one_series(values, **options | columns), options)
    options |= {"eval": like[POINT], "neval": None}
    names = [(arg, own.name) for arg, own in read.varying]
    return fit_cube(read, SeriesFit(one_series, options, names, like, _batch(read, options, like)))
