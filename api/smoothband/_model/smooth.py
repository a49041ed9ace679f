"""The estimator behind `smooth`. docs/methods/adaptive.md gives the method, in this order."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._core.bands import Inference, Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Cutoff, Domain, Places
from smoothband._core.errors.by_row import ByRow, Observed
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.kinds import KINDS, Found, Kinds, noise_of_smooth
from smoothband._core.uncertainty import Wanted
from smoothband._input.default_grid import default_grid
from smoothband._input.grid import Grid
from smoothband._input.index import Needs, index
from smoothband._input.table import Table
from smoothband._input.two_values import two_values
from smoothband._local.regression import local_regression
from smoothband._local.regression_bandwidth import (
    AdaptiveRegression,
    RegressionJudge,
    where_possible,
)
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.batch.groups import in_batches
from smoothband._model.batch.steps import SETTINGS
from smoothband._model.common_bandwidth import in_common
from smoothband._model.front_door import FrontDoor, Plan, Sides
from smoothband._model.series import describe_series
from smoothband._model.shares import shares_below
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.coefficients import Coefficients
from smoothband._model.terms.model import Season
from smoothband._model.terms.report import CONTROL_NAMES, Terms
from smoothband._model.terms.season import (
    SEASON_NAMES,
    GroupSeasons,
    Seasons,
    SeasonTerms,
    season_fields,
)
from smoothband._model.two_way import TwoWayCoefficients, two_way_noise
from smoothband._results.schema import SHARE_NAMES, Fields, Quantity, on
from smoothband._run.batch import GroupBatch
from smoothband._run.estimator import BATCH, Batch, Description, Evaluated
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection, Selector
from smoothband._select.doubts import DominantWeights, Judge
from smoothband._select.ties_at_cutoff import EndTies
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Few distinct values are no cause for doubt in a window of so many rows.
_ENOUGH_ROWS = 15
#: The ``h`` that asks for one selected bandwidth on both sides of a cutoff.
COMMON = "common"
_SORTED_LATER = "controls", "fuzzy", "exposure"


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

    def held(self) -> dict[str, Any]:
        """Return the arguments that would build this again, for a subclass to add its own."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.init}


