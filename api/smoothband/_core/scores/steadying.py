"""Replace the noise behind an estimate's variance by a better estimate of it.

A variance is the sum of the estimate's squared weights times the noise. The weights are known, so
only the noise is in doubt. All of this is for fits whose b is h.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smoothband._core.scores.mean import MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.uncertainty import Uncertainty
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores


class SquaredWeights(NamedTuple):
    """The sums of squared weights in each point's window."""

    scores: MeanScores
    #: Those of the conventional and of the corrected estimate.
    sums: list[Floats]
    #: The window's effective rows: one over that sum for the corrected level.
    rows: Floats

    @classmethod
    def of(cls, scores: MeanScores, *others: Scores) -> tuple["SquaredWeights", list[Floats]]:
        """Also return the sums of squares of other scores, which one pass gives too."""
        _, fit, order = scores.robust
        batch = scores.weights
        if scores.deriv:
            batch.append(fit.scores(fit.weights(order, 0)))
        sums = scores.sample.totals([*map(under_unit_noise, batch), *others])
        return cls(scores, sums[:2], 1 / sums[len(batch) - 1]), sums[len(batch) :]

    def noises(self, parts: list[Uncertainty]) -> list[Floats]:
        """Return the variance of a row's noise that each estimate's error implies."""
        return [part.se**2 / total for part, total in zip(parts, self.sums, strict=True)]

    def steadied(
        self,
        parts: list[Uncertainty],
        noises: list[Floats],
        df: Floats,
        two_values: tuple[float, float] | None,
    ) -> list[Uncertainty]:
        """Return the uncertainties under other noises."""
        if two_values:
            least = np.nan_to_num(self._least_noise(*two_values))
            noises = [np.maximum(noise, least) for noise in noises]
        return [
            replace(part.with_se(np.sqrt(noise * total)), df=df)
            for part, noise, total in zip(parts, noises, self.sums, strict=True)
        ]

    def _least_noise(self, low: float, high: float) -> Floats:
        """Return the noise of a two-valued y, had the window one more row of each value."""
        _, fit, order = self.scores.robust
        share = np.clip((fit.coefficient(order, 0) - low) / (high - low), 0, 1)
        share = (self.rows * share + 1) / (self.rows + 2)
        return share * (1 - share) * (high - low) ** 2
