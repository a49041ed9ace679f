"""The least-squares cross-validation objective with its gradient, by the cheapest sums."""

from collections.abc import Callable

import numpy as np

from smoothband._base import limits
from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.model.sites import gaussian_x, smooth_y
from smoothband._r_named.npqreg.search.direct import DirectScores, Target
from smoothband._r_named.npqreg.search.lattice_objective import LatticeScores
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import serial_blas

#: Rows from which a lattice is worth its setting up, if there is a continuous column.
_LATTICE_ROWS = 600
#: Rough nanoseconds of direct sums for a pair of rows, at 100 grid points.
_PAIR = 25.0
#: Where not all pairs can be weighed, a lattice may cost as much as this many for each row.
_PAIRS_A_ROW = 6000
#: Distinct values of y up to which a lattice serves a kernel that is not smooth in them.
_ROUGH_Y = 20_000
#: The share of rows that may be left with no weight.
_STRAYS = 0.05


def _quantile_grid(ordered: Floats, size: int) -> Floats:
    # Integer arithmetic: rounding a level would move a grid point across a row.
    below, rest = np.divmod((ordered.size - 1) * np.arange(size), size - 1)
    above = np.minimum(below + 1, ordered.size - 1)
    return ordered[below] + (ordered[above] - ordered[below]) * rest / (size - 1)


class Objective:
    """The mean squared error of the leave-one-out CDF, as a function of bandwidths and degrees.

    It is the mean over all rows, or over those of ``subset``. Past ``most_rows`` rows, the former
    is NaN at the bandwidths that no lattice serves, and these are kept in ``refused``.
    """

    def __init__(
        self,
        sample: MixedSample,
        grid: Floats | None,
        tick: Callable[[], object],
        most_rows: int = limits.QUADRATIC_ROWS,
        subset: Ints | None = None,
    ) -> None:
        settings, n = sample.settings, sample.y.size
        full = grid is None and settings.do_full_integral
        if full:
            what, remedy = "The number of rows with do_full_integral", "Leave it out."
            limits.check(what, n, limits.CUBIC_ROWS, remedy)
        order = np.argsort(sample.cell, stable=True)
        self.sample = ordered = sample.reordered(order)
        if grid is None:
            grid = ordered.y if full else _quantile_grid(sample.y, settings.ngrid)
        self.target = Target(grid, sample.atoms, full)
        self.direct = DirectScores(ordered, self.target, tick)
        self.rows = np.arange(n) if subset is None else np.flatnonzero(np.isin(order, subset))
        self.affordable = full or subset is not None or n <= most_rows
        self.refused: list[Floats] = []
        self.lattice = None
        if subset is None and not full and _has_lattice(sample):
            self.lattice = LatticeScores(ordered, self.target, tick)

    def _weighted(self, scores: Floats, rows: Ints) -> Floats:
        """Add up direct scores. No row costs more than the worst of CDFs would.

        Otherwise one far row, by a wild extrapolation or by having no neighbour, would set the
        bandwidths for all.
        """
        size = self.target.size
        if np.isnan(scores[:, 0]).sum() > _STRAYS * self.rows.size:
            return np.append(np.inf, np.zeros(scores.shape[1] - 1))
        scores[~(scores[:, 0] <= size)] = size * np.eye(1, scores.shape[1])
        weights = self.sample.weights
        return (scores * weights[rows, None] if weights.size else scores).sum(axis=0)

    def _on_lattice(self, model: KernelCdf, gradient: bool) -> Floats | None:
        if self.lattice is None:
            return None
        n = self.rows.size
        pairs = n * (n if self.affordable else _PAIRS_A_ROW)
        if self.lattice.cost(model) * 100 / self.target.size > _PAIR * pairs:
            return None
        sums, left = self.lattice(model, gradient)
        if not left.size:
            return sums
        scores = self.direct.against_near(model, left, gradient, pairs)
        return None if scores is None else sums + self._weighted(scores, left)

    def __call__(
        self, bw: Floats, degree: tuple[int, ...], gradient: bool = True
    ) -> tuple[float, Floats]:
        """Return the objective, and its gradient in each log h and each lambda."""
        model, rows, weights = KernelCdf(self.sample, bw, degree), self.rows, self.sample.weights
        with serial_blas:
            sums = self._on_lattice(model, gradient)
        if sums is None and not self.affordable:
            self.refused.append(bw)
            return np.nan, np.zeros(bw.size)
        if sums is None:
            sums = self._weighted(self.direct.against_all(model, rows, gradient), rows)
        terms = self.target.size * (weights[rows].sum() if weights.size else rows.size)
        return sums[0] / terms, sums[1:] * (2 / terms)


def _has_lattice(sample: MixedSample) -> bool:
    if not len(sample.x):
        return True
    return (
        sample.y.size >= _LATTICE_ROWS
        and gaussian_x(sample)
        and (smooth_y(sample) or np.unique(sample.y).size <= _ROUGH_Y)
    )
