"""One curve with its bandwidth and its points: all that a fit needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np

from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.uncertainty import Wanted
from smoothband._model.bandwidth import BandwidthRule, SelectedWidth
from smoothband._model.bridges import bridged
from smoothband._model.side import Side
from smoothband._model.working import Working
from smoothband._run.estimator import Task
from smoothband._select.bandwidths import Selection
from smoothband._select.doubts import Judge, past_the_dates
from smoothband._select.grain import Grain
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints

#: A row that misses the edge of a window by this share of h is on it.
_ROUNDING = 1e-9


def verdicts_on(working: Working) -> list[Judge]:
    """Return, for each side, what tells where the data contradict a bandwidth."""
    return working.sample.for_each(methodcaller("verdict", working.errors), working.sides)


def _ready(number: int, working: Working, multiple: float, given: Floats | None) -> Side:
    selector = working.selectors[number] if working.selectors else None
    return working.sides[number].ready(working.errors, selector, multiple, given)


@dataclass(frozen=True)
class Plan:
    """Where one curve of one group is evaluated, and at what bandwidth."""

    working: Working
    #: None if h was given, which the places then hold.
    width: SelectedWidth | None
    #: The grid's points, and the two limits at each cutoff.
    places: Places
    limits: list[Places]
    #: Whether x holds the dates of a series, beyond which a curve is a forecast.
    dated: bool

    @classmethod
    def of(cls, working: Working, rule: BandwidthRule, h: Any, task: Task) -> "Plan":
        """``h`` is this curve's part of the caller's bandwidth, if there is one."""
        domain, column, width = working.domain, task.table["x"], None
        if rule.multiple is not None:
            verdicts = verdicts_on(working) if rule.may_be_too_wide else None
            width = SelectedWidth.of(working, rule.multiple, verdicts)
        places = domain.places(column, task.grid, h, task.group)
        limits = domain.limits(column, places, h)
        given = None if width else np.concatenate([points.h for points in (places, *limits)])
        numbers = range(len(working.sides))
        sides = working.sample.for_each(_ready, numbers, working, rule.multiple or 1.0, given)
        dated = column.clock is not None and "y" in task.table and not sides[0].is_straight
        return cls(replace(working, sides=sides), width, places, limits, dated)

    def grain_of(self, number: int) -> Grain | None:
        """Return what the selected bandwidth of one side counts as noise, beyond the errors."""
        return self.width.selectors[number].grain if self.width else None

    def curve(self, places: Places, curve_at: Callable[[Places], Curve]) -> Curve:
        """Return a curve at some places, joined across the gaps that no window may span."""
        if places.h is not None and self.working.sides[0].kernel_is_flat:
            return self._with_edges(places, places.h, curve_at)
        bridges = [selector.bridges for selector in self.width.selectors] if self.width else []
        if not any(bridges):
            return curve_at(places)
        return bridged(bridges, places, self.working.domain.inside, curve_at)

    def _with_edges(self, places: Places, h: Floats, curve_at: Callable[[Places], Curve]) -> Curve:
        """Take in the rows on a flat window's edge, which rounding might leave out."""
        wider = np.minimum((1 + _ROUNDING) * h, self.working.domain.widest)
        curve = curve_at(places._replace(h=wider))
        h = np.where(curve.windows.h == wider, h, curve.windows.h)
        windows = curve.windows._replace(h=h, b=None if curve.windows.b is None else h.copy())
        return replace(curve, windows=windows)

    def fit(self, places: Places) -> Fit:
        """Fit each point on its side, and join the sides."""
        positions = places.by_side()
        fits = [self._fit_side(number, places.take(at)) for number, at in positions.items()]
        return Fit.joined(fits, list(positions.values()))

    def _fit_side(self, number: int, places: Places) -> Fit:
        side, (points, _, h) = self.working.sides[number], places
        if h is None:
            assert self.width is not None
            chosen, multiple = self.width(number, points), self.width.multiple
        else:
            chosen, multiple = Selection.of(h), None
        estimate, windows = side.fit(self.working.errors, points, chosen, multiple)
        if grain := self.grain_of(number):
            estimate = estimate.inflated(np.sqrt(grain.at(points)))
        bits: Ints = windows.status
        if self.dated:
            bits = bits | past_the_dates(self.working.sample, points)
        for limit in self.working.domain.limits_of(number):
            if (bits & status.EXTRAPOLATED).any():
                bits = bits & ~(limit.within_a_step(side.rows, points) * status.EXTRAPOLATED)
        return Fit(estimate, windows._replace(status=bits))

    def measured(self, fit: Fit, wanted: Wanted) -> Curve:
        """Compute a fit's errors, with those of the linear terms' coefficients among them."""
        if coefficients := self.working.of_segments or self.working.coefficients:
            fit = fit._replace(estimate=coefficients.added_to(fit.estimate))
        return fit.measured(wanted)

    def with_heaps_flagged(self, cutoff: int, limits: Curve) -> Curve:
        """Flag each of a cutoff's two limits that tied rows beside it put in doubt."""
        heaped = self.working.sample.for_each(self._has_heap, (0, 1), cutoff, limits)
        return limits.flagged(np.array(heaped) * status.HEAP_AT_CUTOFF)

    def _has_heap(self, end: int, cutoff: int, limits: Curve) -> bool:
        working = self.working
        left, right, _ = working.domain.cutoffs[cutoff]
        limit, h, se = (left, right)[end], limits.windows.h[end], limits.uncertainties[-1].se[end]
        return working.sides[limit.side].has_heap_at(limit, working.errors, h, se)
