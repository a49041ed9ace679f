"""Exact sums of powers of x over any range of rows, in O(log n).

Leaves hold blocks of rows and each level halves their number. A node keeps its sums about its
own centre and scale, and the binomial theorem moves them to another frame. Prefix sums of raw
powers would lose every digit.

A tree is an array of shape (nodes, channels, degree + 3): the sums of channel * t^k, then the
node's centre and scale.
"""

import numpy as np

from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import BLOCK, Rows, fill, frame, multiply, rescale
from smoothband_engine.data.spans import WHOLE
from smoothband_engine.runtime.jit import (
    CUBE,
    MATRIX,
    VECTOR,
    Floats,
    Ints,
    parallel,
    routine,
    step,
    summing,
)

#: Channels w and, if there is a response, w y.
PLAIN = 0
#: One channel, w^2 times the squared nearest-neighbour residual.
NEIGHBOURS = 1
#: Channels w^2, w^2 y and w^2 y^2, which give squared residuals from any polynomial.
FITTED = 2
#: One channel, w^2, which gives the variance of an estimate under noise of variance 1.
UNIT_NOISE = 3

#: The most that any use of these sums may magnify their rounding error.
MAGNIFICATION = 1e6

NO_TREE = np.empty((0, 0, 0))
#: Lines of BLOCK numbers that `gather` needs as work space.
WORK_LINES = 3
_LANES = 16


@summing
def add_powers(values: Floats, t: Floats, out: Floats) -> None:
    """Add the sums of values * t^k, and use the values up. Five powers a pass stay in registers."""
    for k in range(0, out.size, 5):
        s0 = s1 = s2 = s3 = s4 = 0.0
        for i in range(values.size):
            value, square = values[i], t[i] * t[i]
            second = value * square
            fourth = second * square
            s0, s1, s2 = s0 + value, s1 + value * t[i], s2 + second
            s3, s4 = s3 + second * t[i], s4 + fourth
            values[i] = fourth * t[i]
        for i, total in enumerate((s0, s1, s2, s3, s4)):
            if k + i < out.size:
                out[k + i] += total


@routine(Rows(VECTOR), 0, 0, VECTOR, 0.0, 0.0, MATRIX, MATRIX)
def add_weighted_rows(
    rows: Rows,
    kind: int,
    lo: int,
    weight: Floats,
    centre: float,
    scale: float,
    out: Floats,
    work: Floats,
) -> None:
    """Add the sums over at most one block of rows to ``out``, each row times its ``weight``."""
    size, hi = weight.size, lo + weight.size
    # Zeros up to a whole number of vectors spare each power a slow scalar remainder.
    padded = (size + _LANES - 1) // _LANES * _LANES
    t, values = work[0], work[1]
    for channel in range(out.shape[0]):
        if kind == NEIGHBOURS:
            neighbour_residuals(rows, lo, UNIFORM, centre, np.inf, values[:size], t)
            for i in range(size):
                values[i] *= values[i] * weight[i]
        else:
            for i in range(size):
                values[i] = weight[i]
            for _ in range(channel):
                multiply(values, rows.y[lo:hi])
        for _ in range(1 if kind == PLAIN else 2):
            multiply(values, rows.w[lo:hi])
        if channel == 0:
            rescale(rows.x[lo:hi], centre, scale, t)
        for i in range(size, padded):
            t[i], values[i] = 0.0, 0.0
        add_powers(values[:padded], t, out[channel])


@step
def _add_rows(
    rows: Rows, kind: int, lo: int, hi: int, centre: float, scale: float, out: Floats, work: Floats
) -> None:
    ones = work[2][: hi - lo]
    fill(ones, 1.0)
    add_weighted_rows(rows, kind, lo, ones, centre, scale, out, work)


@routine(MATRIX, 0.0, 0.0, MATRIX, VECTOR)
def add_node(node: Floats, centre: float, scale: float, out: Floats, work: Floats) -> None:
    """Add a node's sums, moved to the given frame, to ``out``."""
    inverse = 1.0 / scale if scale > 0.0 else 0.0
    shift, ratio = (node[0, -2] - centre) * inverse, node[0, -1] * inverse
    terms = out.shape[1]
    for channel in range(out.shape[0]):
        power = 1.0
        for k in range(terms):
            work[k] = node[channel, k] * power
            power *= ratio
        # After k sweeps, entry i is the sum of (t + shift)^k t^i. Each pass makes two.
        own = out[channel]
        for k in range(0, terms - 1, 2):
            low, held = work[0], work[1]
            once = held + shift * low
            own[k] += low
            own[k + 1] += once
            for i in range(terms - k - 2):
                high = work[i + 2]
                following = high + shift * held
                work[i] = following + shift * once
                once, held = following, high
        if terms & 1:
            own[terms - 1] += work[0]


