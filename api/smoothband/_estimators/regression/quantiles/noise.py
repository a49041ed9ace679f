"""The noise of a quantile's working response, whose size at each row is known."""

import numpy as np

from smoothband._core.noise.by_row import ByRow, MeanWindows, Observed
from smoothband._core.noise.residuals import MeanScores, under_unit_noise
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class OfKnownSize(ByRow):
    """Independent rows. In a tail, neighbours would mostly show no noise at all."""

    def __init__(self, observed: Observed, *, sizes: Sample) -> None:
        """The weights of ``sizes`` are the rows' own, times the size of their noise."""
        super().__init__(observed)
        self._sizes = sizes

    def bend_variance(self, windows: MeanWindows) -> Floats:
        _, fit, degree = windows
        terms = [under_unit_noise(fit.scores(fit.polynomial(k))) for k in (degree, degree + 1)]
        known = np.nan_to_num(self._sizes.totals(terms)).mean(axis=0)
        # A few rows beyond a far quantile are a large bend, but show as much noise.
        return np.maximum(known, super().bend_variance(windows))

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        batch = [under_unit_noise(sandwich.weights) for sandwich in scores.sandwiches]
        df = np.full(scores.size.shape, np.inf)
        return [
            Uncertainty(np.sqrt(variance), self._sizes.gram(own) if joint else None, df)
            for variance, own, joint in zip(
                self._sizes.totals(batch), batch, wanted.cov, strict=True
            )
        ]
