"""The estimator behind `smooth`. docs/methods/adaptive.md gives the method, in this order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoothband._core.bands import Inference, Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Cutoff, Domain, Places
from smoothband._core.noise.by_row import ByRow, Observed
from smoothband._core.noise.independent import Independent
from smoothband._core.noise.kinds import Found, noise_of_smooth
from smoothband._core.uncertainty import Wanted
from smoothband._estimators.front_door import FrontDoor, Plan, Sides
from smoothband._estimators.regression.adaptive import (
    AdaptiveRegression,
    RegressionJudge,
    where_possible,
)
from smoothband._estimators.regression.batch.groups import in_batches
from smoothband._estimators.regression.batch.steps import SETTINGS
from smoothband._estimators.regression.controls.adjust import Adjustment
from smoothband._estimators.regression.controls.coefficients import Coefficients
from smoothband._estimators.regression.controls.model import Season
from smoothband._estimators.regression.controls.report import CONTROL_NAMES, Terms
from smoothband._estimators.regression.fit import local_regression
from smoothband._estimators.regression.season import (
    SEASON_NAMES,
    GroupSeasons,
    Seasons,
    SeasonTerms,
    season_fields,
)
from smoothband._estimators.regression.series import describe_series
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._input.default_grid import default_grid
from smoothband._input.grid import Grid
from smoothband._input.index import Needs, index
from smoothband._input.table import Table
from smoothband._input.two_values import two_values
from smoothband._results.schema import Fields, Quantity
from smoothband._run.batch import GroupBatch
from smoothband._run.estimator import BATCH, Description
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection, Selector
from smoothband._select.doubts import DominantWeights, Judge
from smoothband._select.ties_at_cutoff import EndTies
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Few distinct values are no cause for doubt in a window of so many rows.
_ENOUGH_ROWS = 15


@dataclass(frozen=True)
class Responses(Sides):
    """One group's sorted rows, with y adjusted for any controls and seasons, and their noise."""

    found: Found
    coefficients: Coefficients | None
    season: SeasonTerms | None

    @property
    def noise(self) -> ByRow:
        """What is assumed of the errors."""
        return self.found.noise


