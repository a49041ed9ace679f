"""Quick local fits for a selector, in which the rows of each tile stand at one *site*."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.plane.polynomials import ACROSS, PLANE, QUADRATIC, UP, orthonormalize
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, parallel, step, summing

#: A cell's key has its column in the upper bits, and its row in these lower ones.
_ROW_BITS = 31
_MIDDLE = 1 << (_ROW_BITS - 1)
#: A variance under this share of the term's own is no more than rounding.
_DEPENDENT = 1e-9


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

    def fits(self, h: Floats, terms: int) -> Matrix:
        """Fit around each cell, under the Epanechnikov kernel, and return six lines.

        They are the plane's height and two slopes; the weight of the cell's own total in that
        height; the size of the window; and for a quadratic, Wald's statistic of its last terms.
        """
        out = np.empty((self.keys.size, 6))
        _fits(len(out), 300 * terms * len(out), self.sites, self.keys, self._reach(h), terms, out)
        return out.T

    def mean_nearby(self, values: Floats, h: Floats) -> Floats:
        """Average some values of the cells, by their sizes, over a window around each."""
        out = np.empty(self.keys.size)
        _means(out.size, 300 * out.size, self.sites, self.keys, self._reach(h), floats(values), out)
        return out


@step
def _next_run(keys: Ints, position: int, key: int, reach: Floats) -> tuple[int, int]:
    """Return the next run of cells, from a position on, that lies within reach of one."""
    across, up = np.int64(reach[2]), np.int64(reach[3])
    centre, row = key >> _ROW_BITS, key & (2 * _MIDDLE - 1)
    while position < keys.size:
        column = max(keys[position] >> _ROW_BITS, centre - across)
        if column > centre + across:
            break
        lowest, high = (column << _ROW_BITS) + row - up, keys.size
        if keys[position] > lowest + 2 * up:
            lowest += 2 * _MIDDLE
        while position < high:
            middle = (position + high) >> 1
            position, high = (middle + 1, high) if keys[middle] < lowest else (position, middle)
        while high < keys.size and keys[high] <= lowest + 2 * up:
            high += 1
        if high > position and lowest >> _ROW_BITS <= centre + across:
            return position, high
    return keys.size, keys.size


@step
def _add_powers(value: float, u: float, v: float, degree: int, out: Matrix) -> None:
    for i in range(degree + 1):
        term = value
        for j in range(degree + 1 - i):
            out[i, j] += term
            term *= v
        value *= u


@step
def _add_site(sites: TileSites, j: int, u: float, v: float, terms: int, sums: Floats) -> None:
    kernel = (1.0 - u * u) * (1.0 - v * v)
    if terms == PLANE:
        _add_powers(kernel * sites.weight[j], u, v, 2, sums[0])
        _add_powers(kernel * sites.total[j], u, v, 1, sums[1])
    else:
        _add_powers(kernel * sites.weight[j], u, v, 4, sums[0])
        _add_powers(kernel * sites.total[j], u, v, 2, sums[1])
        _add_powers(kernel * kernel * sites.noise[j], u, v, 4, sums[2])


@step
def _wald(basis: Matrix, heights: Floats, noise: Matrix, cov: Matrix) -> float:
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
        if cov[k, k] > _DEPENDENT * cov[1, k]:
            statistic += heights[k] * heights[k] / cov[k, k]
            for i in range(k + 1, QUADRATIC):
                heights[i] -= cov[i, k] / cov[k, k] * heights[k]
                for j in range(k + 1, i + 1):
                    cov[i, j] -= cov[i, k] * cov[j, k] / cov[k, k]
    return statistic


@parallel
def _fits(
    start: int, stop: int, sites: TileSites, keys: Ints, reach: Floats, terms: int, out: Matrix
) -> None:
    sums, heights = np.empty((3, 5, 5)), np.empty(QUADRATIC)
    basis, cov = np.empty((QUADRATIC, QUADRATIC)), np.empty((QUADRATIC, QUADRATIC))
    across, up = 1.0 / reach[0], 1.0 / reach[1]
    for k in range(start, stop):
        sums.fill(0.0)
        (first, last), size = _next_run(keys, 0, keys[k], reach), 0.0
        while first < last:
            for j in range(first, last):
                u, v = (sites.a[j] - sites.a[k]) * across, (sites.b[j] - sites.b[k]) * up
                if abs(u) < 1.0 and abs(v) < 1.0:
                    _add_site(sites, j, u, v, terms, sums)
                    size += sites.size[j]
            first, last = _next_run(keys, last, keys[k], reach)
        orthonormalize(sums[0], terms, basis)
        for i in range(terms):
            heights[i] = 0.0
            for t in range(i + 1):
                heights[i] += basis[i, t] * sums[1, ACROSS[t], UP[t]]
        for t in range(PLANE):
            plane = heights[0] * basis[0, t] + heights[1] * basis[1, t] + heights[2] * basis[2, t]
            out[k, t] = plane / reach[t - 1] if t else plane
        out[k, 3], out[k, 4] = basis[0, 0] ** 2 + basis[1, 0] ** 2 + basis[2, 0] ** 2, size
        out[k, 5] = _wald(basis, heights, sums[2], cov) if terms == QUADRATIC else 0.0


@parallel
def _means(
    start: int, stop: int, sites: TileSites, keys: Ints, reach: Floats, values: Floats, out: Floats
) -> None:
    for k in range(start, stop):
        (first, last), total, size = _next_run(keys, 0, keys[k], reach), 0.0, 0.0
        while first < last:
            for j in range(first, last):
                if (
                    abs(sites.a[j] - sites.a[k]) < reach[0]
                    and abs(sites.b[j] - sites.b[k]) < reach[1]
                ):
                    total, size = total + sites.size[j] * values[j], size + sites.size[j]
            first, last = _next_run(keys, last, keys[k], reach)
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
