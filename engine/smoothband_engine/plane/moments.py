"""Exact sums of a value times the kernel times u^i v^j, over any windows.

Each box keeps its rows' moments about its own centre, and the binomial theorem moves them to the
frame of a window that holds the box. The rows of the leaves that an edge cuts are summed directly.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import dot, fill, multiply, rescale
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel, after, rows_of, visit, weight
from smoothband_engine.runtime.jit import Floats, Matrix, floats, parallel, step, summing

#: The degree of the products of two local quadratics, which is the highest that is summed.
DEGREE = 4
#: So many rows are summed as quickly as their box's moments are moved.
_FEW_ROWS = 128


class Moments(NamedTuple):
    """One value for each row of a cloud, ready to be summed."""

    values: Floats
    #: (nodes, powers, powers) in the frame in which each box runs from -1 to 1.
    tree: Floats
    #: The greatest i + j that it serves: 2 or 4.
    degree: int


@step
def _expand(
    centre: float, scale: float, kernel: ProductKernel, power: int, count: int, out: Matrix
) -> None:
    """Write each u^i times a power of the kernel, in powers of (u - centre) / scale."""
    slope = -kernel.slope if centre < 0.0 else kernel.slope
    level = 1.0 + centre * (slope + kernel.bend * centre)
    linear, square = scale * (slope + 2.0 * kernel.bend * centre), kernel.bend * scale * scale
    size = out.shape[1]
    fill(out[0], 0.0)
    out[0, 0] = 1.0
    for _ in range(power):
        for p in range(size - 1, 1, -1):
            out[0, p] = level * out[0, p] + linear * out[0, p - 1] + square * out[0, p - 2]
        out[0, 1] = level * out[0, 1] + linear * out[0, 0]
        out[0, 0] *= level
    for i in range(1, count):
        out[i, 0] = centre * out[i - 1, 0]
        for p in range(1, size):
            out[i, p] = centre * out[i - 1, p] + scale * out[i - 1, p - 1]


@step
def _add_moved(moments: Matrix, work: Floats, count: int, degree: int, out: Matrix) -> None:
    """Add a box's sums of the products of the polynomials in a and in b that ``work`` holds."""
    spare = len(moments) - count
    for i in range(count):
        last = min(count - 1, degree - i)
        for q in range(last + spare + 1):
            total = 0.0
            for p in range(i + spare + 1):
                total += work[0, i, p] * moments[p, q]
            work[2, 0, q] = total
        for j in range(last + 1):
            total = 0.0
            for q in range(j + spare + 1):
                total += work[2, 0, q] * work[1, j, q]
            out[i, j] += total


@step
def _frame(box: Floats, axis: int) -> tuple[float, float]:
    half = (box[2 * axis + 1] - box[2 * axis]) / 2.0
    return box[2 * axis] + half, half


