"""The rule of thumb: one global variance, a histogram density and asymptotic kernel constants."""

import numpy as np

from smoothband._local.regression_settings import RegressionSettings
from smoothband._r_named.lprobust.dpi import pilot_bandwidth
from smoothband._r_named.lprobust.mse import Tradeoff
from smoothband._select.constants import one_sided_constants
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.tree import FITTED


def global_polynomial(sample: Sample, degree: int) -> LocalFit:
    """Fit unweighted polynomials to the whole sample."""
    return sample.fit(UNIFORM, np.array([sample.lowest]), np.inf, degree, weighted=False)


def _residual_variance(sample: Sample, fit: LocalFit, degree: int) -> float:
    # The uniform kernel is 1/2, so the constant polynomial 2 gives every row a weight of 1.
    one = fit.scores(np.array([[0.0, 1.0, 2.0]]))
    scores = one._replace(residual=FITTED, fitted=fit.fitted(degree))
    (squares,) = sample.totals([scores], weighted=False)
    return squares[0] / np.float64(sample.n - degree - 1)


class RuleOfThumb:
    """The trade-offs for h and for b, at any points."""

    def __init__(self, sample: Sample, settings: RegressionSettings) -> None:
        self.sample, self.settings = sample, settings
        self.wanted = (settings.p, settings.deriv), (settings.q, settings.p + 1)
        fit = global_polynomial(sample, settings.q + 3)
        self.noise = [_residual_variance(sample, fit, order + 3) for order, _ in self.wanted]

    def tradeoffs(self, points: Floats) -> list[Tradeoff]:
        """Return those of h and of b."""
        sample, kernel, unit = self.sample, self.settings.kernel, self.sample.range
        width = pilot_bandwidth(sample, "epanechnikov" if kernel == "gaussian" else kernel)
        rows_a_unit = (
            sample.count(UNIFORM, points, np.full(points.size, width)) * unit / (2 * width)
        )
        wide = sample.fit(self.settings.code, points, unit, self.settings.q + 3, weighted=False)
        out = []
        for (order, k), noise in zip(self.wanted, self.noise, strict=True):
            bias, roughness = one_sided_constants(kernel, order, k)
            b1, b2 = (bias * wide.coefficient(order + 3, order + extra, unit) for extra in (1, 2))
            variance = np.where(rows_a_unit > 0, roughness * noise / rows_a_unit, np.nan)
            out.append(Tradeoff(order, k, (order - k) % 2 == 0, variance, b1, b2))
        return out

    def pointwise(self, points: Floats) -> list[Floats]:
        """Return h and b at each point."""
        return [self.sample.range * tradeoff.pointwise() for tradeoff in self.tradeoffs(points)]

    def integrated(self) -> list[float]:
        """Return the single h and b that are best on average over the bulk of x."""
        tradeoffs = self.tradeoffs(self.sample.quantiles(np.linspace(0.05, 0.95, 37)))
        return [self.sample.range * t.integrated(t.pointwise()) for t in tradeoffs]
