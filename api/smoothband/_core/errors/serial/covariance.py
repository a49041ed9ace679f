"""The variance of weighted sums of a series, under a model of its noise.

It is exact for a window of up to some number of cells. A wider one is cut into blocks, within
which the weights hardly change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.serial.memory import Memory
from smoothband._core.errors.serial.series import SideCells
from smoothband._core.errors.serial.shapes import Shapes, times_covariance
from smoothband_engine.data.kernels import GAUSSIAN, UNIFORM, windows
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit.part import normalized
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.decay import DecayCells, decaying_sums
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


@lru_cache(8)
def _ones(size: int) -> Floats:
    return np.broadcast_to(1.0, size)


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
    cells: SideCells
    #: The size of the noise in each cell over the usual, or None if that is steady.
    scale: Floats | None
    #: The share of the white noise that a cell's rows do not share.
    by_row: float
    #: The cells of all sides.
    length: int

    @property
    def steady(self) -> bool:
        """Whether every cell is one row, with noise of the same size."""
        return self.scale is None and self.cells.weights is None

    @lazy
    def finest(self) -> BlockLevel:
        """The level of single cells."""
        cells, by_row, scale = self.cells, self.by_row, self.scale
        mass = white = _ones(cells.size)
        if cells.weights is not None and cells.squares is not None:
            mass, white = cells.weights, by_row * cells.squares + (1 - by_row) * cells.weights**2
        if scale is not None:
            mass, white = mass * scale, white * scale * scale
        return BlockLevel(1, cells.first, cells.x, mass, white, None)

    @lazy
    def _coarser(self) -> list[BlockLevel]:
        levels, memory = [self.finest], self.memory
        if self.cells.weights is not None:
            mass, lags = self.finest.mass, mean_lags(memory, self.cells.size, 1)
            levels[0] = self.finest._replace(shared=mass * times_covariance(mass, lags))
        while _FEWEST * levels[-1].block < self.length:
            levels.append(levels[-1].coarser())
        return [level._replace(shared=_beyond_blocks(level, memory)) for level in levels[1:]]

    def level(self, depth: int) -> BlockLevel:
        """Return the level whose blocks were made coarser so many times."""
        return self._coarser[depth - 1] if depth else self.finest

    def depths(self, scores: Scores, most: int) -> Ints:
        """Return the finest level at which a window has at most so many blocks."""
        _, cells = self.finest.windows(scores)
        return np.searchsorted(most * _COARSER ** np.arange(len(self._coarser)), cells)

    def totals(self, scores: Scores, depths: Ints, depth: int, blocks: range) -> Floats:
        """Return each point's weights in some blocks of a level, summed from any finer level."""
        out = np.empty((depths.size, len(blocks)))
        for k in np.unique(np.minimum(depths, depth)):
            level = self.level(k)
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
        level, out = self.level(depth), np.zeros(len(blocks))
        lo, hi = np.clip(np.subtract([blocks.start, blocks.stop], level.first), 0, level.x.size)
        variance, mass = self.memory.mean[0] * level.white[lo:hi], level.mass[lo:hi]
        if level.shared is not None:
            variance += level.shared[lo:hi]
        at = level.first - blocks.start
        np.divide(variance, mass * mass, out=out[at + lo : at + hi], where=mass > 0)
        return out


def _lines(of_series: list[Floats]) -> Matrix:
    """Stack the series' lines as `DecayCells` holds them."""
    if not any(line.strides[0] for line in of_series):
        return np.array([line[:1] for line in of_series])
    return of_series[0][None] if len(of_series) == 1 else np.array(of_series)


def _sums_at(depth: int, sides: Sequence[SideCovariance], scores: Scores) -> Floats:
    """Return `decaying_sums` at one level, whose blocks must lie at the same x in all sides."""
    levels = [side.level(depth) for side in sides]
    by_series = ((v.mass, v.white, NOTHING if v.shared is None else v.shared) for v in levels)
    cells = DecayCells(*(_lines(list(lines)) for lines in zip(*by_series, strict=True)))
    decays = Shapes.stacked([side.memory.shapes for side in sides]).decays(levels[0].block)
    return decaying_sums(levels[0].x, normalized(scores), levels[0].windows(scores), cells, decays)


def _sums_by_shape(sides: Sequence[SideCovariance], scores: Scores, most: int) -> list[Matrix]:
    points = np.arange(scores.point.size).reshape(len(sides), -1)
    if sides[0].cells.size <= most:
        return list(_sums_at(0, sides, scores))
    # Blocks lie where their noise does, so beyond single cells each series goes alone.
    sums = [np.empty((points.shape[1], 2 + side.memory.shapes.rate.size)) for side in sides]
    for side, of_side, out in zip(sides, points, sums, strict=True):
        depths = side.depths(scores.take(of_side), most)
        for depth in np.unique(depths):
            which = depths == depth
            out[which] = _sums_at(depth, [side], scores.take(of_side[which]))[0]
    return sums


def variances(
    sides: Sequence[SideCovariance], scores: Scores, most: int, sizes: Sequence[Floats]
) -> list[Floats]:
    """Return each series' (points, models) variances, from at most so many blocks a window.

    The series share their cells, and each has an equal run of the scores. Its ``sizes`` are
    (models, 1 + shapes), or those of one model.
    """
    pairs = zip(_sums_by_shape(sides, scores, most), sizes, strict=True)
    with serial_blas:
        return [(size @ sums[:, 1 : 1 + size.shape[-1]].T + sums[:, 0]).T for sums, size in pairs]


def correlation(sets: list[tuple[SideCovariance, Scores]], most: int) -> Floats:
    """Return the correlations of all points in some sets of scores, each on its side."""
    depths, ends = [side.depths(scores, most) for side, scores in sets], []
    for side, scores in sets:
        firsts, counts = side.finest.windows(scores)
        ends += [side.finest.first + end for end in (firsts.min(), (firsts + counts).max())]
    every, cells = np.concatenate(depths), max(max(ends) - min(ends), 1)
    depth = max(
        int(every.min()), int(np.ceil(np.log(every.size * cells / _ENTRIES) / np.log(_COARSER)))
    )
    block, memory = _COARSER**depth, sets[0][0].memory
    blocks = range(min(ends) // block - 1, max(ends) // block + 2)
    pieces = [
        side.totals(scores, side_depths, depth, blocks)
        for (side, scores), side_depths in zip(sets, depths, strict=True)
    ]
    weights = np.nan_to_num(np.concatenate(pieces))
    diagonal = [
        piece * side.diagonal(depth, blocks) for piece, (side, _) in zip(pieces, sets, strict=True)
    ]
    shared = times_covariance(weights, mean_lags(memory, len(blocks), block))
    cov = weights @ (shared + np.nan_to_num(np.concatenate(diagonal))).T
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
    if level.shared is None:
        return None
    lags = mean_lags(memory, level.x.size, level.block)
    return level.shared - level.mass * times_covariance(level.mass, lags)
