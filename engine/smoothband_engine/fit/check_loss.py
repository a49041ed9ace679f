"""Local polynomial quantiles: the exact minimum of the kernel-weighted check loss.

The minimum passes through as many rows as the polynomial has terms, its *basis*. Each step of the
descent trades one of those for the row at which the loss stops falling, which is a weighted
quantile. A large window is first solved on a few of its rows. Only the rows near that solution can
change sides, so the others enter the next solution as one fixed pull.

So each solution takes one pass, in which the parts of a sample give their pulls and their near
rows. Of a window's m rows, about 30 times the root of m are near in the last pass.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, GAUSSIAN, TRIANGULAR
from smoothband_engine.data.rows import fill
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.spans import Spans, weighty
from smoothband_engine.fit.taylor import write_taylor
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel, step

#: Each y is shaken by this share of its size, so that no polynomial passes through extra rows.
_SHAKE = 1e-8
#: A row's shake is a product of two random numbers, each chosen by so many bits of its rank.
_BITS = 16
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
#: The near rows that one pass makes room for, unless a single window needs more.
_ROOM = 1 << 22
#: On partitions a window fails once it has more near rows than this, rather than gather them.
_MOST_GATHERED = 1 << 23
#: The lines of the work array: the rows that are near, and the candidates of a search among them.
_T, _RESIDUAL, _WEIGHT, _Y, _KEY, _MASS, _PLACE = range(7)
#: The lines of the sums: the polynomial; the pull of the far rows on each power of t, and last the
#: window's weight; the move of a descent; the pull of all rows; and one Lagrange polynomial.
_BETA, _FAR_PULL, _MOVE, _PULL, _LAGRANGE = range(5)


class _Shaken(NamedTuple):
    """One part's rows. The descent moves each y a little, and a fit goes through the true ones."""

    #: The rank of the first in the whole sample.
    start: int
    x: Floats
    y: Floats
    #: Empty for unit weights.
    w: Floats
    #: (2, values) the two factors of the share of its size by which each y is moved.
    shakes: Floats
    #: What counts as the size of a y of 0.
    least: float


class _Search(NamedTuple):
    """The state of the search in each window."""

    tau: Floats
    #: (windows, terms) the last solution, with three terms at least.
    beta: Floats
    #: The next solution takes one row in so many, or is not needed if that is 0.
    stride: Ints
    #: The distance from the last solution within which a row is near.
    near: Floats
    #: The near rows that there is room for.
    room: Ints

    def take(self, which: Ints) -> "_Search":
        return _Search._make(line[which] for line in self)


class _Near(NamedTuple):
    """The rows that are near each window's last solution, in one part or in several."""

    #: (rows, 4) the first lines of the work array.
    rows: Floats
    #: (parts, windows) where each window's rows start among them, and how many are near.
    starts: Ints
    counts: Ints
    #: (windows, terms + 1) the pull of the far rows on each power of t, and the weight of all.
    far_pull: Floats


@cache
def _shakes() -> Floats:
    shakes = np.random.default_rng(0).uniform(-_SHAKE, _SHAKE, (2, 1 << _BITS))
    shakes[1] = 0.75 + shakes[1] / (4 * _SHAKE)
    return shakes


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
        basis[_WEIGHT, k], basis[_Y, k] = 0.0, np.nan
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
        for line in (_T, _WEIGHT, _Y):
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


