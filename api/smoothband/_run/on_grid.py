"""Evaluate every group on the grid: at once, in batches of points, or lazily."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smoothband._base.errors import warn
from smoothband._core.bands import Inference
from smoothband._core.uncertainty import Wanted
from smoothband._input.grid import Grid
from smoothband._results.schema import POINT, Fields
from smoothband._run.between_groups import between_groups, points_at_once
from smoothband._run.estimator import BATCH, Batch, Evaluated
from smoothband._run.evaluation import Evaluation, concatenated, failed_like
from smoothband._run.groups import Groups
from smoothband_engine.runtime.jit import Ints
from smoothband_engine.runtime.threads import even_blocks


class GroupFit(NamedTuple):
    """One group, ready to be evaluated."""

    #: Gives the variables at some points. How the grid is cut must change no number.
    evaluate: Callable[[Batch], Evaluated]
    #: The most points to evaluate at once, where no covariance needs them all.
    batch_size: int = BATCH
    #: Gives the variables that do not lie along the grid. Its uncertainties are a jump's.
    off_grid: Callable[[Wanted], Evaluated] | None = None


def is_lazy(groups: Groups[Any], grid: Grid, inference: Inference | None) -> bool:
    """Tell whether chunks of the grid can wait until they are asked for."""
    # A covariance needs all points at once, and a task cannot query partitions.
    joint = inference is not None and inference.joint
    return grid.chunks is not None and not joint and groups.table.partitions is None


def evaluate_groups(
    groups: Groups[Any],
    fits: list[GroupFit],
    grid: Grid,
    inference: Inference | None,
    done: Mapping[int, Evaluated] | None = None,
    done_off_grid: Mapping[int, Evaluated] | None = None,
) -> Fields:
    """Return the variables of all groups. Those of some may be ``done``, on the grid and off it."""
    lazy, wanted, at_once, done = is_lazy(groups, grid, inference), Wanted(), 0, done or {}
    if inference:
        for prepared in groups.fitted() if "cluster" in groups.table else ():
            design = groups.table.design
            inference.check_clusters(grid.size, design.size if design else prepared.sample.clusters)
        if groups.grouping.shares_clusters and not lazy:
            at_once = points_at_once(len(groups), grid.size, groups.clusters(), inference.joint)
        wanted = Wanted((inference.cov, inference.joint), loadings=at_once > 0)
    evaluations = groups.each(partial(_evaluation, grid, wanted), fits, known=done)
    off_grid = groups.each(partial(_off_grid, wanted), fits, known=done_off_grid)
    if at_once:
        pieces, size = [], min(at_once, *(one.batch_size for one in evaluations if one))
        for where in even_blocks(grid.size, size):
            curves = groups.each(partial(Evaluation.at, where=where), evaluations)
            pieces.append(_stacked(groups, curves) | between_groups(groups, curves, jump=False))
        jumps = between_groups(groups, off_grid, jump=True)
        fields = concatenated(pieces) | _stacked(groups, off_grid) | jumps
    else:
        whole = partial(on_whole_grid, grid.chunks if lazy else None)
        curves = groups.each(whole, evaluations, known=done)
        fields = _stacked(groups, curves) | _stacked(groups, off_grid)
    _warn_of_failures(groups)
    return fields


def kept_status(fields: Fields, grid: Grid) -> Ints | None:
    """Return the status of the points that the result keeps, unless it is still to be computed."""
    dims, bits = fields["status"]
    if not isinstance(bits, np.ndarray):
        return None
    return bits if grid.distinct is None else bits.take(grid.distinct, dims.index(POINT))


def _evaluation(grid: Grid, wanted: Wanted, fit: GroupFit) -> Evaluation:
    size = max(grid.size, BATCH) if any(wanted.cov) else fit.batch_size
    return Evaluation(fit.evaluate, grid.points, wanted, size)


def _off_grid(wanted: Wanted, fit: GroupFit) -> Evaluated:
    return fit.off_grid(wanted) if fit.off_grid else Evaluated()


def on_whole_grid(chunks: tuple[int, ...] | None, evaluation: Evaluation) -> Evaluated:
    """Return the variables at all points: at once, or lazily in some chunks."""
    if chunks is None:
        return Evaluated(evaluation.fields(0, len(evaluation.points)))
    # dask is an extra, and slow to import.
    from smoothband._run.lazy import lazy_fields

    return Evaluated(lazy_fields(evaluation, chunks))


def _stacked(groups: Groups[Any], each: list[Evaluated | None]) -> Fields:
    """Join the groups' fields along their dimensions, with NaN for those that failed."""
    failures = groups.failures
    blank = failed_like(next(one for one in each if one).fields) if failures else {}
    fields = [one.fields if one and k not in failures else blank for k, one in enumerate(each)]
    return groups.grouping.stack(fields)


def _warn_of_failures(groups: Groups[Any]) -> None:
    if failed := sorted(groups.failures):
        warn(
            f"{len(failed)} of {len(groups)} groups cannot be fitted and are NaN: "
            f"{groups.grouping.names(failed)}. {groups.failures[failed[0]]}"
            f"{groups.table.hint_on_by()} (status: group_failed)"
        )
