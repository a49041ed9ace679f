"""Exact sums of powers of x over any range of rows, in O(log n).

Leaves hold blocks of rows and each level halves their number. A node keeps its sums about its
own centre and scale, and the binomial theorem moves them to another frame. Prefix sums of raw
powers would lose every digit.

A tree is an array of shape (nodes, channels, degree + 3): the sums of channel * t^k, then the
node's centre and scale.
"""

import numpy as np

from smoothband_engine.jit import (
    CUBE,
    MATRIX,
    VECTOR,
    Floats,
    compiled,
    parallel,
    routine,
    step,
    summing,
)
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.neighbours import neighbour_residuals
from smoothband_engine.rows import BLOCK, Rows, fill, frame, multiply, rescale

#: Channels w and, if there is a response, w y.
PLAIN = 0
#: One channel, w^2 times the squared nearest-neighbour residual.
NEIGHBOURS = 1
#: Channels w^2, w^2 y and w^2 y^2, which give squared residuals from any polynomial.
FITTED = 2
#: One channel, w^2, which gives the variance of an estimate under noise of variance 1.
UNIT_NOISE = 3

NO_TREE = np.empty((0, 0, 0))
#: Lines of BLOCK numbers that `gather` needs as work space.
WORK_LINES = 2
_LANES = 32


@summing
def _add_powers(values: Floats, t: Floats, out: Floats) -> None:
    for k in range(out.size):
        total = 0.0
        for i in range(values.size):
            total += values[i]
            values[i] *= t[i]
        out[k] += total


@routine(Rows(VECTOR), 0, 0, 0, 0.0, 0.0, MATRIX, MATRIX)
def _add_rows(
    rows: Rows, kind: int, lo: int, hi: int, centre: float, scale: float, out: Floats, work: Floats
) -> None:
    """Add the sums over at most one block of rows to ``out``."""
    size = hi - lo
    # Zeros up to a whole number of vectors spare each power a slow scalar remainder.
    padded = (size + _LANES - 1) // _LANES * _LANES
    t, values = work[0], work[1]
    for channel in range(out.shape[0]):
        if kind == NEIGHBOURS:
            neighbour_residuals(rows, lo, UNIFORM, centre, np.inf, values[:size], t)
            for i in range(size):
                values[i] *= values[i]
        else:
            fill(values[:size], 1.0)
            for _ in range(channel):
                multiply(values, rows.y[lo:hi])
        for _ in range(1 if kind == PLAIN else 2):
            multiply(values, rows.w[lo:hi])
        if channel == 0:
            rescale(rows.x[lo:hi], centre, scale, t)
        for i in range(size, padded):
            t[i], values[i] = 0.0, 0.0
        _add_powers(values[:padded], t, out[channel])


@routine(MATRIX, 0.0, 0.0, MATRIX, VECTOR)
def _add_node(node: Floats, centre: float, scale: float, out: Floats, work: Floats) -> None:
    """Add a node's sums, moved to the given frame, to ``out``."""
    inverse = 1.0 / scale if scale > 0.0 else 0.0
    shift, ratio = (node[0, -2] - centre) * inverse, node[0, -1] * inverse
    terms = out.shape[1]
    for channel in range(out.shape[0]):
        power = 1.0
        for k in range(terms):
            work[k] = node[channel, k] * power
            power *= ratio
        # After k sweeps, entry i is the sum of (t + shift)^k t^i.
        for k in range(terms):
            low = work[0]
            out[channel, k] += low
            for i in range(terms - k - 1):
                high = work[i + 1]
                work[i] = high + shift * low
                low = high


@parallel
def _build_leaves(start: int, stop: int, rows: Rows, kind: int, tree: Floats) -> None:
    work = np.empty((WORK_LINES, BLOCK))
    sums = np.empty((tree.shape[1], tree.shape[2] - 2))
    for leaf in range(start, stop):
        lo = leaf * BLOCK
        centre, scale = frame(rows.x, lo, lo + BLOCK)
        _clear(sums)
        _add_rows(rows, kind, lo, lo + BLOCK, centre, scale, sums, work)
        _store(sums, centre, scale, tree[leaf])


@compiled
def _build_levels(x: Floats, tree: Floats, sums: Floats, work: Floats) -> None:
    below, count, width = 0, x.size // BLOCK, BLOCK
    while count > 1:
        width *= 2
        for i in range(count // 2):
            centre, scale = frame(x, i * width, (i + 1) * width)
            _clear(sums)
            for child in range(below + 2 * i, below + 2 * i + 2):
                _add_node(tree[child], centre, scale, sums, work)
            _store(sums, centre, scale, tree[below + count + i])
        below, count = below + count, count // 2


@step
def _clear(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        fill(matrix[i], 0.0)


@step
def _store(sums: Floats, centre: float, scale: float, node: Floats) -> None:
    for channel in range(sums.shape[0]):
        for k in range(sums.shape[1]):
            node[channel, k] = sums[channel, k]
        node[channel, -2], node[channel, -1] = centre, scale


def build_tree(rows: Rows, kind: int, degree: int) -> Floats:
    """Return the tree of sums of one kind, for powers up to ``degree``."""
    channels = {PLAIN: 2 if rows.y.size else 1, NEIGHBOURS: 1, FITTED: 3, UNIT_NOISE: 1}[kind]
    leaves = rows.x.size // BLOCK
    tree = np.empty((2 * leaves, channels, degree + 3))
    _build_leaves(leaves, rows.x.size * (2 + channels * degree / 4), rows, kind, tree)
    _build_levels(rows.x, tree, np.empty((channels, degree + 1)), np.empty(degree + 1))
    return tree


@routine(Rows(VECTOR), CUBE, 0, 0, 0, 0.0, 0.0, MATRIX, MATRIX)
def gather(
    rows: Rows,
    tree: Floats,
    kind: int,
    lo: int,
    hi: int,
    centre: float,
    scale: float,
    out: Floats,
    work: Floats,
) -> None:
    """Set out[channel, k] to the sum of channel * ((x - centre) / scale)^k over rows lo to hi."""
    _clear(out)
    first, last = (lo + BLOCK - 1) // BLOCK, hi // BLOCK
    head = min(first * BLOCK, hi)
    for start, stop in ((lo, head), (max(last * BLOCK, head), hi)):
        if start < stop:
            _add_rows(rows, kind, start, stop, centre, scale, out, work)
    level, count = 0, rows.x.size // BLOCK
    while first < last:
        if first & 1:
            _add_node(tree[level + first], centre, scale, out, work[0])
        if last & 1:
            _add_node(tree[level + last - 1], centre, scale, out, work[0])
        first, last = (first + 1) >> 1, last >> 1
        level, count = level + count, count >> 1
