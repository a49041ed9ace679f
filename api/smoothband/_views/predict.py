"""A finished curve at new x, and the residuals of rows from it."""

import json
from collections.abc import Hashable
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import warn
from smoothband._core.links import IDENTITY, OF_FAMILY
from smoothband._input.columns import Role, as_labels, coded_as, convert
from smoothband._input.grid import as_columns
from smoothband._input.raw import Raw, as_frame, column_names, find, is_dask, known_labels
from smoothband._results.schema import (
    LEVEL,
    POINT,
    group_dims,
    level_key,
    storable_labels,
    term_label,
)
from smoothband._views.axis import numeric_axis
from smoothband._views.cube_rows import as_rows
from smoothband._views.cutoffs import BREAK, at_breaks, break_positions, off_breaks, require_one_fit
from smoothband._views.frames import require_points, with_points
from smoothband._views.periodic import closed, on_own_axis, season_shift
from smoothband_engine.runtime.jit import Floats, Ints

#: The methods whose curves are in the units of y, without a derivative.
REGRESSIONS = ("smooth", "lprobust", "local_linear_fit")
#: The arguments that hold what a count is out of.
SIZES = ("exposure", "trials")
#: One value for each row of some data; for several quantiles, one for each of those too.
PerRow: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray
#: The attributes of a curve that is a difference, and so fits no row.
_IS_DERIVED = {"contrast", "relative_to"}
#: The share of h that a step of the grid may span: a third, and some slack.
_LONGEST_STEP = 0.4


def _between(grid: Floats, curves: Floats, x: Floats, which: Any) -> Floats:
    """Interpolate along the last axis: every curve, or at each x the one that ``which`` indexes."""
    order = np.argsort(grid, stable=True)[: np.count_nonzero(~np.isnan(grid))]
    grid = grid[order]
    if not grid.size:
        raise ValueError("This result has no evaluation points to predict from.")
    high = np.searchsorted(grid, x).clip(max=grid.size - 1)
    low = np.where(grid[high] == x, high, np.maximum(high - 1, 0))
    share = np.divide(x - grid[low], grid[high] - grid[low], np.zeros(x.size), where=high > low)
    below, above = (curves[(*which, order[end])] for end in (low, high))
    return np.where((x >= grid[0]) & (x <= grid[-1]), below + share * (above - below), np.nan)


def _warn_if_coarse(grid: Floats, h: Floats, x: Floats, which: Any) -> None:
    """Warn if straight lines between the points around some x cannot follow the curve."""
    order = np.argsort(grid, stable=True)[: np.count_nonzero(~np.isnan(grid))]
    if order.size < 2 or not x.size:
        return
    grid, h = grid[order], h[..., order]
    coarse = np.diff(grid) > _LONGEST_STEP * np.maximum(h[..., 1:], h[..., :-1])
    step = (np.searchsorted(grid, x) - 1).clip(0, grid.size - 2)
    between = (x > grid[step]) & (x < grid[step + 1])
    hit = (coarse[(*which, step)] & between).reshape(-1, x.size).any(axis=0)
    if hit.any():
        warn(
            f"At {np.count_nonzero(hit):,} of {x.size:,} values of x the grid is too coarse for "
            "the bandwidth, so straight lines between its points may miss the curve. Fit with a "
            "larger neval, or with eval at these values."
        )


def _curve_at(result: xr.Dataset, raw: Raw, which: Any = (...,)) -> Floats:
    """Return the estimate at a column of x, with the result's other dimensions first."""
    if is_dask(raw.values):
        raise ValueError("A prediction is made in memory: call .compute(), or use map_partitions.")
    axis, estimate = numeric_axis(result, "A prediction"), result["estimate"].transpose(..., POINT)
    (grid, curves), x = closed(result, axis.values, estimate.values), on_own_axis(result, axis, raw)
    if "side_estimate" in result.data_vars:
        # The two limits at each break join the grid, so that no line crosses it.
        require_one_fit(result, "A prediction")
        at, limits = break_positions(result, axis), at_breaks(result, axis, ["side_estimate"])
        limits_at = np.column_stack([np.nextafter(at, -np.inf), at]).ravel()
        heights = limits["side_estimate"].transpose(*estimate.dims[:-1], BREAK, "side").values
        grid, x = off_breaks(result, axis, grid), off_breaks(result, axis, x)
        inside = (limits_at >= np.nanmin(grid)) & (limits_at <= np.nanmax(grid))
        grid = np.append(grid, limits_at[inside])
        curves = np.append(curves, heights.reshape(*curves.shape[:-1], -1)[..., inside], axis=-1)
    if "h" in result.data_vars and set(result["h"].dims) == set(estimate.dims):
        _warn_if_coarse(axis.values, result["h"].transpose(*estimate.dims).values, x, which)
    return _between(grid, curves, x, which)


