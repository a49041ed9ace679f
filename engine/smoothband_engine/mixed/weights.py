"""Product-kernel weights and local polynomial fits, for a block of points against all rows.

Each point's monomials are orthonormalized under its own weights, which keeps high degrees
accurate and allows the negative weights of higher-order kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import add_multiple, dot, fill, multiply
from smoothband_engine.mixed.kernel import (
    DENSITY,
    FARTHEST,
    GAUSSIAN,
    KIND,
    log_slope,
    polynomial,
    quartic,
    standardize,
    times_density,
)
from smoothband_engine.runtime.jit import Floats, Ints, parallel, step, summing

#: A monomial whose squared length falls by this factor in orthogonalization is dependent.
_SINGULAR = 1e-22
#: So is a linear one that falls by this, at a row left out: rounding must not decide its score.
_SINGULAR_SLOPE = 1e-12
#: One that falls by this factor is orthogonalized again.
_AGAIN = 1e-3
#: A row whose neighbours weigh less than this in all has their weights raised.
_FAINT = 1e-150


class Covariates(NamedTuple):
    """The rows' x, with the kernel and basis."""

    #: (p, n) the continuous columns.
    x: Floats
    #: (p,) their ranges.
    scale: Floats
    #: (n,) each row's cell: its combination of categorical levels.
    cell: Ints
    kernel: Floats
    #: (p, n) each row's bandwidths, or (p, 0).
    own: Floats
    #: (n,) a factor on each row's weight, or none.
    factor: Floats
    #: (monomials but the constant, p) exponents.
    exponents: Ints


class Points(NamedTuple):
    """A block of b points."""

    #: (b, p)
    x: Floats
    #: (b, p)
    h: Floats
    #: (b, cells) the categorical kernel.
    cell_weight: Floats
    #: (b,) the row that each point leaves out, or none.
    left_out: Ints


class Weights(NamedTuple):
    """The fits of a block of b points."""

    #: (b, n) the continuous part of the kernel.
    continuous: Floats
    #: (b, n) the kernel over its sum.
    share: Floats
    #: (b, n) the weights of the estimate. The same array as ``share`` for a local constant.
    w: Floats
    #: (b,) the kernel's sum, and the log of a factor that it and ``continuous`` were raised by.
    total: Floats
    lift: Floats
    #: (b, monomials but the constant, n + 1 + p) orthonormal polynomials: their values at the
    #: rows and at the point, then their slopes at the point.
    basis: Floats
    #: (b, monomials but the constant) their squared lengths, 1 or -1; all 0 if singular.
    sign: Floats


@summing
def dot3(a: Floats, b: Floats, c: Floats) -> float:
    """Return the sum of a b c over the length of ``a``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i] * c[i]
    return total


@summing
def _total(a: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i]
    return total


@step
def remove_fit(values: Floats, share: Floats, basis: Floats, sign: Floats, ones: int) -> None:
    """Subtract the fit on a basis and on a constant, which spans the first ``ones`` values."""
    mean = dot(share, values)
    for i in range(ones):
        values[i] -= mean
    for m in range(sign.size):
        add_multiple(values, -sign[m] * dot3(share, values, basis[m]), basis[m])


@step
def _monomial(rows: Covariates, m: int, point: Floats, centre: Floats, out: Floats) -> None:
    """Write a monomial in (x - centre) / scale, laid out as a line of the basis."""
    n = rows.cell.size
    fill(out[: n + 1], 1.0)
    fill(out[n + 1 :], 0.0)
    for k in range(point.size):
        x, middle, inverse = rows.x[k], centre[k], 1.0 / rows.scale[k]
        for _ in range(rows.exponents[m, k]):
            for i in range(n):
                out[i] *= (x[i] - middle) * inverse
            value = out[n]
            for i in range(n, out.size):
                out[i] *= (point[k] - middle) * inverse
            out[n + 1 + k] += value * inverse


@step
def _orthonormalize(
    rows: Covariates,
    point: Floats,
    share: Floats,
    basis: Floats,
    sign: Floats,
    left_out: bool,
    work: Floats,
) -> bool:
    """Build one point's basis, and tell whether the monomials are independent."""
    n, size, centre = share.size, work[0], work[1]
    for i in range(n):
        size[i] = abs(share[i])
    size = size[:n]
    for k in range(point.size):
        centre[k] = dot(size, rows.x[k]) / _total(size)
    for m in range(sign.size):
        line = basis[m]
        _monomial(rows, m, point, centre, line)
        before = dot3(size, line, line)
        length = before
        for _ in range(2):
            remove_fit(line, share, basis, sign[:m], n + 1)
            previous, length = length, dot3(share, line, line)
            if abs(length) > _AGAIN * abs(previous):
                break
        degree = 0
        for k in range(point.size):
            degree += rows.exponents[m, k]
        if not abs(length) > (_SINGULAR_SLOPE if left_out and degree == 1 else _SINGULAR) * before:
            return False
        sign[m], inverse = 1.0 if length > 0.0 else -1.0, 1.0 / math.sqrt(abs(length))
        for i in range(line.size):
            line[i] *= inverse
    return True


@step
def fit_at_point(basis: Floats, sign: Floats, out: Floats) -> None:
    """Write the weights of the estimate, each over its row's share."""
    fill(out, 1.0)
    for m in range(sign.size):
        add_multiple(out, sign[m] * basis[m, out.size], basis[m])


