"""The estimators behind `lpdensity` and `lpbwdensity`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smoothband._core.bands import Inference
from smoothband._input.grid import Grid
from smoothband._input.table import Table
from smoothband._local.density import CdfFit
from smoothband._local.density_settings import DensitySettings
from smoothband._r_named.lpdensity.distribution import Distribution
from smoothband._r_named.lpdensity.selectors import Selectors
from smoothband._results.schema import Quantity
from smoothband._run.estimator import Batch, Description, Estimator, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import (
    Given,
    Selection,
    Selector,
    SelectorNames,
    needs_verdict,
    selection_fields,
)
from smoothband._select.density_probe import density_verdict
from smoothband._select.doubts import DominantWeights, Judge, MassPoints, doubts
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class _AtEvenLevels:
    grid_size = 19

    def default_points(self, groups: Groups[Distribution], size: int) -> Floats:
        return groups.quantiles(np.arange(1, size + 1) / (size + 1))


class DensityPlan(NamedTuple):
    """One group's CDF, with its bandwidths and their judges."""

    distribution: Distribution
    bandwidths: Given | Selector
    judges: list[Judge]


@dataclass(frozen=True, kw_only=True)
class Lpdensity(_AtEvenLevels, Estimator[Distribution, DensityPlan]):
    """A local polynomial fit to the empirical CDF, with R's bandwidths."""

    cdf_fit: CdfFit
    h: Any
    bwselect: str
    inference: Inference

    def prepare(self, table: Table) -> Distribution:
        return Distribution.of(table, self.cdf_fit.settings, selects=self.h is None)

    def select(self, prepared: Distribution, task: Task) -> DensityPlan:
        settings, sample = self.cdf_fit.settings, prepared.sample
        given = Given.read("h", self.h, task)
        bandwidths = given or Selectors(prepared, settings, task.grid.points).named(self.bwselect)
        judges: list[Judge] = [MassPoints.of(sample)]
        if needs_verdict(self.h, self.bwselect):
            drawn, errors = prepared.drawn, prepared.errors
            judges.append(density_verdict(drawn, settings.kernel, settings.p, errors))
        if "weights" in task.table or "cweights" in task.table:
            judges.append(DominantWeights(sample, overall=True))
        return DensityPlan(prepared, bandwidths, judges)

    def evaluate(self, selected: DensityPlan, batch: Batch) -> Evaluated:
        (rows, source, judges), points = selected, batch.points
        chosen = Selection.of(source.at(batch)) if isinstance(source, Given) else source(points)
        chosen = chosen._replace(status=chosen.status | doubts(judges, points, chosen.h))
        fit = self.cdf_fit.at(rows.sample, points, chosen, rows.drawn, rows.errors)
        return Evaluated.of(fit.measured(batch.wanted))

    def describe(self, groups: Groups[Distribution], grid: Grid) -> Description:
        fit, settings, column = self.cdf_fit, self.cdf_fit.settings, groups.table["x"]
        attrs = {"method": "lpdensity", **settings.values(), **settings.least}
        attrs |= {"q": fit.q, "scale": fit.scale}
        attrs["bwselect"] = self.bwselect if self.h is None else "manual"
        attrs["bias_corrected"] = fit.q > settings.p
        quantity = Quantity.distribution(column.label, column, settings.deriv)
        return Description(attrs | groups.disjoint_ranges(), quantity)


@dataclass(frozen=True)
class Lpbwdensity(_AtEvenLevels, Estimator[Distribution, tuple[Sample, list[Selector]]]):
    """The bandwidths of `Lpdensity`."""

    settings: DensitySettings
    selectors: SelectorNames

    def prepare(self, table: Table) -> Distribution:
        return Distribution.of(table, self.settings, selects=True)

    def select(self, prepared: Distribution, task: Task) -> tuple[Sample, list[Selector]]:
        selectors = Selectors(prepared, self.settings, task.grid.points)
        return prepared.sample, [selectors.named(name) for name in self.selectors.names]

    def evaluate(self, selected: tuple[Sample, list[Selector]], batch: Batch) -> Evaluated:
        sample, selectors = selected
        chosen = [select(batch.points) for select in selectors]
        return Evaluated(selection_fields(sample, UNIFORM, batch.points, chosen))

    def describe(self, groups: Groups[Distribution], grid: Grid) -> Description:
        attrs = {"method": "lpbwdensity", **self.settings.values(), **self.settings.least}
        return Description(
            attrs | {"bwselect": self.selectors.asked}, coords=self.selectors.coords()
        )
