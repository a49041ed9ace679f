"""Where a curve passes a level, and where its interval holds that level."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._core.links import IDENTITY, Link
from smoothband._results.schema import POINT
from smoothband._results.status import flag_attrs
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import require_one_fit
from smoothband._views.frames import require_points, with_points
from smoothband._views.inference import link_of
from smoothband._views.jump import limits_as_points
from smoothband._views.predict import knots
from smoothband._views.readings.places import NO_CURVE, as_places, for_each_curve, openness
from smoothband_engine.runtime.jit import Floats, Ints

CROSSING = "crossing"
#: The crossings that a lazy result has room for, since it cannot count them beforehand.
_LAZY_MOST = 4


def _zero(x: Floats, line: Floats, step: int) -> float:
    """Return where a line passes 0 between a point and the next."""
    before, after = line[step], line[step + 1]
    share = before / (before - after) if np.isfinite(before - after) and before != after else 0.5
    return float(x[step] + np.clip(share, 0, 1) * (x[step + 1] - x[step]))


def _interval(x: Floats, low: Floats, high: Floats, step: int) -> tuple[list[float], str]:
    """Return the stretch around a step in which two lines hold 0 between them."""
    excluded = np.sign(np.maximum(low, 0) + np.minimum(high, 0))
    before, after = np.flatnonzero(excluded[: step + 1]), np.flatnonzero(excluded[step + 1 :])
    ends = [float(x[0]), float(x[-1])]
    if before.size:
        ends[0] = _zero(x, low if excluded[before[-1]] > 0 else high, before[-1])
    if after.size:
        first = step + 1 + after[0]
        ends[1] = _zero(x, low if excluded[first] > 0 else high, first - 1)
    return sorted(ends), openness(not before.size, not after.size)


def _never(curve: Floats, low: Floats, high: Floats) -> str:
    if not curve.size:
        return NO_CURVE
    if not curve.any():
        return "never crossed: the curve lies on it"
    surely = (low > 0).all() or (high < 0).all()
    stays = f"never crossed: the curve stays {'above' if curve.max() > 0 else 'below'}"
    return stays + ", but its interval reaches the level" * (not surely)


def _crossings(
    *lines: Floats, x: Floats, level: float, link: Link, period: float | None, most: int
) -> tuple[Any, ...]:
    """Take one curve, the ends of its interval and its status, and return `_answers`."""
    known = np.isfinite(lines[0]) & ~np.isnan(lines[1] + lines[2])
    with np.errstate(divide="ignore"):
        values = link.forward(np.array(lines[:3])[:, known]) - link.forward(level)
    x, bits, span = x[known], lines[3][known], (-np.inf, np.inf)
    if period and x.size:
        # Three turns give every crossing of the middle one its whole interval.
        once, span = x < x[0] + period, (x[0], x[0] + period)
        x = (x[once] + period * np.array([[-1], [0], [1]])).ravel()
        values, bits = np.tile(values[:, once], 3), np.tile(bits[once], 3)
    (curve, low, high), signed = values, np.flatnonzero(values[0])
    steps: Ints = signed[:-1][np.diff(np.sign(curve[signed])) != 0]
    steps = steps[(x[steps] >= span[0]) & (x[steps] < span[1])]
    places, ends = np.full(most, np.nan), np.full((most, 2), np.nan)
    flags, answers = np.zeros(most, np.int32), np.full(most, "", object)
    answers[0] = "" if steps.size else _never(curve, low, high)
    for k, step in enumerate(steps[:most]):
        places[k], (interval, clause) = _zero(x, curve, step), _interval(x, low, high, step)
        ends[k] = min(interval[0], places[k]), max(interval[1], places[k])
        flags[k] = int(bits[step]) | int(bits[step + 1])
        answers[k] = ("rising" if curve[step] < 0 else "falling") + clause
    return places, ends, flags, answers, steps.size


def _answers(most: int) -> dict[str, tuple[type, dict[str, int]]]:
    each = {CROSSING: most}
    return {
        "location": (float, each),
        "location_ci": (float, each | {"bound": 2}),
        "status": (np.int32, each),
        "answer": (object, each),
        "n_crossings": (int, {}),
    }


def _ends(interval: xr.DataArray) -> list[xr.DataArray]:
    return [interval.isel(bound=end, drop=True) for end in (0, 1)]


def _lines(result: xr.Dataset, name: str) -> tuple[Floats, list[xr.Variable]]:
    """Return the ascending knots, and there the curve, the ends of its interval and its status."""
    axis, at_points = numeric_axis(result, "A crossing"), [result["estimate"], *_ends(result[name])]
    at_points.append(result["status"])
    at_limits: list[Any] = [None] * len(at_points)
    if "side_estimate" in result.data_vars:
        limits = limits_as_points(result)
        # A contrast has no errors at the limits, so its intervals are not known there.
        ends = _ends(limits[name]) if name in limits else [np.nan * limits["estimate"]] * 2
        at_limits = [limits["estimate"], *ends, xr.zeros_like(limits["estimate"])]
    places, lines = zip(*map(partial(knots, result, axis), at_points, at_limits), strict=True)
    order = np.argsort(x := places[0], stable=True)[: np.count_nonzero(~np.isnan(places[0]))]
    return x[order], [xr.Variable(result["estimate"].dims, line[..., order]) for line in lines]


def crossing(result: xr.Dataset, level: Any, most: Any) -> xr.Dataset:
    """Return each place at which each curve passes a level."""
    if (
        isinstance(level, bool)
        or not isinstance(level, int | float | np.number)
        or not np.isfinite(level)
    ):
        raise ValueError(f"level must be one number, the height to be crossed; got {show(level)}.")
    require_points(result, "A crossing")
    require_one_fit(result, "A crossing")
    result = with_points(result).transpose(..., POINT)
    if not (name := next((name for name in ("ci_rbc", "ci") if name in result), "")):
        raise ValueError("A crossing needs a curve with intervals, and this result has none.")
    (x, lines), link = _lines(result, name), link_of(result)
    with np.errstate(all="ignore"):
        link = link if np.isfinite(link.forward(np.float64(level))) else IDENTITY
    read = partial(
        _crossings, x=x, level=float(level), link=link, period=result.attrs.get("period")
    )
    if (most := checks.count_or_none("most", most)) is None:
        if lines[0].chunks:
            most = _LAZY_MOST
        else:
            counts = for_each_curve(partial(read, most=1), lines, _answers(1))["n_crossings"]
            most = max(int(counts.max()), 1)
    found = for_each_curve(partial(read, most=most), lines, _answers(most))
    found["status"].attrs = flag_attrs()
    places = as_places(result, numeric_axis(result, "A crossing"), found, crossed=float(level))
    return places.assign_coords({CROSSING: np.arange(most)})
