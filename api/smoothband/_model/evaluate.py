"""From each group's curves to the variables of a result: on the grid, at cutoffs, and of terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from smoothband._core.curve import Curve
from smoothband._core.domain import Places
from smoothband._core.uncertainty import Wanted
from smoothband._input.grid import Grid
from smoothband._model.bundles import Bundle
from smoothband._model.grid import outside_group
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.shares import share_left_of_cutoffs, shares_along
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import CUTOFF, POINT, Fields, arrays_of, on
from smoothband._run.estimator import BATCH, Batch, Evaluated, Task
from smoothband._run.evaluation import Evaluation
from smoothband._run.groups import Groups
from smoothband._run.on_grid import GroupFit, evaluate_groups, is_lazy, on_whole_grid
from smoothband_engine.data import status
from smoothband_engine.runtime.threads import map_on_threads

#: Gives one group's curves, each at its places.
Curves = Callable[[Model, list[Plan], list[Places], Wanted], list[Curve]]
#: A bundle takes at least so many points of the grid at once.
_LEAST_BATCH = 256


def evaluate(
    model: Model, groups: Groups[PreparedGroup], bundles: list[Bundle], grid: Grid, curves: Curves
) -> Fields:
    """Return the variables of all groups."""
    tasks = [Task(groups.table, grid, group) for group in groups.grouping.groups]
    fit, done = partial(_group_fit, model, curves), dict[int, Evaluated]()
    chunks = grid.chunks if is_lazy(groups, grid, model.inference) else None
    for of_members in map_on_threads(partial(_of_members, fit, tasks, chunks), bundles):
        done |= of_members
    fits = groups.each(fit, groups.prepared, tasks, known=done)
    of_terms = {k: Evaluated(fields_of_terms(model, *groups.prepared[k].curves)) for k in done}
    return evaluate_groups(groups, fits, grid, model.inference, done, of_terms)


def fields_of_terms(model: Model, working: Working) -> Fields:
    """Return the variables that describe one curve's linear terms."""
    fields = Fields()
    for term in working.terms:
        fields |= term.fields(working.coefficients, model.inference.level)
    return fields


def _of_members(
    fit: Callable[[PreparedGroup, Task], GroupFit],
    tasks: list[Task],
    chunks: tuple[int, ...] | None,
    bundle: Bundle,
) -> dict[int, Evaluated]:
    """Evaluate a bundle, and return each of its groups' variables."""
    task = tasks[bundle.members[0]]
    on_grid, batch_size, _ = fit(bundle.group, task)
    evaluation = Evaluation(on_grid, task.grid.points, Wanted(), batch_size)
    lines = arrays_of(on_whole_grid(chunks, evaluation).fields)
    return {
        k: Evaluated(on(**{name: array[segment] for name, array in lines.items()}))
        for k, segment in bundle.served().items()
    }


def _group_fit(model: Model, curves: Curves, group: PreparedGroup, task: Task) -> GroupFit:
    rule, plans = model.bandwidth, []
    for k, working in enumerate(group.curves):
        h = model.response.given_bandwidth(rule.given, k)
        plans.append(Plan.of(working, rule, h, task))
    planned = _PlannedGroup(model, group, plans, curves, grouped=task.group is not None)
    sources = (working.of_segments or working.coefficients for working in group.curves)
    sizes = [source.batch_size for source in sources if source]
    return GroupFit(
        planned.on_grid, min([max(BATCH // group.segments, _LEAST_BATCH), *sizes]), planned.off_grid
    )


@dataclass(frozen=True)
class _PlannedGroup:
    """All that a worker needs to evaluate one group."""

    model: Model
    group: PreparedGroup
    plans: list[Plan]
    curves: Curves
    #: Whether other groups have a say in the grid, which may then pass this one's rows.
    grouped: bool

    @property
    def _has_shares(self) -> bool:
        return self.model.inference.joint and self.model.response.has_average

    def _of_all_curves(self, each: list[Evaluated], others: Fields) -> Evaluated:
        layers = self.model.response.layers
        joined = Evaluated.stacked(layers[0], each) if layers else each[0]
        return replace(joined, fields=joined.fields | others)

    def on_grid(self, batch: Batch) -> Evaluated:
        """Return the variables at some points of the grid."""
        segments = self.group.segments
        places = [plan.places.take(batch.where).for_segments(segments) for plan in self.plans]
        curves = self.curves(self.model, self.plans, places, batch.wanted)
        if self.grouped:
            outside = outside_group(self.group, batch.points).ravel()
            curves = [curve.blanked(outside, status.OUTSIDE_GROUP) for curve in curves]
        if segments > 1:
            lines = arrays_of(curves[0].fields()).items()
            return Evaluated(
                {name: (("", POINT), line.reshape(segments, -1)) for name, line in lines}
            )
        sample, domain = self.group.sample, self.model.domain
        shares = shares_along(sample, domain, batch.points) if self._has_shares else {}
        others = shares | self.model.response.at_points(self.group, batch.points)
        return self._of_all_curves([Evaluated.of(curve) for curve in curves], others)

    def off_grid(self, wanted: Wanted) -> Evaluated:
        """Return the jumps, and what describes the linear terms."""
        model, each = self.model, []
        by_cutoff = [self._jumps(k, wanted) for k in range(len(model.domain.cutoffs))]
        for k, plan in enumerate(self.plans):
            jumps = [of_curves[k] for of_curves in by_cutoff] or [Evaluated()]
            joined = Evaluated.stacked(CUTOFF, jumps) if len(jumps) > 1 else jumps[0]
            each.append(
                replace(joined, fields=joined.fields | fields_of_terms(model, plan.working))
            )
        shares = {}
        if self._has_shares and by_cutoff:
            shares = share_left_of_cutoffs(self.group.sample, model.domain)
        return self._of_all_curves(each, shares)

    def _jumps(self, cutoff: int, wanted: Wanted) -> list[Evaluated]:
        """Return each curve's jump at one cutoff."""
        places = [plan.limits[cutoff] for plan in self.plans]
        # The loadings tell whether some cluster lies behind both limits.
        clustered = self.plans[0].working.errors.clustered
        wanted = Wanted(cov=(True, True), loadings=wanted.loadings or clustered)
        curves = self.curves(self.model, self.plans, places, wanted)
        return [
            self.model.response.jump(plan, cutoff, plan.with_heaps_flagged(cutoff, limits), wanted)
            for plan, limits in zip(self.plans, curves, strict=True)
        ]