class Smooth(FrontDoor[Responses]):
    """A local polynomial regression at the adaptive bandwidth."""

    def __init__(
        self,
        table: Table,
        settings: RegressionSettings,
        *,
        h: Any,
        errors: str,
        seasons: Seasons | None,
        domain: Domain,
        inference: Inference,
    ) -> None:
        super().__init__(h=h, domain=domain, inference=inference)
        self.settings, self.errors, self.weighted = settings, errors, "weights" in table
        self.controls = Terms(table) if "controls" in table else None
        self.seasons = seasons
        self.two_values = None if self.controls or seasons else two_values(table)
        if self.two_values and not settings.deriv:
            self.shape = Shape(False, *self.two_values)

    def prepare(self, table: Table) -> Responses:
        """Sort the rows, take out controls and seasons, and find the noise."""
        settings = self.settings
        needs = Needs(settings.least_rows(self.h is None), settings.q + 1, settings.purpose)
        sample = self._sorted(table, needs)
        needs.require(table, sample)
        if self.seasons is None:
            return self._responses(table, sample, needs)
        harmonics = GroupSeasons(self.seasons, table["x"], sample.part.rows.x)
        while True:
            responses = self._responses(table, sample, needs, harmonics)
            assert responses.season and responses.coefficients
            if not harmonics.revise(responses.season, responses.coefficients):
                return responses

    def _responses(
        self, table: Table, sample: Sample, needs: Needs, harmonics: GroupSeasons | None = None
    ) -> Responses:
        sides, adjustment = self.domain.split(table, sample, needs), None
        terms = harmonics.terms() if harmonics else None
        if self.controls or terms:
            controls, means = (
                table.columns.get("controls", []),
                self.controls.means if self.controls else {},
            )
            season = Season(terms.values, harmonics.longest) if harmonics and terms else None
            adjustment = Adjustment(sample, sides, controls, means, season)
            sample, sides = adjustment.sample, self.domain.split(table, adjustment.sample, needs)
        observed = Observed(
            sample,
            sides,
            self.settings.variance,
            noise_inflation=adjustment.noise_inflation if adjustment else 1.0,
            two_values=self.two_values,
            timed=table["x"].clock is not None,
            seasons=tuple(harmonics.lengths) if harmonics else (),
            memory_inflation=harmonics.repeats / (harmonics.repeats - 1) if harmonics else 1.0,
        )
        found = noise_of_smooth(observed, self.errors)
        coefficients = Coefficients(adjustment, found.noise) if adjustment else None
        ends = sample.lowest, sample.highest
        return Responses(sample, sides, ends, found.noise.label, found, coefficients, terms)

    def selector(self, side: Sample, prepared: Responses) -> Selector:
        """Climb the ladder."""
        return AdaptiveRegression.climb(side, self.settings, prepared.noise)

    def batches(self, groups: Groups[Responses]) -> list[GroupBatch]:
        """Take together the groups of a call with no options whose rows are independent."""
        options = self.controls, self.seasons, self.weighted, self.two_values, self.inference.joint
        selected = self.h is None and self.adjust == 1
        if any(options) or not selected or (self.settings, self.domain) != (SETTINGS, Domain()):
            return []
        every = enumerate(groups.prepared)
        return in_batches(
            {k: one.sample for k, one in every if one and type(one.noise) is Independent}
        )

    def verdict(self, side: Sample, prepared: Responses) -> Judge:
        return RegressionJudge(side, self.settings, prepared.noise)

    def fit(self, side: Sample, prepared: Responses, points: Floats, chosen: Selection) -> Fit:
        """Fit the orders p and p + 1 at one bandwidth."""
        settings, (h, _, bits, _) = self.settings, chosen
        if self.h is not None or self.adjust < 1:
            h = where_possible(side, points, chosen.h, settings)
            bits = bits | (h > chosen.h) * status.BANDWIDTH_RAISED
        if self.weighted:
            bits = bits | DominantWeights(side)(points, h)
        estimate, windows = local_regression(
            side, points, Selection(h, None, bits), settings=settings, noise=prepared.noise
        )
        if self.two_values and self.h is None and not settings.deriv:
            estimate = estimate.clipped(*self.two_values)
        bits = windows.status & ~np.where(windows.eff_n >= _ENOUGH_ROWS, status.THIN_WINDOW, 0)
        return Fit(estimate, windows._replace(status=bits))

    def rows_of(self, side: Sample) -> Sample:
        return side

    def heap_at(self, cutoff: Cutoff, number: int, prepared: Responses, limits: Curve) -> bool:
        ties = EndTies.of(cutoff, number, prepared.sides[number])
        # The error of a slope says nothing of the noise in a level.
        shares = prepared.noise.label != ByRow.label and not self.settings.deriv
        shared_se = limits.uncertainties[-1].se[number] if shares else None
        return ties is not None and ties.mean_stands_out(limits.windows.h[number], shared_se)

    def measure(self, fit: Fit, plan: Plan[Responses], places: Places, wanted: Wanted) -> Curve:
        """Add the errors of the controls' coefficients to those of the curve."""
        if coefficients := plan.prepared.coefficients:
            fit = fit._replace(estimate=coefficients.added_to(fit.estimate))
        return fit.measured(wanted)

    def constants(self, prepared: Responses) -> Fields:
        if not (self.seasons and prepared.season and prepared.coefficients):
            return {}
        return season_fields(
            self.seasons, prepared.season, prepared.coefficients, self.inference.level
        )

    def _sorted(self, table: Table, needs: Needs) -> Sample:
        columns = {arg: found for arg, found in table.columns.items() if arg != "controls"}
        # Positions then count the group's rows, by which the controls are put in order of x.
        plain = replace(table, columns=columns, kept=None, n_input=table.n)
        matches, keep_order = self.settings.nnmatch, bool(self.controls or self.seasons)
        return index(plain, needs.rows, needs.purpose, matches=matches, keep_order=keep_order)

    def reserved(self) -> tuple[str, ...]:
        added = (CONTROL_NAMES if self.controls else ()) + (SEASON_NAMES if self.seasons else ())
        return "df", "autocorrelation", *added

    def points_along(self, groups: Groups[Responses], size: int) -> Floats:
        return default_grid(groups.quantiles, groups.table.n, size)

    def batch_size(self, selected: Plan[Responses]) -> int:
        coefficients = selected.prepared.coefficients
        return min(coefficients.batch_size, BATCH) if coefficients else BATCH

    def describe(self, groups: Groups[Responses], grid: Grid) -> Description:
        settings, table = self.settings, groups.table
        attrs: dict[str, Any] = {"method": "smooth", "p": settings.p, "q": settings.q}
        attrs |= {"deriv": settings.deriv, "kernel": settings.kernel, "vce": settings.vce}
        attrs |= self.common_attrs(groups)
        if self.two_values and not settings.deriv:
            attrs["lower_bound"], attrs["upper_bound"] = self.two_values
        quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
        coords: dict[str, Any] = {}
        for part in (self.controls, self.seasons):
            if part:
                attrs, coords = attrs | part.attrs(), coords | part.coords()
        found = [one.found if one else None for one in groups.prepared]
        hints, series = describe_series(found, table["x"], self.seasons)
        fields = groups.grouping.stack(series) if series else {}
        if self.controls:
            each, of_all = self.controls.fields(
                [one and one.coefficients for one in groups.prepared]
            )
            fields |= groups.grouping.stack(each) | of_all
        return Description(attrs | hints, quantity, coords, fields)
