"""Heaps: round numbers that people gave for the values near them.

The rows are shared out among *levels* of rounding, such as ones, fives and tens. Those of one level
give the CDF before rounding exactly, at the points midway between its multiples, and a monotone
cubic joins those points. The steps are found from the data, so any units will do.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.copies import copies_on_scale
from smoothband._core.errors.excess import MEDIAN_SQUARE
from smoothband._core.uncertainty import kish
from smoothband._model.responses.density.cells import lattice_step
from smoothband_engine.cdf.tally import Tally
from smoothband_engine.runtime.jit import Floats, Ints, floats

#: The most multiples of a lattice that are tallied.
_MOST_MULTIPLES = 100_000
#: The factors between one level's step and the next. Others, such as 10 and 12, are products.
_FACTORS = (2, 3, 5, 7)


@dataclass(frozen=True)
class HeapTuning(Tuning):
    """When the multiples of a coarser step are heaps, and when a heap is an atom."""

    #: The multiples of a coarser step must hold this many times their share of the rows.
    least_ratio: float = 1.1
    #: Their excess must be this many standard errors.
    critical_z: float = 4.0
    #: Among heaps this many do, since a coarser level is likely and a needless one harmless.
    critical_z_among_heaps: float = 2.0
    #: One multiple stands out if its excess is this many standard errors.
    single_z: float = 1.0
    #: This many multiples must stand out.
    least_heaps: int = 3
    #: The overdispersion of counts is divided by 1 + this / sqrt(values), to allow for chance.
    raggedness_discount: float = 4.0
    #: A step is reported if this share of the rows were rounded to it.
    reported_share: float = 0.03
    #: A heap is an atom if it has this many times the rows of the heaps beside it.
    atom_ratio: float = 4.0
    #: At an end of the data, where codes pile up, this multiple makes it an atom.
    atom_ratio_at_end: float = 0.5


HEAPS = HeapTuning()


@dataclass(frozen=True)
class HeapLatticeTuning(Tuning):
    """When the commoner values lie on a lattice."""

    #: A value is on a lattice if it is within this share of a step of a multiple.
    tolerance: float = 0.021
    #: A lattice needs this many values.
    least_values: int = 5
    #: This share of the multiples in the bulk of the rows must be among the values.
    least_fill: float = 0.5
    #: This share of the values must be on the lattice, counting each by the root of its rows.
    least_share_on: float = 0.8
    #: The gaps between this many of the commonest values are tried as the step.
    greatest_values: int = 6
    #: A lattice is one of heaps, and not the scale of all rows, if this share of them lie off it.
    least_share_off: float = 0.02
    #: The gaps of a transformed scale are within this share of the step that it seems to have.
    drift_tolerance: float = 0.25


HEAP_LATTICE = HeapLatticeTuning()


class Level(NamedTuple):
    """The rows that were rounded to one step."""

    first: float
    step: float
    #: (3, multiples) their rows, mass and squared mass.
    amounts: Floats

    @property
    def values(self) -> Floats:
        """The multiples."""
        return self.first + self.step * np.arange(self.amounts.shape[1])


def _multiples(values: Floats, origin: float, step: float) -> tuple[Floats, np.ndarray]:
    """Return each value's nearest multiple, and whether it lies on it."""
    position = (values - origin) / step
    return np.round(position), np.abs(position - np.round(position)) < HEAP_LATTICE.tolerance


def _fills(common: Tally, origin: float, step: float) -> bool:
    """Tell whether some values lie on a lattice, and leave few of its multiples unused."""
    index, on = _multiples(common.values, origin, step)
    # Values that crowd around one multiple count once.
    index, which = np.unique(index[on], return_inverse=True)
    counts = np.zeros(index.size)
    np.maximum.at(counts, which, common.counts[on])
    if (
        index.size < HEAP_LATTICE.least_values
        or np.sqrt(counts).sum() < HEAP_LATTICE.least_share_on * np.sqrt(common.counts).sum()
    ):
        return False
    share = np.cumsum(counts) / counts.sum()
    first, last = np.searchsorted(share, 0.101), np.searchsorted(share, 0.899)
    return bool(last - first + 1 >= HEAP_LATTICE.least_fill * (index[last] - index[first] + 1))


def _exact_step(common: Tally, origin: float, step: float) -> float:
    """Return the step that the greatest and farthest multiples imply."""
    index, on = _multiples(common.values, origin, step)
    on &= index != 0
    steps, weights = (common.values[on] - origin) / index[on], common.counts[on] * np.abs(index[on])
    return float(np.quantile(steps, 0.5, weights=weights, method="inverted_cdf"))


