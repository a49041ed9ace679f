"""Sums over the rows of some cubic splines. A row touches only four columns of each."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, windows
from smoothband_engine.data.pieces import ROWS
from smoothband_engine.data.rows import Rows, multiply
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel, step
from smoothband_engine.sums.scores import Scores, scatter

#: Rows whose temporaries stay in the processor's cache.
_IN_CACHE = 1024
#: The Gaussian kernel is interpolated at so many nodes a bandwidth, out to so many bandwidths.
_GAUSSIAN_NODES, _GAUSSIAN_REACH = 12, 8


class SplineRows(NamedTuple):
    """Where some rows lie on the pieces of several splines, which are numbered together."""

    #: (splines, rows) each row's piece, and its place on that from 0 to 1.
    piece: Ints
    place: Matrix
    #: (pieces, 4) the columns that are not 0 on each piece.
    columns: Ints
    #: (pieces, 4, 4) their coefficients in the powers of the place.
    cubics: Floats
    #: The first piece of each spline, and then the number of all.
    firsts: Ints

    @property
    def size(self) -> int:
        """The columns of all splines."""
        return int(self.columns.max()) + 1

    def from_powers(self, sums: Floats, pieces: slice = slice(None)) -> Floats:
        """Turn sums of the four powers on some pieces, on a last axis, into the columns'."""
        from scipy import sparse

        weights, columns = self.cubics[pieces].transpose(0, 2, 1), self.columns[pieces]
        entries = (
            weights.ravel(),
            columns.repeat(4, axis=0).ravel(),
            4 * np.arange(columns.size + 1),
        )
        change = sparse.csr_array(entries, (columns.size, self.size))
        return (sums.reshape(-1, columns.size) @ change).reshape(*sums.shape[:-1], self.size)

    def of_spline(self, number: int) -> "SplineRows":
        """Return the rows on one spline alone."""
        return self._replace(piece=self.piece[number, None], place=self.place[number, None])

    def rows(self, which: slice) -> "SplineRows":
        """Return some of the rows."""
        piece, place = self.piece[:, which].copy(), self.place[:, which].copy()
        return self._replace(piece=piece, place=place)


@fused
def _height(cubics: Floats, piece: np.uint32, j: int, t: float) -> float:
    inner = cubics[piece, j, 2] + t * cubics[piece, j, 3]
    return cubics[piece, j, 0] + t * (cubics[piece, j, 1] + t * inner)


