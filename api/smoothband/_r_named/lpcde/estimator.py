"""The estimators behind `lpcde` and `lpbwcde`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._input.grid import Grid, per_point
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._r_named.lpcde.adaptive import ConditionalSelector
from smoothband._r_named.lpcde.arguments import at_given, given_coords, read_hx
from smoothband._r_named.lpcde.cloud import Cloud, response
from smoothband._r_named.lpcde.curve import ConditionalCurve, Output
from smoothband._r_named.lpcde.selectors import Reference
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._results.schema import Fields, Quantity, stack
from smoothband._run.estimator import (
    BATCH,
    Batch,
    Description,
    Estimator,
    Evaluated,
    Selected,
    Task,
)
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import (
    ADAPTIVE,
    Selection,
    SelectorNames,
    needs_verdict,
    stack_selectors,
)
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import map_on_threads

#: Up to this many conditioning points, each sorts and keeps its own window.
_FEW_GIVEN = 4


class _Selectors:
    """The selectors of one group, which share a reference model."""

    def __init__(self, cloud: Cloud, settings: ConditionalSettings, names: Sequence[str]) -> None:
        kind = ConditionalSelector if ADAPTIVE in names else Reference
        self.rule = kind(cloud, settings)

    def select(self, x0: Floats, t: Floats, name: str, hx: Floats | None = None) -> Selection:
        """Return h at the values t of y, and in place of b the caller's hx or a selected one."""
        if isinstance(self.rule, ConditionalSelector):
            return self.rule.select(x0, t, hx)
        chosen = self.rule.select(x0, t, name)
        return chosen if hx is None else chosen._replace(b=hx)


