"""How far the axes reach: over what the data support, and not to the last stray row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.curves import Style
from smoothband._views.plot.guides import no_effect
from smoothband._views.plot.marks import Axis, Limits, Mark
from smoothband._views.plot.panels import FRONT_DOORS, Panel
from smoothband._views.plot.positions import on_axis
from smoothband._views.plot.text import numbered, tick_numbers
from smoothband._views.plot.wishes import Wishes

#: Flags that put a point in doubt, and never send it far from the data.
_TAME = {
    "",
    "interpolated",
    "oversmoothed",
    "mass_point",
    "boundary",
    "bandwidth_raised",
    "few_clusters",
}
#: Limits are set only if some mark reaches this many times the height of what matters beyond it.
_TOO_FAR = 0.3
#: A tail holds this share of the rows. It is thin if it is so many times as long as their bulk.
_TAIL, _THIN = 0.01, 0.75
#: No step between points weighs less, so that a curve wholly in a tail has a bulk of its own.
_LEAST_WEIGHT = 1e-6
#: The share of dots at each end that may be strays.
_STRAYS = 0.02
#: A tail is not thin if its own windows show this share of the rows there.
_CROWDED = 0.1
#: With fewer points than this, the caller has chosen each, and all are shown.
_LEAST_POINTS = 50
#: The ticks of a circle of degrees, and of one of hours.
_STEP_ON_CIRCLE = {360.0: 90, 24.0: 6}


def _bulk(panel: Panel, log: bool) -> tuple[float, float]:
    """Return the range that holds the bulk of every curve's rows, on the scale of the axis.

    It needs no data. Default points are spaced half by rank and half by length, so what a step
    lacks of one by length alone tells its share of the rows. Evenly spaced points are all bulk.
    """
    frame, points = panel.frame, np.unique(panel.frame[POINT])
    steps = np.diff(np.log(points) if panel.log else points)
    below = np.append(0, np.cumsum(1 + _LEAST_WEIGHT - steps / max(steps.max(), 2 * steps.mean())))
    among_rows = frame["estimate"].notna() & ~frame["flags"].str.contains("extrapolated")
    spans = frame[among_rows].groupby("group")[POINT].agg(["min", "max"]).to_numpy()
    first, last = np.interp(spans if spans.size else points[None, [0, -1]], points, below).T
    shares = [(first + _TAIL * (last - first)).min(), (last - _TAIL * (last - first)).max()]
    low, high = np.interp(shares, below, points)
    return (np.log(low), np.log(high)) if log else (low, high)


def _is_crowded(panel: Panel, middle: float, end: float) -> bool:
    """Tell whether many rows lie past one end of a bulk, by windows that stay out of its middle.

    Points also crowd where a curve is sharp, and then their steps alone would mislead.
    """
    if not {"eff_n", "h"} <= set(panel.frame):
        return False
    frame = panel.frame
    x = np.log(frame[POINT]) if panel.log else frame[POINT]
    middle, end = np.log([middle, end]) if panel.log else (middle, end)
    rows = (frame["eff_n"] / frame["h"] * x.diff().clip(lower=0)).replace(np.inf, 0)
    outwards = np.sign(end - middle)
    past = (outwards * (x - end) > 0) & (outwards * (x - middle) > frame["h"])
    return bool(rows[past].sum() > _CROWDED * rows.sum())


def _without_thin_tails(parts: list[tuple[xr.Dataset, Panel]], axis: Axis) -> Axis:
    """Cut an axis short of thin tails, and say in its label how far they go."""
    points = pd.concat([panel.frame[POINT] for _, panel in parts])
    if points.nunique() < _LEAST_POINTS or (axis.log and points.min() <= 0):
        return axis
    forward, back = (np.log, np.exp) if axis.log else (float, float)
    kept = [end for _, panel in parts for end in _bulk(panel, axis.log)]
    for result, _ in parts:
        marked = ["cutoff"] * has_cutoff(result) + ["atom"] * ("atom_share" in result.data_vars)
        places = (at for name in marked for at in on_axis(result[name]))
        kept += [forward(at) for at in places if at > 0 or not axis.log]
    ends, bulk = (points.min(), points.max()), (min(kept), max(kept))
    span, limits, cut = bulk[1] - bulk[0], [], []
    for end, last, outwards in zip(ends, bulk, (-1, 1), strict=True):
        tail = outwards * (forward(end) - last)
        thin = span > 0 and tail > _THIN * span
        middle = back(last - outwards * span / 2)
        if thin := thin and not any(_is_crowded(own, middle, back(last)) for _, own in parts):
            cut += tick_numbers(
                [float(f"{end:.{3 if axis.log or abs(end) < 20 * span else 6}g}")], False
            )
        limits.append(back(last + outwards * (0.15 * span if thin else max(tail, 0) + 0.02 * span)))
    if not cut:
        return axis
    note = f"thin tail{'s' * (len(cut) - 1)} to {' and '.join(cut)} not shown"
    return replace(axis, limits=(limits[0], limits[1]), label=f"{axis.label} ({note})")


def _round_the_circle(result: xr.Dataset, points: pd.Series) -> dict[float, str]:
    period = result.attrs.get("period")
    if period not in _STEP_ON_CIRCLE or points.max() - points.min() < 0.75 * period:
        return {}
    step = _STEP_ON_CIRCLE[period]
    first, last = int(np.ceil(points.min() / step)), int(points.max() // step)
    return {step * k: str(step * k) for k in range(first, last + 1)}


def usual_axis(panel: Panel) -> Axis:
    """Return the horizontal axis that spans all of a panel."""
    if not panel.ticks:
        return Axis(panel.xlabel, panel.log)
    return Axis(panel.xlabel, limits=(-0.5, len(panel.ticks) - 0.5), ticks=numbered(panel.ticks))


def horizontal_axis(parts: list[tuple[xr.Dataset, Panel]], wishes: Wishes) -> Axis:
    """Return the horizontal axis that some panels share."""
    (result, panel), wished = parts[0], wishes.horizontal
    points, axis = panel.frame[POINT], usual_axis(panel)
    if "period" in result.attrs and not panel.apart:
        axis = replace(axis, ticks=_round_the_circle(result, points))
    axis = wishes.axis(wished, axis, points)
    spans_the_rows = result.attrs.get("method") in FRONT_DOORS and "period" not in result.attrs
    if axis.asked or panel.apart or not spans_the_rows or points.dtype.kind != "f":
        return axis
    trimmed = _without_thin_tails(parts, axis)
    return trimmed if wished.label is None else replace(trimmed, label=wished.label)


def _on_scale(heights: np.ndarray, log: bool) -> np.ndarray:
    """Return heights as the axis spaces them, and NaN for those that it cannot show."""
    heights = np.where(np.isfinite(heights), heights, np.nan)
    return np.log(np.where(heights > 0, heights, np.nan)) if log else heights


def _curve_heights(frame: pd.DataFrame, style: Style, log: bool) -> np.ndarray:
    """Return the heights of the sound points and of their intervals, on the axis's scale."""
    ends = ["lower", "upper"] * bool(style.ci) + ["band_lower", "band_upper"] * style.band
    tame = {own: _TAME.issuperset(own.split(", ")) for own in frame["flags"].unique()}
    values = _on_scale(frame.filter(["estimate", *ends]).to_numpy(float), log)
    known = ~np.isnan(values[:, 0])
    values, sound = values[known], frame["flags"].map(tame).to_numpy(bool)[known]
    if 4 * sound.sum() >= sound.size:
        values, heights = values[sound], values[sound, 0]
    else:
        # With few sound points to go by, the bulk of all must do.
        low, high = np.quantile(values[:, 0], [0.1, 0.9])
        heights = values[:, 0].clip(2 * low - high, 2 * high - low)
    spans = values[~np.isnan(values).any(axis=1), 1:]
    if not spans.size:
        return heights
    # A few intervals that are far wider than the rest may run off the axes.
    room = np.ptp(heights) / 4 + np.median(np.ptp(spans, axis=1))
    return np.append(heights, spans.clip(heights.min() - room, heights.max() + room))


