"""Products with a sparse design, on all cores and in stretches that Ctrl-C can end."""

from typing import Any, NamedTuple

import numpy as np

from smoothband_engine.data.rows import add_multiple, fill
from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats, parallel, step
from smoothband_engine.runtime.threads import even_blocks

#: The rows of one job.
_ROWS = 2048
#: The rows of one call that runs on a single core.
_ROWS_AT_ONCE = 1 << 18


class Sparse(NamedTuple):
    """A matrix by rows: where each starts, and the column and the value of each entry."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        """Take one of SciPy's compressed row arrays."""
        columns = matrix.indices.astype(np.int32, copy=False)
        return cls(matrix.indptr.astype(np.int64), columns, floats(matrix.data))

    def rows(self, which: slice) -> "Sparse":
        """Return some consecutive rows, without a copy."""
        return self._replace(starts=self.starts[which.start : which.stop + 1])


@step
def _add_row(matrix: Sparse, i: int, dense: Floats, out: Floats) -> None:
    for k in range(matrix.starts[i], matrix.starts[i + 1]):
        add_multiple(out, matrix.values[k], dense[matrix.columns[k]])


@parallel
def _add_product(start: int, stop: int, matrix: Sparse, dense: Floats, out: Floats) -> None:
    for i in range(start * _ROWS, min(stop * _ROWS, len(out))):
        _add_row(matrix, i, dense, out[i])


def add_product(matrix: Sparse, dense: Floats, out: Floats) -> None:
    """Add ``matrix @ dense`` to ``out``."""
    work = (matrix.starts[-1] - matrix.starts[0]) * (dense.shape[1] + 4)
    _add_product(-(-len(out) // _ROWS), work, matrix, floats(dense), out)


@parallel
def _squares(
    start: int,
    stop: int,
    matrix: Sparse,
    dense: Floats,
    others: Floats,
    slopes: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    line = np.empty(out.shape[1])
    for job in range(start, stop):
        total = out[job]
        for i in range(job * _ROWS, min((job + 1) * _ROWS, weights.size)):
            fill(line, 0.0)
            _add_row(matrix, i, dense, line)
            for k in range(len(slopes)):
                add_multiple(line, others[k, i], slopes[k])
            square = weights[i] * weights[i]
            for j in range(line.size):
                total[j] += square * line[j] * line[j]


def squared_lengths(
    matrix: Sparse, dense: Floats, others: Floats, slopes: Floats, weights: Floats
) -> Floats:
    """Return the columns' sums of squares in ``matrix @ dense + others.T @ slopes``, by weights."""
    out = np.zeros((-(-weights.size // _ROWS), dense.shape[1]))
    work = (matrix.values.size + others.size) * (dense.shape[1] + 4)
    _squares(len(out), work, matrix, *map(floats, (dense, others, slopes, weights)), out)
    return out.sum(axis=0)


@parallel
def _add_gram(
    start: int, stop: int, transposed: Sparse, matrix: Sparse, weights: Floats, out: Floats
) -> None:
    for column in range(start, stop):
        line = out[column]
        for k in range(transposed.starts[column], transposed.starts[column + 1]):
            i = transposed.columns[k]
            value = weights[i] * transposed.values[k]
            for j in range(matrix.starts[i], matrix.starts[i + 1]):
                line[matrix.columns[j]] += value * matrix.values[j]


def add_gram(matrix: Any, weights: Floats, out: Floats) -> None:
    """Add ``matrix.T @ diag(weights) @ matrix`` to ``out``, for a compressed row array."""
    work, transposed = 3 * matrix.nnz**2 / weights.size, Sparse.of(matrix.tocsc())
    _add_gram(len(out), work, transposed, Sparse.of(matrix), floats(weights), out)


@compiled
def _add_outer_products(matrix: Sparse, places: Ints, weights: Floats, out: Floats) -> None:
    for i in range(weights.size):
        lo, hi = matrix.starts[i], matrix.starts[i + 1]
        for a in range(lo, hi):
            line, value = out[places[matrix.columns[a]]], weights[i] * matrix.values[a]
            for b in range(lo, a + 1):
                line[places[matrix.columns[b]]] += value * matrix.values[b]


def lower_gram(matrix: Sparse, weights: Floats, columns: Ints) -> Floats:
    """Return the lower triangle of the weighted products of some ascending columns.

    The rows must be short, and hold no other columns. Their entries must ascend by column.
    """
    out, places = np.zeros((columns.size, columns.size)), np.zeros(columns[-1] + 1, np.int64)
    places[columns] = np.arange(columns.size)
    for rows in even_blocks(weights.size, _ROWS_AT_ONCE):
        _add_outer_products(matrix.rows(rows), places, floats(weights[rows]), out)
    return out
