"""The mean of y, and what every response shares that is fitted by local regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Wanted
from smoothband._input.default_grid import default_grid
from smoothband._input.index import Needs
from smoothband._input.per import Per
from smoothband._input.table import Table
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.model import Model, Response
from smoothband._model.plan import Plan
from smoothband._model.side import RegressionSide
from smoothband._model.slope_units import rescaled
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Fields, Quantity
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True, kw_only=True)
class Regression(Response):
    """A response whose working response is fitted by a local polynomial."""

    method = "smooth"
    has_average = True

    settings: RegressionSettings
    #: Whether the caller gave weights.
    weighted: bool = False
    #: The values of y, if it has only two and the curve is their mean.
    two_values: tuple[float, float] | None = None
    #: The unit of x in a derivative, if the caller chose one.
    per: Per | None = None

    @property
    def matches(self) -> int:  # type: ignore[override]
        return self.settings.nnmatch

    @property
    def shape(self) -> Shape:
        if self.two_values and not self.settings.deriv:
            return Shape(False, *self.two_values)
        return Shape()

    def reserved(self, model: Model) -> tuple[str, ...]:
        return "df", "autocorrelation"

    def needs(self, model: Model) -> Needs:
        settings, selects = self.settings, model.bandwidth.multiple is not None
        return Needs(settings.least_rows(selects), settings.q + 1, settings.purpose)

    def checked_sides(self, model: Model, table: Table, rows: Sample) -> list[Sample]:
        """Return the rows of each side, or refuse too few."""
        needs = self.needs(model)
        needs.require(table, rows)
        return model.domain.checked_split(table, rows, needs)

    def side_of(self, rows: Sample, **changes: Any) -> RegressionSide:
        """Return a side whose residuals show its noise, but for any ``changes``."""
        noise = Steadied(vce=self.settings.variance, two_values=self.two_values)
        return replace(RegressionSide(rows, self.settings, noise, self.weighted), **changes)

    def as_working(
        self,
        model: Model,
        sample: Sample,
        sides: Sequence[RegressionSide] | None = None,
        terms: tuple[LinearTerm, ...] | None = None,
    ) -> Working:
        """Return some rows' y as a working response, by default with the model's terms."""
        return Working(
            sample=sample,
            sides=[*(sides or map(self.side_of, model.domain.split(sample)))],
            domain=model.domain,
            terms=tuple(term.for_rows(sample) for term in model.terms) if terms is None else terms,
            errors=model.errors,
        )

    def default_points(self, groups: Groups[PreparedGroup], size: int) -> Floats:
        return default_grid(groups.quantiles, groups.table.n, size)

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        if plan.width and self.two_values and not self.settings.deriv:
            fit = fit._replace(estimate=fit.estimate.clipped(*self.two_values))
        return plan.measured(fit, wanted)

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        settings, table, shape = self.settings, groups.table, self.shape
        attrs: dict[str, Any] = {"p": settings.p, "q": settings.q, "deriv": settings.deriv}
        attrs |= {"kernel": settings.kernel, "vce": settings.vce} | shape.attrs()
        return Description(attrs, self.derivative(Quantity.of(table["y"]), table))

    def derivative(self, quantity: Quantity, table: Table) -> Quantity:
        """Return what is estimated of the quantity that the curve is."""
        return quantity.per(
            self.per.of(table["x"]) if self.per else table["x"], self.settings.deriv
        )

    def kept(self, fields: Fields, groups: Groups[PreparedGroup]) -> Fields:
        return rescaled(fields, self.per.length**self.settings.deriv) if self.per else fields


class Mean(Regression):
    """E[y | x], whose working response is y itself."""

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        sides = [self.side_of(side) for side in self.checked_sides(model, table, rows)]
        return [self.as_working(model, rows, sides)]
