"""The variance of weighted sums of a series, under a model of its noise.

It is exact for a window of up to some number of cells. A wider one is cut into blocks, within
which the weights hardly change.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.serial.memory import Memory
from smoothband._core.errors.serial.series import Series
from smoothband._core.errors.serial.shapes import times_covariance
from smoothband_engine.data.kernels import GAUSSIAN, UNIFORM, windows
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit.part import normalized
from smoothband_engine.runtime.jit import Floats, Ints, floats
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.decay import decaying_sums
from smoothband_engine.sums.scores import Scores, scatter

#: The blocks of one level are so many times as long as those of the last.
_COARSER = 4
#: No caller asks for a window in fewer blocks than this.
_FEWEST = 64
#: The bandwidths beyond which a Gaussian kernel's weights are lost in rounding.
_GAUSSIAN_REACH = 9.0
#: The most points times blocks in a covariance.
_ENTRIES = 1 << 23


class BlockLevel(NamedTuple):
    """One side in blocks of so many cells."""

    block: int
    #: The number of the first block, counted from the group's first cell.
    first: int
    x: Floats
    #: The sum of the rows' weights, each times the size of its noise.
    mass: Floats
    #: The variance of the weighted sum under white noise of size 1.
    white: Floats
    #: The covariance of that sum with the whole side's under the shapes, if the cells differ.
    shared: Floats | None

    def coarser(self) -> "BlockLevel":
        """Return the next level."""
        before = self.first % _COARSER
        mass, white, shared = (
            None if line is None else _sums(line, before)
            for line in (self.mass, self.white, self.shared)
        )
        assert mass is not None and white is not None
        moments = _sums(self.x * self.mass if self.mass.strides[0] else self.x, before)
        # An empty block keeps the place of its first cell.
        x = np.append(self.x[0], self.x[_COARSER - before :: _COARSER])
        np.divide(moments, mass, out=x, where=mass > 0)
        return BlockLevel(self.block * _COARSER, self.first // _COARSER, x, mass, white, shared)

    def windows(self, scores: Scores) -> tuple[Ints, Ints]:
        """Return the first block of each window, and the number of its blocks."""
        kernel, reach = scores.kernel, scores.reach
        if kernel == GAUSSIAN:
            kernel, reach = UNIFORM, _GAUSSIAN_REACH * reach
        lo, hi = windows(self.x, kernel, floats(scores.point), floats(reach))
        return lo, hi - lo


def _sums(line: Floats, before: int) -> Floats:
    """Add up consecutive entries, of which the first block lacks so many."""
    head = min(_COARSER - before, line.size)
    tail = line.size - (line.size - head) % _COARSER
    middle = np.einsum("bk->b", line[head:tail].reshape(-1, _COARSER))
    return np.concatenate([[line[:head].sum()], middle, [line[tail:].sum()] * (tail < line.size)])


@dataclass(frozen=True)
class SideCovariance:
    """The noise of one side, at every level."""

    memory: Memory
    levels: list[BlockLevel]

    @classmethod
    def of(
        cls, series: Series, scale: Floats | None, memory: Memory, *, by_row: float, cells: int
    ) -> "SideCovariance":
        """``by_row`` is the share of the white noise that is each row's own, in so many cells."""
        mass = white = np.broadcast_to(1.0, series.size)
        shared = None
        if series.weights is not None and series.squares is not None:
            mass, white = series.weights, by_row * series.squares + (1 - by_row) * series.weights**2
        if scale is not None:
            mass, white = mass * scale, white * scale * scale
        if series.weights is not None:
            shared = mass * times_covariance(mass, mean_lags(memory, series.size, 1))
        levels = [BlockLevel(1, series.first, series.x, mass, white, shared)]
        while _FEWEST * levels[-1].block < cells:
            levels.append(levels[-1].coarser())
        return cls(
            memory, [level._replace(shared=_beyond_blocks(level, memory)) for level in levels]
        )

    def depths(self, scores: Scores, most: int) -> Ints:
        """Return the finest level at which a window has at most so many blocks."""
        _, cells = self.levels[0].windows(scores)
        return np.searchsorted(most * _COARSER ** np.arange(len(self.levels) - 1), cells)

    def variances(self, scores: Scores, most: int, sizes: Floats) -> Floats:
        """Return the (m, models) variances under some models, from at most so many blocks each."""
        depth = self.depths(scores, most)
        out = np.empty((depth.size, len(sizes)))
        for k in np.unique(depth):
            level, which = self.levels[k], np.flatnonzero(depth == k)
            own = scores if which.size == depth.size else scores.take(which)
            decays = self.memory.shapes.decays(level.block)
            lines = level.mass, level.white, NOTHING if level.shared is None else level.shared
            sums = decaying_sums(level.x, normalized(own), level.windows(own), lines, decays)
            with serial_blas:
                out[which] = sums[:, 1:] @ sizes.T + sums[:, :1]
        return out

    def totals(self, scores: Scores, depths: Ints, depth: int, blocks: range) -> Floats:
        """Return each point's weights in some blocks of a level, from its own if that is finer."""
        out = np.empty((depths.size, len(blocks)))
        for k in np.unique(np.minimum(depths, depth)):
            level = self.levels[k]
            which = np.minimum(depths, depth) == k
            ratio = _COARSER ** (depth - k)
            ends = np.multiply([blocks.start, blocks.stop], ratio) - level.first
            lo, hi = ends.clip(0, level.x.size)
            columns = (level.first + np.arange(lo, hi)) // ratio - blocks.start
            rows = Rows(level.x[lo:hi], w=floats(level.mass[lo:hi]))
            out[which] = scatter(rows, normalized(scores.take(which)), 0, columns, len(blocks))
        return out

    def diagonal(self, depth: int, blocks: range) -> Floats:
        """Return what some blocks have beside the shapes' variance, for a total weight of 1."""
        level, out = self.levels[depth], np.zeros(len(blocks))
        lo, hi = np.clip(np.subtract([blocks.start, blocks.stop], level.first), 0, level.x.size)
        variance, mass = self.memory.mean[0] * level.white[lo:hi], level.mass[lo:hi]
        if level.shared is not None:
            variance += level.shared[lo:hi]
        at = level.first - blocks.start
        np.divide(variance, mass * mass, out=out[at + lo : at + hi], where=mass > 0)
        return out


