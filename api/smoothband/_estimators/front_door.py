"""What `smooth` and `density` share: one fit for each side of a domain, joined into a curve."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from smoothband._core.bands import Inference
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Domain, Places
from smoothband._core.uncertainty import Wanted
from smoothband._input.default_grid import SIZE
from smoothband._results.schema import Fields
from smoothband._run.estimator import Batch, Estimator, Evaluated, Task
from smoothband._select.bandwidths import ADAPTIVE, Selection, Selector
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class Sides(Protocol):
    """One group's rows."""

    @property
    def sample(self) -> Sample:
        """All of them, sorted."""

    @property
    def sides(self) -> list[Any]:
        """Those of each side."""

    @property
    def ends(self) -> tuple[float, float]:
        """The range of x over which the group has a curve."""


Prepared = TypeVar("Prepared", bound=Sides)


@dataclass(frozen=True)
class Plan(Generic[Prepared]):
    """One group's rows, with where to evaluate them and at which bandwidths."""

    prepared: Prepared
    #: One for each side, unless the caller gave h.
    selectors: list[Selector] | None
    places: Places
    limits: Places | None
    #: Whether other groups have a say in the grid, which may then pass this one's rows.
    grouped: bool


class FrontDoor(Estimator[Prepared, Plan[Prepared]]):
    """An estimator that is right by default."""

    grid_size = SIZE
    inference: Inference

    def __init__(self, *, h: Any, domain: Domain, inference: Inference) -> None:
        self.h, self.domain, self.inference = h, domain, inference

    @abstractmethod
    def selector(self, side: Any, prepared: Prepared) -> Selector:
        """Return the adaptive bandwidth of one side."""

    @abstractmethod
    def fit(self, side: Any, prepared: Prepared, points: Floats, chosen: Selection) -> Fit:
        """Fit one side at some points."""

    @abstractmethod
    def measure(self, fit: Fit, plan: Plan[Prepared], places: Places, wanted: Wanted) -> Curve:
        """Return the curve of the joined sides, with its errors."""

    def constants(self, prepared: Prepared) -> Fields:
        """Return the variables that belong to a group as a whole."""
        return {}

    @property
    def bwselect(self) -> str:
        """What a result calls the source of its bandwidths."""
        return ADAPTIVE if self.h is None else "manual"

    def select(self, prepared: Prepared, task: Task) -> Plan[Prepared]:
        selectors, column = None, task.table["x"]
        if self.h is None:
            selectors = prepared.sample.for_each(self.selector, prepared.sides, prepared)
        places = self.domain.places(column, task.grid, self.h, task.group)
        limits = self.domain.limits(column, places, self.h)
        return Plan(prepared, selectors, places, limits, grouped=task.group is not None)

    def evaluate(self, selected: Plan[Prepared], batch: Batch) -> Evaluated:
        curve = self._curve(selected, selected.places.take(batch.where), batch.wanted)
        if selected.grouped:
            low, high = selected.prepared.ends
            outside = (batch.points < low) | (batch.points > high)
            curve = curve.blanked(outside, status.OUTSIDE_GROUP)
        return Evaluated.of(curve)

    def off_grid(self, selected: Plan[Prepared], wanted: Wanted) -> Evaluated:
        constants = self.constants(selected.prepared)
        if selected.limits is None:
            return Evaluated(constants)
        jump = self._curve(selected, selected.limits, wanted._replace(cov=(True, True))).jump()
        return Evaluated(jump.fields | constants, jump.uncertainties)

    def _curve(self, plan: Plan[Prepared], places: Places, wanted: Wanted) -> Curve:
        fits, positions = [], places.by_side()
        for k, where in positions.items():
            points, _, h = places.take(where)
            if plan.selectors:
                chosen = plan.selectors[k](points)
            else:
                assert h is not None
                chosen = Selection.of(h)
            fits.append(self.fit(plan.prepared.sides[k], plan.prepared, points, chosen))
        return self.measure(Fit.joined(fits, list(positions.values())), plan, places, wanted)
