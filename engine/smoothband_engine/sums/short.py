"""Sums over a short window, in one pass over its rows.

The tree's cost hardly depends on a window's rows, and is that of passing over about two thousand.
So a small sample keeps what each row adds beside its weight, and sums most windows directly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, GAUSSIAN, TRIANGULAR, UNIFORM
from smoothband_engine.data.neighbours import leeway, neighbour_residuals
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.data.spans import find_in_spans, span_of
from smoothband_engine.runtime.jit import (
    Floats,
    Ints,
    compiled,
    floats,
    fused,
    parallel,
    step,
    summing,
)
from smoothband_engine.sums.scores import Scores
from smoothband_engine.sums.tree import NEIGHBOURS, PLAIN, UNIT_NOISE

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
        rows = Rows(
            every.x[span],
            every.y[span],
            every.w,
            every.matches,
            every.heavy,
            every.halo,
            every.slack,
        )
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
def _squared_residual(x: Floats, y: Floats, i: int, matches: int, slack: float) -> float:
    """Return a row's squared residual from its neighbours among some rows."""
    first, last, total, to_left, to_right = i, i + 1, y[i], 0.0, 0.0
    while True:
        # A group of equal x joins whole, the row's own first.
        reach = min(to_left, to_right)
        reach += leeway(slack, x[i], reach)
        while first and x[i] - x[first - 1] <= reach:
            first, total = first - 1, total + y[first - 1]
        while last < x.size and x[last] - x[i] <= reach:
            last, total = last + 1, total + y[last]
        if last - first > matches or last - first == x.size:
            break
        to_left = x[i] - x[first - 1] if first else np.inf
        to_right = x[last] - x[i] if last < x.size else np.inf
    count = np.float64(last - first)
    return count / (count - 1.0) * (y[i] - total / count) ** 2


@step
def _untied_end(rows: Rows, end: int, inwards: int, lo: int, out: Floats) -> bool:
    """Correct the rows at one end of a long window, unless some of them are tied.

    A row that had a neighbour beyond the end takes the outermost rows of the window in its place.
    """
    x, y, count, total, tied = rows.x, rows.y, rows.matches + 1, 0.0, False
    for k in range(count):
        i = end + k * inwards
        total, tied = total + y[i], tied | (x[i] == x[i + inwards])
    if tied:
        return False
    beyond, innermost = x[end - inwards], x[end + rows.matches * inwards]
    for k in range(rows.matches):
        i = end + k * inwards
        square = count / rows.matches * (y[i] - total / count) ** 2
        square *= rows.w[i] * rows.w[i] if rows.w.size else 1.0
        inner = abs(x[i] - innermost)
        had_one = abs(x[i] - beyond) <= inner + leeway(rows.slack, x[i], inner)
        out[i - lo] = square if had_one else out[i - lo]
    return True


@step
def _with_window_neighbours(
    rows: Rows, lo: int, span: tuple[int, int, int], factors: Floats, out: Floats
) -> None:
    """Copy a window's `row_factors`, and give its outermost rows their neighbours within it."""
    size, edge, hi = out.size, rows.matches, lo + out.size
    x, y, w = rows.x[lo:hi], rows.y[lo:hi], rows.w[lo:hi]
    for i in range(size):
        out[i] = factors[i]
    for side in range(2):
        first = max(size - edge, 0) if side else 0
        if size > 2 * edge + 1 and (
            (hi == span[1] if side else lo == span[0])
            # Tied rows that outnumber the neighbours need no others.
            or x[first - side] == x[first - side + edge]
            or _untied_end(rows, hi - 1 if side else lo, 1 - 2 * side, lo, out)
        ):
            continue
        for i in range(first, min(first + edge, size)):
            out[i] = _squared_residual(x, y, i, edge, rows.slack) * (w[i] * w[i] if w.size else 1.0)


@step
def _stored(weight: Floats) -> tuple[float, ...]:
    """Return a stored polynomial's centre, one over its scale, and five coefficients."""
    size = weight.size
    return (
        weight[0],
        1.0 / weight[1] if weight[1] > 0.0 else 0.0,
        weight[2],
        weight[3] if size > 3 else 0.0,
        weight[4] if size > 4 else 0.0,
        weight[5] if size > 5 else 0.0,
        weight[6] if size > 6 else 0.0,
    )


@fused
def _value(p: tuple[float, ...], x: float) -> float:
    t = (x - p[0]) * p[1]
    return p[2] + t * (p[3] + t * (p[4] + t * (p[5] + t * p[6])))