class _Conditional(Estimator[Cloud, Selected]):
    """A curve along y at each of some values of x."""

    grid_size, axis = 19, "y"

    def __init__(self, table: Table, settings: ConditionalSettings, given: Floats) -> None:
        self.settings, self.given = settings, given
        #: Whether the rows are at hand, rather than on a cluster.
        self.local = table.partitions is None

    def prepare(self, table: Table) -> Cloud:
        return Cloud(table, many_windows=len(self.given) > _FEW_GIVEN)

    def default_points(self, groups: Groups[Cloud], size: int) -> Floats:
        if self.settings.spacing == "quantile":
            return quantiles(groups.table, response, np.linspace(0.1, 0.9, size))
        low, high = quantiles(groups.table, response, np.array([0.1, 0.9]))
        return np.linspace(low, high, size)

    def check_size(self, table: Table, points: int, groups: int) -> None:
        super().check_size(table, points, groups * len(self.given))

    def _map(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        return map_on_threads(function, jobs) if self.local else [function(job) for job in jobs]

    def _holds_rows(self, grid: Grid, *, normalize: bool = False) -> bool:
        """Tell whether each curve should keep its x-window, since it will be asked again."""
        revisited = normalize or grid.chunks is not None or grid.size > BATCH
        return revisited and len(self.given) <= _FEW_GIVEN

    def _stacked(
        self, fields: Callable[[ConditionalCurve], Fields], curves: list[ConditionalCurve]
    ) -> Fields:
        each = self._map(fields, curves)
        return each[0] if len(each) == 1 else stack("given", each)

    def _attrs(self) -> dict[str, Any]:
        orders = self.settings.deriv_x
        return self.settings.values() | {"deriv_x": orders[0] if len(orders) == 1 else orders}


class BandwidthOptions(NamedTuple):
    """The caller's bandwidths in y and in x, and the selector for what is missing."""

    h: Any
    hx: Any
    bwselect: str


class Lpcde(_Conditional[list[ConditionalCurve]]):
    """A local polynomial conditional CDF, density or derivative."""

    def __init__(
        self,
        table: Table,
        settings: ConditionalSettings,
        given: Floats,
        *,
        bandwidths: BandwidthOptions,
        output: Output,
    ) -> None:
        super().__init__(table, settings, given)
        self.h, self.hx, self.bwselect = bandwidths
        if self.hx is None and isinstance(self.h, xr.Dataset):
            self.hx = self.h
        self.output, self.inference = output, output.inference

    def select(self, prepared: Cloud, task: Task) -> list[ConditionalCurve]:
        selectors = _Selectors(prepared, self.settings, [self.bwselect]) if self.h is None else None
        curve = partial(self._curve, cloud=prepared, selectors=selectors, task=task)
        return self._map(curve, list(self.given))

    def _curve(
        self, x0: Floats, *, cloud: Cloud, selectors: _Selectors | None, task: Task
    ) -> ConditionalCurve:
        (table, grid, group), hx = task, None
        columns = table.columns["x"]
        if self.hx is not None:
            hx = read_hx(at_given("hx", self.hx, columns, x0), columns, grid, group)
        if selectors:
            chosen = selectors.select(x0, grid.points, self.bwselect, hx)
        else:
            h = per_point("h", at_given("h", self.h, columns, x0), table["y"], grid, group)
            chosen = Selection.of(h, np.outer(h, cloud.sd[1:]) if hx is None else hx)
        judged = needs_verdict(self.h, self.bwselect)
        curve = ConditionalCurve(
            cloud, self.settings, x0, grid=grid.points, chosen=chosen, judged=judged
        )
        if self._holds_rows(grid, normalize=self.output.normalize):
            curve.hold(smoothers=True)
        if self.output.normalize:
            curve.normalize()
        return curve

    def evaluate(self, selected: list[ConditionalCurve], batch: Batch) -> Evaluated:
        fields = partial(ConditionalCurve.estimates, where=batch.where, output=self.output)
        return Evaluated(self._stacked(fields, selected))

    def describe(self, groups: Groups[Cloud], grid: Grid) -> Description:
        settings, output, y, columns = (
            self.settings,
            self.output,
            groups.table["y"],
            groups.table.columns["x"],
        )
        attrs = {"method": "lpcde", "bwselect": self.bwselect if self.h is None else "manual"}
        flags = {"se": output.se, "nonneg": output.nonneg, "normalize": output.normalize}
        flags["bias_corrected"] = len(set(settings.orders)) > 1
        subject = f"{y.label} given {', '.join(column.label for column in columns)}"
        quantity = Quantity.distribution(subject, y, settings.deriv)
        for column, order in zip(columns, settings.deriv_x, strict=True):
            quantity = quantity.per(column, order)
        return Description(
            attrs | flags | self._attrs(), quantity, given_coords(columns, self.given)
        )


class Lpbwcde(_Conditional[list[list[ConditionalCurve]]]):
    """The bandwidths of `Lpcde`."""

    def __init__(
        self,
        table: Table,
        settings: ConditionalSettings,
        given: Floats,
        *,
        selectors: SelectorNames,
    ) -> None:
        super().__init__(table, settings, given)
        self.selectors = selectors

    def select(self, prepared: Cloud, task: Task) -> list[list[ConditionalCurve]]:
        selectors = _Selectors(prepared, self.settings, self.selectors.names)
        curve = partial(self._curve, cloud=prepared, selectors=selectors, grid=task.grid)
        return [self._map(partial(curve, name=n), list(self.given)) for n in self.selectors.names]

    def _curve(
        self, x0: Floats, *, cloud: Cloud, selectors: _Selectors, grid: Grid, name: str
    ) -> ConditionalCurve:
        chosen = selectors.select(x0, grid.points, name)
        curve = ConditionalCurve(cloud, self.settings, x0, grid=grid.points, chosen=chosen)
        if self._holds_rows(grid):
            curve.hold(smoothers=False)
        return curve

    def evaluate(self, selected: list[list[ConditionalCurve]], batch: Batch) -> Evaluated:
        fields = partial(ConditionalCurve.bandwidths, where=batch.where)
        return Evaluated(stack_selectors([self._stacked(fields, curves) for curves in selected]))

    def describe(self, groups: Groups[Cloud], grid: Grid) -> Description:
        attrs = {"method": "lpbwcde", "bwselect": self.selectors.asked} | self._attrs()
        coords = given_coords(groups.table.columns["x"], self.given) | self.selectors.coords()
        return Description(attrs, coords=coords)
