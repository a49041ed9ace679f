"""Bandwidth selectors of the local polynomial density.

Lengths inside them are in units of the reference normal's sd.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._core.errors.clustered import Clustered
from smoothband._core.scores.density import DensityScores
from smoothband._local.density import order_floor
from smoothband._local.density_settings import LEAST_ROWS, DensitySettings
from smoothband._r_named.lpdensity.distribution import Distribution
from smoothband._run.estimator import BATCH
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import ADAPTIVE, Selection, Selector
from smoothband._select.constants import kappa, roughness
from smoothband._select.density_probe import DensityProbe
from smoothband._select.normal import (
    bernoulli_variance,
    normal_derivative,
    turning_point,
)
from smoothband._select.steps import density_step
from smoothband_engine.cdf.empirical import mass_moments
from smoothband_engine.cdf.functional import Functional
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Mask
from smoothband_engine.runtime.lazy import lazy

#: A floor has forced a bandwidth if it made it this many times as wide.
_FORCED = 2.0


class Error(NamedTuple):
    """The sums that make up an MSE, from a leading bias b1 and the next, b2.

    The MSE is h^(2 bias_rate) (b11 + 2 b12 h + b22 h^2) + variance / h^variance_rate.
    """

    b11: Floats
    b12: Floats
    b22: Floats
    variance: Floats

    @classmethod
    def of(cls, b1: Floats, b2: Floats, variance: Floats) -> "Error":
        """Return each point's own."""
        return cls(b1 * b1, b1 * b2, b2 * b2, variance)

    def first_minimum(self, p: int, v: int, upper: float) -> Floats:
        """Return the least local minimizer up to ``upper``; NaN if there is no solution."""
        bias_rate, variance_rate = p + 1 - v, max(2 * v - 1, 1)
        # The MSE's slope has the sign of h^power (c0 + c1 h + c2 h^2) less the variance's part.
        power = 2 * bias_rate + variance_rate
        c0, c1 = 2 * bias_rate * self.b11, (4 * bias_rate + 2) * self.b12
        c2 = (2 * bias_rate + 2) * self.b22

        def rising(h: Floats) -> Mask:
            return h**power * (c0 + h * (c1 + h * c2)) >= variance_rate * self.variance

        # The slope's sign function climbs to a first peak, may dip, and climbs again.
        a, b, c = (power + 2) * c2, (power + 1) * c1, power * c0
        peak = 2 * c / (np.sqrt(b * b - 4 * a * c) - b)
        end = np.where((peak > 0) & (peak < upper) & rising(peak), peak, upper)
        root = turning_point(rising, end)
        solvable = np.isfinite(c0 + c1 + c2 + self.variance) & (self.variance > 0)
        return np.where(solvable, np.where(rising(end), root, upper), np.nan)


@dataclass(frozen=True)
class _Limits:
    """The distances that bound a bandwidth."""

    fallback: Floats
    least: Floats
    most: Floats

    def apply(self, h: Floats) -> Selection:
        failed = np.isnan(h)
        h = np.minimum(np.maximum(np.where(failed, self.fallback, h), self.least), self.most)
        return Selection(h, None, failed * status.BANDWIDTH_FALLBACK)


class _Normal(NamedTuple):
    mean: float
    sd: float


