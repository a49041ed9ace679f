"""Scores: each row's weight in a linear estimate, times its residual.

Standard errors, covariances, bands and influence functions all derive from one `Scores`.
A polynomial is stored as its centre and scale, then its coefficients in (x - centre) / scale.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from smoothband_engine.data.kernels import UNIFORM, kernel_values, window
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import BLOCK, Rows, fill, multiply, rescale
from smoothband_engine.runtime.jit import (
    CUBE,
    MATRIX,
    VECTOR,
    Floats,
    Ints,
    parallel,
    routine,
    step,
)
from smoothband_engine.sums.tree import FITTED, NEIGHBOURS, PLAIN

#: Lines of BLOCK numbers that `block_scores` needs as work space.
WORK_LINES = 4
#: 1 - leverage below this is a row that the fit passes through: its residual says nothing.
_LEAST_SLACK = 1e-10
_NO_POLYNOMIAL = np.empty((0, 0))
_NO_BASIS = np.empty((0, 0, 0))


class Scores(NamedTuple):
    """For each of m points c, the score w * (sum over terms of K((x - c) / h) P(x)) * residual."""

    kernel: int
    #: (m,)
    point: Floats
    #: (m,) the bandwidth whose window holds the rows that count, and their neighbours.
    reach: Floats
    #: (m, terms) h, for one or two terms.
    bandwidth: Floats
    #: (m, terms, 2 + coefficients) P.
    weight: Floats
    #: PLAIN or UNIT_NOISE for a residual of 1, NEIGHBOURS, or FITTED for y less ``fitted``.
    residual: int = PLAIN
    #: (m, 2 + coefficients)
    fitted: Floats = _NO_POLYNOMIAL
    #: A FITTED residual is divided by (1 - leverage) to this power: 0, 1/2 or 1.
    leverage_power: float = 0.0
    #: (m, k, k) in its rows, the orthonormal polynomials of the fit behind the first term.
    basis: Floats = _NO_BASIS

    def take(self, which: slice | Ints) -> "Scores":
        """Return the scores of some of the points."""
        fields = (f[which] if isinstance(f, np.ndarray) and len(f) else f for f in self)
        return Scores(*fields)  # type: ignore[arg-type]


def polynomial_scores(
    points: Floats, *terms: tuple[Polynomial, Floats | float, Floats | float], kernel: int = UNIFORM
) -> Scores:
    """Return as scores the sum of factor * curve((x - c) / h) over terms (curve, h, factor).

    Each term vanishes outside its window, or with another kernel is multiplied by it.
    """
    weight = np.zeros((points.size, len(terms), 2 + max(len(curve) for curve, _, _ in terms)))
    for k, (curve, h, factor) in enumerate(terms):
        height = 2.0 if kernel == UNIFORM else 1.0
        weight[:, k, 0], weight[:, k, 1] = points, h
        weight[:, k, 2 : 2 + len(curve)] = np.multiply.outer(height * factor, curve.coef)
    bandwidths = weight[:, :, 1].copy()
    return Scores(kernel, points, bandwidths.max(axis=1), bandwidths, weight)


def on_same_windows(a: Scores, b: Scores) -> bool:
    """Tell whether two sets of scores differ only in their weights, and have one term."""
    alike = a.residual == b.residual != FITTED and a.kernel == b.kernel
    single = a.weight.shape[1] == b.weight.shape[1] == 1
    return alike and single and a.point is b.point and a.reach is b.reach


def interleaved(batch: list[Scores]) -> Scores:
    """Join sets of scores `on_same_windows`, so that those of one window follow each other."""
    first, count = batch[0], len(batch)
    if count == 1:
        return first
    weight = np.zeros((count * first.point.size, 1, max(own.weight.shape[2] for own in batch)))
    for k, own in enumerate(batch):
        weight[k::count, :, : own.weight.shape[2]] = own.weight
    bandwidth = np.hstack([own.bandwidth for own in batch]).reshape(-1, 1)
    point, reach = first.point.repeat(count), first.reach.repeat(count)
    return Scores(first.kernel, point, reach, bandwidth, weight, first.residual)


@step
def defined(scores: Scores, j: int) -> bool:
    """Tell whether every fit behind point j succeeded."""
    total = scores.weight[j, 0, 2] + scores.weight[j, -1, 2]
    return math.isfinite(total + scores.fitted[j, 2] if scores.residual == FITTED else total)


@step
def _horner(coefficients: Floats, t: Floats, out: Floats) -> None:
    fill(out, 0.0)
    for k in range(coefficients.size - 1, -1, -1):
        coefficient = coefficients[k]
        for i in range(out.size):
            out[i] = out[i] * t[i] + coefficient


@step
def _divide_by_leverage(
    basis: Floats, power: float, t: Floats, weight: Floats, out: Floats, work: Floats
) -> None:
    value, length = work[0][: out.size], work[1][: out.size]
    fill(length, 0.0)
    for k in range(basis.shape[0]):
        _horner(basis[k][: k + 1], t, value)
        for i in range(out.size):
            length[i] += value[i] * value[i]
    for i in range(out.size):
        slack = 1.0 - weight[i] * length[i]
        slack = slack if slack > _LEAST_SLACK else np.nan
        out[i] /= slack if power == 1.0 else math.sqrt(slack)


@routine(Rows(VECTOR), Scores(0, VECTOR, VECTOR, MATRIX, CUBE), 0, 0, VECTOR, MATRIX)
def block_scores(rows: Rows, scores: Scores, j: int, lo: int, out: Floats, work: Floats) -> None:
    """Fill ``out`` with point j's scores, but for the factor w, on a block of rows from lo."""
    size, c = out.size, scores.point[j]
    x, value, t, kernel = rows.x[lo : lo + size], work[0][:size], work[2], work[3]
    fill(out, 0.0)
    # The first term comes last, to leave its t and kernel values for the leverage.
    for term in range(scores.weight.shape[1] - 1, -1, -1):
        weight = scores.weight[j, term]
        kernel_values(scores.kernel, x, c, scores.bandwidth[j, term], kernel)
        rescale(x, weight[0], weight[1], t)
        _horner(weight[2:], t, value)
        for i in range(size):
            out[i] += kernel[i] * value[i]
    if scores.residual == NEIGHBOURS:
        neighbour_residuals(rows, lo, scores.kernel, c, scores.reach[j], value, t)
        multiply(out, value)
    elif scores.residual == FITTED:
        if scores.leverage_power > 0.0:
            multiply(kernel, rows.w[lo : lo + size])
            _divide_by_leverage(scores.basis[j], scores.leverage_power, t, kernel, out, work)
        fitted, y = scores.fitted[j], rows.y[lo:]
        rescale(x, fitted[0], fitted[1], t)
        _horner(fitted[2:], t, value)
        for i in range(size):
            out[i] *= y[i] - value[i]


