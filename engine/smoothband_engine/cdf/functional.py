"""The variance of linear functionals of the empirical CDF.

A functional is the sum of a_j F_j. Row i's influence is its mass times T_i less the estimate,
where T_i sums a_j over the rows j whose F includes row i.
"""

import numpy as np

from smoothband_engine.cdf.tail_blocks import LEAST_ROWS, squared_tails
from smoothband_engine.cdf.tails import start_state, tail_sums, tail_totals, tails
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import BLOCK_ENTRIES, Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores


def _variance(part: Part, scores: Scores, starts: Floats, ties: bool) -> Floats:
    start, each = starts[part.number], part.mass.size > 1
    windows = part.windows(scores.kernel, scores.point, scores.reach)
    if part.rows.x.size >= LEAST_ROWS and not part.spans.size:
        inside, end = squared_tails(part, scores, ties, start)
    else:
        channels = part.mass[None] ** 2 if each else np.empty((1, 0))
        sums, end = tail_sums(part.rows, scores, ties, start, channels, windows)
        inside = sums[:, 0]
    (lo, hi), (first, last) = (
        part.squared_mass(windows[:2]),
        part.squared_mass(part.ends(start.size)),
    )
    inside = inside if each else inside * part.mass**2
    return inside + start**2 * (lo - first) + end**2 * (last - hi)


def _covariance(part: Part, scores: Scores, starts: Floats, ties: bool) -> Floats:
    state = start_state(starts[part.number])
    out, width = np.zeros((len(state), len(state))), max(BLOCK_ENTRIES // len(state), 1)
    for first in range(0, part.rows.x.size, width):
        piece = slice(first, first + width)
        block = tails(Rows(part.rows.x[piece], w=part.rows.w[piece]), scores, ties, state)
        block *= part.mass[piece] if part.mass.size > 1 else part.mass
        out += block @ block.T
    return out


def _cluster_tails(part: Part, scores: Scores, starts: Floats, ties: bool) -> Floats:
    assert part.cluster is not None
    return tail_totals(part.rows, scores, ties, starts[part.number], part.cluster, part.mass)


def _squared_mass_tails(part: Part, scores: Scores, starts: Floats, ties: bool) -> Floats:
    column = np.zeros(1, np.int64)
    return tail_totals(part.rows, scores, ties, starts[part.number], column, part.mass**2)


class Functional:
    """The sum of a_j F_j at each point, with the a given as scores."""

    def __init__(self, sample: Sample, scores: Scores, start: Floats, ties: bool) -> None:
        """``start`` is the sum of all a less the estimate: T less the estimate, at the far left."""
        starts = np.tile(start, (sample.sizes.size, 1))
        if sample.sizes.size > 1:
            sums = np.array(sample.each(Part.totals, [scores], False, True))[:, 0]
            starts[1:] -= np.cumsum(sums[:-1], axis=0)
        self._sample, self._arguments = sample, (scores, starts, ties)

    def variance(self) -> Floats:
        """Return the variance at each point."""
        return np.sum(self._sample.each(_variance, *self._arguments), axis=0)

    def covariance(self) -> Floats:
        """Return the covariance across points."""
        return np.sum(self._sample.each(_covariance, *self._arguments), axis=0)

    def cluster_totals(self) -> Floats:
        """Sum mass times T within clusters. ``start`` must not have the estimate taken off."""
        return self._sample.by_cluster(_cluster_tails, *self._arguments)

    def squared_mass_total(self) -> Floats:
        """Sum squared mass times T over all rows, likewise, as one column."""
        return np.sum(self._sample.each(_squared_mass_tails, *self._arguments), axis=0)