def _without_strays(heights: np.ndarray) -> np.ndarray:
    low, high = np.quantile(heights, [_STRAYS, 1 - _STRAYS])
    reach = _TOO_FAR * (high - low)
    return heights[(heights >= low - reach) & (heights <= high + reach)]


def heights_that_matter(
    result: xr.Dataset, panel: Panel, data: list[Mark], *, style: Style, x: Axis, log: bool
) -> tuple[float, float]:
    """Return the range of the sound points in view, and of the bulk of the data."""
    parts = [_curve_heights(panel.frame[x.shows(panel.frame[POINT])], style, log)]
    for mark in data:
        own = _on_scale(mark.frame["estimate"][x.shows(mark.frame[POINT])].to_numpy(float), log)
        if (own := own[~np.isnan(own)]).size:
            parts.append(_without_strays(own) if mark.rows else own)
    level = 0.0 if any(mark.kind != "dots" for mark in data) else no_effect(result)
    if level is not None and (level > 0 or not log):
        parts.append(_on_scale(np.array([level]), log))
    heights = np.concatenate(parts)
    low, high = (heights.min(), heights.max()) if heights.size else (0.0, 0.0)
    return (float(np.exp(low)), float(np.exp(high))) if log else (float(low), float(high))


def vertical_limits(
    marks: list[Mark], heights: tuple[float, float], *, log: bool, always: bool
) -> Limits | None:
    """Return limits around some heights, or None if all marks may as well be shown."""
    every = np.concatenate([mark.heights() for mark in marks])
    unshown = log and bool((every <= 0).any())
    every, (low, high) = _on_scale(every, log), _on_scale(np.array(heights), log)
    beyond = max(low - np.nanmin(every, initial=low), np.nanmax(every, initial=high) - high)
    span = high - low
    if not (span > 0 and (always or unshown or beyond > _TOO_FAR * span)):
        return None
    ends = np.array([low - 0.08 * span, high + 0.08 * span])
    low, high = (np.exp(ends) if log else ends).tolist()
    return low, high


def above_zero(mark: Mark, y: Axis) -> Mark:
    """Let an area or a bar that starts at or under 0 start just off a log axis, which has no 0."""
    bottom = y.view[0]
    if not y.log or mark.kind not in ("area", "bars") or bottom is None or bottom <= 0:
        return mark
    frame = mark.frame
    if "upper" not in frame:
        frame = frame.assign(upper=frame["estimate"], estimate=0.0)
    ends = {end: frame[end].mask(frame[end] <= 0, bottom / 2) for end in ("estimate", "upper")}
    return replace(mark, frame=frame.assign(**ends))


def at_the_edge(mark: Mark, y: Axis) -> Mark:
    """Draw the wild rows that lie beyond our limits just inside them, and say so."""
    if mark.kind != "crosses" or y.limits is None or y.asked:
        return mark
    low, high = _on_scale(np.array(y.limits), y.log)
    ends = np.array([low, high]) + 0.025 * (high - low) * np.array([1, -1])
    heights = mark.frame["estimate"].clip(*(np.exp(ends) if y.log else ends))
    note = " (far ones at the edge)" * (not heights.equals(mark.frame["estimate"]))
    return replace(mark, frame=mark.frame.assign(estimate=heights), note=note)