def correlation(sets: list[tuple[SideCovariance, Scores]], most: int) -> Floats:
    """Return the correlations of all points in some sets of scores, each on its side."""
    depths, ends = [side.depths(scores, most) for side, scores in sets], []
    for side, scores in sets:
        firsts, counts = side.levels[0].windows(scores)
        ends += [side.levels[0].first + end for end in (firsts.min(), (firsts + counts).max())]
    every, cells = np.concatenate(depths), max(max(ends) - min(ends), 1)
    depth = max(
        int(every.min()), int(np.ceil(np.log(every.size * cells / _ENTRIES) / np.log(_COARSER)))
    )
    block, memory = _COARSER**depth, sets[0][0].memory
    blocks = range(min(ends) // block - 1, max(ends) // block + 2)
    pieces = [
        side.totals(scores, own, depth, blocks)
        for (side, scores), own in zip(sets, depths, strict=True)
    ]
    weights = np.nan_to_num(np.concatenate(pieces))
    own = [
        piece * side.diagonal(depth, blocks) for piece, (side, _) in zip(pieces, sets, strict=True)
    ]
    shared = times_covariance(weights, mean_lags(memory, len(blocks), block))
    cov = weights @ (shared + np.nan_to_num(np.concatenate(own))).T
    sd = np.sqrt(np.diagonal(cov))
    out = np.nan_to_num((cov + cov.T) / 2 / np.outer(sd, sd))
    np.fill_diagonal(out, 1.0)
    return out


def mean_lags(memory: Memory, count: int, block: int) -> Floats:
    """Return the mean autocovariance of the shapes, as far as it reaches."""
    reach = int(35 * memory.shapes.memory.max(initial=0) / block) + 2
    return np.einsum("k,kl", memory.mean[1:], memory.shapes.lags(min(count, reach), block))


def _beyond_blocks(level: BlockLevel, memory: Memory) -> Floats | None:
    """Return what each block adds to a variance because its cells have unequal masses."""
    if level.shared is None or level.block == 1:
        return None
    lags = mean_lags(memory, level.x.size, level.block)
    return level.shared - level.mass * times_covariance(level.mass, lags)
