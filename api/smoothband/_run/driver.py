"""Run an estimator over groups and chunks of the grid, and assemble its Dataset.

An estimator supplies two functions. ``prepare(table)`` does what needs no grid, such as sorting.
``settle(prepared, group)`` does what depends on the whole grid, and returns an `Evaluate`: a
picklable function from a slice of the grid to its fields. How the grid is cut therefore never
changes a number.
"""

import json
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError, warn
from smoothband._input.grid import Grid, GridRequest, read_grid
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._results import schema
from smoothband._results.bands import Inference, Shape, intervals
from smoothband._results.schema import POINT, POINT_2, Fields, Quantity
from smoothband._results.status import warn_of
from smoothband._run.evaluation import Evaluate, concatenated, evaluate_range, failed_like
from smoothband._run.groups import Group, Grouping
from smoothband._run.shared import between_groups, points_at_once, without_loadings
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks

Prepared = TypeVar("Prepared")
_MOST_RANGES = 100


def _x(table: Table) -> Floats:
    return table.get("x")


def _ends(table: Table) -> tuple[float, float]:
    return _x(table).min(), _x(table).max()


class Run(Generic[Prepared]):
    """One call of an estimator: its table, with each group prepared."""

    def __init__(
        self, table: Table, prepare: Callable[[Table], Prepared], reserved: tuple[str, ...] = ()
    ) -> None:
        """``reserved`` are names in this estimator's result that the groups must not take."""
        self.table, self.tables = table, table.groups()
        self.grouping = Grouping(table, reserved)
        self.failures: dict[int, DataError] = {}
        self._prepare = prepare

    @cached_property
    def prepared(self) -> list[Any]:
        """Each group's `Prepared`, or None if it failed. A refused grid never gets this far."""
        return self._each(lambda k: self._prepare(self.tables[k]))

    def _each(self, work: Callable[[int], Any]) -> list[Any]:
        """Do something for each group that has not failed. All failing is an error."""

        def attempt(k: int) -> Any:
            try:
                return None if k in self.failures else work(k)
            except DataError as error:
                self.failures[k] = error

        jobs = [partial(attempt, k) for k in range(len(self.tables))]
        partitions = self.table.partitions
        results = [job() for job in jobs] if partitions is None else partitions.together(*jobs)
        if len(self.failures) == len(results):
            if "by" not in self.table:
                raise ValueError(str(self.failures[0]))
            raise ValueError(
                f"No group of by can be fitted. {self.failures[0]}{self.table.hint_on_by()}"
            )
        return results

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of x over all groups, for estimators that prepare a `Sample`."""
        if "by" in self.table:
            return quantiles(self.table, _x, levels)
        return self.prepared[0].quantiles(levels)

    def ends(self) -> tuple[float, float]:
        """Return the least and the greatest x of all groups, likewise."""
        if "by" in self.table:
            ends = np.array(self.table.each(_ends))
            return ends.min(), ends.max()
        return self.prepared[0].lowest, self.prepared[0].highest

    def disjoint_groups(self) -> dict[str, Any]:
        """Return an attribute with each group's range of x, if two of the ranges do not overlap."""
        if len(self.grouping.coords) != 1 or len(self.tables) > _MOST_RANGES:
            return {}
        ends = self._each(
            lambda k: np.array(self.tables[k].each(_ends)) if self.tables[k].n else None
        )
        labels = next(iter(self.grouping.coords.values())).values
        ranges = {
            schema.label_key(label): (own.min(), own.max())
            for label, own in zip(labels, ends, strict=True)
            if own is not None
        }
        lowest, highest = zip(*ranges.values(), strict=True)
        return {"group_ranges": json.dumps(ranges)} if max(lowest) >= min(highest) else {}

    def grid(
        self,
        request: GridRequest,
        default: Callable[[int], Floats],
        default_size: int,
        check_size: Callable[[int, int], None] | None = None,
        axis: str = "x",
    ) -> Grid:
        """Return the points along a data argument. ``check_size(points, groups)`` may refuse."""

        def check(points: int) -> None:
            if check_size:
                check_size(points, len(self.tables))

        return read_grid(self.table[axis], request, default, default_size, check)

    def report(self, bits: np.ndarray) -> None:
        """Tell the caller of points with a status."""
        warn_of(bits)

    def shared_keys(self, grid: Grid, inference: Inference) -> Ints | None:
        """Return the keys of all clusters, if the groups' covariances are to be found.

        An estimator that asks must then give its loadings on them.
        """
        return self.grouping.cluster_keys if self._at_once(grid, inference) else None

    def _at_once(self, grid: Grid, inference: Inference | None) -> int:
        """Return the points that all groups evaluate at once for their covariances; 0 for none."""
        if not (inference and self.grouping.shares_clusters) or self._is_lazy(grid, inference):
            return 0
        clusters = self.grouping.cluster_keys.size
        return points_at_once(len(self.tables), grid.size, clusters, inference.joint)

    def _is_lazy(self, grid: Grid, inference: Inference | None) -> bool:
        # A covariance needs all points at once, and a task cannot query partitions.
        joint = inference is not None and inference.joint
        return grid.chunks is not None and not joint and self.table.partitions is None

    def _stacked(self, work: Callable[[int], Fields]) -> Fields:
        groups = self._each(work)
        blank = failed_like(next(fields for fields in groups if fields)) if self.failures else {}
        return self.grouping.stack([fields or blank for fields in groups])

    def _fields(
        self,
        settle: Callable[[Prepared, Group | None], Evaluate],
        grid: Grid,
        lazy: bool,
        at_once: int,
    ) -> Fields:
        prepared, groups = self.prepared, self.grouping.groups

        def whole(k: int) -> Fields:
            evaluate = settle(prepared[k], groups[k])
            if lazy and grid.chunks:
                # dask is an extra, and slow to import.
                from smoothband._run.lazy import lazy_fields

                return lazy_fields(evaluate, grid.chunks)
            return evaluate_range(evaluate, 0, grid.size)

        if not at_once:
            return self._stacked(lambda k: without_loadings(whole(k)))
        evaluates, dims = self._each(lambda k: settle(prepared[k], groups[k])), self.grouping.coords

        def batch(where: slice) -> Fields:
            fields = self._stacked(lambda k: evaluate_range(evaluates[k], where.start, where.stop))
            with np.errstate(all="ignore"):
                return between_groups(fields, tuple(dims), tuple(self.grouping.pairs))

        return concatenated([batch(where) for where in even_blocks(grid.size, at_once)])

    def _warn_of_failures(self) -> None:
        if failed := sorted(self.failures):
            warn(
                f"{len(failed)} of {len(self.tables)} groups cannot be fitted and are NaN: "
                f"{self.grouping.names(failed)}. {self.failures[failed[0]]}"
                f"{self.table.hint_on_by()} (status: group_failed)"
            )

    def _clusters(self) -> int:
        if "by" in self.table:
            return self.grouping.cluster_keys.size
        if self.table.partitions is not None:
            return self.prepared[0].clusters
        return int(np.count_nonzero(np.bincount(self.table.get("cluster"))))

    def _attrs(self, options: Mapping[str, Any]) -> dict[str, Any]:
        table, xs = self.table, self.table.columns["x"]
        attrs = dict(options) | {"n": table.n, "n_dropped": table.n_dropped}
        attrs["x_name"] = xs[0].name if len(xs) == 1 else [column.name for column in xs]
        attrs["y_name"] = table["y"].name if "y" in table else None
        attrs |= {a: table[a].name for a in ("weights", "cweights", "cluster") if a in table}
        attrs |= {"fweights": table.fweights} | self.grouping.attrs()
        if "y" in table and (coded := table["y"].coded):
            attrs["y_levels"] = list(coded)
        if "cluster" in table:
            attrs["n_clusters"] = self._clusters()
        return schema.storable_attrs(attrs | {"schema_version": schema.SCHEMA_VERSION})

    def result(
        self,
        settle: Callable[[Prepared, Group | None], Evaluate],
        grid: Grid,
        options: Mapping[str, Any],
        quantity: Quantity | None = None,
        inference: Inference | None = None,
        *,
        coords: Mapping[str, Any] | None = None,
        axis: str | None = "x",
    ) -> xr.Dataset:
        """Evaluate every group. ``axis`` names the argument in whose units the bandwidths are."""
        joint = inference is not None and inference.joint
        if inference:
            options = dict(options) | inference.values()
            if not options.get("search"):
                inference.warn_of_unused_seed()
            for own in self.prepared if "cluster" in self.table else ():
                inference.check_clusters(grid.size, own.clusters if own else 0)
        lazy, at_once = self._is_lazy(grid, inference), self._at_once(grid, inference)
        fields = self._fields(settle, grid, lazy, at_once)
        self._warn_of_failures()
        if "jump_status" in fields:
            warn_of(np.atleast_1d(fields["jump_status"][1]), "jumps")
        if not lazy:
            dims, bits = fields["status"]
            self.report(
                bits if grid.distinct is None else bits.take(grid.distinct, dims.index(POINT))
            )
        variables: dict[Hashable, xr.Variable] = {
            name: xr.Variable(dims, array) for name, (dims, array) in fields.items()
        }
        all_coords = grid.coords | dict(coords or {})
        if inference:
            shape = Shape.of(options)
            variables |= intervals(
                variables, inference.level, inference.seed, inference.band, shape
            )
        if "ci" in variables:
            all_coords["bound"] = schema.BOUNDS
        if joint:
            point = grid.coords[POINT]
            all_coords[POINT_2] = xr.Variable(POINT_2, point.values, point.attrs)
        all_coords |= self.grouping.coords | (self.grouping.pairs if at_once else {})
        units = self.table[axis].units if axis else None
        for name, variable in variables.items():
            variable.attrs |= schema.describe(str(name), quantity or Quantity(""), units)
        result = xr.Dataset(variables, all_coords, self._attrs(options))
        if grid.distinct is not None:
            result = result.isel(
                {POINT: grid.distinct, POINT_2: grid.distinct}, missing_dims="ignore"
            )
            return result.chunk({POINT: grid.chunks[0]}) if grid.chunks else result
        return result.chunk({POINT: grid.chunks}) if grid.chunks and not lazy else result
