"""The default bandwidth of a regression: the ladder's, beyond any grain, and after a last check."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._local.regression import LocalRegression
from smoothband._local.regression_bandwidth import (
    AdaptiveRegression,
    climb_ladder,
    floor_of,
    stepped_back,
)
from smoothband._model.bridges import Bridges, FewValues, need_bridges
from smoothband._model.last_check import Witnesses
from smoothband._model.side_width import SideWidth
from smoothband._select.adaptive import AdaptiveWidth, Floor
from smoothband._select.bandwidths import Selection
from smoothband._select.grain import Grain, beyond_grain
from smoothband_engine.data import status
from smoothband_engine.fit.segments import Segments
from smoothband_engine.runtime.jit import Floats, Mask

#: The least window ends this far past its last value, which then has next to no weight. So a fit
#: at a value is the mean of its rows.
JUST_PAST = 1.0001


@dataclass(frozen=True)
class WidthTuning(Tuning):
    """The limits of a regression's bandwidth where its bends are hard to see."""

    #: The share of the ladder's bandwidth in a design with bridges, whose bends hide in its gaps.
    when_bridged: float = 0.85
    #: A second or higher derivative has at most this share of the widest bandwidth. A bend that is
    #: too faint to see still biases it.
    of_widest: float = 0.55
    #: A derivative is oversmoothed where its least window is this multiple of the ladder's.
    forced: float = 1.5


WIDTH = WidthTuning()


@dataclass(frozen=True)
class CheckedWidth(SideWidth):
    """The adaptive bandwidth of a regression, after its last check."""

    plain: AdaptiveRegression
    #: The least window that leaves a fit.
    tightest: Floor
    #: The most that the data allow, if they contradicted the plain bandwidth.
    cap: AdaptiveWidth | None = None
    #: Positive near the places at which no bandwidth agrees with the data.
    contradicted: AdaptiveWidth | None = None
    #: The values of a planned design.
    values: Floats | None = None
    #: Whether the curve is a derivative, which no window can shrink to a single value for.
    of_derivative: bool = False
    grain: Grain | None = None
    bridges: Bridges | None = None
    unfinished: Mask | None = None

    @property
    def width(self) -> AdaptiveWidth:
        return self.plain.width

    def __call__(self, points: Floats) -> Selection:
        h, _, bits, _ = self.plain(points)
        if self.cap:
            h = np.maximum(np.minimum(h, self.cap(points)), self.tightest(points))
        if self.contradicted:
            bits = bits | (self.contradicted(points) > 0) * status.OVERSMOOTHED
        if self.bridges and self.of_derivative:
            forced = self.tightest(points) > WIDTH.forced * self.allowed()(points)
            bits = bits | forced * status.OVERSMOOTHED
        if self.bridges:
            bits = bits & ~(self.bridges.hold(points) * status.EXTRAPOLATED)
        return Selection(h, h, bits)

    def allowed(self) -> AdaptiveWidth:
        """Return the bandwidth that the data allow, before any floor."""
        if not self.cap:
            return self.width
        knots = np.union1d(self.width.knots, self.cap.knots)
        return AdaptiveWidth(knots, np.minimum(self.width(knots), self.cap(knots)))


def _unchecked(
    regression: LocalRegression, design: FewValues, width: AdaptiveWidth, grain: Grain | None
) -> CheckedWidth:
    """Raise the ladder's bandwidth to its floors, and find the gaps that it cannot span."""
    side, settings = regression.sample, regression.settings
    floor = floor_of(side, settings)
    floor = replace(floor, rows=max(round(floor.rows / regression.noise.draws_a_row), 1))
    tightest, bridges, values = replace(floor, past_values=JUST_PAST), None, None
    if not isinstance(side, Segments):
        bridges = Bridges.of(side, design, width)
        values = np.unique(design.values) if design.planned else None
    if bridges and design.planned:
        width = replace(width, h=WIDTH.when_bridged * width.h)
    if bridges:
        plain = AdaptiveRegression.above(tightest, width, settings, bridges.hold)
    else:
        plain = AdaptiveRegression.above(floor, width, settings)
    derivative = settings.deriv > 0
    return CheckedWidth(
        plain, tightest, values=values, of_derivative=derivative, grain=grain, bridges=bridges
    )


def _capped_at(checked: CheckedWidth, points: Floats, cap: AdaptiveWidth) -> Floats:
    return replace(checked, cap=cap)(points).h


def checked_width(
    regression: LocalRegression, constrain: Callable[[AdaptiveWidth], AdaptiveWidth] | None
) -> CheckedWidth:
    """Climb the ladder, keep within what the response needs, and check the result."""
    side, design = regression.sample, FewValues.of(regression.sample, regression.noise.draws_a_row)
    climb, grain = climb_ladder(regression), None
    if not design.planned.any():
        climb, grain = beyond_grain(climb, regression.errors, of_density=False)
    if regression.settings.deriv > 1:
        widest = WIDTH.of_widest * climb.ladder.lopsided().reshape(climb.crossing.shape)
        climb = climb._replace(crossing=np.minimum(climb.crossing, widest))
    width = stepped_back(regression, climb)
    checked = _unchecked(regression, design, constrain(width) if constrain else width, grain)
    if grain:
        # A grain is whatever narrow windows hold against the curve.
        return checked

    witnesses = Witnesses.of(regression, climb, design, checked, checked.tightest)
    if isinstance(side, Segments):
        unfinished = need_bridges(side, design, checked.width.knots, checked.width.h)
        unfinished[witnesses.segment[witnesses.contradict]] = True
        return replace(checked, unfinished=unfinished)
    if not witnesses.contradict.any():
        return checked
    h_under = partial(_capped_at, checked, witnesses.points)
    cap, contradicted = witnesses.narrowed(checked.width.knots, h_under)
    checked = replace(checked, cap=cap, contradicted=contradicted)
    return replace(checked, bridges=Bridges.of(side, design, checked.allowed()))
