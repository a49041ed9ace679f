"""The ladder of windows that every adaptive selector climbs.

A *rung* is a half-width, and its *nodes* are the centres of its windows. An estimator supplies a
*probe*, which says how far the data in each window bend away from a polynomial. The ladder gathers
that evidence and finds, at each of its *knots*, the *crossing*: the narrowest half-width at which
the bend is significant. Knots and rungs come from the sample alone, never from the caller's grid.

docs/methods/adaptive.md gives the rule, and the trials behind its constants.
"""

from math import log2, pi, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The mean of a bend where the polynomial fits: it is chi-squared with 2 degrees of freedom.
_NULL = 2.0
#: Runs of windows are averaged over so many nodes to each side, each bend capped so that one
#: sharp feature cannot speak for the run.
_RUNS, _CAP = (8, 32), 8.0
#: The surcharge starts where windows number e to this power, and is whole at the second.
_MANY_WINDOWS = 1.0, 2.6
#: A run is significant at a narrower rung than one window is, by about this factor.
_RUN_LEAD = 1.5
#: A window is lopsided once quadrupling it multiplies its rows by less than this.
_LEAST_GROWTH = 1.7
#: It is one clump among many if a later quadrupling multiplies them by this, from partly to wholly.
_AMONG_CLUMPS = 2.1, 2.6
#: The half-width that is allowed, as a share of the lopsided one.
_LOPSIDED_SHARE = 0.6
#: The most knots at quantiles, and those of a coarse ladder.
_MOST_KNOTS, _COARSE_KNOTS = 400, 40
#: Rungs narrower than the knots' spacing keep about this many nodes, or a coarse ladder's these.
_SPARSE_NODES, _COARSE_NODES = 64, 12
#: Enough halvings of the range to get from a file's fill value, near 1e37, down to the data.
_MOST_HALVINGS = 160


class Evidence(NamedTuple):
    """What a probe finds in each window."""

    bend: Floats
    rows: Floats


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


def first_crossing(widths: Floats, ratio: Floats) -> Floats:
    """Return the half-width at which each column of ``ratio`` first reaches 1, or infinity.

    The rows of ``ratio`` are rungs of ascending ``widths``, a constant factor apart.
    """
    crossed = ratio >= 1
    rung = crossed.argmax(axis=-2)
    # A bend grows like a high power of the width, so its fourth root is nearly linear.
    above, below = (
        np.sqrt(np.sqrt(np.take_along_axis(ratio, k[..., None, :], -2)[..., 0, :]))
        for k in (rung, rung - 1)
    )
    below = np.where(rung > 0, below, 0.0)
    width = widths[rung] / (widths[1] / widths[0]) ** ((above - 1) / (above - below))
    return np.where(crossed.any(axis=-2), width, np.inf)


