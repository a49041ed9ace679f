"""Sums over the rows of some cubic splines. A row touches only four columns of each."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, windows
from smoothband_engine.data.rows import Rows
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel
from smoothband_engine.sums.scores import Scores, scatter

#: The rows of one job.
_ROWS = 8192
#: The most jobs that each need a matrix of their own.
_MOST_JOBS = 8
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

    @property
    def size(self) -> int:
        """The columns of all splines."""
        return int(self.columns.max()) + 1

    def of_spline(self, number: int) -> "SplineRows":
        """Return the rows on one spline alone."""
        return self._replace(piece=self.piece[number, None], place=self.place[number, None])

    def rows(self, which: slice) -> "SplineRows":
        """Return some of the rows."""
        piece, place = self.piece[:, which].copy(), self.place[:, which].copy()
        return self._replace(piece=piece, place=place)


@parallel
def _locate(
    start: int, stop: int, values: Floats, knots: Floats, first: int, piece: Ints, place: Floats
) -> None:
    for i in range(start * _ROWS, min(stop * _ROWS, values.size)):
        value, low, count = values[i], 0, knots.size - 1
        while count > 1:
            half = count >> 1
            low += half * (knots[low + half] <= value)
            count -= half
        piece[i] = first + low
        place[i] = min(max((value - knots[low]) / (knots[low + 1] - knots[low]), 0.0), 1.0)


def locate(columns: list[Floats], knots: list[Floats]) -> tuple[Ints, Matrix]:
    """Return the pieces and places of some columns among their knots. Beyond those is the end."""
    shape, first = (len(columns), columns[0].size), 0
    piece, place = np.empty(shape, np.int32), np.empty(shape)
    for k, (values, breaks) in enumerate(zip(columns, knots, strict=True)):
        jobs, work = -(-values.size // _ROWS), 15 * values.size
        _locate(jobs, work, floats(values), floats(breaks), first, piece[k], place[k])
        first += breaks.size - 1
    return piece, place


@fused
def _height(cubics: Floats, piece: np.uint32, j: int, t: float) -> float:
    inner = cubics[piece, j, 2] + t * cubics[piece, j, 3]
    return cubics[piece, j, 0] + t * (cubics[piece, j, 1] + t * inner)


@parallel
def _gram(start: int, stop: int, splines: SplineRows, weights: Floats, out: Floats) -> None:
    piece, place, columns, cubics = splines
    heights, at = np.empty(4 * len(piece)), np.empty(4 * len(piece), np.uint32)
    for job in range(start, stop):
        total = out[job]
        for i in range(job * weights.size // len(out), (job + 1) * weights.size // len(out)):
            for k in range(len(piece)):
                on, t = np.uint32(piece[k, i]), place[k, i]
                for j in range(4):
                    heights[4 * k + j], at[4 * k + j] = _height(cubics, on, j, t), columns[on, j]
            for k in range(len(piece)):
                c0, c1, c2, c3 = at[4 * k], at[4 * k + 1], at[4 * k + 2], at[4 * k + 3]
                h0, h1 = heights[4 * k], heights[4 * k + 1]
                h2, h3 = heights[4 * k + 2], heights[4 * k + 3]
                for a in range(4 * k + 4):
                    # The transpose is added later, which counts a spline's own products twice.
                    line, value = at[a], weights[i] * heights[a] * (0.5 if a >= 4 * k else 1.0)
                    total[line, c0] += value * h0
                    total[line, c1] += value * h1
                    total[line, c2] += value * h2
                    total[line, c3] += value * h3


def gram(splines: SplineRows, weights: Floats) -> Matrix:
    """Return the weighted products of the columns."""
    out = np.zeros((min(1 + weights.size // (4 * _ROWS), _MOST_JOBS), splines.size, splines.size))
    _gram(len(out), 10 * len(splines.piece) ** 2 * weights.size, splines, floats(weights), out)
    return (half := out.sum(axis=0)) + half.T


@parallel
def _sums(
    start: int, stop: int, splines: SplineRows, codes: Ints, lines: Matrix, out: Floats
) -> None:
    piece, place, columns, cubics = splines
    rows, shares = lines.shape[1], len(out)
    for job in range(start, stop):
        k, share = job // shares, job % shares
        total = out[share]
        for i in range(share * rows // shares, (share + 1) * rows // shares):
            on, t, code = np.uint32(piece[k, i]), place[k, i], np.uint32(codes[i])
            for j in range(4):
                height, column = _height(cubics, on, j, t), np.uint32(columns[on, j])
                for line in range(len(lines)):
                    total[code, column, line] += height * lines[line, i]


def sums(splines: SplineRows, lines: Matrix, codes: Ints | None = None, count: int = 1) -> Floats:
    """Return the (codes, columns, lines) sums of each column times some lines, by code."""
    rows, shape = lines.shape[1], (count, splines.size, len(lines))
    codes = np.zeros(rows, np.int32) if codes is None else codes.astype(np.int32, copy=False)
    out = np.zeros((2 if rows > 2 * np.prod(shape) else 1, *shape))
    work = 5 * splines.piece.size * (1 + len(lines))
    _sums(len(splines.piece) * len(out), work, splines, codes, floats(lines), out)
    return out.sum(axis=0)


@parallel
def _add(start: int, stop: int, piece: Ints, place: Matrix, curves: Floats, out: Matrix) -> None:
    for i in range(start * _ROWS, min(stop * _ROWS, len(out))):
        for k in range(len(piece)):
            on, t = np.uint32(piece[k, i]), place[k, i]
            for m in range(out.shape[1]):
                inner = curves[on, 2, m] + t * curves[on, 3, m]
                out[i, m] += curves[on, 0, m] + t * (curves[on, 1, m] + t * inner)


def add(splines: SplineRows, coefficients: Matrix, out: Matrix) -> None:
    """Add the design times some (columns, m) coefficients to the (rows, m) ``out``."""
    curves = floats(splines.cubics.transpose(0, 2, 1) @ coefficients[splines.columns])
    work = splines.piece.size * (3 + out.shape[1])
    _add(-(-len(out) // _ROWS), work, splines.piece, splines.place, curves, out)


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


def smoothed(rows: Rows, splines: SplineRows, batch: list[Scores]) -> Floats:
    """Return the (estimates, points, columns) sums of each column times the estimates' weights.

    The estimates share their windows. Between two edges of those, a few nodes stand in for all
    rows, since a polynomial is its own interpolant.
    """
    x, cuts = rows.x, _stretches(rows.x, batch[0])
    count = max(scores.weight.shape[2] for scores in batch)
    count = _GAUSSIAN_NODES + count if batch[0].kernel == GAUSSIAN else count
    nodes, sizes = -np.cos(np.pi * (np.arange(count) + 0.5) / count), np.diff(cuts)
    half = (x[cuts[1:] - 1] - x[cuts[:-1]]) / 2
    centre, codes = x[cuts[:-1]] + half, np.arange(sizes.size, dtype=np.int32).repeat(sizes)
    place = x - centre.repeat(sizes)
    place *= (1 / np.where(half > 0, half, np.inf)).repeat(sizes)
    powers = np.empty((count, x.size))
    powers[0] = rows.w if rows.w.size else 1.0
    for k in range(1, count):
        np.multiply(powers[k - 1], place, out=powers[k])
    at_nodes = sums(splines, powers, codes, sizes.size) @ np.linalg.inv(
        np.vander(nodes, increasing=True)
    )
    at_nodes = at_nodes.transpose(0, 2, 1).reshape(-1, splines.size)
    stand_ins, each = (
        Rows((centre[:, None] + half[:, None] * nodes).ravel()),
        np.arange(len(at_nodes)),
    )
    return np.array([scatter(stand_ins, scores, 0, each, each.size) @ at_nodes for scores in batch])
