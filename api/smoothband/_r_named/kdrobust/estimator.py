"""The estimators behind `kdrobust` and `kdbwselect`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.bands import Inference
from smoothband._core.curve import Fit, Windows
from smoothband._core.estimate import LinearEstimate
from smoothband._input.grid import Grid
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table
from smoothband._r_named.kdrobust.kernels import KERNELS
from smoothband._r_named.kdrobust.noise import KernelDraws, KernelScores
from smoothband._r_named.kdrobust.selectors import (
    kernel_density_selector,
    kernel_density_verdict,
)
from smoothband._r_named.kdrobust.settings import KernelDensitySettings
from smoothband._r_named.kdrobust.weights import Weighted
from smoothband._results.schema import Quantity
from smoothband._run.estimator import Batch, Description, Estimator, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import (
    Bandwidths,
    Request,
    Selector,
    SelectorNames,
    needs_verdict,
    selection_fields,
)
from smoothband._select.doubts import DominantWeights, Judge, MassPoints, doubts
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import polynomial_scores

_FEW_DISTINCT = 5


def _sorted(table: Table, *, selects: bool) -> Weighted:
    sample = index(table, 2, "a density")
    if selects:
        require_distinct(table, sample, 4, "selecting a bandwidth")
    return Weighted.of(sample, "weights" in table)


class _AtInnerLevels:
    def default_points(self, groups: Groups[Weighted], size: int) -> Floats:
        return groups.quantiles(np.linspace(0.1, 0.9, size))


class KernelPlan(NamedTuple):
    """One group's rows, with its bandwidths and their judges."""

    rows: Weighted
    bandwidths: Bandwidths
    judges: list[Judge]


@dataclass(frozen=True, kw_only=True)
class Kdrobust(_AtInnerLevels, Estimator[Weighted, KernelPlan]):
    """A kernel density with its robust bias correction."""

    settings: KernelDensitySettings
    request: Request
    inference: Inference

    def prepare(self, table: Table) -> Weighted:
        return _sorted(table, selects=self.request.selects)

    def select(self, prepared: Weighted, task: Task) -> KernelPlan:
        settings, sample = self.settings, prepared.sample
        name = self.request.selector_name(task.grid)
        judges: list[Judge] = [MassPoints.of(sample, continuous=settings.kernel != "uniform")]
        if needs_verdict(self.request.h, name):
            judges.append(kernel_density_verdict(sample, settings))
        if "weights" in task.table:
            judges.append(DominantWeights(sample, overall=True))
        selector = kernel_density_selector(prepared, settings, name) if name else None
        bandwidths = Bandwidths.of(self.request, task, selector=selector, bwcheck=settings.bwcheck)
        return KernelPlan(prepared, bandwidths, judges)

    def evaluate(self, selected: KernelPlan, batch: Batch) -> Evaluated:
        rows, sample, points = selected.rows, selected.rows.sample, batch.points
        h, b, bits, _ = selected.bandwidths.at(sample, batch)
        kernel, reach = KERNELS[self.settings.kernel], np.maximum(h, b)
        main = kernel.density, h, 1 / (rows.total * h)
        correction = kernel.correction(self.settings.compat), b, -((h / b) ** 3) / (rows.total * h)
        kernels = [polynomial_scores(points, main), polynomial_scores(points, main, correction)]
        means = sample.totals(kernels, squared=False)
        # A sum of zeros can round to just below 0.
        values = np.maximum(means[0], 0), means[1]
        estimate = LinearEstimate.of(values, KernelDraws(rows), KernelScores(kernels, means))
        past_edge = (points - reach < sample.lowest) | (points + reach > sample.highest)
        thin = sample.count_distinct(UNIFORM, points, reach, _FEW_DISTINCT) < _FEW_DISTINCT
        bits = bits | past_edge * status.BOUNDARY | thin * status.THIN_WINDOW
        bits |= doubts(selected.judges, points, h)
        windows = Windows(h, b, sample.count(UNIFORM, points, reach), bits)
        return Evaluated.of(Fit(estimate, windows).measured(batch.wanted))

    def describe(self, groups: Groups[Weighted], grid: Grid) -> Description:
        attrs = {"method": "kdrobust", **self.settings.values(), "rho": self.request.rho}
        attrs["bwselect"] = self.request.selector_name(grid) or "manual"
        quantity = Quantity.distribution(groups.table["x"].label, groups.table["x"], 1)
        return Description(attrs | groups.disjoint_ranges(), quantity)


@dataclass(frozen=True)
class Kdbwselect(_AtInnerLevels, Estimator[Weighted, tuple[Sample, list[Selector]]]):
    """The bandwidths of `Kdrobust`."""

    settings: KernelDensitySettings
    selectors: SelectorNames

    def prepare(self, table: Table) -> Weighted:
        return _sorted(table, selects=True)

    def select(self, prepared: Weighted, task: Task) -> tuple[Sample, list[Selector]]:
        names = self.selectors.names
        return prepared.sample, [kernel_density_selector(prepared, self.settings, n) for n in names]

    def evaluate(self, selected: tuple[Sample, list[Selector]], batch: Batch) -> Evaluated:
        sample, selectors = selected
        chosen = [select(batch.points) for select in selectors]
        return Evaluated(selection_fields(sample, UNIFORM, batch.points, chosen))

    def describe(self, groups: Groups[Weighted], grid: Grid) -> Description:
        attrs = {"method": "kdbwselect", **self.settings.values(), "bwselect": self.selectors.asked}
        return Description(attrs, coords=self.selectors.coords())
