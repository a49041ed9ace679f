"""The sum of each point's scores, or of their squares.

Between the edges of its terms' windows a score is a polynomial times a residual, so the sum
comes from the tree. What is no polynomial, or loses too many digits that way, is added up row
by row.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import (
    GAUSSIAN,
    find_windows,
    first_at_least,
    has_corner,
    inside,
    kernel_polynomial,
    window,
    windows,
)
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import BLOCK, Rows, dot, fill, frame, multiply
from smoothband_engine.data.spans import WHOLE, span_of
from smoothband_engine.runtime.jit import Floats, Ints, parallel, step
from smoothband_engine.sums import gaussian
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores, defined
from smoothband_engine.sums.tree import (
    FITTED,
    MAGNIFICATION,
    NEIGHBOURS,
    NO_TREE,
    PLAIN,
    first_node,
    gather,
)


def totals_degree(scores: Scores, squared: bool) -> int | None:
    """Return the degree of the tree that `totals` needs, or None if it can use none."""
    if scores.kernel == GAUSSIAN or scores.leverage_power > 0:
        return None
    degree = scores.weight.shape[2] - 1
    if scores.residual == FITTED:
        degree += scores.fitted.shape[1] - 3
    return 2 * degree if squared else degree


@step
def _direct(
    rows: Rows, scores: Scores, j: int, lo: int, hi: int, squared: bool, work: Floats
) -> float:
    total = 0.0
    for first in range(lo, hi, BLOCK):
        size = min(BLOCK, hi - first)
        values, other, w = work[WORK_LINES][:size], work[0][:size], rows.w[first : first + size]
        block_scores(rows, scores, j, first, values, work)
        fill(other, 1.0)
        for _ in range(1 if scores.residual == PLAIN else 2):
            multiply(other, w)
        if squared:
            multiply(other, values)
        total += dot(values, other)
    return total


@step
def _edge_squares(rows: Rows, scores: Scores, j: int, lo: int, residuals: Floats) -> float:
    """Sum the squared scores of the few rows from lo on, whose residuals are known."""
    total, c = 0.0, scores.point[j]
    for i in range(residuals.size):
        x, weight = rows.x[lo + i], 0.0
        for term in range(scores.weight.shape[1]):
            h, polynomial = scores.bandwidth[j, term], scores.weight[j, term]
            if inside(scores.kernel, x - c, h):
                t = (x - polynomial[0]) / polynomial[1] if polynomial[1] > 0.0 else 0.0
                value = 0.0
                for k in range(polynomial.size - 1, 1, -1):
                    value = value * t + polynomial[k]
                weight += value * kernel_polynomial(scores.kernel, (x - c) / h, 0.0, x < c)[0]
        score = weight * residuals[i] * (rows.w[lo + i] if rows.w.size else 1.0)
        total += score * score
    return total


@step
def _reframe(polynomial: Floats, centre: float, scale: float, out: Floats) -> None:
    """Write a stored polynomial's coefficients in (x - centre) / scale to ``out``."""
    shift, ratio = (centre - polynomial[0]) / polynomial[1], scale / polynomial[1]
    fill(out, 0.0)
    for k in range(polynomial.size - 1, 1, -1):
        for i in range(out.size - 1, 0, -1):
            out[i] = out[i] * shift + out[i - 1] * ratio
        out[0] = out[0] * shift + polynomial[k]


@step
def _form(a: Floats, b: Floats, sums: Floats) -> float:
    """Return the sum over rows of the product of two polynomials."""
    total = 0.0
    for i in range(a.size):
        for k in range(b.size):
            total += a[i] * b[k] * sums[i + k]
    return total


@step
def _gross(a: Floats, sums: Floats) -> float:
    """Bound the root of _form(a, a, sums) as if no terms cancelled."""
    total = 0.0
    for i in range(a.size):
        total += abs(a[i]) * math.sqrt(abs(sums[2 * i]))
    return total


