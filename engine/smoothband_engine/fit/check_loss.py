"""Local polynomial quantiles: the exact minimum of the kernel-weighted check loss.

The minimum passes through as many rows as the polynomial has terms, its *basis*. Each step of the
descent trades one of those for the row at which the loss stops falling, which is a weighted
quantile. A large window is first solved on a few of its rows. Only the rows near that solution can
change sides, so the others enter the next solution as one fixed pull.
"""

import math
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import (
    EPANECHNIKOV,
    GAUSSIAN,
    GAUSSIAN_REACH,
    TRIANGULAR,
    count_distinct,
    weighty_window,
)
from smoothband_engine.data.rows import Rows, fill, frame
from smoothband_engine.fit.taylor import write_taylor
from smoothband_engine.runtime.jit import Floats, floats, parallel, step

#: Each y is shaken by this share of its size, so that no polynomial passes through extra rows.
_SHAKE = 1e-8
#: Where the loss is flat, a tau that is lower by this picks the lower end.
_LOWER = 1e-9
#: A slope of the loss under this share of the window's weight is rounding.
_FLAT = 1e-12
#: The most trades of one descent.
_MOST_STEPS = 300
#: A window of so few rows is solved at once.
_FEW_ROWS = 400
#: Each further solution of a larger window takes this many times the rows of the last.
_MORE_ROWS = 11
#: After a solution on m rows, this many times the root of m of them count as near.
_NEAR = 9.0
#: The lines of the work array: the rows that are near, and the candidates of a search among them.
_T, _RESIDUAL, _WEIGHT, _ROW, _KEY, _MASS, _PLACE = range(7)
#: The lines of the sums: the polynomial; the pull of the far rows on each power of t, and last the
#: window's weight; the move of a descent; the pull of all rows; and one Lagrange polynomial.
_BETA, _FAR_PULL, _MOVE, _PULL, _LAGRANGE = range(5)


class CheckLoss(NamedTuple):
    """What is minimized in every window, and which derivative of the minimum is wanted."""

    kernel: int
    tau: float
    order: int
    deriv: int


class Window(NamedTuple):
    """The rows of one fit, and the frame in which its polynomial lies."""

    lo: int
    hi: int
    kernel: int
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
def _lagrange(nodes: Floats, k: int, out: Floats) -> None:
    """Write the coefficients of the polynomial that is 1 at node k, and 0 at the others."""
    fill(out, 0.0)
    out[0] = 1.0
    for j in range(nodes.size):
        if j != k:
            per = 1.0 / (nodes[k] - nodes[j])
            for power in range(nodes.size - 1, 0, -1):
                out[power] = (out[power - 1] - out[power] * nodes[j]) * per
            out[0] *= -nodes[j] * per


@step
def _add_higher_powers(score: float, t: float, terms: int, pull: Floats) -> None:
    """Add a row's pull on the powers above the square. The lower ones are summed in registers."""
    for power in range(3, terms):
        pull[power] += score * t**power


