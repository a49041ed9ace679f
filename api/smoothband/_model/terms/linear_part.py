"""One group's coefficients, and each row's score in anything linear in them."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from smoothband._base.errors import DataError
from smoothband._input.columns import Column
from smoothband._model.terms.blocks import Blocks, period_in
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.part import renumbered, typical
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.sparse import Sparse, add_product, squared_lengths

if TYPE_CHECKING:
    from smoothband._model.terms.effects import Effects

#: A control that keeps less than this share of its sum of squares is determined.
_DETERMINED = 1e-11
#: Blocks are cut for a period of at least so many steps of x, which leaves their cubics spare.
_LEAST_STEPS = 4
#: Scores that are held at once.
_ENTRIES = 1 << 19
#: The effects of so many levels fit in a processor's cache, at a few dozen points.
_LEVELS_IN_CACHE = 20_000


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


class LinearPart:
    """The regression of y on the controls, within blocks of x.

    Its *terms* are the numeric controls, and then every level that occurs of each categorical one.
    """

    def __init__(
        self, rows: Sample, columns: list[Column], side_starts: Floats, period: float | None
    ) -> None:
        """``columns`` are in order of x, with those of a season of some ``period`` last."""
        self.numeric = [column for column in columns if column.levels is None]
        k = len(self.numeric)
        #: Where the terms of any season lie, after those of the numeric controls.
        self.season = slice(sum(column.arg != "season" for column in self.numeric), k)
        self.origins = np.array([typical(column.values) for column in self.numeric])
        #: The numeric columns, less a typical value of each.
        self.values = np.empty((k, rows.n))
        for column, origin, line in zip(self.numeric, self.origins, self.values, strict=True):
            np.subtract(column.values, origin, out=line)
        numbered = [(c, *renumbered(c.values)) for c in columns if c.levels is not None]
        # Where effects overlap, their order would choose among the solutions.
        numbered.sort(key=lambda factor: (-factor[1].size, factor[0].name))
        self.factors = [column for column, _, _ in numbered]
        #: For each categorical control, the levels that occur, and each row's place among them.
        self.present = [levels for _, levels, _ in numbered]
        self.codes = [codes for *_, codes in numbered]
        blocks = Blocks(rows, side_starts, period)
        try:
            self._check(blocks)
            self._fit(rows, blocks)
        except DataError:
            # Blocks that hold a value or two of x absorb whatever x determines. Longer ones
            # leave the controls that repeat along it, which no smooth curve can mimic.
            if not (periods := self._periods(rows)):
                raise
            self._check(blocks, repeating=periods)
            step = float(np.median(np.diff(rows.distinct)))
            period = max(*periods.values(), period or 0, _LEAST_STEPS * step)
            self._fit(rows, Blocks(rows, side_starts, period))

    def _controls(self) -> list[tuple[Column, Floats]]:
        """Return the caller's controls, each with its values or codes in order of x."""
        pairs = zip([*self.numeric, *self.factors], [*self.values, *self.codes], strict=True)
        return [(column, values) for column, values in pairs if column.arg != "season"]

    def _periods(self, rows: Sample) -> dict[str, float]:
        """Return the period of each control that repeats along x."""
        periods = {column.name: period_in(rows.x, line) for column, line in self._controls()}
        return {name: period for name, period in periods.items() if period}

    def _fit(self, rows: Sample, blocks: Blocks) -> None:
        k = len(self.numeric)
        residuals = np.concatenate([self.values, rows.y[None]])
        sizes = np.einsum("kn,kn->k", self.values, self.values)
        blocks.remove_lines(residuals)
        beyond_x = np.einsum("kn,kn->k", residuals[:k], residuals[:k])
        if (determined := beyond_x <= _DETERMINED * sizes).any():
            raise _refuse(self.numeric[determined.argmax()], "x")
        self.effects = self._effects(blocks)
        through = self.effects.remove(residuals) if self.effects else np.empty((0, k + 1))
        gram = (residuals * blocks.w if rows.weights.size else residuals) @ residuals.T
        self._inverse = self._invert(gram[:k, :k], beyond_x)
        self._through = through[:, :k]
        self._residuals = residuals[:k]
        slopes = self._inverse @ gram[:k, k]
        self.coefficients = np.append(slopes, through[:, k] - self._through @ slopes)
        self._scores = (residuals[k] - slopes @ self._residuals) * blocks.w
        self._count(blocks)
        self._weights = blocks.w

    def _check(self, blocks: Blocks, repeating: Collection[str] = ()) -> None:
        for column, values in self._controls():
            if values.min() == values.max():
                raise DataError(f"The control {column.name!r} is constant. Leave it out.")
            if column.levels is None:
                follows = blocks.follows_x(values)
            else:
                follows = np.count_nonzero(values[1:] != values[:-1]) == values.max()
            if follows and column.name not in repeating:
                raise _refuse(column, "x")

    def _effects(self, blocks: Blocks) -> "Effects | None":
        if not self.factors:
            return None
        # SciPy's sparse arrays are slow to import.
        from smoothband._model.terms.effects import Dependent, Effects

        try:
            return Effects(blocks, self.codes)
        except Dependent as error:
            by = "x and the other controls" if len(self.factors) > 1 else "x"
            raise _refuse(self.factors[error.args[0]], f"{by}, in whole or in part") from None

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
        n, k = blocks.w.size, len(self.numeric) + (self.effects.rank if self.effects else 0)
        if (residual_df := n - blocks.terms - k) < 1:
            raise DataError(
                f"Too few rows: {k:,} coefficients of controls, and {blocks.terms} for x, need "
                f"more than {n:,}."
            )
        #: The coefficients of the controls, and the residual degrees of freedom.
        self.fitted, self.residual_df = k, residual_df
        #: The noise of y over that of the adjusted y, from which the controls have taken some.
        self.absorbed = 1 + k / residual_df

    @property
    def residuals(self) -> Floats:
        """Each row's y less the terms and the blocks' own curves."""
        return self._scores / self._weights

    def level_variances(self, j: int) -> Floats:
        """Return the variance of the mean of y in each level of one categorical control."""
        squares, masses = (np.bincount(self.codes[j], w) for w in (self._scores**2, self._weights))
        return squares / masses**2 * self._scores.size / self.residual_df

    def season_pull(self, pull: Floats) -> Floats:
        """Return a pull on the terms of the season as one on all terms."""
        out = np.zeros((len(pull), self.coefficients.size))
        out[:, self.season] = pull
        return out

    def _solved(self, pull: Floats) -> tuple[Floats, Floats]:
        """Return a row's weight in ``pull @ coefficients``, by numeric term and by level."""
        k = len(self.numeric)
        slopes = self._inverse @ (pull[:, :k] - pull[:, k:] @ self._through).T
        return slopes, self.effects.solve(pull[:, k:].T) if self.effects else NOTHING

    def row_scores(self, pull: Floats, *, residuals: bool = True) -> Iterator[tuple[slice, Floats]]:
        """Yield each row's score in ``pull @ coefficients``, or its weight, a piece at a time."""
        slopes, levels = self._solved(pull)
        for rows in even_blocks(self._scores.size, max(_ENTRIES // len(pull), 1)):
            piece = self._residuals[:, rows].T @ slopes
            if self.effects:
                add_product(self.effects.by_rows.rows(rows), levels, piece)
            piece *= (self._scores if residuals else self._weights)[rows, None]
            yield rows, piece

    def squared_scores(self, pull: Floats) -> Floats:
        """Return the sums of squares of `row_scores`, in a model with effects."""
        slopes, levels = self._solved(pull)
        design, residuals, scores = self._by_level
        return squared_lengths(design, levels, residuals, slopes, scores)

    @lazy
    def _by_level(self) -> tuple[Sparse, Floats, Floats]:
        """The rows' terms and scores, in an order that keeps the effects in the cache."""
        assert self.effects
        if self.present[0].size <= _LEVELS_IN_CACHE:
            return self.effects.by_rows, self._residuals, self._scores
        order, design = self.effects.by_level()
        return design, self._residuals[:, order], self._scores[order]