def _lattice(tally: Tally) -> tuple[float, float] | None:
    """Return an origin and the step of the finest lattice that the commoner values fill."""
    greatest = tally.values[np.argsort(-tally.counts, stable=True)[: HEAP_LATTICE.greatest_values]]
    gaps, least = np.diff(np.sort(greatest)), 1
    while (common := tally.take(tally.counts >= least)).values.size >= HEAP_LATTICE.least_values:
        # The common gap serves a scale that all values lie on; and where values off the lattice
        # break those gaps up, the gaps between the greatest heaps do.
        steps = [lattice_step(common), *(np.unique([gaps, gaps / 2]) if least > 1 else ())]
        for step in steps:
            if step and _fills(common, greatest[0], step):
                return greatest[0], _exact_step(common, greatest[0], step)
        least = max(least + 1, int(1.5 * least))
    return None


def _expected(line: Floats, heaps: slice) -> Floats:
    """Return what some evenly spaced entries would be, going by all the others."""
    index = np.arange(line.size)
    others = np.delete(index, heaps)
    bridged = np.interp(index, others, line[others])
    if heaps.step < 5:
        return bridged[heaps]
    # Two neighbours to each side hold as many odd values as even ones, which people may prefer.
    return np.convolve(np.pad(bridged, 2, "edge"), [0.25, 0.25, 0, 0.25, 0.25], "valid")[heaps]


def _raggedness(counts: Floats) -> float:
    """Return how many times more than chance some counts clearly vary, as those of copies do."""
    local = np.convolve(np.pad(counts, 2), np.array([1, 16, 36, 16, 1]) / 70, "valid")[2:-2]
    bends, local = np.diff(counts, 4)[local > 0], local[local > 0]
    if not local.size:
        return 1.0
    typical = np.quantile(bends**2 / (70 * local), 0.5, weights=local, method="inverted_cdf")
    by_chance = 1 + HEAPS.raggedness_discount / np.sqrt(kish(local))
    return max(float(typical / MEDIAN_SQUARE / by_chance), 1.0)


def _evidence(counts: Floats, heaps: slice) -> float:
    """Return the standard errors by which some multiples exceed their share, or 0."""
    observed, expected, others = counts[heaps], _expected(counts, heaps), np.delete(counts, heaps)
    if observed.sum() < HEAPS.least_ratio * expected.sum():
        return 0.0
    gains, variance = observed - expected, 0.75 * (observed + expected) * _raggedness(others)
    if np.count_nonzero(gains > HEAPS.single_z * np.sqrt(variance)) < HEAPS.least_heaps:
        return 0.0
    # One great value is an atom, and no evidence of a step.
    kept = np.arange(observed.size) != gains.argmax()
    return float(gains[kept].sum() / np.sqrt(variance[kept].sum()))


def _coarser(counts: Floats, significant: float) -> slice | None:
    """Return the evenly spaced multiples that most clearly exceed their share, if any do."""
    best, clearest = significant, None
    for factor in (factor for factor in _FACTORS if counts.size > 2 * factor + 1):
        totals = np.bincount(np.arange(counts.size) % factor, counts)
        for phase in np.flatnonzero(totals > 1.03 * totals.mean()):
            heaps = slice(phase, None, factor)
            if (evidence := _evidence(counts, heaps)) > best:
                best, clearest = evidence, heaps
    return clearest


def _levels(level: Level, *, heaped: bool) -> list[Level]:
    """Take what coarser multiples hold beyond their share out of a level, the finest first.

    ``heaped`` says that the level is one of heaps already.
    """
    amounts, coarser = level.amounts.copy(), []
    critical = HEAPS.critical_z_among_heaps if heaped else HEAPS.critical_z
    for _ in _FACTORS:
        if (heaps := _coarser(amounts[0], critical)) is None:
            break
        observed = amounts[:, heaps]
        excess = observed * np.nan_to_num(1 - _expected(amounts[1], heaps) / observed[1]).clip(0, 1)
        amounts[:, heaps] -= excess
        coarser += _levels(
            Level(level.values[heaps.start], level.step * heaps.step, excess), heaped=True
        )
    return [level._replace(amounts=amounts), *coarser]


