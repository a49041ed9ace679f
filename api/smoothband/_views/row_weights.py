"""The weights on a curve's points that give its mean over the rows.

A result keeps the share of the rows in each step between two points, and their mean place. Where
a step is short next to the bandwidth the curve is straight, and those two numbers are enough.
Within a long step from a to b, the rows' places u = (x - a) / (b - a) are taken to follow the beta
distribution that has their mean m and the parameters 2m and 2(1 - m). That is uniform if m is a
half, and lies wholly on a point if m is 0 or 1. The curve there is the line less
(b - a)^2 u (1 - u) times its second divided difference.
"""

from typing import NamedTuple

import numpy as np

from smoothband._views.predict import long_steps
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: Rows whose mean place is within this share of a step of some x all lie on that x.
_TIED = 1e-6


class AverageLayout(NamedTuple):
    """What all curves of an average share."""

    #: The ascending points, and how many breaks lie to the left of each.
    x: Floats
    side: Ints
    #: (ranges, 2) the ends of the stretches to average over. A circle has one in each turn.
    ranges: Floats
    #: The length of the circle, or infinity on a line.
    period: float

    def holds(self, places: Floats, slack: Floats | float = 0.0) -> Mask:
        """Tell which places lie in some range."""
        low, high = self.ranges.T[..., None]
        return np.logical_or.reduce((places >= low - slack) & (places <= high + slack))


class RowWeights(NamedTuple):
    """One curve's weights, which sum to 1."""

    weights: Floats
    #: Those that take every step to be short. The difference shows how much the grid matters.
    straight: Floats
    #: The share of the wanted rows where the curve has no value.
    lost: float
    #: The share in steps so long that the windows at their two ends do not meet.
    unseen: float


def _on_points(mass: Floats, upper: Floats) -> Floats:
    """Deal each step's mass to its two ends, given the part that goes to the upper one."""
    return np.append(mass - upper, 0.0) + np.append(0.0, upper)


def _beta_moments(mean: Floats, low: Floats, high: Floats) -> Floats:
    """Return the integrals of 1, u and u (1 - u) over the rows of some steps, in some ranges."""
    from scipy.special import betainc

    a, b = 2 * mean, 2 * (1 - mean)
    wholes = (1.0, a, b), (mean, a + 1, b), (a * b / 6, a + 1, b + 1)
    return np.array(
        [whole * (betainc(p, q, high) - betainc(p, q, low)).sum(axis=0) for whole, p, q in wholes]
    )


def _bends(x: Floats, joined: Mask, spread: Floats) -> Floats:
    """Return the weights of the sum over steps of ``spread`` times a second divided difference.

    A step takes the mean of the differences at its two ends. A point has one if both of its steps
    are ``joined``: on one side of any break, with known ends.
    """
    inner = joined[:-1] & joined[1:]
    each = spread / np.maximum(np.append(0, inner) + np.append(inner, 0), 1)
    at_point, steps = inner * (each[:-1] + each[1:]) / (x[2:] - x[:-2]), np.diff(x)
    of_slopes = (np.append(0.0, at_point) - np.append(at_point, 0.0)) / steps
    return np.append(0.0, of_slopes) - np.append(of_slopes, 0.0)


def _beyond_points(layout: AverageLayout, before: float, after: float) -> float:
    """Return the wanted ones of the shares before the first point and after the last."""
    x, (low, high) = layout.x, layout.ranges.T
    if np.isinf(layout.period):
        return before * (low[0] < x[0]) + after * (high[0] > x[-1])
    return max(before + after, 0.0) * ((high > x[-1]) & (low < x[0] + layout.period)).any()


def row_weights(
    below: Floats, distance: Floats, known: Mask, h: Floats, left: Floats, *, layout: AverageLayout
) -> RowWeights:
    """Return each point's share of one curve's rows in the ranges.

    ``below`` and ``distance`` are the result's ``share_below`` and ``distance_below``, and ``left``
    is the share to the left of each break.
    """
    x, side = layout.x, layout.side
    steps, mass = np.diff(x), np.diff(below)
    upper = (mass - (np.diff(distance) / steps - below[:-1])).clip(0, mass)
    mean = np.where(mass > 0, upper / mass, 0.5)
    unserved = np.zeros(mass.size)
    if (cut := np.flatnonzero(np.diff(side))).size:
        # The rows between two breaks of one step have no point on their side.
        first, last = left[side[cut]], left[side[cut + 1] - 1]
        unserved[cut] = (last - first).clip(0, mass[cut])
        mass[cut] -= unserved[cut]
        upper[cut] = (below[1:][cut] - last).clip(0, mass[cut])
    upper = np.where(known[1:], np.where(known[:-1], upper, mass), 0.0)
    wanted = layout.holds(x[:-1] + steps * mean, _TIED * steps)
    mass_wanted, upper, spread = mass * wanted, upper * wanted, np.zeros(mass.size)
    on_first = 0 <= distance[0] <= 1e-3 * steps[0] * below[0] and below[0] <= 1
    tied_to_first = np.append(below[0] * (on_first and layout.holds(x[:1])[0]), 0 * steps)
    straight = _on_points(mass_wanted, upper) + tied_to_first

    joined = known[:-1] & known[1:] & (np.diff(side) == 0)
    low, high = ((ends[:, None] - x[:-1]) / steps for ends in layout.ranges.T)
    ends = np.vstack([low, high, np.zeros(mass.size), np.ones(mass.size)])
    long = joined & long_steps(x, h) & (np.abs(ends - mean) > _TIED).all(axis=0)
    if long.any():
        moments = _beta_moments(mean[long], low[:, long].clip(0, 1), high[:, long].clip(0, 1))
        mass_wanted[long], upper[long], spread[long] = mass[long] * moments
    weights = _on_points(mass_wanted, upper) + tied_to_first - _bends(x, joined, spread * steps**2)

    lost = _beyond_points(layout, below[0] * (not on_first), 1 - below[-1])
    lost += weights[~known].sum() + unserved[wanted].sum()
    unseen, total = mass_wanted[long & (steps > h[:-1] + h[1:])].sum(), weights[known].sum()
    straight = straight * known / straight[known].sum()
    return RowWeights(weights * known / total, straight, lost / (lost + total), unseen / total)
