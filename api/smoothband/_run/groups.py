"""The groups of one call, each prepared once. One that cannot be fitted spoils no other."""

import json
from collections.abc import Callable, Collection, Mapping
from copy import copy
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from smoothband._base.errors import DataError
from smoothband._base.progress import progress
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._results.schema import label_key
from smoothband._run.grouping import Grouping
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

Prepared = TypeVar("Prepared")
_MOST_RANGES = 100


def _x(table: Table) -> Floats:
    return table.get("x")


def _ends(table: Table) -> tuple[float, float]:
    return _x(table).min(), _x(table).max()


class Groups(Generic[Prepared]):
    """A table cut by ``by``. Without that it is one group."""

    def __init__(
        self,
        table: Table,
        prepare: Callable[[Table], Prepared],
        reserved: tuple[str, ...] = (),
    ) -> None:
        self.table, self.tables = table, table.groups()
        self.grouping = Grouping(table, reserved)
        self.failures: dict[int, DataError] = {}
        self._prepare = prepare

    def __len__(self) -> int:
        return len(self.tables)

    @cached_property
    def prepared(self) -> list[Any]:
        """Each group's `Prepared`, or None if it failed. A refused grid never gets this far."""
        return self.each(self._prepare, self.tables)

    def after(
        self, step: Callable[..., Any], *arguments: list[Any], skip: Collection[int] = ()
    ) -> "Groups[Any]":
        """Return the same groups, each taken through one more step but for those to ``skip``."""
        groups, known = copy(self), {k: self.prepared[k] for k in skip}
        groups.prepared = self.each(step, self.prepared, *arguments, known=known)
        return groups

    def fitted(self) -> list[Prepared]:
        """Return the groups that could be prepared."""
        return [prepared for prepared in self.prepared if prepared is not None]

    def each(
        self,
        step: Callable[..., Any],
        *arguments: list[Any],
        known: Mapping[int, Any] | None = None,
    ) -> list[Any]:
        """Take a step for each group that has not failed, with its entry of each list.

        A group whose result is ``known`` is spared the step. All groups failing is an error.
        """
        if self.table.partitions is None:
            results, shown = [], len(self) > 1 and not self.table.separate
            with progress("Fitting", " groups", shown, len(self)) as advance:
                for k in range(len(self)):
                    results.append(
                        known[k] if known and k in known else self._attempt(k, step, arguments)
                    )
                    advance(1)
        else:
            results = self.table.partitions.for_each(
                self._attempt, range(len(self)), step, arguments
            )
        if len(self.failures) == len(results):
            if "by" not in self.table or self.table.separate:
                raise ValueError(str(self.failures[0]))
            raise ValueError(
                f"No group of by can be fitted. {self.failures[0]}{self.table.hint_on_by()}"
            )
        return results

    def _attempt(self, k: int, step: Callable[..., Any], arguments: tuple[list[Any], ...]) -> Any:
        try:
            return None if k in self.failures else step(*[entries[k] for entries in arguments])
        except DataError as error:
            self.failures[k] = error
            return None

    def sample(self, k: int) -> Sample:
        """Return a group's sorted rows, for an estimator that prepares a ``sample``."""
        return self.prepared[k].sample

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of x over all groups."""
        if "by" in self.table:
            return quantiles(self.table, _x, levels)
        return self.sample(0).quantiles(levels)

    def ends(self) -> tuple[float, float]:
        """Return the least and the greatest x of all groups."""
        if "by" in self.table:
            ends = np.array(self.table.each(_ends))
            return ends.min(), ends.max()
        return self.sample(0).lowest, self.sample(0).highest

    def clusters(self) -> int:
        """Count the clusters of all groups, or the loadings of a survey's design."""
        if self.table.design:
            return self.table.design.size
        return self.grouping.cluster_keys.size if "by" in self.table else self.sample(0).clusters

    def disjoint_ranges(self) -> dict[str, Any]:
        """Return an attribute with each group's range of x, if two of the ranges do not overlap."""
        if len(self.grouping.coords) != 1 or len(self) > _MOST_RANGES or self.table.separate:
            return {}
        labels = next(iter(self.grouping.coords.values())).values
        ranges = {
            label_key(label): (prepared.sample.lowest, prepared.sample.highest)
            for label, prepared in zip(labels, self.prepared, strict=True)
            if prepared is not None
        }
        lowest, highest = zip(*ranges.values(), strict=True)
        return {"group_ranges": json.dumps(ranges)} if max(lowest) >= min(highest) else {}
