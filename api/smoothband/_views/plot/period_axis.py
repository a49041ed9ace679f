"""Dates on the axes that pandas makes for a regular series, which count whole periods."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smoothband._results.schema import POINT
from smoothband._views.plot.marks import Limits, Scene
from smoothband_engine.runtime.jit import Floats

#: Two times lie at one place in their periods if they differ by less than this share of one.
_SAME_PLACE = 0.15


def _in_periods(times: Any, axis: Any, zone: Any) -> Floats:
    """Return the number of each time's period, plus the share of that period that has passed."""
    times = pd.DatetimeIndex(times)
    if zone:
        # Our times are in UTC, and pandas counts the periods of the local clock.
        times = (times if times.tz else times.tz_localize("UTC")).tz_convert(zone).tz_localize(None)
    places, known = np.full(times.size, np.nan), times.notna()
    with warnings.catch_warnings():
        # pandas deprecates periods of business days, yet draws with them itself.
        warnings.simplefilter("ignore", FutureWarning)
        periods = times[known].to_period(axis.freq)
        numbers = np.asarray(periods.astype("int64"))
        start, end = (
            pd.PeriodIndex.from_ordinals(numbers + k, freq=periods.freq).start_time for k in (0, 1)
        )
    # A weekend comes before the business day that it is counted under.
    places[known] = numbers + np.maximum((times[known] - start) / (end - start), 0)
    return places


def on_period_axis(scene: Scene, ax: Any, zone: Any) -> Scene:
    """Return a scene with fractions of periods for its dates, if that is what the axes count."""
    sharing = (other.xaxis for other in ax.get_shared_x_axes().get_siblings(ax))
    axis = next((axis for axis in sharing if getattr(axis, "freq", None)), None)
    if axis is None or scene.marks[0].frame[POINT].dtype.kind != "M":
        return scene
    # pandas draws a row at its period's number, even if it is dated at the period's end. A curve
    # over such rows starts and ends at that place in a period, and is moved as they were.
    points = pd.concat([mark.frame[POINT] for mark in scene.marks if mark.hover])
    first, last = _in_periods([points.min(), points.max()], axis, zone) % 1
    shift = first if abs(first - last) < _SAME_PLACE else 0.0

    def placed(times: Any) -> Floats:
        return _in_periods(times, axis, zone) - shift

    def limits(ends: Limits | None) -> Limits | None:
        if ends is None:
            return None
        low, high = (None if end is None else placed([end])[0] for end in ends)
        return low, high

    marks = [
        replace(mark, frame=mark.frame.assign(**{POINT: placed(mark.frame[POINT])}))
        for mark in scene.marks
    ]
    x = replace(scene.x, limits=limits(scene.x.limits), asked=limits(scene.x.asked))
    return replace(scene, marks=marks, x=x)