@step
def _build_node(
    rows: Rows, kind: int, width: int, i: int, below: Floats, sums: Floats, work: Floats
) -> tuple[float, float]:
    """Sum node i of ``width`` rows: a leaf from the rows, and another from the level below."""
    centre, scale = frame(rows.x, i * width, (i + 1) * width)
    clear(sums)
    if width == BLOCK:
        _add_rows(rows, kind, i * width, (i + 1) * width, centre, scale, sums, work)
    else:
        for child in range(2 * i, 2 * i + 2):
            add_node(below[child], centre, scale, sums, work[0])
    return centre, scale


@parallel
def _build_level(
    start: int, stop: int, rows: Rows, kind: int, width: int, below: Floats, out: Floats
) -> None:
    work = np.empty((WORK_LINES, BLOCK))
    sums = np.empty((out.shape[1], out.shape[2] - 2))
    for i in range(start, stop):
        centre, scale = _build_node(rows, kind, width, i, below, sums, work)
        _store(sums, centre, scale, out[i])


@step
def first_node(row: int) -> int:
    """Return where the tree of a segment starts, among the trees of all."""
    return 2 * (row // BLOCK)


@parallel
def _build_segments(
    start: int, stop: int, every: Rows, kind: int, spans: Ints, out: Floats
) -> None:
    work = np.empty((WORK_LINES, BLOCK))
    sums = np.empty((out.shape[1], out.shape[2] - 2))
    for s in range(start, stop):
        span = slice(spans[s, 0], spans[s, 1])
        x, y, w = every.x[span], every.y[span], every.w[span]
        rows = Rows(x, y, w, every.matches, every.heavy, every.halo, every.slack)
        below = level = first_node(spans[s, 0])
        count, width = x.size // BLOCK, BLOCK
        while count:
            for i in range(count):
                centre, scale = _build_node(rows, kind, width, i, out[below:], sums, work)
                _store(sums, centre, scale, out[level + i])
            below, level, count, width = level, level + count, count // 2, 2 * width


@step
def clear(matrix: Floats) -> None:
    """Set every entry to 0."""
    for i in range(matrix.shape[0]):
        fill(matrix[i], 0.0)


@step
def _store(sums: Floats, centre: float, scale: float, node: Floats) -> None:
    for channel in range(sums.shape[0]):
        for k in range(sums.shape[1]):
            node[channel, k] = sums[channel, k]
        node[channel, -2], node[channel, -1] = centre, scale


def build_tree(rows: Rows, kind: int, degree: int, spans: Ints = WHOLE) -> Floats:
    """Return the tree of sums of one kind, for powers up to ``degree``; or one for each span."""
    channels = {PLAIN: 2 if rows.y.size else 1, NEIGHBOURS: 1, FITTED: 3, UNIT_NOISE: 1}[kind]
    leaves = rows.x.size // BLOCK
    tree = np.empty((2 * leaves, channels, degree + 3))
    if spans.size:
        _build_segments(len(spans), rows.x.size * channels * degree / 4, rows, kind, spans, tree)
        return tree
    below, rest, count, width = tree, tree, leaves, BLOCK
    while count:
        each = BLOCK * (2 + channels * degree / 4) if width == BLOCK else 2 * channels * degree**2
        _build_level(count, count * each, rows, kind, width, below, rest)
        below, rest, count, width = rest, rest[count:], count // 2, 2 * width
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
    clear(out)
    first, last = (lo + BLOCK - 1) // BLOCK, hi // BLOCK
    head = min(first * BLOCK, hi)
    for start, stop in ((lo, head), (max(last * BLOCK, head), hi)):
        if start < stop:
            _add_rows(rows, kind, start, stop, centre, scale, out, work)
    level, count = 0, rows.x.size // BLOCK
    while first < last:
        if first & 1:
            add_node(tree[level + first], centre, scale, out, work[0])
        if last & 1:
            add_node(tree[level + last - 1], centre, scale, out, work[0])
        first, last = (first + 1) >> 1, last >> 1
        level, count = level + count, count >> 1
