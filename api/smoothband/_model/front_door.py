"""What `smooth` and `density` share: one fit for each side of a domain, joined into a curve."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from smoothband._core.bands import Inference, Shape
from smoothband._core.circle import Circle
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Cutoff, Domain, Places
from smoothband._core.uncertainty import Wanted
from smoothband._input.default_grid import SIZE
from smoothband._input.finer import finer
from smoothband._input.grid import Grid, along
from smoothband._results.schema import Fields
from smoothband._run.estimator import Batch, Estimator, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import ADAPTIVE, Selection, Selector
from smoothband._select.doubts import Judge
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import map_on_threads

#: The default grid has steps of at most h over this, as far as its limits allow.
POINTS_PER_H = 3
#: The most points in it; the most with a covariance; and the most in all groups together.
_MOST_POINTS, _MOST_JOINT_POINTS, _MOST_IN_ALL = 5_000, 1_000, 200_000


@dataclass(frozen=True)
class Sides:
    """One group's rows."""

    #: All of them, sorted; and those of each side.
    sample: Sample
    sides: list[Any]
    #: The range of x over which the group has a curve.
    ends: tuple[float, float]
    #: What a result calls their noise.
    errors: str
    #: Each side's selector, once it is needed. Both the default grid and the fit ask for them.
    selectors: list[Selector] = field(default_factory=list, init=False)


Prepared = TypeVar("Prepared", bound=Sides)


@dataclass(frozen=True)
class Plan(Generic[Prepared]):
    """One group's rows, and where to evaluate them."""

    prepared: Prepared
    #: What is fitted for each side.
    sides: list[Any]
    places: Places
    limits: Places | None
    #: For each side, what flags a bandwidth that ``adjust`` made too wide.
    verdicts: list[Judge] | None
    #: Whether other groups have a say in the grid, which may then pass this one's rows.
    grouped: bool


def _width(selector: Selector, points: Floats) -> Floats:
    return selector(points).h


def _batched(groups: Groups[Any]) -> dict[int, None]:
    return {k: None for batch in groups.batches for k in batch.members}


