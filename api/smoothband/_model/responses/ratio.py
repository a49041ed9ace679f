"""A fuzzy cutoff: the jump of the outcome over that of the treatment, on the same windows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import DataError, warn
from smoothband._base.tuning import Tuning
from smoothband._core.curve import Curve, Jump, estimate_fields
from smoothband._core.scores.steadied import Quadratic
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import where_possible
from smoothband._model.bandwidth import climb, rule_of_thumb
from smoothband._model.model import Model
from smoothband._model.plan import Plan, verdicts_on
from smoothband._model.responses.mean import Regression
from smoothband._model.side import RegressionSide, Side
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import CUTOFF, STAGE_NAMES, STAGE_VARIABLES, Fields, arrays_of, on
from smoothband._results.status import explain_gaps
from smoothband._run.estimator import Description, Evaluated
from smoothband._run.groups import Groups
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part, moments
from smoothband_engine.fit.sample import Sample, mean_and_sd
from smoothband_engine.runtime.jit import Floats

#: A first effect is kept within these multiples of the ratio of the two columns' spreads, so that
#: the three variances that give all others are of like size.
_PIVOTS = 1e-3, 1e3
#: A treatment that keeps under this share of its spread is determined by the controls.
_EXPLAINED = 1e-6


@dataclass(frozen=True)
class FirstStageTuning(Tuning):
    """When a first stage is called weak."""

    #: A first stage of fewer standard errors than this is weak: its square is the usual F of 10.
    least_z: float = 3.2


FIRST_STAGE = FirstStageTuning()


class Stages(NamedTuple):
    """The three working responses whose jumps give the effect and its error."""

    outcome: Working
    treatment: Working
    #: The outcome less ``pivot`` times the treatment.
    net: Working
    #: A first estimate of the effect.
    pivot: float


def _treatment(part: Part) -> tuple[float, float, tuple[float, float, float]]:
    taken = part.columns["treatment"]
    return taken.min(), taken.max(), moments(taken)


def _combined(part: Part, of_outcome: float, of_treatment: float, origin: float) -> Part:
    """Return the rows whose y is a multiple of the outcome plus one of the centred treatment."""
    treatment = part.columns["treatment"] - origin
    return part.with_response(of_outcome * part.rows.y + of_treatment * treatment)


def _quadratic_in_y(working: Working) -> Working:
    """Return a response with variances from which polarization gives a covariance."""
    sides: list[Side] = []
    for side in working.sides:
        assert isinstance(side, RegressionSide)
        noise = Quadratic(vce=side.noise.vce, inflation=side.noise.inflation)
        sides.append(replace(side, noise=noise))
    return replace(working, sides=sides)


def _ratio(
    stages: tuple[Uncertainty, ...], pivot: float, jumps: Floats
) -> tuple[Uncertainty, Floats]:
    """Return the uncertainty of the first of two jumps over the second, and their covariance."""
    outcome, treatment, net = stages
    effect, first_stage = jumps[0] / jumps[1], jumps[1]
    cov = (outcome.se**2 + pivot**2 * treatment.se**2 - net.se**2) / (2 * pivot)
    cov = np.clip(cov, -outcome.se * treatment.se, outcome.se * treatment.se)
    variance = np.maximum(outcome.se**2 - 2 * effect * cov + effect**2 * treatment.se**2, 0)
    # Each stage cuts its own blocks of time, but only the caller's clusters tie two groups.
    loadings = {
        source: (lines - effect * treatment.loadings.get(source, 0)) / first_stage
        for source, lines in outcome.loadings.items()
        if treatment.loadings.get(source, lines).shape == lines.shape
    }
    return Uncertainty(np.sqrt(variance) / abs(first_stage), df=net.df, loadings=loadings), cov


class Ratio(Regression):
    """The curve is the outcome's. The jump is the effect of the treatment."""

    jump_names = STAGE_VARIABLES

    def reserved(self, model: Model) -> tuple[str, ...]:
        return *super().reserved(model), *STAGE_NAMES

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {"treatment": table.get("fuzzy")}

    def _stage(self, model: Model, sample: Sample, terms: tuple[LinearTerm, ...]) -> Working:
        return _quadratic_in_y(with_terms_and_errors(self.as_working(model, sample, terms=terms)))

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        sides = [self.side_of(side) for side in self.checked_sides(model, table, rows)]
        outcome = with_terms_and_errors(self.as_working(model, rows, sides))
        least, greatest, of_parts = zip(*rows.each(_treatment), strict=True)
        if min(least) == max(greatest):
            raise DataError(f"{table['fuzzy'].title} is constant, so there is no first stage.")
        # All stages hold the same terms equal, so that their jumps are linear in y.
        (origin, *_), (_, sd) = of_parts[0], mean_and_sd(rows.sizes, list(of_parts))
        taken = rows.rebuilt(_combined, 0.0, 1.0, origin, offset=origin)
        treatment = self._stage(model, taken, outcome.terms)
        if outcome.terms and treatment.sample.sd_y < _EXPLAINED * sd:
            raise DataError(
                f"The controls determine {table['fuzzy'].title}, so there is no first stage. The "
                "treatment belongs in fuzzy alone: leave it out of the controls."
            )
        reduced_form, first_stage = self._rough_jumps(outcome), self._rough_jumps(treatment)
        pivot = float(reduced_form @ first_stage / (first_stage @ first_stage))
        spread = rows.sd_y / sd
        size = np.clip(np.nan_to_num(abs(pivot) / spread), *_PIVOTS) * (spread or 1.0)
        pivot = float(np.copysign(size, pivot))
        net = self._stage(
            model, rows.rebuilt(_combined, 1.0, -pivot, origin, offset=0.0), outcome.terms
        )
        stages = Stages(_quadratic_in_y(outcome), treatment, net, pivot)
        # The bandwidth is that of the net outcome, whose bias is the ratio's.
        climbed = climb(net) if model.bandwidth.selects else None
        return [replace(outcome, pilot=stages, climbed=climbed)]

    def _rough_jumps(self, working: Working) -> Floats:
        """Return the jump at each cutoff, at the bandwidth of the rule of thumb."""
        settings, limits = self.settings, []
        h = np.array([rule_of_thumb(working.sample, settings)])
        for cutoff in working.domain.cutoffs:
            for limit in (cutoff.left, cutoff.right):
                rows, at = working.sides[limit.side].rows, np.array([limit.at])
                fit = rows.fit(settings.code, at, where_possible(rows, at, h, settings), settings.p)
                limits.append(fit.coefficient(settings.p, settings.deriv)[0])
        return np.diff(limits)[::2]

    def _stage_jump(self, plan: Plan, stage: Working, cutoff: int, wanted: Wanted) -> Jump:
        width = plan.width
        if width:
            judged = stage is plan.working.pilot.net and width.multiple > 1
            width = replace(width, verdicts=verdicts_on(stage) if judged else None)
        plan = replace(plan, working=stage, width=width)
        return plan.measured(plan.fit(plan.limits[cutoff]), wanted).jump()

    def jump(self, plan: Plan, cutoff: int, limits: Curve, wanted: Wanted) -> Evaluated:
        *stages, pivot = plan.working.pilot
        jumps = [self._stage_jump(plan, stage, cutoff, wanted) for stage in stages]
        outcome, treatment, net = (arrays_of(jump.fields) for jump in jumps)
        conventional = np.array([outcome["jump_estimate"], treatment["jump_estimate"]])
        corrected = np.array([outcome["jump_estimate_bc"], treatment["jump_estimate_bc"]])
        effect, (outcome_bias, treatment_bias) = np.divide(*conventional), conventional - corrected
        values = [[effect], [effect - (outcome_bias - effect * treatment_bias) / conventional[1]]]
        ratios = [
            _ratio(of_stages, pivot, conventional)
            for of_stages in zip(*(jump.uncertainties for jump in jumps), strict=True)
        ]
        parts, fields = [part for part, _ in ratios], limits.jump().fields
        # Only the net outcome's bend biases the effect.
        bits = fields["jump_status"][1] & ~status.OVERSMOOTHED | net["jump_status"]
        arrays = arrays_of(estimate_fields(np.array(values), parts)) | {
            "status": np.atleast_1d(bits)
        }
        explain_gaps(arrays)
        for stage, jump in (("reduced_form", outcome), ("first_stage", treatment)):
            for name in ("estimate", "se", "estimate_bc", "se_rbc"):
                arrays[f"{stage}_{name}".replace("_estimate", "")] = jump[f"jump_{name}"]
        arrays["stage_cov"] = ratios[1][1]
        effects = on((), **{f"jump_{name}": line.reshape(()) for name, line in arrays.items()})
        return Evaluated(fields | effects, parts)

    def report(self, fields: Fields) -> None:
        first, se = (np.ravel(fields[f"jump_first_stage{end}"][1]) for end in ("_bc", "_se_rbc"))
        if (weak := np.abs(first) <= FIRST_STAGE.least_z * se).any():
            noun = "jumps" if CUTOFF in fields["jump_status"][0] else "groups"
            where = f" in {weak.sum()} of {weak.size} {noun}" * (weak.size > 1)
            warn(
                f"The first stage is weak or absent{where}: once its bias is corrected, the "
                f"treatment jumps by {first[weak][0]:.3g}, with a standard error of "
                f"{se[weak][0]:.3g}. The effect's ci_rbc cannot be trusted. Use ci_ar of jump(), "
                "which is unbounded if the first stage may be 0."
            )

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        description = super().describe(model, groups)
        return replace(
            description, attrs={**description.attrs, "fuzzy": groups.table["fuzzy"].label}
        )