@parallel
def _products(
    start: int,
    stop: int,
    splines: SplineRows,
    a: int,
    weights: Floats,
    alone: Matrix,
    pairs: Matrix,
) -> None:
    """Sum the powers of the places on one spline's pieces, and on its pairs with earlier ones'."""
    earlier = splines.firsts[a]
    for job in range(start, stop):
        of_one, of_two = alone[job], pairs[job]
        rows = slice(job * weights.size // len(alone), (job + 1) * weights.size // len(alone))
        w, on_a, t = weights[rows], splines.piece[a][rows], splines.place[a][rows]
        for i in range(w.size):
            at, power = np.uint64(8 * (on_a[i] - earlier)), w[i]
            for k in range(7):
                of_one[at + np.uint64(k)] += power
                power *= t[i]
        for b in range(a):
            on_b, u = splines.piece[b][rows], splines.place[b][rows]
            for i in range(w.size):
                at = np.uint64(16 * ((on_a[i] - earlier) * earlier + on_b[i]))
                power, t1, u1 = w[i], t[i], u[i]
                u2, u3 = u1 * u1, u1 * u1 * u1
                for k in range(4):
                    first = at + np.uint64(4 * k)
                    of_two[first] += power
                    of_two[first + np.uint64(1)] += power * u1
                    of_two[first + np.uint64(2)] += power * u2
                    of_two[first + np.uint64(3)] += power * u3
                    power *= t1


def gram(splines: SplineRows, weights: Floats) -> Matrix:
    """Return the weighted products of the columns."""
    half, jobs = np.zeros((splines.size,) * 2), 1 + (weights.size > ROWS)
    for a, (first, stop) in enumerate(pairwise(splines.firsts)):
        count = stop - first
        alone, pairs = np.zeros((jobs, 8 * count)), np.zeros((jobs, 16 * count * first))
        _products(jobs, 8 * (a + 1) * weights.size, splines, a, floats(weights), alone, pairs)
        sums, each = np.zeros((count, stop, 4, 4)), np.arange(count)
        sums[:, :first] = pairs.sum(axis=0).reshape(count, first, 4, 4)
        # The transpose is added below, which counts a spline's own products twice.
        powers = alone.sum(axis=0).reshape(count, 8) / 2
        sums[each, first + each] = powers[:, np.add.outer(range(4), range(4))]
        sums = splines.from_powers(sums.transpose(0, 2, 1, 3).reshape(4 * count, -1), slice(stop))
        half += splines.from_powers(sums.T, slice(first, stop))
    return half + half.T


@parallel
def _by_level(
    start: int, stop: int, splines: SplineRows, codes: Ints, weights: Floats, out: Matrix
) -> None:
    piece, place, columns, cubics, _ = splines
    for k in range(start, stop):
        for i in range(weights.size):
            on = np.uint32(piece[k, i])
            for j in range(4):
                out[codes[i], columns[on, j]] += weights[i] * _height(cubics, on, j, place[k, i])


def by_level(splines: SplineRows, weights: Floats, codes: Ints, levels: int) -> Matrix:
    """Return the (levels, columns) weighted sums of each column."""
    out, codes = np.zeros((levels, splines.size)), np.ascontiguousarray(codes, np.int64)
    _by_level(len(splines.piece), 15 * splines.piece.size, splines, codes, floats(weights), out)
    return out


@step
def _add_powers(piece: Ints, place: Floats, line: Floats, out: Floats) -> None:
    for i in range(line.size):
        at, value, t = np.uint64(piece[i]) * np.uint64(4), line[i], place[i]
        out[at] += value
        out[at + np.uint64(1)] += value * t
        out[at + np.uint64(2)] += value * t * t
        out[at + np.uint64(3)] += value * t * t * t


@parallel
def _by_run(
    start: int, stop: int, piece: Ints, place: Matrix, cuts: Ints, lines: Matrix, out: Floats
) -> None:
    for run in range(start, stop):
        rows = slice(cuts[run], cuts[run + 1])
        for k in range(len(piece)):
            for j in range(len(lines)):
                _add_powers(piece[k][rows], place[k][rows], lines[j][rows], out[run, j])


def by_run(splines: SplineRows, lines: Matrix, cuts: Ints) -> Floats:
    """Return the (runs, lines, columns) sums of each column times some lines, between cuts."""
    out, work = np.zeros((cuts.size - 1, len(lines), 4 * len(splines.cubics))), 3 * lines.size
    cuts = cuts.astype(np.int64)
    _by_run(len(out), work * len(splines.piece), *splines[:2], cuts, floats(lines), out)
    return splines.from_powers(out)


def totals(splines: SplineRows, lines: Matrix) -> Matrix:
    """Return the (lines, columns) sums of each column times some lines."""
    return by_run(splines, lines, np.arange(3) * lines.shape[1] // 2).sum(axis=0)


@parallel
def _add(start: int, stop: int, piece: Ints, place: Matrix, curves: Floats, out: Matrix) -> None:
    for job in range(start, stop):
        rows = slice(job * ROWS, (job + 1) * ROWS)
        total = out[rows]
        for k in range(len(piece)):
            pieces, places = piece[k][rows], place[k][rows]
            for i in range(places.size):
                on, t = np.uint32(pieces[i]), places[i]
                if total.shape[1] == 1:
                    inner = curves[on, 2, 0] + t * curves[on, 3, 0]
                    total[i, 0] += curves[on, 0, 0] + t * (curves[on, 1, 0] + t * inner)
                    continue
                for m in range(total.shape[1]):
                    inner = curves[on, 2, m] + t * curves[on, 3, m]
                    total[i, m] += curves[on, 0, m] + t * (curves[on, 1, m] + t * inner)


def add(splines: SplineRows, coefficients: Matrix, out: Matrix) -> None:
    """Add the design times some (columns, m) coefficients to the (rows, m) ``out``."""
    curves = floats(splines.cubics.transpose(0, 2, 1) @ coefficients[splines.columns])
    work = splines.piece.size * (3 + out.shape[1])
    _add(-(-len(out) // ROWS), work, splines.piece, splines.place, curves, out)


def _stretches(x: Floats, scores: Scores) -> Ints:
    """Return the rows between which every point's weight is one polynomial."""
    known = np.isfinite(scores.reach)
    points, h = scores.point[known], scores.reach[known]
    inner = points
    if scores.kernel == GAUSSIAN:
        step = 2.0 ** np.floor(np.log2(h))
        around = np.arange(-2 * _GAUSSIAN_REACH, 2 * _GAUSSIAN_REACH + 1)[:, None]
        inner = (step * (np.round(points / step) + around)).ravel()
    edges = *windows(x, scores.kernel, points, h), np.searchsorted(x, inner), [0, x.size]
    return np.unique(np.concatenate(edges))


@parallel
def _moments(
    start: int, stop: int, piece: Ints, place: Matrix, rows: Rows, cuts: Ints, out: Floats
) -> None:
    """Sum the columns' powers times those of x, which runs from -1 to 1 between two cuts."""
    work = np.empty((2, _IN_CACHE))
    for run in range(start, stop):
        low, high = rows.x[cuts[run]], rows.x[cuts[run + 1] - 1]
        scale = 2 / (high - low) if high > low else 0.0
        for first in range(cuts[run], cuts[run + 1], _IN_CACHE):
            at = slice(first, min(first + _IN_CACHE, cuts[run + 1]))
            x = rows.x[at]
            u, line = work[0][: x.size], work[1][: x.size]
            for i in range(x.size):
                u[i] = (x[i] - low) * scale - 1.0
                line[i] = rows.w[first + i] if rows.w.size else 1.0
            for j in range(out.shape[1]):
                for k in range(len(piece)):
                    _add_powers(piece[k][at], place[k][at], line, out[run, j])
                multiply(line, u)


def smoothed(rows: Rows, splines: SplineRows, batch: list[Scores]) -> Floats:
    """Return the (estimates, points, columns) sums of each column times the estimates' weights.

    The estimates share their windows. Between two edges of those, a few nodes stand in for all
    rows, since a polynomial is its own interpolant.
    """
    x, cuts = rows.x, _stretches(rows.x, batch[0])
    count = max(scores.weight.shape[2] for scores in batch)
    count = _GAUSSIAN_NODES + count if batch[0].kernel == GAUSSIAN else count
    moments = np.zeros((cuts.size - 1, count, 4 * len(splines.cubics)))
    work = 3 * count * splines.piece.size
    _moments(len(moments), work, *splines[:2], Rows(x, w=rows.w), cuts.astype(np.int64), moments)
    nodes = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    lagrange = np.linalg.inv(np.vander(nodes, increasing=True)).T
    at_nodes = (lagrange @ splines.from_powers(moments)).reshape(-1, splines.size)
    low, high = x[cuts[:-1], None], x[cuts[1:] - 1, None]
    stand_ins, each = Rows((low + (high - low) * (nodes + 1) / 2).ravel()), np.arange(len(at_nodes))
    return np.array([scatter(stand_ins, scores, 0, each, each.size) @ at_nodes for scores in batch])
