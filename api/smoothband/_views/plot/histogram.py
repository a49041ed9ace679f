"""The histogram under a density."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.clock import is_cftime
from smoothband._input.scales import SCALES, rescaled
from smoothband._results.schema import POINT
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.marks import GREY, Axis, Mark
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.positions import on_axis
from smoothband._views.plot.rows import near_curve, warn_of_weights
from smoothband._views.plot.wishes import Wishes


def _edges(values: np.ndarray, bins: int | None, step: float, rows: float, log: bool) -> np.ndarray:
    """Return the edges of bins, in whole steps of rounded data.

    Their number is by Freedman and Diaconis's rule, unless it is given.
    """
    if log and not step:
        edges = np.exp(_edges(np.log(values), bins, 0.0, rows, False))
        # Rounding must not leave out the first row or the last.
        return np.r_[min(edges[0], values.min()), edges[1:-1], max(edges[-1], values.max())]
    if not bins:
        width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / rows ** (1 / 3)
        bins = int(np.clip(np.ptp(values) / width, 10, 200)) if width else 30
    if not step:
        return np.histogram_bin_edges(values, bins)
    width = step * max(round(np.ptp(values) / bins / step), 1)
    edges = np.arange(values.min() - step / 2, values.max() + width, width)
    # An outer bin that ran on past the rows would look lower than the density there.
    half = np.diff(np.unique(values)).min(initial=step) / 2
    low, high = values.min() - half, values.max() + half
    return np.r_[low, edges[(edges > low + half) & (edges <= high - half)], high]


def _step(result: xr.Dataset, bins: int | None) -> float:
    """Return the step of rounded data, or 0. Bins that the caller counts may split its heaps."""
    step = result.attrs.get("step", 0.0)
    return min([step, *json.loads(result.attrs.get("heaps", "[]"))]) if bins else step


def _days_in_unit(points: np.ndarray) -> int:
    """Return the days in a year for cftime dates, which are drawn in years, and otherwise 1."""
    if not is_cftime(pd.Series(points[:1])):
        return 1
    first = points[0].replace(month=1, day=1)
    return (first.replace(year=first.year + 1) - first).days


def histograms(
    result: xr.Dataset, panel: Panel, rows: pd.DataFrame, *, looks: Looks, x: Axis, wishes: Wishes
) -> list[Mark]:
    """Return a histogram of each group's rows, with its bins across what is in view."""
    if wishes.bins == 0:
        raise ValueError("The data under a density are a histogram: pass bins of 1 or more.")
    warn_of_weights(rows, "histogram", wishes)
    totals, shown = rows.groupby("group")["weight"].sum(), near_curve(result, panel, rows[POINT])
    scale = scale if (scale := result[POINT].attrs.get("scale")) in SCALES else None
    if "atom_share" in result.data_vars:
        values, atoms = rows[POINT], on_axis(result["atom"])
        if scale:
            # An atom has its rows' value on the fitted scale, but may lose a digit on the way back.
            values, atoms = (SCALES[scale].forward(x.astype(float)) for x in (values[shown], atoms))
        shown &= ~values.isin(atoms).reindex(rows.index, fill_value=False)
    if not shown.any():
        raise ValueError("No row of data lies near the curve: pass the data that were fitted.")
    in_view = shown & x.shows(rows[POINT])
    if not in_view.any():
        return []
    rows, day = rows[in_view], pd.Timedelta(days=1)
    dates, start = rows[POINT].dtype.kind == "M", rows[POINT].min()
    days = ((rows[POINT] - start) / day if dates else rows[POINT]).astype(float)
    unit = _days_in_unit(result[POINT].values)
    step, log = _step(result, wishes.bins) / unit, x.log and not has_cutoff(result)
    if scale:
        # The curve is a density of the transformed values, so those are counted.
        days, log = pd.Series(rescaled(scale, days.to_numpy(), "data"), days.index), False
    edges = _edges(days.to_numpy(), wishes.bins, step, len(days) / totals.size, log)
    if has_cutoff(result) and not result.attrs.get("step"):
        # No bin may straddle the cutoff.
        at, width = on_axis(result["cutoff"])[0], edges[1] - edges[0]
        at = (at - start) / day if dates else at
        at = SCALES[scale].forward(at) if scale else at
        edges = at + width * np.arange((edges[0] - at) // width, (edges[-1] - at) // width + 2)
    positions, marks = (start + pd.to_timedelta(edges, unit="D")).to_numpy() if dates else edges, []
    if scale:
        # The first bin may start below 0, which no square root is.
        positions = SCALES[scale].inverse(edges.clip(0) if scale == "sqrt" else edges)
    for group, own in rows.groupby("group"):
        heights = np.histogram(days[own.index], edges, weights=own["weight"])[0] / np.diff(edges)
        heights *= result.attrs.get("scale", 1.0) / (totals[group] * unit)
        steps = pd.DataFrame(
            {POINT: np.repeat(positions, 2)[1:-1], "estimate": np.repeat(heights, 2)}
        )
        if totals.size == 1:
            marks.append(Mark("area", steps, GREY, "data", 0.3))
        else:
            marks.append(
                Mark("line", steps, looks.hue(str(group)) if group else GREY, alpha=0.55, size=0.8)
            )
    return marks
