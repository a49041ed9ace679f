"""A finished curve at new x."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._input.clock import MICROSECOND
from smoothband._input.columns import Column
from smoothband._input.grid import as_columns
from smoothband._input.raw import Raw, is_dask
from smoothband._results.schema import (
    POINT,
)
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import BREAK, at_breaks, break_positions, off_breaks, require_one_fit
from smoothband._views.frames import require_points, with_points
from smoothband._views.periodic import closed, on_own_axis
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: Takes (..., points) curves at one place for each x.
Pick = Callable[[np.ndarray, Ints], np.ndarray]
#: The dimension of the points that straight lines join. No other can have its name.
_KNOT = "/knot"
#: The share of h that a step of the grid may span: a third, and some slack.
_LONGEST_STEP = 0.4


def _ascending(grid: Floats) -> Ints:
    return np.argsort(grid, stable=True)[: np.count_nonzero(~np.isnan(grid))]


def _of_every_curve(curves: np.ndarray, places: Ints) -> np.ndarray:
    """Return (..., points) curves at some places, which are broadcast against the other axes."""
    ndim = max(curves.ndim, places.ndim + 1)
    curves, places = (
        a.reshape((1,) * (ndim - a.ndim) + a.shape) for a in (curves, places[..., None])
    )
    return np.take_along_axis(curves, places, -1)[..., 0]


def _of_own_curve(groups: tuple[Ints, ...], curves: np.ndarray, places: Ints) -> np.ndarray:
    """Return at each row's place the curve of its group."""
    return curves[(*groups, places)]


def _between(curves: Floats, x: Floats, *, grid: Floats, pick: Pick = _of_every_curve) -> Floats:
    """Interpolate along the last axis of some curves."""
    grid = grid[order := _ascending(grid)]
    high = np.searchsorted(grid, x).clip(max=grid.size - 1)
    low = np.where(grid[high] == x, high, np.maximum(high - 1, 0))
    share = np.divide(x - grid[low], grid[high] - grid[low], np.zeros(x.shape), where=high > low)
    below, above = (pick(curves, order[end]) for end in (low, high))
    return np.where((x >= grid[0]) & (x <= grid[-1]), below + share * (above - below), np.nan)


def long_steps(grid: Floats, h: Floats) -> Mask:
    """Tell which steps between ordered points are too long for a line to follow the curve."""
    return np.abs(np.diff(grid)) > _LONGEST_STEP * np.maximum(h[..., 1:], h[..., :-1])


def _in_long_step(h: Floats, x: Floats, *, grid: Floats, pick: Pick = _of_every_curve) -> Mask:
    """Tell where a straight line between the points around x cannot follow a curve."""
    grid, h = grid[order := _ascending(grid)], h[..., order]
    step = (np.searchsorted(grid, x) - 1).clip(0, grid.size - 2)
    return pick(long_steps(grid, h), step) & (x > grid[step]) & (x < grid[step + 1])


def _warn_of_long_steps(hit: Mask) -> None:
    if hit.any():
        warn(
            f"At {np.count_nonzero(hit):,} of {hit.size:,} values of x the grid is too coarse for "
            "the bandwidth, so straight lines between its points may miss the curve. Fit with a "
            "larger neval, or with eval at these values."
        )


def _bandwidths(result: xr.Dataset, axis: Column) -> xr.Variable | None:
    """Return the bandwidths, if they are at hand to judge the steps between points by."""
    like, steps = result["estimate"], _ascending(axis.values).size - 1
    if "h" not in result.data_vars or set(result["h"].dims) != set(like.dims) or steps < 1:
        return None
    return None if result["h"].chunks else result["h"].variable.transpose(*like.dims)


def knots(
    result: xr.Dataset, axis: Column, estimate: xr.DataArray, limits: xr.DataArray | None
) -> tuple[Floats, Any]:
    """Return the points that straight lines join, and some values there, along their last axis.

    They are the result's own; on a circle, the first again; and any ``limits`` at each break.
    """
    if not _ascending(axis.values).size:
        raise ValueError("This result has no evaluation points to predict from.")
    grid, curves = closed(result, axis.values, estimate.data)
    if limits is None:
        return grid, curves
    at = break_positions(result, axis)
    limits_at = np.column_stack([np.nextafter(at, -np.inf), at]).ravel()
    heights = limits.transpose(*estimate.dims[:-1], BREAK, "side").data
    heights, grid = heights.reshape(*curves.shape[:-1], -1), off_breaks(result, axis, grid)
    inside = (limits_at >= np.nanmin(grid)) & (limits_at <= np.nanmax(grid))
    return np.append(grid, limits_at[inside]), np.append(curves, heights[..., inside], axis=-1)


def _knots(result: xr.Dataset, axis: Column) -> tuple[Floats, Any]:
    """Return the `knots` of the estimate."""
    limits = None
    if "side_estimate" in result.data_vars:
        require_one_fit(result, "A prediction")
        limits = at_breaks(result, axis, ["side_estimate"])["side_estimate"]
    return knots(result, axis, result["estimate"], limits)


