"""Least squares on the dummies of categorical controls and the blocks' lines, with no dense design.

The control with the most levels has a diagonal block in the normal equations, and is eliminated.
What is left has a row for each line and for each level of the others, and is solved exactly.
"""

from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from smoothband._base import limits
from smoothband._model.terms.blocks import Blocks
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.runtime.jit import Floats, Ints, floats
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.sparse import Sparse, add_gram, add_product

#: A column that keeps less than this share of its sum of squares depends on the others.
DEPENDENT = 1e-10
#: Effects whose difference moves by less than this along a random null vector are told apart.
_STILL = 1e-5
#: Entries that are made dense at once.
_ENTRIES = 1 << 20
#: A sparse product costs this many times as much for each term as a dense one.
_SPARSE_COST = 60


class Dependent(Exception):
    """The categorical control with this number hides part of the curve."""


def _factor(matrix: Floats) -> tuple[Floats, Ints]:
    """Return the Cholesky factor of some independent columns, and which. It reuses the matrix."""
    factor, order, rank, _ = lapack.dpstrf(matrix, DEPENDENT, overwrite_a=True)
    # LAPACK accepts any positive first pivot.
    rank *= bool(rank and factor[0, 0] ** 2 > DEPENDENT)
    return factor[:rank, :rank], order[:rank] - 1


