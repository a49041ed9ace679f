"""The ranks of y, from its distribution at a few thousand of its own values."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.sorting import count_up_to
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The rows that stand for all. The ranks and the ties of so few rows are exact.
_PROBES = 4096
#: Its multiples, modulo 1, fill the unit interval as evenly as any can.
GOLDEN = (np.sqrt(5) - 1) / 2


def _y_at(part: Part, rows: Ints) -> Floats:
    return part.rows.y[rows]


def probes(sample: Sample) -> Floats:
    """Return the y of some rows, in ascending order. No season is in step with those rows."""
    ranks = np.arange(min(sample.n, _PROBES))
    if sample.n > _PROBES:
        ranks = np.unique((ranks * GOLDEN % 1 * sample.n).astype(np.int64))
    return np.sort(sample.values_at(ranks, _y_at))


def _up_to_and_below(part: Part, knots: Floats) -> Ints:
    y = np.sort(part.rows.y)
    return np.array([np.searchsorted(y, knots, side) for side in ("right", "left")])


class _Distribution(NamedTuple):
    """A distribution function, less a half, which is a line from each knot to the next."""

    #: The knots, after a copy of the first that serves the values below it.
    knots: Floats
    #: Its middle at each; where it leaves that knot; and its slope from there.
    middle: Floats
    start: Floats
    slope: Floats

    def of_y(self, part: Part) -> Part:
        place = count_up_to(self.knots[1:], part.rows.y)
        beyond = part.rows.y - self.knots[place]
        between = self.start[place] + beyond * self.slope[place]
        return part.with_response(np.where(beyond == 0, self.middle[place], between))


def ranked(sample: Sample) -> Sample:
    """Return the rows with the share of y below each, less a half. Equal y get the same."""
    knots = np.unique(probes(sample))
    up_to, below = np.sum(sample.each(_up_to_and_below, knots), axis=0) / sample.n - 0.5
    # The rows beyond the outermost knots get the mean of their ranks.
    start = np.r_[(below[0] - 0.5) / 2, up_to[:-1], (up_to[-1] + 0.5) / 2]
    slope = np.r_[0.0, (below[1:] - up_to[:-1]) / np.diff(knots), 0.0]
    middle = np.append(0.0, (up_to + below) / 2)
    distribution = _Distribution(np.append(knots[0], knots), middle, start, slope)
    return sample.rebuilt(distribution.of_y, offset=0.0)
