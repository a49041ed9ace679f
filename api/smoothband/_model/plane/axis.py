"""One column of a plane: its quantiles, its rounding, and the edges of its tiles."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothband._base.errors import DataError
from smoothband._input.default_grid import default_grid
from smoothband._input.quantiles import order_statistics
from smoothband._input.table import Table
from smoothband._model.responses.density.cells import lattice_step
from smoothband_engine.cdf.tally import Tally
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy

#: A quadratic needs three values, and its bend can only be judged with more.
LEAST_VALUES = 4
#: A large column is known by so many values at even ranks, and by some in each tail.
_RANKS, _TAIL_RANKS = 2000, 100
#: Values may be rounded if this share of those repeat another.
_TIED = 0.1
#: Rounding must not decide which tile holds a row on an edge, so edges lie this share lower.
_NUDGE = 1e-9


def values_of(axis: int, table: Table) -> Floats:
    """Return one of the two columns."""
    return table.columns["x"][axis].values


def _ranks(n: int) -> Ints:
    if n <= _RANKS + 2 * _TAIL_RANKS:
        return np.arange(n)
    tail = np.geomspace(1, 10 * n / _RANKS, _TAIL_RANKS).astype(np.int64)
    return np.unique(
        np.concatenate([np.arange(_RANKS + 1) * (n - 1) // _RANKS, tail, n - 1 - tail])
    )


@dataclass(frozen=True)
class PlaneAxis:
    """A column of one group, as far as its order statistics tell."""

    #: Some ascending values, and the share of the way through the rows at which each lies.
    values: Floats
    levels: Floats
    n: int

    @classmethod
    def of(cls, table: Table, axis: int) -> "PlaneAxis":
        """Read a column, and refuse one with too few values."""
        ranks, column = _ranks(table.n), table.columns["x"][axis]
        read = cls(
            order_statistics(table, partial(values_of, axis), ranks), ranks / ranks[-1], table.n
        )
        if (count := read.tally.values.size) < LEAST_VALUES:
            raise DataError(
                f"{column.title} has too few distinct values: each column of a plane needs at "
                f"least {LEAST_VALUES}; got {count}. Pass it as by=, for a curve in each."
            )
        return read

    @property
    def lowest(self) -> float:
        """The least value."""
        return float(self.values[0])

    @property
    def highest(self) -> float:
        """The greatest."""
        return float(self.values[-1])

    def quantiles(self, levels: Floats) -> Floats:
        """Return some quantiles, which are exact in a small sample."""
        return np.interp(levels, self.levels, self.values)

    @lazy
    def tally(self) -> Tally:
        """The distinct values, with their counts among `values` and their shares of the rows."""
        values, which, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        shares = np.bincount(which, np.gradient(self.levels)).astype(float)
        return Tally(values, counts.astype(float), shares / shares.sum(), shares)

    @lazy
    def centre(self) -> float:
        """The median."""
        return float(self.quantiles(np.array(0.5)))

    @lazy
    def bulk(self) -> Floats:
        """The least and the greatest value, but for strays."""
        return default_grid(self.quantiles, self.n, 2)

    @lazy
    def spread(self) -> float:
        """The standard deviation of a normal with the same middle nine tenths."""
        return float(
            max(np.ptp(self.quantiles(np.array([0.05, 0.95]))) / 3.29, np.ptp(self.bulk) / 100)
        )

    @lazy
    def rounding(self) -> tuple[float, float]:
        """The step to which the values are rounded, or 0; and one of them."""
        tally = self.tally
        origin = float(tally.values[tally.counts.argmax()])
        if tally.values.size > (1 - _TIED) * self.values.size or not (step := lattice_step(tally)):
            return 0.0, origin
        # Few gaps give the step roughly, and the far values give it well.
        offsets = tally.values.clip(*self.bulk) - origin
        steps = np.round(offsets / step)
        return float(steps @ offsets / (steps @ steps)), origin

    @property
    def outer(self) -> Floats:
        """The ends of the stretch that the rows stand for."""
        return np.array([self.lowest, self.highest]) + self.rounding[0] * np.array([-0.5, 0.5])

    def running(self, points: Floats) -> Floats:
        """Return, as one line, the share of the rows up to each point. Ties fill their step."""
        if not (step := self.rounding[0]):
            return np.interp(points, self.values, self.levels)[None]
        values, _, shares, _ = self.tally
        ends = np.column_stack([values - step / 2, values + step / 2]).ravel()
        below = np.column_stack([np.cumsum(shares) - shares, np.cumsum(shares)]).ravel()
        return np.interp(points, np.maximum.accumulate(ends), below)[None]

    def edges(self, tiles: int) -> Floats:
        """Return those of about so many tiles, spaced half by rank and half by length."""
        (low, high), (step, origin) = self.outer, self.rounding
        inner = default_grid(self.quantiles, self.n, tiles - 1)
        inner = inner - _NUDGE * np.ptp(self.bulk)
        if step:
            inner = origin + step * (np.floor((inner - origin) / step) + 0.5)
        elif (values := self.tally.values).size <= tiles / 2:
            inner = (values[1:] + values[:-1]) / 2
        # Strays lie beyond the bulk, in tiles of their own.
        least = max(step, np.ptp(self.bulk) / tiles) / 100
        inner[-1] += least * (not step and inner[-1] > self.bulk[1] - least and high > self.bulk[1])
        inner = np.unique(inner[(inner > low + least * 1e-3) & (inner < high - least * 1e-3)])
        return np.concatenate([[low], inner, [high]])
