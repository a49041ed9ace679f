"""The regression's probe for the ladder, its adaptive bandwidth, and its verdict on others."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothband._estimators.adaptive.ladder import Evidence, Ladder, Threshold
from smoothband._estimators.adaptive.profile import AdaptiveSelector, Floor, Profile, Verdict
from smoothband._estimators.adaptive.steps import regression_step
from smoothband._estimators.regression.settings import VCES, RegressionSettings
from smoothband._estimators.regression.variance import cluster_squares, with_residuals
from smoothband._run.bandwidths import Selection, Selector
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.tree import NEIGHBOURS

_THRESHOLD = Threshold(4.5, 2.0)
#: A window's noise is steadied by that of so many nodes to each side, counted as so many rows.
_NEARBY_NODES, _NEARBY_ROWS = 8, 50
#: A term this small, next to the whole fit, is rounding and no evidence.
_ROUNDING = 1e-9
#: A window reaches at least this many times as far as the nearest row.
_GAP_REACH = 3.0


@dataclass(frozen=True)
class Bend:
    """Probes the terms of one degree and the next in the mean of y.

    They are coefficients of the window's orthonormal polynomials under a uniform kernel, so each
    has the variance of the noise.
    """

    degree: int
    clustered: bool
    #: How many times as large the noise of a window is as neighbours show it.
    hidden: float = 1.0

    def ladder(self, sample: Sample, coarse: bool) -> Ladder:
        """Return the windows that are large enough for this probe."""
        return Ladder(sample, 2 * self.degree + 6, self.degree + 1, coarse=coarse)

    def __call__(self, ladder: Ladder) -> Evidence:
        sample, order = ladder.sample, self.degree + 1
        fit = sample.fit(UNIFORM, ladder.nodes, ladder.h, order)
        terms, rows = fit.factors.r[:, :, -1], fit.factors.size
        (own,) = sample.totals([fit.scores(fit.polynomial(0))._replace(residual=NEIGHBOURS)])
        own = np.nan_to_num(own)
        nearby = ladder.mean_nearby(own, _NEARBY_NODES)
        noise = np.maximum(own, (rows * own + _NEARBY_ROWS * nearby) / (rows + _NEARBY_ROWS))
        noise *= self.hidden
        if self.clustered:
            noise = np.maximum(noise, self._cluster_noise(ladder, fit))
        fitted = np.where(np.arange(order + 1) < fit.rank[:, None], np.square(terms), 0.0)
        noise = np.maximum(noise, _ROUNDING**2 * fitted.sum(axis=1))
        return Evidence(np.where(noise > 0, fitted[:, self.degree :].sum(1) / noise, 0.0), rows)

    def _cluster_noise(self, ladder: Ladder, fit: LocalFit) -> Floats:
        """Return the terms' variance by cluster; infinite where too few clusters tell it."""
        sample, order, total = ladder.sample, self.degree + 1, 0.0
        for k in (self.degree, order):
            scores = with_residuals(fit.scores(fit.polynomial(k)), VCES["cr1"], fit, order)
            squares, clusters = cluster_squares(sample, scores)
            total = total + np.nan_to_num(squares) / 2
        # Clusters that lie side by side along x lose a degree of freedom to every term of the
        # fit. Those that reach into every window lose one only.
        spare = clusters - 1 - order * (1 - clusters / sample.clusters)
        known = spare >= 1
        own = np.where(known, total * clusters / spare, 0.0)
        nearby = ladder.mean_nearby(own, _NEARBY_NODES) / ladder.mean_nearby(
            1.0 * known, _NEARBY_NODES
        )
        # Where the whole fit fails for want of distinct x, the rows' own noise must do.
        return np.where(known, np.maximum(own, nearby), np.where(fit.rank > order, np.inf, 0.0))


def _window(settings: RegressionSettings) -> float:
    """Return the half-width of the Epanechnikov kernel that smooths as this one does at 1."""
    order = settings.p, settings.deriv
    return regression_step("epanechnikov", *order) / regression_step(settings.kernel, *order)


def _across_gaps(select: Selector, sample: Sample, factor: float, points: Floats) -> Selection:
    """Widen the windows that would only touch the rows beside a gap, and flag them."""
    h, gap = select(points).h, factor * sample.nearest(points, 1)
    wide = np.maximum(h, _GAP_REACH * gap)
    return Selection(wide, wide, (gap > h / 2) * status.EXTRAPOLATED)


def adaptive(sample: Sample, settings: RegressionSettings, hidden: float = 1.0) -> Selector:
    """Return the adaptive selector."""
    probe = Bend(settings.p + 1, settings.variance.clustered, hidden)
    step = regression_step(settings.kernel, settings.p, settings.deriv)
    profile = Profile.climb(probe.ladder(sample, False), probe, _THRESHOLD, step, settings.deriv)
    factor = 1 / _window(settings) if settings.kernel == "gaussian" else 1.0
    terms = settings.q + 1
    select = AdaptiveSelector(profile, Floor(sample, 2 * terms + 2, terms, factor), True)
    return partial(_across_gaps, select, sample, factor)


class RegressionJudge:
    """The verdict on a selected bandwidth."""

    def __init__(self, sample: Sample, settings: RegressionSettings) -> None:
        self.probe, self.window = Bend(settings.q + 1, False), _window(settings)
        self.ladder, self.clustered = self.probe.ladder(sample, True), settings.variance.clustered
        self.by_rows = Verdict.of(self.ladder, self.probe, self.window)

    @lazy
    def by_clusters(self) -> Verdict:
        """The verdict that allows for clusters. It is never the harsher, and costs far more."""
        return Verdict.of(self.ladder, Bend(self.probe.degree, True), self.window)

    def __call__(self, points: Floats, h: Floats) -> Ints:
        bits = self.by_rows(points, h)
        return bits & self.by_clusters(points, h) if self.clustered and bits.any() else bits
