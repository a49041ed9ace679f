"""Run an estimator over the groups of a table and the chunks of a grid."""

from copy import copy
from functools import partial
from typing import Any

import xarray as xr

from smoothband._base.errors import warn
from smoothband._core.uncertainty import Wanted
from smoothband._input.grid import Grid, GridRequest, default_at, read_grid
from smoothband._input.table import Table
from smoothband._results.schema import POINT, Fields
from smoothband._run.between_groups import between_groups, points_at_once
from smoothband._run.dataset import as_dataset
from smoothband._run.estimator import BATCH, Estimator, Evaluated, Task
from smoothband._run.evaluation import Evaluation, concatenated, failed_like
from smoothband._run.groups import Groups
from smoothband_engine.runtime.threads import even_blocks


class Run:
    """One call of an estimator."""

    def __init__(
        self, table: Table, estimator: Estimator[Any, Any], *, reserved: tuple[str, ...] = ()
    ) -> None:
        self.table, self.estimator, self.inference = table, estimator, estimator.inference
        self.joint = self.inference is not None and self.inference.joint
        reserved = (*reserved, *estimator.reserved(), *estimator.domain.names)
        self.groups = Groups(table, estimator.prepare, reserved, estimator.batches)

    def with_estimator(self, estimator: Estimator[Any, Any]) -> "Run":
        """Return the run of an estimator that would prepare the groups as this one does."""
        other = copy(self)
        other.estimator = estimator
        return other

    def grid(self, request: GridRequest, *, copies: int = 1) -> Grid:
        """Return the points that the caller asked for, or the estimator's default.

        ``copies`` results will be joined, which counts towards the limits on size.
        """
        estimator = self.estimator
        assert estimator.axis is not None
        column = self.table[estimator.axis]
        grid = read_grid(
            column,
            request,
            default=partial(estimator.default_points, self.groups),
            default_size=estimator.grid_size,
            check_size=partial(estimator.check_size, self.table, groups=copies * len(self.groups)),
        )
        return self.refined(grid, request)

    def refined(self, grid: Grid, request: GridRequest) -> Grid:
        """Return a default grid with any points that the selected bandwidths call for."""
        if not grid.default or request.neval is not None:
            return grid
        assert self.estimator.axis is not None
        points = self.estimator.finer_points(self.groups, grid.points)
        column = self.table[self.estimator.axis]
        return grid if points is grid.points else default_at(column, points, request)

    def checked(self, grid: Grid) -> Grid:
        """Return a grid that was read elsewhere, unless its result would be too large."""
        self.estimator.check_size(self.table, grid.size, len(self.groups))
        return grid

    def result(self, grid: Grid) -> xr.Dataset:
        """Prepare, select and evaluate every group, and assemble the Dataset."""
        estimator, groups = self.estimator, self.groups
        self._check_clusters(grid)
        tasks = [Task(self.table, grid, group) for group in groups.grouping.groups]
        # A covariance needs all points at once, and a task cannot query partitions.
        lazy = grid.chunks is not None and not self.joint and self.table.partitions is None
        done = {} if lazy else estimator.in_batches(groups, grid)
        selected = groups.each(estimator.select, groups.prepared, tasks, known=done)
        description = estimator.describe(groups, grid)
        if self.inference and not description.attrs.get("search"):
            self.inference.warn_of_unused_seed()
        fields = self._evaluate(selected, grid, done, lazy=lazy)
        self._report(fields, grid, lazy=lazy)
        result = as_dataset(fields, groups, grid, estimator, description)
        if grid.distinct is not None:
            return result.chunk({POINT: grid.chunks[0]}) if grid.chunks else result
        return result.chunk({POINT: grid.chunks}) if grid.chunks and not lazy else result

    def _check_clusters(self, grid: Grid) -> None:
        if self.inference and "cluster" in self.table:
            for prepared in self.groups.fitted():
                self.inference.check_clusters(grid.size, prepared.sample.clusters)

    def _points_at_once(self, grid: Grid) -> int:
        """Return the points that all groups evaluate at once for their covariances; 0 for none."""
        grouping = self.groups.grouping
        if not (self.inference and grouping.shares_clusters):
            return 0
        return points_at_once(len(self.groups), grid.size, grouping.cluster_keys.size, self.joint)

    def _evaluation(self, selected: Any, grid: Grid, wanted: Wanted) -> Evaluation:
        size = max(grid.size, BATCH) if self.joint else self.estimator.batch_size(selected)
        return Evaluation(self.estimator.evaluate, selected, grid.points, wanted, size)

    def _evaluate(
        self, selected: list[Any], grid: Grid, done: dict[int, Evaluated], *, lazy: bool
    ) -> Fields:
        groups, at_once = self.groups, 0 if lazy else self._points_at_once(grid)
        wanted = Wanted()
        if self.inference:
            wanted = Wanted((self.inference.cov, self.joint), loadings=at_once > 0)
        evaluations = groups.each(
            partial(self._evaluation, grid=grid, wanted=wanted), selected, known=done
        )
        nothing = dict.fromkeys(done, Evaluated())
        off_grid = groups.each(
            partial(self.estimator.off_grid, wanted=wanted), selected, known=nothing
        )
        if at_once:
            at_once = min(at_once, *(one.batch_size for one in evaluations if one))
            pieces = []
            for where in even_blocks(grid.size, at_once):
                found = groups.each(partial(Evaluation.at, where=where), evaluations)
                pieces.append(self._stacked(found) | between_groups(groups, found, jump=False))
            jumps = between_groups(groups, off_grid, jump=True)
            return concatenated(pieces) | self._stacked(off_grid) | jumps
        found = groups.each(
            partial(_on_whole_grid, chunks=grid.chunks if lazy else None), evaluations, known=done
        )
        return self._stacked(found) | self._stacked(off_grid)

    def _stacked(self, found: list[Evaluated | None]) -> Fields:
        """Join the groups' fields along their dimensions, with NaN for those that failed."""
        failures = self.groups.failures
        blank = failed_like(next(one for one in found if one).fields) if failures else {}
        fields = [one.fields if one and k not in failures else blank for k, one in enumerate(found)]
        return self.groups.grouping.stack(fields)

    def _report(self, fields: Fields, grid: Grid, *, lazy: bool) -> None:
        groups = self.groups
        if failed := sorted(groups.failures):
            warn(
                f"{len(failed)} of {len(groups)} groups cannot be fitted and are NaN: "
                f"{groups.grouping.names(failed)}. {groups.failures[failed[0]]}"
                f"{self.table.hint_on_by()} (status: group_failed)"
            )
        if "jump_status" in fields:
            self.estimator.report_jumps(fields)
        if not lazy:
            dims, bits = fields["status"]
            kept = bits if grid.distinct is None else bits.take(grid.distinct, dims.index(POINT))
            self.estimator.report(kept)


def _on_whole_grid(evaluation: Evaluation, chunks: tuple[int, ...] | None) -> Evaluated:
    if chunks is None:
        return Evaluated(evaluation.fields(0, len(evaluation.points)))
    # dask is an extra, and slow to import.
    from smoothband._run.lazy import lazy_fields

    return Evaluated(lazy_fields(evaluation, chunks))
