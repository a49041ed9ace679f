"""The ladder of windows that every adaptive selector climbs.

A *rung* is a half-width, and its *nodes* are the centres of its windows. An estimator supplies a
*probe*, which says how far the data in each window bend away from a polynomial. The ladder gathers
that evidence and finds, at each of its *knots*, the *crossing*: the narrowest half-width at which
the bend is significant. Knots and rungs come from the sample alone, never from the caller's grid.

docs/methods/adaptive.md gives the rule, and the trials behind its constants.
"""

from dataclasses import dataclass
from math import pi
from typing import NamedTuple, Protocol

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.data import rungs
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The mean of a bend where the polynomial fits: it is chi-squared with 2 degrees of freedom.
NULL_BEND = 2.0
#: Enough halvings of the range to get from a file's fill value, near 1e37, down to the data.
_MOST_HALVINGS = 160
#: Stands for an infinite variance where that is interpolated.
_VAST = 1e100
_PERCENTS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class LopsidedTuning(Tuning):
    """When a window gains length and hardly any rows, as beside a long tail."""

    #: A window is lopsided once quadrupling it multiplies its rows by less than this.
    least_growth: float = 1.7
    #: The percentiles added to the wider window, so that a thin stretch's few rows do not count.
    slack: float = 3.0
    #: A window starts to count as one clump of many if a later quadrupling multiplies rows by this.
    partly_clump: float = 2.1
    #: Once that multiple is greater by this, the window is not lopsided at all.
    clump_ramp: float = 0.5
    #: The half-width that is allowed, as a share of the lopsided one.
    allowed_share: float = 0.6


LOPSIDED = LopsidedTuning()


@dataclass(frozen=True)
class LadderTuning(Tuning):
    """Where a ladder looks, and how it weighs runs of windows."""

    #: The knots at quantiles number this many times the root of the rows.
    knots_per_root: float = 2.5
    #: The most knots at quantiles.
    most_knots: int = 400
    #: The fewest knots at quantiles, which is all that a coarse ladder has.
    coarse_knots: int = 40
    #: A rung that is narrower than the spacing of the knots keeps about this many nodes.
    sparse_nodes: int = 64
    #: Such a rung of a coarse ladder keeps about this many nodes.
    coarse_nodes: int = 12
    #: The surcharge on the threshold starts where the windows number e to this power.
    surcharge_from: float = 1.0
    #: The surcharge is whole where the windows number e to this power.
    surcharge_whole: float = 2.6
    #: A short run averages the bends of this many nodes to each side.
    short_run: int = 8
    #: A long run averages the bends of this many nodes to each side.
    long_run: int = 32
    #: The most that one bend counts in a run, so that one sharp feature cannot speak for it.
    bend_cap: float = 8.0
    #: A run is significant at a narrower rung than one window is, by about this factor.
    run_lead: float = 1.5


LADDER = LadderTuning()


class Evidence(NamedTuple):
    """What a probe finds in each window."""

    bend: Floats
    rows: Floats
    #: The variance behind each bend, over what the rows' own residuals would give it.
    excess: Floats | float = 1.0


class Threshold(NamedTuple):
    """The bend that is significant in one window."""

    base: float
    #: What is added for each factor e in the number of such windows that the rows would fill.
    penalty: float
    #: The most that is added on top where such windows are many, since one then fails by chance.
    surcharge: float = 0.0
    #: The standard errors by which a run's mean bend must exceed its null.
    run: float = 4.2
    #: The most bend that a window lends its neighbours, over what is significant. One that holds
    #: a jump would otherwise narrow those beside it, which do not.
    most_lent: float = np.inf


class Probe(Protocol):
    """What an estimator supplies to a ladder."""

    @property
    def threshold(self) -> Threshold:
        """The bend that is significant."""

    def ladder(self, sample: Sample, *, coarse: bool = False) -> "Ladder":
        """Return the windows that are large enough for this probe."""

    def evidence(self, ladder: "Ladder") -> Evidence:
        """Return the bend in each window."""