class Selectors:
    """The selectors on one sample and one grid, which they share pilots over."""

    def __init__(self, distribution: Distribution, settings: DensitySettings, grid: Floats) -> None:
        self.sample, self.mean_weight = distribution.sample, distribution.mean_weight
        self.settings, self.grid, self.distribution = settings, grid, distribution
        rows, values = settings.least.values()
        floors = (rows, values) if settings.regularize else (0, 0)
        #: The rows that a failed selection reaches, and the rows and values that any must.
        self.counts = (max(rows, LEAST_ROWS + settings.p), *floors)

    @lazy
    def normal(self) -> _Normal:
        """The reference, which all of the papers' selectors share."""
        (origin,) = self.sample.quantiles(np.array([0.5]))
        first, second = np.sum(self.sample.each(mass_moments, origin), axis=0)
        if not second > first * first:
            raise DataError(
                "cweights give x a variance that is not positive, so no bandwidth can be "
                "selected. Pass h."
            )
        return _Normal(origin + first, sqrt(second - first * first))

    def _rule(self, p: int, v: int, points: Floats) -> Error:
        kernel = self.settings.kernel
        n = self.sample.n
        z = (points - self.normal.mean) / self.normal.sd
        lead, after = (normal_derivative(z, j) / factorial(j) for j in (p + 1, p + 2))
        density, constant = normal_derivative(z, 1), roughness(kernel, p, v)
        variance = density / n if v else 2 * bernoulli_variance(z) / (density * n * n)
        b1, b2 = kappa(kernel, p, v, p + 1) * lead, kappa(kernel, p, v, p + 2) * (after - z * lead)
        return Error.of(b1, b2, constant * variance)

    @lazy
    def pilots(self) -> list[float]:
        """The bandwidths behind the variance, the leading bias and the next."""
        p = self.settings.p
        return [
            self._integrated(partial(self._rule, o, k), o, k, (LEAST_ROWS + o,) * 3)[0].h[0]
            for o, k in ((2, 1), (p + 2, p + 1), (p + 3, p + 2))
        ]

    def _plug_in(self, pilots: list[float], points: Floats) -> Error:
        sample, p, v, code = self.sample, self.settings.p, self.settings.deriv, self.settings.code
        h0, h1, h2 = pilots
        after = sample.fit(code, points, h2, p + 3).coefficient(p + 3, p + 2, self.normal.sd)
        lead = sample.fit(code, points, h1, p + 2).coefficient(p + 2, p + 1, self.normal.sd)
        fit = sample.fit(code, points, h0, p, extra=2)
        scores, width = fit.scores(fit.weights(p, v, h0)), h0 / self.normal.sd
        if v:
            slope, ties = fit.coefficient(p, v, h0), self.settings.masspoints
            variance = Functional(sample, scores, -slope, ties).variance()
            if isinstance(clusters := self.distribution.errors, Clustered):
                variance = np.fmax(variance, self._by_cluster(clusters, points, h0))
            variance = factorial(v) ** 2 * variance / width
        else:
            below = np.clip(np.sum(sample.each(Part.count_up_to, points), axis=0), 1, sample.n - 1)
            share, (squares,) = below / sample.n, sample.totals([scores])
            variance = 2 * share * (1 - share) * width / sample.n * self.mean_weight * squares
        b1, b2 = (factorial(v) * fit.leak(p, v, p + extra, h0) for extra in (1, 2))
        return Error.of(b1 * lead, b2 * after, variance)

    def _by_cluster(self, clusters: Clustered, points: Floats, h: float) -> Floats:
        """Return the part of the variance by cluster at h that a wider window would lessen.

        What a cluster's rows share over long distances stays whatever the bandwidth.
        """
        p, v, ties, out = self.settings.p, self.settings.deriv, self.settings.masspoints, []
        for width in (h, h / 2):
            fit = self.sample.fit(self.settings.code, points, width, p)
            weights, slope = fit.scores(fit.weights(p, v, h)), fit.coefficient(p, v, h)
            drawn, scale = self.distribution.drawn, np.ones(points.size)
            scores = DensityScores(self.sample, drawn, [weights], [slope], scale, v, ties)
            out.append(clusters.sandwich(scores, 0)[0].se ** 2)
        return np.minimum((out[1] - out[0]) / (2 ** (2 * v - 1) - 1), out[0])

    def _limits(self, points: Floats, counts: tuple[int, ...]) -> _Limits:
        fallback, rows, distinct = counts
        reach = {k: self.sample.nearest(points, k) for k in {fallback, rows} if k}
        least = reach.get(rows, np.zeros(points.size))
        if distinct:
            least = np.maximum(least, self.sample.nearest(points, distinct, distinct=True))
        return _Limits(reach[fallback], least, self.sample.farthest(points))

    def _batches(self) -> Iterator[Floats]:
        return (self.grid[start : start + BATCH] for start in range(0, self.grid.size, BATCH))

    def _solve(self, error: Error, p: int, v: int) -> Floats:
        return self.normal.sd * error.first_minimum(p, v, self.sample.range / self.normal.sd)

    def _integrated(
        self, error: Callable[[Floats], Error], p: int, v: int, counts: tuple[int, ...]
    ) -> tuple[Selection, Floats]:
        """Return one bandwidth for the grid, and what it would be without limits."""
        sums, limits = np.zeros((4, 1)), np.zeros((3, 1))
        for points in self._batches():
            terms = np.array(error(points))
            sums += terms[:, np.isfinite(terms).all(axis=0)].sum(axis=1, keepdims=True)
            own = np.array(list(vars(self._limits(points, counts)).values()))
            limits = np.maximum(limits, own.max(axis=1, keepdims=True))
        best = self._solve(Error(*sums), p, v)
        return _Limits(*limits).apply(best), best

    def _pointwise(self, error: Callable[[Floats], Error], points: Floats) -> Selection:
        h = self._solve(error(points), self.settings.p, self.settings.deriv)
        return self._limits(points, self.counts).apply(h)

    def _everywhere(self, chosen: Selection, best: Floats, points: Floats) -> Selection:
        """Give all points one h, and flag those on which another point's floor was forced."""
        h, bits = chosen.h.repeat(points.size), chosen.status.repeat(points.size)
        if chosen.h > _FORCED * best:
            bits |= (h > _FORCED * self._limits(points, self.counts).least) * status.AT_BOUND
        return Selection(h, None, bits)

    def _adaptive(self, width: AdaptiveWidth, points: Floats) -> Selection:
        chosen = self._limits(points, self.counts).apply(width(points))
        return chosen._replace(
            h=np.maximum(chosen.h, order_floor(self.sample, self.settings, points))
        )

    def named(self, name: str) -> Selector:
        """Do the part of a selector that depends on the whole grid."""
        p, v = self.settings.p, self.settings.deriv
        if name == ADAPTIVE:
            step = density_step(self.settings.kernel, p, v)
            probe = DensityProbe.of(self.distribution.drawn, max(p, 1), self.distribution.errors)
            width = AdaptiveWidth.climb(self.sample, probe, step, deriv=max(v - 1, 0))
            return partial(self._adaptive, width)
        # A refusal must come now, and not later from a lazy chunk.
        _ = self.normal
        error = partial(self._plug_in, self.pilots) if "dpi" in name else partial(self._rule, p, v)
        if name.startswith("mse"):
            return partial(self._pointwise, error)
        return partial(self._everywhere, *self._integrated(error, p, v, self.counts))
