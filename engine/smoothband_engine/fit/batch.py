"""Window sums of many short series that share an untied x, in loops that run over the series.

They give what `Sample.fit` and `Sample.totals` give for each series alone, by passing over the
rows, which on a few hundred of them costs less than a tree does.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, UNIFORM, window, windows
from smoothband_engine.data.neighbours import neighbour_residuals
from smoothband_engine.data.rows import Rows, dot
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel, step, summing

#: A fit whose last pivot keeps less than this share of its column is left to `Sample.fit`.
_CONDITIONED = 1e-5
#: The numbers that `_local_fit` writes.
_FIT = 14


class Terms(NamedTuple):
    """The orthonormal polynomials of some windows under a uniform kernel, row by row."""

    point: Floats
    h: Floats
    #: Each window's first row, and where its weights start. The last entry ends them all.
    first: Ints
    start: Ints
    #: (terms, entries) the weights, and their squares.
    weights: Floats
    squares: Floats

    @classmethod
    def of(cls, x: Floats, fit: LocalFit) -> "Terms":
        """Spell out a fit. A term that a window cannot support has the weights 0."""
        lo, hi = windows(x, UNIFORM, fit.point, fit.h)
        start, sizes = np.append(0, np.cumsum(hi - lo)), hi - lo
        rows = x[np.arange(start[-1]) - (start[:-1] - lo).repeat(sizes)]
        weights = np.zeros((fit.inverse.shape[1], rows.size))
        for k, line in enumerate(weights):
            centre, scale, *powers = fit.polynomial(k).T
            t = (rows - centre.repeat(sizes)) / np.where(scale > 0, scale, np.inf).repeat(sizes)
            for coefficient in powers[::-1]:
                line[:] = line * t + 0.5 * np.where(fit.rank > k, coefficient, 0).repeat(sizes)
        return cls(fit.point, fit.h, lo.copy(), start, weights, weights * weights)


@step
def _squared_residuals(
    rows: Rows, whole: Floats, lo: int, kernel: int, c: float, h: float, out: Floats, work: Floats
) -> None:
    """Copy a window's squared residuals from the whole series', and redo those at its ends."""
    size, own = out.size, whole[lo:]
    for i in range(size):
        out[i] = own[i]
    left = min(rows.matches, size) if lo else 0
    right = min(rows.matches, size - left) if lo + size < rows.x.size else 0
    for first, count in ((0, left), (size - right, right)):
        if count:
            neighbour_residuals(rows, lo + first, kernel, c, h, out[first : first + count], work)
            for i in range(first, first + count):
                out[i] *= out[i]


@step
def _of_whole_series(rows: Rows, out: Floats, work: Floats) -> None:
    neighbour_residuals(rows, 0, UNIFORM, rows.x[0], 1e300, out, work)
    for i in range(out.size):
        out[i] *= out[i]


@parallel
def _probe(start: int, stop: int, shared: Rows, ys: Floats, terms: Terms, out: Floats) -> None:
    scratch, count = np.empty((3, shared.x.size)), len(terms.weights)
    whole, squares, work = scratch[0], scratch[1], scratch[2]
    for s in range(start, stop):
        rows = Rows(shared.x, ys[s], shared.w, shared.matches, shared.heavy, shared.halo)
        _of_whole_series(rows, whole, work)
        for j in range(terms.point.size):
            lo, at, size = terms.first[j], terms.start[j], terms.start[j + 1] - terms.start[j]
            own, y = squares[:size], rows.y[lo : lo + size]
            _squared_residuals(rows, whole, lo, UNIFORM, terms.point[j], terms.h[j], own, work)
            for k in range(count):
                out[0, k, s, j] = dot(y, terms.weights[k][at:])
                noise = dot(own, terms.squares[k][at:])
                out[1, k, s, j] = noise if noise == noise else 0.0


def probe_all(rows: Rows, ys: Floats, terms: Terms) -> Floats:
    """Return (2, terms, series, windows): each term, and its variance by neighbours."""
    out = np.empty((2, len(terms.weights), len(ys), terms.point.size))
    _probe(len(ys), len(ys) * terms.weights.size, rows, floats(ys), terms, out)
    return out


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
def _local_fit(rows: Rows, c: float, h: float, scratch: Floats, out: Floats) -> None:
    """Fit a line and a parabola at a point, in the order of `BatchFit`."""
    lo, hi = window(rows.x, EPANECHNIKOV, c, h)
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
    _squared_residuals(rows, scratch[0], lo, EPANECHNIKOV, c, h, squares, scratch[2])
    _sum_squares(x, squares, c, h, out)


@parallel
def _fit(
    start: int, stop: int, shared: Rows, ys: Floats, points: Floats, h: Floats, out: Floats
) -> None:
    scratch = np.empty((3, shared.x.size))
    for s in range(start, stop):
        rows = Rows(shared.x, ys[s], shared.w, shared.matches, shared.heavy, shared.halo)
        _of_whole_series(rows, scratch[0], scratch[2])
        for j in range(points.size):
            _local_fit(rows, points[j], h[s, j], scratch, out[s, j])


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


def fit_all(rows: Rows, ys: Floats, points: Floats, h: Floats) -> BatchFit:
    """Fit (series, rows) at bandwidths of shape (series, points)."""
    out = np.zeros((*h.shape, _FIT))
    _fit(len(ys), 2 * h.size * rows.x.size, rows, floats(ys), floats(points), floats(h), out)
    lines = np.moveaxis(out, -1, 0)
    weights = out[..., 7:11], np.concatenate([out[..., 7:9], out[..., 11:]], axis=-1)
    return BatchFit(lines[:2], lines[2:4], lines[4:6], lines[6], weights)
