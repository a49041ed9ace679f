"""What is linear in a curve: its mean over the rows, and its difference from one of its points."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show, warn
from smoothband._core.bands import Shape, intervals
from smoothband._core.links import OF_FAMILY
from smoothband._input.columns import Column
from smoothband._input.grid import along
from smoothband._results import schema
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Quantity
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import BREAK, require_one_fit, shares_left_of_breaks, side_of
from smoothband._views.frames import OF_THE_CURVE, has_controls, has_cutoff, level_of
from smoothband._views.inference import computed, link_of, with_covariance, with_p_value
from smoothband._views.pairs import on_second_axis
from smoothband._views.row_weights import AverageLayout, row_weights
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints

Variables = dict[Any, xr.Variable]

#: The share of the rows that an average may leave out without a word.
_SLIGHT = 1e-3
#: An average has the flags of points with over this share of its weight.
_MANY = 0.05
#: An average that moves by less than this share of itself has only been rounded.
_ROUNDING = 1e-9
#: The attributes that do not hold of what is read from a curve.
DROPPED = (*OF_THE_CURVE, "controls", "smooth_controls", "season")


def in_order(result: xr.Dataset, purpose: str) -> tuple[xr.Dataset, Column]:
    """Return a result with its covariances on distinct ascending points, and its axis."""
    result = with_covariance(result, purpose)
    require_one_fit(result, purpose)
    _, order = np.unique(numeric_axis(result, purpose).values, return_index=True)
    result = result.isel({POINT: order, POINT_2: order})
    if order.size < 2:
        raise ValueError(f"{purpose} needs a curve with at least two points.")
    return result, numeric_axis(result, purpose)


def _weighted(weights: xr.Variable, values: xr.Variable, dim: str = POINT) -> xr.Variable:
    """Sum weights times values along the points. A NaN counts only where it has weight."""
    return (weights * values).where(weights != 0, 0.0).sum(dim, skipna=False)


def _result_like(result: xr.Dataset, variables: Variables, quantity: Quantity) -> xr.Dataset:
    for name, variable in variables.items():
        kept = {key: variable.attrs[key] for key in ("level",) if key in variable.attrs}
        variable.attrs = kept | schema.describe(
            name, quantity, result.get("h", result).attrs.get("units")
        )
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {n: c.variable for n, c in result.coords.items() if set(c.dims) <= used}
    attrs = {name: own for name, own in result.attrs.items() if name not in DROPPED}
    return xr.Dataset(variables, coords | {"bound": schema.BOUNDS}, attrs)


def _ranges(result: xr.Dataset, axis: Column, over: Any) -> Floats:
    """Return the two ends of ``over``. On a circle it has a pair in each turn near the points."""
    ends = np.array([-np.inf, np.inf])
    if over is None:
        return ends[None]
    pair = (over.start, over.stop) if isinstance(over, slice) else over
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError(
            f"over must be two values of x, either of which may be None; got {show(over)}."
        )
    for k, end in enumerate(pair):
        if end is not None and not (isinstance(end, float) and end == ends[k]):
            (ends[k],) = along(axis, "over", end)
    if "period" not in result.attrs or np.isinf(ends).any():
        if ends[0] > ends[1]:
            raise ValueError(f"over must start below its end; got {show(over)}.")
        return ends[None]
    period, length = result.attrs["period"], ends[1] - ends[0]
    if length >= period:
        return np.array([[-np.inf, np.inf]])
    turns = (axis.values[0] - ends[0]) // period + np.arange(3)
    return (ends[0] + turns * period)[:, None] + np.array([0, length % period])


def _within_one_turn(result: xr.Dataset, axis: Column) -> xr.Dataset:
    """Leave out the points that go round a circle again, where rows would count twice."""
    kept = axis.values - axis.values[0] <= result.attrs.get("period", np.inf) * (1 + 1e-9)
    return result if kept.all() else result.isel({POINT: kept, POINT_2: kept})


def _weights_of_curves(*arrays: np.ndarray, layout: AverageLayout) -> tuple[Floats, ...]:
    """Return the `row_weights` of curves whose points lie along the last axis."""
    signature = "(m),(m),(m),(m),(b)->(m),(m),(),()"
    with np.errstate(all="ignore"):
        of_one = partial(row_weights, layout=layout)
        return np.vectorize(of_one, [float] * 4, signature=signature)(*arrays)


def _held_terms(result: xr.Dataset) -> str:
    """Say where linear terms are held, if a link keeps that curve's mean from being that of y."""
    present = ["the controls at their means"] * has_controls(result)
    present += ["no season"] * ("season" in result.attrs)
    return " and ".join(present) if result.attrs.get("family") in OF_FAMILY else ""


