"""Which rows of some data a robust fit takes for wild."""

from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import muted
from smoothband._results.schema import POINT
from smoothband._views.axis import numeric_axis
from smoothband._views.by_row import adjusted_response, own_groups, x_columns
from smoothband._views.fitted import along_curve
from smoothband._views.periodic import on_own_axis
from smoothband._views.splines import rows_by_group
from smoothband_engine.runtime.jit import Mask


def are_wild(result: xr.Dataset, frame: Any) -> Mask:
    """Tell which rows lie over ``wild_beyond`` from their curve, or beyond it from its end."""
    (places, _), (raw,) = own_groups(result, frame), x_columns(result, frame)
    x = on_own_axis(result, axis := numeric_axis(result, "A prediction"), raw)
    with muted():
        y, curve = adjusted_response(result, frame), along_curve(result, raw, places)
    wild, order = np.zeros(x.size, bool), np.argsort(axis.values)
    for group, rows in rows_by_group(result["estimate"], places, x.size):
        heights, limits = (
            result[name].variable.isel({**group, POINT: order}, missing_dims="ignore").values
            for name in ("estimate", "wild_beyond")
        )
        if not (known := np.isfinite(heights)).any():
            continue
        points, heights, at = axis.values[order][known], heights[known], x[rows]
        # Past an end the curve may go on, about as steeply as it does before that.
        end = at.clip(points[0], points[-1])
        height, mirrored = (np.interp(place, points, heights) for place in (end, 2 * end - at))
        limit = np.interp(end, points, limits[known]) + 2 * np.abs(height - mirrored)
        wild[rows] = np.abs(y[rows] - np.where(np.isnan(curve[rows]), height, curve[rows])) > limit
    return wild