@parallel
def _scatter(
    start: int, stop: int, rows: Rows, scores: Scores, offset: int, columns: Ints, out: Floats
) -> None:
    work = np.empty((WORK_LINES + 1, BLOCK))
    for j in range(start, stop):
        if not defined(scores, j):
            fill(out[j], np.nan)
            continue
        lo, hi = window(rows.x, scores.kernel, scores.point[j], scores.reach[j])
        lo, hi = max(lo, offset), min(hi, offset + columns.size)
        for first in range(lo, hi, BLOCK):
            values = work[WORK_LINES][: min(BLOCK, hi - first)]
            block_scores(rows, scores, j, first, values, work)
            multiply(values, rows.w[first : first + values.size])
            for i in range(values.size):
                out[j, columns[first - offset + i]] += values[i] + 0.0


def scatter(rows: Rows, scores: Scores, offset: int, columns: Ints, width: int) -> Floats:
    """Add up the scores of the rows from ``offset`` on, each into its entry of ``columns``.

    The result has shape (m, width). A column that no row of the window reached holds -0.0,
    which `reached` tells from a sum that happens to be 0.
    """
    out = np.full((scores.point.size, width), -0.0)
    _scatter(len(out), 2 * len(out) * columns.size, rows, scores, offset, columns, out)
    return out


def reached(totals: Floats) -> Ints:
    """Count, for each point, the columns of `scatter` that rows of its window reached."""
    return np.count_nonzero((totals != 0.0) | ~np.signbit(totals), axis=1)
