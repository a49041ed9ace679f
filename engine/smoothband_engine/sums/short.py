"""Sums over a short window, in one pass over its rows.

The tree's cost hardly depends on a window's rows, and is that of passing over about two thousand.
So a small sample keeps what each row adds beside its weight, and sums most windows directly.
"""

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, TRIANGULAR, UNIFORM
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import Rows
from smoothband_engine.runtime.jit import Floats, Ints, compiled, step, summing
from smoothband_engine.sums.tree import NEIGHBOURS, PLAIN

#: The most rows of a sample, or of a segment, that is summed this way.
SMALL_SAMPLE = 20_000
#: The most rows of such a window.
SHORT_WINDOW = 2048
#: The most coefficients of a weight, and the most powers of a fit.
WEIGHT_TERMS, FIT_TERMS = 5, 4


@step
def _kernel_in_u(kernel: int) -> tuple[float, float, float]:
    """Return the coefficients of a compact kernel in 1, |u| and u^2."""
    if kernel == EPANECHNIKOV:
        return 0.75, 0.0, -0.75
    return (1.0, -1.0, 0.0) if kernel == TRIANGULAR else (0.5, 0.0, 0.0)


@compiled
def _squared_residuals(every: Rows, spans: Ints, out: Floats) -> None:
    work = np.empty(SMALL_SAMPLE)
    for s in range(spans.shape[0]):
        span = slice(spans[s, 0], spans[s, 1])
        rows = Rows(every.x[span], every.y[span], every.w, every.matches, every.heavy, every.halo)
        neighbour_residuals(rows, 0, UNIFORM, rows.x[0], np.inf, out[span], work)
    for i in range(out.size):
        out[i] *= out[i]


def row_factors(rows: Rows, kind: int, segments: Ints) -> Floats:
    """Return the one channel of a kind of tree at each row, with neighbours from its segment."""
    out = np.ones(rows.x.size)
    if kind == NEIGHBOURS:
        _squared_residuals(rows, segments if segments.size else np.array([[0, out.size]]), out)
    return out * rows.w ** (1 if kind == PLAIN else 2) if rows.w.size else out


@step
def _squared_residual(x: Floats, y: Floats, i: int, matches: int) -> float:
    """Return a row's squared residual from its neighbours among some rows."""
    first, last, total, to_left, to_right = i, i + 1, y[i], 0.0, 0.0
    while True:
        # A group of equal x joins whole, the row's own first.
        reach = min(to_left, to_right)
        while first and x[i] - x[first - 1] == reach:
            first, total = first - 1, total + y[first - 1]
        while last < x.size and x[last] - x[i] == reach:
            last, total = last + 1, total + y[last]
        if last - first > matches or last - first == x.size:
            break
        to_left = x[i] - x[first - 1] if first else np.inf
        to_right = x[last] - x[i] if last < x.size else np.inf
    count = np.float64(last - first)
    return count / (count - 1.0) * (y[i] - total / count) ** 2


@step
def with_window_neighbours(rows: Rows, lo: int, factors: Floats, out: Floats) -> None:
    """Copy a window's `row_factors`, and give its outermost rows their neighbours within it."""
    size, edge = out.size, rows.matches
    x, y, w = rows.x[lo : lo + size], rows.y[lo : lo + size], rows.w[lo : lo + size]
    for i in range(size):
        out[i] = factors[i]
    for end in range(2):
        first = max(size - edge, 0) if end else 0
        # Tied rows that outnumber the neighbours need no others.
        if size > edge and x[first - end] == x[first - end + edge]:
            continue
        for i in range(first, min(first + edge, size)):
            out[i] = _squared_residual(x, y, i, edge) * (w[i] * w[i] if w.size else 1.0)


@summing
def weighted_total(
    x: Floats, factors: Floats, kernel: int, c: float, h: float, weight: Floats, squared: bool
) -> float:
    """Sum the factors times the kernel and a stored polynomial, or times their square."""
    k0, k1, k2 = _kernel_in_u(kernel)
    centre, per_scale, per_h = weight[0], 1.0 / weight[1] if weight[1] > 0.0 else 0.0, 1.0 / h
    size, total = weight.size, 0.0
    c0, c1 = weight[2], weight[3] if size > 3 else 0.0
    c2, c3 = weight[4] if size > 4 else 0.0, weight[5] if size > 5 else 0.0
    c4 = weight[6] if size > 6 else 0.0
    for i in range(x.size):
        u, t = abs(x[i] - c) * per_h, (x[i] - centre) * per_scale
        value = (k0 + u * (k1 + u * k2)) * (c0 + t * (c1 + t * (c2 + t * (c3 + t * c4))))
        total += value * (value if squared else 1.0) * factors[i]
    return total


@summing
def kernel_sums(
    x: Floats,
    y: Floats,
    w: Floats,
    kernel: int,
    c: float,
    h: float,
    centre: float,
    scale: float,
    out: Floats,
) -> None:
    """Write the sums of K w t^k up to the sixth power, and of K w y t^k up to the third."""
    k0, k1, k2 = _kernel_in_u(kernel)
    per_h, per_scale = 1.0 / h, 1.0 / scale
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = b0 = b1 = b2 = b3 = 0.0
    for i in range(x.size):
        u, t = abs(x[i] - c) * per_h, (x[i] - centre) * per_scale
        p0, square = (k0 + u * (k1 + u * k2)) * w[i], t * t
        p1, p2 = p0 * t, p0 * square
        p3, cube = p1 * square, square * t
        m0, m1, m2, m3 = m0 + p0, m1 + p1, m2 + p2, m3 + p3
        m4, m5, m6 = m4 + p3 * t, m5 + p3 * square, m6 + p3 * cube
        b0, b1, b2, b3 = b0 + p0 * y[i], b1 + p1 * y[i], b2 + p2 * y[i], b3 + p3 * y[i]
    for k, total in enumerate((m0, m1, m2, m3, m4, m5, m6)):
        out[0, k] = total
    for k, total in enumerate((b0, b1, b2, b3)):
        out[1, k] = total
