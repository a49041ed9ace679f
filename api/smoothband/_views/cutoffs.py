"""Where a result's curve breaks: at each cutoff, and on a circle once in every turn."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.on_cutoff import probes, rounding_at
from smoothband._results.schema import CUTOFF
from smoothband._views.axis import numeric_axis, position_of
from smoothband._views.frames import has_cutoff, main_variable
from smoothband_engine.runtime.jit import Floats, Ints

#: The dimension of `at_breaks`. No dimension of a result can have its name.
BREAK = "/break"


def dims_of_fits(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions along which fits with different cutoffs were concatenated.

    One fit with several cutoffs has none: its jumps lie along ``cutoff``, and its curve does not.
    """
    curve_dims = result[main_variable(result)].dims
    dims = result[CUTOFF].dims if has_cutoff(result) else ()
    return [dim for dim in dims if dim in curve_dims and result.sizes[dim] > 1]


def require_one_fit(result: xr.Dataset, purpose: str) -> None:
    """Refuse curves that break at different places."""
    if dims := dims_of_fits(result):
        raise ValueError(
            f"{purpose} needs one cutoff, or one fit's cutoffs: select along {dims[0]!r} first."
        )


def _breaks(result: xr.Dataset, axis: Column) -> tuple[Floats, Ints, Ints]:
    """Return the ascending positions of the breaks, with the cutoff and the turn of each."""
    at = position_of(result[CUTOFF], axis) if has_cutoff(result) else np.empty(0)
    cutoff, turn = np.arange(at.size), np.zeros(at.size, int)
    if at.size and (period := result.attrs.get("period")):
        first = np.nanmin(axis.values)
        last = max(np.nanmax(axis.values), first + period)
        turns = np.arange((first - at.max()) // period, (last - at.min()) // period + 1, dtype=int)
        cutoff, turn = np.tile(cutoff, turns.size), np.repeat(turns, at.size)
        at = at[cutoff] + turn * period
        among_points = (at >= first) & (at <= last)
        at, cutoff, turn = at[among_points], cutoff[among_points], turn[among_points]
    order = np.argsort(at, stable=True)
    return at[order], cutoff[order], turn[order]


def break_positions(result: xr.Dataset, axis: Column) -> Floats:
    """Return where the curves break, in ascending order on the result's axis."""
    return _breaks(result, axis)[0]


def break_coordinate(result: xr.Dataset) -> xr.DataArray:
    """Return the `break_positions` as the result's own coordinates would hold them."""
    axis = numeric_axis(result, "A cutoff")
    at, cutoff, turn = _breaks(result, axis)
    values = np.ravel(result[CUTOFF])[cutoff]
    if turn.any():
        values = np.where(turn == 0, values, axis_coordinate(axis, at).values)
    return xr.DataArray(values, dims=BREAK, name=CUTOFF, attrs=result[CUTOFF].attrs)


def at_breaks(result: xr.Dataset, axis: Column, names: list[str]) -> xr.Dataset:
    """Return some variables that describe one fit's cutoffs, along `BREAK`."""
    _, cutoff, _ = _breaks(result, axis)
    curve_dims, described = result[main_variable(result)].dims, result[names]
    if dims := [dim for dim in result[CUTOFF].dims if dim not in curve_dims]:
        described = described.drop_vars(CUTOFF).rename({dims[0]: BREAK})
    else:
        described = described.expand_dims(BREAK)
    return described.isel({BREAK: cutoff})


def shares_left_of_breaks(result: xr.Dataset, axis: Column) -> xr.Variable:
    """Return the share of the rows to the left of each break. Each turn passes all of them."""
    if not has_cutoff(result):
        # dask takes no empty dimension, so the end of the line stands in.
        return xr.Variable(BREAK, np.ones(1))
    shares = at_breaks(result, axis, ["share_left_of_cutoff"])["share_left_of_cutoff"]
    return shares.variable + xr.Variable(BREAK, _breaks(result, axis)[2])


def onto_breaks(result: xr.Dataset, axis: Column, x: Floats) -> Floats:
    """Put the x that only rounding parts from a break on it exactly."""
    probed = probes(x)
    for at in () if axis.clock else break_positions(result, axis):
        rounding = rounding_at(at, probed, float(np.nanmedian(np.abs(axis.values - at))))
        x = np.where(np.abs(x - at) <= rounding, at, x)
    return x


def off_breaks(result: xr.Dataset, axis: Column, x: Floats) -> Floats:
    """Put the x that are on a break on it exactly, or just left of it if its rows went left."""
    x = onto_breaks(result, axis, x)
    if result.attrs.get("at_cutoff") != "left":
        return x
    return np.where(np.isin(x, break_positions(result, axis)), np.nextafter(x, -np.inf), x)


def side_of(result: xr.Dataset, axis: Column, x: Floats) -> Ints:
    """Return how many breaks lie to the left of each x. No line joins two sides."""
    return np.searchsorted(break_positions(result, axis), off_breaks(result, axis, x), "right")
