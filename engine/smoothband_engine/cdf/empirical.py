"""The empirical CDF as a response, and the variance of linear functionals of it.

A functional is the sum of a_j F_j. Row i's influence is its mass times T_i less the estimate,
where T_i sums a_j over the rows j whose F includes row i.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smoothband_engine.cdf.tail_blocks import LEAST_ROWS, squared_tails
from smoothband_engine.cdf.tails import start_state, tail_sums, tail_totals, tails
from smoothband_engine.data.kernels import windows
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import BLOCK_ENTRIES, Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, floats
from smoothband_engine.sums.scores import Scores


def share_among_ties(part: Part, cdf: Floats) -> Floats:
    """Give rows of equal x the running sum at the last of them."""
    starts = part.group_starts()
    if starts is None:
        return cdf
    ends = np.append(starts[1:], cdf.size)
    return np.repeat(cdf[ends - 1], ends - starts)


def halve_ties(part: Part, cdf: Floats) -> Floats:
    """Give rows of equal x the mean of the running sums that they would have with equal masses.

    That counts half of a tied value's own mass, and leaves untied rows as they are.
    """
    starts = part.group_starts()
    if starts is None:
        return cdf
    counts = np.diff(starts, append=cdf.size)
    after = cdf[starts + counts - 1]
    return np.repeat(after - np.diff(after, prepend=0.0) * (1 - 1 / counts) / 2, counts)


def _raw_mass(part: Part) -> Floats:
    """Return sampling times counterfactual weights; empty if there are neither."""
    w, mass = part.rows.w, part.mass
    return w * mass if w.size and mass.size else w if w.size else mass


def mass_totals(part: Part) -> tuple[float, float, float]:
    """Return the sums of the raw masses, of their sizes, and of the sampling weights."""
    mass, w, n = _raw_mass(part), part.rows.w, part.rows.x.size
    total, size = (mass.sum(), np.abs(mass).sum()) if mass.size else (n, n)
    return total, size, w.sum() if w.size else n


def part_masses(sample: Sample) -> Floats:
    """Return the raw mass of each part."""
    return np.array([total for total, _, _ in sample.each(mass_totals)], dtype=float)


def mass_squares(part: Part) -> float:
    """Return the sum of the squared raw masses."""
    return float(np.square(mass).sum()) if (mass := _raw_mass(part)).size else part.rows.x.size


def cluster_masses(part: Part) -> Floats:
    """Return each cluster's raw mass, as one line."""
    assert part.cluster is not None
    return np.bincount(part.cluster, mass if (mass := _raw_mass(part)).size else None)[None] * 1.0


def with_cdf(part: Part, totals: Floats, ties: Callable[[Part, Floats], Floats] | None) -> Part:
    """Return the part with F as its response, given each part's total of raw mass.

    ``ties`` turns running sums in row order into the F of tied rows.
    """
    x, mass, total = part.rows.x, _raw_mass(part), totals.sum()
    cdf = np.cumsum(mass) if mass.size else np.arange(1.0, x.size + 1)
    cdf = ties(part, cdf) if ties else cdf
    if part.number:
        cdf += totals[: part.number].sum()
    cdf /= total
    mass = (mass if mass.size else np.ones(1)) / total
    return replace(part, rows=part.rows._replace(y=cdf), mass=mass)


def mass_moments(part: Part, origin: float) -> tuple[float, float]:
    """Return the sums of mass times x - origin, and times its square."""
    first = second = 0.0
    for start in range(0, part.rows.x.size, 1 << 15):
        piece = slice(start, start + (1 << 15))
        distance = part.rows.x[piece] - origin
        weighted = distance * (part.mass[piece] if part.mass.size > 1 else part.mass)
        first, second = first + weighted.sum(), second + (weighted * distance).sum()
    return first, second


def _variance(part: Part, scores: Scores, starts: Floats, ties: bool) -> Floats:
    start, each = starts[part.number], part.mass.size > 1
    lo, hi = windows(part.rows.x, scores.kernel, floats(scores.point), floats(scores.reach))
    if part.rows.x.size >= LEAST_ROWS:
        inside, end = squared_tails(part, scores, ties, start)
    else:
        channels = part.mass[None] ** 2 if each else np.empty((1, 0))
        sums, end = tail_sums(part.rows, scores, ties, start, channels, (hi - lo).sum())
        inside = sums[:, 0]
    left, up_to_right, every = (part.squared_mass(rows) for rows in (lo, hi, part.rows.x.size))
    inside = inside if each else inside * part.mass**2
    return inside + start**2 * left + end**2 * (every - up_to_right)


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
