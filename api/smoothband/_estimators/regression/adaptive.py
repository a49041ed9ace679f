"""The regression's adaptive bandwidth, and its verdict on other selectors."""

import numpy as np

from smoothband._core.noise.by_row import ByRow, Observed
from smoothband._core.noise.kinds import noise_of_papers
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._select.adaptive import AdaptiveWidth, Floor, Verdict
from smoothband._select.bandwidths import Selection
from smoothband._select.mean_probe import MeanProbe
from smoothband._select.steps import regression_step
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy

#: A window reaches at least this many times as far as the nearest row.
_GAP_REACH = 3.0


def _window(settings: RegressionSettings) -> float:
    """Return the half-width of the Epanechnikov kernel that smooths as this one does at 1."""
    order = settings.p, settings.deriv
    return regression_step("epanechnikov", *order) / regression_step(settings.kernel, *order)


class AdaptiveRegression:
    """The adaptive selector. Its b is h."""

    def __init__(self, sample: Sample, settings: RegressionSettings, noise: ByRow) -> None:
        probe, terms = MeanProbe(settings.p + 1, noise), settings.q + 1
        step = regression_step(settings.kernel, settings.p, settings.deriv)
        self.width = AdaptiveWidth.climb(sample, probe, step, deriv=settings.deriv)
        factor = 1 / _window(settings) if settings.kernel == "gaussian" else 1.0
        self.floor = Floor(sample, 2 * terms + 2, terms, factor)

    def __call__(self, points: Floats) -> Selection:
        h = np.maximum(self.width(points), self.floor(points))
        # A window that only touched the rows beside a gap would extrapolate wildly from them.
        gap = self.floor.factor * self.floor.sample.nearest(points, 1)
        wide = np.maximum(h, _GAP_REACH * gap)
        return Selection(wide, wide, (gap > h / 2) * status.EXTRAPOLATED)


class RegressionJudge:
    """The verdict on a selected bandwidth."""

    def __init__(self, sample: Sample, settings: RegressionSettings) -> None:
        self.sample, self.settings = sample, settings
        probe = MeanProbe(settings.q + 1, ByRow(Observed(sample, [sample])))
        self.ladder = probe.ladder(sample, coarse=True)
        self.by_rows = Verdict.of(self.ladder, probe, _window(settings))

    @lazy
    def by_clusters(self) -> Verdict:
        """The verdict that allows for clusters. It is never the harsher, and costs far more."""
        probe = MeanProbe(self.settings.q + 1, noise_of_papers(self.sample, self.settings.variance))
        return Verdict.of(self.ladder, probe, _window(self.settings))

    def __call__(self, points: Floats, h: Floats) -> Ints:
        bits, clustered = self.by_rows(points, h), self.settings.variance.clustered
        return bits & self.by_clusters(points, h) if clustered and bits.any() else bits