@step
def weight_polynomial(
    scores: Scores, j: int, ends: Ints, row: int, left: bool, centre: float, scale: float, p: Floats
) -> None:
    """Write to p[0] the sum of K P over the terms whose window holds ``row``."""
    total, own = p[0], p[1][: scores.weight.shape[2] - 2]
    fill(total, 0.0)
    for term in range(scores.weight.shape[1]):
        if ends[2 * term] <= row < ends[2 * term + 1]:
            h = scores.bandwidth[j, term]
            u = (centre - scores.point[j]) / h
            k0, k1, k2 = kernel_polynomial(scores.kernel, u, scale / h, left)
            _reframe(scores.weight[j, term], centre, scale, own)
            for i in range(own.size):
                total[i] += k0 * own[i]
                total[i + 1] += k1 * own[i]
                total[i + 2] += k2 * own[i]


@step
def _squares(
    scores: Scores, j: int, centre: float, scale: float, sums: Floats, p: Floats
) -> tuple[float, float]:
    """Return the sum of squares for the weight in p[0], and a bound on it without cancellation."""
    weight = p[0][: scores.weight.shape[2]]
    if scores.residual != FITTED:
        gross = _gross(weight, sums[0])
        return _form(weight, weight, sums[0]), gross * gross
    fitted = p[1][: scores.fitted.shape[1] - 2]
    product = p[2][: weight.size + fitted.size - 1]
    _reframe(scores.fitted[j], centre, scale, fitted)
    fill(product, 0.0)
    for i in range(weight.size):
        for k in range(fitted.size):
            product[i + k] += weight[i] * fitted[k]
    total = _form(weight, weight, sums[2]) - 2.0 * _form(weight, product, sums[1])
    gross = _gross(weight, sums[2]) + _gross(product, sums[0])
    return total + _form(product, product, sums[0]), gross * gross


class _Request(NamedTuple):
    #: That of the sums that are needed, or -1 to pass over the rows.
    degree: int
    squared: bool
    spans: Ints


@parallel
def _totals(
    start: int,
    stop: int,
    every: Rows,
    trees: Floats,
    request: _Request,
    scores: Scores,
    out: Floats,
) -> None:
    (degree, squared, spans), kernel, terms = (
        request,
        scores.kernel,
        scores.weight.shape[1],
    )
    work = np.empty((WORK_LINES + 1, BLOCK))
    sums = np.empty((3 if scores.residual == FITTED else 1, degree + 1))
    p = np.empty((3, degree + 1))
    ends, extents = np.empty(2 * terms + 1, np.int64), np.empty((2, stop - start), np.int64)
    # The tree's residuals have neighbours from the whole sample, which is wrong at the edges.
    edge = every.matches if scores.residual == NEIGHBOURS else 0
    edges, gathered, edged = np.empty((3, edge)), (0, 0), (np.nan, np.nan)
    rows, tree, next_span = every, trees, start
    for j in range(start, stop):
        if j == next_span:
            first, last, next_span = span_of(spans, every.x.size, scores.point.size, j)
            x, y, w = every.x[first:last], every.y[first:last], every.w[first:last]
            rows = Rows(x, y, w, every.matches, every.heavy, every.halo, every.slack)
            tree, run = trees[first_node(first) :], slice(j, min(next_span, stop))
            firsts, lasts = extents[0][j - start :], extents[1][j - start :]
            find_windows(x, kernel, scores.point[run], scores.reach[run], firsts, lasts)
            gathered, edged = (0, 0), (np.nan, np.nan)
        if not defined(scores, j):
            continue
        x, c, lo, hi = rows.x, scores.point[j], extents[0, j - start], extents[1, j - start]
        if degree >= 0 and hi - lo > 2 * edge:
            for term in range(terms):
                h = scores.bandwidth[j, term]
                span = (lo, hi) if h == scores.reach[j] else window(x, kernel, c, h)
                ends[2 * term], ends[2 * term + 1] = span
            ends[-1] = first_at_least(x, c, lo, hi) if has_corner(kernel) else hi
            total, gross, reach = 0.0, 0.0, scores.reach[j]
            for side in range(2 if edge else 0):
                first = hi - edge if side else lo
                if (c, reach) != edged:
                    neighbour_residuals(rows, first, kernel, c, reach, edges[side], edges[2])
                total += _edge_squares(rows, scores, j, first, edges[side])
            first, edged = lo + edge, (c, reach)
            while first < hi - edge:
                last = hi - edge
                for k in range(ends.size):
                    last = ends[k] if first < ends[k] < last else last
                centre, scale = frame(x, first, last)
                if (first, last) != gathered:
                    gather(rows, tree, scores.residual, first, last, centre, scale, sums, work)
                    gathered = first, last
                weight_polynomial(scores, j, ends, first, first < ends[-1], centre, scale, p)
                if squared:
                    piece, bound = _squares(scores, j, centre, scale, sums, p)
                    total, gross = total + piece, gross + bound
                else:
                    total += dot(p[0], sums[0])
                first = last
            if not squared or gross <= MAGNIFICATION * total:
                out[j] = total
                continue
        out[j] = _direct(rows, scores, j, lo, hi, squared, work)


