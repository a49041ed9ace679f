"""Stand a few nodes in for the many values of a column, in sums of a smooth function."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from smoothband_engine.jit import Floats, Ints


@cache
def gauss_points(order: int) -> tuple[Floats, Floats]:
    """Return Gauss's points on [-1, 1], and the matrix from values there to a Legendre series."""
    points = legendre.leggauss(order)[0]
    return points, np.linalg.inv(legendre.legvander(points, order - 1))


class Nodes(NamedTuple):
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
        weights = legendre.legvander(u, self.order - 1) @ gauss_points(self.order)[1]
        weights[own] = np.eye(1, self.order)
        return weights


def run_starts(*keys: Floats) -> Ints:
    """Return where each run starts, along which all the keys are constant."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.append(True, changes))


def piece_nodes(values: Floats, piece: Ints, order: int, least: int) -> tuple[Nodes, Ints]:
    """Return nodes for values in numbered pieces, and for each node a value of its piece.

    A piece of ``least`` values or more gets ``order`` Gauss points between its ends, whose errors
    cancel in a sum. The values of any other piece are their own nodes. Nodes ascend if values do.
    """
    sizes, every = np.bincount(piece), np.arange(values.size)
    low, high, head = np.full(sizes.size, np.inf), np.full(sizes.size, -np.inf), sizes * 0
    np.minimum.at(low, piece, values)
    np.maximum.at(high, piece, values)
    head[piece] = every
    half, own = (high - low) / 2, (sizes < least)[piece]
    # One value of each interpolated piece holds the piece's nodes.
    counts, holder = (
        np.where(own, 1, order * (head[piece] == every)),
        np.where(own, every, head[piece]),
    )
    offsets, example = np.cumsum(counts) - counts, every.repeat(counts)
    at, inside = values[example], ~own[example]
    pieces, points = piece[example[inside]], np.resize(gauss_points(order)[0], inside.sum())
    at[inside] = low[pieces] + half[pieces] * (1 + points)
    place = np.full(values.size, np.nan)
    np.divide(values - low[piece] - half[piece], half[piece], out=place, where=~own)
    return Nodes(at, offsets[holder], place, order), example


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
