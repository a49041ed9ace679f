"""Nearest-neighbour residuals.

A row's neighbours are the other rows of equal x, then whole groups of equal x, the nearer first
and both when they are equally near, until ``matches`` are held. Only the first and last
``matches`` rows of a window can have other neighbours there than in the whole sample.

Residuals are recomputed wherever they are needed: that costs about a nanosecond a row, and
storing them would add half again to the memory of a partition.
"""

import math

import numpy as np

from smoothband_engine.data.kernels import first_at_least, inside
from smoothband_engine.data.rows import NO_GROUPS, Rows, fill
from smoothband_engine.runtime.jit import VECTOR, Floats, compiled, routine, step

_STRIDE = 16
#: The `Rows.slack` under which rounding cannot decide between the two neighbours of even steps.
ROUNDING = 2.0**-50


@step
def leeway(slack: float, here: float, distance: float) -> float:
    """Return by how much a distance from a row may be off. Near 0, x was rounded further out."""
    return min(slack * (abs(here) + 1e8 * distance), 1e-3 * distance)


def heavy_groups(x: Floats, y: Floats) -> Floats:
    """Tabulate groups of equal x, among them every one of 32 rows or more."""
    probes = x[::_STRIDE]
    values = probes[1:][probes[1:] == probes[:-1]]
    return tabulate_groups(x, y, np.unique(values)) if values.size else NO_GROUPS


@compiled
def _add_up_groups(y: Floats, table: Floats) -> None:
    for g in range(table.shape[1]):
        for i in range(int(table[1, g]), int(table[1, g] + table[2, g])):
            table[3, g] += y[i]


def tabulate_groups(x: Floats, y: Floats, values: Floats) -> Floats:
    """Return the table of the groups at the given values of x."""
    first = np.searchsorted(x, values, "left")
    table = np.array([values, first, np.searchsorted(x, values, "right") - first, 0.0 * first])
    _add_up_groups(y, table)
    return table


@step
def _group(rows: Rows, i: int) -> tuple[float, int, int, float, float]:
    """Return x, first and one-past-last position, size and sum of y of the group at position i.

    Positions before and after the rows stand for one group of the halo each.
    """
    x, halo, heavy = rows.x, rows.halo, rows.heavy
    if i < 0 or i >= x.size:
        g = (halo.shape[1] >> 1) + (i if i < 0 else i - x.size)
        if g < 0 or g >= halo.shape[1]:
            return np.nan, i, i + 1, 0.0, 0.0
        return halo[0, g], i, i + 1, halo[2, g], halo[3, g]
    g = first_at_least(heavy[0], x[i], 0, heavy.shape[1])
    if g < heavy.shape[1] and heavy[0, g] == x[i]:
        return x[i], int(heavy[1, g]), int(heavy[1, g] + heavy[2, g]), heavy[2, g], heavy[3, g]
    first = i
    while first > 0 and x[first - 1] == x[i]:
        first -= 1
    last, total = first, 0.0
    while last < x.size and x[last] == x[i]:
        total += rows.y[last]
        last += 1
    # A lone row's residual is 0 / 0. Uncompiled, a plain float would raise there, and not give NaN.
    return x[i], first, last, np.float64(last - first), total


@step
def _by_groups(rows: Rows, lo: int, kernel: int, c: float, h: float, out: Floats) -> None:
    """Follow the definition, one group of equal x at a time."""
    i, hi = lo, lo + out.size
    while i < hi:
        here, first, last, held, total = _group(rows, i)
        stop = min(last, hi)
        while held <= rows.matches:
            x_left, new_first, _, size_left, sum_left = _group(rows, first - 1)
            x_right, _, new_last, size_right, sum_right = _group(rows, last)
            left = here - x_left if inside(kernel, x_left - c, h) else np.inf
            right = x_right - here if inside(kernel, x_right - c, h) else np.inf
            if left == np.inf and right == np.inf:
                break
            off = leeway(rows.slack, here, min(left, right))
            if left <= right + off:
                first, held, total = new_first, held + size_left, total + sum_left
            if right <= left + off:
                last, held, total = new_last, held + size_right, total + sum_right
        factor, mean = math.sqrt(held / (held - 1.0)), total / held
        for k in range(i, stop):
            out[k - lo] = factor * (rows.y[k] - mean)
        i = stop


@step
def _untied(rows: Rows, lo: int, out: Floats, held: Floats) -> None:
    """Vectorize over rows with distinct x and ``matches`` rows to spare on either side.

    The k-th row to the left is a neighbour when it is nearer than the (matches + 1 - k)-th to
    the right, and that one is if not.
    """
    x, y, matches, slack = rows.x[lo:], rows.y[lo:], rows.matches, rows.slack
    usual, equal = 1.0 / math.sqrt(matches * (matches + 1.0)), 0
    fill(out, 0.0)
    # A loop vectorizes only while it writes to one array.
    for k in range(1, matches + 1):
        x_left, y_left = rows.x[lo - k :], rows.y[lo - k :]
        x_right, y_right = rows.x[lo + matches + 1 - k :], rows.y[lo + matches + 1 - k :]
        for i in range(out.size):
            left, right = x[i] - x_left[i], x_right[i] - x[i]
            to_left, to_right = y[i] - y_left[i], y[i] - y_right[i]
            farther, off = left - right, leeway(slack, x[i], left)
            gap = (to_left if farther <= off else 0.0) + (to_right if -farther <= off else 0.0)
            out[i] += usual * gap
            equal += abs(farther) <= off
    if equal:
        fill(held, matches)
        for k in range(1, matches + 1):
            x_left, x_right = rows.x[lo - k :], rows.x[lo + matches + 1 - k :]
            for i in range(out.size):
                left, right = x[i] - x_left[i], x_right[i] - x[i]
                held[i] += abs(left - right) <= leeway(slack, x[i], left)
        for i in range(out.size):
            out[i] /= usual * math.sqrt(held[i] * (held[i] + 1.0))


@routine(Rows(VECTOR), 0, 0, 0.0, 0.0, VECTOR, VECTOR)
def neighbour_residuals(
    rows: Rows, lo: int, kernel: int, c: float, h: float, out: Floats, work: Floats
) -> None:
    """Fill ``out`` with the residuals of the rows from lo on, with neighbours from a window."""
    x, matches, hi = rows.x, rows.matches, lo + out.size
    first, last = lo, hi
    while first < hi and not (first >= matches and inside(kernel, x[first - matches] - c, h)):
        first += 1
    while last > first and not (
        last + matches <= x.size and inside(kernel, x[last + matches - 1] - c, h)
    ):
        last -= 1
    around = x[max(first - matches - 1, 0) : last + matches + 1]
    ties = 0
    for i in range(around.size - 1):
        ties += around[i] == around[i + 1]
    if ties or first == last:
        first = last = hi
    else:
        _untied(rows, first, out[first - lo : last - lo], work)
    for start, stop in ((lo, first), (last, hi)):
        _by_groups(rows, start, kernel, c, h, out[start - lo : stop - lo])
