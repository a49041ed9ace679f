"""The noise of a quantile's working response, whose size at each row is known."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.search import Unestimated
from smoothband._core.errors.serial.errors import Serial
from smoothband._core.errors.serial.series import Timeline, times_of
from smoothband._core.scores.mean import MeanBends, MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.quantile.pilot import NORMAL
from smoothband._model.terms.base import RowValues
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores


@dataclass(frozen=True, kw_only=True)
class OfKnownSize(Steadied):
    """In a tail, neighbours would mostly show no noise at all."""

    #: The rows, whose weights are their own times the size of their noise.
    sizes: Sample

    def variances(self, weights: list[Scores]) -> list[Floats]:
        """Return the variances of some weighted sums of independent rows."""
        return self.sizes.totals([*map(under_unit_noise, weights)])

    def bend_variance(self, bends: MeanBends) -> Floats:
        if self.vce.clustered:
            return super().bend_variance(bends)
        known = np.nan_to_num(self.variances(bends.weights)).mean(axis=0)
        # A few rows beyond a far quantile are a large bend, but show as much noise.
        return np.maximum(known, super().bend_variance(bends))

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        df, parts = np.full(scores.size.shape, np.inf), []
        variances = self.variances(scores.weights)
        for variance, weights, joint in zip(variances, scores.weights, wanted.cov, strict=True):
            cov = self.sizes.gram(under_unit_noise(weights)) if joint else None
            parts.append(Uncertainty(np.sqrt(variance), cov, df))
        return parts


def _x_and_sizes(part: Part, rows: Ints, sizes: RowValues) -> Floats:
    return np.array([part.rows.x[rows], sizes(part)[rows]])


def _shares(errors: Serial, kept: float) -> Floats:
    """Return each model's variances as shares, with only so much of its memory kept."""
    shares = errors.memory.sizes / errors.memory.sizes.sum(axis=1, keepdims=True) * kept
    shares[:, 0] += 1 - kept
    return shares


@dataclass(frozen=True, kw_only=True)
class KnownMemory(Unestimated):
    """A quantile's serial errors, from those of y and of its distance from the centre.

    Its own response cannot show its memory: a few spells beyond it would pass for events.
    """

    of_centre_and_scale: tuple[Errors, Errors]
    tau: float
    #: Gives the size of each row's noise, at the parts of some rows with the same x.
    sizes: RowValues
    rows: Sample

    def _sizes_at(self, points: Floats) -> Floats:
        """Return the line through the rows' sizes, at some ascending points."""
        after = self.rows.count_below(np.nextafter(points, np.inf))
        ranks = np.union1d(after - 1, after).clip(0, self.rows.n - 1)
        return np.interp(points, *self.rows.values_at(ranks, _x_and_sizes, self.sizes))

    def estimated_from(self, observed: Observed) -> Errors:
        z = NORMAL.inv_cdf(self.tau)
        # For normal noise, these are the correlations of each with lying beyond the quantile.
        of_level = NORMAL.pdf(z) / np.sqrt(self.tau * (1 - self.tau))
        pairs = zip(
            self.of_centre_and_scale, (of_level, of_level * abs(z) / np.sqrt(2)), strict=True
        )
        serial, kept = max(
            ((errors, share) for errors, share in pairs if isinstance(errors, Serial)),
            key=lambda pair: pair[1] * pair[0].autocorrelation * pair[0].memory.length,
        )
        timeline = Timeline.of(times_of(observed.sides), known=True)
        assert timeline is not None
        memory = replace(serial.memory, sizes=_shares(serial, kept))
        scales: list[Floats | None] = [self._sizes_at(side.x) for side in timeline.sides]
        study = replace(serial.study, timeline=timeline, memory=memory, scales=scales)
        return Serial.of(observed, study)
