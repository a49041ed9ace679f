"""The rules for a bandwidth, and the function of x that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, Self

import numpy as np
import xarray as xr

from smoothband._base.tuning import Tuning
from smoothband._core.domain import Domain
from smoothband._input.default_grid import SIZE
from smoothband._local.regression_bandwidth import AdaptiveRegression, window_of
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.checked_width import CheckedWidth
from smoothband._model.side import RegressionSide
from smoothband._model.side_width import SideWidth
from smoothband._model.working import Working
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import ADAPTIVE, Selection
from smoothband._select.doubts import Judge
from smoothband._select.grain import GRAIN, LEAST_ROWS
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class CommonTuning(Tuning):
    """The one bandwidth for both sides of a cutoff."""

    #: The corrected jump bears this multiple of the sides' adaptive bandwidths.
    multiple: float = 1.85
    #: The bandwidth is at most this times sd(x) n^(-1 / (2q + 3)).
    rule_of_thumb: float = 2.0


COMMON = CommonTuning()


@dataclass(frozen=True)
class AdjustTuning(Tuning):
    """How a large ``adjust`` widens the bandwidth."""

    #: Up to this multiple it is the same everywhere.
    exact_up_to: float = 2.0
    #: Beyond that, a large sample's bandwidth grows along x by at most this share of the distance.
    steepest: float = 0.5


ADJUST = AdjustTuning()


def climb(working: Working) -> list[SideWidth]:
    """Return the adaptive bandwidth of each side."""
    ladder = methodcaller("climb", working.errors)
    return working.climbed or working.sample.for_each(ladder, working.sides)


@dataclass(frozen=True)
class BandwidthRule:
    """The adaptive bandwidth, times each of some multiples."""

    #: What ``attrs["bwselect"]`` calls it.
    label = ADAPTIVE

    adjust: tuple[float, ...] = (1.0,)
    #: Whether the multiples are a dimension of the result.
    listed: bool = False
    #: The caller's bandwidth, in any of its forms.
    given: Any = None

    @property
    def multiple(self) -> float | None:
        """The least multiple of the selected bandwidth, or None if h was given."""
        return min(self.adjust) if self.given is None else None

    @property
    def selects(self) -> bool:
        """Whether the ladder is climbed."""
        return True

    @property
    def same_for_all_groups(self) -> bool:
        """Whether the rule is one for all groups, as an earlier result's bandwidths are not."""
        return not isinstance(self.given, xr.Dataset | xr.DataArray)

    @property
    def may_be_too_wide(self) -> bool:
        """Whether the bandwidth passes the ladder's, and so needs a verdict."""
        return min(self.adjust) > 1

    def at_each_multiple(self) -> list[Self]:
        """Return the rule at each single multiple."""
        return [replace(self, adjust=(multiple,)) for multiple in self.adjust]

    def select(self, working: Working) -> list[SideWidth]:
        """Return each side's bandwidth."""
        return climb(working)


class GivenBandwidth(BandwidthRule):
    """The caller's."""

    label = "manual"

    @property
    def selects(self) -> bool:
        """A longer list than the least default grid is for the grid of the selected bandwidth."""
        return isinstance(self.given, list | np.ndarray) and np.size(self.given) > SIZE


class CommonBandwidth(BandwidthRule):
    """One bandwidth for both sides of a cutoff, chosen for the jump."""

    label = "common"

    @property
    def may_be_too_wide(self) -> bool:
        return True

    def select(self, working: Working) -> list[SideWidth]:
        side, adaptive = working.sides[0], climb(working)
        assert isinstance(side, RegressionSide)
        # The sharper bend of the two sides counts for more.
        harmonic = np.mean(_at_limits(working.domain, adaptive) ** -2, axis=1) ** -0.5
        h = np.minimum(COMMON.multiple * harmonic, rule_of_thumb(working.sample, side.settings))
        selectors = _at_cutoffs(working, adaptive, h, side.settings)
        # One side may need more to hold enough values, and the other then follows.
        needed = np.maximum(_at_limits(working.domain, selectors).max(axis=1), h)
        return (
            _at_cutoffs(working, adaptive, needed, side.settings) if any(needed > h) else selectors
        )


