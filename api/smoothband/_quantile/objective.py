"""The least-squares cross-validation objective, with its exact gradient."""

from collections.abc import Callable

import numpy as np

from smoothband import _limits
from smoothband._quantile.model import Model
from smoothband._quantile.sample import MixedSample
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.gradient import contract
from smoothband_engine.mixed.response import STRETCH, cdf_lines, cell_sums
from smoothband_engine.mixed.weights import block_size, weigh

#: Up to this many cells, purely categorical data are summed within cells, in linear time.
_MOST_CELLS = 1500
#: Grid points whose G is held at once.
_SLAB = 256


def _quantile_grid(ordered: Floats, size: int) -> Floats:
    # Integer arithmetic: rounding a level would move a grid point across a row.
    below, rest = np.divmod((ordered.size - 1) * np.arange(size), size - 1)
    above = np.minimum(below + 1, ordered.size - 1)
    return ordered[below] + (ordered[above] - ordered[below]) * rest / (size - 1)


class Objective:
    """The mean squared error of the leave-one-out CDF, as a function of bandwidths and degrees."""

    def __init__(
        self, sample: MixedSample, grid: Floats | None, tick: Callable[[], object]
    ) -> None:
        options, n = sample.options, sample.y.size
        self.full = grid is None and options.do_full_integral
        self.by_cells = not (len(sample.x) or self.full) and len(sample.cells) <= _MOST_CELLS
        if not self.by_cells:
            limit = _limits.CUBIC_ROWS if self.full else _limits.QUADRATIC_ROWS
            remedy = (
                "Search on a sample of the rows and pass its scale_factor as bw with "
                "bwscaling=True, or use bwmethod='normal-reference'."
            )
            _limits.check("The number of rows in a quadratic bandwidth search", n, limit, remedy)
        self.sample, self.tick = sample.by_cell(), tick
        if grid is None:
            grid = self.sample.y if self.full else _quantile_grid(sample.y, options.ngrid)
        self.grid, self.terms = grid, n * (grid.size - self.full)
        self.ends = np.cumsum(np.bincount(self.sample.cell))

    def __call__(
        self, bw: Floats, degree: tuple[int, ...], gradient: bool = True
    ) -> tuple[float, Floats]:
        """Return the objective, and its gradient in each log h and each lambda."""
        model, total, slope = Model(self.sample, bw, degree), 0.0, np.zeros(bw.size)
        for start in range(0, self.grid.size, _SLAB):
            t = self.grid[start : start + _SLAB]
            if self.by_cells:
                total += self._from_cells(model, t, slope)
            else:
                total += self._from_rows(model, t, start, slope if gradient else None)
        return total / self.terms if np.isfinite(total) else np.inf, slope * (2 / self.terms)

    def _add_lambdas(self, model: Model, levels: Ints, by_cell: Floats, slope: Floats) -> None:
        for k, position in enumerate(1 + self.sample.categorical):
            slope[position] += np.sum(by_cell * model.cell_weights(levels, differentiate=k))

    def _from_rows(self, model: Model, t: Floats, first: int, slope: Floats | None) -> float:
        """Return the sum of squared errors at some grid points, and add half its gradient."""
        sample, rows, total = self.sample, model.covariates, 0.0
        g, stretch = cdf_lines(model.response, t, None if slope is None else STRETCH)
        lines, size = g if slope is None else np.concatenate([g, stretch]), block_size(rows)
        for start in range(0, sample.y.size, size):
            block = slice(start, start + size)
            levels = sample.cells[sample.cell[block]]
            points = model.points(sample.x[:, block].T, levels, start)
            fits = weigh(rows, points)
            if not (np.isfinite(1 / fits.total).all() and np.isfinite(total)):
                return np.inf
            fitted = fits.w @ lines.T
            error = fitted[:, : t.size] - (sample.y[block, None] <= t)
            if self.full:
                error[
                    np.arange(start, start + len(error))[:, None] == first + np.arange(t.size)
                ] = 0
            total += np.sum(error * error)
            if slope is not None:
                slope[0] += np.sum(error * fitted[:, t.size :])
                widths, by_cell = contract(rows, points, fits, error @ g, self.ends)
                slope[sample.widths[1:]] += widths
                self._add_lambdas(model, levels, by_cell, slope)
            self.tick()
        return total

    def _from_cells(self, model: Model, t: Floats, slope: Floats) -> float:
        """Like `_from_rows`. Within a cell, row i's fit is alpha - beta G_i."""
        i, g, d, ig, id_, gg, gd = cell_sums(model.response, t, self.ends)
        sizes, weights = np.diff(self.ends, prepend=0), model.cell_weights(self.sample.cells)
        # A row alone in its cell gets nothing from it. Saying so avoids a cancellation.
        np.fill_diagonal(weights, np.where(sizes > 1, weights.diagonal(), 0.0))
        totals = weights @ sizes - weights.diagonal()
        if not (totals > 0).all():
            return np.inf
        alpha, beta = g @ weights.T / totals, weights.diagonal() / totals
        error, error_g = sizes * alpha - beta * g - i, alpha * g - beta * gg - ig
        error_fit = alpha * error - beta * error_g
        slope[0] += np.sum(d @ weights.T / totals * error - beta * (alpha * d - beta * gd - id_))
        by_cell = error.T @ g - np.outer(error_fit.sum(axis=0), sizes)
        own = by_cell.diagonal() + (error_fit - error_g).sum(axis=0)
        np.fill_diagonal(by_cell, np.where(sizes > 1, own, 0.0))
        self._add_lambdas(model, self.sample.cells, by_cell / totals[:, None], slope)
        self.tick()
        return np.sum(error_fit - (alpha * i - beta * ig - i))
