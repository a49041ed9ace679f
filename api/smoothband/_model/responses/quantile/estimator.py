"""The estimator behind `quantiles`: several curves on one grid, which never cross."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self

import xarray as xr

from smoothband._input.grid import Grid
from smoothband._input.index import Needs
from smoothband._input.table import Table
from smoothband._model.front_door import Plan
from smoothband._model.responses.quantile.curve import OneQuantile, Working
from smoothband._model.responses.quantile.order import in_order
from smoothband._model.responses.quantile.spread import Spread
from smoothband._model.smooth import Responses, Smooth
from smoothband._results.status import warn_of
from smoothband._run.batch import GroupBatch
from smoothband._run.estimator import Batch, Description, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: Fewer rows cannot show how y spreads.
_LEAST_ROWS = 10


@dataclass(frozen=True)
class Fan(Responses):
    """One group's rows, and the working response of each quantile."""

    curves: list[Working]

    def __getitem__(self, k: int) -> Working:
        return self.curves[k]


@dataclass(frozen=True)
class FanPlan(Plan[Responses]):
    """Where one group is evaluated, for each quantile."""

    curves: list[Plan[Responses]]


def _h_for(tau: float, h: Any) -> Any:
    """Return one quantile's part of an earlier result. Any other bandwidth serves them all."""
    if not isinstance(h, xr.Dataset | xr.DataArray) or "tau" not in h.dims:
        return h
    if tau not in h.indexes["tau"]:
        raise ValueError(f"h has no bandwidth for tau={tau:g}; pick one with .sel(tau=...).")
    return h.sel(tau=tau)


class Quantiles(Smooth):
    """Local linear quantiles, each at its own adaptive bandwidth."""

    def __init__(self, table: Table, *args: Any, taus: Floats, **options: Any) -> None:
        super().__init__(table, *args, **options)
        self.taus, self.cost = taus, 3 + 3 * taus.size
        self.curves = [
            OneQuantile(table, *args, tau=tau, **options | {"h": _h_for(tau, self.h)})
            for tau in taus.tolist()
        ]
        for own in (self, *self.curves):
            own.take_y_as_continuous()

    @property
    def needs(self) -> Needs:
        return Needs(_LEAST_ROWS, self.settings.q + 1, "a quantile curve")

    def adjusted(self, adjust: float) -> Self:
        other = super().adjusted(adjust)
        other.curves = [curve.adjusted(adjust) for curve in self.curves]
        return other

    def _of_sorted(self, table: Table, sample: Sample) -> Fan:
        """Find the centre and scale of y, and from them each quantile's working response."""
        spread = Spread.of(self, table, sample)
        curves = [curve.from_spread(table, spread) for curve in self.curves]
        found, ends = spread.noise, (sample.lowest, sample.highest)
        return Fan(sample, [spread.of_y.side], ends, found.noise.label, found, None, None, curves)

    def batches(self, groups: Groups[Responses]) -> list[GroupBatch]:
        return []

    def finer_points(self, groups: Groups[Responses], points: Floats, copies: int = 1) -> Floats:
        for k, curve in enumerate(self.curves):
            points = curve.finer_points(groups.mapped(itemgetter(k)), points, self.taus.size)
        return points

    def check_size(self, table: Table, points: int, groups: int) -> None:
        super().check_size(table, points, groups * self.taus.size)

    def select(self, prepared: Responses, task: Task) -> FanPlan:
        assert isinstance(prepared, Fan)
        plans = [curve.select(prepared[k], task) for k, curve in enumerate(self.curves)]
        return FanPlan(prepared, [], plans[0].places, None, None, plans[0].grouped, curves=plans)

    def curves_at(self, plan: Plan[Responses], batch: Batch) -> Evaluated:
        """Fit each quantile, and put them in order at each point."""
        assert isinstance(plan, FanPlan)
        curves = [
            curve.linear_curve(own, own.places.take(batch.where), batch.wanted)
            for curve, own in zip(self.curves, plan.curves, strict=True)
        ]
        curves = in_order(curves, self.taus, self.inference.level if self.h is None else None)
        each = [Evaluated.of(self.within_group(curve, plan, batch.points)) for curve in curves]
        return Evaluated.stacked("tau", each)

    def report(self, bits: Ints) -> None:
        warn_of(bits, method="quantiles")

    def describe(self, groups: Groups[Responses], grid: Grid) -> Description:
        found = super().describe(groups, grid)
        coords = {"tau": ("tau", self.taus, {"long_name": "tau"})}
        return replace(found, attrs={**found.attrs, "method": "quantiles"}, coords=coords)