class Smooth(FrontDoor[Responses]):
    """A local polynomial regression at the adaptive bandwidth."""

    #: Whether the sorted rows must always know where they stood.
    keeps_order = False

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
        self.common = isinstance(h, str) and h == COMMON
        super().__init__(h=None if self.common else h, domain=domain, inference=inference)
        self.settings, self.errors, self.weighted = settings, errors, "weights" in table
        self.controls = Terms(table) if "controls" in table else None
        self.seasons = seasons
        self.two_values = None if self.controls or seasons else two_values(table)
        if self.two_values and not settings.deriv:
            self.shape = Shape(False, *self.two_values)

    def take_y_as_continuous(self) -> None:
        """Forget that y has two values, for a curve that is not their mean."""
        self.two_values, self.shape = None, Shape()

    @property
    def needs(self) -> Needs:
        """The least that each side must hold."""
        settings = self.settings
        return Needs(settings.least_rows(self.h is None), settings.q + 1, settings.purpose)

    @property
    def may_be_too_wide(self) -> bool:
        return super().may_be_too_wide or self.common

    def prepare(self, table: Table) -> Responses:
        """Sort the rows, take out controls and seasons, and find the noise."""
        sample = self._sorted(table)
        self.needs.require(table, sample)
        return self._of_sorted(table, sample)

    def _of_sorted(self, table: Table, sample: Sample) -> Responses:
        if self.seasons is None:
            return self.responses(table, sample)
        harmonics = GroupSeasons(self.seasons, table["x"], sample.part.rows.x)
        while True:
            responses = self.responses(table, sample, harmonics)
            assert responses.season and responses.coefficients
            if not harmonics.revise(responses.season, responses.coefficients):
                return responses

    def responses(
        self,
        table: Table,
        rows: Sample,
        harmonics: GroupSeasons | None = None,
        *,
        kinds: Kinds = KINDS,
        errors: str | None = None,
    ) -> Responses:
        """Adjust the y of some sorted rows, and find its noise. ``errors`` overrides the call's."""
        sample, sides, adjustment = rows, self.domain.split(table, rows, self.needs), None
        terms = harmonics.terms() if harmonics else None
        if self.controls or terms:
            controls, means = (
                table.columns.get("controls", []),
                self.controls.means if self.controls else {},
            )
            season = Season(terms.values, harmonics.longest) if harmonics and terms else None
            adjustment = Adjustment(rows, sides, controls, means, season)
            sample, sides = (
                adjustment.sample,
                self.domain.split(table, adjustment.sample, self.needs),
            )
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
        found = self._with_noise(
            table, rows, observed, adjustment, kinds=kinds, errors=errors or self.errors
        )
        return replace(found, season=terms)

    def _with_noise(
        self,
        table: Table,
        rows: Sample,
        observed: Observed,
        adjustment: Adjustment | None,
        *,
        kinds: Kinds,
        errors: str,
    ) -> Responses:
        """``rows`` are the sorted ones before any adjustment, which know their positions."""
        coefficients: Coefficients | None
        if second := table.columns.get("cluster", [])[1:]:
            split = partial(self.domain.split, table, needs=self.needs)
            codes = second[0].values[rows.positions]
            found = Found(noise := two_way_noise(observed, codes, split, kinds["clustered"]))
            coefficients = TwoWayCoefficients(adjustment, noise) if adjustment else None
        else:
            found = noise_of_smooth(observed, errors, kinds)
            coefficients = Coefficients(adjustment, found.noise) if adjustment else None
        sample, label = observed.sample, found.noise.label
        ends = sample.lowest, sample.highest
        return Responses(sample, observed.sides, ends, label, found, coefficients, None)

    def selectors(self, prepared: Responses) -> list[Selector]:
        if self.common and not prepared.selectors:
            assert isinstance(self.domain, Cutoff)
            own = prepared.sample.for_each(self.selector, prepared.sides, prepared)
            prepared.selectors.extend(
                in_common(prepared.sample, prepared.sides, own, self.domain.at, self.settings)
            )
        return super().selectors(prepared)

    def selector(self, side: Sample, prepared: Responses) -> AdaptiveRegression:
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

    def evaluate(self, selected: Plan[Responses], batch: Batch) -> Evaluated:
        found = self.curves_at(selected, batch)
        if not self.inference.joint:
            return found
        return replace(
            found, fields=found.fields | shares_below(selected.prepared.sample, batch.points)
        )

    def constants(self, prepared: Responses) -> Fields:
        out: Fields = {}
        if self.inference.joint and isinstance(self.domain, Cutoff):
            left = shares_below(prepared.sample, np.array([prepared.sides[0].highest]))
            out |= on((), share_left_of_cutoff=left["share_below"][1].reshape(()))
        if self.seasons and prepared.season and prepared.coefficients:
            level = self.inference.level
            out |= season_fields(self.seasons, prepared.season, prepared.coefficients, level)
        return out

    def _sorted(self, table: Table) -> Sample:
        columns = {
            arg: found[:1] for arg, found in table.columns.items() if arg not in _SORTED_LATER
        }
        # Positions then count the group's rows, by which the other columns are put in order of x.
        plain = replace(table, columns=columns, kept=None, n_input=table.n)
        others = len(columns) < len(table.columns) or len(table.columns.get("cluster", ())) > 1
        (rows, _, purpose), keep_order = (
            self.needs,
            bool(others or self.seasons or self.keeps_order),
        )
        return index(plain, rows, purpose, matches=self.settings.nnmatch, keep_order=keep_order)

    def reserved(self) -> tuple[str, ...]:
        added = (CONTROL_NAMES if self.controls else ()) + (SEASON_NAMES if self.seasons else ())
        return "df", "autocorrelation", *added, *SHARE_NAMES * self.inference.joint

    def points_along(self, groups: Groups[Responses], size: int) -> Floats:
        return default_grid(groups.quantiles, groups.table.n, size)

    def batch_size(self, selected: Plan[Responses]) -> int:
        coefficients = selected.prepared.coefficients
        return min(coefficients.batch_size, BATCH) if coefficients else BATCH

    def describe(self, groups: Groups[Responses], grid: Grid) -> Description:
        settings, table = self.settings, groups.table
        attrs: dict[str, Any] = {"method": "smooth", "p": settings.p, "q": settings.q}
        attrs |= {"deriv": settings.deriv, "kernel": settings.kernel, "vce": settings.vce}
        attrs |= self.common_attrs(groups) | ({"bwselect": COMMON} if self.common else {})
        if self.two_values and not settings.deriv:
            attrs["lower_bound"], attrs["upper_bound"] = self.two_values
        quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
        coords: dict[str, Any] = {}
        for part in (self.controls, self.seasons):
            if part:
                attrs, coords = attrs | part.attrs(), coords | part.coords()
        found = [one.found if one else None for one in groups.prepared]
        hints, series = describe_series(found, table["x"], self.seasons)
        variables = groups.grouping.stack(series) if series else {}
        if self.controls:
            each, of_all = self.controls.fields(
                [one and one.coefficients for one in groups.prepared]
            )
            variables |= groups.grouping.stack(each) | of_all
        return Description(attrs | hints, quantity, coords, variables)
