"""Widen the windows that would extrapolate from a few close rows across a gap.

In a well-filled window the variance of a fit falls like 1 / h. Beside a gap it can fall a
thousandfold as soon as the window takes in the rows beyond, which is worth far more bias.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._input.finer import finer
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Mask

#: The most places that are examined.
_MOST_PLACES = 1_000


@dataclass(frozen=True)
class GapTuning(Tuning):
    """When a window beside a gap is widened, and by how much."""

    #: The number of multiples of h that are tried: 1, sqrt(2), 2 and so on.
    multiples: int = 7
    #: A multiple must lower the variance by more than this power of itself.
    price: float = 3.0
    #: Well-spread rows give a fit the variance of about this over their number. Aiming lower would
    #: let distant rows speak for the gap, with far too narrow an interval.
    variance_within: float = 4.0
    #: The numerator of that variance for a point beyond the data.
    variance_beyond: float = 300.0
    #: A place is examined if its nearest row is farther than this share of h.
    least_gap: float = 0.05
    #: The log of a multiple falls by this for each h of distance, so that the curve has no kinks.
    fading: float = 0.7
    #: The places that are examined in each bandwidth.
    places_per_h: int = 4
    #: An end whose window holds fewer distinct values than this is examined from beyond, too.
    many_values: int = 30


GAPS = GapTuning()


def _past_thin_ends(sample: Sample, knots: Floats, h_at: Callable[[Floats], Floats]) -> Floats:
    """Add a place beyond each end whose window holds few values."""
    ends = knots[..., [0, -1]]
    h = h_at(ends)
    thin = sample.count_distinct(UNIFORM, ends, h, GAPS.many_values) < GAPS.many_values
    return np.sort(np.append(knots, ends + h * thin * [-2, 2], axis=-1))


def _faded(places: Floats, h: Floats, logs: Floats, inside: Mask) -> Floats:
    """Spread the logs of some places' multiples over those near them, in one segment."""
    widened = np.flatnonzero(logs)
    along = np.append(0, np.cumsum(2 * np.diff(places) / (h[1:] + h[:-1])))
    apart = np.abs(along[:, None] - along[widened])
    faded = logs[widened] - GAPS.fading * (apart - 1 / GAPS.places_per_h).clip(0)
    # A window that is wider to begin with needs a smaller multiple to reach as far.
    faded -= np.log(h[:, None] / h[widened]).clip(0)
    # What a place beyond the data needs must not widen the windows within them.
    faded[np.ix_(inside, ~inside[widened])] = 0
    return faded.max(axis=1).clip(0)


def across_gaps(
    sample: Sample,
    knots: Floats,
    h_at: Callable[[Floats], Floats],
    *,
    kernel: int,
    order: int,
    spared: Callable[[Floats], Mask] | None = None,
) -> AdaptiveWidth | None:
    """Return the multiple of h that keeps a fit of some order steady, unless it is 1 throughout."""
    places = finer(
        _past_thin_ends(sample, knots, h_at), h_at, per_h=GAPS.places_per_h, most=_MOST_PLACES
    )
    h = h_at(places)
    examined = sample.nearest(places, 1) > GAPS.least_gap * h
    if spared:
        examined &= ~spared(places)
    if not examined.any():
        return None
    factors = np.sqrt(2) ** np.arange(GAPS.multiples)
    # The points between two places share only this much of a place's window.
    widths = h[examined][:, None] * (factors - 1 / (2 * GAPS.places_per_h))
    rows = sample.of_points(examined)
    fit = rows.fit(kernel, places[examined].repeat(factors.size), widths.ravel(), order)
    (variance,) = rows.totals([under_unit_noise(fit.scores(fit.weights(order, 0)))])
    inside = (places >= sample.lowest) & (places <= sample.highest)
    well_spread = np.where(inside[examined], GAPS.variance_within, GAPS.variance_beyond)
    usual = well_spread / fit.factors.size[:: factors.size]
    variance = np.nan_to_num(variance.reshape(widths.shape), nan=np.inf)
    best = (np.maximum(variance, usual[:, None]) * factors**GAPS.price).argmin(axis=1)
    if not best.any():
        return None
    logs = np.zeros(places.shape)
    logs[examined] = np.log(factors[best])
    for segment in zip(*np.atleast_2d(places, h, logs, inside), strict=True):
        if segment[2].any():
            segment[2][:] = _faded(*segment)
    return AdaptiveWidth(places, np.exp(logs))
