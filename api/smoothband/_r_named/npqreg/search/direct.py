"""Score the leave-one-out CDF of some rows by direct sums over the others.

Scores have one line a row: its squared errors summed over the grid, then half their gradient in
each log h and each lambda. A row that is left with no weight has NaN.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.model.windows import WindowFinder, tiles
from smoothband_engine.mixed.gradient import contract
from smoothband_engine.mixed.response import STRETCH, cdf_lines
from smoothband_engine.mixed.weights import remoteness, weigh
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: Grid points whose G is held at once, and the most entries of G.
_SLAB, _ENTRIES = 256, 1 << 23


class Target:
    """What the CDF is to predict on a grid: whether y is at most t.

    The kernel puts half of a row's mass on either side of it. So at a value that many rows share,
    they count half: no bandwidth could predict more, and the search would widen it in trying.
    """

    def __init__(self, grid: Floats, atoms: Floats, leaves_own_out: bool) -> None:
        self.grid, self.on_atom = grid, np.isin(grid, atoms)
        #: Whether the grid is the sample's y, and each row skips its own.
        self.leaves_own_out = leaves_own_out
        #: The grid points at which a row is scored.
        self.size = grid.size - leaves_own_out

    def at(self, y: Floats, slab: slice) -> Floats:
        """Return one line for each y, on a slab of the grid."""
        t, y = self.grid[slab], y[:, None]
        return (y <= t) - 0.5 * ((y == t) & self.on_atom[slab])


class DirectScores:
    """The direct sums on a sample whose rows are in order of cell."""

    def __init__(self, sample: MixedSample, target: Target, tick: Callable[[], object]) -> None:
        self.sample, self.target, self.tick = sample, target, tick
        self.windows = WindowFinder(sample.x, sample.y.size)

    def _block(
        self, model: KernelCdf, slab: slice, lines: Floats, ends: Ints, job: tuple[Ints, Ints]
    ) -> Floats:
        """Return a block's scores, with a last column that tells whether the model's rows suffice.

        ``lines`` holds G on the slab and, for a gradient, its stretch. A job is the rows, and
        their places among the model's.
        """
        sample, (rows, places) = self.sample, job
        levels, size = sample.cells[sample.cell[rows]], slab.stop - slab.start
        points = model.points(sample.x[:, rows].T, levels, places)
        fits, out = weigh(model.covariates, points), np.zeros((rows.size, 2 + model.bw.size))
        fitted = fits.w @ lines.T
        error = fitted[:, :size] - self.target.at(sample.y[rows], slab)
        if self.target.leaves_own_out:
            error[rows[:, None] == np.arange(slab.start, slab.stop)] = 0
        out[:, 0], slope = np.sum(error * error, axis=1), out[:, 1:-1]
        out[:, -1] = model.window.suffices(points, fits, remoteness(fits)) if model.window else True
        if len(lines) > size:
            slope[:, 0] = np.sum(error * fitted[:, size:], axis=1)
            pull = error @ lines[:size]
            slope[:, sample.widths[1:]], by_cell = contract(
                model.covariates, points, fits, pull, ends
            )
            for k, position in enumerate(1 + sample.categorical):
                slope[:, position] = np.sum(by_cell * model.cell_weights(levels, k), axis=1)
        self.tick()
        return out

    def _score(
        self, model: KernelCdf, rows: Ints, places: Ints, gradient: bool
    ) -> tuple[Floats, np.ndarray]:
        cell, grid = model.covariates.cell, self.target.grid
        ends = np.cumsum(np.bincount(cell, minlength=len(self.sample.cells)))
        blocks = even_blocks(rows.size, model.block)
        jobs = [(rows[block], places[block]) for block in blocks]
        out = np.zeros((rows.size, 2 + model.bw.size))
        for slab in even_blocks(grid.size, min(max(_ENTRIES // cell.size, 8), _SLAB)):
            g, stretch = cdf_lines(model.response, grid[slab], STRETCH if gradient else None)
            lines = np.concatenate([g, stretch]) if gradient else g
            out += np.concatenate(
                map_on_threads(partial(self._block, model, slab, lines, ends), jobs)
            )
        return out[:, :-1], out[:, -1] > 0

    def against_all(self, model: KernelCdf, rows: Ints, gradient: bool) -> Floats:
        """Return the scores of some rows, under any kernel."""
        return self._score(model, rows, rows, gradient)[0]

    def against_near(
        self, model: KernelCdf, rows: Ints, gradient: bool, pairs: float
    ) -> Floats | None:
        """Like `against_all` for a fixed Gaussian kernel; None if it takes over so many pairs."""
        sample, out = self.sample, np.empty((rows.size, 1 + model.bw.size))
        x, h = sample.x[:, rows].T, model.bw[sample.widths[1:]]
        for tile in tiles(x, h):
            left = np.ones(tile.size, bool)
            for window in self.windows.widening(x[tile], h):
                own = rows[tile[left]]
                # Making a row's G costs about as much as weighing it at 16 points.
                if (pairs := pairs - window.rows.size * (own.size + 16)) < 0:
                    return None
                near = model.over(model.sources.take(window.rows), window)
                places = np.searchsorted(window.rows, own)
                out[tile[left]], done = self._score(near, own, places, gradient)
                left[left] = ~done
                if not left.any():
                    break
        return out
