"""Quick local fits for a selector, in which the rows of each tile stand at one *site*."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import fill
from smoothband_engine.plane.boxes import ProductKernel
from smoothband_engine.plane.moments import add_quadratic, add_quartic
from smoothband_engine.plane.polynomials import ACROSS, PLANE, QUADRATIC, UP, orthonormalize
from smoothband_engine.runtime.jit import (
    Floats,
    Ints,
    Matrix,
    floats,
    fused,
    parallel,
    step,
    summing,
)

#: A cell's key has its column in the upper bits, and its row in these lower ones.
_ROW_BITS = 31
_MIDDLE = 1 << (_ROW_BITS - 1)
#: A variance under this share of the term's own is no more than rounding.
_DEPENDENT = 1e-9
#: The sites that a processor sums at once.
_BATCH = 8
#: The columns of cells in which a search remembers where it ended.
_GUESSES = 16


class TileSites(NamedTuple):
    """Places on the plane, each with the totals of its rows."""

    a: Floats
    b: Floats
    weight: Floats
    #: The sum of the weights times y, and its variance.
    total: Floats
    noise: Floats
    #: How many rows it counts for.
    size: Floats

    def take(self, which: np.ndarray) -> "TileSites":
        """Return some of them."""
        return TileSites._make(line[which] for line in self)


class PooledSites(NamedTuple):
    """Sites that were pooled in the cells of an even lattice, column by column."""

    sites: TileSites
    keys: Ints
    #: The width and the height of a cell.
    sides: Floats
    #: The cell of each of the sites that were pooled.
    of_site: Ints

    @classmethod
    def of(cls, sites: TileSites, sides: Floats) -> "PooledSites":
        """Pool some sites, each cell's at their centre of weight."""
        across, up = (
            np.rint(line / side).clip(-_MIDDLE // 2, _MIDDLE // 2).astype(np.int64) + _MIDDLE
            for line, side in zip(sites[:2], sides, strict=True)
        )
        column, row, height = across - across.min(), up - up.min(), int(np.ptp(up)) + 1
        if (int(column.max()) + 1) * height <= 16 * column.size:
            cell = column * height + row
            filled = np.bincount(cell) > 0
            column, row = np.divmod(np.flatnonzero(filled), height)
            keys = (column + across.min() << _ROW_BITS) + row + up.min()
            of_site = (np.cumsum(filled) - 1)[cell]
        else:
            keys, of_site = np.unique((across << _ROW_BITS) + up, return_inverse=True)
        lines = sites.a * sites.weight, sites.b * sites.weight, *sites[2:]
        a, b, weight, *totals = (floats(np.bincount(of_site, line)) for line in lines)
        return cls(TileSites(a / weight, b / weight, weight, *totals), keys, sides, of_site)

    def _reach(self, h: Floats) -> Floats:
        """Return the bandwidths, and how many cells they reach to each side."""
        return np.append(h, np.minimum(np.ceil(h / self.sides - 1e-9), _MIDDLE // 4))

    def fits(self, h: Floats, terms: int, tested: tuple[bool, bool] = (True, True)) -> Matrix:
        """Fit around each cell, under the Epanechnikov kernel, and return six lines.

        They are the plane's height and two slopes; the weight of the cell's own total in that
        height; the size of the window; and for a quadratic, Wald's statistic of its last terms,
        but for those in a column that is not ``tested``.
        """
        out = np.empty((self.keys.size, 6))
        # A bend that is tested alone must come last, so for the first column the two are turned.
        turned = tested[0] and not tested[1]
        reach = np.append(self._reach(h), [all(tested), all(tested), any(tested), turned])
        _fits(len(out), 300 * terms * len(out), self.sites, self.keys, reach, terms, out)
        return out.T

    def mean_nearby(self, values: Floats, h: Floats) -> Floats:
        """Average some values of the cells, by their sizes, over a window around each."""
        out = np.empty(self.keys.size)
        _means(out.size, 300 * out.size, self.sites, self.keys, self._reach(h), floats(values), out)
        return out


@fused
def _inside(across: float, up: float, reach: Floats) -> bool:
    """A rounded column has sites on the very edge of a window, which rounding must not let in."""
    return (abs(across) < (1 - _DEPENDENT) * reach[0]) & (abs(up) < (1 - _DEPENDENT) * reach[1])


@fused
def _first_from(keys: Ints, low: int, key: int, guess: int) -> int:
    """Return the first position, from ``low`` on, whose key is not below one."""
    high = keys.size
    if low <= guess and (guess == low or keys[guess - 1] < key):
        low = guess
        if low + 1 < high and keys[low + 1] >= key:
            return low + (keys[low] < key)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@step
def _next_run(keys: Ints, position: int, key: int, reach: Floats, guesses: Ints) -> tuple[int, int]:
    """Return the next run of cells, from a position on, that lies within reach of one.

    ``guesses`` keeps where the runs of the cell before began, since these begin at or just after.
    """
    across, up = np.int64(reach[2]), np.int64(reach[3])
    centre, row = key >> _ROW_BITS, key & (2 * _MIDDLE - 1)
    while position < keys.size:
        column = max(keys[position] >> _ROW_BITS, centre - across)
        column += keys[position] > (column << _ROW_BITS) + row + up
        if column > centre + across:
            break
        lowest, slot = (column << _ROW_BITS) + row - up, column & (_GUESSES - 1)
        guesses[slot] = position = high = _first_from(keys, position, lowest, guesses[slot])
        while high < keys.size and keys[high] <= lowest + 2 * up:
            high += 1
        if high > position:
            return position, high
    return keys.size, keys.size


@step
def _gather(
    sites: TileSites, keys: Ints, k: int, reach: Floats, guesses: Ints, out: Matrix
) -> tuple[int, float]:
    """Copy the sites in the window around one, and return their number and their size."""
    (first, last), count, size = _next_run(keys, 0, keys[k], reach, guesses), 0, 0.0
    while first < last:
        for j in range(np.uint64(first), np.uint64(last)):
            across, up = sites.a[j] - sites.a[k], sites.b[j] - sites.b[k]
            inside, at = _inside(across, up, reach), np.uint64(count)
            # Sites in one line differ by rounding alone, which must not pass for a slope.
            out[0, at] = across if abs(across) > _DEPENDENT * reach[0] else 0.0
            out[1, at], out[2, at] = up if abs(up) > _DEPENDENT * reach[1] else 0.0, sites.weight[j]
            out[3, at], out[4, at] = sites.total[j], sites.noise[j]
            count, size = count + inside, size + inside * sites.size[j]
        first, last = _next_run(keys, last, keys[k], reach, guesses)
    # Whole batches are summed far more quickly than the few that would be left over.
    while count % _BATCH:
        for line in range(len(out)):
            out[line, count] = 0.0
        count += 1
    return count, size


@step
def _wald(basis: Matrix, heights: Floats, noise: Matrix, tested: Floats, cov: Matrix) -> float:
    """Return the statistic of the last three heights, whose covariance is swept one at a time."""
    for k in range(PLANE, QUADRATIC):
        for s in range(k + 1):
            cov[0, s] = 0.0
            for t in range(k + 1):
                cov[0, s] += basis[k, t] * noise[ACROSS[s] + ACROSS[t], UP[s] + UP[t]]
        for j in range(PLANE, k + 1):
            cov[k, j] = 0.0
            for s in range(j + 1):
                cov[k, j] += basis[j, s] * cov[0, s]
        cov[1, k] = cov[k, k]
    statistic = 0.0
    for k in range(PLANE, QUADRATIC):
        if tested[k - PLANE] and cov[k, k] > _DEPENDENT * cov[1, k]:
            statistic += heights[k] * heights[k] / cov[k, k]
            for i in range(k + 1, QUADRATIC):
                heights[i] -= cov[i, k] / cov[k, k] * heights[k]
                for j in range(k + 1, i + 1):
                    cov[i, j] -= cov[i, k] * cov[j, k] / cov[k, k]
    return statistic


@step
def _transpose(sums: Floats) -> None:
    """Swap the powers of the two columns."""
    for k in range(sums.shape[0]):
        for i in range(sums.shape[1]):
            for j in range(i):
                sums[k, i, j], sums[k, j, i] = sums[k, j, i], sums[k, i, j]


@parallel
def _fits(
    start: int, stop: int, sites: TileSites, keys: Ints, reach: Floats, terms: int, out: Matrix
) -> None:
    sums, heights = np.empty((3, 5, 5)), np.empty(QUADRATIC)
    basis, cov = np.empty((QUADRATIC, QUADRATIC)), np.empty((QUADRATIC, QUADRATIC))
    most = min(keys.size, int(min((2 * reach[2] + 1) * (2 * reach[3] + 1), 1e15)))
    near, window = np.empty((5, most + _BATCH)), np.zeros(4)
    window[2], window[3], guesses = reach[0], reach[1], np.zeros(_GUESSES, np.int64)
    once, twice = ProductKernel(0.0, -1.0, 1.0, 1), ProductKernel(0.0, -1.0, 1.0, 2)
    turned = reach[7] > 0.0
    for k in range(start, stop):
        count, size = _gather(sites, keys, k, reach, guesses, near)
        if size == 0.0:
            fill(out[k], 0.0)
            continue
        sums.fill(0.0)
        add_quadratic(near[0], near[1], near[3][:count], window, once, sums[1])
        if terms == PLANE:
            add_quadratic(near[0], near[1], near[2][:count], window, once, sums[0])
        else:
            add_quartic(near[0], near[1], near[2][:count], window, once, sums[0])
            add_quartic(near[0], near[1], near[4][:count], window, twice, sums[2])
        if turned:
            _transpose(sums)
        orthonormalize(sums[0], terms, basis)
        for i in range(terms):
            heights[i] = 0.0
            for t in range(i + 1):
                heights[i] += basis[i, t] * sums[1, ACROSS[t], UP[t]]
        for t in range(PLANE):
            plane = heights[0] * basis[0, t] + heights[1] * basis[1, t] + heights[2] * basis[2, t]
            line = PLANE - t if turned and t else t
            out[k, line] = plane / reach[line - 1] if line else plane
        out[k, 3], out[k, 4] = basis[0, 0] ** 2 + basis[1, 0] ** 2 + basis[2, 0] ** 2, size
        out[k, 5] = _wald(basis, heights, sums[2], reach[4:], cov) if terms == QUADRATIC else 0.0


@parallel
def _means(
    start: int, stop: int, sites: TileSites, keys: Ints, reach: Floats, values: Floats, out: Floats
) -> None:
    guesses = np.zeros(_GUESSES, np.int64)
    for k in range(start, stop):
        (first, last), total, size = _next_run(keys, 0, keys[k], reach, guesses), 0.0, 0.0
        while first < last:
            for j in range(np.uint64(first), np.uint64(last)):
                across, up = sites.a[j] - sites.a[k], sites.b[j] - sites.b[k]
                counted = sites.size[j] * _inside(across, up, reach)
                total, size = total + counted * values[j], size + counted
            first, last = _next_run(keys, last, keys[k], reach, guesses)
        out[k] = total / size if size > 0.0 else 0.0


class Knots(NamedTuple):
    """Values at some places, each with a weight that fades beyond its own two widths."""

    a: Floats
    b: Floats
    #: One over each width.
    across: Floats
    up: Floats
    weight: Floats
    value: Floats

    def mean_at(self, points: Matrix) -> Floats:
        """Return the weighted mean of the values at each point."""
        out, knots = np.empty(len(points)), Knots._make(map(floats, self))
        _knot_means(out.size, out.size * self.a.size, knots, floats(points), out)
        return out


@summing
def _knot_mean(knots: Knots, x: float, y: float) -> float:
    total = mass = 0.0
    for i in range(knots.a.size):
        u, v = (knots.a[i] - x) * knots.across[i], (knots.b[i] - y) * knots.up[i]
        near = 1.0 / (1.0 + u * u + v * v)
        near *= near
        weight = knots.weight[i] * near * near * near
        total, mass = total + weight * knots.value[i], mass + weight
    return total / mass


@parallel
def _knot_means(start: int, stop: int, knots: Knots, points: Matrix, out: Floats) -> None:
    for k in range(start, stop):
        out[k] = _knot_mean(knots, points[k, 0], points[k, 1])