def _positions(result: xr.Dataset, axis: Column, x: Raw) -> Floats:
    """Return a column of x among the `_knots`."""
    places = on_own_axis(result, axis, x)
    if axis.clock:
        # The points are stored to the microsecond, so a finer time may lie just beyond the ends.
        inside = places.clip(np.nanmin(axis.values), np.nanmax(axis.values))
        places = np.where(np.abs(places - inside) <= MICROSECOND, inside, places)
    return off_breaks(result, axis, places)


def _positions_of_array(x: np.ndarray, *, result: xr.Dataset, attrs: Any) -> Floats:
    (raw,) = as_columns("x", xr.DataArray(x.ravel(), attrs=attrs))
    return _positions(result, numeric_axis(result, "A prediction"), raw).reshape(x.shape)


def _as_positions(result: xr.Dataset, axis: Column, x: Any) -> xr.Variable:
    """Return any x of `predict` as `_positions`, along its own dimensions or along ``obs``."""
    if isinstance(x, xr.DataArray):
        labels = result.coords.to_dataset().assign_attrs(result.attrs)
        labels = labels.drop_vars([name for name, c in labels.coords.items() if c.chunks])
        options = {"result": labels, "attrs": x.attrs}
        return xr.apply_ufunc(
            _positions_of_array,
            x.variable,
            kwargs=options,
            dask="parallelized",
            output_dtypes=[float],
        )
    if len(raws := as_columns("x", x)) != 1:
        raise ValueError(f"predict takes one column of x; got {len(raws)}.")
    if is_dask(raws[0].values):
        raise ValueError("predict takes a dask array as a DataArray. For a dask frame, use fitted.")
    positions = xr.Variable("obs", _positions(result, axis, raws[0]))
    return positions if np.ndim(x) else positions[0]


def _paired(result: xr.Dataset, x: xr.DataArray, dim: Hashable) -> Ints:
    """Return the result's place of each label along a dimension that x shares with it."""
    if dim in x.indexes and dim in result.indexes:
        places = result.indexes[dim].get_indexer(x.indexes[dim])
    else:
        places = np.arange(x.sizes[dim]) if x.sizes[dim] == result.sizes[dim] else np.array([-1])
    if (places < 0).any():
        raise ValueError(
            f"x lies along {dim!r}, as the fit does, so it needs the fit's labels there. To "
            "predict every curve at every x, rename that dimension of x."
        )
    return places


def predict(result: xr.Dataset, x: Any, compute: Any = True) -> xr.DataArray:
    """Return every curve at new x."""
    if "estimate" not in result:
        raise ValueError("predict needs a result with an estimate.")
    require_points(result, "predict")
    result, coords = with_points(result).transpose(..., POINT), {}
    result = result.drop_vars(set(result.data_vars) - {"estimate", "side_estimate", "h"})
    if isinstance(x, xr.DataArray):
        shared = [dim for dim in result["estimate"].dims[:-1] if dim in x.dims]
        result, coords = result.isel({dim: _paired(result, x, dim) for dim in shared}), {**x.coords}
    if checks.flag("compute", compute):
        result, x = result.compute(), x.compute() if isinstance(x, xr.DataArray) else x
    like, axis = result["estimate"], numeric_axis(result, "A prediction")
    (grid, curves), positions = _knots(result, axis), _as_positions(result, axis, x)
    dims, others = (*like.dims[:-1], _KNOT), [d for d in like.dims[:-1] if d not in positions.dims]
    along_knots = partial(xr.apply_ufunc, input_core_dims=[[_KNOT], []])
    if (h := _bandwidths(result, axis)) is not None and not positions.chunks:
        lines = xr.Variable(dims, h.data)
        hit = along_knots(_in_long_step, lines, positions, kwargs={"grid": axis.values})
        _warn_of_long_steps(hit.any(others).values)
    values = along_knots(
        _between,
        xr.Variable(dims, curves),
        positions,
        kwargs={"grid": grid},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    coords = {n: c.variable for n, c in like.coords.items() if set(c.dims) <= set(others)} | coords
    values = values.transpose(*others, *positions.dims)
    return xr.DataArray(values.data, coords, values.dims, "estimate", like.attrs)


def curve_of_rows(result: xr.Dataset, raw: Raw, groups: dict[str, Ints]) -> Floats:
    """Return at each x the curve of its group, given its place along each of their dimensions."""
    result, axis = result.transpose(*groups, ..., POINT), numeric_axis(result, "A prediction")
    x, pick = _positions(result, axis, raw), partial(_of_own_curve, tuple(groups.values()))
    grid, curves = _knots(result, axis)
    if (h := _bandwidths(result, axis)) is not None:
        _warn_of_long_steps(_in_long_step(h.values, x, grid=axis.values, pick=pick))
    return _between(curves, x, grid=grid, pick=pick)
