"""The one function that runs any model. docs/architecture.md follows it step by step."""

from dataclasses import replace
from functools import partial
from math import prod

from smoothband._core.curve import Curve
from smoothband._core.domain import Places
from smoothband._core.uncertainty import Wanted
from smoothband._input.grid import Grid, GridRequest
from smoothband._input.table import Table
from smoothband._model.describe import as_result, reserved_names
from smoothband._model.evaluate import evaluate
from smoothband._model.grid import choose_grid, requested_points
from smoothband._model.groups import each_curve, select_bandwidths, working_responses
from smoothband._model.join import along_adjust
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.steps import estimate_errors, hold_linear_terms
from smoothband._model.working import PreparedGroup
from smoothband._run.groups import Groups
from smoothband._run.result import Result
from smoothband_engine.runtime import uncompiled


def run(
    outcomes: list[tuple[Table, Model]], request: GridRequest, grid: Grid | None = None
) -> tuple[list[Result], list[Groups[PreparedGroup]], Grid]:
    """Return each outcome's result and groups, and their grid, which a cube has read already."""
    with uncompiled.if_small(*_rows_and_curves(outcomes)):
        requested, selected, results = grid or requested_points(outcomes, request), [], []
        for table, model in outcomes:
            names = reserved_names(model, len(outcomes))
            groups = Groups(table, partial(working_responses, model), names)  # 1. working response
            groups = each_curve(groups, hold_linear_terms)  # 2. linear terms
            groups = each_curve(groups, estimate_errors)  # 3. errors
            selected.append(select_bandwidths(model, groups))  # 4. bandwidth
        grid = choose_grid(selected, requested, request)  # 5. grid
        for model, groups, bundles in selected:
            by_multiple = []
            for bandwidth in model.bandwidth.at_each_multiple():
                adjusted = replace(model, bandwidth=bandwidth)
                fields = evaluate(adjusted, groups, bundles, grid, fit_and_finish)
                by_multiple.append(as_result(adjusted, groups, grid, fields))  # 8. intervals
            results.append(along_adjust(by_multiple, model.bandwidth))
    return results, [outcome.groups for outcome in selected], grid


def _rows_and_curves(outcomes: list[tuple[Table, Model]]) -> tuple[int, int]:
    """Count the rows of all curves together, and the curves."""
    rows = sum(table.n * model.response.curve_count for table, model in outcomes)
    return rows, sum(prod(t.group_shape) * model.response.curve_count for t, model in outcomes)


def fit_and_finish(
    model: Model, plans: list[Plan], places: list[Places], wanted: Wanted
) -> list[Curve]:
    """Return one group's curves at some points: a piece of the grid, or a cutoff's two limits."""

    def curve_at(plan: Plan, points: Places) -> Curve:
        fit = plan.fit(points)  # 6. fit
        return model.response.finish(plan, points, fit, wanted)  # 7. finish

    pairs = zip(plans, places, strict=True)
    curves = [plan.curve(points, partial(curve_at, plan)) for plan, points in pairs]
    if (multiple := model.bandwidth.multiple) is None:
        return model.response.arrange(curves, None)
    curves = [curve.around_line(multiple) for curve in curves] if multiple > 1 else curves
    return model.response.arrange(curves, model.inference.level)
