"""The last check of a regression's bandwidth: does the curve stay with the data?

The ladder's bandwidth is smoothed, and raised to floors on rows, values and events. So the
corrected fit is compared with the mean of each well-filled value, or with a far narrower fit. Where
they disagree beyond doubt, the window narrows, whatever had widened it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.uncertainty import Wanted
from smoothband._local.regression import LocalRegression, estimates_and_scores
from smoothband._model.bridges import FewValues
from smoothband._model.side_width import SideWidth
from smoothband._select.adaptive import AdaptiveWidth, Climb, Floor
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Mask
from smoothband_engine.runtime.lazy import lazy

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


LAST_CHECK = LastCheckTuning()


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


@dataclass(frozen=True)
class Witnesses:
    """Narrow fits at some places, which have next to no bias."""

    regression: LocalRegression
    #: Each one's place, and its segment in a bundle.
    points: Floats
    segment: Ints
    #: Its bandwidth, and that of the fit which it checks.
    narrow: Floats
    wide: Floats
    #: Its corrected level, and the error of that.
    level: Floats
    se: Floats
    #: The difference that is beyond doubt, in units of that error.
    critical: Floats

    @classmethod
    def of(
        cls,
        regression: LocalRegression,
        climb: Climb,
        design: FewValues,
        width: SideWidth,
        least: Floor,
    ) -> "Witnesses":
        """Return those of a bandwidth. No fit is possible below the ``least`` one."""
        places, kept = _places(design, width.width, regression.sample)
        wide, (floor, gap) = width(places.ravel()).h.reshape(places.shape), least.with_gap(places)
        narrow = np.maximum(LAST_CHECK.narrow_share * wide * ~design.planned, floor)
        # A fit far from any row has no authority.
        kept &= gap < LAST_CHECK.narrow_share * narrow
        # Shared noise adds as much to the difference of two fits as it does to a bend.
        excess = np.broadcast_to(regression.noise.inflation, places.shape)
        if regression.errors.shared:
            at_knots = climb.ladder.at_knots(np.asarray(climb.evidence.excess), width.width.h)
            excess = AdaptiveWidth(climb.ladder.knots, at_knots)(places)

        rows, settings = regression.sample.of_points(kept), replace(regression.settings, deriv=0)
        regression, points = replace(regression, sample=rows, settings=settings), places[kept]
        (_, level), scores, _ = estimates_and_scores(regression, points, h=narrow[kept], b=None)
        by_row, z = scores.by_row(Wanted())[1], LAST_CHECK.beyond_doubt
        rounding = _ROUNDING * np.abs(level - scores.robust.fit.offset) + 1e-13 * np.abs(level)
        return cls(
            regression,
            points,
            segment=np.nonzero(np.atleast_2d(kept))[0],
            narrow=narrow[kept],
            wide=wide[kept],
            level=level,
            se=np.maximum(by_row.se * np.sqrt(excess[kept]), rounding),
            # Student's quantile to first order, which is enough at the 10 df that these have.
            critical=z + (z**3 + z) / (4 * by_row.df),
        )

    def _distance(self, h: Floats, which: Mask | slice = slice(None)) -> Floats:
        """Return how many errors they lie from the corrected fits at (places, any) bandwidths."""
        rows, settings = self.regression.sample, self.regression.settings
        fit = rows.fit(settings.code, self.points[which].repeat(h.shape[1]), h.ravel(), settings.q)
        gap = fit.coefficient(settings.q, 0).reshape(h.shape) - self.level[which, None]
        distance = np.abs(gap) / self.se[which, None]
        return np.where(distance < _NO_NOISE, distance, 0.0)

    @lazy
    def _from_wide(self) -> Floats:
        return self._distance(self.wide[:, None])[:, 0]

    @property
    def contradict(self) -> Mask:
        """Which of them contradict the fit beyond doubt."""
        return self._from_wide > self.critical

    def _agreeing(self, h: Floats, which: Mask) -> Floats:
        """Return at some places the widest bandwidth up to which all fits agree with them."""
        narrow = self.narrow[which, None]
        tried = narrow * (h[which, None] / narrow) ** (np.arange(_TRIED) / _TRIED)
        agrees = np.logical_and.accumulate(self._distance(tried, which) < LAST_CHECK.agreed, axis=1)
        return np.where(agrees, tried, narrow).max(axis=1)

    def narrowed(
        self, knots: Floats, h_under: Callable[[AdaptiveWidth], Floats]
    ) -> tuple[AdaptiveWidth, AdaptiveWidth | None]:
        """Return a cap on the bandwidth, and a line that is positive where even that is too wide.

        ``h_under`` gives the bandwidth at their points under a cap.
        """
        points, caps = self.points, np.full(self.points.size, np.inf)
        h, distance, sure = self.wide, self._from_wide, self.contradict
        for _ in range(_ROUNDS):
            near = (np.abs(points[:, None] - points[sure]) <= h[sure]).any(axis=1)
            doubted = sure | (near & (distance > LAST_CHECK.in_doubt))
            caps[doubted] = self._agreeing(h, doubted)
            capped = np.isfinite(caps)
            cap = _envelope(knots, points[capped], caps[capped], LAST_CHECK.recovery)
            h = h_under(cap)
            distance = self._distance(h[:, None])[:, 0]
            if not (sure := distance > self.critical).any():
                return cap, None
        return cap, AdaptiveWidth(points, np.where(sure, 1.0, -1.0))
