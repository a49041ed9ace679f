"""Stand a few nodes in for the many values of a column, in sums of a smooth function."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from smoothband_engine.jit import Floats, Ints


class Nodes(NamedTuple):
    """A function at value i is the sum over j of weights[i, j] times it at node first[i] + j."""

    #: Where the nodes lie, in ascending order.
    at: Floats
    first: Ints
    weights: Floats


@cache
def gauss_points(order: int) -> tuple[Floats, Floats]:
    """Return Gauss's points on [-1, 1], and the matrix from values there to a Legendre series."""
    points = legendre.leggauss(order)[0]
    return points, np.linalg.inv(legendre.legvander(points, order - 1))


def lagrange_weights(u: Floats, order: int) -> Floats:
    """Return the weights that interpolate from Gauss's points to each u in [-1, 1]."""
    return legendre.legvander(u, order - 1) @ gauss_points(order)[1]


def run_starts(*keys: Floats) -> Ints:
    """Return where each run starts, along which all the keys are constant."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.append(True, changes))


def piece_nodes(values: Floats, starts: Ints, order: int, least: int) -> Nodes:
    """Return nodes for distinct ascending values, cut into pieces at ``starts``.

    A piece of ``least`` values or more gets ``order`` Gauss points between its ends, whose errors
    cancel in a sum. The values of any other piece are their own nodes, with one weight of 1.
    """
    sizes = np.diff(starts, append=values.size)
    dense = sizes >= least
    counts, piece = np.where(dense, order, sizes), np.arange(starts.size).repeat(sizes)
    offsets, own = np.cumsum(counts) - counts, ~dense[piece]
    first = offsets[piece] + own * (np.arange(values.size) - starts[piece])
    low = values[starts]
    half = (values[starts + sizes - 1] - low) / 2
    at, weights = np.empty(counts.sum()), np.zeros((values.size, order if dense.any() else 1))
    at[first[own]], weights[own, 0] = values[own], 1.0
    if dense.any():
        inside = low[dense, None] + half[dense, None] * (1 + gauss_points(order)[0])
        at[offsets[dense, None] + np.arange(order)] = inside
        piece = piece[~own]
        weights[~own] = lagrange_weights((values[~own] - low[piece]) / half[piece] - 1, order)
    return Nodes(at, first, weights)


@cache
def _spline_pieces(order: int) -> Floats:
    """Return the power series of each piece of the uniform B-spline, the last piece first."""
    u, pieces = Polynomial([0, 1]), [Polynomial([1])]
    for k in range(2, order + 1):
        pairs = enumerate(zip([*pieces, 0 * u], [0 * u, *pieces], strict=True))
        pieces = [((u + j) * own + (k - j - u) * before) / (k - 1) for j, (own, before) in pairs]
    return np.column_stack([piece.coef for piece in pieces[::-1]])


def spline_nodes(positions: Floats, order: int) -> Nodes:
    """Return the B-splines on the integers that ascending positions touch.

    They interpolate a kernel in both its arguments once it has passed through `spline_filter`.
    """
    below = np.floor(positions)
    starts = run_starts(below)
    at = np.unique(below[starts, None] + np.arange(order))
    first = np.searchsorted(at, below[starts]).repeat(np.diff(starts, append=below.size))
    return Nodes(at, first, np.vander(positions - below, order, True) @ _spline_pieces(order))


@cache
def spline_filter(order: int) -> Floats:
    """Return the symmetric filter that undoes two smoothings by the B-spline."""
    spectrum = np.abs(np.fft.rfft(_spline_pieces(order)[0], 64 * order)) ** 2
    return np.fft.irfft(1 / spectrum)[np.arange(-10 * order, 10 * order + 1)]
