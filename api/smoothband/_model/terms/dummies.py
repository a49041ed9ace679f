"""One part's rows of the sparse design: the levels of each control, and then the blocks' lines."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoothband._model.terms.blocks import BlockRows
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.sparse import Sparse, lower_gram


def _by_rows(columns: list[Ints], values: list[Floats | float], size: int) -> sparse.csr_array:
    """Return the matrix whose rows have one entry from each of some lines."""
    shape = columns[0].size, len(columns)
    indices, data = np.empty(shape, np.int32), np.empty(shape)
    for k, (column, value) in enumerate(zip(columns, values, strict=True)):
        indices[:, k], data[:, k] = column, value
    starts = np.arange(0, data.size + 1, shape[1], dtype=np.min_scalar_type(-data.size - 2**16))
    return sparse.csr_array((data.ravel(), indices.ravel(), starts), (shape[0], size))


class NormalEquations(NamedTuple):
    """The weighted products of the design's columns. The *others* follow the largest control."""

    #: The weight of each level of the largest control.
    masses: Floats
    #: Those of the others that some row reaches, and the lower triangle of their products.
    reached: Ints
    inner: Matrix
    #: (levels of the largest control, others)
    cross: sparse.csr_array


class Dummies:
    """The first control has the most levels. No step but `matrix` holds the whole design."""

    def __init__(self, blocks: BlockRows, codes: list[Ints], spans: list[slice]) -> None:
        self._blocks, self._codes, self._spans = blocks, codes, spans
        self.largest, powers = spans[0].stop, len(blocks.polynomials)
        #: (powers, blocks) the columns of the lines.
        self._lines = spans[-1].stop + np.arange(powers * blocks.count).reshape(powers, -1)
        self._size = self._lines[-1, -1] + 1

    def _from_control(self, first: int) -> sparse.csr_array:
        """Return the design without the columns of the controls before one."""
        blocks, start = self._blocks, self._spans[first - 1].stop if first else 0
        controls = list(zip(self._codes, self._spans, strict=True))[first:]
        columns = [codes + (span.start - start) for codes, span in controls]
        columns += [blocks.at_rows((line - start).astype(np.int32)) for line in self._lines]
        return _by_rows(columns, [*[1.0] * len(controls), *blocks.polynomials], self._size - start)

    @lazy
    def matrix(self) -> sparse.csr_array:
        """The whole design."""
        return self._from_control(0)

    def _members(self) -> sparse.csr_array:
        """Return the (levels of the largest control, rows) weights."""
        return _by_rows(self._codes[:1], [self._blocks.w], self.largest).T.tocsr()

    def normal_equations(self) -> NormalEquations:
        """Return the share that these rows have in them."""
        others, w = self._from_control(1), self._blocks.w
        levels = np.arange(self.largest, self._spans[-1].stop)
        reached = np.append(levels, self._lines[:, self._blocks.span]) - self.largest
        masses = floats(np.bincount(self._codes[0], w, self.largest))
        inner = lower_gram(Sparse.of(others), w, reached)
        return NormalEquations(masses, reached, inner, self._members() @ others)

    def products_with(self, columns: Matrix) -> Matrix:
        """Return the weighted inner products with each row of ``columns``."""
        blocks, products = self._blocks, np.empty((self._size, len(columns)))
        for product, column in zip(products.T, columns, strict=True):
            weighted = blocks.weighted(column)
            for codes, span in zip(self._codes, self._spans, strict=True):
                product[span] = np.bincount(codes, weighted, span.stop - span.start)
        products[self._lines] = blocks.projections(columns).transpose(2, 0, 1)
        return products

    def subtract(self, columns: Matrix, coefficients: Matrix) -> None:
        """Take from each row of ``columns`` the design times one column of coefficients."""
        self._blocks.remove_lines(columns, coefficients[self._lines].transpose(1, 2, 0))
        for column, of_column in zip(columns, coefficients.T, strict=True):
            for codes, span in zip(self._codes, self._spans, strict=True):
                column -= of_column[span].copy().take(codes)

    def in_order_of_level(self) -> tuple[Ints, Sparse]:
        """Return the rows in order of the largest control, and the design in that order."""
        order = self._members().indices
        return order, Sparse.of(self._from_control(0)[order])
