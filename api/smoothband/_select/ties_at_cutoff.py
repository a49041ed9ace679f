"""The tied rows at one side's end, next to a cutoff, and whether they are like their neighbours."""

from typing import NamedTuple

import numpy as np

from smoothband._core.domain import Limit
from smoothband._core.scores.residuals import by_neighbours, under_unit_noise
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Fewer rows than this are no heap.
_LEAST_ROWS = 5
#: The rows that they are compared with grow in step with them, up to this size.
_MANY_ROWS = 100
#: The values beside the end with which its rows are compared, in number and in their mean.
_NEIGHBOURS, _FITTED_VALUES = 4, 8
#: A heap has this many times the rows of such a value.
_HEAP = 1.75
#: The most that counts are expected to grow from one value to the next.
_STEEPEST = 2.0
#: A difference counts from so many standard errors, which chance gives once in 2,000 samples.
_SIGNIFICANT = 3.5
#: A value is all but on the cutoff within this share of the distance to its neighbours.
_ALL_BUT_ON = 1e-2
#: A difference under this share of the sd of y is rounding, or the bend of a curve without noise.
_ROUNDING = 0.02
#: The order of the fit that the rows' mean is compared with.
_ORDER = 2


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
        """Return them, unless they are few."""
        end = limit.last_value(side)
        low, high, value = end - 2 * limit.rounding, end + 2 * limit.rounding, np.array([end])
        sums = np.sum(side.each(_sums, low, high), axis=0)
        if (rows := sums[0]) < _LEAST_ROWS:
            return None
        # The distances that take in one more value, two more, and all the neighbours.
        reaches = [
            side.nearest(value, 1 + k, distinct=True)[0] * 1.001 for k in (1, 2, _NEIGHBOURS)
        ]
        first, two, every = (
            np.sum(side.each(_sums, end - reach, end + reach), axis=0)[0] - rows
            for reach in reaches
        )
        # Counts may rise steeply towards the cutoff.
        usual = max(every / _NEIGHBOURS, first * np.clip(first / max(two - first, 1), 1, _STEEPEST))
        chance, reach = np.sqrt(rows / _NEIGHBOURS + usual), reaches[-1]
        heaped = rows > _HEAP * usual and rows - usual > _SIGNIFICANT * chance
        on_cutoff = abs(end - limit.at) <= max(limit.rounding, _ALL_BUT_ON * reach / _NEIGHBOURS)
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
        wanted = _FITTED_VALUES * min(int(self.sums[0]), _MANY_ROWS)
        width = np.fmax(h, 1.001 * np.maximum(*rest.reach(self.value, wanted, _FITTED_VALUES)))
        expected, unit, noise = _variances(rest, self.value, width)
        if shared_se is not None:
            noise = np.fmax(
                noise, shared_se**2 / _variances(self.side, self.value, np.array([h]))[1]
            )
        _, mass, squares, total = self.sums
        gap = total / mass + self.side.offset - expected
        variance = noise * (unit + squares / mass**2)
        return bool(abs(gap) > _SIGNIFICANT * np.sqrt(variance) + _ROUNDING * self.side.sd_y)
