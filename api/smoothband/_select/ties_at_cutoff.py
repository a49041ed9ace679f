"""The tied rows at one side's end, next to a cutoff, and whether they are like their neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.domain import Limit
from smoothband._core.scores.residuals import by_neighbours, under_unit_noise
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The order of the fit that the rows' mean is compared with.
_ORDER = 2


@dataclass(frozen=True)
class EndTiesTuning(Tuning):
    """When tied rows beside a cutoff put its limit in doubt."""

    #: Fewer tied rows than this are no heap.
    least_rows: int = 5
    #: The rows of the comparison grow in step with the tied rows, until those number this many.
    many_rows: int = 100
    #: The count of the tied rows is compared with the counts of this many values beside them.
    neighbours: int = 4
    #: Their mean of y is compared with a fit to at least this many values.
    fitted_values: int = 8
    #: A heap has this many times the rows of a neighbouring value.
    heap_ratio: float = 1.75
    #: The greatest factor by which counts are expected to grow from one value to the next.
    steepest_growth: float = 2.0
    #: The standard errors from which a difference counts. Chance gives it once in 2,000 samples.
    critical_z: float = 3.5
    #: A value is all but on the cutoff within this share of the distance to its neighbours.
    on_cutoff_share: float = 0.01
    #: A difference under this share of the sd of y is rounding, or the bend of a noiseless curve.
    least_difference: float = 0.02


END_TIES = EndTiesTuning()


def _sums(part: Part, low: float, high: float) -> Floats:
    """Return the count, mass, squared mass and total y of the rows with low <= x <= high."""
    x, y, w = part.rows[:3]
    rows = slice(np.searchsorted(x, low), np.searchsorted(x, high, "right"))
    mass = w[rows] if w.size else np.ones(x[rows].size)
    return np.array([mass.size, mass.sum(), mass @ mass, mass @ y[rows] if y.size else 0.0])


def _variances(sample: Sample, point: Floats, h: Floats) -> tuple[float, float, float]:
    """Return a fit at one point, its variance under noise of size 1, and the size of the noise."""
    fit = sample.fit(UNIFORM, point, h, _ORDER)
    scores = fit.scores(fit.weights(_ORDER, 0))
    (unit,), (variance,) = sample.totals([under_unit_noise(scores), by_neighbours(scores)])
    return fit.coefficient(_ORDER, 0, h)[0], unit, variance / unit


class EndTies(NamedTuple):
    """The rows at the value of one side that is nearest to the cutoff."""

    #: All rows of the side, and the range of x that holds the others.
    side: Sample
    others: tuple[float, float]
    value: Floats
    #: Their count, mass, squared mass and total y.
    sums: Floats
    #: Whether they are on the cutoff, or all but; and whether they are many for one value.
    on_cutoff: bool
    heaped: bool

    @classmethod
    def of(cls, limit: Limit, side: Sample) -> "EndTies | None":
        """Return the tied rows at the end of a side, unless they are few."""
        end = limit.last_value(side)
        low, high, value = end - 2 * limit.rounding, end + 2 * limit.rounding, np.array([end])
        sums = np.sum(side.each(_sums, low, high), axis=0)
        if (rows := sums[0]) < END_TIES.least_rows:
            return None
        # The distances that take in one more value, two more, and all the neighbours.
        reaches = [
            side.nearest(value, 1 + k, distinct=True)[0] * 1.001
            for k in (1, 2, END_TIES.neighbours)
        ]
        first, two, every = (
            np.sum(side.each(_sums, end - reach, end + reach), axis=0)[0] - rows
            for reach in reaches
        )
        # Counts may rise steeply towards the cutoff.
        usual = max(
            every / END_TIES.neighbours,
            first * np.clip(first / max(two - first, 1), 1, END_TIES.steepest_growth),
        )
        chance, reach = np.sqrt(rows / END_TIES.neighbours + usual), reaches[-1]
        heaped = rows > END_TIES.heap_ratio * usual and rows - usual > END_TIES.critical_z * chance
        on_cutoff = abs(end - limit.at) <= max(
            limit.rounding, END_TIES.on_cutoff_share * reach / END_TIES.neighbours
        )
        others = (float(np.nextafter(high, np.inf)), np.inf) if limit.from_right else (-np.inf, low)
        return cls(side, others, value, sums, bool(on_cutoff), bool(heaped))

    def mean_stands_out(self, h: float, shared_se: float | None) -> bool:
        """Tell whether their mean of y is far from where the side's other rows lead.

        Where rows share their noise, ``shared_se`` is the error of the side's limit at h.
        """
        if not (self.on_cutoff or self.heaped):
            return False
        if (rest := self.side.subset(Part.between, *self.others)) is None:
            return False
        # An adaptive h shrinks around such rows, and would leave too few to compare them with.
        wanted = END_TIES.fitted_values * min(int(self.sums[0]), END_TIES.many_rows)
        width = np.fmax(
            h, 1.001 * np.maximum(*rest.reach(self.value, wanted, END_TIES.fitted_values))
        )
        expected, unit, noise = _variances(rest, self.value, width)
        if shared_se is not None:
            noise = np.fmax(
                noise, shared_se**2 / _variances(self.side, self.value, np.array([h]))[1]
            )
        _, mass, squares, total = self.sums
        gap = total / mass + self.side.offset - expected
        variance = noise * (unit + squares / mass**2)
        return bool(
            abs(gap)
            > END_TIES.critical_z * np.sqrt(variance) + END_TIES.least_difference * self.side.sd_y
        )
