"""Find the piece between some knots on which each of many unsorted values lies."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import NOTHING
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel

#: The rows of one job.
ROWS = 8192
#: Even cells for each knot, and the most in all. Few cells then hold a knot, and need a search.
_CELLS_A_KNOT, _MOST_CELLS = 64, 1 << 15


class PieceTable(NamedTuple):
    """Ascending knots, with a table of even cells over their range."""

    knots: Floats
    #: One over the length of each piece.
    scales: Floats
    #: For each edge of a cell, the knots in earlier cells, but for the first and the last knot.
    earlier: Ints
    cells_a_unit: float

    @classmethod
    def of(cls, knots: Floats, rows: int) -> "PieceTable":
        """The last knot may be infinite, which gives the one before it a piece of no length."""
        knots, cells = floats(knots), min(_CELLS_A_KNOT * knots.size, _MOST_CELLS, rows + 1)
        scale = cells / (knots[np.isfinite(knots)][-1] - knots[0])
        cell = np.minimum((knots[1:-1] - knots[0]) * scale, cells).astype(np.int64)
        earlier = np.searchsorted(cell, np.arange(cells + 2)).astype(np.uint16)
        return cls(knots, 1 / np.diff(knots), earlier, scale)


@fused
def piece_of(knots: Floats, earlier: Ints, cells_a_unit: float, value: float) -> np.uint32:
    """Return the piece that holds a value, from the fields of a `PieceTable`."""
    cell = np.uint32(min(max((value - knots[0]) * cells_a_unit, 0.0), earlier.size - 2.0))
    low, high = np.int64(earlier[cell]), np.int64(earlier[cell + np.uint32(1)])
    while low < high:
        middle = (low + high + 1) >> 1
        if knots[middle] <= value:
            low = middle
        else:
            high = middle - 1
    return np.uint32(low)


@parallel
def _locate(
    start: int,
    stop: int,
    values: Floats,
    pieces: PieceTable,
    first: int,
    piece: Ints,
    place: Floats,
) -> None:
    knots, scales, earlier, cells_a_unit = pieces
    rows = slice(start * ROWS, stop * ROWS)
    values, piece, place = values[rows], piece[rows], place[rows]
    for i in range(values.size):
        on = piece_of(knots, earlier, cells_a_unit, values[i])
        piece[i], place[i] = first + on, min(max((values[i] - knots[on]) * scales[on], 0.0), 1.0)


def locate(columns: list[Floats], knots: list[Floats]) -> tuple[Ints, Matrix]:
    """Return each column's pieces, numbered together, and its places on them from 0 to 1.

    A value beyond the knots is at their end. None may be NaN.
    """
    shape, first = (len(columns), columns[0].size), 0
    piece, place = np.empty(shape, np.int32), np.empty(shape)
    for k, (values, of_column) in enumerate(zip(columns, knots, strict=True)):
        jobs, pieces = -(-values.size // ROWS), PieceTable.of(of_column, values.size)
        _locate(jobs, 5 * values.size, floats(values), pieces, first, piece[k], place[k])
        first += of_column.size - 1
    return piece, place


@parallel
def _pool(
    start: int,
    stop: int,
    values: Floats,
    pieces: PieceTable,
    cuts: Ints,
    weights: Floats,
    scores: Floats,
    out: Floats,
) -> None:
    knots, _, earlier, cells_a_unit = pieces
    for job in range(start, stop):
        total = out[job]
        for run in range(job, cuts.size - 1, len(out)):
            for i in range(np.uint64(cuts[run]), np.uint64(cuts[run + 1])):
                on = piece_of(knots, earlier, cells_a_unit, values[i])
                weight = weights[i] if weights.size else 1.0
                total[on, 0] += weight
                total[on, 1] += weight * (values[i] - knots[on])
                total[on, 2] += scores[i] if scores.size else 0.0


def pooled(
    values: Floats, marks: Floats, cuts: Ints, sets: int, weights: Floats, scores: Floats = NOTHING
) -> Floats:
    """Add up the rows from each mark to the next, as (sets, marks, 3).

    The sums are of the weights, of those times the distance from the mark, and of any scores. The
    runs of rows between the ``cuts`` are dealt to the sets in turn.
    """
    out, pieces = (
        np.zeros((sets, marks.size, 3)),
        PieceTable.of(np.append(marks, np.inf), values.size),
    )
    lines = floats(values), pieces, cuts.astype(np.int64), floats(weights), floats(scores)
    _pool(sets, 8 * values.size, *lines, out)
    return out
