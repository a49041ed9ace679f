"""How the size of a series' noise drifts, going by the differences between neighbours.

Each function takes the (series, cells) means of y of series that share their cells.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.memory import Memory
from smoothband._core.errors.serial.series import SideCells
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix

#: The most chunks.
_MOST_CHUNKS = 4096
#: Overlapping differences give a chunk of the least size about this many degrees of freedom.
_CHUNK_DF = 4.0
#: The median size of a standard normal.
_MEDIAN_SIZE = 0.6745


@dataclass(frozen=True)
class DriftTuning(Tuning):
    """When the size of the noise drifts."""

    #: Squared second differences are averaged over chunks of at least this many cells.
    chunk: int = 8
    #: A chunk counts as at most this many times the median of the five around it.
    outlier_ratio: float = 6.0
    #: A drifting size must raise the log likelihood by this much.
    least_gain: float = 4.0
    #: A curve is noiseless if its squared fourth differences are under this times the second ones.
    noiseless_ratio: float = 0.5
    #: Slow noise is examined in blocks of half its memory, but in at least this many. A side needs
    #: four fifths of them.
    many_blocks: int = 250
    #: Blocks of fewer cells than this show nothing that single cells do not.
    least_block: int = 4
    #: The mean of one time is an outlier if it lies this many errors from its neighbours'.
    lone_errors: float = 7.0
    #: Fewer times than this cannot show that.
    least_times: int = 30


DRIFT = DriftTuning()


def are_noiseless(cells: SideCells, y: Matrix) -> Mask:
    """Tell which series are smooth curves, but for a few steps or corners."""
    filled = cells.filled()
    count = cells.size if filled is None else filled.size
    some = np.arange(0, max(count - 4, 0), 1 + count // 2000)
    stencils = some + np.arange(5)[:, None]
    stencils = stencils if filled is None else filled[stencils]
    x = cells.x[stencils]
    x = (x - x[0]) / (x[4] - x[0]) * 4
    # Each divided difference of five values is a weighted sum of them.
    differences, weights = np.eye(5)[:, :, None] * np.ones(some.size), []
    for order in range(1, 5):
        differences = order * np.diff(differences, axis=1) / (x[order:] - x[:-order])
        weights.append(differences[:, 0])
    y = y.take(stencils, axis=1)
    sizes = np.square([y[:, 0], *(np.einsum("skn,kn->sn", y, weights[k]) for k in (1, 3))])
    kept = some.size - min(some.size // 4, max(12, some.size // 100))
    level, second, fourth = np.sort(sizes)[..., :kept].sum(axis=-1)
    return (fourth <= DRIFT.noiseless_ratio * second) | (second <= 1e-24 * level)


def _squared_bends(cells: SideCells, y: Matrix, filled: Ints | None) -> Matrix:
    """Return how far each cell with rows lies from the line between its neighbours, squared."""
    if filled is None:
        bends = y[:, :-2] + y[:, 2:]
        bends *= -0.5
        bends += y[:, 1:-1]
        kind = np.zeros(1, np.int64)
    else:
        y, gaps = y.take(filled, axis=1), np.diff(filled)
        span = gaps[:-1] + gaps[1:]
        bends = y[:, 1:-1] - (y[:, :-2] * gaps[1:] + y[:, 2:] * gaps[:-1]) / span
        kind = 64 * np.log2(span).astype(np.int64)
    np.square(bends, out=bends)
    if (variance := cells.unit_variance()) is None or not bends.size:
        return bends
    # Longer gaps and fewer rows give larger bends, which the model already allows for.
    variance = (variance if filled is None else variance[filled])[1:-1]
    kind = kind + np.minimum(-np.log2(variance / variance.max()), 63).astype(np.int64)
    totals = np.array([np.bincount(kind, line) for line in bends])
    usual = (totals + 10 * bends.mean(axis=1, keepdims=True)) / (np.bincount(kind) + 10)
    return bends / np.maximum(usual, np.finfo(float).tiny).take(kind, axis=1)


def _local_sums(lines: Matrix, reach: int) -> Matrix:
    """Sum along the last axis under a triangle, whose peak has the weight ``reach``."""
    running = np.zeros((len(lines), lines.shape[1] + 2 * reach))
    running[:, reach + 1 : 1 - reach] = lines
    running = running.cumsum(axis=1).cumsum(axis=1)
    return running[:, 2 * reach :] - 2 * running[:, reach:-reach] + running[:, : -2 * reach]


def _smoothed(chunks: Matrix) -> tuple[Matrix, Mask]:
    """Return the local means that best predict each chunk from the others, and where 1 does not."""
    steady_loss = chunks.sum(axis=1) - 2 * DRIFT.least_gain / _CHUNK_DF
    least_loss, best = steady_loss, np.ones(chunks.shape)
    lines = np.vstack([chunks, np.ones(chunks.shape[1])])
    for reach in (2**k for k in range(2, chunks.shape[1].bit_length())):
        sums = _local_sums(lines, reach) / reach + 0.1
        total, count = sums[:-1], sums[-1]
        others = np.maximum(total - chunks, 0.1) / (count - 1)
        loss = np.sum(np.log(others) + chunks / others, axis=1)
        best = np.where((loss < least_loss)[:, None], total / count, best)
        least_loss = np.fmin(loss, least_loss)
    return best, least_loss < steady_loss


def local_scales(cells: SideCells, y: Matrix) -> tuple[list[Floats | None], Floats]:
    """Return each cell's noise over the usual, or None where that is steady; and the usual bend."""
    filled, scales = cells.filled(), list[Floats | None]([None] * len(y))
    squares = _squared_bends(cells, y, filled)
    bends = squares.shape[1]
    size = max(DRIFT.chunk, -(-bends // _MOST_CHUNKS))
    if (count := bends // size) < 5:
        return scales, squares.sum(axis=1) / max(bends, 1)
    chunks = np.einsum("sck->sc", squares[:, : count * size].reshape(-1, count, size)) / size
    reflected = np.hstack([chunks[:, 2:0:-1], chunks, chunks[:, -2:-4:-1]])
    nearby = np.sort(sliding_window_view(reflected, 5, axis=1))[..., 2]
    median = np.median(chunks, axis=1, keepdims=True)
    chunks = np.minimum(chunks, DRIFT.outlier_ratio * np.maximum(nearby, median))
    usual = chunks.mean(axis=1)
    smoothed, drifts = _smoothed(chunks / np.where(usual > 0, usual, 1.0)[:, None])
    centres = 1 + size // 2 + size * np.arange(count)
    centres = centres if filled is None else filled[centres]
    for k in np.flatnonzero(drifts & (usual > 0)):
        sizes = np.sqrt(smoothed[k] / smoothed[k].mean())
        scales[k] = np.interp(np.arange(cells.size), centres, sizes)
    return scales, usual


def with_slow_scale(
    cells: SideCells, y: Floats, scale: Floats | None, memory: Memory, length: int
) -> Floats | None:
    """Raise one series' scale wherever the means of blocks show a larger one, if they are many.

    Slow noise need not drift as fast noise does: weather varies most by the hour in summer, and by
    the week in winter. ``length`` counts the cells of all sides.
    """
    longest = length // DRIFT.many_blocks
    if (
        longest < DRIFT.least_block
        or (block := min(int(memory.length / 2), longest)) < DRIFT.least_block
    ):
        return scale
    if (count := cells.size // block) < 0.8 * DRIFT.many_blocks:
        return scale
    filled = np.broadcast_to(True, cells.size) if cells.weights is None else cells.weights > 0
    sums, counts = (line[: count * block].reshape(count, block).sum(axis=1) for line in (y, filled))
    weights = None if counts.all() else 1.0 * (counts > 0)
    blocks = SideCells(0, cells.x[:count], weights, weights)
    (slow,), _ = local_scales(blocks, (sums / np.maximum(counts, 1))[None])
    if slow is None:
        return None if scale is None else np.maximum(scale, 1)
    slow = np.interp(np.arange(cells.size), block * (np.arange(count) + 0.5), slow)
    return slow if scale is None else np.maximum(scale, slow)


def with_lone_cells(cells: SideCells, y: Floats, scale: Floats | None) -> Floats | None:
    """Raise one series' scale at each time whose mean alone is far out, unless there is none.

    As one row, such a time would show its own noise beside its neighbours. As many, it cannot.
    """
    filled, unit = cells.filled(), cells.unit_variance()
    at = np.arange(cells.size) if filled is None else filled
    if unit is None or at.size < DRIFT.least_times:
        return None
    around = np.median(sliding_window_view(np.pad(y[at], 2, "reflect"), 5)[:, [0, 1, 3, 4]], axis=1)
    sizes = np.sqrt(np.maximum(unit[at] / np.median(unit[at]), 1))
    off = np.abs(y[at] - around) / sizes / (1 if scale is None else scale[at])
    off /= np.median(off) / _MEDIAN_SIZE
    beside = np.pad(off, 1)
    lone = (off > DRIFT.lone_errors) & (off > 3 * np.maximum(beside[2:], beside[:-2]))
    if not (lone := lone & np.isfinite(off)).any():
        return None
    raised = np.ones(cells.size) if scale is None else scale.copy()
    raised[at[lone]] *= off[lone]
    return raised
