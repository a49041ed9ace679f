"""The local polynomial fit to the empirical CDF, at given bandwidths."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from smoothband._core.curve import Fit, Windows
from smoothband._core.errors.base import Errors
from smoothband._core.estimate import LinearEstimate
from smoothband._core.scores.density import DensityScores, DrawnRows
from smoothband._local.density_settings import DensitySettings
from smoothband._results.status import extrapolated
from smoothband._select.bandwidths import Selection
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class CdfFit:
    """Fits a sample whose response is its CDF."""

    settings: DensitySettings
    #: The order of the bias correction; p for none.
    q: int
    scale: float = 1.0
    #: For a density of order up to 4, the step to average it over, or 0.
    step: float = 0.0

    def at(
        self, sample: Sample, points: Floats, chosen: Selection, drawn: DrawnRows, errors: Errors
    ) -> Fit:
        """Return the CDF, the density or a derivative."""
        settings, h = self.settings, chosen.h
        p, v = settings.p, settings.deriv
        fit, factor = sample.fit(settings.code, points, h, self.q), self.scale * factorial(v) / h**v
        scores = DensityScores(sample, drawn, [], [], factor, deriv=v, ties=settings.masspoints)
        for order in (p, self.q):
            coefficient, weights = fit.coefficient(order, v, h), fit.weights(order, v, h)
            # A difference over the step takes in the cubic term, as well as the slope.
            if self.step and order >= 3:
                share = (self.step / 2 / h) ** 2
                coefficient += share * fit.coefficient(order, 3, h)
                weights[:, 2:] += share[:, None] * fit.weights(order, 3, h)[:, 2:]
            scores.weights.append(fit.scores(weights))
            scores.coefficients.append(coefficient)
        thin = (fit.factors.distinct < p + 5) * status.THIN_WINDOW
        bits = chosen.status | np.where(fit.rank > p, thin, fit.status(p))
        bits |= extrapolated(sample, points, h)
        estimate = LinearEstimate.of(factor * np.array(scores.coefficients), errors, scores)
        return Fit(estimate, Windows(h, None, sample.count(UNIFORM, points, h), bits))


def order_floor(sample: Sample, settings: DensitySettings, points: Floats) -> Floats:
    """Return the least bandwidth that gives weight to the values that the corrected fit needs."""
    return 1.01 * sample.nearest(points, settings.p + 2, distinct=True)
