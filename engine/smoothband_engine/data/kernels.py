"""Kernels, and the windows that they cut from sorted x."""

import math

import numpy as np

from smoothband_engine.runtime.jit import VECTOR, Floats, Ints, compiled, routine, step

EPANECHNIKOV, TRIANGULAR, UNIFORM, GAUSSIAN = range(4)
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
#: A Gaussian kernel is lost in rounding beyond so many bandwidths.
GAUSSIAN_REACH = 9.0
_ROWS = np.empty(0, np.int64)


@step
def inside(kernel: int, distance: float, h: float) -> bool:
    """Tell whether K(distance / h) > 0. False for NaN."""
    if kernel == GAUSSIAN:
        u = distance / h
        return NORMAL_PEAK * math.exp(-0.5 * u * u) > 0.0
    # A rounded quotient is below 1 exactly when its numerator is the smaller, so no need to divide.
    return abs(distance) <= h if kernel == UNIFORM else abs(distance) < h


@routine(0, VECTOR, 0.0, 0.0, VECTOR)
def kernel_values(kernel: int, x: Floats, c: float, h: float, out: Floats) -> None:
    """Write K((x - c) / h) to the start of ``out``."""
    if kernel == EPANECHNIKOV:
        for i in range(x.size):
            u = (x[i] - c) / h
            k = 0.75 * (1.0 - u * u)
            out[i] = k if k > 0.0 else 0.0
    elif kernel == TRIANGULAR:
        for i in range(x.size):
            k = 1.0 - abs((x[i] - c) / h)
            out[i] = k if k > 0.0 else 0.0
    elif kernel == UNIFORM:
        for i in range(x.size):
            out[i] = 0.5 if abs(x[i] - c) <= h else 0.0
    else:
        for i in range(x.size):
            u = (x[i] - c) / h
            out[i] = NORMAL_PEAK * math.exp(-0.5 * u * u)


@step
def has_corner(kernel: int) -> bool:
    """Tell whether a kernel is one polynomial on its left half and another on its right."""
    return kernel == TRIANGULAR


@step
def kernel_polynomial(kernel: int, u: float, r: float, left: bool) -> tuple[float, float, float]:
    """Return the coefficients in t of K(u + r t), on the window's left or right half."""
    if kernel == EPANECHNIKOV:
        return 0.75 * (1.0 - u) * (1.0 + u), -1.5 * u * r, -0.75 * r * r
    if kernel == TRIANGULAR:
        return (1.0 + u, r, 0.0) if left else (1.0 - u, -r, 0.0)
    return 0.5, 0.0, 0.0


@step
def first_at_least(x: Floats, value: float, lo: int, hi: int) -> int:
    """Return the first position in [lo, hi) whose x is at least ``value``, or hi."""
    while lo < hi:
        mid = (lo + hi) >> 1
        if x[mid] < value:
            lo = mid + 1
        else:
            hi = mid
    return lo


@step
def window(x: Floats, kernel: int, c: float, h: float) -> tuple[int, int]:
    """Return the range of sorted x with positive kernel weight."""
    lo, top = 0, x.size
    while lo < top:
        mid = (lo + top) >> 1
        if x[mid] < c and not inside(kernel, x[mid] - c, h):
            lo = mid + 1
        else:
            top = mid
    hi, top = lo, x.size
    while hi < top:
        mid = (hi + top) >> 1
        if inside(kernel, x[mid] - c, h):
            hi = mid + 1
        else:
            top = mid
    return lo, hi


@routine(VECTOR, 0, VECTOR, VECTOR, _ROWS, _ROWS)
def find_windows(x: Floats, kernel: int, points: Floats, h: Floats, lo: Ints, hi: Ints) -> None:
    """Write the `window` of each point.

    All points take each step of the search together, so that their waits for memory overlap.
    """
    for j in range(points.size):
        lo[j] = hi[j] = 0
    left = x.size
    while left > 0:
        half = max(left >> 1, 1)
        ahead = x[half - 1 :]
        for j in range(points.size):
            low, high = ahead[np.uint64(lo[j])] - points[j], ahead[np.uint64(hi[j])] - points[j]
            lo[j] += half * ((low < 0.0) & (not inside(kernel, low, h[j])))
            hi[j] += half * ((high < 0.0) | inside(kernel, high, h[j]))
        left -= half


@step
def count_distinct(x: Floats, lo: int, hi: int, most: int) -> int:
    """Count the distinct values in x[lo:hi], stopping at ``most``."""
    count = 0
    while lo < hi and count < most:
        count += 1
        hi -= 1
        if hi > lo and x[hi - 1] == x[hi]:
            hi = first_at_least(x, x[hi], lo, hi)
    return count


@compiled
def _windows(x: Floats, kernel: int, points: Floats, h: Floats, most: int, out: Ints) -> None:
    find_windows(x, kernel, points, h, out[0], out[1])
    for j in range(points.size):
        out[2, j] = count_distinct(x, out[0, j], out[1, j], most)


def windows(x: Floats, kernel: int, points: Floats, h: Floats) -> tuple[Ints, Ints]:
    """Return the first and one-past-last row of each point's window."""
    out = np.empty((3, points.size), np.int64)
    _windows(x, kernel, points, h, 0, out)
    return out[0], out[1]


def distinct_in_windows(x: Floats, kernel: int, points: Floats, h: Floats, most: int) -> Ints:
    """Count the distinct x in each point's window, stopping at ``most``."""
    out = np.empty((3, points.size), np.int64)
    _windows(x, kernel, points, h, most, out)
    return out[2]


@step
def nearest_run(x: Floats, point: float, k: int) -> int:
    """Return where the run of the k rows nearest to a point starts, for 1 <= k <= n."""
    lo, hi = 0, x.size - k
    while lo < hi:
        mid = (lo + hi) >> 1
        if point - x[mid] > x[mid + k] - point:
            lo = mid + 1
        else:
            hi = mid
    return lo


@compiled
def _nearest_runs(x: Floats, points: Floats, k: int, out: Ints) -> None:
    # As in `find_windows`, the points take each step together.
    left = x.size - k
    while left > 0:
        half = max(left >> 1, 1)
        first, after = x[half - 1 :], x[half - 1 + k :]
        for j in range(points.size):
            row = np.uint64(out[j])
            out[j] += half * (points[j] - first[row] > after[row] - points[j])
        left -= half


def nearest_runs(x: Floats, points: Floats, k: int) -> Ints:
    """Return the `nearest_run` of each point."""
    starts = np.zeros(points.size, np.int64)
    _nearest_runs(x, points, k, starts)
    return starts


@compiled
def _kernel_array(kernel: int, x: Floats, c: float, h: float, out: Floats) -> None:
    kernel_values(kernel, x, c, h, out)


def kernel_array(kernel: int, x: Floats, c: float, h: float) -> Floats:
    """Return K((x - c) / h)."""
    out = np.empty(x.size)
    _kernel_array(kernel, x, float(c), float(h), out)
    return out
