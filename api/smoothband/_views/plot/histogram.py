"""The histogram under a density."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.clock import is_cftime
from smoothband._input.scales import SCALES, rescaled
from smoothband._results.schema import POINT
from smoothband._views.cutoffs import break_coordinate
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


def _aligned(edges: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Return bins of about the same width over the same range, none of which straddles a break."""
    width, first, last = edges[1] - edges[0], breaks[0], breaks[-1]
    before = first + width * np.arange((edges[0] - first) // width, 0)
    between = [
        np.linspace(low, high, max(round((high - low) / width), 1), endpoint=False)
        for low, high in pairwise(breaks)
    ]
    after = last + width * np.arange(max((edges[-1] - last) // width + 2, 1))
    aligned = np.concatenate([before, *between, after])
    start, stop = np.searchsorted(aligned, edges[[0, -1]], "right")
    return aligned[max(start - 1, 0) : stop + 1]


def _split_between_values(
    edges: np.ndarray, breaks: np.ndarray, values: np.ndarray, on_left: bool
) -> np.ndarray:
    """Split each bin of rounded data that holds values from both sides of a break."""
    right = np.unique(np.searchsorted(values, breaks, "right" if on_left else "left"))
    right = right[(right > 0) & (right < values.size)]
    below, above = values[right - 1], values[right]
    together = np.searchsorted(edges, below, "right") == np.searchsorted(edges, above, "right")
    return np.union1d(edges, (below + above)[together] / 2)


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
    if has_cutoff(result):
        at = on_axis(break_coordinate(result))
        breaks = ((at - start) / day if dates else at).to_numpy(float)
        breaks = np.unique(SCALES[scale].forward(breaks) if scale else breaks)
        if result.attrs.get("step"):
            on_left = result.attrs.get("at_cutoff") == "left"
            edges = _split_between_values(edges, breaks, np.unique(days), on_left)
        else:
            edges = _aligned(edges, breaks)
        if period := result.attrs.get("period"):
            first = on_axis(result[POINT]).min()
            edges = np.unique(edges.clip(min(first, days.min()), max(first + period, days.max())))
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
