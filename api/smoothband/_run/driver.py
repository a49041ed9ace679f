"""Run an R-named estimator over the groups of a table and the chunks of a grid."""

from functools import partial
from typing import Any

import xarray as xr

from smoothband._input.grid import Grid, GridRequest, default_at, requested_grid
from smoothband._input.table import Table
from smoothband._run.dataset import labelled
from smoothband._run.estimator import Estimator, Task
from smoothband._run.groups import Groups
from smoothband._run.on_grid import GroupFit, evaluate_groups, kept_status


class Run:
    """One call of an estimator."""

    def __init__(self, table: Table, estimator: Estimator[Any, Any]) -> None:
        self.table, self.estimator = table, estimator
        self.groups = Groups(table, estimator.prepare)

    def grid(self, request: GridRequest) -> Grid:
        """Return the points that the caller asked for, or the estimator's default."""
        estimator = self.estimator
        assert estimator.axis is not None
        column = self.table[estimator.axis]
        check_size = partial(estimator.check_size, self.table, groups=len(self.groups))
        requested = requested_grid(column, request, estimator.grid_size, check_size)
        if isinstance(requested, Grid):
            return requested
        return default_at(column, estimator.default_points(self.groups, requested), request)

    def checked(self, grid: Grid) -> Grid:
        """Return a grid that was read elsewhere, unless its result would be too large."""
        self.estimator.check_size(self.table, grid.size, len(self.groups))
        return grid

    def _fit(self, prepared: Any, task: Task) -> GroupFit:
        estimator = self.estimator
        selected = estimator.select(prepared, task)
        return GroupFit(partial(estimator.evaluate, selected), estimator.batch_size(selected))

    def result(self, grid: Grid) -> xr.Dataset:
        """Prepare, select and evaluate every group, and assemble the Dataset."""
        estimator, groups, inference = self.estimator, self.groups, self.estimator.inference
        tasks = [Task(self.table, grid, group) for group in groups.grouping.groups]
        fits = groups.each(self._fit, groups.prepared, tasks)
        description = estimator.describe(groups, grid)
        if inference and not description.attrs.get("search"):
            inference.warn_of_unused_seed()
        fields = evaluate_groups(groups, fits, grid, inference)
        if (bits := kept_status(fields, grid)) is not None:
            estimator.report(bits)
        result = labelled(fields, groups, grid, inference, description, estimator.axis)
        return result.to_dataset(grid)