def _knot_count(rows: Ints | int, coarse: bool) -> Ints:
    """Return the number of knots at quantiles."""
    most = LADDER.coarse_knots if coarse else LADDER.most_knots
    count = np.maximum(LADDER.knots_per_root * np.sqrt(rows), LADDER.coarse_knots)
    return np.minimum(count, most).astype(np.int64)


def _knots(sample: Sample, count: Ints) -> tuple[Floats, Floats]:
    """Return knots at so many quantiles and at a third as many even steps; and the percentiles.

    A segment with fewer than others repeats its last, which changes no number.
    """
    even = np.minimum(np.arange(count.max()) / (count - 1), 1)
    # The cosine puts more knots in the tails, where equal shares of rows lie far apart.
    levels = (even + (1 - np.cos(pi * even)) / 2) / 2
    every = np.empty((*levels.shape[:-1], levels.shape[-1] + _PERCENTS.size))
    every[..., : -_PERCENTS.size], every[..., -_PERCENTS.size :] = levels, _PERCENTS
    quantiles, steps = sample.quantiles(every), count // 3 - 1
    at_steps = sample.lowest + np.minimum(np.arange(1, steps.max()), steps - 1) * (
        sample.range / steps
    )
    knots = np.concatenate([quantiles[..., : -_PERCENTS.size], at_steps], axis=-1)
    knots = np.unique(knots) if knots.ndim == 1 else np.sort(knots)
    return knots, np.sort(quantiles[..., -_PERCENTS.size :])


def _distinct_ranks(percentiles: Floats) -> Floats:
    """Number ascending values. One that misses a tied value by rounding is still that value."""
    gaps = percentiles[..., 1:] - percentiles[..., :-1]
    middle = (gaps.shape[-1] + (gaps <= 0).sum(axis=-1, keepdims=True) - 1) // 2
    usual = np.take_along_axis(np.sort(gaps), middle, -1)
    ranks = np.zeros(percentiles.shape)
    np.cumsum(gaps > 1e-9 * usual, axis=-1, out=ranks[..., 1:])
    return ranks


