"""Memory along a time that is not x: of deaths against temperature, a climatology or a density.

The rows' scores are then a series in time. Its long-run variance is that of the totals of blocks of
time, which are long next to the memory, and which serve as clusters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.search import Unestimated
from smoothband._core.scores.base import Influence
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats

#: The column of the rows that holds their times.
TIME = "time"
#: Times are counted in so many equal steps. The fraction keeps even times off the steps' edges.
_STEPS = (1 << 16) - 1 / np.pi
#: The most cells along x, in each of which a straight line stands for the curve.
_MOST_CELLS = 400


@dataclass(frozen=True)
class TimeBlocksTuning(Tuning):
    """The test for memory along a time, and the blocks that allow for it."""

    #: A cell along x holds this many rows, if there are few.
    rows_a_cell: int = 16
    #: The level of the test of the autocorrelation at one step.
    false_alarm: float = 0.005
    #: The level of each test of the variance of the totals of 1, 4, 16 and more steps.
    false_alarm_of_totals: float = 0.0005
    #: A smaller ratio of such a variance to that of independent rows does not matter.
    least_ratio: float = 1.1
    #: Blocks are so long that their ends lose this share of the variance.
    lost_share: float = 0.05
    #: The fewest blocks, and the fewest times that are searched.
    fewest_blocks: int = 8
    #: The most blocks. More would gain little freedom, and lose a faint, slow memory.
    most_blocks: int = 50
    #: A series wanders if even the fewest blocks lose this share of the variance.
    wandering_share: float = 0.3
    #: Beside a circle, this many slow waves stand for the trend of a series that would wander.
    trend_waves: int = 8
    #: The series must then last this many turns, or the trend would take from the cycle.
    least_turns: float = 16.0


TIME_BLOCKS = TimeBlocksTuning()


class _Steps(NamedTuple):
    """Equal steps from the first time to the last."""

    first: float
    length: float

    def __call__(self, part: Part) -> Ints:
        return ((part.columns[TIME] - self.first) / self.length + 0.5).astype(np.int64)


@dataclass(frozen=True)
class _BlockOf:
    """Gives each row's block."""

    steps: _Steps
    #: The first step of each block but the first.
    starts: tuple[int, ...]

    def __call__(self, part: Part) -> Ints:
        return np.searchsorted(self.starts, self.steps(part), "right")


def _without_trend(totals: Matrix) -> Matrix:
    """Take the slowest cosines out of each line."""
    size = totals.shape[-1]
    angles = np.outer(np.arange(1, TIME_BLOCKS.trend_waves + 1), np.arange(size) + 0.5)
    waves = np.sqrt(2 / size) * np.cos(np.pi / size * angles)
    return totals - np.einsum("mk,kn->mn", np.einsum("mn,kn->mk", totals, waves), waves)


@dataclass(frozen=True, kw_only=True)
class TimeBlocks(Clustered):
    """Blocks of time as clusters."""

    label = "serial"

    at_one_step: float
    #: Whether the memory is too long for any blocks.
    wanders: bool
    #: Whether the slowest waves in the blocks' totals are a trend, and no noise.
    has_trend: bool

    def loadings(self, totals: Matrix) -> Matrix:
        blocks, waves = totals.shape[-1], TIME_BLOCKS.trend_waves
        if not self.has_trend or blocks < 3 * waves:
            return totals
        return _without_trend(totals) * np.sqrt((blocks - 1) / (blocks - 1 - waves))

    @property
    def autocorrelation(self) -> float:  # type: ignore[override]
        return self.at_one_step

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        parts = super().combine(scores, wanted)
        return [part.flagged(self.wanders * status.WANDERING) for part in parts]


def _ends(part: Part) -> tuple[float, float]:
    return part.columns[TIME].min(), part.columns[TIME].max()


def _weights(part: Part) -> Floats:
    return part.rows.w if part.rows.w.size else np.ones(part.rows.x.size)


def _cells(part: Part, edges: Floats) -> tuple[Ints, Floats]:
    """Return each row's cell along x, and its distance from the start of that."""
    cell = np.searchsorted(edges, part.rows.x, "right") - 1
    return cell, part.rows.x - edges[cell]


def _cell_sums(part: Part, edges: Floats) -> Matrix:
    (cell, u), w, y = _cells(part, edges), _weights(part), part.rows.y
    return floats([np.bincount(cell, w * line, edges.size) for line in (1, u, u * u, y, u * y)])


def _totals(part: Part, steps: _Steps, scores: Matrix) -> Matrix:
    """Return for each step its rows, and for each line of scores their total and their squares."""
    step = steps(part)
    lines = [np.ones(step.size), *scores, *scores**2]
    return floats([np.bincount(step, line, int(_STEPS) + 2) for line in lines])


def _residual_totals(part: Part, steps: _Steps, edges: Floats, lines: Matrix) -> Matrix:
    cell, u = _cells(part, edges)
    residuals = part.rows.y - lines[0, cell] - lines[1, cell] * u
    # What is left of an exact line is rounding.
    residuals[np.abs(residuals) < 1e-9 * np.abs(part.rows.y)] = 0
    return _totals(part, steps, (_weights(part) * residuals)[None])


def _rank_totals(part: Part, steps: _Steps, edges: Floats, waves: Matrix) -> Matrix:
    return _totals(part, steps, _weights(part) * waves[:, _cells(part, edges)[0]])