def _paired(result: xr.Dataset, x: xr.DataArray, dim: Hashable) -> Ints:
    """Return the place of each value of x along a dimension that it shares with the result."""
    if dim in x.indexes and dim in result.indexes:
        places = result.indexes[dim].get_indexer(x.indexes[dim])
    else:
        places = np.arange(x.sizes[dim]) if x.sizes[dim] == result.sizes[dim] else np.array([-1])
    if (places < 0).any():
        raise ValueError(
            f"x lies along {dim!r}, as the fit does, so it needs the fit's labels there. To "
            "predict every curve at every x, rename that dimension of x."
        )
    return xr.Variable([dim], places).set_dims(x.sizes).values.ravel()


def predict(result: xr.Dataset, x: Any) -> xr.DataArray:
    """Return every curve at new x."""
    if "estimate" not in result:
        raise ValueError("predict needs a result with an estimate.")
    require_points(result, "predict")
    result = with_points(result)
    flat = xr.DataArray(x.values.ravel(), attrs=x.attrs) if isinstance(x, xr.DataArray) else x
    raws = as_columns("x", flat)
    if len(raws) != 1:
        raise ValueError(f"predict takes one column of x; got {len(raws)}.")
    dims_of_x = x.dims if isinstance(x, xr.DataArray) else ()
    shared = [dim for dim in result["estimate"].dims if dim in dims_of_x and dim != POINT]
    result = result.transpose(..., *shared, POINT)
    values = _curve_at(result, raws[0], (..., *(_paired(result, x, dim) for dim in shared)))
    like = result["estimate"]
    others = [dim for dim in like.dims[:-1] if dim not in shared]
    coords = {n: c.variable for n, c in like.coords.items() if set(c.dims) <= set(others)}
    if isinstance(x, xr.DataArray):
        dims, shape, coords = x.dims, x.shape, coords | dict(x.coords)
    else:
        dims, shape = (("obs",), values.shape[-1:]) if np.ndim(x) else ((), ())
    values = values.reshape(*values.shape[:-1], *shape) if shape else values[..., 0]
    return xr.DataArray(values, coords, (*others, *dims), "estimate", like.attrs)


def refuse_dask(raw: Raw) -> None:
    """Refuse a column of the data that lies in dask partitions."""
    if is_dask(raw.values):
        raise ValueError(
            "This does not gather dask data: pass data=ddf.sample(frac=...).compute()."
        )


def stored_column(arg: str, name: Any, frame: Any) -> Raw:
    """Return the column of a frame whose label a result stores as text."""
    labels = known_labels(frame)
    (raw,) = find(arg, next((label for label in labels if str(label) == name), name), frame)
    refuse_dask(raw)
    return raw


def columns_of_by(result: xr.Dataset, frame: Any) -> dict[str, str]:
    """Name the column behind each dimension of ``by``, also one that a selection has reduced."""
    dims = (dim for dim in group_dims(result.attrs) if dim in result.coords)
    return {
        dim: dim if dim in column_names(frame) else result[dim].attrs.get("long_name", dim)
        for dim in dims
    }


def own_groups(result: xr.Dataset, frame: Any) -> tuple[dict[str, np.ndarray], Any]:
    """Return each row's place along the dimensions of ``by``, and which rows are in the result."""
    places, known = {}, np.True_
    for dim, name in columns_of_by(result, frame).items():
        column = convert(stored_column("by", name, frame), Role.LABEL)
        assert column.levels is not None
        if not (fitted_labels := pd.Index(np.ravel(result[dim].values))).is_unique:
            raise ValueError(f"The labels of {dim!r} repeat, so rows cannot find their own curve.")
        labels = fitted_labels.get_indexer(storable_labels(column.levels))
        own = np.append(labels, -1)[column.values]
        known = known & (own >= 0)
        if dim in result.dims:
            places[dim] = own
    return places, known


def _terms_of(raw: Raw, name: str, labels: list[str]) -> Ints:
    """Return the place of each row's level among some labels, or -1."""
    column = convert(as_labels(raw), Role.LABEL)
    assert column.levels is not None
    terms = pd.Index([term_label(name, level_key(level)) for level in column.levels])
    return np.append(pd.Index(labels).get_indexer(terms), -1)[column.values]


def control_shift(result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]) -> Any:
    """Return what each row's controls add to y, next to their means."""
    if "controls" not in result.attrs:
        return 0.0
    within = json.loads(result.attrs.get("controls_within_groups", "[]"))
    if not {"control", *[LEVEL] * bool(within)} <= set(result.dims):
        raise ValueError("This needs the effects of all controls, which the result has lost.")
    effect, mean = (
        result[name].transpose(*places, "control").values
        for name in ("control_effect", "control_mean")
    )
    groups, labels = tuple(places.values()), list(result["control"].values)
    # A level that a group has, but with no effect, is the one that its others are measured from.
    effect = np.where(np.isnan(effect) & ~np.isnan(mean), 0.0, effect)
    shift = -np.nansum(effect * mean, axis=-1)[groups]
    # A first level has no term, and a level that was not fitted has no effect to tell.
    effect = np.concatenate(
        [effect, np.broadcast_to([0.0, np.nan], (*effect.shape[:-1], 2))], axis=-1
    )
    for name, first in json.loads(result.attrs["controls"]).items():
        raw = stored_column("controls", name, frame)
        if name in within:
            levels = result[f"{LEVEL}_effect"]
            known = levels.max(set(levels.dims) - {LEVEL}).values if levels.ndim > 1 else levels
            shift = (
                shift + np.append(known, np.nan)[_terms_of(raw, name, list(levels[LEVEL].values))]
            )
        elif first is None:
            if name not in labels:
                raise ValueError(f"This needs the effect of {name!r}, which the result has lost.")
            shift = shift + effect[(*groups, labels.index(name))] * convert(raw, Role.NUMBER).values
        else:
            shift = (
                shift + effect[(*groups, _terms_of(raw, name, [*labels, term_label(name, first)]))]
            )
    return shift