class FrontDoor(Estimator[Prepared, Plan[Prepared]]):
    """An estimator that is right by default."""

    grid_size = SIZE
    inference: Inference
    #: The shape of its intervals.
    shape = Shape()
    #: Multiplies the selected bandwidth.
    adjust = 1.0
    #: About how many plain fits of its rows it costs.
    cost = 1

    def __init__(self, *, h: Any, domain: Domain, inference: Inference) -> None:
        self.h, self.domain, self.inference = h, domain, inference

    @abstractmethod
    def selector(self, side: Any, prepared: Prepared) -> Selector:
        """Return the adaptive bandwidth of one side."""

    @abstractmethod
    def verdict(self, side: Any, prepared: Prepared) -> Judge:
        """Return what tells where the data contradict a bandwidth."""

    @abstractmethod
    def fit(self, side: Any, prepared: Prepared, points: Floats, chosen: Selection) -> Fit:
        """Fit one side at some points."""

    @abstractmethod
    def measure(self, fit: Fit, plan: Plan[Prepared], places: Places, wanted: Wanted) -> Curve:
        """Return the curve of the joined sides, with its errors."""

    @abstractmethod
    def points_along(self, groups: Groups[Prepared], size: int) -> Floats:
        """Return the default grid on a line."""

    @abstractmethod
    def rows_of(self, side: Any) -> Sample:
        """Return the rows behind the curve of one side."""

    @abstractmethod
    def heap_at(self, cutoff: Cutoff, number: int, prepared: Prepared, limits: Curve) -> bool:
        """Tell whether tied rows on or beside the cutoff put one side's limit in doubt."""

    def ready(self, number: int, prepared: Prepared, given: Floats | None) -> Any:
        """Return what to fit for one side, at the selected h or at the caller's."""
        return prepared.sides[number]

    @property
    def selects_grid(self) -> bool:
        """Whether the default grid is that of the selected h.

        A longer list than the least default grid can only have come from such a result.
        """
        return self.h is None or (isinstance(self.h, list | np.ndarray) and np.size(self.h) > SIZE)

    @property
    def may_be_too_wide(self) -> bool:
        """Whether the selected bandwidth passes the ladder's, and so needs a verdict."""
        return self.adjust > 1

    def constants(self, prepared: Prepared) -> Fields:
        """Return the variables that belong to a group as a whole."""
        return {}

    def adjusted(self, adjust: float) -> Self:
        """Return the same estimator with another multiple of the selected bandwidth."""
        other = copy(self)
        other.adjust = adjust
        return other

    def select(self, prepared: Prepared, task: Task) -> Plan[Prepared]:
        verdicts, column = None, task.table["x"]
        if self.h is None:
            self.selectors(prepared)
        if self.may_be_too_wide:
            verdicts = prepared.sample.for_each(self.verdict, prepared.sides, prepared)
        places = self.domain.places(column, task.grid, self.h, task.group)
        limits = self.domain.limits(column, places, self.h)
        given = places.h
        if given is not None and limits and limits.h is not None:
            given = np.append(given, limits.h)
        sides = prepared.sample.for_each(self.ready, range(len(prepared.sides)), prepared, given)
        return Plan(prepared, sides, places, limits, verdicts, grouped=task.group is not None)

    def selectors(self, prepared: Prepared) -> list[Selector]:
        """Return each side's adaptive bandwidth."""
        if not prepared.selectors:
            found = prepared.sample.for_each(self.selector, prepared.sides, prepared)
            prepared.selectors.extend(found)
        return prepared.selectors

    def evaluate(self, selected: Plan[Prepared], batch: Batch) -> Evaluated:
        return self.curves_at(selected, batch)

    def curves_at(self, plan: Plan[Prepared], batch: Batch) -> Evaluated:
        """Return the variables of the curve itself."""
        curve = self._curve(plan, plan.places.take(batch.where), batch.wanted)
        return Evaluated.of(self.within_group(curve, plan, batch.points))

    def within_group(self, curve: Curve, plan: Plan[Prepared], points: Floats) -> Curve:
        """Blank the points that lie beyond a group's own rows."""
        if not plan.grouped:
            return curve
        return curve.blanked(self._outside(plan.prepared, points), status.OUTSIDE_GROUP)

    def in_batches(self, groups: Groups[Prepared], grid: Grid) -> dict[int, Evaluated]:
        if self.adjust != 1 or grid.size > _MOST_POINTS:
            return {}
        evaluate = methodcaller("evaluate", grid.points, self.inference.level)
        with np.errstate(all="ignore"):
            found = map_on_threads(evaluate, groups.batches)
        return {k: Evaluated(fields) for batch in found for k, fields in batch.items()}

    def _outside(self, prepared: Prepared, points: Floats) -> np.ndarray:
        """Tell which points lie beyond a group's own curve, which on a circle none does."""
        low, high = prepared.ends
        return ((points < low) | (points > high)) & (not isinstance(self.domain, Circle))

    def off_grid(self, selected: Plan[Prepared], wanted: Wanted) -> Evaluated:
        constants = self.constants(selected.prepared)
        if selected.limits is None:
            return Evaluated(constants)
        assert isinstance(self.domain, Cutoff)
        prepared = selected.prepared
        limits = self._curve(selected, selected.limits, wanted._replace(cov=(True, True)))
        heaps = prepared.sample.for_each(
            partial(self.heap_at, self.domain), (0, 1), prepared, limits
        )
        jump = limits.flagged(np.array(heaps) * status.HEAP_AT_CUTOFF).jump()
        return Evaluated(jump.fields | constants, jump.uncertainties)

    def _curve(self, plan: Plan[Prepared], places: Places, wanted: Wanted) -> Curve:
        curve = self.linear_curve(plan, places, wanted)
        return curve.inside_ribbon(self.shape, self.inference.level) if self.h is None else curve

    def linear_curve(self, plan: Plan[Prepared], places: Places, wanted: Wanted) -> Curve:
        """Return the curve as it was fitted, before the estimate is kept inside its ribbon."""
        fits, positions = [], places.by_side()
        for k, where in positions.items():
            points, _, h = places.take(where)
            chosen = self._selected(plan, k, points) if h is None else Selection.of(h)
            fit = self.fit(plan.sides[k], plan.prepared, points, chosen)
            if ((bits := fit.windows.status) & status.EXTRAPOLATED).any():
                near = self.domain.within_a_step(k, self.rows_of(plan.prepared.sides[k]), points)
                bits = bits & ~(near * status.EXTRAPOLATED)
            fits.append(fit._replace(windows=fit.windows._replace(status=bits)))
        return self.measure(Fit.joined(fits, list(positions.values())), plan, places, wanted)

    def _select(self, selector: Selector, points: Floats) -> Selection:
        chosen = selector(points)
        h = self.domain.joined(partial(_width, selector), points, chosen.h)
        return chosen._replace(h=np.minimum(self.adjust * h, self.domain.widest))

    def width_of(self, prepared: Prepared) -> Callable[[Floats], Floats]:
        """Return the selected bandwidth of a group with one side, before ``adjust``."""
        return partial(self._seamless, self.selectors(prepared)[0])

    def _seamless(self, selector: Selector, points: Floats) -> Floats:
        return self.domain.joined(partial(_width, selector), points, _width(selector, points))

    def _selected(self, plan: Plan[Prepared], side: int, points: Floats) -> Selection:
        chosen = self._select(plan.prepared.selectors[side], points)
        h = chosen.h
        bits = chosen.status | plan.verdicts[side](points, h) if plan.verdicts else chosen.status
        return Selection(h, None, bits)

    def default_points(self, groups: Groups[Prepared], size: int) -> Floats:
        if isinstance(self.domain, Circle):
            return np.linspace(*self.domain.ends, size)
        return self.points_along(groups, size)

    def finer_points(self, groups: Groups[Prepared], points: Floats, copies: int = 1) -> Floats:
        """Add points wherever a step is long next to the bandwidth of some group.

        Each group has so many curves on the grid.
        """
        curves = copies * len(groups)
        most = min(_MOST_POINTS, _MOST_IN_ALL // curves)
        if self.inference.joint:
            most = min(_MOST_JOINT_POINTS, int(_MOST_JOINT_POINTS * 3 / np.sqrt(curves)))
            if "cluster" in groups.table:
                most = min(most, 20_000_000 // groups.clusters())
        if self.selects_grid:
            groups.each(self.selectors, groups.prepared, known=_batched(groups))
            return finer(
                points, partial(self._narrowest_of_all, groups), per_h=POINTS_PER_H, most=most
            )
        if pd.api.types.is_scalar(self.h):
            (h,) = along(groups.table["x"], "h", self.h, length=True)
            return finer(points, partial(np.full_like, fill_value=h), per_h=POINTS_PER_H, most=most)
        return points

    def _narrowest_of_all(self, groups: Groups[Prepared], points: Floats) -> Floats:
        widths = groups.each(
            partial(self._narrowest, points=points), groups.prepared, known=_batched(groups)
        )
        widths += map_on_threads(methodcaller("narrowest", points), groups.batches)
        return np.min([h for h in widths if h is not None], axis=0)

    def _narrowest(self, prepared: Prepared, points: Floats) -> Floats:
        """Return one group's selected bandwidth, or infinity where it has no curve."""
        selectors, h, side = (
            self.selectors(prepared),
            np.full(points.size, np.inf),
            self.domain.side_of(points),
        )
        for k, selector in enumerate(selectors):
            at = (side == k) & ~self._outside(prepared, points)
            if at.any():
                h[at] = self._select(selector, self.domain.inside(points[at])).h
        return h

    def common_attrs(self, groups: Groups[Prepared]) -> dict[str, Any]:
        """Say where the bandwidths came from, and which noise was assumed."""
        kinds = {prepared.errors for prepared in groups.fitted()}
        attrs: dict[str, Any] = {"bwselect": ADAPTIVE if self.h is None else "manual"}
        attrs["errors"] = kinds.pop() if len(kinds) == 1 else "mixed"
        attrs |= self.domain.attrs(groups.table["x"])
        return attrs | {"adjust": None if self.adjust == 1 else self.adjust}