def gaussian_degree(rows: Rows, scores: Scores, squared: bool) -> int | None:
    """Return the degree of the tree that `gaussian_totals` needs, or None if it cannot serve."""
    _, terms, length = scores.weight.shape
    if scores.kernel != GAUSSIAN or rows.x.size < gaussian.LEAST_ROWS or not squared:
        return None
    if terms > 1 or scores.residual == FITTED:
        return None
    return 2 * (length - 3) + gaussian.TAYLOR_DEGREE


def gaussian_totals(rows: Rows, tree: Floats, scores: Scores) -> Floats:
    """Sum squared scores under a Gaussian kernel, whose square is a narrower Gaussian kernel."""
    frames, weight = scores.weight[:, 0, :2], scores.weight[:, 0, 2:]
    h, powers = scores.bandwidth[:, 0] / math.sqrt(2), np.arange(weight.shape[1])
    sums = gaussian.gaussian_sums(
        rows, tree, scores.residual, scores.point, h, frames, 2 * powers[-1]
    )
    sums = sums[:, 0] / math.sqrt(2 * math.pi)
    out = np.einsum("mi,mij,mj->m", weight, sums[:, powers[:, None] + powers], weight)
    gross = np.sum(np.abs(weight) * np.sqrt(np.abs(sums[:, ::2])), axis=1) ** 2
    sound = (gross <= MAGNIFICATION * out) & (gross > 0)
    if scores.residual == NEIGHBOURS:
        sound &= _neighbours_agree(rows, scores)
    if (left := np.flatnonzero(~sound)).size:
        out[left] = totals(rows, NO_TREE, scores.take(left), True)
    return out


def _neighbours_agree(rows: Rows, scores: Scores) -> Floats:
    """Tell where every row that carries weight has the same neighbours in the window as outside."""
    x, c, h = rows.x, scores.point, scores.reach
    lo, hi = windows(x, GAUSSIAN, c, h)
    outermost = np.nanmin(np.append(rows.halo[0], x[0])), np.nanmax(np.append(rows.halo[0], x[-1]))
    # A window ends over 38 bandwidths away, and a row past 20 has no weight to speak of.
    left = (c - outermost[0] < 38 * h) | (c - x.take(lo + rows.matches, mode="clip") > 20 * h)
    right = (outermost[1] - c < 38 * h) | (x.take(hi - 1 - rows.matches, mode="clip") - c > 20 * h)
    return left & right


def totals(rows: Rows, tree: Floats, scores: Scores, squared: bool, spans: Ints = WHOLE) -> Floats:
    """Sum each point's scores, or their squares; NaN where its fit failed.

    Only scores with a residual of 1 can be summed unsquared. Either way PLAIN scores carry w once,
    and the others twice.
    """
    m, degree = scores.point.size, totals_degree(scores, squared)
    out = np.full(m, np.nan)
    each = 3 * rows.x.size // max(len(spans), 1) if degree is None else 2000
    request = _Request(-1 if degree is None else degree, squared, spans)
    _totals(m, m * each, rows, tree, request, scores, out)
    return out