class Ladder:
    """The windows of a sample, each holding at least so many rows and distinct values.

    A ``coarse`` ladder has fewer knots and half the rungs. That is enough to expose a bandwidth
    that is far too wide. For segments, everything has a line for each.
    """

    def __init__(self, sample: Sample, rows: int, values: int, *, coarse: bool = False) -> None:
        self.sample, self.coarse, count = sample, coarse, _knot_count(sample.n, coarse)
        self.knots, self.percentiles = _knots(sample, count)

        # An irrational top keeps the edges of windows off the values of rounded data.
        top, reach = sample.range * pi / 2, np.maximum(*sample.reach(self.knots, rows, values))
        per_halving, least = 1 if coarse else 2, reach.min(axis=-1, keepdims=True)
        below_top = np.floor(per_halving * np.log2(top / least).clip(max=_MOST_HALVINGS)).clip(1)
        self.widths = top * 2.0 ** (np.arange(-below_top.max(), 1) / per_halving)
        self._narrowest = top * 2.0 ** (-below_top / per_halving)
        least_share = (LADDER.coarse_nodes if coarse else LADDER.sparse_nodes) / count
        self._rungs, nodes = rungs.place_nodes(self.knots, self.widths, reach, least_share)
        #: The centre and half-width of each window, the narrowest rung first.
        self.nodes, self.h, self._left, self._right = nodes

    def mean_nearby(self, values: Floats, reach: int) -> Floats:
        """Average over the nodes of the same rung, up to ``reach`` of them to each side."""
        return rungs.mean_nearby(self._rungs, values, reach)

    def by_rung(self) -> list[slice]:
        """Return the nodes of each rung, for a sample that is one segment."""
        return list(map(slice, self._rungs.starts[0, :-1], self._rungs.starts[0, 1:]))

    def at_knots(self, values: Floats, h: Floats) -> Floats:
        """Interpolate positive values to each knot, on the first rung that is wider than its h."""
        widths, position = self._rungs.widths, self._rungs.position
        least = np.maximum(h.reshape(len(widths), -1), self._rungs.reach)
        rung = (widths[:, :-1, None] <= least[:, None]).sum(axis=1, keepdims=True)
        place, lines = np.take_along_axis(position, rung, 1)[:, 0], values.reshape(len(widths), -1)
        left, right = (
            np.take_along_axis(lines, rounded(place).astype(np.int64), 1).clip(max=_VAST)
            for rounded in (np.floor, np.ceil)
        )
        return (left * (right / left) ** (place % 1)).reshape(h.shape)

    def single(self, evidence: Evidence, threshold: Threshold) -> Floats:
        """Return the crossings of single windows, each averaged with its two neighbours."""
        many = np.log(np.maximum(self.sample.n / np.maximum(evidence.rows, 1), 1))
        significant = threshold.base + threshold.penalty * many
        significant += np.interp(
            many, (LADDER.surcharge_from, LADDER.surcharge_whole), (0, threshold.surcharge)
        )
        bend: Floats = evidence.bend
        lent = np.minimum(bend, threshold.most_lent * significant)
        before, after = np.full((2, *bend.shape), NULL_BEND)
        np.copyto(before[..., 1:], lent[..., :-1], where=self._left[..., 1:] > 0)
        np.copyto(after[..., :-1], lent[..., 1:], where=self._right[..., :-1] > 0)
        return rungs.crossings(self._rungs, (before + 2 * bend + after) / 4 / significant)

    def runs(self, evidence: Evidence, threshold: Threshold) -> Floats:
        """Return the crossings of runs of windows, which see a weak pattern that repeats."""
        capped, ratio = np.minimum(evidence.bend, LADDER.bend_cap), np.zeros(self.h.shape)
        null = NULL_BEND * (1 - np.exp(-LADDER.bend_cap / NULL_BEND))
        for reach in (LADDER.short_run, LADDER.long_run):
            nodes = np.minimum(self._left, reach) + 1 + np.minimum(self._right, reach)
            error = NULL_BEND * np.sqrt(2 / nodes)
            ratio = np.maximum(ratio, (self.mean_nearby(capped, reach) - null) / error)
        return LADDER.run_lead * rungs.crossings(self._rungs, ratio / threshold.run)

    def lopsided(self) -> Floats:
        """Return the half-widths past which a window gains length, and hardly any rows.

        A fit over such a window spends its terms on the few far rows, so the probe no longer sees
        a bend among the many near ones. Tied rows hide no bend, and count once.
        """
        span = self.sample.range
        # Half-octave steps, from a quarter of the narrowest rung to several times the range.
        widths = span * 2.0 ** np.arange(np.log2(self.widths[..., :1] / span).min() - 2, 3, 0.5)
        ranks, knots = _distinct_ranks(self.percentiles), self.knots[..., None, :]
        left, right = (
            rungs.interpolate(knots + side * widths[..., None], self.percentiles, ranks)
            for side in (-1, 1)
        )
        percentiles_inside = right - left
        inner, outer = percentiles_inside[..., :-4, :], percentiles_inside[..., 4:, :]
        ratio = LOPSIDED.least_growth * inner / (outer + LOPSIDED.slack)
        # A clump of rows is not lopsided if a wider window takes in others like it.
        later = np.maximum.accumulate((outer / (inner + 1))[..., ::-1, :], axis=-2)[..., ::-1, :]
        ratio *= (1 - (later - LOPSIDED.partly_clump) / LOPSIDED.clump_ramp).clip(0, 1)
        crossing = rungs.first_crossing(widths[..., 4:], ratio, least=0.99 * self._narrowest)
        return LOPSIDED.allowed_share * np.minimum(crossing, 4 * span)
