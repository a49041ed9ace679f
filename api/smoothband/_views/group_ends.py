"""Carry each group's curve to its own first and last rows, which lie between the shared points."""

import numpy as np
import xarray as xr

from smoothband._core.links import IDENTITY, OF_FAMILY
from smoothband._input.columns import Column
from smoothband._results.status import as_flags
from smoothband._views.cutoffs import side_of
from smoothband._views.predict import long_steps
from smoothband_engine.data import status


def one_step_further(result: xr.Dataset, axis: Column) -> xr.Dataset:
    """Continue each curve's last line to the first point outside its group, if that is near.

    The points are the last dimension. With a family, the line is on the scale of the link.
    """
    like = result["estimate"]
    if not all(name in result and result[name].dims == like.dims for name in ("status", "h")):
        return result
    if not (outside := as_flags(result["status"].values) & status.OUTSIDE_GROUP != 0).any():
        return result
    link, curves = OF_FAMILY.get(result.attrs.get("family", ""), IDENTITY), like.values.copy()
    h, side = result["h"].values, side_of(result, axis, axis.values)
    ascending = np.unique(axis.values, return_index=True)[1]
    for order in (ascending, ascending[::-1]):
        before, last, new = order[:-2], order[1:-1], order[2:]
        x = axis.values[order]
        with np.errstate(all="ignore"):
            start, end = (link.forward(like.values[..., at]) for at in (before, last))
            line = link.inverse(end + (end - start) * np.diff(x)[1:] / np.diff(x)[:-1])
        near = ~long_steps(x, np.nan_to_num(h[..., order]))[..., 1:] & (side[before] == side[new])
        filled = outside[..., new] & near & np.isfinite(line)
        curves[..., new] = np.where(filled, line, curves[..., new])
    return result.assign(estimate=like.copy(data=curves))