def rule_of_thumb(sample: Sample, settings: RegressionSettings) -> float:
    """Return the widest common bandwidth. A bend that no window shows can still bias a jump."""
    rate = sample.n ** (-1 / (2 * settings.q + 3))
    return COMMON.rule_of_thumb * sample.robust_sd_x * rate / window_of(settings)


def _at_limits(domain: Domain, selectors: list[SideWidth]) -> Floats:
    """Return the (cutoffs, 2) bandwidths of the left and the right limits."""
    pairs = [(cutoff.left, cutoff.right) for cutoff in domain.cutoffs]
    return np.array([[selectors[end.side](np.array([end.at])).h[0] for end in p] for p in pairs])


def _at_cutoffs(
    working: Working, adaptive: list[SideWidth], h: Floats, settings: RegressionSettings
) -> list[SideWidth]:
    """Return selectors that have one h at each cutoff, and pass evenly from one to the next."""
    selectors: list[SideWidth] = []
    for number, (side, selector) in enumerate(zip(working.sides, adaptive, strict=True)):
        assert isinstance(selector, CheckedWidth)
        ends = sorted(
            (limit.at, width)
            for cutoff, width in zip(working.domain.cutoffs, h, strict=True)
            for limit in (cutoff.left, cutoff.right)
            if limit.side == number
        )
        knots = selector.width.knots
        widths = np.interp(knots, knots[[0, -1]], [ends[0][1], ends[-1][1]])
        common = AdaptiveRegression.at(side.rows, AdaptiveWidth(knots, widths), settings)
        selectors.append(CheckedWidth(common, selector.tightest, grain=selector.grain))
    return selectors


def _h_of(selector: SideWidth, points: Floats) -> Floats:
    return selector(points).h


@dataclass(frozen=True)
class SelectedWidth:
    """One curve's selected bandwidth, as a function of x."""

    selectors: list[SideWidth]
    domain: Domain
    multiple: float = 1.0
    #: For each side, what flags a bandwidth that is wider than the data allow.
    verdicts: list[Judge] | None = None
    #: Whether the sample is so large that its narrow ribbon shows every bump.
    large: bool = False

    @classmethod
    def of(cls, working: Working, multiple: float, verdicts: list[Judge] | None = None) -> Self:
        """Return a multiple of the bandwidth that was selected for a curve."""
        assert working.selectors is not None
        large = bool(np.min(working.sample.n) >= LEAST_ROWS)
        return cls(working.selectors, working.domain, multiple, verdicts, large)

    def __call__(self, side: int, points: Floats) -> Selection:
        h, _, bits, _ = self.selectors[side](points)
        h = self.domain.joined(partial(_h_of, self.selectors[side]), points, h)
        h = np.minimum(self._multiplied(side, points, h), self.domain.widest)
        # Any window contradicts a grain, which was counted as noise.
        in_grain = self.selectors[side].grain and self.multiple <= GRAIN.most_adjust
        judged = self.verdicts[side](points, h) if self.verdicts and not in_grain else 0
        return Selection(h, None, bits | judged)

    def _multiplied(self, side: int, points: Floats, h: Floats) -> Floats:
        """Multiply h, as far as that leaves both edges of the window moving with its point.

        Otherwise a far point's window would take in more of a peak than a near point's, and the
        curve would gain bumps.
        """
        if self.multiple <= ADJUST.exact_up_to or not self.large:
            return self.multiple * h
        width = self.selectors[side].width
        at_knots = self.selectors[side](width.knots.ravel()).h.reshape(width.knots.shape)
        widened, along = self.multiple * at_knots, ADJUST.steepest * width.knots
        from_left = np.minimum.accumulate(widened - along, axis=-1) + along
        from_right = np.minimum.accumulate((widened + along)[..., ::-1], axis=-1)[..., ::-1] - along
        multiples = np.maximum(np.minimum(from_left, from_right) / at_knots, ADJUST.exact_up_to)
        multiple_at = AdaptiveWidth(width.knots, multiples)
        return self.domain.joined(multiple_at, points, multiple_at(points)) * h

    def of_side(self, side: int) -> Callable[[Floats], Floats]:
        """Return one side's bandwidth, as the ladder gives it."""
        return partial(self._seamless, self.selectors[side])

    def _seamless(self, selector: SideWidth, points: Floats) -> Floats:
        return self.domain.joined(partial(_h_of, selector), points, _h_of(selector, points))
