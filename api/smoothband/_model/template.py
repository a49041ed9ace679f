"""The shape of a model's result, which needs no fit: that of groups which all failed."""

from dataclasses import replace

import numpy as np

from smoothband._base.errors import muted
from smoothband._input.grid import Grid
from smoothband._input.index import index
from smoothband._input.table import Table
from smoothband._model.describe import as_result, reserved_names, seasons_of, smooth_controls_of
from smoothband._model.join import along_adjust
from smoothband._model.model import Model
from smoothband._model.terms.season import Seasons
from smoothband._model.terms.splines.term import MOST_COLUMNS, SPLINE_VARIABLES
from smoothband._model.working import PreparedGroup
from smoothband._results.schema import (
    CUTOFF,
    ESTIMATES,
    KNOT,
    PHASE,
    POINT,
    POINT_2,
    SPLINE,
    Fields,
)
from smoothband._run.between_groups import axes_between_groups, points_at_once
from smoothband._run.groups import Groups
from smoothband._run.result import Result
from smoothband_engine.data import status
from smoothband_engine.runtime import uncompiled

#: The dimensions of each variable, by name.
Dims = dict[str, tuple[str, ...]]


class _Unfitted(Groups[PreparedGroup]):
    """The groups of a table, none of which has a fit."""

    def __init__(self, table: Table, reserved: tuple[str, ...]) -> None:
        super().__init__(table, lambda _: None, reserved)  # type: ignore[arg-type, return-value]

    def clusters(self) -> int:
        return self.grouping.cluster_keys.size


def _of_one_curve(model: Model) -> Dims:
    """Return the variables of one curve of one group, before its intervals."""
    inference, response, dims = model.inference, model.response, Dims()
    for estimate, se, cov in ESTIMATES:
        dims |= {estimate: (POINT,), se: (POINT,)}
        dims |= {cov: (POINT, POINT_2)} if inference.wants(cov) else {}
    windows = response.point_names(model)
    dims |= dict.fromkeys(windows, (POINT,))
    if cutoffs := len(model.domain.cutoffs):
        along, df = (CUTOFF,) * (cutoffs > 1), ("df",) * ("df" in windows)
        limits = "estimate", "estimate_bc", "se_rbc", *df, "h", "eff_n"
        jumps = "estimate", "se", "estimate_bc", "se_rbc", *df, "status", *response.jump_names
        dims |= {f"side_{name}": (*along, "side") for name in limits}
        dims |= {f"jump_{name}": along for name in jumps}
    if seasons := seasons_of(model):
        along = ("period", PHASE)[not seasons.listed :]
        dims |= {"season": along, "season_se": along, "season_ci": (*along, "bound")}
    if smooth_controls_of(model):
        dims |= dict.fromkeys(SPLINE_VARIABLES, (SPLINE, KNOT))
    return dims


def _of_one_group(model: Model) -> Dims:
    """Return the variables of a group's curves, and those of its rows."""
    response, cutoffs = model.response, len(model.domain.cutoffs)
    layers = response.layers[:1] if response.layers else ()
    dims = {name: (*layers, *along) for name, along in _of_one_curve(model).items()}
    if model.inference.joint and response.has_average:
        dims |= {"share_below": (POINT,), "distance_below": (POINT,)}
        dims |= {"share_left_of_cutoff": (CUTOFF,) * (cutoffs > 1)} if cutoffs else {}
    if model.errors.may_have_memory:
        dims["autocorrelation"] = ()
    return dims | dict.fromkeys(response.total_names(model), ())


def _between_groups(model: Model, groups: _Unfitted, points: int) -> Dims:
    """Return the covariances that groups have if they share clusters."""
    grouping, inference, dims = groups.grouping, model.inference, Dims()
    if not grouping.shares_clusters:
        return dims
    if not points_at_once(len(groups), points, groups.clusters(), inference.joint):
        return dims
    layers = model.response.layers[:1] if model.response.layers else ()
    pairs, cutoffs = (*grouping.coords, *grouping.pairs), len(model.domain.cutoffs)
    for _, _, cov in ESTIMATES:
        axes = axes_between_groups(len(groups), points, inference.wants(cov))
        dims[f"group_{cov}"] = *layers, *pairs, *axes
        if cutoffs:
            dims[f"jump_group_{cov}"] = *layers, *(CUTOFF,) * (cutoffs > 1), *pairs
    return dims


def _sizes(model: Model, groups: _Unfitted, points: int) -> dict[str, int]:
    sizes = {POINT: points, POINT_2: points, CUTOFF: len(model.domain.cutoffs)}
    sizes |= {"side": 2, "bound": 2}
    labels = groups.grouping.coords | groups.grouping.pairs
    if layers := model.response.layers:
        sizes[layers[0]] = layers[1].size
    if seasons := seasons_of(model):
        sizes |= {"period": len(seasons.cycles), PHASE: seasons.phases.size}
    if smooth := smooth_controls_of(model):
        sizes |= {SPLINE: len(smooth.each), KNOT: MOST_COLUMNS}
    return sizes | {dim: coordinate.size for dim, coordinate in labels.items()}


def _blank(name: str) -> np.generic:
    if name.endswith("status"):
        return np.int32(status.GROUP_FAILED)
    return np.int64(0) if name.endswith("eff_n") else np.float64(np.nan)


def _check(model: Model, groups: _Unfitted, grid: Grid) -> None:
    """Refuse what no y could mend: a bandwidth for other points, or an x that cannot be fitted."""
    table, response = groups.table, model.response
    for group in groups.grouping.groups:
        for curve in range(response.curve_count):
            h = response.given_bandwidth(model.bandwidth.given, curve)
            model.domain.limits(table["x"], model.domain.places(table["x"], grid, h, group), h)
    if not np.isnan(table.get("x")).any():
        needs, of_x = response.needs(model), Table({"x": table.columns["x"]}, table.n)
        seasons = next((term for term in model.terms if isinstance(term, Seasons)), None)
        rows = index(of_x, needs.rows, needs.purpose, carried=seasons.columns if seasons else None)
        needs.require(of_x, rows)
        model.domain.checked_split(of_x, rows, needs)
        if seasons:
            seasons.for_rows(rows)


def template(model: Model, table: Table, grid: Grid) -> Result:
    """Return every variable, label and attribute that a fit can have, with no estimates.

    The table's columns may be unknown, as NaN. The variables that only some rows call for, such as
    ``autocorrelation``, are among those returned.
    """
    groups = _Unfitted(table, reserved_names(model, 1))
    with uncompiled.if_small(table.n):
        _check(model, groups, grid)
    dims = {name: (*groups.grouping.coords, *along) for name, along in _of_one_group(model).items()}
    dims |= _between_groups(model, groups, grid.size)
    sizes = _sizes(model, groups, grid.size)
    fields: Fields = {
        name: (along, np.broadcast_to(_blank(name), [sizes[dim] for dim in along]))
        for name, along in dims.items()
    }
    with muted(), np.errstate(all="ignore"):
        results = [
            as_result(replace(model, bandwidth=bandwidth), groups, grid, fields)
            for bandwidth in model.bandwidth.at_each_multiple()
        ]
    return along_adjust(results, model.bandwidth)
