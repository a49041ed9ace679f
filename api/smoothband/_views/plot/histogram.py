"""The histogram under a density."""

import json
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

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
from smoothband._views.plot.pieces import Pieces, row_quantiles
from smoothband._views.plot.positions import as_numbers, from_numbers, on_axis
from smoothband._views.plot.rows import near_curve, warn_of_weights
from smoothband._views.plot.wishes import Wishes

#: The smallest gap between rounded values is looked for among so many of the least.
_LEAST_VALUES = 1000


class _Extent(NamedTuple):
    """How some values lie."""

    rows: int
    #: Some of them, distinct and in order: the least, those beside each break, and the greatest.
    landmarks: np.ndarray
    #: The least few distinct ones.
    least: np.ndarray


def _extent_of_piece(breaks: np.ndarray, rows: pd.DataFrame) -> _Extent:
    distinct = np.unique(rows["x"])
    beside = np.searchsorted(distinct, breaks)[:, None] + np.arange(-1, 2)
    places = np.append(beside.clip(0, distinct.size - 1), [0, -1])
    return _Extent(len(rows), distinct[places], distinct[:_LEAST_VALUES])


def _extent(rows: Pieces, breaks: np.ndarray) -> _Extent | None:
    if not (extents := rows.each(partial(_extent_of_piece, breaks))):
        return None
    counts, *of_pieces = zip(*extents, strict=True)
    landmarks, least = (np.unique(np.concatenate(values)) for values in of_pieces)
    return _Extent(sum(counts), landmarks, least[:_LEAST_VALUES])


def _x_on_scale(log: bool, rows: pd.DataFrame) -> np.ndarray:
    return np.log(rows["x"].to_numpy()) if log else rows["x"].to_numpy()


def _edges(
    rows: Pieces, extent: _Extent, *, bins: int | None, step: float, groups: int, log: bool
) -> np.ndarray:
    """Return the edges of bins, in whole steps of rounded data.

    Their number is by Freedman and Diaconis's rule, unless it is given.
    """
    (low, high), log = extent.landmarks[[0, -1]], log and not step
    ends = np.log([low, high]) if log else np.array([low, high])
    if not bins:
        quartiles = row_quantiles(rows, partial(_x_on_scale, log), np.array([0.25, 0.75]))
        width = 2 * np.ptp(quartiles) / (extent.rows / groups) ** (1 / 3)
        bins = int(np.clip(np.ptp(ends) / width, 10, 200)) if width else 30
    if log:
        edges = np.exp(np.histogram_bin_edges(ends, bins))
        # Rounding must not leave out the first row or the last.
        return np.r_[min(edges[0], low), edges[1:-1], max(edges[-1], high)]
    if not step:
        return np.histogram_bin_edges(ends, bins)
    width = step * max(round((high - low) / bins / step), 1)
    edges = np.arange(low - step / 2, high + width, width)
    # An outer bin that ran on past the rows would look lower than the density there.
    half = np.diff(extent.least).min(initial=step) / 2
    low, high = low - half, high + half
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


def _weights_of_groups(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("group")["weight"].sum()


def _without_atoms(atoms: pd.Series, scale: str | None, rows: pd.DataFrame) -> pd.DataFrame:
    values = rows[POINT]
    if scale:
        # An atom has its rows' value on the fitted scale, but may lose a digit on the way back.
        values, atoms = (SCALES[scale].forward(x.astype(float)) for x in (values, atoms))
    return rows[~values.isin(atoms)]


def _counted(drawn: pd.Series, origin: Any, scale: str | None) -> np.ndarray:
    """Return the numbers that are binned. On a scale, the curve is a density of the transformed."""
    numbers = as_numbers(drawn, origin)
    return rescaled(scale, numbers, "data") if scale else numbers


def _in_view(axis: Axis, origin: Any, scale: str | None, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[axis.shows(rows[POINT])]
    return rows.assign(x=_counted(rows[POINT], origin, scale))


def _weights_in_bins(edges: np.ndarray, rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            group: np.histogram(of_group["x"], edges, weights=of_group["weight"])[0]
            for group, of_group in rows.groupby("group")
        }
    ).T


def _clear_of_breaks(
    result: xr.Dataset, edges: np.ndarray, breaks: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return bins that straddle no break, and on a circle keep to one turn."""
    if result.attrs.get("step"):
        edges = _split_between_values(
            edges, breaks, values, result.attrs.get("at_cutoff") == "left"
        )
    else:
        edges = _aligned(edges, breaks)
    if not (period := result.attrs.get("period")):
        return edges
    first = on_axis(result[POINT]).min()
    return np.unique(edges.clip(min(first, values[0]), max(first + period, values[-1])))


def histograms(
    result: xr.Dataset, panel: Panel, rows: Pieces, *, looks: Looks, x: Axis, wishes: Wishes
) -> list[Mark]:
    """Return a histogram of each group's rows, with its bins across what is in view."""
    if wishes.bins == 0:
        raise ValueError("The data under a density are a histogram: pass bins of 1 or more.")
    warn_of_weights(result, "histogram", wishes)
    scale = scale if (scale := result[POINT].attrs.get("scale")) in SCALES else None
    shown, origin = near_curve(result, panel, rows), panel.frame[POINT].min()
    if "atom_share" in result.data_vars:
        shown = shown.changed(partial(_without_atoms, on_axis(result["atom"]), scale))
    breaks = np.empty(0)
    if has_cutoff(result):
        breaks = np.unique(_counted(on_axis(break_coordinate(result)), origin, scale))
    in_view = shown.changed(partial(_in_view, x, origin, scale))
    if (extent := _extent(in_view, breaks)) is None:
        if not shown.each(len):
            raise ValueError("No row of data lies near the curve: pass the data that were fitted.")
        return []
    totals = pd.concat(rows.each(_weights_of_groups)).groupby(level=0).sum()
    unit, log = _days_in_unit(result[POINT].values), x.log and not (breaks.size or scale)
    step = _step(result, wishes.bins) / unit
    edges = _edges(in_view, extent, bins=wishes.bins, step=step, groups=totals.size, log=log)
    edges = _clear_of_breaks(result, edges, breaks, extent.landmarks) if breaks.size else edges
    positions, marks = from_numbers(edges, origin), []
    if scale:
        # The first bin may start below 0, which no square root is.
        positions = SCALES[scale].inverse(edges.clip(0) if scale == "sqrt" else edges)
    in_bins = pd.concat(in_view.each(partial(_weights_in_bins, edges))).groupby(level=0).sum()
    for group, weights in zip(in_bins.index, in_bins.to_numpy(), strict=True):
        heights = weights / np.diff(edges)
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
