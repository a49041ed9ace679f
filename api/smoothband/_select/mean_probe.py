"""The probe of a regression: how the mean of y bends away from a polynomial."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.mean import MeanBends, RowNoise
from smoothband._select.ladder import Evidence, Ladder, Threshold
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample

#: A term this small, next to the whole fit, is rounding and no evidence.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MeanProbeTuning(Tuning):
    """The bend of a regression that is significant. `Threshold` says how these combine."""

    #: The significant bend in a window that holds all rows. Without any bend its mean is 2.
    base: float = 5.5
    #: What the significant bend gains for each factor e in the number of windows.
    penalty: float = 2.0
    #: The most that it gains on top where windows are many, since one then fails by chance.
    surcharge: float = 7.0
    #: The standard errors by which the mean bend of a run of windows must exceed its null.
    run: float = 6.0
    #: A window lends its neighbours at most this many times the significant bend.
    most_lent: float = 4.0
    #: A probed window holds this many rows more than twice the degree.
    spare_rows: int = 6


MEAN_PROBE = MeanProbeTuning()


@dataclass(frozen=True)
class MeanProbe:
    """Probes the terms of one degree and the next in the mean of y.

    They are coefficients of the window's orthonormal polynomials under a uniform kernel, so each
    has the variance of the noise.
    """

    degree: int
    noise: RowNoise = RowNoise()
    errors: Errors = Independent()

    @property
    def threshold(self) -> Threshold:
        """The bend that is significant."""
        tuned = MEAN_PROBE
        return Threshold(tuned.base, tuned.penalty, tuned.surcharge, tuned.run, tuned.most_lent)

    def ladder(self, sample: Sample, *, coarse: bool = False) -> Ladder:
        """Return the windows that are large enough for this probe."""
        rows = (2 * self.degree + MEAN_PROBE.spare_rows) / self.noise.draws_a_row
        return Ladder(sample, max(round(rows), 1), self.degree + 1, coarse=coarse)

    def evidence(self, ladder: Ladder) -> Evidence:
        """Return the bend in each window."""
        order = self.degree + 1
        fit = ladder.sample.fit(UNIFORM, ladder.nodes, ladder.h, order)
        bends = MeanBends(ladder.sample, self.noise, ladder, fit, self.degree)
        by_row = bends.by_row()
        variance = self.errors.bend_variance(replace(bends, known_by_row=by_row))
        excess = ladder.sample.by_segment(np.fmax(variance / by_row, 1)) * self.noise.inflation
        fitted = np.arange(order + 1) < fit.rank[:, None]
        squares = np.where(fitted, np.square(fit.factors.r[:, :, -1]), 0.0)
        variance = np.maximum(variance, _ROUNDING**2 * np.einsum("mk->m", squares))
        bend = np.where(variance > 0, (squares[:, -2] + squares[:, -1]) / variance, 0.0)
        by_segment = ladder.sample.by_segment
        return Evidence(by_segment(bend), by_segment(fit.factors.size), excess)
