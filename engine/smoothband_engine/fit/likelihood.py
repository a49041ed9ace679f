"""Local likelihood with the log or the logit link, by Newton's method in each window.

Every sum over a window is of a smooth function of x. So a block of rows that is narrow next to the
window is summed from its moments, as four rows whose weights give any cubic its exact sum.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import kernel_values, weighty_window
from smoothband_engine.data.rows import BLOCK, fill, frame
from smoothband_engine.fit.taylor import write_taylor
from smoothband_engine.runtime.jit import Floats, floats, parallel, step, summing

#: The nodes of a block, which is summed from them if it spans at most this share of a bandwidth.
_NODES, _NARROW = 4, 1 / 50
_CHEBYSHEV = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
_FROM_MOMENTS = np.linalg.inv(np.vander(_CHEBYSHEV, increasing=True).T)
#: A fit has converged once Newton's step moves the link by less than this.
_STILL = 1e-9
#: The most steps of Newton's method in a window.
_MOST_STEPS = 80
#: The events that Jeffreys's prior adds to a window whose own events tell little.
_PRIOR = 0.5
#: The prior fades in as the standard error of the link grows from the first size to the second.
_FADE_IN = 1.0, 1.5


class Events(NamedTuple):
    """Rows in order of x, whose mean is a mass times the inverse link of the curve plus a shift."""

    #: (4, rows) x; the weight times y; the weight times the mass; and that times the weight again.
    rows: Floats
    #: Empty if there are none.
    shifts: Floats
    #: (blocks, 4, nodes) the same lines for each block of rows, unless there are shifts.
    blocks: Floats
    logit: bool

    @classmethod
    def of(cls, rows: Floats, shifts: Floats, *, logit: bool) -> "Events":
        """Add the blocks."""
        blocks = np.zeros((0 if shifts.size else rows.shape[1] // BLOCK, 4, _NODES))
        _summarize(len(blocks), 3 * BLOCK * len(blocks), rows, blocks)
        return cls(rows, floats(shifts), blocks, logit)


@summing
def _moments(x: Floats, centre: float, per_half: float, values: Floats) -> tuple[float, ...]:
    m0 = m1 = m2 = m3 = 0.0
    for i in range(x.size):
        t = (x[i] - centre) * per_half
        once = values[i] * t
        m0, m1, m2, m3 = m0 + values[i], m1 + once, m2 + once * t, m3 + once * t * t
    return m0, m1, m2, m3


@parallel
def _summarize(start: int, stop: int, rows: Floats, out: Floats) -> None:
    for b in range(start, stop):
        x = rows[0][b * BLOCK : (b + 1) * BLOCK]
        centre, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
        for j in range(_NODES):
            out[b, 0, j] = centre + half * _CHEBYSHEV[j]
        for line in range(1, 4):
            moments = _moments(x, centre, 1 / half if half > 0 else 0.0, rows[line][b * BLOCK :])
            for j in range(_NODES):
                for k in range(_NODES):
                    out[b, line, j] += _FROM_MOMENTS[j, k] * moments[k]


@step
def _gather(data: Events, lo: int, hi: int, c: float, h: float, out: Floats) -> int:
    """Copy a window's rows, or the nodes that stand for them, and return their number."""
    size, i, x = 0, lo, data.rows[0]
    while i < hi:
        b, last = i // BLOCK, min(i + BLOCK, hi) - 1
        whole = i % BLOCK == 0 and last - i == BLOCK - 1 and b < data.blocks.shape[0]
        # A kernel may have a corner at its centre.
        if whole and x[last] - x[i] <= _NARROW * h and not x[i] < c < x[last]:
            for j in range(_NODES):
                for line in range(4):
                    out[line, size] = data.blocks[b, line, j]
                out[4, size], size = 0.0, size + 1
            i += BLOCK
        else:
            for line in range(4):
                out[line, size] = data.rows[line, i]
            out[4, size] = data.shifts[i] if data.shifts.size else 0.0
            size, i = size + 1, i + 1
    return size


@step
def _sums(lines: Floats, size: int, logit: bool, prior: float, beta: Floats, out: Floats) -> None:
    """Sum powers of t times the residual, its variance, and that with the weights squared."""
    for line in range(3):
        fill(out[line], 0.0)
    for i in range(size):
        t, eta = lines[0, i], 0.0
        for k in range(beta.size - 1, -1, -1):
            eta = eta * t + beta[k]
        eta = min(max(eta + lines[4, i], -300.0), 300.0)
        mean = variance = math.exp(eta)
        more = 1.0 + 2.0 * prior if logit else 1.0
        if logit:
            mean, variance = mean / (1.0 + mean), mean / ((1.0 + mean) * (1.0 + mean))
        residual, power = lines[1, i] + lines[2, i] * (prior - more * mean), 1.0
        for k in range(2 * beta.size - 1):
            out[0, k] += residual * power
            out[1, k] += more * lines[2, i] * variance * power
            out[2, k] += more * lines[3, i] * variance * power
            power *= t


