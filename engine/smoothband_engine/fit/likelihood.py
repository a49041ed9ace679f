"""Local likelihood with the log or the logit link, by Newton's method in each window.

Each step takes one pass over the rows, whose sums add up over the parts of a sample.

Every sum over a window is of a smooth function of x. So a block of rows that is narrow next to the
window is summed from its moments, as four rows whose weights give any cubic its exact sum.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.exponential import exp
from smoothband_engine.data.kernels import kernel_values
from smoothband_engine.data.rows import BLOCK, fill, multiply, rescale
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.spans import Spans
from smoothband_engine.fit.taylor import write_taylor
from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats, parallel, step, summing
from smoothband_engine.sums.tree import add_powers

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
#: No link is taken to lie further from 0 than this, which keeps its squares finite.
_FURTHEST = 300.0
#: The lines of a batch of rows. The three after x are those that a block's nodes have.
_X, _EVENTS, _MASS, _SQUARES, _LINK, _T, _WORK = range(7)
#: The count of steps of a fit that has ended, and of one that has no polynomial yet.
_DONE, _FLAT = -1, 0


class Events(NamedTuple):
    """One part's rows. The mean of y is a size times the inverse link of the curve plus a shift."""

    #: The rank of the first in the whole sample.
    start: int
    x: Floats
    y: Floats
    #: Each of these is empty if there are none.
    weights: Floats
    sizes: Floats
    shifts: Floats
    #: (blocks, 4, nodes) the first lines of each block of rows, unless there are shifts.
    blocks: Floats
    #: What one event adds to y.
    event: float
    logit: bool

    @classmethod
    def of(cls, start: int, *lines: Floats, event: float, logit: bool) -> "Events":
        """Take x, y, the weights, the sizes and the shifts, and add the blocks."""
        x, y, weights, sizes, shifts = map(floats, lines)
        blocks = np.zeros((0 if shifts.size else x.size // BLOCK, 4, _NODES))
        events = cls(int(start), x, y, weights, sizes, shifts, blocks, float(event), logit)
        _summarize(len(blocks), 6 * BLOCK * len(blocks), events)
        return events


class _Newton(NamedTuple):
    """The state of one fit in each window."""

    #: Its number of coefficients, and (fits, most terms) those in the window's frame.
    terms: Ints
    beta: Floats
    #: The events for each unit of mass that the prior adds.
    prior: Floats
    #: The number of the step that it is about to take.
    steps: Ints


@summing
def _moments(x: Floats, centre: float, per_half: float, values: Floats) -> tuple[float, ...]:
    m0 = m1 = m2 = m3 = 0.0
    for i in range(x.size):
        t = (x[i] - centre) * per_half
        once = values[i] * t
        m0, m1, m2, m3 = m0 + values[i], m1 + once, m2 + once * t, m3 + once * t * t
    return m0, m1, m2, m3


@step
def _copy_rows(data: Events, lo: int, hi: int, lines: Floats, at: int) -> None:
    """Write x; the weight times y; the mass, or weight times size; that times the weight; and 0.

    A shift takes the place of the 0.
    """
    x, y, weights, sizes = data.x[lo:hi], data.y[lo:hi], data.weights[lo:hi], data.sizes[lo:hi]
    for line in range(_T):
        out, source = lines[line][at : at + x.size], data.shifts[lo:hi]
        if line != _LINK:
            source = x if line == _X else y if line == _EVENTS else sizes
        fill(out[source.size :], 0.0 if line == _LINK else 1.0)
        for i in range(source.size):
            out[i] = source[i]
        for _ in range(2 if line == _SQUARES else 1 if _X < line < _SQUARES else 0):
            multiply(out, weights)


@parallel
def _summarize(start: int, stop: int, data: Events) -> None:
    lines, out = np.empty((_T, BLOCK)), data.blocks
    for b in range(start, stop):
        _copy_rows(data, b * BLOCK, (b + 1) * BLOCK, lines, 0)
        x = lines[_X]
        centre, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
        for j in range(_NODES):
            out[b, _X, j] = centre + half * _CHEBYSHEV[j]
        for line in range(_EVENTS, _LINK):
            moments = _moments(x, centre, 1 / half if half > 0 else 0.0, lines[line])
            for j in range(_NODES):
                for k in range(_NODES):
                    out[b, line, j] += _FROM_MOMENTS[j, k] * moments[k]


@step
def _gather(data: Events, i: int, hi: int, c: float, h: float, lines: Floats) -> tuple[int, int]:
    """Copy a batch of rows from i on, or the nodes that stand for them.

    Return how many it holds, and the next row.
    """
    size, x = 0, data.x
    while i < hi and size < BLOCK:
        b = i // BLOCK
        last = min((b + 1) * BLOCK, hi) - 1
        whole = last - i == BLOCK - 1 and b < data.blocks.shape[0]
        # A kernel may have a corner at its centre.
        if whole and x[last] - x[i] <= _NARROW * h and not x[i] < c < x[last]:
            for j in range(_NODES):
                for line in range(_LINK):
                    lines[line, size] = data.blocks[b, line, j]
                lines[_LINK, size], size = 0.0, size + 1
        else:
            _copy_rows(data, i, last + 1, lines, size)
            size += last + 1 - i
        i = last + 1
    return size, i


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@step
def _add_sums(
    lines: Floats, size: int, logit: bool, prior: float, beta: Floats, out: Floats
) -> None:
    """Sum powers of t times the residual, its variance, and that with the weights squared.

    The last line of ``out`` gets the events, the mass and its squares. ``lines`` is used up.
    """
    t, link, work = lines[_T][:size], lines[_LINK][:size], lines[_WORK][:size]
    events, mass, squares = lines[_EVENTS][:size], lines[_MASS][:size], lines[_SQUARES][:size]
    for k in range(3):
        out[3, k] += _total(lines[_EVENTS + k][:size])
    fill(work, beta[-1])
    for k in range(beta.size - 2, -1, -1):
        coefficient = beta[k]
        for i in range(size):
            work[i] = work[i] * t[i] + coefficient
    for i in range(size):
        linear = work[i] + link[i]
        linear = linear if linear > -_FURTHEST else -_FURTHEST
        link[i] = exp(linear if linear < _FURTHEST else _FURTHEST)
    # A loop vectorizes only while it writes to one array. This is 1 - mean for the logit, else 1.
    more, odds = (1.0 + 2.0 * prior, 1.0) if logit else (1.0, 0.0)
    for i in range(size):
        work[i] = 1.0 / (1.0 + odds * link[i])
    for i in range(size):
        events[i] += mass[i] * (prior - more * link[i] * work[i])
    for i in range(size):
        link[i] *= more * work[i] * work[i]
    multiply(mass, link)
    multiply(squares, link)
    for line in range(3):
        add_powers(
            lines[_EVENTS + line][:size], t, out[line][: 2 * beta.size - 1 if line else beta.size]
        )


@parallel
def _sum_windows(
    start: int, stop: int, data: Events, spans: Spans, state: _Newton, out: Floats
) -> None:
    lines = np.empty((_WORK + 1, 2 * BLOCK))
    for j in range(start, stop):
        c, h, beta = spans.point[j], spans.h[j], state.beta[j][: state.terms[j]]
        i, hi = max(spans.lo[j] - data.start, 0), min(spans.hi[j] - data.start, data.x.size)
        while i < hi:
            size, i = _gather(data, i, hi, c, h, lines)
            x, kernel = lines[_X][:size], lines[_WORK][:size]
            kernel_values(spans.kernel, x, c, h, kernel)
            for line in (_EVENTS, _MASS, _SQUARES, _SQUARES):
                multiply(lines[line], kernel)
            rescale(x, spans.centre[j], spans.scale[j], lines[_T])
            _add_sums(lines, size, data.logit, state.prior[j], beta, out[j])


def _sums_in_part(data: Events, spans: Spans, state: _Newton) -> Floats:
    """Return `_add_sums` for the fits that have not ended."""
    going = np.flatnonzero(state.steps != _DONE)
    spans, state = spans.take(going), _Newton._make(line[going] for line in state)
    out = np.zeros((going.size, 4, 2 * state.beta.shape[1] + 1))
    rows = np.minimum(spans.hi - spans.lo, 10_000 if len(data.blocks) else data.x.size)
    _sum_windows(going.size, 15 * rows.sum(), data, spans, state, out)
    out[:, 2] *= data.event
    out[:, 3, 2] *= data.event
    return out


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
def _variance(at: float, sums: Floats, pull: Floats, work: Floats) -> float:
    """Return the variance of the fit at one t, from its `_add_sums`."""
    for k in range(pull.size):
        pull[k] = at**k
    total = 0.0 if _solve(sums[1], pull, work) else np.nan
    for j in range(pull.size):
        for k in range(pull.size):
            total += pull[j] * pull[k] * sums[2, j + k]
    return total


@step
def _newton_step(sums: Floats, beta: Floats, move: Floats, work: Floats) -> float:
    """Move ``beta`` towards the maximum, and return how far that seems; NaN if there is none."""
    for k in range(beta.size):
        move[k] = sums[0, k]
    if not _solve(sums[1], move, work):
        return np.nan
    length = 0.0
    for k in range(beta.size):
        length += abs(move[k])
    # This share of a step never lowers the likelihood, and tends to 1.
    share = math.log1p(length) / length if length > _STILL else 1.0
    for k in range(beta.size):
        beta[k] += share * move[k]
    return length


@step
def _start(totals: Floats, logit: bool, prior: float, beta: Floats) -> bool:
    """Make ``beta`` the window's mean, unless the link has no value there."""
    mean = (totals[0] / totals[1] + prior) / (1.0 + 2.0 * prior * logit)
    if not mean > 0.0 or (logit and mean >= 1.0):
        return False
    fill(beta, 0.0)
    beta[0] = math.log(mean / (1.0 - mean) if logit else mean)
    return True


@compiled
def _advance(spans: Spans, state: _Newton, logit: bool, all_sums: Floats, out: Floats) -> None:
    """Take a step in each fit that has not ended. One that ends writes its line of ``out``."""
    most, place = state.beta.shape[1], 0
    spare, work = np.empty(most), np.empty((most, most))
    for j in range(state.steps.size):
        if state.steps[j] == _DONE:
            continue
        sums, place, variance = all_sums[place], place + 1, np.nan
        beta, move = state.beta[j][: state.terms[j]], spare[: state.terms[j]]
        at = (spans.point[j] - spans.centre[j]) / spans.scale[j]
        if state.steps[j] == _FLAT:
            out[j, 1] = _variance(at, sums, move, work) / (4.0 if logit else 1.0)
            going = _start(sums[3], logit, 0.0, beta)
        else:
            length = _newton_step(sums, beta, move, work)
            going = length > _STILL and state.steps[j] < _MOST_STEPS
            variance = _variance(at, sums, move, work) if length <= _STILL else np.nan
        state.steps[j] += 1
        if not going and not variance <= _FADE_IN[0] ** 2 and state.prior[j] == 0.0:
            share = (math.sqrt(variance) - _FADE_IN[0]) / (_FADE_IN[1] - _FADE_IN[0])
            one_event = sums[3, 2] / (sums[3, 1] * sums[3, 1])
            state.prior[j] = _PRIOR * one_event * (share if share < 1.0 else 1.0)
            if state.prior[j] != 0.0:
                going, variance = _start(sums[3], logit, state.prior[j], beta), np.nan
                state.steps[j] = 1
        if not going:
            state.steps[j], out[j, 0] = _DONE, variance
            if not math.isnan(variance):
                write_taylor(beta, at, spans.scale[j], out[j][2:])


class LikelihoodFit(NamedTuple):
    """Fits of several orders. Each array ends in (orders, points), and is NaN without a maximum."""

    #: The Taylor coefficients of the link at each point, from its value up.
    taylor: Floats
    #: The variance of its value, under the family's own noise.
    variance: Floats
    #: The mean that one event among the window's effective rows would give.
    one_event: Floats


def local_likelihood(
    events: PerPart[Events],
    spans: Spans,
    orders: range,
    deriv: int = 0,
    *,
    logit: bool,
    line: Floats | None = None,
) -> LikelihoodFit:
    """Maximize the likelihood in each window, and return the link up to a derivative.

    Where the events tell little, half a one is spread over the window, and with the logit half a
    failure too, which keeps the fit finite. ``line`` holds a value and a slope at each point from
    which to start. Such a fit has no ``one_event``.
    """
    m, fits = spans.point.size, len(orders) * spans.point.size
    spans, beta = spans.take(np.arange(fits) % m), np.zeros((fits, orders.stop))
    steps = np.where(spans.hi > spans.lo, _FLAT, _DONE)
    if line is not None:
        value, slope = np.tile(line, len(orders))
        known = np.isfinite(value + slope) & (steps == _FLAT)
        beta[known, 0] = (value + slope * (spans.centre - spans.point))[known]
        beta[known, 1], steps[known] = (slope * spans.scale)[known], 1
    state = _Newton(np.repeat(orders, m) + 1, beta, np.zeros(fits), steps)
    out = np.full((fits, 3 + deriv), np.nan)
    while (steps != _DONE).any():
        _advance(spans, state, logit, floats(sum(events.each(_sums_in_part, spans, state))), out)
    lines = out.T.reshape(-1, len(orders), m)
    return LikelihoodFit(lines[2:], lines[0], lines[1])
