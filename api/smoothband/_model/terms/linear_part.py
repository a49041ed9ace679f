"""One group's coefficients, and each row's score in anything linear in them."""

from collections.abc import Callable, Collection
from functools import partial
from math import isqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from smoothband._base.errors import DataError, listing
from smoothband._input.columns import Column
from smoothband._model.terms.along_x import (
    goes_with_values,
    labels_follow_x,
    numbers_follow_x,
    period_and_step,
)
from smoothband._model.terms.base import Regressor
from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.coding import TermCensus
from smoothband._model.terms.design import PartDesign, Solved
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.per_part import Answer, PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import count_values
from smoothband_engine.runtime.jit import Floats

if TYPE_CHECKING:
    from smoothband._model.terms.effects import Effects

#: A control that keeps less than this share of its sum of squares is determined.
_DETERMINED = 1e-11
#: Blocks are cut for a period of at least so many steps of x, which leaves their cubics spare.
_LEAST_STEPS = 4
#: The lines of blocks with fewer values of x use up too many of those.
_VALUES_A_BLOCK = 10
#: Beside splines the lines are solved for, so there are at most this many times n^0.3 blocks.
_BESIDE_SPLINES = 4


def _refuse(column: Column, by: str) -> DataError:
    if column.arg == "season":
        return DataError(
            f"The season cannot be told apart from {by}. Leave out any control that repeats with "
            "it, such as the month; and a cutoff must leave two periods on one side."
        )
    return DataError(
        f"The control {column.name!r} is determined by {by}, so its effect cannot be told apart. "
        "Leave it out."
    )


