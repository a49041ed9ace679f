"""Widen the windows that would extrapolate from a few close rows across a gap.

In a well-filled window the variance of a fit falls like 1 / h. Beside a gap it can fall a
thousandfold as soon as the window takes in the rows beyond, which is worth far more bias.
"""

from collections.abc import Callable

import numpy as np

from smoothband._core.scores.residuals import under_unit_noise
from smoothband._input.finer import finer
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats

#: The multiples of h that are tried.
_FACTORS = np.sqrt(2) ** np.arange(7)
#: A multiple must lower the variance by more than this power of itself.
_PRICE = 3.0
#: Well-spread rows give a variance of about this over their number: within the data, and beyond
#: them. Going lower would let distant rows speak for the gap, with far too narrow an interval.
_WELL_SPREAD = 4.0, 300.0
#: A place is examined if its nearest row is farther than this share of h.
_GAP = 0.05
#: The logarithm of a multiple falls by this for each h of distance, so that the curve has no kinks.
_FADING = 0.7
_PLACES_PER_H, _MOST_PLACES, _MANY_VALUES = 4, 1_000, 30


def _past_thin_ends(sample: Sample, knots: Floats, h_at: Callable[[Floats], Floats]) -> Floats:
    """Add a place beyond each end whose window holds few values."""
    ends = knots[[0, -1]]
    h = h_at(ends)
    thin = sample.count_distinct(UNIFORM, ends, h, _MANY_VALUES) < _MANY_VALUES
    return np.sort(np.append(knots, (ends + [-2, 2] * h)[thin]))


def may_have_gaps(stack: Stack, width: AdaptiveWidth) -> np.ndarray:
    """Tell for which samples `across_gaps` may find a multiple, if h is at least some width."""
    ends, halves = np.hstack([stack.lowest, stack.highest]), np.diff(stack.x) / 2
    thin = (stack.nearest(ends, _MANY_VALUES) > width(ends)) | (stack.n < _MANY_VALUES)
    # The distance to the nearest row is linear but at midpoints, and the width but at knots.
    at_knots = stack.nearest(width.knots, 1) > _GAP * width.h
    midway = halves > _GAP * width(stack.x[:, 1:] - halves)
    return np.asarray(np.hstack([thin, at_knots, midway]).any(axis=1))


def across_gaps(
    sample: Sample, knots: Floats, h_at: Callable[[Floats], Floats], *, kernel: int, order: int
) -> AdaptiveWidth | None:
    """Return the multiple of h that keeps a fit of some order steady, unless it is 1 throughout."""
    places = finer(
        _past_thin_ends(sample, knots, h_at), h_at, per_h=_PLACES_PER_H, most=_MOST_PLACES
    )
    h = h_at(places)
    examined = np.flatnonzero(sample.nearest(places, 1) > _GAP * h)
    if not examined.size:
        return None
    # The points between two places share only this much of a place's window.
    widths = h[examined, None] * (_FACTORS - 1 / (2 * _PLACES_PER_H))
    fit = sample.fit(kernel, places[examined].repeat(_FACTORS.size), widths.ravel(), order)
    (variance,) = sample.totals([under_unit_noise(fit.scores(fit.weights(order, 0)))])
    inside = (places >= sample.lowest) & (places <= sample.highest)
    usual = np.where(inside[examined], *_WELL_SPREAD) / fit.factors.size[:: _FACTORS.size]
    variance = np.nan_to_num(variance.reshape(widths.shape), nan=np.inf)
    best = (np.maximum(variance, usual[:, None]) * _FACTORS**_PRICE).argmin(axis=1)
    if not best.any():
        return None
    widened, logs = examined[best > 0], np.log(_FACTORS[best[best > 0]])
    along = np.append(0, np.cumsum(2 * np.diff(places) / (h[1:] + h[:-1])))
    apart = np.abs(along[:, None] - along[widened])
    faded = logs - _FADING * (apart - 1 / _PLACES_PER_H).clip(0)
    # A window that is wider to begin with needs a smaller multiple to reach as far.
    faded -= np.log(h[:, None] / h[widened]).clip(0)
    # What a place beyond the data needs must not widen the windows within them.
    faded[np.ix_(inside, ~inside[widened])] = 0
    return AdaptiveWidth(places, np.exp(faded.max(axis=1).clip(0)))
