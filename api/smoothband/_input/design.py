"""A survey's design: how the total scores of its units become a variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import even_blocks, serial_blas

#: The rows whose replicate weights are laid side by side at once.
_ROWS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyDesign(ABC):
    """It is that of all sampled rows, whichever of them a fit goes on to use."""

    #: The most degrees of freedom that it gives.
    df: float
    #: What a result says of it. None takes an attribute away.
    attrs: dict[str, Any]
    #: The share of the population that was not drawn, on average over the units.
    unsampled: float = 1.0

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of loadings of one estimate."""

    def df_of(self, keys: Ints) -> float:
        """Return the degrees of freedom of a subpopulation that has rows in some units."""
        return self.df

    @abstractmethod
    def loadings(self, totals: Matrix, keys: Ints) -> Matrix:
        """Turn the (estimates, units) totals of some units into lines whose products are variances.

        The lines of any two groups have the same columns.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class Strata(SurveyDesign):
    """Units that were drawn within strata."""

    #: What identifies each unit, in ascending order; and its place when they are sorted by stratum.
    keys: Ints
    places: Ints
    #: The units of each stratum, and what multiplies their squared deviations from its mean.
    counts: Ints
    factors: Floats

    @property
    def size(self) -> int:
        return self.keys.size

    def _on_all_units(self, values: Matrix, keys: Ints) -> Matrix:
        """Lay some units' values out by stratum, with 0 for every other unit."""
        out = np.zeros((len(values), self.size))
        whole = keys.size == self.size
        out[:, self.places if whole else self.places[np.searchsorted(self.keys, keys)]] = values
        return out

    def df_of(self, keys: Ints) -> float:
        present = self._by_stratum(self._on_all_units(np.ones((1, keys.size)), keys)) > 0
        return max(float(present[0] @ (self.counts - 1)), 1.0)

    def _by_stratum(self, lines: Matrix) -> Matrix:
        return np.add.reduceat(lines, np.cumsum(self.counts) - self.counts, axis=1)

    def loadings(self, totals: Matrix, keys: Ints) -> Matrix:
        lines = self._on_all_units(totals, keys)
        lines -= (self._by_stratum(lines) / self.counts).repeat(self.counts, axis=1)
        lines *= np.sqrt(self.factors).repeat(self.counts)
        return lines

    def freedom(self, weights: Matrix, keys: Ints) -> Floats:
        """Return Satterthwaite's degrees of freedom, from some units' weights in each estimate."""
        squares = np.square(self._on_all_units(weights / np.abs(weights).max(), keys))
        sums, of_squares = self._by_stratum(squares), self._by_stratum(squares * squares)
        effective = np.divide(sums * sums, of_squares, np.zeros(sums.shape), where=of_squares > 0)
        df = np.minimum(effective, self.counts).clip(2) - 1
        variances = sums * self.factors * (1 - 1 / self.counts)
        return np.fmin(variances.sum(axis=1) ** 2 / (variances**2 / df).sum(axis=1), self.df)


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates(SurveyDesign):
    """Replicate weights. Each row is a unit, whose key is its position in the input."""

    weights: Floats
    replicates: list[Floats]
    #: The root of each replicate's scale.
    roots: Floats

    @property
    def size(self) -> int:
        return self.roots.size

    def loadings(self, totals: Matrix, keys: Ints) -> Matrix:
        """Return how far each replicate moves the estimates, to first order."""
        out = np.zeros((len(totals), self.size))
        for block in even_blocks(keys.size, _ROWS_AT_ONCE):
            rows, scores = keys[block], totals[:, block]
            if (reached := np.flatnonzero(scores.any(axis=1))).size:
                ratios = np.array([line[rows] for line in self.replicates]) / self.weights[rows]
                with serial_blas:
                    out[reached] += scores[reached] @ (ratios - 1).T
        return out * self.roots
