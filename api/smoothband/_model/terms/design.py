"""One part's rows in the regression on the linear terms. Whatever is asked of them adds up."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smoothband._model.terms.blocks import BlockRows
from smoothband._model.terms.coding import Coding
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.sparse import Sparse, add_product, squared_lengths
from smoothband_engine.sums.splines import add

if TYPE_CHECKING:
    from smoothband._model.terms.dummies import Dummies

#: Scores that are held at once.
_ENTRIES = 1 << 19
#: The effects of so many levels fit in a processor's cache, at a few dozen points.
_LEVELS_IN_CACHE = 20_000

#: Some consecutive rows, and their (rows, m) scores.
Pieces = Iterator[tuple[slice, Matrix]]


class Solved(NamedTuple):
    """A row's weight in m combinations of the coefficients."""

    #: (numeric terms, m) for each of its residuals in those terms.
    slopes: Matrix
    #: (levels and lines, m) for each of its dummies, if it has any.
    levels: Matrix


@dataclass(frozen=True)
class PartDesign:
    """Each step of the regression returns it with more filled in, and uses up the one before."""

    blocks: BlockRows
    #: For each categorical control, each row's place among the levels that occur.
    codes: list[Ints]
    dummies: "Dummies | None"
    #: (numeric terms + 1, rows) those terms and then y, less whatever has been fitted to them.
    residuals: Matrix = field(default_factory=lambda: NOTHING)
    #: Each term's sum of squares, once the blocks' lines are out.
    beyond_x: Floats = field(default_factory=lambda: NOTHING)
    #: Each row's weight times the residual of y from the whole regression.
    scores: Floats = field(default_factory=lambda: NOTHING)

    @classmethod
    def of(cls, blocks: BlockRows, coding: Coding) -> "PartDesign":
        """Start with the categorical controls and the splines."""
        codes = [factor(blocks.data) for factor in coding.factors]
        if not (codes or coding.splines):
            return cls(blocks, codes, None)
        # SciPy's sparse arrays are slow to import.
        from smoothband._model.terms.dummies import Dummies

        return cls(
            blocks, codes, Dummies(blocks, codes, coding.spans, coding.spline_rows(blocks.data))
        )

    @property
    def data(self) -> Part:
        """The rows."""
        return self.blocks.data

    def with_numbers(self, coding: Coding) -> "PartDesign":
        """Read the numeric terms, and y."""
        columns, start = np.empty((coding.numeric_count + 1, self.blocks.w.size)), 0
        for values, origin in coding.numbers:
            lines = np.atleast_2d(values(self.data))
            np.subtract(lines, origin, out=columns[start : start + len(lines)])
            start += len(lines)
        columns[-1] = self.data.rows.y
        return replace(self, residuals=columns)

    def _squares(self) -> Floats:
        return np.einsum("kn,kn->k", self.residuals[:-1], self.residuals[:-1])

    def on_lines(self) -> tuple[Floats, Floats]:
        """Return each term's sum of squares, and all columns' projections on the blocks' lines."""
        return self._squares(), self.blocks.projections(self.residuals)

    def less_lines(self, projections: Floats) -> "PartDesign":
        """Take the blocks' lines out of the columns."""
        self.blocks.remove_lines(self.residuals, projections)
        return replace(self, beyond_x=self._squares())

    def on_dummies(self) -> Matrix:
        """Return the (levels and lines, columns) weighted inner products."""
        assert self.dummies
        return self.dummies.products_with(self.residuals)

    def less_dummies(self, solution: Matrix) -> "PartDesign":
        """Take the fit of the dummies out of the columns."""
        assert self.dummies
        self.dummies.subtract(self.residuals, solution)
        return self

    def products(self) -> tuple[Floats, Matrix]:
        """Return `beyond_x`, and the columns' weighted inner products."""
        return self.beyond_x, self.blocks.weighted(self.residuals) @ self.residuals.T

    def with_scores(self, slopes: Floats) -> "PartDesign":
        """Take the fit of the numeric terms out of y."""
        terms, y = self.residuals[:-1], self.residuals[-1]
        y -= slopes @ terms
        return replace(self, residuals=terms, scores=self.blocks.weighted(y))

    def squared_residuals(self) -> Floats:
        """Return the weighted sum of squares of the residuals."""
        return np.array(self.scores @ (self.scores / self.blocks.w))

    def by_level(self, j: int, levels: int) -> Matrix:
        """Return the squared scores and the weights, added up in each level of one control."""
        lines = self.scores**2, self.blocks.w
        return np.array([np.bincount(self.codes[j], line, levels) for line in lines])

    def row_scores(self, solved: Solved, residuals: bool) -> Pieces:
        """Yield each row's score in some combinations, or its weight, a piece at a time."""
        dummies = Sparse.of(self.dummies.matrix) if self.dummies else None
        for rows in even_blocks(self.scores.size, max(_ENTRIES // solved.slopes.shape[1], 1)):
            piece = self.residuals[:, rows].T @ solved.slopes
            if dummies:
                add_product(dummies.rows(rows), solved.levels, piece)
            if self.dummies and (splines := self.dummies.splines):
                add(splines.rows(rows), solved.levels[self.dummies.smooth], piece)
            piece *= (self.scores if residuals else self.blocks.w)[rows, None]
            yield rows, piece

    def score_products(self, solved: Solved) -> Matrix:
        """Return the products of `row_scores` from normal equations, in a model with splines."""
        assert self.dummies
        squares, (slopes, levels) = self.scores**2, solved
        dummies = self.dummies.weighted_by(squares)
        products = dummies.normal_equations().between(levels)
        if len(self.residuals):
            cross = levels.T @ dummies.products_with(self.residuals) @ slopes
            numeric = (self.residuals * squares) @ self.residuals.T
            products += cross + cross.T + slopes.T @ numeric @ slopes
        return products

    def squared_scores(self, solved: Solved) -> Floats:
        """Return the sums of squares of `row_scores`, in a model with effects."""
        dummies, residuals, scores = self._in_order_of_level
        return squared_lengths(dummies, solved.levels, residuals, solved.slopes, scores)

    @cached_property
    def _in_order_of_level(self) -> tuple[Sparse, Matrix, Floats]:
        """The rows' terms and scores, in an order that keeps the effects in the cache."""
        assert self.dummies
        if self.dummies.largest <= _LEVELS_IN_CACHE:
            return Sparse.of(self.dummies.matrix), self.residuals, self.scores
        order, dummies = self.dummies.in_order_of_level()
        return dummies, self.residuals[:, order], self.scores[order]
