"""The selectors behind one interface, with a fallback where they find no solution."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from smoothband._estimators.regression import coverage
from smoothband._estimators.regression.adaptive import adaptive
from smoothband._estimators.regression.dpi import PlugIn, pilot_bandwidth
from smoothband._estimators.regression.rot import RuleOfThumb
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._results.schema import Fields
from smoothband._run.bandwidths import ADAPTIVE, Selection, Selector, floor
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


def _or_fallback(
    sample: Sample, settings: RegressionSettings, points: Floats, h: Floats, b: Floats
) -> Selection:
    """Replace failed bandwidths by the pilot, widened to the distinct values that a fit needs."""
    bad_h, bad_b = (~(np.isfinite(value) & (value > 0)) for value in (h, b))
    if (bad_h | bad_b).any():
        stand_in = np.full(points.size, pilot_bandwidth(sample, settings.kernel))
        if settings.bwcheck is not None:
            wide_enough = 1.05 * sample.nearest(points, settings.q + 2, distinct=True)
            stand_in = np.max([stand_in, wide_enough, floor(sample, points, settings.bwcheck)], 0)
        h, b = np.where(bad_h, stand_in, h), np.where(bad_b, stand_in, b)
    return Selection(h, b, (bad_h | bad_b) * status.BANDWIDTH_FALLBACK)


def _constant(
    sample: Sample, settings: RegressionSettings, pair: Sequence[float], points: Floats
) -> Selection:
    h, b = pair
    return _or_fallback(sample, settings, points, np.full(points.size, h), np.full(points.size, b))


def _rule(rule: RuleOfThumb, points: Floats) -> Selection:
    return _or_fallback(rule.sample, rule.settings, points, *rule.pointwise(points))


def _plug_in(sample: Sample, settings: RegressionSettings, name: str, points: Floats) -> Selection:
    stages = PlugIn(sample, settings, points)
    h, b = stages.h.bandwidth, stages.b.bandwidth
    if name != "mse-dpi":
        h, b = coverage.rule_of_thumb(settings, sample.n, h, b)
    if name == "ce-dpi" and (settings.p - settings.deriv) % 2:
        h = coverage.plug_in(sample, settings, points, stages.h.bandwidth)
    return _or_fallback(sample, settings, points, h, b)._replace(diagnostics=stages.diagnostics())


def regression_selector(sample: Sample, settings: RegressionSettings, name: str) -> Selector:
    """Do the part of a selector that all points share."""
    if name == ADAPTIVE:
        return adaptive(sample, settings)
    if name == "imse-dpi":
        grid = np.linspace(sample.lowest, sample.highest, settings.imsegrid)
        stages = PlugIn(sample, settings, grid, pointwise=False)
        return partial(_constant, sample, settings, stages.integrated())
    if name == "imse-rot":
        return partial(_constant, sample, settings, RuleOfThumb(sample, settings).integrated())
    if name == "mse-rot":
        return partial(_rule, RuleOfThumb(sample, settings))
    return partial(_plug_in, sample, settings, name)


def diagnose(sample: Sample, settings: RegressionSettings, points: Floats) -> Fields:
    """Return the pilots and stages of mse-dpi."""
    return PlugIn(sample, settings, points).diagnostics()
