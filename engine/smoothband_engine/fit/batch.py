"""Window sums of a `Stack` of short samples, in loops that run over the samples.

They give what `Sample.fit` and `Sample.totals` give for each one alone, by passing over the rows,
which on a few hundred of them costs less than a tree does.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, UNIFORM, find_windows
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import Rows, fill, frame, rescale
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats, floats, parallel, step, summing

#: A fit whose last pivot keeps less than this share of its column is left to `Sample.fit`.
_CONDITIONED = 1e-5
#: The numbers that `_local_fit` writes.
_FIT = 14
#: The orthogonal polynomials that are probed, and the least mean square that one may have.
_TERMS, _LEAST_SQUARE = 4, 1e-13


@step
def _squared_residual(x: Floats, y: Floats, i: int, matches: int) -> float:
    """Return that of one among a window's rows, as `neighbour_residuals` does for any rows."""
    first, last, total = i, i + 1, y[i]
    while last - first <= matches and last - first < x.size:
        left = x[i] - x[first - 1] if first else np.inf
        right = x[last] - x[i] if last < x.size else np.inf
        if left <= right:
            first, total = first - 1, total + y[first - 1]
        if right <= left:
            last, total = last + 1, total + y[last]
    held = np.float64(last - first)
    return held / (held - 1.0) * (y[i] - total / held) ** 2


@step
def _squared_residuals(rows: Rows, whole: Floats, lo: int, out: Floats) -> None:
    """Copy a window's squared residuals from the whole sample's, and redo those at its ends."""
    size, own = out.size, whole[lo:]
    for i in range(size):
        out[i] = own[i]
    x, y = rows.x[lo : lo + size], rows.y[lo : lo + size]
    for i in range(min(rows.matches, size)):
        out[i] = _squared_residual(x, y, i, rows.matches)
        out[size - 1 - i] = _squared_residual(x, y, size - 1 - i, rows.matches)


@step
def _of_whole_sample(rows: Rows, out: Floats, work: Floats) -> None:
    neighbour_residuals(rows, 0, UNIFORM, rows.x[0], 1e300, out[: rows.x.size], work)
    for i in range(rows.x.size):
        out[i] *= out[i]


@summing
def _next_polynomial(
    t: Floats, y: Floats, squares: Floats, last: Floats, out: Floats, a: float, b: float
) -> tuple[float, float, float, float]:
    """Replace ``out`` by p = (t - a) last - b out. Sum p^2, t p^2, p y and p^2 squares."""
    norm = moment = term = noise = 0.0
    for i in range(t.size):
        p = out[i] = (t[i] - a) * last[i] - b * out[i]
        norm, moment = norm + p * p, moment + t[i] * p * p
        term, noise = term + p * y[i], noise + p * p * squares[i]
    return norm, moment, term, noise


@step
def _probe_window(x: Floats, y: Floats, scratch: Floats, out: Floats) -> None:
    """Write the squared terms and their variances, by the recurrence of orthogonal polynomials."""
    squares, t = scratch[1], scratch[2][: x.size]
    last, before = scratch[3][: x.size], scratch[4][: x.size]
    centre, scale = frame(x, 0, x.size)
    rescale(x, centre, scale, t)
    fill(last, 0.0)
    fill(before, 1.0)
    a, b, last_norm = 0.0, -1.0, np.inf
    for k in range(min(_TERMS, x.size)):
        norm, moment, term, noise = _next_polynomial(t, y, squares, last, before, a, b)
        # The uniform kernel has the height 1/2.
        out[k] = 0.5 * term * term / norm if norm > _LEAST_SQUARE * x.size else np.nan
        out[_TERMS + k] = 0.5 * noise / norm if noise == noise else 0.0
        a, b, last_norm, last, before = moment / norm, norm / last_norm, norm, before, last


@parallel
def _probe(start: int, stop: int, stack: Stack, points: Floats, h: Floats, out: Floats) -> None:
    scratch, none = np.empty((5, stack.x.shape[1])), np.empty((4, 0))
    ends = np.empty((2, points.shape[1]), np.int64)
    for s in range(start, stop):
        x, size = stack.x[s % stack.x.shape[0]], stack.sizes[s]
        rows = Rows(x[:size], stack.y[s][:size], none[0], stack.matches, none, none)
        _of_whole_sample(rows, scratch[0], scratch[2])
        own = s % points.shape[0]
        if s == start or points.shape[0] > 1:
            find_windows(rows.x, UNIFORM, points[own], h[own], ends[0], ends[1])
        for j in range(points.shape[1]):
            lo, hi = ends[0, j], ends[1, j]
            if lo < hi and h[own, j] > 0:
                _squared_residuals(rows, scratch[0], lo, scratch[1][: hi - lo])
                _probe_window(rows.x[lo:hi], rows.y[lo:hi], scratch, out[s, j])
                out[s, j, -1] = hi - lo


class BatchProbe(NamedTuple):
    """The orthonormal polynomials up to the cubic, in each sample's windows under a flat kernel."""

    #: (samples, windows, terms) their squared coefficients: 0 where a window has too few rows, and
    #: NaN where these sums lose too many digits.
    squares: Floats
    #: The same for their variances by neighbours.
    variances: Floats
    rows: Floats


def probe_all(stack: Stack, points: Floats, h: Floats) -> BatchProbe:
    """Probe windows that all samples share, or (samples, windows) of their own."""
    out = np.zeros((len(stack.y), points.shape[-1], 2 * _TERMS + 1))
    _probe(len(out), 50 * out.size, stack, *map(floats, np.atleast_2d(points, h)), out)
    return BatchProbe(out[..., :_TERMS], out[..., _TERMS:-1], out[..., -1])


