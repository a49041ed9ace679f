"""G_i(t), the smoothed indicator of Y_i <= t, and its derivatives."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import BLOCK
from smoothband_engine.mixed.kernel import (
    DENSITY,
    KIND,
    integral_and_density,
    log_slope,
    quartic,
    radius,
    standardize,
)
from smoothband_engine.runtime.jit import MATRIX, VECTOR, Floats, floats, parallel, routine, step

#: Which derivative of G comes with it: in t, twice in t, or in log h.
SLOPE, CURVATURE, STRETCH = range(3)
WORK_LINES = 7


class ResponseKernel(NamedTuple):
    """The responses, with their kernel, bandwidth and bounds."""

    y: Floats
    kernel: Floats
    #: The bandwidth; with ``own``, the largest of them.
    h: float
    #: Each row's bandwidth, or none.
    own: Floats
    #: If positive, the bandwidth at t is the distance to this many of the ``ordered`` y.
    neighbours: int
    ordered: Floats
    lower: float
    upper: float


@step
def bandwidth(response: ResponseKernel, t: float) -> float:
    """Return the bandwidth at t."""
    return (
        radius(response.ordered, t, response.neighbours, 0) if response.neighbours else response.h
    )


_EXAMPLE = ResponseKernel(VECTOR, VECTOR, 0.0, VECTOR, 0, VECTOR, 0.0, 0.0)


@routine(_EXAMPLE, 0.0, 0.0, 0, 0, VECTOR, VECTOR, MATRIX)
def block_cdf(
    response: ResponseKernel,
    t: float,
    h: float,
    lo: int,
    which: int,
    g: Floats,
    d: Floats,
    work: Floats,
) -> None:
    """Write G and one of its derivatives, for a block of rows from lo."""
    size, kernel = g.size, response.kernel
    y, own, u = response.y[lo : lo + size], response.own[lo : lo + size], work[0][:size]
    standardize(t, y, h, own, u)
    integral_and_density(kernel, u, g, d)
    if which == STRETCH:
        for i in range(size):
            d[i] *= -u[i]
    else:
        if which == CURVATURE:
            kind, c = kernel[KIND], quartic(kernel, DENSITY)
            for i in range(size):
                d[i] *= log_slope(kind, c, u[i]) / (own[i] if own.size else h)
        inverse = 1.0 / h
        for i in range(size):
            d[i] *= 1.0 / own[i] if own.size else inverse
    if response.lower > -np.inf or response.upper < np.inf:
        for line, bound in ((1, response.lower), (4, response.upper)):
            standardize(bound, y, h, own, work[line])
            integral_and_density(kernel, work[line][:size], work[line + 1], work[line + 2])
        for i in range(size):
            mass = work[5, i] - work[2, i]
            g[i] = (g[i] - work[2, i]) / mass
            if which == STRETCH:
                low, high = work[1, i] * work[3, i], work[4, i] * work[6, i]
                d[i] += low - g[i] * (low - high)
            d[i] /= mass


@parallel
def _lines(
    start: int, stop: int, response: ResponseKernel, t: Floats, which: int, g: Floats, d: Floats
) -> None:
    work = np.empty((WORK_LINES + 1, BLOCK))
    for j in range(start, stop):
        h = bandwidth(response, t[j])
        for lo in range(0, response.y.size, BLOCK):
            piece = g[j][lo : lo + BLOCK]
            other = d[j][lo : lo + BLOCK] if d.size else work[WORK_LINES][: piece.size]
            block_cdf(response, t[j], h, lo, which, piece, other, work)


def cdf_lines(
    response: ResponseKernel, t: Floats, which: int | None = None
) -> tuple[Floats, Floats]:
    """Return G at each finite t, one line each, and if asked one of its derivatives."""
    g = np.empty((t.size, response.y.size))
    d = np.empty(g.shape if which is not None else (0, 0))
    _lines(t.size, 3 * g.size, response, floats(t), which or SLOPE, g, d)
    return g, d
