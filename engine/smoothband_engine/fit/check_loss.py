"""Local polynomial quantiles: the exact minimum of the check loss under Epanechnikov's kernel.

The minimum passes through as many rows as the polynomial has terms, its *basis*. Each step of the
descent trades one of those for the row at which the loss stops falling, which is a weighted
quantile. A large window is first solved on a few of its rows. Only the rows near that solution can
change sides, so the others enter the next solution as one fixed pull.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, count_distinct, window
from smoothband_engine.data.rows import Rows, fill, frame
from smoothband_engine.runtime.jit import Floats, floats, parallel, step

#: Each y is shaken by this share of its size, so that no polynomial passes through extra rows.
_SHAKE = 1e-8
#: Where the loss is flat, a tau that is lower by this picks the lower end.
_LOWER = 1e-9
#: A slope of the loss under this share of the window's weight is rounding.
_FLAT, _MOST_STEPS = 1e-12, 300
#: So few rows are solved at once. Each further solution takes this many times the rows of the last.
_FEW_ROWS, _MORE_ROWS = 400, 11
#: After a solution on m rows, this many times the root of m of them count as near.
_NEAR = 9.0
#: The lines of the work array: the rows that are near, and the candidates of a search among them.
_T, _RESIDUAL, _WEIGHT, _ROW, _KEY, _MASS, _PLACE = range(7)


class Window(NamedTuple):
    """The rows of one fit, and the frame in which its polynomial lies."""

    lo: int
    hi: int
    point: float
    h: float
    centre: float
    scale: float


class Shaken(NamedTuple):
    """Rows in order of x."""

    x: Floats
    y: Floats
    #: Empty for unit weights.
    w: Floats
    #: The share of its size by which the descent moves each y. A fit goes through the true ones.
    shake: Floats
    #: What counts as the size of a y of 0.
    least: float

    @classmethod
    def of(cls, rows: Rows) -> "Shaken":
        """Draw the shakes."""
        shake = np.random.default_rng(0).uniform(-_SHAKE, _SHAKE, rows.x.size)
        return cls(floats(rows.x), rows.y, floats(rows.w), shake, 0.0).with_response(rows.y)

    def with_response(self, y: Floats) -> "Shaken":
        """Return the same rows with another y."""
        probes = np.abs(y[:: y.size // 500 + 1])
        least = np.median(probes[probes > 0]) if probes.any() else np.abs(y).max() or 1.0
        return self._replace(y=floats(y), least=float(least))


@step
def _select(work: Floats, size: int, wanted: float) -> int:
    """Return the candidate at which the masses, in order of key, add up to so much; or -1."""
    keys, masses, lo, hi = work[_KEY], work[_MASS], 0, size
    while lo < hi:
        a, b, c = keys[lo], keys[(lo + hi) >> 1], keys[hi - 1]
        pivot, below, equal, end, found = max(min(a, b), min(max(a, b), c)), 0.0, 0.0, lo, lo
        for i in range(lo, hi):
            below += masses[i] * (keys[i] < pivot)
            if keys[i] == pivot:
                equal, found = equal + masses[i], i
        if below < wanted <= below + equal:
            return found
        side = -1.0 if wanted <= below else 1.0
        wanted -= 0.0 if wanted <= below else below + equal
        for i in range(lo, hi):
            kept = side * (keys[i] - pivot) > 0.0
            keys[end], masses[end], work[_PLACE, end] = keys[i], masses[i], work[_PLACE, i]
            end += kept
        hi = end
    return -1


@step
def _lagrange(nodes: Floats, k: int) -> tuple[float, float, float]:
    """Return the coefficients of the polynomial that is 1 at node k, and 0 at the others."""
    c0, c1, c2 = 1.0, 0.0, 0.0
    for j in range(nodes.size):
        if j != k:
            per = 1.0 / (nodes[k] - nodes[j])
            c0, c1, c2 = -c0 * nodes[j] * per, (c0 - c1 * nodes[j]) * per, c1 * per
    return c0, c1, c2


@step
def _steepest(
    work: Floats, size: int, tau: float, pull: Floats, basis: Floats
) -> tuple[int, float, float]:
    """Return the row of the basis to leave, the way to go, and how fast the loss then falls."""
    m0, m1, m2 = pull[0], pull[1], pull[2]
    for i in range(size):
        r, t = work[_RESIDUAL, i], work[_T, i]
        score = work[_WEIGHT, i] * (tau * (r != 0.0) - (r < 0.0))
        m0, m1, m2 = m0 + score, m1 + score * t, m2 + score * t * t
    best, leaving, way, fall = _FLAT * pull[3], -1, 0.0, 0.0
    for k in range(basis.shape[1]):
        c0, c1, c2 = _lagrange(basis[_T], k)
        gain, length = c0 * m0 + c1 * m1 + c2 * m2, abs(c0) + abs(c1) + abs(c2)
        rate = abs(gain) - basis[_WEIGHT, k] * (1.0 - tau if gain > 0.0 else tau)
        if rate > best * length:
            best, leaving, way, fall = rate / length, k, 1.0 if gain > 0.0 else -1.0, rate
    return leaving, way, fall


@step
def _move(nodes: Floats, k: int, t: float) -> float:
    """Return `_lagrange` at t, which is exactly 0 at the other nodes."""
    value = 1.0
    for j in range(nodes.size):
        if j != k:
            value *= (t - nodes[j]) / (nodes[k] - nodes[j])
    return value


@step
def _descend(work: Floats, size: int, tau: float, pull: Floats, basis: Floats, by: Floats) -> bool:
    """Write how far the polynomial must move to the minimum, unless there is none."""
    fill(by, 0.0)
    for k in range(basis.shape[1]):
        # Rows of no weight, on the polynomial as it stands, make the first basis.
        basis[_T, k], basis[_WEIGHT, k], basis[_ROW, k] = (0.0, 1.0, -1.0)[k], 0.0, -1.0
    for _ in range(_MOST_STEPS):
        k, way, fall = _steepest(work, size, tau, pull, basis)
        if k < 0:
            return True
        count = 0
        for i in range(size):
            move, r = way * _move(basis[_T], k, work[_T, i]), work[_RESIDUAL, i]
            if move * r > 0.0:
                work[_KEY, count], work[_MASS, count] = r / move, work[_WEIGHT, i] * abs(move)
                work[_PLACE, count], count = i, count + 1
        found = _select(work, count, fall)
        if found < 0:
            break
        length, entering = way * work[_KEY, found], int(work[_PLACE, found])
        for i in range(size):
            work[_RESIDUAL, i] -= length * _move(basis[_T], k, work[_T, i])
        c0, c1, c2 = _lagrange(basis[_T], k)
        by[0], by[1], by[2] = by[0] + length * c0, by[1] + length * c1, by[2] + length * c2
        work[_RESIDUAL, entering] = 0.0
        for line in (_T, _WEIGHT, _ROW):
            basis[line, k] = work[line, entering]
    return False


@step
def _gather(
    data: Shaken, own: Window, stride: int, tau: float, near: float, sums: Floats, work: Floats
) -> int:
    """Copy the rows near the polynomial ``sums[0]``, and write the others' pull to ``sums[1]``."""
    b0, b1, b2, per_h, per_scale = sums[0, 0], sums[0, 1], sums[0, 2], 1 / own.h, 1 / own.scale
    size, m0, m1, m2, total = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(own.lo + stride // 2, own.hi, stride):
        u, t = (data.x[i] - own.point) * per_h, (data.x[i] - own.centre) * per_scale
        weight = max(1.0 - u * u, 0.0) * (data.w[i] if data.w.size else 1.0)
        r = data.y[i] + data.shake[i] * (abs(data.y[i]) + data.least) - (b0 + t * (b1 + t * b2))
        work[_T, size], work[_RESIDUAL, size], work[_WEIGHT, size] = t, r, weight
        work[_ROW, size], far = i, abs(r) > near
        score = weight * (tau - (r < 0.0)) * far
        m0, m1, m2, total = m0 + score, m1 + score * t, m2 + score * t * t, total + weight
        size += 1 - far
    sums[1, 0], sums[1, 1], sums[1, 2], sums[1, 3] = m0, m1, m2, total
    return size


@step
def _distance_of(work: Floats, size: int, rank: float) -> float:
    """Return how far from the polynomial the row of some rank lies, or else infinity."""
    for i in range(size):
        work[_KEY, i], work[_MASS, i] = abs(work[_RESIDUAL, i]), 1.0
    found = _select(work, size, rank)
    return work[_KEY, found] if found >= 0 and work[_KEY, found] > 0.0 else np.inf


@step
def _minimize(
    data: Shaken, own: Window, tau: float, basis: Floats, sums: Floats, work: Floats
) -> bool:
    """Leave the minimum in ``basis`` and ``sums[0]``, unless none is found."""
    beta, by, stride, near = sums[0], sums[2], 1, np.inf
    while own.hi - own.lo > _FEW_ROWS * stride:
        stride *= _MORE_ROWS
    fill(beta, 0.0)
    while True:
        rows = len(range(own.lo + stride // 2, own.hi, stride))
        size = _gather(data, own, stride, tau, near, sums, work)
        solved = _descend(work, size, tau, sums[1], basis, by)
        # t lies in [-1, 1], so no far row has changed sides if the move is this small.
        if size < rows and not (solved and abs(by[0]) + abs(by[1]) + abs(by[2]) <= near):
            near *= 4.0
            continue
        for k in range(3 * solved):
            beta[k] += by[k]
        if stride == 1:
            return solved
        rank = _NEAR * math.sqrt(rows) * (0.3 + 1.4 * math.sqrt(tau * (1.0 - tau)))
        near, stride = _distance_of(work, size, rank), stride // _MORE_ROWS


@step
def _value(data: Shaken, basis: Floats, beta: Floats, at: float) -> float:
    """Return the polynomial through the true y of the basis. Equal y give exactly that value."""
    first = total = 0.0
    for k in range(basis.shape[1]):
        t, row = basis[_T, k], int(basis[_ROW, k])
        y = data.y[row] if row >= 0 else beta[0] + t * (beta[1] + t * beta[2])
        first = y if k == 0 else first
        total += (y - first) * _move(basis[_T], k, at)
    return first + total


@parallel
def _fit(
    start: int,
    stop: int,
    data: Shaken,
    points: Floats,
    h: Floats,
    tau: float,
    order: int,
    out: Floats,
) -> None:
    basis, sums = np.empty((4, order + 1)), np.empty((3, 4))
    for j in range(start, stop):
        lo, hi = window(data.x, EPANECHNIKOV, points[j], h[j])
        if count_distinct(data.x, lo, hi, order + 1) <= order:
            continue
        centre, scale = frame(data.x, lo, hi)
        own = Window(lo, hi, points[j], h[j], centre, scale if scale > 0.0 else 1.0)
        if _minimize(data, own, tau, basis, sums, np.empty((7, hi - lo))):
            out[j] = _value(data, basis, sums[0], (own.point - centre) / own.scale)


def local_quantile(data: Shaken, points: Floats, h: Floats, *, tau: float, order: int) -> Floats:
    """Return the fit of an order up to 2 at each point, or NaN where there is none."""
    out = np.full(points.size, np.nan)
    rows = np.searchsorted(data.x, points + h) - np.searchsorted(data.x, points - h)
    work, lower = 30 * rows.sum() + 30_000 * points.size, tau * (1 - _LOWER)
    _fit(points.size, work, data, floats(points), floats(h), lower, order, out)
    return out