def _eliminate(matrix: Floats, cross: sparse.csr_array) -> Floats:
    """Subtract the products of the columns of ``cross`` from a matrix's upper triangle."""
    levels, size = cross.shape
    if _SPARSE_COST * np.square(np.diff(cross.indptr).astype(float)).sum() < levels * size**2:
        add_gram(cross, np.full(levels, -1.0), matrix.T)
        return matrix
    for own in even_blocks(levels, max(_ENTRIES // size, 1)):
        matrix = blas.dsyrk(-1.0, cross[own].toarray().T, 1.0, matrix, overwrite_c=True)
    return matrix


def _in_order_of(codes: Ints) -> Ints:
    """Return the rows in order of their level."""
    return sort_with(floats(codes), np.arange(codes.size))[1]


def _by_rows(values: Floats, columns: Ints, counts: Ints, size: int) -> sparse.csr_array:
    """Return the matrix whose rows each take so many lines of entries, without a copy of them."""
    starts = np.append(0, np.cumsum(counts)) * columns.shape[1]
    starts = starts.astype(np.min_scalar_type(-columns.size - 2**16))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (counts.size, size))


class Effects:
    """The dummies of some categorical controls, each given as codes from 0 that all occur."""

    def __init__(self, blocks: Blocks, codes: list[Ints]) -> None:
        counts, lines = (
            [int(own.max()) + 1 for own in codes],
            (1 + len(blocks.powers)) * blocks.sizes.size,
        )
        #: The columns of each control. Those of the lines follow.
        self.spans = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
        self.levels, self.w, self._largest = sum(counts), blocks.w, int(np.argmax(counts))
        what, remedy = "The number of levels in all but the largest control", "Merge rare levels."
        limits.check(what, self.levels - max(counts), limits.OTHER_LEVELS, remedy)
        self.design = self._design(blocks, codes)
        self.by_rows = Sparse.of(self.design)
        self._own = self.spans[self._largest]
        self._rest = np.delete(np.arange(self.levels + lines), self._own)
        factor, self._kept = _factor(self._reduce(codes[self._largest]))
        self._factor = np.asfortranarray(factor)
        del factor
        #: The effects that the rows tell apart from each other and from the lines.
        self.rank = max(counts) + self._kept.size - blocks.terms
        #: For each control, the levels whose difference from its first the rows determine.
        self.identified = [np.ones(count, bool) for count in counts]
        if self.rank < self.levels - len(codes):
            self._find_what_is_identified(codes)

    def _design(self, blocks: Blocks, codes: list[Ints]) -> sparse.csr_array:
        n, width, lines = blocks.w.size, len(codes) + 1 + len(blocks.powers), blocks.sizes.size
        columns, values = np.empty((n, width), np.int32), np.ones((n, width))
        for k, (own, span) in enumerate(zip(codes, self.spans, strict=True)):
            columns[:, k] = own + span.start
        columns[:, len(codes)] = self.levels + blocks.numbers()
        for k, power in enumerate(blocks.powers, len(codes) + 1):
            columns[:, k], values[:, k] = columns[:, k - 1] + lines, power
        size = self.levels + (width - len(codes)) * lines
        return _by_rows(values, columns, np.ones(n, np.int8), size)

    def _products(self, largest: Ints) -> tuple[Floats, sparse.csr_array]:
        """Return the other columns' products with each other, and with the largest control's."""
        n, levels, size = largest.size, self._own.stop - self._own.start, self._rest.size
        others = np.delete(np.arange(self.design.nnz // n), self._largest)
        # In order of level, the rows' other entries are already the second matrix, with repeats.
        order, inner = _in_order_of(largest), np.zeros((size, size))
        columns, values = np.empty((n, others.size), np.int32), np.empty((n, others.size))
        for rows in even_blocks(n, max(n // 8, 50_000)):
            places, w = np.ix_(order[rows], others), self.w[order[rows]]
            columns[rows] = self.design.indices.reshape(n, -1)[places]
            columns[rows, self._largest :] -= levels
            values[rows] = self.design.data.reshape(n, -1)[places]
            add_gram(_by_rows(values[rows], columns[rows], np.ones(w.size, int), size), w, inner)
            values[rows] *= w[:, None]
        cross = _by_rows(values, columns, np.bincount(largest), size)
        cross.sum_duplicates()
        return inner, cross

    def _reduce(self, largest: Ints) -> Floats:
        """Return the normal equations without the largest control, from columns of length 1."""
        own, rest, squares = self._own, self._rest, np.empty(self.design.shape[1])
        inner, self._cross = self._products(largest)
        squares[own], squares[rest] = np.bincount(largest, self.w), np.diagonal(inner)
        self._scale = np.divide(1, np.sqrt(squares), np.zeros(squares.size), where=squares > 0)
        inner *= self._scale[rest]
        inner *= self._scale[rest, None]
        self._cross.data *= self._scale[rest][self._cross.indices]
        self._cross.data *= self._scale[own].repeat(np.diff(self._cross.indptr))
        # The transpose is the same matrix in Fortran's order, which LAPACK takes.
        return _eliminate(inner.T, self._cross)

    def _find_what_is_identified(self, codes: list[Ints]) -> None:
        """Raise if the curve is not. Controls may overlap, as when one lies within another.

        A quantity is identified if it is the same for all solutions. Random coefficients less the
        solution for their own fitted values are a change that no row can see, and it moves
        everything else.
        """
        change = np.random.default_rng(0).standard_normal((self.design.shape[1], 1))
        change -= self.solve(self.design.T @ (self.w[:, None] * (self.design @ change)))
        effects = [change[span, 0] for span in self.spans]
        # The curve moves by whatever the effects do together, with the other sign.
        moved = sum(effect[own] for effect, own in zip(effects, codes, strict=True))
        if np.ptp(moved) > _STILL:
            moved = moved - np.mean(moved)
            shares = [moved @ effect[own] for effect, own in zip(effects, codes, strict=True)]
            raise Dependent(int(np.argmax(shares)))
        self.identified = [np.abs(effect - effect[0]) < _STILL for effect in effects]

    def by_level(self) -> tuple[Ints, Sparse]:
        """Return the rows in order of the largest control, and the design in that order."""
        order = _in_order_of(self.design.indices.reshape(self.w.size, -1)[:, self._largest])
        return order, Sparse.of(self.design[order])

    def solve(self, right: Floats) -> Floats:
        """Return a solution of the normal equations for each column, given on the first terms."""
        out = np.zeros((self._scale.size, right.shape[1]))
        out[: len(right)] = right * self._scale[: len(right), None]
        kept = (out[self._rest] - self._cross.T @ out[self._own])[self._kept]
        rest = np.zeros((self._rest.size, right.shape[1]))
        for transposed in ("T", "N"):
            kept = solve_triangular(self._factor, kept, transposed, check_finite=False)
        rest[self._kept] = kept
        add_product(Sparse.of(self._cross), -rest, out[self._own])
        out[self._rest] = rest
        out *= self._scale[:, None]
        return out

    def remove(self, columns: Floats) -> Floats:
        """Take the fit out of every row of ``columns``, and return each one's effects."""
        solution = self.solve(np.column_stack([self.design.T @ (self.w * own) for own in columns]))
        for own, coefficients in zip(columns, solution.T, strict=True):
            own -= self.design @ coefficients
        return solution[: self.levels]
