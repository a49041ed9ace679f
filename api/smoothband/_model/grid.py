"""The points of a model's result: the caller's, or a default that its bandwidths make finer."""

from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import pandas as pd

from smoothband._base import limits
from smoothband._base.tuning import Tuning
from smoothband._core.bands import Inference
from smoothband._core.domain import Places
from smoothband._input.default_grid import SIZE
from smoothband._input.finer import finer
from smoothband._input.grid import Grid, GridRequest, along, default_at, requested_grid
from smoothband._input.raw import is_dask
from smoothband._input.table import Table
from smoothband._model.bandwidth import SelectedWidth
from smoothband._model.bundles import members_of
from smoothband._model.groups import SelectedGroups
from smoothband._model.model import Model
from smoothband._model.working import PreparedGroup
from smoothband_engine.runtime.jit import Floats, Mask
from smoothband_engine.runtime.threads import map_on_threads

#: The most points in the default grid.
_MOST_POINTS = 5_000
#: The most points with a covariance, which has their square.
_MOST_JOINT_POINTS = 1_000
#: The most points in all curves together.
_MOST_IN_ALL = 200_000
#: The most points times clusters, whose totals a covariance holds at once.
_MOST_TOTALS = 20_000_000


@dataclass(frozen=True)
class GridTuning(Tuning):
    """How fine the default grid is."""

    #: The steps are at most h over this, so that straight lines between points follow the curve.
    points_per_h: int = 3


GRID = GridTuning()


def _check_size(inference: Inference, curves: int, points: int, *, cube: bool, lazy: bool) -> None:
    """Refuse a result that is too large for memory, and say what to chunk."""
    remedy = "Ask for fewer points, or pass chunks= for a lazy result."
    if cube:
        remedy = "Ask for fewer points, or call .chunk() on the cube for a lazy result."
    inference.check_size(points, 1 if cube else curves)
    what = f"{curves:,} curves of {points:,} points"
    if inference.joint:
        limits.check(f"The size of cov for {what}", curves * points**2, limits.ENTRIES, remedy)
    elif not lazy:
        limits.check(f"The size of {what}", curves * points, limits.ESTIMATES, remedy)


def requested_points(
    outcomes: list[tuple[Table, Model]], request: GridRequest, size: int = SIZE, series: int = 1
) -> Grid | int:
    """Return the caller's grid or the default's size, and refuse a result that is too large."""
    table, model = max(outcomes, key=lambda outcome: outcome[0].n)
    curves = prod(table.group_shape) * model.response.curve_count
    curves *= series * len(outcomes) * len(model.bandwidth.adjust)
    lazy = table.in_memory and (request.chunks is not None or is_dask(request.eval))
    check_size = partial(_check_size, model.inference, curves, cube=series > 1, lazy=lazy)
    return requested_grid(table["x"], request, size, check_size)


def choose_grid(
    outcomes: list[SelectedGroups], requested: Grid | int, request: GridRequest
) -> Grid:
    """Return the caller's grid, or a default that is fine enough for every outcome."""
    if isinstance(requested, Grid):
        return requested
    outcomes = sorted(outcomes, key=lambda outcome: -outcome.groups.table.n)
    model, groups, _ = outcomes[0]
    if turn := model.domain.turn:
        points = np.linspace(*turn, requested)
    else:
        points = model.response.default_points(groups, requested)
    grid = default_at(groups.table["x"], points, request)
    for outcome in outcomes if request.neval is None else ():
        if (points := _finer_points(outcome, grid.points)) is not grid.points:
            grid = default_at(groups.table["x"], points, request)
    return grid


def any_point(table: Table) -> Grid:
    """Return the grid of a straight line, whose slope is the same everywhere."""
    return default_at(table["x"], np.ones(1), GridRequest(None, None, None))


def outside_group(group: PreparedGroup, points: Floats) -> Mask:
    """Tell which points lie beyond a group's curve, which on a circle none does."""
    low, high = group.ends
    return ((points < low) | (points > high)) & (group.curves[0].domain.turn is None)


def _finer_points(outcome: SelectedGroups, points: Floats) -> Floats:
    """Add points wherever a step is long next to the bandwidth of some curve."""
    model, groups, _ = outcome
    curves = model.response.curve_count * len(groups)
    most = min(_MOST_POINTS, _MOST_IN_ALL // curves)
    if model.inference.joint:
        most = min(_MOST_JOINT_POINTS, int(_MOST_JOINT_POINTS * 3 / np.sqrt(curves)))
        if "cluster" in groups.table:
            most = min(most, _MOST_TOTALS // groups.clusters())
    if model.bandwidth.selects:
        for curve in range(model.response.curve_count):
            h_at = partial(_narrowest_of_all, outcome, curve)
            points = finer(points, h_at, per_h=GRID.points_per_h, most=most)
    elif pd.api.types.is_scalar(model.bandwidth.given):
        (h,) = along(groups.table["x"], "h", model.bandwidth.given, length=True)
        points = finer(
            points, partial(np.full_like, fill_value=h), per_h=GRID.points_per_h, most=most
        )
    return points


def _narrowest_of_all(outcome: SelectedGroups, curve: int, points: Floats) -> Floats:
    model, groups, bundles = outcome
    of_group = partial(_narrowest, curve, model.bandwidth.multiple or 1.0, points)
    widths = groups.each(of_group, groups.prepared, known=dict.fromkeys(members_of(bundles)))
    widths += map_on_threads(of_group, [bundle.group for bundle in bundles])
    return np.min([h for h in widths if h is not None], axis=0)


def _narrowest(curve: int, multiple: float, points: Floats, group: PreparedGroup) -> Floats:
    """Return one curve's selected bandwidth, or infinity where its group has no curve."""
    working, inside = group.curves[curve], group.curves[curve].domain.inside(points)
    width = SelectedWidth.of(working, multiple)
    places = Places(inside, working.domain.side_of(inside), None).for_segments(group.segments)
    h = np.empty(places.points.size)
    for number, at in places.by_side().items():
        h[at] = width(number, places.points[at]).h
    return np.where(outside_group(group, points), np.inf, h.reshape(-1, points.size)).min(axis=0)
