"""The least-squares cross-validation objective, with its exact gradient."""

from collections.abc import Callable
from functools import partial

import numpy as np

from smoothband._base import limits
from smoothband._estimators.quantile.model import Model
from smoothband._estimators.quantile.sample import MixedSample
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.gradient import contract
from smoothband_engine.mixed.response import STRETCH, cdf_lines, cell_sums
from smoothband_engine.mixed.weights import block_size, weigh
from smoothband_engine.pool import even_blocks, map_on_threads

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
        settings, n = sample.settings, sample.y.size
        self.full = grid is None and settings.do_full_integral
        self.by_cells = not (len(sample.x) or self.full) and len(sample.cells) <= _MOST_CELLS
        if not self.by_cells:
            limit = limits.CUBIC_ROWS if self.full else limits.QUADRATIC_ROWS
            remedy = (
                "Search on a sample of the rows and pass its scale_factor as bw with "
                "bwscaling=True, or use bwmethod='normal-reference'."
            )
            limits.check("The number of rows in a quadratic bandwidth search", n, limit, remedy)
        self.sample, self.tick = sample.by_cell(), tick
        if grid is None:
            grid = self.sample.y if self.full else _quantile_grid(sample.y, settings.ngrid)
        self.grid, self.terms = grid, n * (grid.size - self.full)
        self.ends = np.cumsum(np.bincount(self.sample.cell))

    def __call__(
        self, bw: Floats, degree: tuple[int, ...], gradient: bool = True
    ) -> tuple[float, Floats]:
        """Return the objective, and its gradient in each log h and each lambda."""
        model, sums = Model(self.sample, bw, degree), np.zeros(1 + bw.size)
        for start in range(0, self.grid.size, _SLAB):
            t = self.grid[start : start + _SLAB]
            sums += (
                self._from_cells(model, t)
                if self.by_cells
                else self._from_rows(model, t, start, gradient)
            )
        # A row left with no weight gives NaN.
        return sums[0] / self.terms if np.isfinite(sums[0]) else np.inf, sums[1:] * (2 / self.terms)

    def _add_lambdas(self, model: Model, levels: Ints, by_cell: Floats, slope: Floats) -> None:
        for k, position in enumerate(1 + self.sample.categorical):
            slope[position] += np.sum(by_cell * model.cell_weights(levels, differentiate=k))

    def _block(self, model: Model, t: Floats, lines: Floats, first: int, block: slice) -> Floats:
        """Return a block of rows' squared errors, then half their gradient.

        ``lines`` holds G at the grid points from ``first`` on and, for a gradient, its stretch.
        """
        sample, out = self.sample, np.zeros(1 + model.bw.size)
        levels = sample.cells[sample.cell[block]]
        points = model.points(sample.x[:, block].T, levels, block.start)
        fits = weigh(model.covariates, points)
        fitted = fits.w @ lines.T
        error = fitted[:, : t.size] - (sample.y[block, None] <= t)
        if self.full:
            error[block.start + np.arange(len(error))[:, None] == first + np.arange(t.size)] = 0
        out[0], slope = np.sum(error * error), out[1:]
        if len(lines) > t.size:
            slope[0] = np.sum(error * fitted[:, t.size :])
            pull = error @ lines[: t.size]
            slope[sample.widths[1:]], by_cell = contract(
                model.covariates, points, fits, pull, self.ends
            )
            self._add_lambdas(model, levels, by_cell, slope)
        self.tick()
        return out

    def _from_rows(self, model: Model, t: Floats, first: int, gradient: bool) -> Floats:
        g, stretch = cdf_lines(model.response, t, STRETCH if gradient else None)
        lines = np.concatenate([g, stretch]) if gradient else g
        blocks = even_blocks(self.sample.y.size, block_size(model.covariates))
        return np.sum(map_on_threads(partial(self._block, model, t, lines, first), blocks), axis=0)

    def _from_cells(self, model: Model, t: Floats) -> Floats:
        """Like `_block`, for all rows. Within a cell, row i's fit is alpha - beta G_i."""
        # These are sums within cells, of the indicator i of y <= t, of its smoothed version g, of
        # g's derivative d in log h, and of their products.
        i, g, d, ig, id_, gg, gd = cell_sums(model.response, t, self.ends)
        sizes, weights = np.diff(self.ends, prepend=0), model.cell_weights(self.sample.cells)
        # A row alone in its cell gets nothing from it. Saying so avoids a cancellation.
        np.fill_diagonal(weights, np.where(sizes > 1, weights.diagonal(), 0.0))
        totals = weights @ sizes - weights.diagonal()
        totals, slope = np.where(totals > 0, totals, np.nan), np.zeros(model.bw.size)
        alpha, beta = g @ weights.T / totals, weights.diagonal() / totals
        error, error_g = sizes * alpha - beta * g - i, alpha * g - beta * gg - ig
        error_fit = alpha * error - beta * error_g
        slope[0] += np.sum(d @ weights.T / totals * error - beta * (alpha * d - beta * gd - id_))
        by_cell = error.T @ g - np.outer(error_fit.sum(axis=0), sizes)
        own = by_cell.diagonal() + (error_fit - error_g).sum(axis=0)
        np.fill_diagonal(by_cell, np.where(sizes > 1, own, 0.0))
        self._add_lambdas(model, self.sample.cells, by_cell / totals[:, None], slope)
        self.tick()
        return np.append(np.sum(error_fit - (alpha * i - beta * ig - i)), slope)
