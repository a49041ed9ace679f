"""The last check of a regression's bandwidth: does the curve stay with the data?

The ladder's bandwidth is smoothed, and raised to floors on rows, values and events. So the
corrected fit is compared with the mean of each well-filled value, or with a far narrower fit. Where
they disagree beyond doubt, the window narrows, whatever had widened it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.uncertainty import Wanted
from smoothband._local.regression import LocalRegression, estimates_and_scores
from smoothband._local.regression_bandwidth import (
    AdaptiveRegression,
    climb_ladder,
    floor_of,
    stepped_back,
)
from smoothband._model.bridges import Bridges, FewValues, need_bridges
from smoothband._model.side_width import SideWidth
from smoothband._select.adaptive import AdaptiveWidth, Floor
from smoothband._select.bandwidths import Selection
from smoothband._select.grain import Grain, beyond_grain
from smoothband_engine.data import status
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import Segments
from smoothband_engine.runtime.jit import Floats, Mask

#: The least window ends this far past its last value, which then has next to no weight. So a fit
#: at a value is the mean of its rows.
JUST_PAST = 1.0001
#: A difference this small, next to the fits' own size, is rounding.
_ROUNDING = 1e-9
#: A fit that is this many errors away has no noise, as a quantile on an atom, and is no witness.
_NO_NOISE = 1e6
#: The bandwidths that are tried between a contradicted one and the narrow one.
_TRIED = 6
#: The most times that a bandwidth is narrowed and checked again.
_ROUNDS = 3


@dataclass(frozen=True)
class LastCheckTuning(Tuning):
    """When the data contradict a fit, and how far its window then narrows."""

    #: The narrow fit has this share of the bandwidth.
    narrow_share: float = 1 / 3
    #: A difference of this many errors of the narrow fit is beyond doubt.
    beyond_doubt: float = 3.6
    #: Once one is, so is a difference of this many errors within a bandwidth of it.
    in_doubt: float = 2.0
    #: The window narrows until the difference is under this many errors.
    agreed: float = 0.8
    #: The bandwidth may grow again by this share of the distance from such a place.
    recovery: float = 0.6
    #: The share of the ladder's bandwidth in a design with bridges, whose bends hide in its gaps.
    when_bridged: float = 0.85
    #: A second or higher derivative has at most this share of the widest bandwidth. A bend that is
    #: too faint to see still biases it.
    of_widest: float = 0.55
    #: A derivative is oversmoothed where its least window is this multiple of the ladder's.
    forced: float = 1.5


LAST_CHECK = LastCheckTuning()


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
            forced = self.tightest(points) > LAST_CHECK.forced * self.allowed()(points)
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


class _Witnesses(NamedTuple):
    """Narrow fits at some places, which have next to no bias."""

    regression: LocalRegression
    points: Floats
    h: Floats
    level: Floats
    #: Their errors, and the difference that is beyond doubt in units of those.
    se: Floats
    critical: Floats

    @classmethod
    def at(
        cls, regression: LocalRegression, points: Floats, h: Floats, excess: Floats
    ) -> "_Witnesses":
        """``excess`` is the variance that the errors give a bend, over that of single rows."""
        (_, level), scores, _ = estimates_and_scores(regression, points, h=h, b=None)
        by_row = scores.by_row(Wanted())[1]
        rounding = _ROUNDING * np.abs(
            scores.robust.fit.coefficient(0, 0) - scores.robust.fit.offset
        )
        se = np.maximum(by_row.se * np.sqrt(excess), rounding + 1e-13 * np.abs(level))
        z = LAST_CHECK.beyond_doubt
        # Student's quantile to first order, which is enough at the 10 df and more that these have.
        return cls(regression, points, h, level, se, z + (z**3 + z) / (4 * by_row.df))

    def distance(self, h: Floats, which: Mask | slice = slice(None)) -> Floats:
        """Return how many errors they lie from the corrected fits at (places, any) bandwidths."""
        rows, settings = self.regression.sample, self.regression.settings
        fit = rows.fit(settings.code, self.points[which].repeat(h.shape[1]), h.ravel(), settings.q)
        gap = fit.coefficient(settings.q, 0).reshape(h.shape) - self.level[which, None]
        distance = np.abs(gap) / self.se[which, None]
        return np.where(distance < _NO_NOISE, distance, 0.0)

    def agreeing(self, h: Floats, which: Mask) -> Floats:
        """Return at some places the widest bandwidth up to which all fits agree with them."""
        narrow = self.h[which, None]
        tried = narrow * (h[which, None] / narrow) ** (np.arange(_TRIED) / _TRIED)
        agrees = np.logical_and.accumulate(self.distance(tried, which) < LAST_CHECK.agreed, axis=1)
        return np.where(agrees, tried, narrow).max(axis=1)


def _places(design: FewValues, width: AdaptiveWidth, side: Sample) -> tuple[Floats, Mask]:
    """Return the places of the check, and which count: every value, or knots a narrow h apart."""
    knots, h = width.knots, width.h
    along = np.cumsum(np.diff(knots) * (1 / h[..., 1:] + 1 / h[..., :-1]), axis=-1)
    steps = np.floor(along / (2 * LAST_CHECK.narrow_share))
    kept = np.ones(knots.shape, bool)
    kept[..., 1:] = np.diff(steps, prepend=0) > 0
    # The first knot on the last row counts, as the first of all does.
    kept[..., 1:] |= (knots[..., 1:] == knots[..., -1:]) & (knots[..., :-1] < knots[..., -1:])
    if not design.planned.any():
        return knots, kept
    values = design.values
    if isinstance(side, Ring):
        values = (values + side.period * np.arange(-1, 2)[:, None]).ravel()
        values = values.clip(side.lowest, side.highest)
    new = np.diff(values, prepend=-np.inf) > 0
    both = np.concatenate([kept & ~design.planned, new & design.planned], axis=-1)
    return np.concatenate([knots, values], axis=-1), both


def _envelope(knots: Floats, points: Floats, h: Floats, slope: float) -> AdaptiveWidth:
    """Return the greatest width that is at most h at some points, and no steeper than a slope."""
    knots = np.union1d(knots, points)
    return AdaptiveWidth(knots, (h + slope * np.abs(knots[:, None] - points)).min(axis=1))


def _narrowed(checked: CheckedWidth, witnesses: _Witnesses, distance: Floats) -> CheckedWidth:
    """Cap the bandwidth until no witness contradicts it, and flag it where one still does."""
    points, caps = witnesses.points, np.full(witnesses.points.size, np.inf)
    h = checked(points).h
    for _ in range(_ROUNDS):
        beyond_doubt = distance > witnesses.critical
        near = (np.abs(points[:, None] - points[beyond_doubt]) <= h[beyond_doubt]).any(axis=1)
        doubted = near & (distance > LAST_CHECK.in_doubt)
        caps[doubted] = witnesses.agreeing(h, doubted)
        capped = np.isfinite(caps)
        cap = _envelope(checked.width.knots, points[capped], caps[capped], LAST_CHECK.recovery)
        checked = replace(checked, cap=cap)
        h = checked(points).h
        distance = witnesses.distance(h[:, None])[:, 0]
        if not (left := distance > witnesses.critical).any():
            return checked
    return replace(checked, contradicted=AdaptiveWidth(points, np.where(left, 1.0, -1.0)))


def checked_width(
    regression: LocalRegression, constrain: Callable[[AdaptiveWidth], AdaptiveWidth] | None
) -> CheckedWidth:
    """Climb the ladder, keep within what the response needs, and check the result."""
    side, settings = regression.sample, regression.settings
    design = FewValues.of(side, regression.noise.draws_a_row)
    climb, grain = climb_ladder(regression), None
    if not design.planned.any():
        climb, grain = beyond_grain(climb, regression.errors, of_density=False)
    if settings.deriv > 1:
        widest = LAST_CHECK.of_widest * climb.ladder.lopsided().reshape(climb.crossing.shape)
        climb = climb._replace(crossing=np.minimum(climb.crossing, widest))
    width = stepped_back(regression, climb)
    width = constrain(width) if constrain else width
    floor = floor_of(side, settings)
    rows = max(round(floor.rows / regression.noise.draws_a_row), 1)
    tightest = replace(floor, rows=rows, past_values=JUST_PAST)

    bundled = isinstance(side, Segments)
    bridges = None if bundled else Bridges.of(side, design, width)
    if bridges and design.planned:
        width = replace(width, h=LAST_CHECK.when_bridged * width.h)
    floor = tightest if bridges else replace(floor, rows=rows)
    plain = AdaptiveRegression.above(floor, width, settings, bridges.hold if bridges else None)
    checked = CheckedWidth(
        plain, tightest, of_derivative=settings.deriv > 0, grain=grain, bridges=bridges
    )
    if design.planned.all() and not bundled:
        checked = replace(checked, values=np.unique(design.values))
    if grain:
        return checked

    places, kept = _places(design, width, side)
    h = checked(places.ravel()).h.reshape(places.shape)
    least, gap = tightest.with_gap(places)
    narrow = np.maximum(LAST_CHECK.narrow_share * h * ~design.planned, least)
    # A fit far from any row has no authority.
    kept &= gap < LAST_CHECK.narrow_share * narrow
    excess = climb.ladder.at_knots(np.asarray(climb.evidence.excess), width.h)
    excess = AdaptiveWidth(width.knots, excess)(places)
    level = replace(regression, sample=side.of_points(kept), settings=replace(settings, deriv=0))
    witnesses = _Witnesses.at(level, places[kept], narrow[kept], excess[kept])
    distance = witnesses.distance(h[kept][:, None])[:, 0]
    contradicted = distance > witnesses.critical
    if isinstance(side, Segments):
        unfinished = need_bridges(side, design, width.knots, width.h)
        unfinished[np.nonzero(kept)[0][contradicted]] = True
        return replace(checked, unfinished=unfinished)
    if contradicted.any():
        checked = _narrowed(checked, witnesses, distance)
        checked = replace(checked, bridges=Bridges.of(side, design, checked.allowed()))
    return checked
