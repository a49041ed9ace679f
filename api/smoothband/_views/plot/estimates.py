"""Estimates that lie on no curve, such as jumps and averages, as a panel of intervals."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.frames import row_dims
from smoothband._views.plot.panels import Panel, dimension_named, panel_along
from smoothband._views.plot.positions import on_axis
from smoothband._views.plot.text import axis_label, labels_of

#: More numbers or dates than this lie at their own places, and not evenly spaced as labels do.
_MOST_LABELLED = 12
_DRAWN = ("estimate", "ci_rbc", "ci", "status")


def is_estimates(result: xr.Dataset) -> bool:
    """Tell whether a result is one of `jump` or `average`."""
    return POINT not in result.dims and {"estimate", "p_value"} <= set(result.data_vars)


def _coordinate(result: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Return the labels of a dimension. Those that ``concat`` leaves without get any it varied."""
    along = [own for own in result.coords.values() if own.dims == (dim,)]
    return result[dim] if dim in result.coords or not along else along[0]


def estimates_panel(result: xr.Dataset, x: str | None) -> Panel:
    """Lay the estimates along the dimension x, or the longest. The others tell groups apart."""
    dims = [dim for dim in row_dims(result) if dim != POINT or result.sizes[POINT] > 1]
    own = result[[name for name in _DRAWN if name in result]]
    own = own.squeeze(POINT).drop_vars(POINT) if POINT in own.dims else own
    if x is None and not dims:
        own = own.expand_dims({POINT: [0.0]})
        return replace(panel_along(own, own[POINT], None), xlabel="", ticks=[""], apart=True)
    longest = max(dims, key=result.sizes.__getitem__, default=None)
    dim = longest if x is None else dimension_named(result, "x", x, dims)
    labels = _coordinate(own, dim)
    spread = labels.size > _MOST_LABELLED and on_axis(labels).dtype.kind in "iufM"
    spread = spread and on_axis(labels).is_unique
    places = labels.values if spread else np.arange(labels.size, dtype=float)
    attrs = labels.attrs if spread else {}
    own = own.drop_vars([name for name, c in own.coords.items() if dim in c.dims])
    own = own.rename({dim: POINT}).assign_coords({POINT: (POINT, places, attrs)})
    panel = panel_along(own, own[POINT], None)
    xlabel = axis_label(labels)
    xlabel = f"cutoff in {xlabel}" if labels.name == "cutoff" != xlabel else xlabel
    return replace(panel, xlabel=xlabel, ticks=[] if spread else labels_of(labels), apart=True)
