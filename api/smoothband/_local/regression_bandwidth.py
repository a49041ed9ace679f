"""The regression's adaptive bandwidth, and its verdict on other selectors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.mean import RowNoise
from smoothband._local.regression import LocalRegression
from smoothband._local.regression_settings import RegressionSettings
from smoothband._select.adaptive import AdaptiveWidth, Climb, Floor, Verdict
from smoothband._select.bandwidths import Selection
from smoothband._select.gaps import across_gaps
from smoothband._select.mean_probe import MeanProbe
from smoothband._select.steps import regression_step
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Mask
from smoothband_engine.runtime.lazy import lazy

#: The bandwidths within which a Gaussian kernel gives a row enough weight to be fitted.
_GAUSSIAN_REACH = 5.0


@dataclass(frozen=True)
class ReachTuning(Tuning):
    """How far a regression's window must reach where rows are scarce."""

    #: A window reaches at least this many times as far as the nearest row.
    gap_multiple: float = 3.0
    #: A given bandwidth that reaches this many rows is never widened.
    many_rows: int = 21
    #: The least window holds this many rows more than twice the terms of the corrected fit.
    spare_rows: int = 2
    #: A point is extrapolated if its nearest row is farther than this share of h.
    extrapolated_share: float = 0.5


REACH = ReachTuning()


def window_of(settings: RegressionSettings) -> float:
    """Return the half-width of the Epanechnikov kernel that smooths as this one does at 1."""
    order = settings.p, settings.deriv
    return regression_step("epanechnikov", *order) / regression_step(settings.kernel, *order)


def floor_of(sample: Sample, settings: RegressionSettings) -> Floor:
    """Return the least bandwidth that leaves the corrected fit some rows to spare."""
    factor, terms = (
        1 / window_of(settings) if settings.kernel == "gaussian" else 1.0,
        settings.q + 1,
    )
    return Floor(sample, 2 * terms + REACH.spare_rows, terms, factor)


def where_possible(
    sample: Sample, points: Floats, h: Floats, settings: RegressionSettings
) -> Floats:
    """Return h, widened only where its window holds too few values for a fit.

    A window of many rows at too few values stays as it is, and gets the status that says so.
    """
    many_rows, values = sample.reach(points, REACH.many_rows, settings.q + 1)
    reach = h * (_GAUSSIAN_REACH if settings.kernel == "gaussian" else 1.0)
    if not (narrow := (values >= reach) & (h < many_rows)).any():
        return h
    return np.where(narrow, np.maximum(h, floor_of(sample, settings)(points)), h)


def climb_ladder(regression: LocalRegression) -> Climb:
    """Find where the mean of y bends more than the local polynomial can."""
    settings = regression.settings
    probe = MeanProbe(settings.p + 1, regression.noise, regression.errors)
    return Climb.of(regression.sample, probe, settings.deriv)


def stepped_back(regression: LocalRegression, climb: Climb) -> AdaptiveWidth:
    """Return the ladder's bandwidth, as far as the errors allow it."""
    settings = regression.settings
    width = climb.width(regression_step(settings.kernel, settings.p, settings.deriv))
    return replace(width, h=np.minimum(width.h, regression.errors.widest / window_of(settings)))


@dataclass(frozen=True)
class AdaptiveRegression:
    """The adaptive selector. Its b is h."""

    floor: Floor
    #: The ladder's bandwidth.
    width: AdaptiveWidth
    #: Its multiple beside gaps, if it needs one.
    steady: AdaptiveWidth | None = None

    @classmethod
    def climb(cls, regression: LocalRegression) -> Self:
        """Select the bandwidth of a sample."""
        width = stepped_back(regression, climb_ladder(regression))
        return cls.at(regression.sample, width, regression.settings)

    @classmethod
    def at(cls, sample: Sample, width: AdaptiveWidth, settings: RegressionSettings) -> Self:
        """Return the selector for the ladder's bandwidth, above the usual floor."""
        return cls.above(floor_of(sample, settings), width, settings)

    @classmethod
    def above(
        cls,
        floor: Floor,
        width: AdaptiveWidth,
        settings: RegressionSettings,
        spared: Callable[[Floats], Mask] | None = None,
    ) -> Self:
        """Return the selector, widened where a fit would be unsteady, unless that is ``spared``."""
        plain, order = cls(floor, width), settings.q
        steady = across_gaps(
            floor.sample, width.knots, plain._h_at, kernel=settings.code, order=order, spared=spared
        )
        return replace(plain, steady=steady)

    def _h_at(self, points: Floats) -> Floats:
        return self(points).h

    def __call__(self, points: Floats) -> Selection:
        least, gap = self.floor.with_gap(points)
        h = np.maximum(self.width(points), least)
        wide = np.maximum(h, REACH.gap_multiple * gap) * (
            self.steady(points) if self.steady else 1.0
        )
        extrapolated = gap > REACH.extrapolated_share * h
        return Selection(wide, wide, extrapolated * status.EXTRAPOLATED)


class RegressionJudge:
    """The verdict on a bandwidth that another rule selected, or that was widened."""

    def __init__(self, regression: LocalRegression) -> None:
        self.regression, self.window = regression, window_of(regression.settings)
        neighbours = RowNoise(inflation=regression.noise.inflation)
        probe = MeanProbe(regression.settings.q + 1, neighbours)
        self.ladder = probe.ladder(regression.sample, coarse=True)
        self.by_rows = Verdict.of(self.ladder, probe, self.window)

    @lazy
    def by_errors(self) -> Verdict:
        """The verdict that allows for shared noise. It is never the harsher, and costs more."""
        regression = self.regression
        probe = MeanProbe(regression.settings.q + 1, regression.noise, regression.errors)
        return Verdict.of(self.ladder, probe, self.window)

    def __call__(self, points: Floats, h: Floats) -> Ints:
        bits, shared = self.by_rows(points, h), self.regression.errors.shared
        return bits & self.by_errors(points, h) if shared and bits.any() else bits