@step
def _lifted(rows: Covariates, points: Points, j: int, out: Floats) -> float:
    """Write point j's Gaussian kernel relative to its nearest row's; return the log of the gain."""
    c, nearest = quartic(rows.kernel, DENSITY), np.inf
    for last_pass in (False, True):
        for i in range(out.size):
            square, factor = 0.0, rows.factor[i] if rows.factor.size else 1.0
            for k in range(len(rows.x)):
                h = rows.own[k, i] if rows.own.size else points.h[j, k]
                s = min(abs(points.x[j, k] - rows.x[k, i]) / h, 1e100) ** 2
                square, factor = square + s, factor * polynomial(c, min(s, FARTHEST))
            if last_pass:
                out[i] = factor * math.exp(min(0.5 * (nearest - square), 0.0))
            elif i != points.left_out[j] and points.cell_weight[j, rows.cell[i]] > 0.0:
                nearest = min(nearest, square)
    return 0.5 * nearest


@step
def _whole_kernel(
    rows: Covariates, points: Points, j: int, continuous: Floats, out: Floats
) -> float:
    """Write point j's whole kernel, and return its sum."""
    by_cell = points.cell_weight[j]
    if points.left_out.size:
        continuous[points.left_out[j]] = 0.0
    for i in range(out.size):
        out[i] = continuous[i] * by_cell[np.uint64(rows.cell[i])]
    return _total(out)


@parallel
def _weigh(start: int, stop: int, rows: Covariates, points: Points, out: Weights) -> None:
    n, left = rows.cell.size, points.left_out.size > 0
    work = np.empty((2, n + rows.x.shape[0]))
    for j in range(start, stop):
        continuous, share = out.continuous[j], out.share[j]
        fill(continuous, 1.0)
        multiply(continuous, rows.factor)
        for k in range(rows.x.shape[0]):
            standardize(points.x[j, k], rows.x[k], points.h[j, k], rows.own[k], work[0])
            times_density(rows.kernel, work[0], continuous)
        out.total[j] = _whole_kernel(rows, points, j, continuous, share)
        if left and rows.kernel[KIND] == GAUSSIAN and abs(out.total[j]) < _FAINT:
            out.lift[j] = _lifted(rows, points, j, continuous)
            out.total[j] = _whole_kernel(rows, points, j, continuous, share)
        inverse = 1.0 / out.total[j]
        for i in range(n):
            share[i] *= inverse
        if out.sign.shape[1]:
            if not _orthonormalize(rows, points.x[j], share, out.basis[j], out.sign[j], left, work):
                fill(out.sign[j], 0.0)
                for m in range(out.sign.shape[1]):
                    fill(out.basis[j, m], 0.0)
            fit_at_point(out.basis[j], out.sign[j], out.w[j])
            multiply(out.w[j], share)


def remoteness(fits: Weights) -> Floats | None:
    """Return each row's leverage over its share; None for a local constant, where that is 1."""
    if not fits.sign.size:
        return None
    basis = fits.basis[:, :, : fits.w.shape[1]]
    return 1 + np.einsum("bm,bmn,bmn->bn", fits.sign, basis, basis)


def block_size(rows: Covariates, nodes: int) -> int:
    """Return how many points to weigh at once: enough for BLAS, and few for the memory.

    ``nodes`` counts the values of y, where those are not the rows' own.
    """
    n, lines = max(rows.cell.size, nodes), 4 + len(rows.exponents)
    return max(min(max((1 << 17) // n, 64), (1 << 23) // (n * lines)), 1)


def weigh(rows: Covariates, points: Points) -> Weights:
    """Fit a block of points. A singular one gets its local constant; one with no weight, NaN."""
    b, (p, n), size = len(points.x), rows.x.shape, len(rows.exponents)
    continuous, share = np.empty((b, n)), np.empty((b, n))
    w = np.empty((b, n)) if size else share
    basis, sign = np.empty((b, size, n + 1 + p)), np.empty((b, size))
    out = Weights(continuous, share, w, np.empty(b), np.zeros(b), basis, sign)
    _weigh(b, b * n * (1 + p + size * size / 4), rows, points, out)
    return out


@step
def log_slopes(rows: Covariates, points: Points, j: int, k: int, u: Floats, out: Floats) -> None:
    """Write u, and k'(u) / k(u), of column k at point j."""
    kind, c = rows.kernel[KIND], quartic(rows.kernel, DENSITY)
    standardize(points.x[j, k], rows.x[k], points.h[j, k], rows.own[k], u)
    # The default kernel needs no division.
    if kind == GAUSSIAN and c[1] == 0.0:
        for i in range(out.size):
            out[i] = -u[i]
    else:
        for i in range(out.size):
            out[i] = log_slope(kind, c, u[i])


@parallel
def _kernel_slopes(
    start: int, stop: int, rows: Covariates, points: Points, k: int, out: Floats
) -> None:
    u = np.empty(out.shape[1])
    for j in range(start, stop):
        log_slopes(rows, points, j, k, u, out[j])


def kernel_slopes(rows: Covariates, points: Points, k: int) -> Floats:
    """Return the slope of the log kernel in column k of each point, at fixed bandwidths."""
    out = np.empty((len(points.x), rows.cell.size))
    _kernel_slopes(len(out), out.size, rows, points, k, out)
    return out / (rows.own[k] if rows.own.size else points.h[:, k, None])
