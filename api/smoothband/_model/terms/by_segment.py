"""The coefficients' errors in a bundle, whose groups each have coefficients of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smoothband._core.errors.base import Source
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.terms.coefficients import Coefficients, Pulls
from smoothband_engine.fit.sample import Sample


@dataclass(frozen=True)
class CoefficientsBySegment(Source[list[Pulls]]):
    """Each segment's `Coefficients` serve its own points."""

    name = "coefficients"

    each: Sequence[Coefficients]
    #: Each segment's adjusted rows.
    rows: Sequence[Sample]

    @property
    def batch_size(self) -> int:
        """The most points of each segment whose pulls are of modest size."""
        return max(min(one.batch_size for one in self.each) // len(self.each), 1)

    def added_to(self, estimate: LinearEstimate) -> LinearEstimate:
        """Return an estimate of the adjusted y, with the errors of the adjustment among its own."""
        (term,), pulls = estimate.terms, []
        points = np.arange(term.positions.size).reshape(len(self.each), -1)
        for coefficients, rows, where in zip(self.each, self.rows, points, strict=True):
            scores = term.scores.of_segment(rows, slice(where[0], where[-1] + 1), None)
            pulls.append(Pulls(coefficients.adjustment.pulls(scores), scores.level))
        inflation = np.repeat([one.inflation for one in self.each], points.shape[1])
        errors = LinearEstimate.of(np.zeros(estimate.values.shape), self, pulls)
        return estimate.inflated(inflation) + errors

    def uncertainty(self, scores: list[Pulls], wanted: Wanted) -> list[Uncertainty]:
        pairs = zip(self.each, scores, strict=True)
        by_segment = [coefficients.uncertainty(pulls, wanted) for coefficients, pulls in pairs]
        return [
            Uncertainty(np.concatenate([part.se for part in parts]))
            for parts in zip(*by_segment, strict=True)
        ]