def _cell_weights(part: Part, edges: Floats) -> Floats:
    return floats(np.bincount(_cells(part, edges)[0], _weights(part), edges.size))


def _series(rows: Sample, steps: _Steps, *, of_density: bool) -> Matrix:
    """Return the `_totals` of scores that stand for those of any window.

    A regression's are its residuals. A density's are waves in the rank of x, which show a level or
    a spread that lasts.
    """
    cells = int(np.clip(rows.n // TIME_BLOCKS.rows_a_cell, 4, _MOST_CELLS))
    edges = np.unique(rows.at_ranks(np.arange(cells) * rows.n // cells))
    if of_density:
        weights = np.sum(rows.each(_cell_weights, edges), axis=0)
        angle = np.pi * (np.cumsum(weights) - weights / 2) / weights.sum()
        waves = np.array([np.cos(angle), np.cos(2 * angle), np.sin(2 * angle)])
        waves -= np.average(waves, axis=1, weights=weights)[:, None]
        return np.sum(rows.each(_rank_totals, steps, edges, waves), axis=0)
    w, u, uu, y, uy = np.sum(rows.each(_cell_sums, edges), axis=0)
    spread = uu - u * u / w
    slope = np.divide(uy - u * y / w, spread, out=np.zeros(w.size), where=spread > 1e-9 * uu)
    lines = np.array([(y - slope * u) / w, slope])
    return np.sum(rows.each(_residual_totals, steps, edges, lines), axis=0)


class _Memory(NamedTuple):
    """What one series of totals shows."""

    significant: bool
    #: The steps of memory that the end of a block cuts off, on average over the long-run variance.
    length: float
    at_one_step: float

    @classmethod
    def of(cls, totals: Floats, squares: Floats) -> "_Memory":
        """``squares`` are the variances that independent rows would give the totals."""
        from scipy.special import chdtrc, ndtr

        tuned, size = TIME_BLOCKS, totals.size
        if not totals.any():
            return cls(False, 0.0, 0.0)
        lags = np.fft.irfft(np.abs(np.fft.rfft(totals, 2 * size)) ** 2)[: size // 2 * 2]
        error = np.sqrt(squares[1:] @ squares[:-1])
        significant = bool(error > 0 and ndtr(-lags[1] / error) < tuned.false_alarm)
        for block in 4 ** np.arange(int(np.log2(size / tuned.fewest_blocks) / 2) + 1):
            sums, usual = (np.add.reduceat(v, np.arange(0, size, block)) for v in (totals, squares))
            ratio, df = sums @ sums / usual.sum(), usual.sum() ** 2 / (usual @ usual)
            if ratio > tuned.least_ratio:
                significant |= bool(chdtrc(df, df * ratio) < tuned.false_alarm_of_totals)
        # As in Geyer's rule, the autocorrelations count until a pair of them is lost in noise.
        clear = lags.reshape(-1, 2).sum(axis=1) > lags[0] * np.sqrt(2 / size)
        count = 2 * np.logical_and.accumulate(clear).sum()
        kept = lags[: max(count, 2)].clip(0)
        length = np.arange(kept.size) @ kept / (kept.sum() - kept[0] / 2)
        return cls(significant, float(length), float(lags[1] / lags[0]))


@dataclass(frozen=True, kw_only=True)
class AlongTime(Unestimated):
    """Looks for memory along the rows' times."""

    may_have_memory = True

    #: The errors if there is none.
    otherwise: Errors
    #: Whether the caller says that there is some.
    required: bool
    of_density: bool
    #: If x is the time's place within a period, the length of that.
    turn: float | None

    def estimated_from(self, observed: Observed) -> Errors:
        rows, tuned = observed.sample, TIME_BLOCKS
        ends = np.array(rows.each(_ends))
        steps = _Steps(float(ends.min()), float(np.ptp(ends) or 1.0) / _STEPS)
        counts, *lines = _series(rows, steps, of_density=self.of_density)
        times = np.flatnonzero(counts)
        if times.size < tuned.fewest_blocks:
            if self.required:
                raise DataError(
                    f'Too few times: errors="serial" needs at least {tuned.fewest_blocks} distinct '
                    f"times, or turns of a circle; got {times.size}."
                )
            return self.otherwise.estimated_from(observed)
        totals, squares = np.split(np.array(lines)[:, times], 2)
        memories = list(map(_Memory.of, totals, squares))
        if not (self.required or any(memory.significant for memory in memories)):
            return self.otherwise.estimated_from(observed)
        _, length, at_one_step = max(memories)
        wanders = length * tuned.fewest_blocks > tuned.wandering_share * times.size
        # A trend lifts every part of a cycle alike, and so leaves the mean cycle in no doubt.
        turns, fewest = np.ptp(ends) / (self.turn or np.inf), tuned.fewest_blocks
        if has_trend := bool(wanders and min(turns, times.size / 3) >= tuned.least_turns):
            _, length, at_one_step = max(map(_Memory.of, _without_trend(totals), squares))
            wanders, fewest = False, 3 * tuned.trend_waves
        count = tuned.lost_share * times.size / max(length, tuned.lost_share)
        count = int(np.clip(count, fewest, tuned.most_blocks))
        starts = times[np.arange(1, count) * times.size // count]
        return TimeBlocks(
            clustering=_BlockOf(steps, tuple(starts.tolist())),
            at_one_step=at_one_step,
            wanders=wanders,
            has_trend=has_trend,
            may_have_grain=True,
        ).estimated_from(observed)