def _sums(answers: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    first, second = (np.sum(each, axis=0) for each in zip(*answers, strict=True))
    return first, second


def _of_scores(
    design: PartDesign, solved: Solved, residuals: bool, reduce: Callable[..., Answer], *args: Any
) -> Answer:
    return reduce(design.data, design.row_scores(solved, residuals), *args)


class LinearPart:
    """The regression of y on the controls, within blocks of x.

    Its *terms* are the numeric controls, every level that occurs of each categorical one, and then
    the columns of any splines.
    """

    def __init__(
        self,
        rows: Sample,
        regressors: list[Regressor],
        side_starts: Floats,
        period: float | None,
        kind: type[Blocks] = Blocks,
    ) -> None:
        """The regressors of the controls come first, and those of a season of some period last."""
        self.survey = survey = TermCensus.of(rows, regressors)
        self.coding, self.n = survey.coding, rows.n
        self.numeric = [r.column for r in survey.numeric for _ in range(r.held_at.size)]
        #: Where the terms of any season lie, after those of the numeric controls.
        self.season = slice(
            sum(column.arg != "season" for column in self.numeric), len(self.numeric)
        )
        self.factors = [regressor.column for regressor in survey.factors]
        #: For each categorical control, the levels that occur.
        self.present = [codes.present for codes in self.coding.factors]
        controls = [r for r in (*survey.numeric, *survey.factors) if r.column.arg == "controls"]
        controls += self.coding.splines
        count, values = isqrt(rows.n), count_values(rows) if controls else rows.n
        if self.coding.splines:
            count = min(count, round(_BESIDE_SPLINES * rows.n**0.3))
        # A control of the values has only those to be told from the blocks' lines by.
        self.of_values = (
            kind.bends
            and values < _VALUES_A_BLOCK * count < rows.n
            and any(rows.for_each(partial(goes_with_values, rows), [r.values for r in controls]))
        )
        cut = partial(kind, rows, survey.mean_weight, side_starts)
        blocks = cut(period, max(isqrt(values // 2), 1) if self.of_values else count)
        following = rows.for_each(self._follows_x, controls, rows, blocks)
        try:
            self._check(controls, following)
            self._fit(rows, blocks)
        except DataError:
            # Blocks that hold a value or two of x absorb whatever x determines. Longer ones
            # leave the controls that repeat along it, which no smooth curve can mimic.
            repeating = {r.column.name: period_and_step(rows, r.values) for r in controls}
            if not (periods := {name: pair for name, pair in repeating.items() if pair}):
                raise
            self._check(controls, following, repeating=periods)
            longest, step = np.max(list(periods.values()), axis=0)
            period = max(longest, period or 0, _LEAST_STEPS * step)
            self._fit(rows, cut(period, count))

    def _follows_x(self, control: Regressor, rows: Sample, blocks: Blocks) -> bool:
        if control.repeats or not blocks.bends:
            return False
        if control.column.levels is None:
            return numbers_follow_x(rows, blocks.cuts, control.values)
        place = [column.name for column in self.factors].index(control.column.name)
        return labels_follow_x(rows, control.values, self.present[place].size)

    def _check(
        self, controls: list[Regressor], following: list[bool], repeating: Collection[str] = ()
    ) -> None:
        for (column, *_), follows in zip(controls, following, strict=True):
            if column.name in self.survey.constant:
                raise DataError(f"The control {column.name!r} is constant. Leave it out.")
            if follows and column.name not in repeating:
                raise _refuse(column, "x")

    def _fit(self, rows: Sample, blocks: Blocks) -> None:
        """Take the lines out of every column, then the dummies, and regress what is left of y."""
        k, designs = len(self.numeric), blocks.rows.changed(PartDesign.of, self.coding)
        self.effects, through = self._effects(rows, blocks, designs), np.empty((0, k + 1))
        designs = designs.changed(PartDesign.with_numbers, self.coding)
        sizes, projections = _sums(designs.each(PartDesign.on_lines))
        designs = designs.changed(PartDesign.less_lines, projections)
        if self.effects:
            solution = self.effects.solve(designs.total(PartDesign.on_dummies))
            designs = designs.changed(PartDesign.less_dummies, solution)
            through = solution[: self.effects.levels]
        beyond_x, gram = _sums(designs.each(PartDesign.products))
        if self.effects:
            gram += through.T @ self.effects.penalized(through)
        if (determined := beyond_x <= _DETERMINED * sizes).any():
            raise _refuse(self.numeric[determined.argmax()], "x")
        self._inverse, self._through = self._invert(gram[:k, :k], beyond_x), through[:, :k]
        slopes = self._inverse @ gram[:k, k]
        self.coefficients = np.append(slopes, through[:, k] - self._through @ slopes)
        self._count(blocks)
        self.blocks = blocks
        #: Each part's rows, with their residuals.
        self.designs = designs.changed(PartDesign.with_scores, slopes)

    def _effects(
        self, rows: Sample, blocks: Blocks, designs: PerPart[PartDesign]
    ) -> "Effects | None":
        if not (columns := [*self.factors, *(spline.column for spline in self.coding.splines)]):
            return None
        # SciPy's sparse arrays are slow to import.
        from smoothband._model.terms.effects import Dependent, Effects

        try:
            return Effects(rows, blocks, designs, self.survey)
        except Dependent as error:
            first, *others = (columns[number] for number in error.args)
            by = "x and the other controls" if len(columns) > 1 else "x"
            if others and self.coding.splines:
                by = f"x and {listing(column.name for column in others)}"
            raise _refuse(first, f"{by}, in whole or in part") from None

    def _invert(self, gram: Floats, sizes: Floats) -> Floats:
        """Invert the numeric controls' products, and refuse the first that the others determine."""
        scale = np.outer(sizes, sizes) ** -0.5
        swept = gram * scale
        for j, column in enumerate(self.numeric):
            if not swept[j, j] > _DETERMINED:
                raise _refuse(column, "x and the other controls")
            swept = swept - np.outer(swept[j], swept[j]) / swept[j, j]
        return np.linalg.inv(gram * scale) * scale

    def _count(self, blocks: Blocks) -> None:
        """Count the coefficients, and refuse more than the rows can bear."""
        n, k = self.n, len(self.numeric) + (self.effects.rank if self.effects else 0)
        if (residual_df := n - blocks.terms - k) < 1:
            raise DataError(
                f"Too few rows: {k:,} coefficients of controls, and {blocks.terms} for x, need "
                f"more than {n:,}."
            )
        #: The coefficients of the controls, and the residual degrees of freedom.
        self.fitted, self.residual_df, self.block_terms = k, residual_df, blocks.terms
        #: The noise of y over that of the adjusted y, from which the controls have taken some.
        self.absorbed = 1 + k / residual_df

    def span_of(self, column: Column) -> slice:
        """Return where the terms of a numeric regressor lie."""
        places = [k for k, other in enumerate(self.numeric) if other.name == column.name]
        return slice(places[0], places[-1] + 1)

    def nested_gains(self, span: slice) -> Floats:
        """Return the chi-squared of each of some numeric terms, beyond the earlier of them."""
        noise = self.designs.total(PartDesign.squared_residuals) / self.residual_df
        root = np.linalg.cholesky(self._inverse[span, span][::-1, ::-1])
        return np.square(np.linalg.solve(root, self.coefficients[span][::-1]))[::-1] / noise

    def level_variances(self, j: int) -> Floats:
        """Return the variance of the mean of y in each level of one categorical control."""
        squares, masses = self.designs.total(PartDesign.by_level, j, self.present[j].size)
        return squares / masses**2 * self.n / self.residual_df

    def season_pull(self, pull: Floats) -> Floats:
        """Return a pull on the terms of the season as one on all terms."""
        out = np.zeros((len(pull), self.coefficients.size))
        out[:, self.season] = pull
        return out

    def _solved(self, pull: Floats) -> Solved:
        k = len(self.numeric)
        slopes = self._inverse @ (pull[:, :k] - pull[:, k:] @ self._through).T
        return Solved(slopes, self.effects.solve(pull[:, k:].T) if self.effects else NOTHING)

    def over_scores(
        self, pull: Floats, residuals: bool, reduce: Callable[..., Answer], *args: Any
    ) -> list[Answer]:
        """Return ``reduce(part, pieces, *args)`` for every part.

        The pieces hold each row's weight in ``pull @ coefficients``. With ``residuals`` they hold
        its score.
        """
        return self.designs.each(_of_scores, self._solved(pull), residuals, reduce, *args)

    def left_to_prior(self, pull: Floats) -> Floats | None:
        """Return the covariance that comes from any prior, where few events settle a spline."""
        if not (self.effects and any(s.penalty is not None for s in self.coding.splines)):
            return None
        levels = self._solved(pull).levels
        return levels.T @ self.effects.penalized(levels) / self.survey.mean_weight

    def score_products(self, pull: Floats) -> Floats:
        """Return the products of the rows' scores, in a model with splines."""
        return self.designs.total(PartDesign.score_products, self._solved(pull))

    def squared_scores(self, pull: Floats) -> Floats:
        """Return the sums of squares of the rows' scores, in a model with effects."""
        return np.sum(self.designs.each(PartDesign.squared_scores, self._solved(pull)), axis=0)
