"""Stand a few nodes in for the many values of a column, in sums of a smooth function."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from smoothband_engine.runtime.jit import Floats, Ints


@cache
def gauss_points(order: int) -> Floats:
    """Return Gauss's points on [-1, 1]. The errors of interpolating from them cancel in a sum."""
    return legendre.leggauss(order)[0]


def lagrange_weights(places: Floats, points: Floats) -> Floats:
    """Return the weights, along a last axis, that interpolate from some points of [-1, 1]."""
    to_series = np.linalg.inv(legendre.legvander(points, points.size - 1))
    return legendre.legvander(places, points.size - 1) @ to_series


class InterpolationNodes(NamedTuple):
    """A function at value i is the sum over j of weight j times it at node first[i] + j."""

    #: Where the nodes lie.
    at: Floats
    first: Ints
    #: Each value's place in [-1, 1] among ``order`` Gauss points; NaN if it is a node itself.
    place: Floats
    order: int

    def weights(self, values: Ints | slice) -> Floats:
        """Return the weights of some of the values."""
        u = self.place[values]
        if (own := np.isnan(u)).all():
            return np.ones((u.size, 1))
        weights = lagrange_weights(u, gauss_points(self.order))
        weights[own] = np.eye(1, self.order)
        return weights


def run_starts(*keys: Floats | Ints) -> Ints:
    """Return where each run starts, along which all the keys are constant."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.append(True, changes))


def piece_nodes(values: Floats, starts: Ints, order: int) -> InterpolationNodes:
    """Return ascending nodes for ascending values, in pieces that begin at ``starts``.

    A piece of more than ``order`` values gets that many Gauss points between its ends. The values
    of any other piece are their own nodes.
    """
    sizes = np.diff(starts, append=values.size)
    counts, crowded = np.minimum(sizes, order), sizes > order
    low, offsets = values[starts], np.cumsum(counts) - counts
    half, own = (values[starts + sizes - 1] - low) / 2, (~crowded).repeat(sizes)
    first = np.where(own, np.arange(values.size) - starts.repeat(sizes), 0) + offsets.repeat(sizes)
    at = np.empty(counts.sum())
    at[first[own]] = values[own]
    inside = offsets[crowded, None] + np.arange(order)
    at[inside] = low[crowded, None] + half[crowded, None] * (1 + gauss_points(order))
    place = (values - low.repeat(sizes)) / np.where(crowded, half, np.nan).repeat(sizes) - 1
    return InterpolationNodes(at, first, place, order)


@cache
def _spline_pieces(order: int) -> Floats:
    """Return the power series of each piece of the uniform B-spline, the last piece first."""
    u, pieces = Polynomial([0, 1]), [Polynomial([1])]
    for k in range(2, order + 1):
        pairs = enumerate(zip([*pieces, 0 * u], [0 * u, *pieces], strict=True))
        pieces = [((u + j) * own + (k - j - u) * before) / (k - 1) for j, (own, before) in pairs]
    return np.column_stack([piece.coef for piece in pieces[::-1]])


def spline_weights(fractions: Floats, order: int) -> Floats:
    """Return the B-splines at positions that lie these fractions past an integer.

    They interpolate a kernel in both its arguments once it has passed through `spline_filter`.
    """
    return np.vander(fractions, order, True) @ _spline_pieces(order)


def spline_with_itself(fractions: Floats, kernel: Floats) -> Floats:
    """Return w' K w for the `spline_weights` w of each fraction."""
    order, out = len(kernel), np.zeros(fractions.size)
    powers = np.flipud(_spline_pieces(order) @ kernel @ _spline_pieces(order).T)
    for k in range(order - 1, -order, -1):
        out *= fractions
        out += powers.trace(k)
    return out


@cache
def spline_filter(order: int) -> Floats:
    """Return the symmetric filter that undoes two smoothings by the B-spline."""
    spectrum = np.abs(np.fft.rfft(_spline_pieces(order)[0], 64 * order)) ** 2
    return np.fft.irfft(1 / spectrum)[np.arange(-10 * order, 10 * order + 1)]