@parallel
def _leaves(
    start: int, stop: int, cloud: BoxedRows, values: Floats, degree: int, tree: Floats
) -> None:
    size = tree.shape[1]
    powers, t, line = np.ones((size, cloud.leaf)), np.empty(cloud.leaf), np.empty(cloud.leaf)
    for node in range(start + len(tree) // 2, stop + len(tree) // 2):
        first, last = rows_of(cloud, node)
        rows = last - first
        centre, half = _frame(cloud.boxes[node], 1)
        rescale(cloud.b[first:last], centre, half, t)
        for q in range(1, size):
            for i in range(rows):
                powers[q, i] = powers[q - 1, i] * t[i]
        centre, half = _frame(cloud.boxes[node], 0)
        rescale(cloud.a[first:last], centre, half, t)
        rescale(values[first:last], 0.0, 1.0, line)
        for p in range(size):
            for q in range(min(size, degree - p + 1)):
                tree[node, p, q] = dot(line[:rows], powers[q])
            multiply(line, t[:rows])


@parallel
def _parents(
    start: int,
    stop: int,
    first: int,
    boxes: Matrix,
    kernel: ProductKernel,
    degree: int,
    tree: Floats,
) -> None:
    size = tree.shape[1]
    work = np.empty((3, size, size))
    for node in range(first + start, first + stop):
        for child in range(2 * node, 2 * node + 2):
            if boxes[child, 0] > boxes[child, 1]:
                continue
            for axis in range(2):
                (centre, half), (inner, scale) = (
                    _frame(boxes[node], axis),
                    _frame(boxes[child], axis),
                )
                unit = 1.0 / half if half > 0.0 else 0.0
                _expand((inner - centre) * unit, scale * unit, kernel, 0, size, work[axis])
            _add_moved(tree[child], work, size, degree, tree[node])


def moments_of(cloud: BoxedRows, values: Floats, kernel: ProductKernel, degree: int) -> Moments:
    """Return some values with their tree, for sums up to a degree under one kernel."""
    size, highest, values = degree + kernel.degree + 1, degree + 2 * kernel.degree, floats(values)
    tree, level = np.zeros((len(cloud.boxes), size, size)), len(cloud.boxes) // 2
    _leaves(-(-values.size // cloud.leaf), size * values.size, cloud, values, highest, tree)
    while level := level // 2:
        _parents(level, 1000 * level, level, cloud.boxes, kernel, highest, tree)
    return Moments(values, tree, degree)


@summing
def add_quadratic(
    a: Floats, b: Floats, values: Floats, window: Floats, kernel: ProductKernel, out: Matrix
) -> None:
    """Add some rows' sums up to degree 2."""
    x, y, across, up = window[0], window[1], 1.0 / window[2], 1.0 / window[3]
    s00 = s10 = s20 = s01 = s11 = s02 = 0.0
    for i in range(values.size):
        u, v = (a[i] - x) * across, (b[i] - y) * up
        w = values[i] * weight(kernel, u, v)
        wu, wv = w * u, w * v
        s00, s10, s20 = s00 + w, s10 + wu, s20 + wu * u
        s01, s11, s02 = s01 + wv, s11 + wu * v, s02 + wv * v
    out[0, 0], out[1, 0], out[2, 0] = out[0, 0] + s00, out[1, 0] + s10, out[2, 0] + s20
    out[0, 1], out[1, 1], out[0, 2] = out[0, 1] + s01, out[1, 1] + s11, out[0, 2] + s02


@summing
def add_quartic(
    a: Floats, b: Floats, values: Floats, window: Floats, kernel: ProductKernel, out: Matrix
) -> None:
    """Add some rows' sums up to degree 4."""
    x, y, across, up = window[0], window[1], 1.0 / window[2], 1.0 / window[3]
    s00 = s10 = s20 = s30 = s40 = s01 = s11 = s21 = s31 = s02 = s12 = s22 = s03 = s13 = s04 = 0.0
    for i in range(values.size):
        u, v = (a[i] - x) * across, (b[i] - y) * up
        w = values[i] * weight(kernel, u, v)
        w1, v2 = w * u, v * v
        w2, v3 = w1 * u, v2 * v
        w3 = w2 * u
        s00, s10, s20, s30, s40 = s00 + w, s10 + w1, s20 + w2, s30 + w3, s40 + w3 * u
        s01, s11, s21, s31 = s01 + w * v, s11 + w1 * v, s21 + w2 * v, s31 + w3 * v
        s02, s12, s22 = s02 + w * v2, s12 + w1 * v2, s22 + w2 * v2
        s03, s13, s04 = s03 + w * v3, s13 + w1 * v3, s04 + w * v2 * v2
    out[0, 0], out[1, 0], out[2, 0] = out[0, 0] + s00, out[1, 0] + s10, out[2, 0] + s20
    out[3, 0], out[4, 0], out[0, 1] = out[3, 0] + s30, out[4, 0] + s40, out[0, 1] + s01
    out[1, 1], out[2, 1], out[3, 1] = out[1, 1] + s11, out[2, 1] + s21, out[3, 1] + s31
    out[0, 2], out[1, 2], out[2, 2] = out[0, 2] + s02, out[1, 2] + s12, out[2, 2] + s22
    out[0, 3], out[1, 3], out[0, 4] = out[0, 3] + s03, out[1, 3] + s13, out[0, 4] + s04


@parallel
def _sums(
    start: int,
    stop: int,
    cloud: BoxedRows,
    moments: Moments,
    kernel: ProductKernel,
    windows: Matrix,
    out: Floats,
) -> None:
    values, tree, degree = moments
    work, quartered = np.empty((3, tree.shape[1], tree.shape[1])), kernel.slope != 0.0
    for k in range(start, stop):
        window, total = windows[k], out[k]
        node = visit(cloud.boxes, 1, window, quartered)
        while node:
            first, last = rows_of(cloud, abs(node))
            if node > 0 and last - first > _FEW_ROWS:
                for axis in range(2):
                    (centre, half), h = _frame(cloud.boxes[node], axis), window[2 + axis]
                    place = (centre - window[axis]) / h
                    _expand(place, half / h, kernel, kernel.power, degree + 1, work[axis])
                _add_moved(tree[node], work, degree + 1, degree, total)
            else:
                a, b, line = cloud.a[first:last], cloud.b[first:last], values[first:last]
                if degree == DEGREE:
                    add_quartic(a, b, line, window, kernel, total)
                else:
                    add_quadratic(a, b, line, window, kernel, total)
            node = visit(cloud.boxes, after(abs(node)), window, quartered)


def sums(cloud: BoxedRows, moments: Moments, kernel: ProductKernel, windows: Matrix) -> Floats:
    """Return the (windows, i, j) sums. Those beyond the degree are 0."""
    out = np.zeros((len(windows), moments.degree + 1, moments.degree + 1))
    work = 40 * len(out) * cloud.a.size**0.5
    _sums(len(out), work, cloud, moments, kernel, floats(windows), out)
    return out
