"""What the result of a model says of itself, and what its caller is warned of."""

import json
from typing import Any

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import warn
from smoothband._core.errors.base import Errors
from smoothband._input.columns import Column
from smoothband._input.grid import Grid
from smoothband._input.period import NAMED
from smoothband._model.model import Model
from smoothband._model.terms.base import Control
from smoothband._model.terms.report import CONTROL_NAMES, ControlTable
from smoothband._model.terms.season import SEASON_NAMES, Seasons
from smoothband._model.terms.splines.term import SPLINE_NAMES, SmoothControls, warn_of_splines
from smoothband._model.terms.surfaces import SURFACE_NAMES, SurfaceControls
from smoothband._model.working import PreparedGroup
from smoothband._results.schema import SHARE_NAMES, Fields, on, stack
from smoothband._results.status import warn_of
from smoothband._run.dataset import labelled
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._run.on_grid import kept_status
from smoothband._run.result import Result

#: A cycle is a year, a week or a day if its period is within this share of one.
_NEAR = 0.04


def controls_of(model: Model) -> list[Control]:
    """Return the model's numeric controls and fixed effects."""
    return [term for term in model.terms if isinstance(term, Control)]


def seasons_of(model: Model) -> Seasons | None:
    """Return the seasons that a model's result holds, if it has any."""
    return next((term for term in model.terms if isinstance(term, Seasons) and term.reported), None)


def smooth_controls_of(model: Model) -> SmoothControls | None:
    """Return the model's smooth controls, if it has any."""
    return next((term for term in model.terms if isinstance(term, SmoothControls)), None)


def surface_controls_of(model: Model) -> SurfaceControls | None:
    """Return the surfaces among the model's controls, if it has any."""
    return next((term for term in model.terms if isinstance(term, SurfaceControls)), None)


def reserved_names(model: Model, outcomes: int) -> tuple[str, ...]:
    """Return the names in the result that the dimensions of ``by`` must not take."""
    names = *model.response.reserved(model), *model.domain.names
    names += ("adjust",) * model.bandwidth.listed + ("outcome", "n") * (outcomes > 1)
    names += CONTROL_NAMES * bool(controls_of(model)) + SEASON_NAMES * bool(seasons_of(model))
    names += SPLINE_NAMES * bool(smooth_controls_of(model))
    names += SURFACE_NAMES * bool(surface_controls_of(model))
    return names + SHARE_NAMES * (model.inference.joint and model.response.has_average)


def _cycles(errors: list[Errors], column: Column, seasons: Seasons | None) -> list[str]:
    """Name the cycles that are left in the curves."""
    if any(of_group.unexamined for of_group in errors):
        warn(
            f"{column.title} looks like time, but partitioned data with over "
            f"{limits.GATHERED_TIMES:,} distinct times are not searched for serial errors. If "
            "there are any, the intervals are too narrow. Pass blocks of time as cluster, or "
            'errors="independent" if that holds, or call .compute() on the data.'
        )
    periods = np.concatenate([(), *(of_group.cycles for of_group in errors)])
    removed = [period.length for period in seasons.cycles] if seasons else []
    return [
        name
        for name, days in NAMED.items()
        if column.clock and days not in removed and (np.abs(periods / days - 1) < _NEAR).any()
    ]


def _grain(groups: Groups[PreparedGroup]) -> float | None:
    """Return the widest usual bandwidth of a curve whose grain was counted as noise, if any was."""
    widths = [
        float(f"{np.median(selector.width.h):.2g}")
        for group in groups.fitted()
        for working in group.curves
        for selector in working.selectors or ()
        if selector.grain
    ]
    return max(widths, default=None)


def _control_fields(model: Model, groups: Groups[PreparedGroup], controls: ControlTable) -> Fields:
    """Return the controls' effects on each curve of each group."""
    of_groups, of_all = [], []
    for k in range(model.response.curve_count):
        coefficients = [group and group.curves[k].coefficients for group in groups.prepared]
        each, shared = controls.fields(coefficients, warns=k == 0)
        of_groups.append(each)
        of_all.append(shared)
    if not (layers := model.response.layers):
        return groups.grouping.stack(of_groups[0]) | of_all[0]
    by_group = [stack(layers[0], list(curves)) for curves in zip(*of_groups, strict=True)]
    return groups.grouping.stack(by_group) | stack(layers[0], of_all)


def with_model(
    model: Model, groups: Groups[PreparedGroup], description: Description, errors: list[Any]
) -> Description:
    """Add the model's other parts to a response's description, given each group's errors."""
    response, column, seasons = model.response, groups.table["x"], seasons_of(model)
    known = [of_group for of_group in errors if of_group]
    labels, multiple = {of_group.label for of_group in known}, model.bandwidth.multiple
    attrs: dict[str, Any] = {"method": response.method, **description.attrs}
    attrs["bwselect"] = model.bandwidth.label
    attrs["errors"] = labels.pop() if len(labels) == 1 else "mixed"
    attrs |= model.domain.attrs(column) | {"adjust": None if multiple == 1 else multiple}
    attrs["grain"] = _grain(groups)
    attrs["cycles"] = _cycles(known, column, seasons) or None
    coords, fields = dict(description.coords), dict(description.fields)
    if layers := response.layers:
        coords[layers[0]] = (*layers, {"long_name": layers[0]})
    if "serial" in {of_group.label for of_group in known}:
        lags = (of_group.autocorrelation if of_group else np.nan for of_group in errors)
        fields |= groups.grouping.stack([on((), autocorrelation=np.array(lag)) for lag in lags])
    if controls := controls_of(model):
        table = ControlTable(groups.table, controls)
        attrs, coords = attrs | table.attrs(), coords | table.coords()
        if levels := groups.table.columns["controls"][0].interacted_levels:
            attrs["interacted_levels"] = json.dumps(levels)
        fields |= _control_fields(model, groups, table)
    if smooth := smooth_controls_of(model):
        attrs, coords = attrs | smooth.attrs(), coords | smooth.coords()
        firsts = (group.curves[0] for group in groups.fitted())
        warn_of_splines(
            column.name, [(w.terms, w.adjustment.model) for w in firsts if w.adjustment]
        )
    if surfaces := surface_controls_of(model):
        attrs, coords = attrs | surfaces.attrs(), coords | surfaces.coords()
    if seasons:
        attrs, coords = attrs | seasons.attrs(), coords | seasons.coords()
    return Description(attrs, description.quantity, coords | model.domain.coords(column), fields)


def as_result(model: Model, groups: Groups[PreparedGroup], grid: Grid, fields: Fields) -> Result:
    """Add intervals and labels to the variables of all groups, and warn of what is in doubt."""
    errors = [group and model.response.reported_errors(group) for group in groups.prepared]
    description = with_model(model, groups, model.response.describe(model, groups), errors)
    model.inference.warn_of_unused_seed()
    if "jump_status" in fields:
        warn_of(np.atleast_1d(fields["jump_status"][1]), "jumps")
    model.response.report(fields)
    if (bits := kept_status(fields, grid)) is not None:
        warn_of(bits, method=model.response.method)
    return labelled(model.response.kept(fields, groups), groups, grid, model.inference, description)