@step
def _solve(moments: Floats, right: Floats, work: Floats) -> bool:
    """Solve in place the system whose entry (i, j) is moment i + j, unless it is singular."""
    size = right.size
    for i in range(size):
        for j in range(i, size):
            work[i, j] = moments[i + j]
            for k in range(i):
                work[i, j] -= work[k, i] * work[k, j] / work[k, k]
        if not work[i, i] > 1e-14 * moments[2 * i]:
            return False
        for k in range(i):
            right[i] -= work[k, i] * right[k] / work[k, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            right[i] -= work[i, j] * right[j]
        right[i] /= work[i, i]
    return True


@step
def _variance(at: float, pull: Floats, work: Floats) -> float:
    """Return that of the fit at one t, from the `_sums` in the first lines of ``work``."""
    for k in range(pull.size):
        pull[k] = at**k
    total = 0.0 if _solve(work[1], pull, work[4:]) else np.nan
    for j in range(pull.size):
        for k in range(pull.size):
            total += pull[j] * pull[k] * work[2, j + k]
    return total


@step
def _maximize(
    lines: Floats, size: int, logit: bool, prior: float, at: float, beta: Floats, work: Floats
) -> float:
    """Leave the maximum in ``beta``, and return its variance at one t; NaN if there is none."""
    sums, move, events, mass = work[:3], work[3][: beta.size], 0.0, 0.0
    for i in range(size):
        events, mass = events + lines[1, i], mass + lines[2, i]
    mean = (events / mass + prior) / (1.0 + 2.0 * prior * logit)
    if not mean > 0.0 or (logit and mean >= 1.0):
        return np.nan
    fill(beta, 0.0)
    beta[0] = math.log(mean / (1.0 - mean) if logit else mean)
    for _ in range(_MOST_STEPS):
        _sums(lines, size, logit, prior, beta, sums)
        for k in range(beta.size):
            move[k] = sums[0, k]
        if not _solve(sums[1], move, work[4:]):
            break
        length = 0.0
        for k in range(beta.size):
            length += abs(move[k])
        # This share of a step never lowers the likelihood, and tends to 1.
        share = math.log1p(length) / length if length > _STILL else 1.0
        for k in range(beta.size):
            beta[k] += share * move[k]
        if length <= _STILL:
            return _variance(at, move, work)
    return np.nan


@step
def _weigh(
    kernel: int, c: float, h: float, centre: float, scale: float, lines: Floats, size: int
) -> float:
    """Apply the kernel, and put x in its frame. Return the events a mass that are one in all."""
    kernel_values(kernel, lines[0][:size], c, h, lines[5])
    mass = squares = 0.0
    for i in range(size):
        weight = lines[5, i]
        lines[0, i], lines[1, i] = (lines[0, i] - centre) / scale, lines[1, i] * weight
        lines[2, i], lines[3, i] = lines[2, i] * weight, lines[3, i] * weight * weight
        mass, squares = mass + lines[2, i], squares + lines[3, i]
    return squares / (mass * mass)


@parallel
def _fit(
    start: int,
    stop: int,
    data: Events,
    kernel: int,
    points: Floats,
    h: Floats,
    order: int,
    out: Floats,
) -> None:
    x, terms = data.rows[0], order + out.shape[1]
    beta, work = np.empty(terms), np.empty((4 + terms, 2 * terms))
    for j in range(start, stop):
        c = points[j]
        lo, hi = weighty_window(x, kernel, c, h[j])
        if lo == hi:
            continue
        lines, (centre, scale) = np.empty((6, hi - lo)), frame(x, lo, hi)
        size, scale = _gather(data, lo, hi, c, h[j], lines), scale if scale > 0.0 else 1.0
        one_event, at = _weigh(kernel, c, h[j], centre, scale, lines, size), (c - centre) / scale
        for k in range(out.shape[1]):
            prior, polynomial = 0.0, beta[: order + k + 1]
            for _ in range(2):
                variance = _maximize(lines, size, data.logit, prior, at, polynomial, work)
                if variance <= _FADE_IN[0] ** 2:
                    break
                share = (math.sqrt(variance) - _FADE_IN[0]) / (_FADE_IN[1] - _FADE_IN[0])
                prior = _PRIOR * one_event * (share if share < 1.0 else 1.0)
            if not math.isnan(variance):
                write_taylor(polynomial, at, scale, out[j, k][2:])
            fill(polynomial, 0.0)
            _sums(lines, size, data.logit, 0.0, polynomial, work)
            out[j, k, 0] = variance
            out[j, k, 1] = _variance(at, polynomial, work) / (4.0 if data.logit else 1.0)


class LikelihoodFit(NamedTuple):
    """Fits of several orders. Each array ends in (orders, points), and is NaN without a maximum."""

    #: The Taylor coefficients of the link at each point, from its value up.
    taylor: Floats
    #: The variance of its value, under the family's own noise.
    variance: Floats
    #: The mean that one event among the window's effective rows would give.
    one_event: Floats


def local_likelihood(
    data: Events, kernel: int, points: Floats, h: Floats, orders: range, deriv: int = 0
) -> LikelihoodFit:
    """Maximize the likelihood in each window, and return the link up to a derivative.

    Where the events tell little, half a one is spread over the window, and with the logit half a
    failure too, which keeps the fit finite.
    """
    out = np.full((points.size, len(orders), 3 + deriv), np.nan)
    each = 30 * min(data.rows.shape[1], 10_000 if len(data.blocks) else np.inf)
    _fit(
        points.size, each * points.size, data, kernel, floats(points), floats(h), orders.start, out
    )
    return LikelihoodFit(out.T[2:], out.T[0], out.T[1])
