"""Continuous kernels of any order, their integrals, and nearest-neighbour radii.

A kernel is one array: its kind, its squared half-width, five coefficients of a polynomial P in
u^2, and five of a polynomial Q. A Gaussian kernel is phi P, with integral Phi + phi u Q. A compact
one is P, with integral 1/2 + u Q.
"""

import math

import numpy as np

from smoothband_engine.data.kernels import first_at_least, nearest_run
from smoothband_engine.mixed.special import REACH, normal_cdf, normal_density
from smoothband_engine.runtime.jit import VECTOR, Floats, compiled, floats, fused, routine, step

GAUSSIAN, COMPACT = 0.0, 1.0
KIND, WIDTH, DENSITY, INTEGRAL = 0, 1, 2, 7
#: Bandwidths at which every kernel has long been 0, and whose square still keeps six decimals.
FARTHEST = 1e5

_GAUSSIAN = {
    2: ([1], [0], 1),
    4: ([3, -1], [1], 2),
    6: ([15, -10, 1], [7, -1], 8),
    8: ([105, -105, 21, -1], [57, -16, 1], 48),
}
_EPANECHNIKOV = {
    2: ([1], 1),
    4: ([3, -7], 5 / 8),
    6: ([5, -30, 33], 35 / 64),
    8: ([35, -385, 1001, -715], 105 / 1024),
}


def make_kernel(name: str, order: int) -> Floats:
    """Return the Gaussian, Epanechnikov (on +-sqrt 5) or uniform kernel of an order."""
    if name == "gaussian":
        above, below, divisor = _GAUSSIAN[order]
        head = [GAUSSIAN, REACH**2]
        density = np.divide(above, divisor)
        integral = np.divide(below, divisor)
    else:
        head, density = [COMPACT, 1.0], np.array([0.5])
        if name == "epanechnikov":
            shape, factor = _EPANECHNIKOV[order]
            density = np.convolve([1, -1], shape) * 0.75 * factor / math.sqrt(5)
            head, density = [COMPACT, 5.0], density / 5.0 ** np.arange(density.size)
        integral = density / (2 * np.arange(density.size) + 1)
    return np.concatenate([head, *(np.pad(c, (0, 5 - c.size)) for c in (density, integral))])


Quartic = tuple[float, float, float, float, float]


@step
def quartic(kernel: Floats, at: int) -> Quartic:
    """Return the coefficients of P or Q as scalars, which a loop can keep in registers."""
    return kernel[at], kernel[at + 1], kernel[at + 2], kernel[at + 3], kernel[at + 4]


@fused
def polynomial(c: Quartic, s: float) -> float:
    """Return P or Q at s = u^2."""
    return c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * c[4])))


@fused
def log_slope(kind: float, c: Quartic, u: float) -> float:
    """Return k'(u) / k(u), given P; finite where k is 0."""
    s = u * u
    value, slope = polynomial(c, s), c[1] + s * (2.0 * c[2] + s * (3.0 * c[3] + s * 4.0 * c[4]))
    ratio = 2.0 * slope / value if value != 0.0 else 0.0
    return u * (ratio - 1.0 if kind == GAUSSIAN else ratio)


@step
def standardize(point: float, x: Floats, h: float, own: Floats, out: Floats) -> None:
    """Write u = (point - x) / h to the start of ``out``; with ``own`` bandwidths if there are any.

    It is kept within `FARTHEST`, so that an infinite point does no harm.
    """
    for i in range(x.size):
        u = (point - x[i]) / (own[i] if own.size else h)
        u = u if u < FARTHEST else FARTHEST
        out[i] = u if u > -FARTHEST else -FARTHEST


@routine(VECTOR, VECTOR, VECTOR)
def times_density(kernel: Floats, u: Floats, out: Floats) -> None:
    """Multiply ``out`` by k(u)."""
    c, width = quartic(kernel, DENSITY), kernel[WIDTH]
    if kernel[KIND] == GAUSSIAN:
        for i in range(out.size):
            out[i] *= normal_density(u[i]) * polynomial(c, u[i] * u[i])
    else:
        for i in range(out.size):
            s = u[i] * u[i]
            out[i] *= polynomial(c, s) if s < width else 0.0


@routine(VECTOR, VECTOR, VECTOR, VECTOR)
def integral_and_density(kernel: Floats, u: Floats, integral: Floats, density: Floats) -> None:
    """Write I(u) and k(u)."""
    p, q, width = quartic(kernel, DENSITY), quartic(kernel, INTEGRAL), kernel[WIDTH]
    if kernel[KIND] == GAUSSIAN:
        for i in range(u.size):
            v = u[i]
            phi = normal_density(v)
            integral[i] = normal_cdf(v, phi) + phi * v * polynomial(q, v * v)
            density[i] = phi * polynomial(p, v * v)
    else:
        for i in range(u.size):
            v = u[i]
            inside = v * v < width
            integral[i] = 0.5 + v * polynomial(q, v * v) if inside else 1.0 if v > 0.0 else 0.0
            density[i] = polynomial(p, v * v) if inside else 0.0


@compiled
def _integral(kernel: Floats, u: Floats, out: Floats) -> None:
    integral_and_density(kernel, u, out[0], out[1])


def mass_between(kernel: Floats, lower: float, upper: float, at: Floats, h: Floats) -> Floats:
    """Return the mass, between two bounds, of the kernel centred at each position."""
    u = np.clip(np.concatenate([(upper - at) / h, (lower - at) / h]), -40, 40)
    out = np.empty((2, u.size))
    _integral(kernel, u, out)
    return out[0, : at.size] - out[0, at.size :]


@step
def radius(ordered: Floats, point: float, count: int, skip: int) -> float:
    """Return the distance to the count-th nearest value, after skipping the nearest ``skip``."""
    n = ordered.size
    k = min(count, n - 1) + skip
    first = nearest_run(ordered, point, k)
    distance = max(abs(ordered[first] - point), abs(ordered[first + k - 1] - point))
    if distance == 0.0:
        below = first_at_least(ordered, point, 0, n) - 1
        above = first_at_least(ordered, np.nextafter(point, np.inf), 0, n)
        distance = point - ordered[below] if below >= 0 else np.inf
        distance = min(distance, ordered[above] - point) if above < n else distance
    return distance * count / (n - 1) if count > n - 1 else distance


@compiled
def _radii(ordered: Floats, points: Floats, count: int, skip: int, out: Floats) -> None:
    for j in range(points.size):
        out[j] = radius(ordered, points[j], count, skip)


def radii(ordered: Floats, points: Floats, count: float, *, own_rows: bool = False) -> Floats:
    """Return each point's `radius`. With ``own_rows`` the points are rows, and skip themselves."""
    out = np.empty(points.size)
    _radii(ordered, floats(points), int(count), int(own_rows), out)
    return out
