"""What `lpcde` and `lpbwcde` share: reading a call, and assembling its curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.types import Records
from smoothband._estimators.conditional_density.adaptive import ConditionalSelector
from smoothband._estimators.conditional_density.arguments import (
    given_coords,
    read_given,
)
from smoothband._estimators.conditional_density.cloud import Cloud, response
from smoothband._estimators.conditional_density.curve import Curve, Output
from smoothband._estimators.conditional_density.selectors import Reference
from smoothband._estimators.conditional_density.settings import ConditionalSettings
from smoothband._input.grid import GridRequest
from smoothband._input.quantiles import quantiles
from smoothband._input.reader import Raws, read_table
from smoothband._results.bands import Inference
from smoothband._results.schema import Fields, Quantity, length_units, stack
from smoothband._run.bandwidths import (
    ADAPTIVE,
    Selection,
    stack_selectors,
)
from smoothband._run.driver import Run
from smoothband._run.evaluation import BATCH, Evaluate
from smoothband._run.groups import Group
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import map_on_threads

#: Up to this many conditioning points, each sorts and keeps its own window.
_FEW_GIVEN = 4

_GRID_SIZE = 19


@dataclass(frozen=True)
class Surface:
    """Evaluates the curves of one group on a slice of the grid."""

    curves: list[Curve]
    fields: Callable[[Curve, slice], Fields]
    #: Whether the rows are at hand, rather than on a cluster.
    local: bool

    def __call__(self, where: slice) -> Fields:
        each = _map(lambda curve: self.fields(curve, where), self.curves, self.local)
        return each[0] if len(each) == 1 else stack("given", each)


def _map(function: Callable[[Any], Any], jobs: Any, local: bool) -> list[Any]:
    return map_on_threads(function, jobs) if local else [function(job) for job in jobs]


def all_selectors(surfaces: list[Surface], where: slice) -> Fields:
    """Return the fields of each selector's surface, along ``bwselect`` if there are several."""
    return stack_selectors([surface(where) for surface in surfaces])


def conditional_selector(
    cloud: Cloud, settings: ConditionalSettings, names: Sequence[str]
) -> Callable[..., Selection]:
    """Return ``select(x0, t, name, hx)``, where hx is the caller's or None."""
    if ADAPTIVE in names:
        adaptive = ConditionalSelector(cloud, settings)
        return lambda x0, t, name, hx: adaptive.select(x0, t, hx)
    reference = Reference(cloud, settings)

    def select(x0: Floats, t: Floats, name: str, hx: Floats | None) -> Selection:
        chosen = reference.select(x0, t, name)
        return chosen if hx is None else chosen._replace(b=hx)

    return select


class ConditionalCall:
    """The data, conditioning points and grid of one call."""

    def __init__(
        self,
        raws: Raws,
        settings: ConditionalSettings,
        given: Records | None,
        request: GridRequest,
        inference: Inference | None = None,
    ) -> None:
        self.settings = settings
        if request.eval is not None:
            settings.warn_of_unused("when eval is given", "spacing")
        self.table = table = read_table(raws)
        self.columns, self.local = table.columns["x"], table.partitions is None
        self.given = read_given(table, given, request.h)
        self.run = Run(table, partial(Cloud, many_windows=len(self.given) > _FEW_GIVEN))

        def check_size(points: int, groups: int) -> None:
            if inference:
                inference.check_size(points, groups * len(self.given))

        self.grid = self.run.grid(request, self._default_grid, _GRID_SIZE, check_size, axis="y")

    def _default_grid(self, size: int) -> Floats:
        if self.settings.spacing == "quantile":
            return quantiles(self.table, response, np.linspace(0.1, 0.9, size))
        low, high = quantiles(self.table, response, np.array([0.1, 0.9]))
        return np.linspace(low, high, size)

    def surface(
        self,
        cloud: Cloud,
        choose: Callable[[Floats], Selection],
        output: Output | None,
        judged: bool = False,
    ) -> Surface:
        """Settle each conditioning point's bandwidths and mass. No output is a selector's."""
        revisited = self.grid.chunks is not None or self.grid.size > BATCH
        normalize = output is not None and output.normalize
        few = len(self.given) <= _FEW_GIVEN

        def settle(x0: Floats) -> Curve:
            curve = Curve(cloud, self.settings, x0, self.grid.points, choose(x0), judged)
            if few and (revisited or normalize):
                curve.hold(smoothers=output is not None)
            if normalize:
                curve.normalize()
            return curve

        fields = partial(Curve.estimates, output=output) if output else Curve.bandwidths
        return Surface(_map(settle, list(self.given), self.local), fields, self.local)

    def result(
        self, settle: Callable[[Cloud, Group | None], Evaluate], options: dict, **rest: Any
    ) -> xr.Dataset:
        """Assemble the Dataset."""
        options |= self.settings.values()
        if len(self.columns) == 1:
            options["deriv_x"] = self.settings.deriv_x[0]
        coords = given_coords(self.columns, self.given) | rest.pop("coords", {})
        result = self.run.result(settle, self.grid, options, coords=coords, axis="y", **rest)
        if len(self.columns) == 1 and self.columns[0].units:
            result["hx"].attrs["units"] = length_units(self.columns[0].units)
        return result

    def quantity(self) -> Quantity:
        """Name what is estimated."""
        of = f"{self.table['y'].label} given {', '.join(c.label for c in self.columns)}"
        quantity = Quantity.distribution(of, self.table["y"], self.settings.deriv)
        for column, order in zip(self.columns, self.settings.deriv_x, strict=True):
            quantity = quantity.per(column, order)
        return quantity
