"""The noise of rows in a model: a window that holds few rows or clusters borrows from others."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.few_clusters import with_students_t
from smoothband._core.scores.mean import MeanScores, RowNoise
from smoothband._core.scores.residuals import by_neighbours, under_unit_noise
from smoothband._core.scores.steadying import SquaredWeights
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class SteadyingTuning(Tuning):
    """How the noise of a window is steadied by that of a wider one."""

    #: The wider window is this many times as wide.
    width_multiple: float = 3.0
    #: The noise of the wider window counts as this many rows, and adds as many degrees of freedom.
    prior_rows: int = 10
    #: Noise is raised towards the wider window's by up to this share, over the root of the rows.
    most_raised: float = 4.0


STEADYING = SteadyingTuning()


def with_wider(inside: Floats, rows: Floats, wider: Floats) -> Floats:
    """Steady the noise of a window of so many effective rows by that of a wider one."""
    blend = (rows * inside + STEADYING.prior_rows * wider) / (rows + STEADYING.prior_rows)
    # Under skewed noise an interval misses when the noise of its window came out low.
    raised = np.minimum(wider, inside * (1 + STEADYING.most_raised / np.sqrt(rows)))
    return np.where(np.isnan(blend), inside, np.maximum(blend, raised))


@dataclass(frozen=True, kw_only=True)
class Steadied(RowNoise):
    """Residuals show the noise, steadied by that of a wider window, with Student's t."""

    #: The values of y, if it has only two. Its mean then sets a floor under its noise.
    two_values: tuple[float, float] | None = None
    #: Whether a window may hold one value alone, so that a wider fit rests on the same few rows.
    at_single_values: bool = False

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        _, fit, order = scores.robust
        wide = scores.sample.fit(fit.kernel, fit.point, STEADYING.width_multiple * fit.h, order)
        line = wide.scores(wide.weights(order, scores.deriv, fit.h))
        weights, (squares, total, *totals) = SquaredWeights.of(
            scores, under_unit_noise(line), by_neighbours(line), *scores.row_scores
        )
        rows, wider, parts = weights.rows, total / squares, self.from_totals(scores, totals, wanted)
        noises = [with_wider(inside, rows, wider) for inside in weights.noises(parts)]
        df = rows + STEADYING.prior_rows
        if self.at_single_values and not scores.deriv:
            df = np.minimum(df, np.maximum(1 / squares, rows) + 1)
        return weights.steadied(parts, noises, df, self.two_values)

    def with_few_clusters(
        self, scores: MeanScores, parts: list[Uncertainty], clusters: Ints
    ) -> list[Uncertainty]:
        return with_students_t(scores, parts, self.two_values)

    def least_errors(self, scores: MeanScores) -> list[Floats | float]:
        """With two values, that is how far one more row of the other would move the estimate."""
        if not self.two_values:
            return super().least_errors(scores)
        weights, _ = SquaredWeights.of(scores)
        return [np.ptp(self.two_values) * np.sqrt(total / weights.rows) for total in weights.sums]


class Quadratic(Steadied):
    """The papers' variances, which are quadratic in y, with the freedom and flags of `Steadied`."""

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        papers = RowNoise.uncertainty(self, scores, wanted)
        return _with_freedom_of(super().uncertainty(scores, Wanted()), papers)

    def with_few_clusters(
        self, scores: MeanScores, parts: list[Uncertainty], clusters: Ints
    ) -> list[Uncertainty]:
        return _with_freedom_of(super().with_few_clusters(scores, parts, clusters), parts)


def _with_freedom_of(steadied: list[Uncertainty], parts: list[Uncertainty]) -> list[Uncertainty]:
    return [
        replace(part, df=other.df, status=other.status)
        for part, other in zip(parts, steadied, strict=True)
    ]
