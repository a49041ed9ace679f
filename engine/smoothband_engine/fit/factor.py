"""Triangular factors of the weighted least-squares problem in each window.

With t a row's x in the window's frame and W its weight, the design is
sqrt(W) [1, t, ..., t^(order + extra), y], and the factor is the first order + 1 rows of its R.
Leading blocks give every lower order, and the extra powers give the bias constants.

The factor comes from the window's sums by Cholesky where that keeps enough digits, and from
Householder reflections on the rows where it does not.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import (
    GAUSSIAN,
    UNIFORM,
    count_distinct,
    first_at_least,
    has_corner,
    kernel_polynomial,
    kernel_values,
    window,
)
from smoothband_engine.data.rows import BLOCK, Rows, dot, fill, frame, multiply, rescale
from smoothband_engine.data.spans import find_in_spans, span_of
from smoothband_engine.fit.cubic import cubic_cholesky
from smoothband_engine.runtime.jit import Floats, Ints, Mask, compiled, parallel, step
from smoothband_engine.sums.gaussian import gaussian_sums
from smoothband_engine.sums.short import SHORT_WINDOW, kernel_sums
from smoothband_engine.sums.tree import MAGNIFICATION, PLAIN, WORK_LINES, first_node, gather

#: A column this close to the span of those before it, relative to its length, is dependent.
SINGULAR = 1e-11
#: Distinct values are counted up to this many past the order.
SPARE_DISTINCT = 5


class KernelWindows(NamedTuple):
    """The windows of m points, which are dealt evenly among the spans of the rows."""

    kernel: int
    point: Floats
    h: Floats
    spans: Ints
    #: Each row's weight, if short windows are to be summed in one pass.
    weights: Floats


class Factors(NamedTuple):
    """One factor for each of m points."""

    #: (m,) rows in the window.
    size: Ints
    #: (m,) distinct x in it, up to the order plus SPARE_DISTINCT.
    distinct: Ints
    #: (m, 2) centre and scale of t.
    frame: Floats
    #: (m, order + 1, order + extra + 2)
    r: Floats

    def take(self, which: slice | Ints | Mask) -> "Factors":
        """Return the factors of some of the points."""
        return Factors._make(array[which] for array in self)

    def put(self, which: Ints, others: "Factors") -> None:
        """Overwrite the factors of some of the points."""
        for array, new in zip(self, others, strict=True):
            array[which] = new


@step
def _invert(r: Floats, rank: int, out: Floats) -> None:
    """Invert the leading triangle of ``r``, and make the columns from ``rank`` on NaN."""
    for j in range(out.shape[0]):
        for i in range(out.shape[0] - 1, -1, -1):
            total = 1.0 if i == j else 0.0
            for k in range(i + 1, j + 1):
                total -= r[i, k] * out[k, j]
            out[i, j] = np.nan if j >= rank else total / r[i, i] if i <= j else 0.0


@step
def _add_kernel_sums(
    sums: Floats, k0: float, k1: float, k2: float, r: Floats, gross: Floats
) -> None:
    """Add to the normal equations, and to ``gross`` their diagonal before any cancellation."""
    plain, response = sums[0], sums[1]
    for i in range(r.shape[0]):
        for j in range(i, r.shape[1] - 1):
            r[i, j] += k0 * plain[i + j] + k1 * plain[i + j + 1] + k2 * plain[i + j + 2]
        r[i, -1] += k0 * response[i] + k1 * response[i + 1] + k2 * response[i + 2]
        low, high = plain[2 * i], plain[2 * i + 2]
        gross[i] += abs(k0) * low + abs(k1) * math.sqrt(abs(low * high)) + abs(k2) * high


@step
def _cholesky(r: Floats, gross: Floats, inverse: Floats) -> bool:
    """Factor the normal equations in place, and tell whether the result can be trusted."""
    size = r.shape[0]
    for i in range(size):
        for j in range(i, r.shape[1]):
            for k in range(i):
                r[i, j] -= r[k, i] * r[k, j]
        if not r[i, i] > 0.0:
            return False
        per_pivot = 1.0 / math.sqrt(r[i, i])
        for j in range(i, r.shape[1]):
            r[i, j] *= per_pivot
        inverse[i, i] = per_pivot
    magnification = 0.0
    for j in range(size):
        for i in range(j - 1, -1, -1):
            total = 0.0
            for k in range(i + 1, j + 1):
                total -= r[i, k] * inverse[k, j]
            inverse[i, j], inverse[j, i] = total * inverse[i, i], 0.0
        for i in range(j + 1):
            magnification += gross[i] * inverse[i, j] * inverse[i, j]
    return magnification <= MAGNIFICATION


@step
def _reflect(r: Floats, design: Floats, size: int) -> None:
    """Fold ``size`` rows, held as one line of ``design`` a column, into the factor."""
    for i in range(r.shape[0]):
        column = design[i][:size]
        below = dot(column, column)
        if below == 0.0:
            continue
        length = math.sqrt(r[i, i] * r[i, i] + below)
        head = r[i, i] + length
        for j in range(i + 1, r.shape[1]):
            other = design[j]
            share = (head * r[i, j] + dot(column, other)) / length / head
            r[i, j] = share * head - r[i, j]
            for k in range(size):
                other[k] -= share * column[k]
        r[i, i] = length


@step
def _design(rows: Rows, lo: int, hi: int, t: Floats, design: Floats, columns: int) -> int:
    """Turn the kernel values in design[0] into the design. Return how many weights are 0."""
    root, y = design[0], rows.y[lo:hi]
    multiply(root, rows.w[lo:hi])
    zeros = 0
    for i in range(hi - lo):
        zeros += root[i] == 0.0
        root[i] = math.sqrt(root[i])
    for j in range(1, columns):
        last = j == columns - 1
        line, source, by = design[j], design[0 if last else j - 1], y if last else t
        for i in range(hi - lo):
            line[i] = source[i] * by[i]
    return zeros


@step
def _tree_equations(
    every: Rows,
    trees: Floats,
    windows: KernelWindows,
    j: int,
    lo: int,
    hi: int,
    out: Factors,
    sums: Floats,
    work: Floats,
) -> None:
    """Write a window's normal equations, and their gross diagonal to the last line of ``work``."""
    low, high, _ = span_of(windows.spans, every.x.size, windows.point.size, j)
    x, y, w = every.x[low:high], every.y[low:high], every.w[low:high]
    rows, tree = (
        Rows(x, y, w, every.matches, every.heavy, every.halo, every.slack),
        trees[first_node(low) :],
    )
    kernel, c, h, lo, hi = windows.kernel, windows.point[j], windows.h[j], lo - low, hi - low
    centre, scale, gross = out.frame[j, 0], out.frame[j, 1], work[-1][: out.r.shape[1]]
    fill(gross, 0.0)
    mid = first_at_least(x, c, lo, hi) if has_corner(kernel) else hi
    for first, last in ((lo, mid), (mid, hi)):
        if first < last:
            gather(rows, tree, PLAIN, first, last, centre, scale, sums, work)
            k0, k1, k2 = kernel_polynomial(kernel, (centre - c) / h, scale / h, first < mid)
            _add_kernel_sums(sums, k0, k1, k2, out.r[j], gross)


