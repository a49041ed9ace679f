"""Least squares on categorical controls, splines and the blocks' lines, with no dense design.

The control with the most levels has a diagonal block in the normal equations, and is eliminated.
What is left has a row for each line and for each of the other columns, and is solved exactly.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, block_diag, lapack, solve_triangular

from smoothband._base import limits
from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.coding import Coding, TermCensus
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
#: A control is named with the one that mimics the curve most if it varies this share as much.
_LARGE_PART = 0.1
#: Fewer blocks than this cannot show a wave.
_LEAST_BLOCKS = 4


class Dependent(Exception):
    """The categorical controls or splines with these numbers hide part of the curve."""


def _factor(matrix: Floats) -> tuple[Floats, Ints]:
    """Return the Cholesky factor of some independent columns, and which. It reuses the matrix."""
    factor, order, rank, _ = lapack.dpstrf(matrix, DEPENDENT, overwrite_a=True)
    # LAPACK accepts any positive first pivot.
    rank *= bool(rank and factor[0, 0] ** 2 > DEPENDENT)
    return factor[:rank, :rank], order[:rank] - 1


def _eliminate(matrix: Floats, cross: sparse.csr_array) -> Floats:
    """Subtract the products of the columns of ``cross`` from a matrix's upper triangle."""
    levels, size = cross.shape
    if not levels:
        return matrix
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
    """Return the ends of some effects' sum, and each one's sum, product with it, and square."""
    assert design.dummies
    at_rows = design.dummies.parts(effects)
    moved = np.sum(at_rows, axis=0)
    return np.array(
        [[moved.min(), moved.max(), line.sum(), line @ moved, line @ line] for line in at_rows]
    )


def _check_size(rows: Sample, blocks: Blocks, coding: Coding) -> None:
    """Refuse normal equations that are too large to solve, or to gather from partitions."""
    spans, largest = coding.spans + coding.spline_spans, coding.spans[0].stop if coding.spans else 0
    others, smooth = spans[-1].stop - largest, sum(r.held_at.size for r in coding.splines)
    what = "The levels of the largest control times the columns of the splines"
    limits.check(what, largest * smooth, limits.ENTRIES, "Merge levels, or use fewer smooth terms.")
    what, remedy = "The number of levels in all but the largest control", "Merge rare levels."
    limits.check(what, others, limits.OTHER_LEVELS, remedy)
    if not rows.in_memory:
        parts, lines = rows.sizes.size, blocks.powers
        crossed = largest * (others * parts + lines * (blocks.count + parts))
        entries = (
            min(crossed, rows.n * (len(spans) + 3 * len(coding.splines) - 1 + lines))
            + parts * others**2
        )
        what = "On partitioned data, the number of sums that the fixed effects would gather"
        remedy = "Merge levels, or call .compute() on the data if it fits in memory."
        limits.check(what, entries, limits.GATHERED_SUMS, remedy)


def _penalty(coding: Coding, mean_weight: float) -> Matrix | None:
    """Return what the splines add to the normal equations, whose weights have a mean of 1."""
    penalties = [spline.penalty for spline in coding.splines if spline.penalty is not None]
    return block_diag(*penalties) / mean_weight if penalties else None


class Effects:
    """The effects of categorical controls, the first of which is the largest, and of splines."""

    def __init__(
        self, rows: Sample, blocks: Blocks, designs: PerPart[PartDesign], survey: TermCensus
    ) -> None:
        _check_size(rows, blocks, coding := survey.coding)
        #: The columns of each categorical control, and then of each spline. The lines follow.
        self.spans = spans = coding.spans + coding.spline_spans
        self.levels, self._largest = spans[-1].stop, spans[0].stop * bool(coding.factors)
        self._penalty = _penalty(coding, survey.mean_weight)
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
        if self._penalty is not None:
            last = self.levels - self._largest
            inner[last - len(self._penalty) : last, last - len(self._penalty) : last] += (
                self._penalty
            )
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
        right = designs.total(_times_normal_equations, change) + self.penalized(change[:, None])
        change -= self.solve(right)[:, 0]
        # The curve moves by whatever the effects do together, with the other sign.
        moved, culprits = self._moved_by(change, designs, n)
        if moved > _STILL:
            raise Dependent(*culprits)
        effects = (change[span] for span in self.spans)
        self.identified = [np.abs(effect - effect[0]) < _STILL for effect in effects]

    def _moved_by(
        self, change: Floats, designs: PerPart[PartDesign], n: int
    ) -> tuple[float, list[int]]:
        """Return the range of what some effects add, and the controls with most part in that."""
        effects = [change[span] for span in self.spans]
        least, greatest, totals, products, squares = np.transpose(designs.each(_moved_by, effects))
        first = int(np.argmax(products.sum(axis=1) - totals.sum(axis=1) * totals.sum() / n))
        variances = squares.sum(axis=1) - totals.sum(axis=1) ** 2 / n
        others = np.flatnonzero(variances >= _LARGE_PART * variances[first]).tolist()
        return greatest.max() - least.min(), list(dict.fromkeys([first, *others]))

    def mimicking(self, blocks: Blocks, designs: PerPart[PartDesign], most: float) -> list[int]:
        """Return the controls that inflate the variance of a slow wave in x beyond some factor."""
        if blocks.count < _LEAST_BLOCKS:
            return []
        shares = blocks.masses / blocks.masses.sum()
        waves = np.cos(np.pi * np.outer(np.cumsum(shares) - shares / 2, [1, 2]))
        waves = (waves - shares @ waves) * np.sqrt(shares)[:, None]
        waves = np.vstack([np.zeros((self.levels, 2)), waves / np.linalg.norm(waves, axis=0)])
        solution = self.solve(waves)
        inflation = np.einsum("km,km->m", waves, solution[: len(waves)])
        if not inflation.max() > most:
            return []
        return self._moved_by(solution[:, inflation.argmax()], designs, blocks.cuts[-1])[1]

    def penalized(self, coefficients: Matrix) -> Matrix:
        """Return the penalty times some columns of coefficients."""
        out = np.zeros(coefficients.shape)
        if self._penalty is not None:
            smooth = slice(self.levels - len(self._penalty), self.levels)
            out[smooth] = self._penalty @ coefficients[smooth]
        return out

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
        if self._largest:
            add_product(Sparse.of(self._cross), -of_others, of_largest)
        out *= self._scale[:, None]
        return out
