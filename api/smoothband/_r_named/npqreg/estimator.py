"""The estimators behind `npcdistbw`, `npcdist` and `npqreg`.

Their ``evaluate`` is static, so that a lazy result does not send the call's table to its workers.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._core.bands import Inference
from smoothband._input.columns import Column
from smoothband._input.grid import Grid
from smoothband._input.table import Table
from smoothband._r_named.npqreg.call import QuantileCall
from smoothband._r_named.npqreg.fit.estimates import Cdf, InvertedCdf, Inverter, Outputs
from smoothband._r_named.npqreg.fit.evaluate import Evaluator, Extras, OnGrid
from smoothband._r_named.npqreg.fit.nearby import Estimand, NearbyEstimator
from smoothband._r_named.npqreg.fit.profiles import as_profile, profile_rows
from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.search.validation import ValidatedBandwidths
from smoothband._results.schema import Fields, Quantity, on
from smoothband._run.estimator import Batch, Description, Estimator, Evaluated, Selected, Task
from smoothband._run.groups import Groups
from smoothband_engine.runtime.jit import Floats


class _Mixed(Estimator[MixedSample, Selected]):
    """An estimator on mixed data, whose bandwidths lie on no one axis."""

    axis = None

    def __init__(self, call: QuantileCall) -> None:
        self.call = call
        #: For each group whose objective was that of a subset, the rows scored and summed over.
        self._subsets: list[tuple[int, int]] = []

    def prepare(self, table: Table) -> MixedSample:
        return self.call.sample(table)

    def _choose(self, sample: MixedSample, task: Task) -> ValidatedBandwidths:
        chosen = self.call.choose(sample, task.group)
        self._subsets += [chosen.subset] if chosen.subset else []
        return chosen

    def _attrs(self) -> dict[str, Any]:
        scored, rows = max(self._subsets, default=(None, None))
        return self.call.attrs() | {"subset_scored": scored, "subset_rows": rows}


class Npcdistbw(_Mixed[Fields]):
    """The bandwidths and degrees."""

    def select(self, prepared: MixedSample, task: Task) -> Fields:
        chosen = self._choose(prepared, task)
        return chosen.fields(prepared) | on((), status=np.array(chosen.status))

    @staticmethod
    def evaluate(selected: Fields, batch: Batch) -> Evaluated:
        return Evaluated(selected)

    def describe(self, groups: Groups[MixedSample], grid: Grid) -> Description:
        return Description(self._attrs(), coords=self.call.layout.labels()[0])


class _AtRows(_Mixed[OnGrid]):
    """Estimates at rows of mixed data, and along one column at a time."""

    inference: Inference
    #: Whether there is a bias correction, and the curves at each row.
    corrected, curves = False, 1

    def __init__(self, call: QuantileCall, outputs: Outputs, inference: Inference) -> None:
        super().__init__(call)
        if outputs.asymptotic and "weights" in call.layout.table:
            raise ValueError("vce='asymptotic' has no formula for weights; use vce='sandwich'.")
        self.outputs, self.inference = outputs, inference
        columns, names = self._varied()
        self._profile: Floats | None
        self._profile, self._coords = profile_rows(columns, names) if columns[1:] else (None, {})

    @abstractmethod
    def _evaluator(self, sample: MixedSample, chosen: ValidatedBandwidths) -> Evaluator:
        """Return one group's estimator at its bandwidths."""

    def _varied(self) -> tuple[list[Column], list[str]]:
        """Return the columns of an evaluation row, and their names."""
        return list(self.call.layout.columns), [c.name for c in self.call.layout.columns]

    def check_size(self, table: Table, points: int, groups: int) -> None:
        super().check_size(table, points, groups * self.curves)
        if self.inference.joint:
            what, remedy = "Points times rows times taus, with cov or band,", "Use fewer points."
            limits.check(what, points * table.n * self.curves, limits.ENTRIES, remedy)

    def select(self, prepared: MixedSample, task: Task) -> OnGrid:
        chosen, inference = self._choose(prepared, task), self.inference
        evaluator, fixed = self._evaluator(prepared, chosen), chosen.fields(prepared)
        if self._profile is not None:
            fixed |= as_profile(OnGrid(evaluator, self._profile, Extras())(slice(None)))
        covariances = {}
        if inference.cov or (inference.band and not self.corrected):
            covariances["cov"] = "psi"
        if inference.joint and self.corrected:
            covariances["cov_rbc"] = "psi_rbc"
        return OnGrid(evaluator, task.grid.points, Extras(covariances, fixed, chosen.status))

    def batch_size(self, selected: OnGrid) -> int:
        # Rows far apart in the grid share sites and boxes, which each batch would fit again.
        return selected.which.size

    @staticmethod
    def evaluate(selected: OnGrid, batch: Batch) -> Evaluated:
        return Evaluated(selected(batch.where))

    def _described(self, quantity: Quantity, attrs: dict[str, Any], **coords: Any) -> Description:
        outputs = {"vce": self.outputs.vce, "gradients": self.outputs.gradients}
        coords = self.call.layout.labels()[0] | coords | self._coords
        return Description(self._attrs() | outputs | attrs, quantity, coords)


class Npcdist(_AtRows):
    """The conditional CDF."""

    def _varied(self) -> tuple[list[Column], list[str]]:
        (columns, names), layout = super()._varied(), self.call.layout
        return [*columns, layout.table["y"]], [*names, layout.labels()[0]["variable"][0]]

    def _evaluator(self, sample: MixedSample, chosen: ValidatedBandwidths) -> Evaluator:
        target = Cdf(KernelCdf(sample, chosen.bw, chosen.degree))
        return Evaluator(NearbyEstimator(sample, chosen.bw, target), self.outputs, (), 1.0)

    def describe(self, groups: Groups[MixedSample], grid: Grid) -> Description:
        return self._described(Quantity(f"conditional CDF of {groups.table['y'].label}"), {})


class Npqreg(_AtRows):
    """Conditional quantiles, with a bias correction if ``vce_rbc`` names its variance."""

    def __init__(
        self,
        call: QuantileCall,
        outputs: Outputs,
        inference: Inference,
        *,
        taus: Floats,
        vce_rbc: str | None,
    ) -> None:
        super().__init__(call, outputs, inference)
        self.taus, self.vce_rbc = taus, vce_rbc
        self.corrected, self.curves = vce_rbc is not None, taus.size

    def _inverter(
        self, sample: MixedSample, chosen: ValidatedBandwidths, *, refit: bool
    ) -> Inverter:
        model, settings = KernelCdf(sample, chosen.bw, chosen.degree, refit), self.call.settings
        return Inverter.of(model, settings.tol, settings.small, settings.itmax)

    def _evaluator(self, sample: MixedSample, chosen: ValidatedBandwidths) -> Evaluator:
        main = self._inverter(sample, chosen, refit=False)
        refit = self._inverter(sample, chosen, refit=True) if self.corrected else None
        target: Estimand = InvertedCdf(main, refit, self.taus, self.vce_rbc == "pooled")
        return Evaluator(
            NearbyEstimator(sample, chosen.bw, target), self.outputs, ("tau",), sample.sds[0]
        )

    def describe(self, groups: Groups[MixedSample], grid: Grid) -> Description:
        quantity = Quantity.of(groups.table["y"])
        return self._described(quantity, {"vce_rbc": self.vce_rbc}, tau=self.taus)
