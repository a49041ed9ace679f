"""Sums over the tiles of a lattice, whose rows lie one tile after another."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.pieces import ROWS, PieceTable, piece_of
from smoothband_engine.data.rows import add_multiple
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, parallel, summing


class _Keys(NamedTuple):
    #: Each tile's number, and what a row's place along each side of it adds to that.
    numbers: Matrix
    within: Floats
    out: Floats


@parallel
def _keys(
    start: int, stop: int, a: Floats, b: Floats, first: PieceTable, second: PieceTable, keys: _Keys
) -> None:
    rows = slice(start * ROWS, stop * ROWS)
    a, b, out, across, up = a[rows], b[rows], keys.out[rows], keys.within[0], keys.within[1]
    for k in range(a.size):
        i = piece_of(first.knots, first.earlier, first.cells_a_unit, a[k])
        j = piece_of(second.knots, second.earlier, second.cells_a_unit, b[k])
        u, v = (
            (a[k] - first.knots[i]) * first.scales[i],
            (b[k] - second.knots[j]) * second.scales[j],
        )
        out[k] = keys.numbers[i, j] + (across * u + up * v)


def _read_only(values: Floats) -> Floats:
    """Return a column in the one array type that needs no copy of any caller's."""
    view = np.require(values, float, ["C", "A"]).view()
    view.flags.writeable = False
    return view


def sort_keys(
    a: Floats, b: Floats, edges: tuple[Floats, Floats], numbers: Ints, within: Floats
) -> Floats:
    """Return the number of each row's tile, plus some shares of its place in the tile."""
    keys, tables = (
        _Keys(floats(numbers), floats(within), np.empty(a.size)),
        (PieceTable.of(e, a.size) for e in edges),
    )
    _keys(-(-a.size // ROWS), 10 * a.size, _read_only(a), _read_only(b), *tables, keys)
    return keys.out


class Tiled(NamedTuple):
    """Rows, with the first of each tile and then their number."""

    a: Floats
    b: Floats
    y: Floats
    cuts: Ints
    #: What is subtracted from a and from b, so that their sums lose no digits.
    origin: Floats


@summing
def _plane_sums(
    a: Floats, b: Floats, y: Floats, weights: Floats, origin: Floats, out: Floats
) -> None:
    s = su = sv = suu = suv = svv = sy = suy = svy = 0.0
    centre, middle = origin[0], origin[1]
    for i in range(a.size):
        w, u, v = weights[i], a[i] - centre, b[i] - middle
        wu, wv = w * u, w * v
        s, su, sv, suu, suv, svv = s + w, su + wu, sv + wv, suu + wu * u, suv + wu * v, svv + wv * v
        sy, suy, svy = sy + w * y[i], suy + wu * y[i], svy + wv * y[i]
    out[0], out[1], out[2], out[3], out[4], out[5] = s, su, sv, suu, suv, svv
    out[6], out[7], out[8] = sy, suy, svy


@parallel
def _by_tile(start: int, stop: int, rows: Tiled, weights: Floats, out: Matrix) -> None:
    for tile in range(start, stop):
        at = slice(rows.cuts[tile], rows.cuts[tile + 1])
        _plane_sums(rows.a[at], rows.b[at], rows.y[at], weights[at], rows.origin, out[tile])


def plane_sums(rows: Tiled, weights: Floats) -> Matrix:
    """Return each tile's weighted sums of the six terms, and of y times the first three."""
    out = np.empty((rows.cuts.size - 1, 9))
    _by_tile(len(out), 2 * weights.size + 30 * len(out), rows, floats(weights), out)
    return out


@summing
def _residual_sums(
    rows: Tiled, tile: int, weights: Floats, precisions: Floats, plane: Floats, out: Floats
) -> None:
    at = slice(rows.cuts[tile], rows.cuts[tile + 1])
    a, b, y, weights, precisions = rows.a[at], rows.b[at], rows.y[at], weights[at], precisions[at]
    centre, middle = rows.origin[0], rows.origin[1]
    squares = shown = modelled = 0.0
    for i in range(a.size):
        u, v = a[i] - centre, b[i] - middle
        score = weights[i] * (y[i] - plane[0] - plane[1] * u - plane[2] * v)
        second, third = plane[4] + plane[5] * u, plane[6] + plane[7] * u + plane[8] * v
        leverage = precisions[i] * (plane[3] * plane[3] + second * second + third * third)
        variance = weights[i] * weights[i] / precisions[i]
        squares, modelled = squares + score * score, modelled + variance
        shown += variance * (1.0 - leverage)
    out[0], out[1], out[2] = squares, shown, modelled


@parallel
def _residuals(
    start: int,
    stop: int,
    rows: Tiled,
    weights: Floats,
    precisions: Floats,
    planes: Matrix,
    out: Matrix,
) -> None:
    for tile in range(start, stop):
        _residual_sums(rows, tile, weights, precisions, planes[tile], out[tile])


def residual_sums(rows: Tiled, weights: Floats, precisions: Floats, planes: Matrix) -> Matrix:
    """Return each tile's sum of squared weighted residuals, its expectation, and that of the noise.

    The expectations are for variances of one over the precisions. A line of ``planes`` has the
    three coefficients of a tile's fit, and then the lower triangle of its orthonormal basis.
    """
    out = np.empty((len(planes), 3))
    lines = floats(weights), floats(precisions), floats(planes)
    _residuals(len(out), 3 * weights.size + 30 * len(out), rows, *lines, out)
    return out


@parallel
def _rectangles(start: int, stop: int, lines: Floats, ends: Ints, out: Matrix) -> None:
    for k in range(start, stop):
        for i in range(ends[k, 0], ends[k, 1]):
            for j in range(ends[k, 2], ends[k, 3]):
                add_multiple(out[k], 1.0, lines[i, j])


def rectangle_sums(lines: Floats, ends: Ints) -> Matrix:
    """Add up (across, up, lines) values over rectangles, each given by its two ranges of tiles."""
    out, ends = np.zeros((len(ends), lines.shape[2])), np.require(ends, np.int64, ["C", "W"])
    tiles = float((ends[:, 1] - ends[:, 0]) @ (ends[:, 3] - ends[:, 2]))
    _rectangles(len(out), 8 * tiles, floats(lines), ends, out)
    return out
