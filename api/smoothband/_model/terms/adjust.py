"""Hold the linear terms equal, by adjusting y."""

from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.scores.mean import MeanScores
from smoothband._model.terms.base import Regressor, RowValues
from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.coding import Coding
from smoothband._model.terms.linear_part import LinearPart
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import BLOCK_ENTRIES, Part, normalized
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.runtime.threads import even_blocks, serial_blas
from smoothband_engine.sums.scores import Scores, scatter
from smoothband_engine.sums.splines import SplineRows, smoothed

#: With so few rows, one product of all weights and terms costs less than a tree for each term.
_FEW_ROWS = 2000
#: The splines are summed between the edges of so many windows at once.
_POINTS_AT_ONCE = 256


class _Terms(NamedTuple):
    """The terms at one part of a side's rows, ready to be smoothed."""

    rows: Rows
    #: For each numeric term, the rows weighted by it.
    weighted: list[Part]
    #: For each categorical control, the rows' codes and the number of levels.
    factors: list[tuple[Ints, int]]
    splines: SplineRows | None

    @classmethod
    def of(cls, part: Part, coding: Coding) -> "_Terms":
        x, w = part.rows.x, part.rows.w
        terms = (term for numbers in coding.numbers for term in numbers(part))
        weighted = [Part(Rows(x, w=term * w if w.size else term)) for term in terms]
        factors = [(codes(part), codes.present.size) for codes in coding.factors]
        return cls(part.rows, weighted, factors, coding.spline_rows(part))

    def smoothed(self, weights: list[Scores]) -> Floats:
        """Return the (estimates, m, terms) sums of each term times some estimates' weights."""
        size = len(self.weighted) + sum(levels for _, levels in self.factors)
        size += self.splines.size if self.splines else 0
        sums, start = np.empty((len(weights), weights[0].point.size, size)), len(self.weighted)
        n = self.rows.x.size
        if self.weighted and n <= _FEW_ROWS and n * sums.shape[1] <= BLOCK_ENTRIES:
            terms, places = np.array([term.rows.w for term in self.weighted]).T, Rows(self.rows.x)
            with serial_blas:
                for line, scores in zip(sums, weights, strict=True):
                    line[:, :start] = (
                        scatter(places, normalized(scores), 0, np.arange(n), n) @ terms
                    )
        else:
            for j, term in enumerate(self.weighted):
                sums[..., j] = term.totals(weights, squared=False, weighted=True)
        for codes, levels in self.factors:
            for line, scores in zip(sums[..., start : start + levels], weights, strict=True):
                line[:] = scatter(self.rows, normalized(scores), 0, codes, levels)
            start += levels
        for points in even_blocks(sums.shape[1], _POINTS_AT_ONCE) if self.splines else ():
            assert self.splines
            batch = [normalized(scores.take(points)) for scores in weights]
            with serial_blas:
                sums[:, points, start:] = smoothed(self.rows, self.splines, batch)
        return sums


def _less(part: Part, shifts: RowValues) -> Part:
    return part.with_response(part.rows.y - shifts(part))


class Adjustment:
    """One group's regression on its linear terms, and the values at which those are held."""

    def __init__(
        self,
        rows: Sample,
        regressors: list[Regressor],
        side_starts: Floats,
        period: float | None,
        cut: type[Blocks] = Blocks,
    ) -> None:
        """``side_starts`` holds the least x of each side, and ``period`` that of any season."""
        with serial_blas:
            self.model = model = LinearPart(rows, regressors, side_starts, period, cut)
        factors = list(zip(model.survey.factors, model.present, strict=True))
        #: The controls of which this group lacks a level, whose share goes to the others.
        self.lacking = [
            factor.column.name
            for factor, levels in factors
            if levels.size < np.count_nonzero(factor.held_at)
        ]
        shares = [factor.held_at[levels] for factor, levels in factors]
        self.shares = [share / share.sum() for share in shares]
        numeric = zip(model.survey.numeric, model.coding.numbers, strict=True)
        means = [regressor.held_at - numbers.origin for regressor, numbers in numeric]
        self.held_at = np.concatenate(
            [*means, *self.shares, *(r.held_at for r in model.coding.splines)]
        )
        #: What the terms add to each row's y, next to the values at which they are held.
        self.shifts: RowValues = partial(
            model.coding.shifts, coefficients=model.coefficients, held_at=self.held_at
        )
        self._rows = rows
        #: The terms of each side, by its least x.
        self._terms: dict[float, PerPart[_Terms]] = {}

    @lazy
    def sample(self) -> Sample:
        """The rows with the adjusted y."""
        with serial_blas:
            return self._rows.rebuilt(_less, self.shifts)

    @property
    def noise_inflation(self) -> float:
        """How much more noise a whole window has than neighbours show.

        The fitted coefficients take a share of the noise out of the differences between
        neighbours, and their errors add as much again to the mean of a window.
        """
        return self.model.absorbed**2

    def pulls(self, scores: MeanScores) -> Floats:
        """Return how far an error in each coefficient moves both estimates: (2, m, terms).

        That is each term less its mean, smoothed with the estimate's weights.
        """
        side = scores.sample
        if side.lowest not in self._terms:
            self._terms[side.lowest] = side.per_part(_Terms.of, self.model.coding)
        pulls = self._terms[side.lowest].total(_Terms.smoothed, scores.weights)
        for pull, level in zip(pulls, scores.level, strict=True):
            pull -= level[:, None] * self.held_at
        # A fit that failed has no pull on any term.
        pulls[~np.isfinite(pulls.sum(axis=-1))] = 0
        return pulls
