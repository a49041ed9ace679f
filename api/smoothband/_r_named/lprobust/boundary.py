"""The estimators behind `smoothband.boundary`, for which an unfittable window is an error."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._base import checks
from smoothband._input.grid import Grid
from smoothband._input.index import index
from smoothband._input.table import Table
from smoothband._local.regression import LocalRegression
from smoothband._r_named.lprobust.estimator import Lpbwselect, Lprobust, RegressionPlan
from smoothband._results.schema import POINT, Fields, Quantity, on
from smoothband._results.status import warn_of
from smoothband._run.estimator import Batch, Description, Estimator, Evaluated, Task
from smoothband._run.groups import Groups
from smoothband._select.doubts import Judge
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


class _Strict:
    def report(self, bits: np.ndarray) -> None:
        """Raise for a failed fit, and warn of a doubtful one."""
        if (bits & (status.TOO_FEW_POINTS | status.SINGULAR | status.NO_CORRECTION)).any():
            raise ValueError(
                "The window at the boundary is of deficient rank: it holds too few rows with "
                "distinct doses. Widen the bandwidth."
            )
        if (bits & status.BANDWIDTH_FALLBACK).any():
            raise ValueError(
                "No bandwidth can be selected: a pilot's window is of deficient rank, with too few "
                "distinct doses, or y is constant there. Pass the bandwidth."
            )
        warn_of(bits)


class BoundaryBandwidth(_Strict, Lpbwselect):
    """The plug-in bandwidth at the boundary."""


class BoundaryRegression(_Strict, Lprobust):
    """The corrected fit at the boundary, without the flags whose advice is for `lprobust`."""

    def judges(self, rows: LocalRegression, task: Task) -> list[Judge]:
        return []

    def evaluate(self, selected: RegressionPlan, batch: Batch) -> Evaluated:
        found = super().evaluate(selected, batch)
        bits = found.fields["status"][1] & ~(status.CONSTANT_RESPONSE | status.FEW_CLUSTERS)
        return replace(found, fields=found.fields | on(status=bits))


@dataclass(frozen=True, kw_only=True)
class BoundaryLine(_Strict, Estimator[Sample, Fields]):
    """A weighted line through the rows just above the boundary, with its residuals."""

    kernel: str
    h: Floats
    #: The rows of positive weight, and their kernel weights.
    rows: Ints
    weights: Floats

    def prepare(self, table: Table) -> Sample:
        return index(table.take(self.rows), 2, "a local linear fit")

    def select(self, prepared: Sample, task: Task) -> Fields:
        table, points = task.table, task.grid.points
        fit = prepared.fit(checks.KERNELS[self.kernel], points, self.h, 1)
        estimate, slope = fit.coefficient(1, 0), fit.coefficient(1, 1)
        distance = table.get("x")[self.rows] - points
        residuals = table.get("y")[self.rows] - estimate - slope * distance
        fields = on((POINT,), estimate=estimate, slope=slope, h=self.h, eff_n=fit.factors.size)
        fields |= on(status=fit.status(1))
        fields |= on(("obs",), residuals=residuals, kernel_weights=self.weights)
        return fields | on(("obs", "term"), design_matrix=np.vander(distance, 2, increasing=True))

    def evaluate(self, selected: Fields, batch: Batch) -> Evaluated:
        return Evaluated(selected)

    def describe(self, groups: Groups[Sample], grid: Grid) -> Description:
        attrs = {"method": "local_linear_fit", "kernel": self.kernel, "boundary": grid.points[0]}
        terms = np.array(["intercept", "slope"], dtype=object)
        coords = {"obs": groups.table.positions()[self.rows], "term": terms}
        return Description(attrs, Quantity.of(groups.table["y"]), coords)
