"""A fuzzy cutoff: the jump of the outcome over that of the treatment, on the same windows."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoothband._base.errors import DataError, warn
from smoothband._core.curve import estimate_fields
from smoothband._core.domain import Cutoff
from smoothband._core.errors.kinds import AS_IN_PAPERS
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._input.grid import Grid
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import where_possible
from smoothband._model.common_bandwidth import rule_of_thumb
from smoothband._model.front_door import Plan
from smoothband._model.smooth import Responses, Smooth
from smoothband._results.schema import STAGE_NAMES, Fields, arrays_of, on
from smoothband._results.status import explain_gaps
from smoothband._run.estimator import Description, Evaluated
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selector
from smoothband._select.doubts import Judge
from smoothband_engine.fit.part import typical
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A first stage of fewer standard errors than this is weak: its square is the usual F of 10.
_STRONG = 3.2
#: A first effect is kept within these multiples of the ratio of the two columns' spreads, so that
#: the three variances that give all others are of like size.
_PIVOTS = 1e-3, 1e3


@dataclass(frozen=True)
class Stages(Responses):
    """One group's outcome, and the responses whose jumps give the effect."""

    #: The outcome, the treatment, and the first less ``pivot`` times the second.
    stages: tuple[Responses, Responses, Responses]
    #: A first estimate of the effect.
    pivot: float


def _with_response(sample: Sample, values: Floats) -> Sample:
    offset = typical(values)
    return sample.with_response(values - offset, offset=offset)


def _of_difference(
    jumps: list[Uncertainty], pivot: float, effect: Any
) -> tuple[Uncertainty, Floats]:
    """Return the uncertainty of the jump in y - effect t, and the covariance of y's and t's."""
    y, t, net = jumps
    cov = (y.se**2 + pivot**2 * t.se**2 - net.se**2) / (2 * pivot)
    cov = np.clip(cov, -y.se * t.se, y.se * t.se)
    se = np.sqrt(np.maximum(y.se**2 - 2 * effect * cov + effect**2 * t.se**2, 0))
    lines = {name: own - effect * t.loadings.get(name, 0) for name, own in y.loadings.items()}
    return Uncertainty(se, df=net.df, loadings=lines), cov