def linear_shift(result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]) -> Any:
    """Return what each row's controls and seasons add to its curve, on the scale of any link."""
    shift = control_shift(result, frame, places)
    if "season" not in result.attrs:
        return shift
    return shift + season_shift(result, stored_column("x", result.attrs["x_name"], frame), places)


def coded_response(result: xr.Dataset, raw: Raw) -> Floats:
    """Return a column of y as numbers, with two labels coded as the fit coded them."""
    if "y_levels" in result.attrs:
        return coded_as(raw, json.loads(result.attrs["y_levels"]))
    return convert(raw, Role.RESPONSE).values


def _response(result: xr.Dataset, frame: Any) -> Floats:
    return coded_response(result, stored_column("y", result.attrs["y_name"], frame))


def _size(result: xr.Dataset, frame: Any) -> Any:
    """Return each row's exposure or trials, which turn a rate or a probability into a count."""
    for arg in SIZES:
        if arg in result.attrs:
            return convert(stored_column(arg, result.attrs[arg], frame), Role.NUMBER).values
    return 1.0


def with_shift(result: xr.Dataset, curve: Floats, shift: Any) -> Floats:
    """Add to a curve on the scale of its family's link."""
    link = OF_FAMILY.get(result.attrs.get("family", ""), IDENTITY)
    with np.errstate(divide="ignore"):
        return link.inverse(link.forward(curve) + shift)


def adjusted_response(result: xr.Dataset, frame: Any) -> Floats:
    """Return each row's y less any season and controls; NaN for a group that is not there."""
    places, known = own_groups(result, frame)
    return np.where(known, _response(result, frame) - linear_shift(result, frame, places), np.nan)


def _own_curve(result: xr.Dataset, frame: Any, places: dict[str, Any], purpose: str) -> Floats:
    """Return the curve of each row's group at its x."""
    if extra := set(result["estimate"].dims) - {*places, POINT}:
        raise ValueError(
            f"{purpose} needs one curve a group: select along {extra.pop()!r} first, or if it was "
            "renamed, give it back its name."
        )
    x = stored_column("x", result.attrs["x_name"], frame)
    return _curve_at(result.transpose(*places, ...), x, tuple(places.values()))


def _shaped(values: Floats, like: Any, name: str) -> pd.Series | xr.DataArray:
    if not isinstance(like, xr.DataArray):
        return pd.Series(values, like, name=name)
    units = {"units": like.attrs["units"]} if "units" in like.attrs else {}
    return xr.DataArray(values.reshape(like.shape), like.coords, like.dims, name, units)


def _by_row(result: xr.Dataset, data: Any, purpose: Literal["fitted", "residuals"]) -> PerRow:
    """Return each row's fitted value or residual, in the container of its y."""
    attrs, method = result.attrs, result.attrs.get("method")
    if method not in (*REGRESSIONS, "quantiles") or attrs.get("deriv") or _IS_DERIVED & set(attrs):
        raise ValueError(
            f"{purpose} needs a regression of y itself: no derivative, contrast or density."
        )
    if "tau" in result.dims:
        taus = result["tau"]
        each = [_by_row(result.isel(tau=k), data, purpose) for k in range(taus.size)]
        if len(each) > 1 and isinstance(each[0], xr.DataArray):
            return xr.concat(cast(list[xr.DataArray], each), taus)
        return pd.concat(each, axis=1, keys=taus.to_index()) if len(each) > 1 else each[0]
    (frame, like), result = as_rows(result, data), with_points(result)
    places, known = own_groups(result, frame := as_frame(frame))
    curve = _own_curve(result, frame, places, purpose)
    mean = with_shift(result, curve, linear_shift(result, frame, places)) * _size(result, frame)
    mean = np.where(known, mean, np.nan)
    rows = like if like is not None else stored_column("x", attrs["x_name"], frame).index
    if purpose == "fitted":
        return _shaped(mean, rows, "fitted")
    # A Dataset of one dimension is a table, whose residuals are a Series.
    if isinstance(data, xr.Dataset) and like is not None and like.ndim == 1:
        rows = like.indexes.get(like.dims[0])
    return _shaped(_response(result, frame) - mean, rows, "residual")


def fitted(result: xr.Dataset, data: Any) -> PerRow:
    """Return each row's curve, with any season, controls, exposure or trials."""
    return _by_row(result, data, "fitted")


def residuals(result: xr.Dataset, data: Any) -> PerRow:
    """Return y less `fitted`."""
    return _by_row(result, data, "residuals")
