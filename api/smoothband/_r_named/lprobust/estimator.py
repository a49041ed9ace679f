"""The estimators behind `lprobust` and `lpbwselect`."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smoothband._base import limits
from smoothband._core.bands import Inference
from smoothband._core.curve import Curve
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.mean import RowNoise
from smoothband._input.grid import Grid
from smoothband._input.index import index
from smoothband._input.table import Neighbours, Table
from smoothband._local.regression import LocalRegression, local_regression
from smoothband._local.regression_bandwidth import RegressionJudge
from smoothband._local.regression_settings import RegressionSettings
from smoothband._r_named.lprobust.dpi import STAGES, PlugIn
from smoothband._r_named.lprobust.narrower import Narrower
from smoothband._r_named.lprobust.selectors import regression_selector
from smoothband._r_named.lprobust.variances import influence
from smoothband._results.schema import POINT, Fields, Quantity
from smoothband._run.estimator import Batch, Description, Estimator, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import (
    Bandwidths,
    Request,
    Selection,
    Selector,
    SelectorNames,
    needs_verdict,
    selection_fields,
)
from smoothband._select.doubts import DominantWeights, Judge, doubts
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: No selector has reason to choose over this many times the range of x.
_WIDEST = 4
_STAGE_COORDS = {"stage": np.array(STAGES, dtype=object)}


def sorted_regression(
    table: Table, settings: RegressionSettings, *, selects: bool, keep_order: bool = False
) -> LocalRegression:
    """Sort a group, and give it the papers' variance."""
    least, vce = settings.least_rows(selects), settings.variance
    purpose = f"selecting a bandwidth for p={settings.p}" if selects else settings.purpose
    # The ladder takes its noise from neighbours, whatever the variance type.
    sample = index(
        table, least, purpose, neighbours=Neighbours(settings.nnmatch), keep_order=keep_order
    )
    errors = Clustered(group=sample) if vce.clustered else Independent()
    return LocalRegression(sample, settings, RowNoise(vce=vce), errors)


@dataclass(frozen=True)
class _Unbounded:
    """Flags a bandwidth that ran off because y has no noise, or its curve no bend at all."""

    sample: Sample

    def __call__(self, points: Floats, h: Floats) -> Ints:
        return (h > _WIDEST * self.sample.range) * status.AT_BOUND


class RegressionPlan(NamedTuple):
    """One group's rows, with its bandwidths and their judges."""

    rows: LocalRegression
    bandwidths: Bandwidths
    judges: list[Judge]
    #: The rows of the caller's input, which ``influence`` lies along.
    n_input: int


@dataclass(frozen=True, kw_only=True)
class Lprobust(Estimator[LocalRegression, RegressionPlan]):
    """A local polynomial regression with R's bandwidths and variances."""

    settings: RegressionSettings
    request: Request
    inference: Inference
    influence: bool = False
    #: Whether to add the stages of the plug-in selector.
    diagnostics: bool = False

    def prepare(self, table: Table) -> LocalRegression:
        selects = self.request.selects
        return sorted_regression(table, self.settings, selects=selects, keep_order=self.influence)

    def select(self, prepared: LocalRegression, task: Task) -> RegressionPlan:
        bandwidths, judges = prepared.sample.together(
            partial(self._bandwidths, prepared, task), partial(self.judges, prepared, task)
        )
        return RegressionPlan(prepared, bandwidths, judges, task.table.n_input)

    def _bandwidths(self, rows: LocalRegression, task: Task) -> Bandwidths:
        name = self.request.selector_name(task.grid)
        selector = regression_selector(rows, name) if name else None
        return Bandwidths.of(self.request, task, selector=selector, bwcheck=self.settings.bwcheck)

    def judges(self, rows: LocalRegression, task: Task) -> list[Judge]:
        """Return what flags the windows that the theory does not cover."""
        sample = rows.sample
        judges: list[Judge] = [DominantWeights(sample)] if "weights" in task.table else []
        if needs_verdict(self.request.h, self.request.selector_name(task.grid)):
            judges += [RegressionJudge(rows), _Unbounded(sample)]
            # Its errors are those of independent rows.
            judges += [] if "cluster" in task.table else [Narrower(sample, self.settings)]
        return judges

    def evaluate(self, selected: RegressionPlan, batch: Batch) -> Evaluated:
        sample = selected.rows.sample
        chosen = selected.bandwidths.at(sample, batch)
        (curve, others), bits = sample.together(
            partial(self._curve, selected, batch, chosen),
            partial(doubts, selected.judges, batch.points, chosen.h),
        )
        return Evaluated.of(curve.flagged(bits), others)

    def _curve(
        self, selected: RegressionPlan, batch: Batch, chosen: Selection
    ) -> tuple[Curve, Fields]:
        """Return the curve, and the other variables that were asked for."""
        chosen = chosen._replace(b=None if selected.bandwidths.equal else chosen.b)
        fit = local_regression(selected.rows, batch.points, chosen)
        others = dict(chosen.diagnostics or {}) if self.diagnostics else {}
        if self.influence:
            scores = fit.estimate.terms[0].scores
            others["influence"] = (POINT, "obs"), influence(scores, selected.n_input)
        return fit.measured(batch.wanted), others

    def check_size(self, table: Table, points: int, groups: int) -> None:
        self.inference.check_size(points, groups)
        size, remedy = groups * points * table.n_input * self.influence, "Evaluate at fewer points."
        limits.check("The size of influence (points times rows)", size, limits.ENTRIES, remedy)

    def describe(self, groups: Groups[LocalRegression], grid: Grid) -> Description:
        settings, table = self.settings, groups.table
        attrs = {
            "method": "lprobust",
            **settings.values(),
            "q": settings.q,
            "rho": self.request.rho,
        }
        attrs["bwselect"] = self.request.selector_name(grid) or "manual"
        attrs["influence"] = self.influence
        coords: dict[str, Any] = dict(_STAGE_COORDS) if self.diagnostics else {}
        if self.influence:
            coords["obs"] = np.arange(table.n_input)
        return Description(attrs, Quantity.of(table["y"]).per(table["x"], settings.deriv), coords)


@dataclass(frozen=True)
class Lpbwselect(Estimator[LocalRegression, tuple[LocalRegression, list[Selector]]]):
    """The bandwidths of `Lprobust`."""

    settings: RegressionSettings
    selectors: SelectorNames
    diagnostics: bool

    def prepare(self, table: Table) -> LocalRegression:
        return sorted_regression(table, self.settings, selects=True)

    def select(
        self, prepared: LocalRegression, task: Task
    ) -> tuple[LocalRegression, list[Selector]]:
        names = self.selectors.names
        return prepared, [regression_selector(prepared, n) for n in names]

    def evaluate(self, selected: tuple[LocalRegression, list[Selector]], batch: Batch) -> Evaluated:
        (rows, selectors), points = selected, batch.points
        chosen = [select(points) for select in selectors]
        fields = selection_fields(rows.sample, self.settings.code, points, chosen)
        if self.diagnostics:
            stages = chosen[0].diagnostics
            fields |= stages or PlugIn(rows.sample, self.settings, points).diagnostics()
        return Evaluated(fields)

    def describe(self, groups: Groups[LocalRegression], grid: Grid) -> Description:
        attrs = {"method": "lpbwselect", **self.settings.values(), "q": self.settings.q}
        attrs |= {"bwselect": self.selectors.asked, "diagnostics": self.diagnostics}
        coords = self.selectors.coords() | (_STAGE_COORDS if self.diagnostics else {})
        return Description(attrs, coords=coords)