@summing
def _squares(
    x: Floats,
    first: Floats,
    second: Floats,
    kernel: int,
    c: float,
    h: float,
    p: tuple[float, ...],
    q: tuple[float, ...],
    both: bool,
) -> tuple[float, float, float, float]:
    """Sum two lines of factors times the square of K p, and if ``both`` of K q."""
    (k0, k1, k2), per_h = _kernel_in_u(kernel), 1.0 / h
    p_first = p_second = q_first = q_second = 0.0
    for i in range(x.size):
        u = abs(x[i] - c) * per_h
        weight = k0 + u * (k1 + u * k2)
        square = (weight * _value(p, x[i])) ** 2
        p_first, p_second = p_first + square * first[i], p_second + square * second[i]
        if both:
            square = (weight * _value(q, x[i])) ** 2
            q_first, q_second = q_first + square * first[i], q_second + square * second[i]
    return p_first, p_second, q_first, q_second


class _Sums(NamedTuple):
    """The windows of m points, and the `row_factors` that their squared weights multiply."""

    kernel: int
    point: Floats
    h: Floats
    spans: Ints
    #: Those with the neighbours' residuals, or nothing; and those of unit noise.
    by_neighbours: Floats
    under_unit_noise: Floats


@step
def _in_window(
    rows: Rows, sums: _Sums, weights: Floats, j: int, lo: int, hi: int, work: Floats, out: Floats
) -> None:
    x, unit, count = rows.x[lo:hi], sums.under_unit_noise[lo:hi], weights.shape[0]
    noise = work[: hi - lo] if sums.by_neighbours.size else unit
    if sums.by_neighbours.size:
        span = span_of(sums.spans, rows.x.size, sums.point.size, j)
        _with_window_neighbours(rows, lo, span, sums.by_neighbours[lo:], noise)
    for k in range(0, count, 2):
        other = min(k + 1, count - 1)
        p, q = _stored(weights[k, j]), _stored(weights[other, j])
        totals = _squares(x, noise, unit, sums.kernel, sums.point[j], sums.h[j], p, q, other > k)
        if math.isfinite(q[2]):
            out[other, 0, j], out[other, 1, j] = totals[2], totals[3]
        if math.isfinite(p[2]):
            out[k, 0, j], out[k, 1, j] = totals[0], totals[1]


@step
def _of_points(
    start: int, rows: Rows, sums: _Sums, weights: Floats, ends: Ints, work: Floats, out: Floats
) -> None:
    find_in_spans(rows.x, sums.spans, sums.kernel, sums.point, sums.h, start, ends)
    for j in range(start, start + ends.shape[1]):
        lo, hi = ends[0, j - start], ends[1, j - start]
        if hi - lo > SHORT_WINDOW:
            out[0, 0, j] = -1.0
        else:
            _in_window(rows, sums, weights, j, lo, hi, work, out)


@parallel
def _totals(start: int, stop: int, rows: Rows, sums: _Sums, weights: Floats, out: Floats) -> None:
    # The loop is a step, so that no reference to its many slices is counted.
    ends = np.empty((2, stop - start), np.int64)
    _of_points(start, rows, sums, weights, ends, np.empty(SHORT_WINDOW), out)


def suits(scores: Scores) -> bool:
    """Tell whether some scores are one low polynomial on their window, times a known residual."""
    _, terms, length = scores.weight.shape
    if scores.kernel == GAUSSIAN or scores.residual not in (NEIGHBOURS, UNIT_NOISE) or terms > 1:
        return False
    return length - 2 <= WEIGHT_TERMS and bool((scores.bandwidth[:, 0] == scores.reach).all())


def squared_totals(
    rows: Rows, spans: Ints, batch: list[Scores], factors: Callable[[int], Floats]
) -> tuple[list[Floats], Ints]:
    """Sum the squares of scores on the same windows, and list the windows that are too long.

    ``factors`` gives the `row_factors` of a kind of residual.
    """
    first, distinct = batch[0], {id(scores.weight): scores.weight for scores in batch}
    weights = np.zeros(
        (len(distinct), first.point.size, max(w.shape[2] for w in distinct.values()))
    )
    for line, weight in zip(weights, distinct.values(), strict=True):
        line[:, : weight.shape[2]] = weight[:, 0]
    by_neighbours = any(scores.residual == NEIGHBOURS for scores in batch)
    lines = factors(NEIGHBOURS) if by_neighbours else NOTHING, factors(UNIT_NOISE)
    sums = _Sums(first.kernel, floats(first.point), floats(first.reach), spans, *lines)
    out = np.full((len(weights), 2, first.point.size), np.nan)
    _totals(first.point.size, 400 * first.point.size, rows, sums, weights, out)
    places = {key: k for k, key in enumerate(distinct)}
    totals = [out[places[id(s.weight)], int(s.residual == UNIT_NOISE)] for s in batch]
    return totals, np.flatnonzero(out[0, 0] < 0)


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
) -> tuple[float, ...]:
    """Return the sums of K w t^k up to the sixth power, and of K w y t^k up to the third."""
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
    return m0, m1, m2, m3, m4, m5, m6, b0, b1, b2, b3
