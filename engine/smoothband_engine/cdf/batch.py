"""The densities of a `Stack` of short samples, in a loop that runs over the samples.

Each is what `density` gives for that sample alone: a fit to its CDF at the edges of fine cells.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import TRIANGULAR, first_at_least, window
from smoothband_engine.data.rows import fill, frame
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats, floats, parallel, step

#: A sample with more edges than this, or a window with fewer, is left to the general steps.
_MOST_EDGES, _FEWEST_EDGES = 20_000, 8
#: So is a window in which a polynomial keeps less than this share of the last one's square.
_CONDITIONED = 1e-4
#: The lines of the work array, after two of edges.
_CDF, _WEIGHT, _T, _KERNEL, _LAST, _BEFORE, _PULL = range(2, 9)


class Cutting(NamedTuple):
    """How each sample's stretch of x is cut into cells."""

    #: (samples, knots) the bandwidth, which is linear between the knots.
    knots: Floats
    h: Floats
    #: (samples, 2) the first and the last edge.
    ends: Floats
    #: The cells to a bandwidth, and the most that one is cut into at once.
    per_h: float
    most_pieces: float


@step
def _h_at(knots: Floats, h: Floats, at: float) -> float:
    k = first_at_least(knots, at, 0, knots.size)
    if k == 0 or k == knots.size:
        return h[min(k, knots.size - 1)]
    return h[k - 1] + (at - knots[k - 1]) * ((h[k] - h[k - 1]) / (knots[k] - knots[k - 1]))


@step
def _first_edges(knots: Floats, low: float, high: float, out: Floats) -> int:
    """Write the two ends, and between them two edges in each gap of the knots."""
    out[0], size = low, 1
    for k in range(knots.size - 1):
        inset = (knots[k + 1] - knots[k]) / np.pi
        for edge in (knots[k] + inset, knots[k + 1] - inset):
            if inset > 0.0 and out[size - 1] < edge < high:
                out[size], size = edge, size + 1
    out[size] = high
    return size + 1


@step
def _cut(cutting: Cutting, s: int, work: Floats) -> int:
    """Leave one sample's edges in the first line of ``work``, and count them; or return 0."""
    knots, h, edges, finer = cutting.knots[s], cutting.h[s], work[0], work[1]
    size = _first_edges(knots, cutting.ends[s, 0], cutting.ends[s, 1], edges)
    while True:
        count, right = 0, _h_at(knots, h, edges[0])
        for i in range(size - 1):
            length, left, right = edges[i + 1] - edges[i], right, _h_at(knots, h, edges[i + 1])
            needed = length / (min(left, right) / cutting.per_h) * (1 - 1e-6)
            pieces = math.ceil(min(max(needed, 1.0), cutting.most_pieces))
            if count + pieces >= edges.size or length < 1e-14 * abs(edges[i]):
                return 0
            for k in range(pieces):
                finer[count], count = edges[i] + k / pieces * length, count + 1
        if count + 1 == size:
            return size
        edges[count], size = edges[size - 1], count + 1
        for i in range(count):
            edges[i] = finer[i]


@step
def _count(x: Floats, size: int, work: Floats) -> None:
    """Write the CDF at each edge, and the length that the edge stands for."""
    edges, rows = work[0], 0
    for i in range(size):
        while i and rows < x.size and x[rows] <= edges[i]:
            rows += 1
        work[_CDF, i] = rows / x.size
        work[_WEIGHT, i] = edges[min(i + 1, size - 1)] - edges[max(i - 1, 0)]


@step
def _variance(cdf: Floats, pulls: Floats, before: float, density: float) -> float:
    """Return n times that of a sum of pulls times the CDF. ``before`` is the CDF left of them."""
    tail, total = -density, before * density * density
    for i in range(cdf.size):
        total += (cdf[i] - before) * tail * tail
        tail, before = tail - pulls[i], cdf[i]
    return total + (1.0 - before) * tail * tail


@step
def _fit(size: int, c: float, h: float, work: Floats, out: Floats) -> None:
    """Write the slopes at c of the parabola and the cubic, and then n times their variances."""
    lo, hi = window(work[0][:size], TRIANGULAR, c, h)
    if hi - lo < _FEWEST_EDGES:
        return
    centre, scale = frame(work[0], lo, hi)
    t, kernel, cdf = work[_T][: hi - lo], work[_KERNEL], work[_CDF][lo:hi]
    last, before, pulls = work[_LAST][: t.size], work[_BEFORE][: t.size], work[_PULL][: t.size]
    for i in range(t.size):
        t[i] = (work[0, lo + i] - centre) / scale
        kernel[i] = (1.0 - abs(work[0, lo + i] - c) / h) * work[_WEIGHT, lo + i]
        last[i], before[i], pulls[i] = 0.0, 1.0, 0.0
    # The recurrence of orthogonal polynomials also gives each one's value and slope at c.
    at, a, b, last_norm, density = (c - centre) / scale, 0.0, -1.0, np.inf, 0.0
    value, earlier, slope, earlier_slope = 0.0, 1.0, 0.0, 0.0
    for k in range(4):
        norm = moment = term = 0.0
        for i in range(t.size):
            p = before[i] = (t[i] - a) * last[i] - b * before[i]
            norm, moment = norm + kernel[i] * p * p, moment + kernel[i] * t[i] * p * p
            term += kernel[i] * p * (cdf[i] - cdf[0])
        slope, earlier_slope = value + (at - a) * slope - b * earlier_slope, slope
        value, earlier = (at - a) * value - b * earlier, value
        if k and not norm > _CONDITIONED * last_norm:
            return
        density += slope / scale * term / norm
        for i in range(t.size):
            pulls[i] += slope / scale / norm * kernel[i] * before[i]
        if k >= 2:
            out[k - 2] = density
            out[k] = _variance(cdf, pulls, work[_CDF, lo - 1] if lo else 0.0, density)
        a, b, last_norm, last, before = moment / norm, norm / last_norm, norm, before, last


@parallel
def _densities(
    start: int, stop: int, stack: Stack, cutting: Cutting, points: Floats, h: Floats, out: Floats
) -> None:
    work = np.empty((_PULL + 1, _MOST_EDGES))
    for s in range(start, stop):
        size = _cut(cutting, s, work)
        _count(stack.x[s][: stack.sizes[s]], size, work)
        for j in range(points.size):
            fill(out[s, j], np.nan)
            _fit(size, points[j], h[s, j], work, out[s, j])


def densities(stack: Stack, cutting: Cutting, points: Floats, h: Floats) -> tuple[Floats, Floats]:
    """Return (2, samples, points) both estimates and their errors, or NaN if not served."""
    out = np.empty((*h.shape, 4))
    _densities(len(h), 1000 * h.size, stack, cutting, floats(points), floats(h), out)
    lines = out.transpose(2, 0, 1)
    return lines[:2], np.sqrt(lines[2:] / stack.n)
