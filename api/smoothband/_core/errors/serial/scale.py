"""How the size of a series' noise drifts, going by the differences between neighbours."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.series import Series
from smoothband_engine.runtime.jit import Floats, Ints

#: The most chunks.
_MOST_CHUNKS = 4096
#: Overlapping differences give a chunk of the least size about this many degrees of freedom.
_CHUNK_DF = 4.0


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
    #: This many blocks can show how slow noise drifts.
    many_blocks: int = 200


DRIFT = DriftTuning()


def is_noiseless(series: Series) -> bool:
    """Tell whether y is a smooth curve, but for a few steps or corners."""
    held = series.held()
    x, y = (line if held is None else line[held] for line in (series.x, series.y))
    some = np.arange(0, max(x.size - 4, 0), 1 + x.size // 2000)
    x, y = x[some + np.arange(5)[:, None]], y[some + np.arange(5)[:, None]]
    x, sizes = (x - x[0]) / (x[4] - x[0]) * 4, [np.square(y[0])]
    for order in range(1, 5):
        y = order * np.diff(y, axis=0) / (x[order:] - x[:-order])
        sizes.append(np.square(y[0]))
    kept = some.size - min(some.size // 4, max(12, some.size // 100))
    level, second, fourth = (np.sort(sizes[order])[:kept].sum() for order in (0, 2, 4))
    return bool(fourth <= DRIFT.noiseless_ratio * second or second <= 1e-24 * level)


def _squared_bends(series: Series, held: Ints | None) -> Floats:
    """Return how far each cell with rows lies from the line between its neighbours, squared."""
    if held is None:
        bends = series.y[:-2] + series.y[2:]
        bends *= -0.5
        bends += series.y[1:-1]
        kind = np.zeros(1, np.int64)
    else:
        y, gaps = series.y[held], np.diff(held)
        span = gaps[:-1] + gaps[1:]
        bends = y[1:-1] - (y[:-2] * gaps[1:] + y[2:] * gaps[:-1]) / span
        kind = 64 * np.log2(span).astype(np.int64)
    np.square(bends, out=bends)
    if (own := series.own_share()) is None:
        return bends
    # Longer gaps and fewer rows give larger bends, which the model already allows for.
    own = (own if held is None else own[held])[1:-1]
    kind = kind + np.minimum(-np.log2(own / own.max()), 63).astype(np.int64)
    usual = (np.bincount(kind, bends) + 10 * bends.mean()) / (np.bincount(kind) + 10)
    return bends / np.maximum(usual[kind], np.finfo(float).tiny)


def _local_sums(lines: Floats, reach: int) -> Floats:
    """Sum along the last axis under a triangle, whose peak has the weight ``reach``."""
    running = np.zeros((len(lines), lines.shape[1] + 2 * reach))
    running[:, reach + 1 : 1 - reach] = lines
    running = running.cumsum(axis=1).cumsum(axis=1)
    return running[:, 2 * reach :] - 2 * running[:, reach:-reach] + running[:, : -2 * reach]


def _smoothed(chunks: Floats) -> Floats | None:
    """Return the local means that best predict each chunk from the others, unless 1 does."""
    best = chunks.sum() - 2 * DRIFT.least_gain / _CHUNK_DF
    found = None
    lines = np.array([chunks, 1 + 0 * chunks])
    for reach in (2**k for k in range(2, chunks.size.bit_length())):
        total, count = _local_sums(lines, reach) / reach + 0.1
        others = np.maximum(total - chunks, 0.1) / (count - 1)
        if (loss := np.sum(np.log(others) + chunks / others)) < best:
            best, found = loss, total / count
    return found


def local_scale(series: Series) -> tuple[Floats | None, float]:
    """Return each cell's noise over the usual, or None if it is steady; and the usual square."""
    held = series.held()
    squares = _squared_bends(series, held)
    size = max(DRIFT.chunk, -(-squares.size // _MOST_CHUNKS))
    if (count := squares.size // size) < 5:
        return None, float(squares.mean()) if squares.size else 0.0
    chunks = squares[: count * size].reshape(count, size).mean(axis=1)
    nearby = np.sort(sliding_window_view(np.pad(chunks, 2, "reflect"), 5))[:, 2]
    chunks = np.minimum(chunks, DRIFT.outlier_ratio * np.maximum(nearby, np.median(chunks)))
    if not (usual := chunks.mean()) or (smoothed := _smoothed(chunks / usual)) is None:
        return None, usual
    centres = 1 + size // 2 + size * np.arange(count)
    centres = centres if held is None else held[centres]
    return np.interp(np.arange(series.size), centres, np.sqrt(smoothed / smoothed.mean())), usual


def with_slow_scale(series: Series, scale: Floats | None, block: int) -> Floats | None:
    """Raise the scale wherever the means of blocks show a larger one, if they are many.

    Slow noise need not drift as fast noise does: weather varies most by the hour in summer, and by
    the week in winter.
    """
    if block < 4 or (count := series.size // block) < DRIFT.many_blocks:
        return scale
    filled = np.broadcast_to(True, series.size) if series.weights is None else series.weights > 0
    sums, cells = (
        line[: count * block].reshape(count, block).sum(axis=1) for line in (series.y, filled)
    )
    weights = None if cells.all() else 1.0 * (cells > 0)
    slow, _ = local_scale(
        Series(0, series.x[:count], sums / np.maximum(cells, 1), weights, weights)
    )
    if slow is None:
        return None if scale is None else np.maximum(scale, 1)
    slow = np.interp(np.arange(series.size), block * (np.arange(count) + 0.5), slow)
    return slow if scale is None else np.maximum(scale, slow)