class Fuzzy(Smooth):
    """The curve is the outcome's. The jump is the effect of the treatment."""

    domain: Cutoff

    def _of_sorted(self, table: Table, sample: Sample) -> Stages:
        outcome, column = self.responses(table, sample), table["fuzzy"]
        taken = column.values[sample.positions]
        if taken.min() == taken.max():
            raise DataError(f"{column.title} is constant, so there is no first stage.")
        treated = _with_response(sample, taken)
        first = self.responses(table, treated, kinds=AS_IN_PAPERS)
        pivot, spread = (
            self._first_jump(outcome) / self._first_jump(first),
            sample.sd_y / treated.sd_y,
        )
        size = np.clip(np.nan_to_num(abs(pivot) / spread), *_PIVOTS) * (spread or 1.0)
        pivot = float(np.copysign(size, pivot))
        net = _with_response(sample, sample.part.rows.y - pivot * treated.part.rows.y)
        adjustment = outcome.coefficients.adjustment if outcome.coefficients else None
        stages = (
            self._with_noise(
                table,
                sample,
                outcome.noise.observed,
                adjustment,
                kinds=AS_IN_PAPERS,
                errors=self.errors,
            ),
            first,
            self.responses(table, net, kinds=AS_IN_PAPERS),
        )
        return Stages(**outcome.held(), stages=stages, pivot=pivot)

    def _first_jump(self, responses: Responses) -> Any:
        settings, at = self.settings, np.array([self.domain.at])
        h = np.array([rule_of_thumb(responses.sample, settings)])
        left, right = (
            side.fit(
                settings.code, at, where_possible(side, at, h, settings), settings.p
            ).coefficient(settings.p, settings.deriv)[0]
            for side in responses.sides
        )
        return right - left

    def selectors(self, prepared: Responses) -> list[Selector]:
        """Select for the outcome less the treatment's effect, whose bias is that of the ratio."""
        if isinstance(prepared, Stages) and not prepared.selectors:
            found = super().selectors(prepared.stages[2])
            for responses in (prepared, *prepared.stages[:2]):
                responses.selectors.extend(found)
        return prepared.selectors

    def _stage_jumps(self, plan: Plan[Responses], wanted: Wanted) -> list[Evaluated]:
        """Return the jumps of the three responses, each linear in its y."""
        stages = plan.prepared
        assert isinstance(stages, Stages) and plan.limits
        plain, jumps = copy(self), []
        plain.two_values, wanted = None, wanted._replace(cov=(True, True))
        for own in stages.stages:
            verdicts: list[Judge] | None = None
            if plan.verdicts and own is stages.stages[2] and self.adjust > 1:
                verdicts = [self.verdict(side, own) for side in own.sides]
            staged = replace(plan, prepared=own, sides=own.sides, verdicts=verdicts)
            jump = plain.linear_curve(staged, plan.limits, wanted).jump()
            jumps.append(Evaluated(jump.fields, jump.uncertainties))
        return jumps

    def off_grid(self, selected: Plan[Responses], wanted: Wanted) -> Evaluated:
        assert isinstance(selected.prepared, Stages)
        outcome = super().off_grid(replace(selected, verdicts=None), wanted).fields
        jumps, pivot = self._stage_jumps(selected, wanted), selected.prepared.pivot
        (y, y_bc), (t, t_bc) = (
            [own.fields[f"jump_{name}"][1] for name in ("estimate", "estimate_bc")]
            for own in jumps[:2]
        )
        effect = y / t
        values = np.array([[effect], [effect + ((y_bc - y) - effect * (t_bc - t)) / t]])
        parts, covs = zip(
            *(
                _of_difference(list(own), pivot, effect)
                for own in zip(*(jump.uncertainties or () for jump in jumps), strict=True)
            ),
            strict=True,
        )
        scaled = [
            replace(p, se=p.se / abs(t), loadings={n: own / t for n, own in p.loadings.items()})
            for p in parts
        ]
        bits = np.atleast_1d(outcome["jump_status"][1] | jumps[2].fields["jump_status"][1])
        arrays = arrays_of(estimate_fields(values, scaled)) | {"status": bits}
        explain_gaps(arrays)
        for stage, jump in zip(("reduced_form", "first_stage"), jumps, strict=False):
            for name in ("estimate", "se", "estimate_bc", "se_rbc"):
                arrays[f"{stage}_{name}".replace("_estimate", "")] = jump.fields[f"jump_{name}"][1]
        arrays["stage_cov"] = covs[1]
        effects = on((), **{f"jump_{name}": line.reshape(()) for name, line in arrays.items()})
        return Evaluated(outcome | effects, scaled)

    def reserved(self) -> tuple[str, ...]:
        return *super().reserved(), *STAGE_NAMES

    def report_jumps(self, jumps: Fields) -> None:
        super().report_jumps(jumps)
        first, se = (np.ravel(jumps[f"jump_first_stage{end}"][1]) for end in ("_bc", "_se_rbc"))
        if (weak := np.abs(first) <= _STRONG * se).any():
            where = f" in {weak.sum()} of {weak.size} groups" * (weak.size > 1)
            warn(
                f"The first stage is weak or absent{where}: once its bias is corrected, the "
                f"treatment jumps by {first[weak][0]:.3g}, with a standard error of "
                f"{se[weak][0]:.3g}. The effect's ci_rbc cannot be trusted. Use ci_ar of jump(), "
                "which is unbounded if the first stage may be 0."
            )

    def describe(self, groups: Groups[Responses], grid: Grid) -> Description:
        found, column = super().describe(groups, grid), groups.table["fuzzy"]
        return replace(found, attrs={**found.attrs, "fuzzy": column.label})
