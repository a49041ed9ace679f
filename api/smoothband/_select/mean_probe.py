"""The probe of a regression: how the mean of y bends away from a polynomial."""

from dataclasses import dataclass

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.mean import MeanBends, RowNoise
from smoothband._select.ladder import Evidence, Ladder, Samples, Threshold
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A term this small, next to the whole fit, is rounding and no evidence.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MeanProbe:
    """Probes the terms of one degree and the next in the mean of y.

    They are coefficients of the window's orthonormal polynomials under a uniform kernel, so each
    has the variance of the noise.
    """

    degree: int
    noise: RowNoise = RowNoise()
    errors: Errors = Independent()
    threshold = Threshold(5.5, 2.0, surcharge=7.0, run=6.0, most_lent=4.0)

    def ladder(self, sample: Samples, *, coarse: bool = False) -> Ladder[Samples]:
        """Return the windows that are large enough for this probe."""
        return Ladder(sample, 2 * self.degree + 6, self.degree + 1, coarse=coarse)

    def evidence(self, ladder: Ladder[Sample]) -> Evidence:
        """Return the bend in each window."""
        order = self.degree + 1
        fit = ladder.sample.fit(UNIFORM, ladder.nodes, ladder.h, order)
        bends = MeanBends(ladder.sample, self.noise, ladder, fit, self.degree)
        variance = self.errors.bend_variance(bends)
        fitted = np.arange(order + 1) < fit.rank[:, None]
        squares = np.where(fitted, np.square(fit.factors.r[:, :, -1]), 0.0)
        return Evidence(self.bend(squares, variance), fit.factors.size)

    def bend(self, squares: Floats, variance: Floats) -> Floats:
        """Return the bend from the squares of all terms, which lie along the last axis."""
        variance = np.maximum(variance, _ROUNDING**2 * squares.sum(axis=-1))
        return np.where(variance > 0, squares[..., self.degree :].sum(axis=-1) / variance, 0.0)