@step
def _steepest(
    work: Floats, size: int, tau: float, basis: Floats, sums: Floats
) -> tuple[int, float, float]:
    """Return the row of the basis to leave, the way to go, and how fast the loss then falls."""
    terms, far_pull, pull, lagrange = basis.shape[1], sums[_FAR_PULL], sums[_PULL], sums[_LAGRANGE]
    m0, m1, m2 = far_pull[0], far_pull[1], far_pull[2]
    for power in range(3, terms):
        pull[power] = far_pull[power]
    for i in range(size):
        r, t = work[_RESIDUAL, i], work[_T, i]
        score = work[_WEIGHT, i] * (tau * (r != 0.0) - (r < 0.0))
        m0, m1, m2 = m0 + score, m1 + score * t, m2 + score * t * t
        if terms > 3:
            _add_higher_powers(score, t, terms, pull)
    pull[0], pull[1], pull[2] = m0, m1, m2
    best, leaving, way, fall = _FLAT * far_pull[-1], -1, 0.0, 0.0
    for k in range(terms):
        _lagrange(basis[_T], k, lagrange)
        gain = length = 0.0
        for power in range(terms):
            gain, length = gain + lagrange[power] * pull[power], length + abs(lagrange[power])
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
def _descend(work: Floats, size: int, tau: float, basis: Floats, sums: Floats) -> bool:
    """Write how far the polynomial must move to the minimum, unless there is none."""
    fill(sums[_MOVE], 0.0)
    for k in range(basis.shape[1]):
        # Rows of no weight, on the polynomial as it stands, make the first basis.
        basis[_T, k] = (1.0 if k % 2 else -1.0) / ((k + 1) // 2) if k else 0.0
        basis[_WEIGHT, k], basis[_ROW, k] = 0.0, -1.0
    for _ in range(_MOST_STEPS):
        k, way, fall = _steepest(work, size, tau, basis, sums)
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
        _lagrange(basis[_T], k, sums[_LAGRANGE])
        for power in range(basis.shape[1]):
            sums[_MOVE, power] += length * sums[_LAGRANGE, power]
        work[_RESIDUAL, entering] = 0.0
        for line in (_T, _WEIGHT, _ROW):
            basis[line, k] = work[line, entering]
    return False


@step
def _kernel(kernel: int, u: float) -> float:
    """Return a multiple of the kernel, inside its window."""
    if kernel == EPANECHNIKOV:
        return max(1.0 - u * u, 0.0)
    if kernel == GAUSSIAN:
        return math.exp(-0.5 * u * u)
    return max(1.0 - abs(u), 0.0) if kernel == TRIANGULAR else 1.0


@step
def _horner(polynomial: Floats, lowest: int, terms: int, t: float) -> float:
    """Return the terms of a polynomial from the ``lowest`` power up, over that power of t."""
    value = 0.0
    for power in range(terms - 1, lowest - 1, -1):
        value = value * t + polynomial[power]
    return value


@step
def _gather(
    data: Shaken, window: Window, stride: int, tau: float, near: float, sums: Floats, work: Floats
) -> int:
    """Copy the rows that are ``near`` the polynomial, and sum the pull of the others."""
    beta, far_pull, terms = sums[_BETA], sums[_FAR_PULL], sums.shape[1] - 1
    b0, b1, b2, per_h, per_scale = beta[0], beta[1], beta[2], 1 / window.h, 1 / window.scale
    size, m0, m1, m2, total = 0, 0.0, 0.0, 0.0, 0.0
    fill(far_pull, 0.0)
    for i in range(window.lo + stride // 2, window.hi, stride):
        u, t = (data.x[i] - window.point) * per_h, (data.x[i] - window.centre) * per_scale
        weight = _kernel(window.kernel, u) * (data.w[i] if data.w.size else 1.0)
        fitted = b0 + t * (b1 + t * (_horner(beta, 2, terms, t) if terms > 3 else b2))
        r = data.y[i] + data.shake[i] * (abs(data.y[i]) + data.least) - fitted
        work[_T, size], work[_RESIDUAL, size], work[_WEIGHT, size] = t, r, weight
        work[_ROW, size], far = i, abs(r) > near
        score = weight * (tau - (r < 0.0)) * far
        m0, m1, m2, total = m0 + score, m1 + score * t, m2 + score * t * t, total + weight
        if terms > 3:
            _add_higher_powers(score, t, terms, far_pull)
        size += 1 - far
    far_pull[0], far_pull[1], far_pull[2], far_pull[-1] = m0, m1, m2, total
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
    data: Shaken, window: Window, tau: float, basis: Floats, sums: Floats, work: Floats
) -> bool:
    """Leave the minimum in ``basis`` and the sums' polynomial, unless none is found."""
    beta, move, stride, near = sums[_BETA], sums[_MOVE], 1, np.inf
    while window.hi - window.lo > _FEW_ROWS * stride:
        stride *= _MORE_ROWS
    fill(beta, 0.0)
    while True:
        rows = len(range(window.lo + stride // 2, window.hi, stride))
        size = _gather(data, window, stride, tau, near, sums, work)
        solved, longest = _descend(work, size, tau, basis, sums), 0.0
        for k in range(move.size):
            longest += abs(move[k])
        # t lies in [-1, 1], so no far row has changed sides if the move is this small.
        if size < rows and not (solved and longest <= near):
            near *= 4.0
            continue
        for k in range(move.size * solved):
            beta[k] += move[k]
        if stride == 1:
            return solved
        rank = _NEAR * math.sqrt(rows) * (0.3 + 1.4 * math.sqrt(tau * (1.0 - tau)))
        near, stride = _distance_of(work, size, rank), stride // _MORE_ROWS


@step
def _through_basis(data: Shaken, basis: Floats, sums: Floats, at: float, deriv: int) -> float:
    """Return a Taylor coefficient in t of the polynomial through the true y of the basis.

    Equal y give exactly that value, and derivatives of exactly 0.
    """
    terms, first, total = basis.shape[1], 0.0, 0.0
    for k in range(terms):
        t, row = basis[_T, k], int(basis[_ROW, k])
        y = data.y[row] if row >= 0 else _horner(sums[_BETA], 0, terms, t)
        first = y if k == 0 else first
        if deriv:
            _lagrange(basis[_T], k, sums[_LAGRANGE])
            write_taylor(sums[_LAGRANGE], at, 1.0, sums[_PULL][: deriv + 1])
        total += (y - first) * (sums[_PULL, deriv] if deriv else _move(basis[_T], k, at))
    return total if deriv else first + total


@parallel
def _fit(
    start: int, stop: int, data: Shaken, loss: CheckLoss, points: Floats, h: Floats, out: Floats
) -> None:
    kernel, tau, order, deriv = loss
    basis, sums = np.empty((4, order + 1)), np.empty((5, max(order + 1, 3) + 1))
    for j in range(start, stop):
        lo, hi = weighty_window(data.x, kernel, points[j], h[j])
        if count_distinct(data.x, lo, hi, order + 1) <= order:
            continue
        centre, scale = frame(data.x, lo, hi)
        window = Window(lo, hi, kernel, points[j], h[j], centre, scale if scale > 0.0 else 1.0)
        if _minimize(data, window, tau, basis, sums, np.empty((7, hi - lo))):
            at = (window.point - centre) / window.scale
            out[j] = _through_basis(data, basis, sums, at, deriv) / window.scale**deriv


def local_quantile(
    data: Shaken,
    points: Floats,
    h: Floats,
    *,
    tau: float,
    order: int,
    deriv: int = 0,
    kernel: int = EPANECHNIKOV,
) -> Floats:
    """Return the fit of an order at each point, or a derivative of it. NaN where there is none."""
    out, reach = np.full(points.size, np.nan), h * (GAUSSIAN_REACH if kernel == GAUSSIAN else 1)
    rows = np.searchsorted(data.x, points + reach) - np.searchsorted(data.x, points - reach)
    work, lower = 30 * rows.sum() + 30_000 * points.size, tau * (1 - _LOWER)
    loss = CheckLoss(kernel, lower, order, deriv)
    _fit(points.size, work, data, loss, floats(points), floats(h), out)
    return out * math.factorial(deriv)