@parallel
def _gather(
    start: int, stop: int, data: _Shaken, spans: Spans, search: _Search, out: _Near
) -> None:
    """Copy the near rows that there is room for, count them all, and sum the pull of the others."""
    rows, terms, mask = out.rows, search.beta.shape[1], (1 << _BITS) - 1
    for j in range(start, stop):
        beta, far_pull, stride = search.beta[j], out.far_pull[j], search.stride[j]
        b0, b1, b2, per_h, per_scale = beta[0], beta[1], beta[2], 1 / spans.h[j], 1 / spans.scale[j]
        point, centre, tau, near = spans.point[j], spans.centre[j], search.tau[j], search.near[j]
        size, m0, m1, m2, total = 0, 0.0, 0.0, 0.0, 0.0
        first, room = spans.lo[j] + stride // 2 - data.start, search.room[j]
        hi, at = min(spans.hi[j] - data.start, data.x.size), out.starts[0, j]
        for i in range(first if first >= 0 else first % stride, hi, stride):
            u, t, y = (data.x[i] - point) * per_h, (data.x[i] - centre) * per_scale, data.y[i]
            weight = _kernel(spans.kernel, u) * (data.w[i] if data.w.size else 1.0)
            fitted = b0 + t * (b1 + t * (_horner(beta, 2, terms, t) if terms > 3 else b2))
            rank = data.start + i
            shake = data.shakes[0, rank & mask] * data.shakes[1, rank >> _BITS & mask]
            r, place = y + shake * (abs(y) + data.least) - fitted, at + min(size, room)
            rows[place, _T], rows[place, _RESIDUAL], rows[place, _WEIGHT] = t, r, weight
            rows[place, _Y], far = y, abs(r) > near
            score = weight * (tau - (r < 0.0)) * far
            m0, m1, m2, total = m0 + score, m1 + score * t, m2 + score * t * t, total + weight
            if terms > 3:
                _add_higher_powers(score, t, terms, far_pull)
            size += 1 - far
        far_pull[0], far_pull[1], far_pull[2], far_pull[-1] = m0, m1, m2, total
        out.counts[0, j] = size