@step
def _of_points(
    start: int,
    rows: Rows,
    trees: Floats,
    windows: KernelWindows,
    out: Factors,
    inverses: Floats,
    ends: Ints,
    sums: Floats,
    work: Floats,
) -> None:
    x, kernel = rows.x, windows.kernel
    find_in_spans(x, windows.spans, kernel, windows.point, windows.h, start, ends)
    for j in range(start, start + ends.shape[1]):
        lo, hi = ends[0, j - start], ends[1, j - start]
        if lo == hi:
            continue
        centre, scale = frame(x, lo, hi)
        # A Gaussian window reaches far past the rows that carry its weight, so centre on those.
        if kernel == GAUSSIAN:
            first, last = window(x[lo:hi], UNIFORM, windows.point[j], 2.0 * windows.h[j])
            centre = x[min(lo + ((first + last) >> 1), hi - 1)]
        scale = scale if scale > 0.0 else 1.0
        out.frame[j, 0], out.frame[j, 1] = centre, scale
        out.size[j] = hi - lo
        out.distinct[j] = count_distinct(x, lo, hi, out.r.shape[1] - 1 + SPARE_DISTINCT)
        sound = False
        if windows.weights.size and hi - lo <= SHORT_WINDOW:
            y, w, c, h = rows.y[lo:hi], windows.weights[lo:hi], windows.point[j], windows.h[j]
            moments = kernel_sums(x[lo:hi], y, w, kernel, c, h, centre, scale)
            sound = cubic_cholesky(moments, out.r[j], inverses[j])
        elif kernel != GAUSSIAN:
            _tree_equations(rows, trees, windows, j, lo, hi, out, sums, work)
            sound = _cholesky(out.r[j], work[-1], inverses[j])
        if not sound:
            out.r[j, 0, 0] = np.nan


@parallel
def _from_sums(
    start: int,
    stop: int,
    rows: Rows,
    trees: Floats,
    windows: KernelWindows,
    out: Factors,
    inverses: Floats,
) -> None:
    """Describe each window, and factor it if its sums allow. If not, mark the factor with NaN."""
    ends, work = np.empty((2, stop - start), np.int64), np.empty((WORK_LINES + 1, BLOCK))
    sums = np.empty((2, out.r.shape[1] + out.r.shape[2]))
    _of_points(start, rows, trees, windows, out, inverses, ends, sums, work)