class Ladder:
    """The windows of one sample, each holding at least so many rows and distinct values.

    A ``coarse`` ladder has fewer knots and half the rungs. That is enough to expose a bandwidth
    that is far too wide. Evidence may have a first axis, of series that share their x.
    """

    def __init__(self, sample: Sample, rows: int, values: int, *, coarse: bool = False) -> None:
        self.sample, self.coarse = sample, coarse
        count = _COARSE_KNOTS if coarse else int(np.clip(2.5 * sqrt(sample.n), 40, _MOST_KNOTS))
        even = np.linspace(0, 1, count)
        # The cosine puts more knots in the tails, where equal shares of rows lie far apart.
        levels = np.concatenate([(even + (1 - np.cos(pi * even)) / 2) / 2, np.linspace(0, 1, 101)])
        quantiles = sample.quantiles(levels)
        steps = np.linspace(sample.lowest, sample.highest, count // 3)[1:-1]
        self.knots = np.unique(np.concatenate([quantiles[:count], steps]))
        # A percentile that falls on a tied value may miss it by rounding, and is still that value.
        percentiles = np.unique(quantiles[count:])
        gaps = np.diff(percentiles)
        self._percentiles = percentiles[np.append(True, gaps > 1e-9 * np.median(gaps))]

        # An irrational top keeps the edges of windows off the values of rounded data.
        top, reach = sample.range * pi / 2, np.maximum(*sample.reach(self.knots, rows, values))
        per_halving = 1 if coarse else 2
        halvings = log2(top / max(reach.min(), top / 2**_MOST_HALVINGS))
        rungs = max(int(per_halving * halvings) + 1, 2)
        self.widths = top * 2.0 ** (np.arange(1 - rungs, 1) / per_halving)
        self._usable = self.widths[:, None] > reach
        self._place_nodes((_COARSE_NODES if coarse else _SPARSE_NODES) / count)

    def _place_nodes(self, least_share: float) -> None:
        """Set nodes half a rung apart, but no closer than the knots, where windows are usable."""
        wanted = 2 * np.diff(self.knots) / self.widths[:, None]
        sparse = np.maximum(4 / wanted, least_share)
        between = np.minimum(np.minimum(wanted, 1), sparse)
        between *= self._usable[:, 1:] | self._usable[:, :-1]
        # The trace of even spacing keeps positions strictly ascending through unusable stretches.
        between += 1e-9 * np.minimum(wanted, 1)
        position = np.column_stack([np.zeros(self.widths.size), between.cumsum(axis=1)])
        sizes = np.ceil(position[:, -1] + 0.01).astype(np.int64)
        stops = np.cumsum(sizes)
        starts = stops - sizes
        position = starts[:, None] + position * (sizes / position[:, -1])[:, None]
        self._index = np.arange(stops[-1])
        #: The centre and half-width of each window, the narrowest rung first.
        self.nodes = np.interp(self._index + 0.5, position.ravel(), np.tile(self.knots, sizes.size))
        self.h = self.widths.repeat(sizes)
        self._start, self._stop = starts.repeat(sizes), stops.repeat(sizes)
        self._position = np.clip(position - 0.5, starts[:, None], stops[:, None] - 1)

    def _run(self, reach: int) -> tuple[Ints, Ints]:
        first, last = self._index - reach, self._index + reach + 1
        return np.maximum(first, self._start), np.minimum(last, self._stop)

    def mean_nearby(self, values: Floats, reach: int) -> Floats:
        """Average over the nodes of the same rung, up to ``reach`` of them to each side."""
        # Differences of running sums would lose the small values that follow large ones.
        ends = np.column_stack(self._run(reach))
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return np.add.reduceat(padded, ends.ravel(), axis=-1)[..., ::2] / np.diff(ends)[:, 0]

    def _crossing(self, ratio: Floats) -> Floats:
        below = self._position.astype(np.int64)
        low, high = (ratio.take(k, axis=-1, mode="clip") for k in (below, below + 1))
        at_knots = low + (self._position - below) * (high - low)
        return first_crossing(self.widths, at_knots * self._usable)

    def single(self, evidence: Evidence, threshold: Threshold) -> Floats:
        """Return the crossings of single windows, each averaged with its two neighbours."""
        many = np.log(np.maximum(self.sample.n / np.maximum(evidence.rows, 1), 1))
        significant = threshold.base + threshold.penalty * many
        significant += np.interp(many, _MANY_WINDOWS, (0, threshold.surcharge))
        bend, lent = evidence.bend, np.minimum(evidence.bend, threshold.most_lent * significant)
        before = np.where(self._index > self._start, np.roll(lent, 1, -1), _NULL)
        after = np.where(self._index < self._stop - 1, np.roll(lent, -1, -1), _NULL)
        return self._crossing((before + 2 * bend + after) / 4 / significant)

    def runs(self, evidence: Evidence, threshold: Threshold) -> Floats:
        """Return the crossings of runs of windows, which see a weak pattern that repeats."""
        capped, ratio = np.minimum(evidence.bend, _CAP), np.zeros(self.h.size)
        null = _NULL * (1 - np.exp(-_CAP / _NULL))
        for reach in _RUNS:
            first, last = self._run(reach)
            error = _NULL * np.sqrt(2 / (last - first))
            ratio = np.maximum(ratio, (self.mean_nearby(capped, reach) - null) / error)
        return _RUN_LEAD * self._crossing(ratio / threshold.run)

    def lopsided(self) -> Floats:
        """Return the half-widths past which a window gains length, and hardly any rows.

        A fit over such a window spends its terms on the few far rows, so the probe no longer sees
        a bend among the many near ones. Tied rows hide no bend, and count once.
        """
        span = self.sample.range
        # Half-octave steps, from a quarter of the narrowest rung to several times the range.
        widths = span * 2.0 ** np.arange(log2(self.widths[0] / span) - 2, 3, 0.5)
        ranks = np.arange(self._percentiles.size)
        left, right = (
            np.interp(self.knots + side * widths[:, None], self._percentiles, ranks)
            for side in (-1, 1)
        )
        held = right - left
        # Three percentiles of slack keep the few rows of a thin stretch from counting.
        ratio = _LEAST_GROWTH * held[:-4] / (held[4:] + 3)
        # A clump of rows is not lopsided if a wider window takes in others like it.
        later = np.maximum.accumulate((held[4:] / (held[:-4] + 1))[::-1])[::-1]
        crossing = first_crossing(widths[4:], ratio * np.interp(later, _AMONG_CLUMPS, (1, 0)))
        return _LOPSIDED_SHARE * np.minimum(crossing, 4 * self.sample.range)
