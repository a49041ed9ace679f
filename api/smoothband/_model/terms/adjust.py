"""Hold the linear terms equal, by adjusting y."""

from typing import Any

import numpy as np

from smoothband._core.scores.mean import MeanScores
from smoothband._model.terms.base import Regressor
from smoothband._model.terms.linear_part import LinearPart
from smoothband_engine.fit.part import normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.scores import scatter


class Adjustment:
    """One group's regression on its linear terms, and the values at which those are held."""

    def __init__(
        self, rows: Sample, regressors: list[Regressor], side_starts: Floats, period: float | None
    ) -> None:
        """``side_starts`` holds the least x of each side, and ``period`` that of any season."""
        with serial_blas:
            columns = [column for column, _ in regressors]
            self.model = model = LinearPart(rows, columns, side_starts, period)
            pooled = {column.name: at for column, at in regressors if column.levels is not None}
            factors = list(zip(model.factors, model.present, strict=True))
            #: The controls of which this group lacks a level, whose share goes to the others.
            self.lacking = [
                column.name
                for column, levels in factors
                if levels.size < np.count_nonzero(pooled[column.name])
            ]
            shares = [pooled[column.name][levels] for column, levels in factors]
            self.shares = [share / share.sum() for share in shares]
            means = [at[0] for column, at in regressors if column.levels is None]
            self.held_at = np.concatenate([means - model.origins, *self.shares])
            terms = {f"numeric term {j}": values for j, values in enumerate(model.values)}
            terms |= {f"fixed effect {j}": codes for j, codes in enumerate(model.codes)}
            adjusted = rows.with_response(self._adjusted(rows), offset=rows.offset)
            self._unadjusted = rows.y
            #: The rows with the adjusted y. They carry the terms, so that each side has its own.
            self.sample = adjusted.with_columns(**terms)
        #: For a side's least x and a numeric term, that side's rows weighted by the term.
        self._weighted: dict[tuple[float, int], Sample] = {}

    @property
    def shifts(self) -> Floats:
        """What the terms add to each row's y, next to the values at which they are held."""
        return self._unadjusted - self.sample.y

    @property
    def noise_inflation(self) -> float:
        """How much more noise a whole window has than neighbours show.

        The fitted coefficients take a share of the noise out of the differences between
        neighbours, and their errors add as much again to the mean of a window.
        """
        return self.model.absorbed**2

    def _adjusted(self, rows: Sample) -> Floats:
        model, k = self.model, len(self.model.numeric)
        y = rows.y + self.held_at @ model.coefficients
        y -= model.coefficients[:k] @ model.values
        spans = model.effects.spans if model.effects else ()
        for codes, span in zip(model.codes, spans, strict=True):
            y -= model.coefficients[k:][span][codes]
        return y

    def _weighted_by(self, side: Sample, j: int) -> Sample:
        if (side.lowest, j) not in self._weighted:
            term = side.column(f"numeric term {j}")
            weights = term * side.weights if side.weights.size else term
            self._weighted[side.lowest, j] = Sample.of(side.x, weights)
        return self._weighted[side.lowest, j]

    def pulls(self, scores: MeanScores) -> Floats:
        """Return how far an error in each coefficient moves both estimates: (2, m, terms).

        That is each term less its mean, smoothed with the estimate's weights.
        """
        side, smoothed = scores.sample, list[Any]()
        for j in range(len(self.model.values)):
            totals = self._weighted_by(side, j).totals(scores.weights, squared=False)
            smoothed.append(np.array(totals)[..., None])
        for j, levels in enumerate(self.model.present):
            codes = side.column(f"fixed effect {j}")
            smoothed.append(
                [scatter(side.rows, normalized(w), 0, codes, levels.size) for w in scores.weights]
            )
        pulls = np.empty((2, scores.size.size, self.held_at.size))
        for k, pull in enumerate(pulls):
            np.concatenate([term[k] for term in smoothed], axis=-1, out=pull)
            pull -= scores.level[k, :, None] * self.held_at
        # A fit that failed has no pull on any term.
        pulls[~np.isfinite(pulls.sum(axis=-1))] = 0
        return pulls
