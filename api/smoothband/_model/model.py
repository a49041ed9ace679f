"""A model is data: the arguments of a call, read once. `smoothband._model.run` runs any model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smoothband._core.bands import Inference, Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Domain, Places
from smoothband._core.errors.base import Errors
from smoothband._core.uncertainty import Wanted
from smoothband._input.index import Needs
from smoothband._input.table import Table
from smoothband._model.bandwidth import BandwidthRule
from smoothband._model.plan import Plan
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Fields
from smoothband._run.estimator import Description, Evaluated
from smoothband._run.groups import Groups
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True, kw_only=True)
class Model:
    """What is estimated, and under which assumptions. It holds no rows."""

    response: "Response"
    terms: tuple[LinearTerm, ...]
    domain: Domain
    errors: Errors
    bandwidth: BandwidthRule
    inference: Inference


class Response(ABC):
    """What the curve is of. It gives a working response for each curve, and finishes its fit."""

    #: The public function, as ``attrs["method"]`` names it.
    method: str
    #: The neighbours from which a row's noise is estimated, if it is.
    matches = 0
    #: Whether the curve can be averaged over the rows, which needs their shares.
    has_average = False
    #: What `jump` gives beside the jump itself.
    jump_names: ClassVar[tuple[str, ...]] = ()

    @property
    def shape(self) -> Shape:
        """The shape of the intervals."""
        return Shape()

    @property
    def layers(self) -> tuple[str, Floats] | None:
        """If a group has several curves, their dimension and its labels."""
        return None

    @property
    def curve_count(self) -> int:
        """The curves of each group."""
        return self.layers[1].size if self.layers else 1

    def point_names(self, model: Model) -> tuple[str, ...]:
        """Return the variables at each point, beside the estimates and their errors."""
        return "df", "h", "b", "eff_n", "status"

    def total_names(self, model: Model) -> tuple[str, ...]:
        """Return the single numbers that a series of a cube may have."""
        return ()

    def reserved(self, model: Model) -> tuple[str, ...]:
        """Return the names that it takes in a result, and that a column might have."""
        return ()

    @abstractmethod
    def needs(self, model: Model) -> Needs:
        """Return the least that each side must hold."""

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        """Return the further columns of a group that must be sorted with its rows."""
        return {}

    @abstractmethod
    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Return the working response of each curve. A `DataError` fails this group alone."""

    def fitted_rows(self, rows: Sample, curves: list[Working]) -> Sample:
        """Return a group's rows, less any that its working responses leave out altogether."""
        return rows

    def reported_errors(self, group: PreparedGroup) -> Errors:
        """Return the errors that a result names for a group."""
        return group.curves[0].errors

    @abstractmethod
    def default_points(self, groups: Groups[PreparedGroup], size: int) -> Floats:
        """Return the default grid on a line."""

    def given_bandwidth(self, h: Any, curve: int) -> Any:
        """Return one curve's part of the caller's bandwidth."""
        return h

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        """Turn the fit of a working response into the curve, with its errors."""
        return plan.measured(fit, wanted)

    def at_points(self, group: PreparedGroup, points: Floats) -> Fields:
        """Return any variables along the grid that come from its pilot, and from no fit."""
        return {}

    def arrange(self, curves: list[Curve], level: float | None) -> list[Curve]:
        """Reconcile a group's curves. With a level, each estimate must lie inside its interval."""
        return [curve.inside_ribbon(self.shape, level) for curve in curves] if level else curves

    def jump(self, plan: Plan, cutoff: int, limits: Curve, wanted: Wanted) -> Evaluated:
        """Return what a result says of one cutoff, from the two limits of a curve."""
        return Evaluated(*limits.jump())

    @abstractmethod
    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        """Return the result's attributes and quantity, and any variables of its own."""

    def kept(self, fields: Fields, groups: Groups[PreparedGroup]) -> Fields:
        """Return the variables that a result holds, of all that were computed."""
        return fields

    def report(self, fields: Fields) -> None:  # noqa: B027
        """Warn of anything in the result that no status tells."""
