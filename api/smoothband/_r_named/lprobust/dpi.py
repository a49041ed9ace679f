"""The direct plug-in: four stages, each estimating what the next one's bias needs."""

from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.scores.residuals import Sandwich
from smoothband._local.regression_settings import PILOT_CONSTANTS, RegressionSettings
from smoothband._r_named.lprobust.mse import Tradeoff
from smoothband._r_named.lprobust.variances import pilot_variances
from smoothband._results.schema import POINT, Fields, on
from smoothband._select.bandwidths import floor
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

STAGES = ("d1", "d2", "b", "h")


class Stage(NamedTuple):
    """One stage's estimates, in units of the range of x, and its clipped result in x's own."""

    tradeoff: Tradeoff
    regularization: Floats
    bandwidth: Floats


def pilot_bandwidth(sample: Sample, kernel: str) -> float:
    """Return the normal-reference bandwidth that the selectors start from."""
    return PILOT_CONSTANTS[kernel] * sample.robust_sd_x * sample.n**-0.2


class PlugIn:
    """Runs the stages at a batch of points."""

    def __init__(
        self,
        sample: Sample,
        settings: RegressionSettings,
        points: Floats,
        *,
        pointwise: bool = True,
    ) -> None:
        """Without ``pointwise``, only `integrated` is wanted, which may spare a last variance."""
        self.sample, self.settings, self.points = sample, settings, points
        p, q = settings.p, settings.q
        self.even = (p - settings.deriv) % 2 == 0 and not settings.interior
        self.most = sample.farthest(points)
        # The widest fit comes first: it has the highest order, so one tree serves them all.
        wide, self.least, pilot = sample.together(
            partial(self._fit, sample.range, q + 4),
            partial(floor, sample, points, settings.bwcheck),
            partial(pilot_bandwidth, sample, settings.kernel),
        )
        self.c0 = self._clip(pilot)
        self.near = sample.fit(settings.code, points, self.c0, q + 2, extra=2)
        wanted = [(q + 1, q + 1), (q + 2, q + 2), (q, p + 1), (p, settings.deriv)]
        variances = self._variances(self.near, wanted, self.c0)
        self.variances = dict(zip(wanted, variances, strict=True))

        # d1 and d2 give the pilots for the two derivatives in the bias of b, and b that of h.
        self.d1 = self._stage(*wanted[0], wide, wide, 0.0)
        self.d2 = self._stage(*wanted[1], wide, wide, 0.0)
        second, third = sample.together(
            partial(self._fit, self.d1.bandwidth, q + 1),
            partial(self._fit, self.d2.bandwidth, q + 2),
        )
        self.b = self._stage(*wanted[2], second, third, settings.bwregul)
        weight = settings.bwregul if pointwise or self.even else 0.0
        self.h = self._stage(*wanted[3], self._fit(self.b.bandwidth, q), second, weight)

    def _clip(self, h: Floats | float) -> Floats:
        return np.maximum(np.minimum(h, self.most), self.least)

    def _fit(self, h: Floats | float, order: int) -> LocalFit:
        return self.sample.fit(self.settings.code, self.points, h, order)

    def _variances(
        self, fit: LocalFit, wanted: list[tuple[int, int]], unit: Floats | float
    ) -> list[Floats]:
        """Return the variance of coefficient k of the fit of each (order, k)."""
        pilots = [Sandwich(fit.scores(fit.weights(o, k, unit)), fit, o) for o, k in wanted]
        return pilot_variances(self.sample, self.settings.variance, pilots)

    def _stage(self, order: int, k: int, first: LocalFit, second: LocalFit, weight: float) -> Stage:
        sample, unit = self.sample, self.sample.range
        # Each bias term is what the fit lets through of a power that it leaves out, times that
        # power's coefficient in a pilot fit of higher order.
        leak1, leak2 = (self.near.leak(order, k, order + extra, self.c0) for extra in (1, 2))
        tradeoff = Tradeoff(
            order,
            k,
            self.even,
            variance=self.variances[order, k] * self.c0 / unit,
            b1=leak1 * first.coefficient(order + 1, order + 1, unit),
            b2=leak2 * second.coefficient(order + 2, order + 2, unit),
        )
        regularization, penalty_unit = np.zeros(self.points.size), 1.0
        if weight:
            wanted = [(order + 1, order + 1)]
            (variance,) = self._variances(first, wanted, unit)
            regularization = 3 * leak1**2 * variance
            if self.even:
                sx, sy = scales(sample, self.settings)
                penalty_unit = np.divide((sx / unit) ** (order + 1), sy)
        best = tradeoff.pointwise(weight * regularization, penalty_unit)
        return Stage(tradeoff, regularization, self._clip(best * unit))

    def integrated(self) -> tuple[float, float]:
        """Return the single h and b that are best on average over the points."""
        unit = self.sample.range
        h, b = (unit * s.tradeoff.integrated(s.bandwidth / unit) for s in (self.h, self.b))
        return h, b

    def diagnostics(self) -> Fields:
        """Return the pilots and each stage's estimates, in the units of the data."""
        unit, stages = np.float64(self.sample.range), (self.d1, self.d2, self.b, self.h)
        return on(c_bw=self.c0, bw_mp2=self.d1.bandwidth, bw_mp3=self.d2.bandwidth) | on(
            (POINT, "stage"),
            V=np.column_stack([t.variance * unit * self.sample.n for t, _, _ in stages]),
            B1=np.column_stack([t.b1 / unit ** (t.order + 1) for t, _, _ in stages]),
            B2=np.column_stack([t.b2 / unit ** (t.order + 2) for t, _, _ in stages]),
            R=np.column_stack([r / unit ** (2 * t.order + 2) for t, r, _ in stages]),
        )


def scales(sample: Sample, settings: RegressionSettings) -> tuple[float, float]:
    """Return the sx and sy that free the even-order and coverage selectors from units."""
    return (sample.sd_x, sample.sd_y) if settings.standardize else (1.0, 1.0)
