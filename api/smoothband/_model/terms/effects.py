"""Least squares on the dummies of categorical controls and the blocks' lines, with no dense design.

The control with the most levels has a diagonal block in the normal equations, and is eliminated.
What is left has a row for each line and for each level of the others, and is solved exactly.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from smoothband._base import limits
from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.design import PartDesign
from smoothband._model.terms.dummies import NormalEquations
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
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


def _normal_equations(design: PartDesign) -> NormalEquations:
    assert design.dummies
    return design.dummies.normal_equations()


def _added_up(by_part: list[NormalEquations]) -> tuple[Floats, Matrix, sparse.csr_array]:
    """Return the masses, the inner products of all the other columns, and the cross products."""
    masses, _, inner, cross = by_part[0]
    if len(by_part) > 1:
        inner = np.zeros((cross.shape[1],) * 2)
        for of_part in by_part:
            inner[np.ix_(of_part.reached, of_part.reached)] += of_part.inner
        masses = np.sum([of_part.masses for of_part in by_part], axis=0)
        crosses = [of_part.cross for of_part in by_part]
        while len(crosses) > 1:
            crosses = [*crosses[2:], crosses[0] + crosses[1]]
        cross = crosses[0]
    return masses, inner, cross


def _times_normal_equations(design: PartDesign, coefficients: Floats) -> Matrix:
    assert design.dummies
    fitted = np.zeros((1, design.blocks.w.size))
    design.dummies.subtract(fitted, -coefficients[:, None])
    return design.dummies.products_with(fitted)


def _moved_by(design: PartDesign, effects: list[Floats]) -> Matrix:
    """Return the ends of some effects' sum at the rows, each one's total, and their products."""
    at_rows = [effect[codes] for effect, codes in zip(effects, design.codes, strict=True)]
    moved = np.sum(at_rows, axis=0)
    return np.array([[moved.min(), moved.max(), line.sum(), line @ moved] for line in at_rows])


def _check_size(rows: Sample, blocks: Blocks, spans: list[slice]) -> None:
    """Refuse normal equations that are too large to solve, or to gather from partitions."""
    largest, others = spans[0].stop, spans[-1].stop - spans[0].stop
    what, remedy = "The number of levels in all but the largest control", "Merge rare levels."
    limits.check(what, others, limits.OTHER_LEVELS, remedy)
    if not rows.in_memory:
        parts, lines = rows.sizes.size, blocks.degree + 1
        crossed = largest * (others * parts + lines * (blocks.count + parts))
        entries = min(crossed, rows.n * (len(spans) - 1 + lines)) + parts * others**2
        what = "On partitioned data, the number of sums that the fixed effects would gather"
        remedy = "Merge levels, or call .compute() on the data if it fits in memory."
        limits.check(what, entries, limits.GATHERED_SUMS, remedy)


class Effects:
    """The effects of some categorical controls, of which the first has the most levels."""

    def __init__(
        self, rows: Sample, blocks: Blocks, designs: PerPart[PartDesign], spans: list[slice]
    ) -> None:
        _check_size(rows, blocks, spans)
        #: The columns of each control. Those of the lines follow.
        self.spans, self.levels, self._largest = spans, spans[-1].stop, spans[0].stop
        factor, self._kept = _factor(self._reduce(designs))
        self._factor = np.asfortranarray(factor)
        del factor
        #: The effects that the rows tell apart from each other and from the lines.
        self.rank = self._largest + self._kept.size - blocks.terms
        #: For each control, the levels whose difference from its first the rows determine.
        self.identified = [np.ones(span.stop - span.start, bool) for span in spans]
        if self.rank < self.levels - len(spans):
            self._find_what_is_identified(designs, rows.n)

    def _reduce(self, designs: PerPart[PartDesign]) -> Floats:
        """Return the normal equations without the largest control, from columns of length 1."""
        masses, inner, self._cross = _added_up(designs.each(_normal_equations))
        squares = np.append(masses, np.diagonal(inner))
        self._scale = np.divide(1, np.sqrt(squares), np.zeros(squares.size), where=squares > 0)
        of_largest, of_others = np.split(self._scale, [self._largest])
        inner *= of_others
        inner *= of_others[:, None]
        self._cross.data *= of_others[self._cross.indices]
        self._cross.data *= of_largest.repeat(np.diff(self._cross.indptr))
        # The transpose is the same matrix in Fortran's order, which LAPACK takes.
        return _eliminate(inner.T, self._cross)

    def _find_what_is_identified(self, designs: PerPart[PartDesign], n: int) -> None:
        """Raise if the curve is not. Controls may overlap, as when one lies within another.

        A quantity is identified if it is the same for all solutions. Random coefficients less the
        solution for their own fitted values are a change that no row can see, and it moves
        everything else.
        """
        change = np.random.default_rng(0).standard_normal(self._scale.size)
        change -= self.solve(designs.total(_times_normal_equations, change))[:, 0]
        effects = [change[span] for span in self.spans]
        # The curve moves by whatever the effects do together, with the other sign.
        least, greatest, totals, products = np.transpose(designs.each(_moved_by, effects))
        if greatest.max() - least.min() > _STILL:
            covariances = products.sum(axis=1) - totals.sum(axis=1) * totals.sum() / n
            raise Dependent(int(np.argmax(covariances)))
        self.identified = [np.abs(effect - effect[0]) < _STILL for effect in effects]

    def solve(self, right: Floats) -> Floats:
        """Return a solution of the normal equations for each column, given on the first terms."""
        out = np.zeros((self._scale.size, right.shape[1]))
        out[: len(right)] = right * self._scale[: len(right), None]
        of_largest, of_others = np.split(out, [self._largest])
        kept = (of_others - self._cross.T @ of_largest)[self._kept]
        for transposed in ("T", "N"):
            kept = solve_triangular(self._factor, kept, transposed, check_finite=False)
        of_others[:] = 0
        of_others[self._kept] = kept
        add_product(Sparse.of(self._cross), -of_others, of_largest)
        out *= self._scale[:, None]
        return out
