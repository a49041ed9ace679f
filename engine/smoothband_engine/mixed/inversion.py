"""Quantiles of a smoothed conditional CDF: the limit of bisection, reached by Newton steps."""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import first_at_least
from smoothband_engine.data.rows import BLOCK, dot
from smoothband_engine.data.status import CLAMPED, NOT_CONVERGED, SEVERAL_CROSSINGS
from smoothband_engine.mixed.kernel import WIDTH
from smoothband_engine.mixed.response import SLOPE, WORK_LINES, ResponseKernel, bandwidth, block_cdf
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel, step, summing

#: The CDF on this many equal steps over the range of y stands for the first bisections.
GRID_STEPS = 128


class Inversion(NamedTuple):
    """How to search, and when to stop."""

    #: The ends of the GRID_STEPS steps.
    grid: Floats
    median: float
    scale: float
    tol: float
    small: float
    itmax: int
    #: Whether the CDF has a continuous density for Newton's method to use.
    smooth: bool
    #: Whether the kernel of y is never negative.
    positive: bool


@summing
def _sum_and_negatives(w: Floats) -> tuple[float, int]:
    total, negatives = 0.0, 0
    for i in range(w.size):
        total += w[i]
        negatives += w[i] < 0.0
    return total, negatives


@step
def _evaluate(response: ResponseKernel, w: Floats, t: float, work: Floats) -> tuple[float, float]:
    """Return F(t) and f(t). Rows are in order of y, so G is 1 below a band around t and 0 above."""
    y, h = response.y, bandwidth(response, t)
    reach = 1.001 * h * math.sqrt(response.kernel[WIDTH])
    lo = first_at_least(y, t - reach, 0, y.size)
    hi = first_at_least(y, np.nextafter(t + reach, np.inf), lo, y.size)
    # Whole vectors are faster than a scalar remainder.
    lo -= min(lo, (lo - hi) % 32)
    value, slope = _sum_and_negatives(w[:lo])[0], 0.0
    for first in range(lo, hi, BLOCK):
        size = min(BLOCK, hi - first)
        g, d = work[WORK_LINES][:size], work[WORK_LINES + 1][:size]
        block_cdf(response, t, h, first, SLOPE, g, d, work)
        value, slope = value + dot(g, w[first:]), slope + dot(d, w[first:])
    return value, slope


@step
def _refine(
    response: ResponseKernel,
    inversion: Inversion,
    w: Floats,
    cdf: Floats,
    tau: float,
    monotone: bool,
    work: Floats,
) -> float:
    """Return the quantile, known to lie within the grid; NaN if it takes too many steps."""
    left, right, steps = 0, GRID_STEPS, 0
    while right - left > 1:
        middle = (left + right) >> 1
        left, right = (left, middle) if cdf[middle] >= tau else (middle, right)
        steps += 1
    lo, hi, f_lo, f_hi = inversion.grid[left], inversion.grid[right], cdf[left], cdf[right]
    h = response.h
    for i in range(response.own.size):
        h = min(h, response.own[i])
    guess, last_move = np.nan, np.inf
    while steps < inversion.itmax:
        steps += 1
        t = 0.5 * (lo + hi)
        tolerance = inversion.tol * max(abs(t - inversion.median), inversion.scale)
        tolerance = 0.5 * (tolerance + inversion.small * inversion.scale)
        # A bracket of a CDF that may turn holds one root only once it is this narrow.
        newton = inversion.smooth and (monotone or hi - lo < h / 8)
        if not lo < t < hi or (hi - lo <= tolerance and not (newton and lo < guess < hi)):
            return t
        if newton and last_move == np.inf:
            # Rounded, so that the last bits of BLAS, which vary with the block, change nothing.
            guess = lo + (hi - lo) * np.floor((tau - f_lo) / (f_hi - f_lo) * 65536.0) / 65536.0
        t = guess if newton and lo < guess < hi else t
        value, slope = _evaluate(response, w, t, work)
        lo, hi, f_lo, f_hi = (lo, t, f_lo, value) if value >= tau else (t, hi, value, f_hi)
        if newton:
            # A density of next to nothing leaves the root to rounding: bisection finds the least.
            move = (tau - value) / slope if slope * inversion.scale > 1e-6 else np.nan
            if abs(move) <= min(tolerance, h / 100) or t + move == t:
                return min(max(t + move, lo), hi)
            guess = t + move if abs(move) <= 0.5 * last_move else np.nan
            last_move = abs(move) if guess == guess else hi - lo
    return np.nan


@parallel
def _invert(
    start: int,
    stop: int,
    response: ResponseKernel,
    inversion: Inversion,
    w: Floats,
    cdf: Floats,
    taus: Floats,
    bits: Ints,
) -> None:
    work = np.empty((WORK_LINES + 2, BLOCK))
    for j in range(start, stop):
        line = cdf[j]
        monotone = inversion.positive and _sum_and_negatives(w[j])[1] == 0
        for k in range(taus.shape[1]):
            tau = taus[j, k]
            if not math.isfinite(tau + line[0]):
                taus[j, k] = np.nan
                continue
            crossings = 0
            for i in range(GRID_STEPS):
                crossings += (line[i] >= tau) != (line[i + 1] >= tau)
            bits[j, k] = SEVERAL_CROSSINGS if crossings > 1 else 0
            if line[0] >= tau or line[GRID_STEPS] < tau:
                taus[j, k] = inversion.grid[0 if line[0] >= tau else GRID_STEPS]
                bits[j, k] |= CLAMPED
            else:
                taus[j, k] = _refine(response, inversion, w[j], line, tau, monotone, work)
                bits[j, k] |= NOT_CONVERGED if math.isnan(taus[j, k]) else 0


def invert_cdf(
    response: ResponseKernel, inversion: Inversion, w: Floats, cdf: Floats, taus: Floats
) -> tuple[Floats, Ints]:
    """Return the quantiles and statuses of b points, from their CDF on the grid and (b, k) taus."""
    out = floats(taus).copy()
    bits = np.zeros(out.shape, np.int64)
    _invert(len(out), 4 * out.size * w.shape[1], response, inversion, w, floats(cdf), out, bits)
    return out, bits
