"""The selectors behind one interface, with a fallback where they find no solution."""

from abc import ABC, abstractmethod

import numpy as np

from smoothband._local.regression import LocalRegression
from smoothband._local.regression_bandwidth import AdaptiveRegression
from smoothband._local.regression_settings import RegressionSettings
from smoothband._r_named.lprobust import coverage
from smoothband._r_named.lprobust.dpi import PlugIn, pilot_bandwidth
from smoothband._r_named.lprobust.rot import RuleOfThumb
from smoothband._select.bandwidths import ADAPTIVE, Selection, Selector, floor
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class _PaperSelector(ABC):
    """One of the papers' selectors."""

    def __init__(self, sample: Sample, settings: RegressionSettings, name: str) -> None:
        self.sample, self.settings, self.name = sample, settings, name

    @abstractmethod
    def solve(self, points: Floats) -> Selection:
        """Return h and b, which are NaN where there is no solution."""

    def __call__(self, points: Floats) -> Selection:
        """Replace failed bandwidths by the pilot, widened to the values that a fit needs."""
        sample, settings = self.sample, self.settings
        h, b, _, diagnostics = self.solve(points)
        bad_h, bad_b = (~(np.isfinite(value) & (value > 0)) for value in (h, b))
        if (bad_h | bad_b).any():
            stand_in = np.full(points.size, pilot_bandwidth(sample, settings.kernel))
            if settings.bwcheck is not None:
                enough = 1.05 * sample.nearest(points, settings.q + 2, distinct=True)
                stand_in = np.max([stand_in, enough, floor(sample, points, settings.bwcheck)], 0)
            h, b = np.where(bad_h, stand_in, h), np.where(bad_b, stand_in, b)
        return Selection(h, b, (bad_h | bad_b) * status.BANDWIDTH_FALLBACK, diagnostics)


class _Integrated(_PaperSelector):
    """imse-dpi and imse-rot."""

    def __init__(self, sample: Sample, settings: RegressionSettings, name: str) -> None:
        super().__init__(sample, settings, name)
        if name == "imse-dpi":
            grid = np.linspace(self.sample.lowest, self.sample.highest, settings.imsegrid)
            self.h, self.b = PlugIn(sample, settings, grid, pointwise=False).integrated()
        else:
            self.h, self.b = RuleOfThumb(self.sample, settings).integrated()

    def solve(self, points: Floats) -> Selection:
        return Selection.of(np.full(points.size, self.h), np.full(points.size, self.b))


class _PointwiseRule(_PaperSelector):
    """mse-rot."""

    def __init__(self, sample: Sample, settings: RegressionSettings, name: str) -> None:
        super().__init__(sample, settings, name)
        self.rule = RuleOfThumb(self.sample, settings)

    def solve(self, points: Floats) -> Selection:
        return Selection.of(*self.rule.pointwise(points))


class _PointwisePlugIn(_PaperSelector):
    """mse-dpi, and the two selectors for coverage that start from it."""

    def solve(self, points: Floats) -> Selection:
        settings, stages = self.settings, PlugIn(self.sample, self.settings, points)
        h, b = stages.h.bandwidth, stages.b.bandwidth
        if self.name != "mse-dpi":
            h, b = coverage.rule_of_thumb(settings, self.sample.n, h, b)
        if self.name == "ce-dpi" and (settings.p - settings.deriv) % 2:
            h = coverage.plug_in(self.sample, settings, points, stages.h.bandwidth)
        return Selection.of(h, b)._replace(diagnostics=stages.diagnostics())


def regression_selector(regression: LocalRegression, name: str) -> Selector:
    """Do the part of a selector that all points share."""
    sample, settings = regression.sample, regression.settings
    if name == ADAPTIVE:
        return AdaptiveRegression.climb(regression)
    if name.startswith("imse"):
        return _Integrated(sample, settings, name)
    return (_PointwiseRule if name == "mse-rot" else _PointwisePlugIn)(sample, settings, name)