def _running_spline(edges: Floats, amounts: Floats) -> Any:
    """Return the monotone cubics through the running sums of the amounts in some cells."""
    from scipy.interpolate import CubicHermiteSpline

    heights = np.pad(amounts / np.diff(edges), ((0, 0), (2, 2)), "edge")
    far_left, left, right, far_right = (heights[:, k : k + edges.size] for k in range(4))
    # These slopes are exact for a cubic density. Within these limits no cubic turns back.
    slopes = (7 * (left + right) - far_left - far_right) / 12
    running = np.cumsum(np.pad(amounts, ((0, 0), (1, 0))), axis=1)
    return CubicHermiteSpline(edges, running, slopes.clip(0, 3 * np.minimum(left, right)), axis=1)


@dataclass(frozen=True)
class Heaps:
    """The values on a lattice, shared out among levels."""

    values: Tally
    levels: list[Level]

    @property
    def steps(self) -> list[float]:
        """The steps that a fair share of these rows were rounded to, in ascending order."""
        least = HEAPS.reported_share * self.values.counts.sum()
        return sorted({level.step for level in self.levels if level.amounts[0].sum() >= least})

    def as_shares_of(self, total: float) -> "Heaps":
        """Return the same with masses that are shares of a total."""
        unit = total ** np.arange(3.0)[:, None]
        levels = [level._replace(amounts=level.amounts / unit) for level in self.levels]
        return Heaps(Tally(self.values.values, *(np.array(self.values[1:]) / unit)), levels)

    def stand_out(self, spikes: Tally, ends: tuple[float, float]) -> np.ndarray:
        """Tell which of some spikes on the lattice are more than heaps."""
        beside = np.zeros(spikes.values.size)
        for level in sorted(self.levels, key=lambda level: level.step):
            index, on = _multiples(spikes.values, level.first, level.step)
            for k in np.flatnonzero(on & (index >= 0) & (index < level.amounts.shape[1])):
                near = np.abs(np.abs(self.values.values - spikes.values[k]) / level.step - 1) < 0.1
                beside[k] = max(beside[k], self.values.counts[near].max(initial=0))
        ratio = np.where(np.isin(spikes.values, ends), HEAPS.atom_ratio_at_end, HEAPS.atom_ratio)
        return spikes.counts >= ratio * (beside + 1)

    def splines(self, low: float, high: float) -> list[Any]:
        """Return each level's running amounts, with its rows kept between two limits."""
        out = []
        for level in self.levels:
            values, (rows, masses, squares) = level.values, level.amounts
            if copies := copies_on_scale(values, rows, np.zeros(rows.size)):
                squares = copies.squares(values, masses, squares)
            edges = np.append(values - level.step / 2, values[-1] + level.step / 2)
            edges[[0, -1]] = max(edges[0], low), min(edges[-1], high)
            # In units of the step, the cubics' coefficients stay in range whatever those of x are.
            spline = _running_spline(
                (edges - level.first) / level.step, np.array([rows, masses, squares])
            )
            out.append((level.first, level.step, spline))
        return out


def _drifts(tally: Tally, step: float, on: np.ndarray, rows: int) -> bool:
    """Tell whether the values leave a lattice by degrees, as the logs of whole numbers do."""
    even = np.abs(np.diff(tally.values) / step - 1) < HEAP_LATTICE.drift_tolerance
    drifted = ~on[1:-1] & even[:-1] & even[1:]
    return bool((tally.counts[1:-1] - 1) @ drifted >= HEAP_LATTICE.least_share_off * rows)


def find_heaps(tally: Tally, rows: int, holes: Floats) -> Heaps | None:
    """Return the heaps among the commoner values of so many rows, if there are any.

    ``holes`` are atoms that were taken out, which their neighbours bridge.
    """
    if tally.counts.max(initial=0) < 3 or not (lattice := _lattice(tally)):
        return None
    origin, step = lattice
    index, on = _multiples(tally.values, origin, step)
    if _drifts(tally, step, on, rows):
        return None
    off = rows - tally.counts[on].sum()
    on &= np.abs(index) <= _MOST_MULTIPLES / 2
    first, values = index[on].min(), tally.take(on)
    site: Ints = (index[on] - first).astype(np.int64)
    amounts = np.array([np.bincount(site, line) for line in values[1:]])
    hole, on = _multiples(holes, origin + first * step, step)
    for k in hole[on & (hole > 0) & (hole < site[-1])].astype(np.int64):
        amounts[:, k] = (amounts[:, k - 1] + amounts[:, k + 1]) / 2
    heaped = bool(off >= HEAP_LATTICE.least_share_off * rows)
    levels = _levels(Level(origin + first * step, step, floats(amounts)), heaped=heaped)
    return Heaps(values, levels) if len(levels) > 1 or heaped else None