def _near_in_part(part: Part, starts: Ints, least: float, spans: Spans, search: _Search) -> _Near:
    """Take one pass over one part of a sample, whose parts have some first ranks."""
    x, y, w, *_ = part.rows
    data = _Shaken(int(starts[part.number]), floats(x), floats(y), floats(w), _shakes(), least)
    every = np.arange(spans.point.size)
    here = (np.minimum(spans.hi, data.start + x.size) - np.maximum(spans.lo, data.start)).clip(0)
    taken = -(-here // search.stride)
    search = search.take(every)._replace(room=np.minimum(search.room, taken))
    # Each window has one spare place, which takes the far rows and those that find no room.
    ends = np.cumsum(search.room + 1)
    near = _Near(
        np.empty((ends[-1], _KEY)),
        (ends - search.room - 1)[None],
        np.zeros((1, every.size), np.int64),
        np.zeros((every.size, search.beta.shape[1] + 1)),
    )
    _gather(every.size, 10 * taken.sum(), data, spans.take(every), search, near)
    if starts.size == 1:
        return near
    sizes = np.minimum(near.counts[0], search.room)
    firsts = np.cumsum(sizes) - sizes
    kept = np.arange(sizes.sum()) + (near.starts[0] - firsts).repeat(sizes)
    return near._replace(rows=near.rows[kept], starts=firsts[None])


def _joined(by_part: list[_Near]) -> _Near:
    if len(by_part) == 1:
        return _Near._make(np.require(line, requirements="W") for line in by_part[0])
    rows, starts, counts, pulls = zip(*by_part, strict=True)
    before = np.cumsum([0, *map(len, rows[:-1])])[:, None]
    return _Near(
        np.vstack(rows), np.vstack(starts) + before, np.vstack(counts), np.sum(pulls, axis=0)
    )


@step
def _distance_of(work: Floats, size: int, rank: float) -> float:
    """Return how far from the polynomial the row of some rank lies, or else infinity."""
    for i in range(size):
        work[_KEY, i], work[_MASS, i] = abs(work[_RESIDUAL, i]), 1.0
    found = _select(work, size, rank)
    return work[_KEY, found] if found >= 0 and work[_KEY, found] > 0.0 else np.inf


@step
def _through_basis(basis: Floats, sums: Floats, at: float, deriv: int) -> float:
    """Return a Taylor coefficient in t of the polynomial through the true y of the basis.

    Equal y give exactly that value, and derivatives of exactly 0.
    """
    terms, first, total = basis.shape[1], 0.0, 0.0
    for k in range(terms):
        y = basis[_Y, k]
        y = _horner(sums[_BETA], 0, terms, basis[_T, k]) if math.isnan(y) else y
        first = y if k == 0 else first
        if deriv:
            _lagrange(basis[_T], k, sums[_LAGRANGE])
            write_taylor(sums[_LAGRANGE], at, 1.0, sums[_PULL][: deriv + 1])
        total += (y - first) * (sums[_PULL, deriv] if deriv else _move(basis[_T], k, at))
    return total if deriv else first + total


@parallel
def _solve(
    start: int,
    stop: int,
    near: _Near,
    spans: Spans,
    search: _Search,
    order: int,
    deriv: int,
    out: Floats,
) -> None:
    """Solve each window on its near rows, and say what the next pass must take, if one must."""
    terms = search.beta.shape[1]
    basis, sums = np.empty((4, order + 1)), np.empty((5, terms + 1))
    for j in range(start, stop):
        tau, stride, size = search.tau[j], search.stride[j], 0
        for part in range(len(near.counts)):
            size += near.counts[part, j]
        if size > search.room[j]:
            search.room[j] = size
            continue
        work, size = np.empty((_PLACE + 1, size)), 0
        for part in range(len(near.counts)):
            for i in range(near.starts[part, j], near.starts[part, j] + near.counts[part, j]):
                for line in range(_KEY):
                    work[line, size] = near.rows[i, line]
                size += 1
        for k in range(terms + 1):
            sums[_FAR_PULL, k] = near.far_pull[j, k]
        solved, longest = _descend(work, size, tau, basis, sums), 0.0
        for k in range(terms):
            longest += abs(sums[_MOVE, k])
        rows = len(range(spans.lo[j] + stride // 2, spans.hi[j], stride))
        # t lies in [-1, 1], so no far row has changed sides if the move is this small.
        if size < rows and not (solved and longest <= search.near[j]):
            search.near[j], search.room[j] = 4.0 * search.near[j], min(6 * size + _FEW_ROWS, rows)
            continue
        for k in range(terms):
            search.beta[j, k] += sums[_MOVE, k] if solved else 0.0
            sums[_BETA, k] = search.beta[j, k]
        search.stride[j] = stride // _MORE_ROWS
        if stride > 1:
            rank = _NEAR * math.sqrt(rows) * (0.3 + 1.4 * math.sqrt(tau * (1.0 - tau)))
            search.near[j] = _distance_of(work, size, rank)
            expected = min(1.5 * rank, rows) if search.near[j] < np.inf else rows
            search.room[j] = _MORE_ROWS * int(expected + 2)
        elif solved:
            at = (spans.point[j] - spans.centre[j]) / spans.scale[j]
            out[j] = _through_basis(basis, sums, at, deriv) / spans.scale[j] ** deriv


def _y_at(part: Part, rows: Ints) -> Floats:
    return part.rows.y[rows]


def _largest_y(part: Part) -> float:
    return np.abs(part.rows.y).max()


def _usual_size(sample: Sample) -> float:
    """Return the size of a usual y that is not 0."""
    probes = np.abs(sample.values_at(np.arange(0, sample.n, sample.n // 500 + 1), _y_at))
    if not probes.any():
        return float(max(sample.each(_largest_y)) or 1.0)
    probes = np.sort(probes[probes > 0])
    return float(probes[probes.size // 2])


def local_quantile(
    sample: Sample,
    points: Floats,
    h: Floats,
    *,
    tau: Floats | float,
    order: int,
    deriv: int = 0,
    kernel: int = EPANECHNIKOV,
) -> Floats:
    """Return the fit of an order at each point, or a derivative of it. NaN where there is none.

    Each point may have its own tau. The fit is that of y less its offset.
    """
    (shape, reach), m = weighty(kernel, h), points.size
    spans, distinct, least = sample.together(
        partial(Spans.of, sample, kernel, points, h),
        partial(sample.count_distinct, shape, points, reach, order + 1),
        partial(_usual_size, sample),
    )
    stride = (distinct > order).astype(np.int64)
    while (long := (spans.hi - spans.lo > _FEW_ROWS * stride) & (stride > 0)).any():
        stride[long] *= _MORE_ROWS
    taus, beta = np.full(m, tau * (1 - _LOWER)), np.zeros((m, max(order + 1, 3)))
    search = _Search(taus, beta, stride, np.full(m, np.inf), np.full(m, _FEW_ROWS))
    out, starts = np.full(m, np.nan), sample.starts
    while (going := np.flatnonzero(search.stride)).size:
        going = going[: max(np.searchsorted(np.cumsum(search.room[going]), _ROOM), 1)]
        windows, state, values = spans.take(going), search.take(going), out[going]
        near = _joined(sample.each(_near_in_part, starts, least, windows, state))
        _solve(going.size, 100 * near.counts.sum(), near, windows, state, order, deriv, values)
        if not sample.in_memory:
            state.stride[state.room > _MOST_GATHERED] = 0
        for line, changed in zip((*search, out), (*state, values), strict=True):
            line[going] = changed
    return out * math.factorial(deriv)
