"""One part's rows of the sparse design: the levels of each control, and then the blocks' lines."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoothband._model.terms.blocks import BlockRows
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.sparse import Sparse, add_gram


def _in_order_of(codes: Ints) -> Ints:
    """Return the rows in order of their level."""
    return sort_with(floats(codes), np.arange(codes.size))[1]


def _by_rows(values: Floats, columns: Ints, counts: Ints, size: int) -> sparse.csr_array:
    """Return the matrix whose rows each take so many lines of entries, without a copy of them."""
    starts = np.append(0, np.cumsum(counts)) * columns.shape[1]
    starts = starts.astype(np.min_scalar_type(-columns.size - 2**16))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (counts.size, size))


class NormalEquations(NamedTuple):
    """The weighted products of the design's columns. The *others* follow the largest control."""

    #: The weight of each level of the largest control.
    masses: Floats
    #: Those of the others that some row reaches, and their products with each other.
    reached: Ints
    inner: Matrix
    #: (levels of the largest control, others)
    cross: sparse.csr_array


class Dummies:
    """The first control has the most levels."""

    def __init__(self, blocks: BlockRows, codes: list[Ints], spans: list[slice]) -> None:
        self.w, self.largest, levels = blocks.w, spans[0].stop, spans[-1].stop
        n, width = self.w.size, len(codes) + len(blocks.polynomials)
        columns, values = np.empty((n, width), np.int32), np.ones((n, width))
        for k, (of_control, span) in enumerate(zip(codes, spans, strict=True)):
            columns[:, k] = of_control + span.start
        lines = levels + np.arange(len(blocks.polynomials) * blocks.count).reshape(-1, blocks.count)
        for k, (line, power) in enumerate(zip(lines, blocks.polynomials, strict=True), len(codes)):
            columns[:, k], values[:, k] = blocks.at_rows(line), power
        self.matrix = _by_rows(values, columns, np.ones(n, np.int8), levels + lines.size)
        self.by_rows = Sparse.of(self.matrix)
        self._reached = np.append(np.arange(self.largest, levels), lines[:, blocks.span])

    def _by_entry(self) -> tuple[Ints, Matrix]:
        """Return each row's columns, and its values in them."""
        n = self.w.size
        return self.matrix.indices.reshape(n, -1), self.matrix.data.reshape(n, -1)

    def normal_equations(self) -> NormalEquations:
        """Return the share that these rows have in them."""
        (every_column, every_value), size = self._by_entry(), self._reached.size
        (n, width), largest = every_column.shape, every_column[:, 0]
        places = np.zeros(self.matrix.shape[1], np.int32)
        places[self._reached] = np.arange(size)
        # In order of level, the rows' other entries are already the second matrix, with repeats.
        order, inner = _in_order_of(largest), np.zeros((size, size))
        columns, values = np.empty((n, width - 1), np.int32), np.empty((n, width - 1))
        for rows in even_blocks(n, max(n // 8, 50_000)):
            taken, w = order[rows], self.w[order[rows]]
            columns[rows] = every_column.take(taken, axis=0)[:, 1:]
            values[rows] = every_value.take(taken, axis=0)[:, 1:]
            ones = np.ones(w.size, int)
            add_gram(_by_rows(values[rows], places[columns[rows]], ones, size), w, inner)
            values[rows] *= w[:, None]
        columns -= self.largest
        counts = np.bincount(largest, minlength=self.largest)
        cross = _by_rows(values, columns, counts, places.size - self.largest)
        cross.sum_duplicates()
        masses = np.bincount(largest, self.w, self.largest)
        return NormalEquations(masses, self._reached - self.largest, inner, cross)

    def products_with(self, columns: Matrix) -> Matrix:
        """Return the weighted inner products with each row of ``columns``."""
        return np.column_stack([self.matrix.T @ (self.w * column) for column in columns])

    def in_order_of_level(self) -> tuple[Ints, Sparse]:
        """Return the rows in order of the largest control, and the design in that order."""
        order = _in_order_of(self._by_entry()[0][:, 0])
        return order, Sparse.of(self.matrix[order])