@parallel
def _from_rows(
    start: int, stop: int, rows: Rows, which: Ints, windows: KernelWindows, out: Factors
) -> None:
    (kernel, points, bandwidths, spans, _), columns = windows, out.r.shape[2]
    work = np.empty((columns + 1, BLOCK))
    for job in range(start, stop):
        j = which[job]
        low, high, _ = span_of(spans, rows.x.size, points.size, j)
        lo, hi = window(rows.x[low:high], kernel, points[j], bandwidths[j])
        for first in range(low + lo, low + hi, BLOCK):
            x = rows.x[first : min(first + BLOCK, low + hi)]
            kernel_values(kernel, x, points[j], bandwidths[j], work[0])
            rescale(x, out.frame[j, 0], out.frame[j, 1], work[columns])
            out.size[j] -= _design(rows, first, first + x.size, work[columns], work, columns)
            _reflect(out.r[j], work, x.size)


def factor_degree(order: int, extra: int) -> int:
    """Return the degree of the PLAIN tree that `factor` needs."""
    return 2 * order + extra + 2


@compiled
def _from_gaussian_sums(sums: Floats, r: Floats, inverse: Floats, gross: Floats) -> None:
    for j in range(r.shape[0]):
        fill(gross, 0.0)
        _add_kernel_sums(sums[j], 1.0, 0.0, 0.0, r[j], gross)
        if not _cholesky(r[j], gross, inverse):
            r[j, 0, 0] = np.nan


def _factor_gaussian(rows: Rows, tree: Floats, points: Floats, h: Floats, out: Factors) -> None:
    """Factor the windows that `_from_sums` has described, where their sums allow."""
    (_, size, columns), which = out.r.shape, np.flatnonzero(out.size)
    if rows.w.size and rows.w.min() < 1:
        # A weight can then round the kernel's last values to 0, which only the rows can count.
        reach = np.maximum(points - rows.x[0], rows.x[-1] - points)[which] / h[which]
        which = which[np.exp(-0.5 * reach**2) * rows.w.min() > 1e-300]
    sums = gaussian_sums(
        rows, tree, PLAIN, points[which], h[which], out.frame[which], size + columns - 1
    )
    r = np.zeros((which.size, size, columns))
    _from_gaussian_sums(sums, r, np.empty((size, size)), np.empty(size))
    out.r[which] = r


def empty_factors(m: int, shape: tuple[int, ...]) -> Factors:
    """Return the factors of m empty windows."""
    size, distinct = np.zeros((2, m), np.int64)
    return Factors(size, distinct, np.ones((m, 2)), np.zeros((m, *shape)))


class Inverses(NamedTuple):
    """The inverse of each factor's triangle."""

    #: NaN in the columns from the rank on.
    inverse: Floats
    #: How many leading columns are independent.
    rank: Ints


def factor(
    rows: Rows, tree: Floats, windows: KernelWindows, order: int, extra: int
) -> tuple[Factors, Inverses]:
    """Factor each point's window. An empty one gets zeros."""
    m, size = windows.point.size, order + 1
    out, inverse = empty_factors(m, (size, size + extra + 1)), np.full((m, size, size), np.nan)
    _from_sums(m, 1000 * m, rows, tree, windows, out, inverse)
    unsound, rank = np.flatnonzero(np.isnan(out.r[:, 0, 0])), size * (out.size > 0)
    if not unsound.size:
        return out, Inverses(inverse, rank)
    if windows.kernel == GAUSSIAN and tree.size:
        _factor_gaussian(rows, tree, windows.point, windows.h, out)
    if (left := unsound[np.isnan(out.r[unsound, 0, 0])]).size:
        out.r[left] = 0.0
        _from_rows(left.size, 15 * out.size[left].sum(), rows, left, windows, out)
    inverse[unsound], rank[unsound] = invert(out.take(unsound))
    return out, Inverses(inverse, rank)


@compiled
def fold(r: Floats, design: Floats) -> None:
    """Fold any design, one line a column, into the triangular factor ``r``. It is overwritten."""
    _reflect(r, design, design.shape[1])


@compiled
def _invert_all(r: Floats, distinct: Ints, rank: Ints, out: Floats) -> None:
    for j in range(r.shape[0]):
        k = 0
        while k < min(r.shape[1], distinct[j]):
            length = 0.0
            for i in range(k + 1):
                length += r[j, i, k] * r[j, i, k]
            if not r[j, k, k] > SINGULAR * math.sqrt(length):
                break
            k += 1
        rank[j] = k
        _invert(r[j], k, out[j])


def invert(factors: Factors) -> Inverses:
    """Return each factor's inverse, and how many of its leading columns are independent."""
    m, size, _ = factors.r.shape
    inverse, rank = np.empty((m, size, size)), np.empty(m, np.int64)
    _invert_all(factors.r, factors.distinct, rank, inverse)
    return Inverses(inverse, rank)