def _warn_of_average(lost: xr.Variable, coarse: xr.Variable, held: str) -> None:
    if (most := float(lost.max())) > _SLIGHT:
        warn(f"The average leaves out {most:.1%} of the rows, where the curve has no value.")
    if coarse.any():
        warn(
            "The average depends on how the curve runs between points that are far apart, and its "
            "interval does not allow for that. Fit with a larger neval, or leave neval out."
        )
    if held:
        warn(
            f"This is the average of the curve with {held}. With a family, that is not the mean "
            "of y over the rows, nor of its slope. For the mean of y, average fitted(data)."
        )


def _flags_and_freedom(bits: Ints, df: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Return an average's status and degrees of freedom, from its points' along the last axis."""
    flags = np.zeros(weights.shape[:-1], np.int32)
    for bit in 1 << np.arange(int(bits.max()).bit_length()):
        flags |= ((((bits & bit) > 0) * weights).sum(axis=-1) > _MANY) * np.int32(bit)
    flags = np.where(np.isnan(weights).any(axis=-1), np.int32(status.OUTSIDE_GROUP), flags)
    # The mean rests on the rows of all windows, so it has no less freedom than any one.
    return flags, np.fmax.reduce(np.where(weights > 0, df, np.nan), axis=-1)


def average(result: xr.Dataset, over: Any, level: Any, compute: Any = True) -> xr.Dataset:
    """Return the mean of each curve over its rows, or over those in a range of x."""
    result, axis = in_order(result, "An average")
    if "share_below" not in result.data_vars:
        raise ValueError(
            "An average needs a fit of smooth or quantiles with cov=True or band=True, which keeps "
            "where its rows lie. A contrast has no rows of its own: average each group."
        )
    level, result = level_of(result, level), _within_one_turn(result, axis)
    axis, held = numeric_axis(result, "An average"), _held_terms(result)
    side, period = side_of(result, axis, axis.values), result.attrs.get("period", np.inf)
    of_curves = partial(
        xr.apply_ufunc, dask="parallelized", dask_gufunc_kwargs={"allow_rechunk": True}
    )
    weights, straight, lost, unseen = of_curves(
        _weights_of_curves,
        result["share_below"].variable,
        result["distance_below"].variable,
        (result["estimate_bc"].variable + result["se_rbc"].variable).notnull(),
        result.get("h", xr.full_like(result["share_below"], np.inf)).variable,
        shares_left_of_breaks(result, axis),
        kwargs={"layout": AverageLayout(axis.values, side, _ranges(result, axis, over), period)},
        input_core_dims=[[POINT]] * 4 + [[BREAK]],
        output_core_dims=[[POINT], [POINT], [], []],
        output_dtypes=[float] * 4,
    )
    out: dict[Any, Any] = {}
    for estimate, se, cov in ESTIMATES:
        out[estimate] = _weighted(weights, result[estimate].variable)
        if cov in result:
            halfway = _weighted(on_second_axis(weights), result[cov].variable, POINT_2)
            out[se] = np.maximum(_weighted(weights, halfway), 0) ** 0.5
    flags, out["df"] = of_curves(
        _flags_and_freedom,
        result["status"].variable,
        result["df"].variable,
        weights,
        input_core_dims=[[POINT]] * 3,
        output_core_dims=[[], []],
        output_dtypes=[np.int32, float],
    )
    moved = abs(out["estimate_bc"] - _weighted(straight, result["estimate_bc"].variable))
    coarse = (moved.fillna(np.inf) > out["se_rbc"] + _ROUNDING * abs(out["estimate_bc"])) | (
        unseen > _MANY
    )
    out |= {"status": flags, "lost": lost, "coarse": coarse}
    if checks.flag("compute", compute):
        result, out = computed(result, "An average", out)
    lost, coarse = out.pop("lost"), out.pop("coarse")
    if not lost.chunks:
        if out["df"].isnull().all():
            raise ValueError(f"No rows lie over {show(over)} and among the result's points.")
        _warn_of_average(lost, coarse, held)
    out |= intervals(out, level, 0, False, Shape())
    own = result["estimate"].attrs
    label = f"mean of {own.get('long_name', 'estimate')}" + f", with {held}" * bool(held)
    quantity = Quantity(label, own.get("units"))
    where = "all rows" if over is None else f"{result.attrs.get('x_name', 'x')} in {show(over)}"
    found = _result_like(
        result.drop_vars(["cutoff"] * has_cutoff(result)), with_p_value(out), quantity
    )
    return found.assign_attrs(average=where, level=level)


def _interpolating(result: xr.Dataset, axis: Column, x: Any) -> xr.Variable:
    """Return the weights that give a curve at x, from the two nearest points on its side."""
    at, grid = along(axis, "x", x), axis.values
    if at.size != 1 or not grid[0] <= at[0] <= grid[-1]:
        raise ValueError(f"relative_to needs one x among the result's points; got {show(x)}.")
    own = np.flatnonzero(side_of(result, axis, grid) == side_of(result, axis, at))
    weights = 1.0 * (grid == at)
    if not weights.any():
        if own.size < 2:
            raise ValueError(f"The result has too few points on the side of {show(x)}.")
        low, high = own[np.searchsorted(grid[own], at[0]).clip(1, own.size - 1) + np.array([-1, 0])]
        share = (at[0] - grid[low]) / (grid[high] - grid[low])
        weights[[low, high]] = 1 - share, share
    return xr.Variable(POINT, weights)


def relative_to(result: xr.Dataset, x: Any) -> xr.Dataset:
    """Return each curve less its value at x; with a link, the ratio that this is on its scale."""
    result, axis = in_order(result.compute(), "relative_to")
    weights = _interpolating(result, axis, x)
    link = link_of(result)
    out: Variables = {}
    for estimate, se, cov in ESTIMATES:
        values = result[estimate].variable
        slope = link.slope(values)
        values = link.forward(values)
        base = _weighted(weights, values)
        out[estimate] = link.ratio(values - base)
        if f"side_{estimate}" in result.data_vars:
            limits = link.forward(result[f"side_{estimate}"].variable)
            out[f"side_{estimate}"] = link.ratio(limits - base)
        if cov not in result:
            continue
        matrix = result[cov].variable / (slope * on_second_axis(slope))
        with_base = _weighted(on_second_axis(weights), matrix, POINT_2)
        matrix = matrix - with_base - on_second_axis(with_base) + _weighted(weights, with_base)
        slope = link.of_ratios.slope(out[estimate])
        out[cov] = matrix = (matrix * slope * on_second_axis(slope)).transpose(..., POINT, POINT_2)
        variance = np.diagonal(matrix.data, axis1=-2, axis2=-1).clip(0)
        out[se] = xr.Variable(matrix.dims[:-1], np.sqrt(variance))
    near, bits = weights != 0, result["status"].variable
    out["status"] = bits | bits.where(near, 0).reduce(np.bitwise_or.reduce, POINT)
    out |= {name: result[name].variable for name in ("h", "eff_n") if name in result}
    if "df" in result.data_vars:
        out["df"] = np.minimum(df := result["df"].variable, df.where(near).min(POINT))
    shape, own = Shape(link=link.of_ratios), result["estimate"].attrs
    out |= intervals(out, level_of(result), int(result.attrs.get("seed", 0)), True, shape)
    where = f"{result[POINT].attrs.get('long_name', 'x')} = {x}"
    label = f"{link.ratio_of}{own.get('long_name', 'estimate')}, relative to {where}"
    found = _result_like(result, out, Quantity(label, None if link.ratio_of else own.get("units")))
    ratio = {"link": "log", "family": result.attrs.get("family")} if link.ratio_of else {}
    return found.assign_attrs(schema.storable_attrs({"relative_to": where} | ratio))