@summing
def _moments(
    x: Floats, y: Floats, c: float, h: float, centre: float, scale: float
) -> tuple[float, ...]:
    """Sum Epanechnikov's kernel times five powers of x, and times y and three."""
    m0 = m1 = m2 = m3 = m4 = b0 = b1 = b2 = 0.0
    per_h, per_scale = 1.0 / h, 1.0 / scale
    for i in range(x.size):
        u, t = (x[i] - c) * per_h, (x[i] - centre) * per_scale
        k0 = 0.75 - 0.75 * u * u
        k1, k2 = k0 * t, k0 * t * t
        m0, m1, m2, m3, m4 = m0 + k0, m1 + k1, m2 + k2, m3 + k2 * t, m4 + k2 * t * t
        b0, b1, b2 = b0 + k0 * y[i], b1 + k1 * y[i], b2 + k2 * y[i]
    return m0, m1, m2, m3, m4, b0, b1, b2


@summing
def _sum_squares(x: Floats, squares: Floats, c: float, h: float, out: Floats) -> None:
    """Sum both fits' squared weights, alone and times the squared residuals."""
    centre, per_h, per_scale = out[7], 1.0 / h, 1.0 / out[8]
    a0, a1, c0, c1, c2 = out[9], out[10], out[11], out[12], out[13]
    line = parabola = line_noise = parabola_noise = 0.0
    for i in range(x.size):
        u, t = (x[i] - c) * per_h, (x[i] - centre) * per_scale
        kernel = 0.75 - 0.75 * u * u
        low, high = kernel * (a0 + a1 * t), kernel * (c0 + t * (c1 + t * c2))
        line, line_noise = line + low * low, line_noise + low * low * squares[i]
        parabola, parabola_noise = parabola + high * high, parabola_noise + high * high * squares[i]
    out[2], out[3], out[4], out[5] = line, parabola, line_noise, parabola_noise


@step
def _local_fit(
    rows: Rows, lo: int, hi: int, c: float, h: float, scratch: Floats, out: Floats
) -> None:
    """Fit a line and a parabola at a point, in the order of `BatchFit`."""
    if hi - lo < 4:
        out[0] = np.nan
        return
    x, squares = rows.x[lo:hi], scratch[1][: hi - lo]
    centre, scale = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
    m0, m1, m2, m3, m4, b0, b1, b2 = _moments(x, rows.y[lo:hi], c, h, centre, scale)
    # The orthogonal polynomials are 1, t - mean, and t^2 - slope t - level.
    mean = m1 / m0
    first = m2 - mean * m1
    slope = (m3 - mean * m2) / first
    level = m2 / m0 - slope * mean
    second, t = m4 - slope * m3 - level * m2, (c - centre) / scale
    a1 = (t - mean) / first
    a0, c2 = 1.0 / m0 - a1 * mean, (t * t - slope * t - level) / second
    c0, c1 = a0 - c2 * level, a1 - c2 * slope
    sound = second > _CONDITIONED * m4 and first > _CONDITIONED * m2
    out[0], out[1] = a0 * b0 + a1 * b1 if sound else np.nan, c0 * b0 + c1 * b1 + c2 * b2
    out[6], out[7], out[8], out[9], out[10] = hi - lo, centre, scale, a0, a1
    out[11], out[12], out[13] = c0, c1, c2
    _squared_residuals(rows, scratch[0], lo, squares)
    _sum_squares(x, squares, c, h, out)


@parallel
def _fit(start: int, stop: int, stack: Stack, points: Floats, h: Floats, out: Floats) -> None:
    scratch, none = np.empty((3, stack.x.shape[1])), np.empty((4, 0))
    ends = np.empty((2, points.size), np.int64)
    for s in range(start, stop):
        x, size = stack.x[s % stack.x.shape[0]], stack.sizes[s]
        rows = Rows(x[:size], stack.y[s][:size], none[0], stack.matches, none, none)
        _of_whole_sample(rows, scratch[0], scratch[2])
        find_windows(rows.x, EPANECHNIKOV, points, h[s], ends[0], ends[1])
        for j in range(points.size):
            _local_fit(rows, ends[0, j], ends[1, j], points[j], h[s, j], scratch, out[s, j])


class BatchFit(NamedTuple):
    """A line and a parabola under Epanechnikov's kernel, for each series at each point."""

    #: (2, series, points) their values. The line's is NaN where these sums lose too many digits.
    values: Floats
    #: The same for their sums of squared weights, and their variances by neighbours.
    sums: Floats
    variances: Floats
    #: (series, points) the rows in each window.
    rows: Floats
    #: For each of the two, (series, points, 2 + terms) its weights as `Scores` take them.
    weights: tuple[Floats, Floats]


def fit_all(stack: Stack, points: Floats, h: Floats) -> BatchFit:
    """Fit at bandwidths of shape (samples, points)."""
    out = np.zeros((*h.shape, _FIT))
    _fit(len(h), h.size * stack.x.shape[1], stack, floats(points), floats(h), out)
    lines = np.moveaxis(out, -1, 0)
    weights = out[..., 7:11], np.concatenate([out[..., 7:9], out[..., 11:]], axis=-1)
    return BatchFit(lines[:2], lines[2:4], lines[4:6], lines[6], weights)
