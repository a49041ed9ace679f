"""Data that the asymptotic theory does not cover: tied values, and weights that a few rows hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.cdf.tally import Tally, Ties, running, ties
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: Gives the status of bandwidths at some points, such as ``oversmoothed``.
Judge = Callable[[Floats, Floats], Ints]

#: Rounding is looked for in samples of at most this many distinct values.
_MOST_VALUES = 4096


@dataclass(frozen=True)
class DominanceTuning(Tuning):
    """When a window gets the status ``dominant_weight``."""

    #: Weights dominate if they leave fewer effective rows than this.
    few_effective_rows: float = 5.0
    #: The window must also hold this many rows for each effective one, or it is merely thin.
    rows_per_effective_row: float = 4.0


DOMINANCE = DominanceTuning()


@dataclass(frozen=True)
class HoleTuning(Tuning):
    """When a point is far from the rows by their own spacing, and so ``extrapolated``."""

    #: The spacing is that of this many of the nearest values.
    values: int = 10
    #: A point is in a hole if the nearest value is this many times as far as the others spread.
    spreads: float = 2.0
    #: That matters if the nearest value is this share of the bandwidth away.
    share_of_h: float = 0.1
    #: It also matters if it is this share of the range away, however wide the window.
    share_of_range: float = 0.01
    #: A date is past a series if it lies this many steps beyond the last.
    steps_past: float = 1.5


HOLES = HoleTuning()


def in_a_hole(rows: Sample, points: Floats, h: Floats) -> Ints:
    """Flag the points in a gap or beyond the rows, whatever the bandwidth makes of them."""
    lines, h = map(rows.by_segment, (points, h))
    nearest = rows.nearest(lines, 1)
    far = nearest > np.minimum(HOLES.share_of_h * h, HOLES.share_of_range * rows.range)
    if far.any():
        spread = rows.nearest(lines, HOLES.values, distinct=True) - nearest
        far &= nearest > HOLES.spreads * spread
    return far.ravel() * status.EXTRAPOLATED


def past_the_dates(rows: Sample, points: Floats) -> Ints:
    """Flag the points that lie over a step before the first date of a series, or after its last."""
    lines = rows.by_segment(points)
    beyond = np.maximum(rows.lowest - lines, lines - rows.highest)
    if not (beyond > 0).any():
        return np.zeros(points.size, np.int64)
    step = (rows.nearest(lines, HOLES.values, distinct=True) - beyond) / (HOLES.values - 1)
    return (beyond > HOLES.steps_past * step).ravel() * status.EXTRAPOLATED


@dataclass(frozen=True)
class MassPoints:
    """Flags the windows of a density that hold an atom, or values too coarse for their rows."""

    tied: Ties
    #: Rounding shifts a CDF, and the sum of a kernel that jumps, by a step. A continuous kernel's
    #: sum is off by about the square of a step.
    continuous: bool = False

    def __call__(self, points: Floats, h: Floats) -> Ints:
        def in_window(tally: Tally) -> tuple[Ints, Floats]:
            first = np.searchsorted(tally.values, points - h)
            last = np.searchsorted(tally.values, points + h, "right")
            rows = np.append(0.0, np.cumsum(tally.counts))
            return last - first, rows[last] - rows[first]

        doubtful = in_window(self.tied.spikes)[0] > 0
        if self.tied.every and self.tied.largest > 1:
            # Relative to the estimate, the noise is one over the root of the rows, and a step is
            # one over the number of values.
            values, rows = in_window(self.tied.every)
            steps = values**2 / 4 if self.continuous else values
            doubtful |= rows - values > np.maximum(steps, 1) * np.sqrt(rows)
        return doubtful * status.MASS_POINT

    @classmethod
    def of(cls, sample: Sample, *, continuous: bool = False) -> "MassPoints":
        """Tally a sample's ties."""
        return cls(ties(sample, _MOST_VALUES), continuous)


def few_hold_most(effective: Floats, rows: Floats) -> np.ndarray:
    """Tell where weights leave few effective rows out of many."""
    few = effective < DOMINANCE.few_effective_rows
    return few & (rows > DOMINANCE.rows_per_effective_row * np.maximum(effective, 1))


@dataclass(frozen=True)
class DominantWeights:
    """Flags the windows whose weight lies in a few rows."""

    sample: Sample
    #: Whether all windows are in doubt if the weight of the whole sample does.
    overall: bool = False

    def __call__(self, points: Floats, h: Floats) -> Ints:
        lines, h = map(self.sample.by_segment, (points, h))
        # The last window of each segment holds all of its rows.
        ends = np.full((*lines.shape[:-1], lines.shape[-1] + 1, 2), [-np.inf, np.inf])
        ends[..., :-1, 0], ends[..., :-1, 1] = lines - h, lines + h
        rows, mass, squares = np.diff(running(self.sample, ends))[..., 0]
        dominated = few_hold_most(mass**2 / squares, rows)
        dominated = dominated[..., :-1] | (self.overall & dominated[..., -1:])
        return dominated.ravel() * status.DOMINANT_WEIGHT


def doubts(judges: list[Judge], points: Floats, h: Floats) -> Ints:
    """Return the flags of several judges."""
    verdicts = [judge(points, h) for judge in judges]
    return np.bitwise_or.reduce([np.zeros(points.size, np.int64), *verdicts])
