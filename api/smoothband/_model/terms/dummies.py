"""One part's rows of the sparse design: the controls' levels, splines, and the blocks' lines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoothband._model.terms.blocks import BlockRows
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.sparse import Sparse, lower_gram
from smoothband_engine.sums.splines import SplineRows, add, by_level, by_run, gram, totals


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

    def between(self, coefficients: Matrix) -> Matrix:
        """Return the weighted products of what m columns of coefficients fit."""
        of_largest, of_others = np.split(coefficients, [self.masses.size])
        reached, inner = of_others[self.reached], self.inner - np.diag(np.diagonal(self.inner)) / 2
        half = of_largest.T @ (self.masses[:, None] / 2 * of_largest + self.cross @ of_others)
        half += reached.T @ inner @ reached
        return half + half.T


class Dummies:
    """The first control has the most levels. No step but `matrix` holds the whole design."""

    def __init__(
        self, blocks: BlockRows, codes: list[Ints], spans: list[slice], splines: SplineRows | None
    ) -> None:
        self._blocks, self._codes, self._spans, self.splines = blocks, codes, spans, splines
        self.largest: int = spans[0].stop if codes else 0
        levels = spans[-1].stop if codes else 0
        #: The columns of the splines, which `matrix` leaves empty.
        self.smooth = slice(levels, levels + (splines.size if splines else 0))
        #: (powers, blocks) the columns of the lines.
        self._lines = np.arange(len(blocks.polynomials) * blocks.count).reshape(-1, blocks.count)
        self._lines += self.smooth.stop
        self._size = self._lines[-1, -1] + 1

    def weighted_by(self, weights: Floats) -> "Dummies":
        """Return the same design, with other weights in its products."""
        return Dummies(replace(self._blocks, w=weights), self._codes, self._spans, self.splines)

    def _from_control(self, first: int) -> sparse.csr_array:
        """Return the design without the columns of the controls before one."""
        blocks, start = self._blocks, self._spans[first - 1].stop if first else 0
        controls = list(zip(self._codes, self._spans, strict=True))[first:]
        columns = [codes + (span.start - start) for codes, span in controls]
        columns += [blocks.at_rows((line - start).astype(np.int32)) for line in self._lines]
        return _by_rows(columns, [*[1.0] * len(controls), *blocks.polynomials], self._size - start)

    @lazy
    def matrix(self) -> sparse.csr_array:
        """The whole design but for the splines."""
        return self._from_control(0)

    def _members(self) -> sparse.csr_array:
        """Return the (levels of the largest control, rows) weights."""
        return _by_rows(self._codes[:1], [self._blocks.w], self.largest).T.tocsr()

    def normal_equations(self) -> NormalEquations:
        """Return the share that these rows have in them."""
        blocks, levels = self._blocks, np.arange(self.largest, self.smooth.stop)
        reached = np.append(levels, self._lines[:, blocks.span]) - self.largest
        # (blocks, powers) the places of the lines among those.
        lines = np.arange(levels.size, reached.size).reshape(len(self._lines), -1).T
        if self._codes:
            others = self._from_control(1)
            masses = floats(np.bincount(self._codes[0], blocks.w, self.largest))
            inner, cross = (
                lower_gram(Sparse.of(others), blocks.w, reached),
                self._members() @ others,
            )
        else:
            masses, cross = np.empty(0), sparse.csr_array((0, self._size))
            inner = np.zeros((reached.size, reached.size))
            products = blocks.projections(blocks.polynomials)[blocks.span]
            inner[lines[:, :, None], lines[:, None]] = np.tril(products)
        return self._with_splines(NormalEquations(masses, reached, inner, cross), lines)

    def _with_splines(self, equations: NormalEquations, lines: Ints) -> NormalEquations:
        """Enter the products of the splines with all columns."""
        if not (splines := self.splines):
            return equations
        blocks, inner, weights = self._blocks, equations.inner, floats(self._blocks.w)
        smooth = slice(self.smooth.start - self.largest, self.smooth.stop - self.largest)
        inner[smooth, smooth] = np.tril(gram(splines, weights))
        inner[lines, smooth] = by_run(splines, blocks.weighted(blocks.polynomials), blocks.cuts)
        for codes, span in zip(self._codes, self._spans, strict=True):
            sums = by_level(splines, weights, codes, span.stop - span.start)
            if span.start:
                inner[smooth, span.start - self.largest : span.stop - self.largest] = sums.T
            else:
                cross = sparse.csr_array(sums)
                moved = cross.data, cross.indices + smooth.start, cross.indptr
                cross = equations.cross + sparse.csr_array(moved, equations.cross.shape)
                equations = equations._replace(cross=cross)
        return equations

    def products_with(self, columns: Matrix) -> Matrix:
        """Return the weighted inner products with each row of ``columns``."""
        blocks, products = self._blocks, np.empty((self._size, len(columns)))
        for product, column in zip(products.T, columns, strict=True):
            weighted = blocks.weighted(column)
            for codes, span in zip(self._codes, self._spans, strict=True):
                product[span] = np.bincount(codes, weighted, span.stop - span.start)
        if self.splines:
            products[self.smooth] = totals(self.splines, blocks.weighted(columns)).T
        products[self._lines] = blocks.projections(columns).transpose(2, 0, 1)
        return products

    def subtract(self, columns: Matrix, coefficients: Matrix) -> None:
        """Take from each row of ``columns`` the design times one column of coefficients."""
        self._blocks.remove_lines(columns, coefficients[self._lines].transpose(1, 2, 0))
        for column, of_column in zip(columns, coefficients.T, strict=True):
            for codes, span in zip(self._codes, self._spans, strict=True):
                column -= of_column[span].copy().take(codes)
            if self.splines:
                add(self.splines, -of_column[self.smooth, None], column[:, None])

    def parts(self, effects: list[Floats]) -> list[Floats]:
        """Return what some effects of each control, and then of each spline, add to each row."""
        count = len(self._codes)
        parts = [effect[codes] for effect, codes in zip(effects[:count], self._codes, strict=True)]
        for number in range(len(effects) - count):
            assert self.splines
            parts.append(np.zeros(self._blocks.w.size))
            coefficients = np.concatenate(effects[count:])[:, None]
            add(self.splines.of_spline(number), coefficients, parts[-1][:, None])
        return parts

    def in_order_of_level(self) -> tuple[Ints, Sparse]:
        """Return the rows in order of the largest control, and the design in that order."""
        order = self._members().indices
        return order, Sparse.of(self._from_control(0)[order])
