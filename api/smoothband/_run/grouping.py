"""The labels of the groups of ``by``, with a dimension for each of its columns."""

import json
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing
from smoothband._input.coordinates import column_coordinates
from smoothband._input.table import Table
from smoothband._results.schema import (
    Fields,
    group_key,
    label_key,
    stack,
    storable_labels,
    storable_name,
)
from smoothband_engine.runtime.jit import Ints

#: One group's label along each dimension. A call without ``by``, and a series, have None.
Group = Mapping[str, Any]
_BETWEEN_GROUPS = ("group_cov", "group_cov_rbc")


def _pairs(cluster: Ints, group: Ints, groups: int) -> tuple[Ints, Ints]:
    """Return each pair of a cluster and a group that occurs, once and in order."""
    return np.divmod(np.sort(pd.unique(cluster * groups + group)), groups)


def _spans(cluster: Ints, group: Ints, labels: np.ndarray) -> list[list[str]]:
    """List each set of groups that some cluster spans."""
    cluster, group = _pairs(cluster, group, labels.size)
    shared = np.bincount(cluster)[cluster] > 1
    spans = np.split(group[shared], np.flatnonzero(np.diff(cluster[shared])) + 1)
    distinct = sorted({tuple(span.tolist()) for span in spans if span.size})
    return [[label_key(labels[k]) for k in span] for span in distinct]


class Grouping:
    """Every combination of the levels of a table's ``by``, the last column varying fastest."""

    def __init__(self, table: Table, reserved: tuple[str, ...]) -> None:
        """``reserved`` are names in this estimator's result that the groups must not take."""
        self.table, xs = table, table.columns["x"]
        taken = [*(column_coordinates(xs) if len(xs) > 1 else ()), *reserved]
        taken += _BETWEEN_GROUPS if "cluster" in table else ()
        self.coords: dict[str, xr.Variable] = {}
        for column in table.columns.get("by", ()):
            assert column.levels is not None
            name = "group" if column.own_name is None else column.name
            dim = storable_name(name, [*taken, *self.coords])
            attrs = {"long_name": column.long_name or name}
            self.coords[dim] = xr.Variable(dim, storable_labels(column.levels), attrs)
        self.groups: list[Group | None] = [
            None if table.separate else dict(zip(self.coords, labels, strict=True)) or None
            for labels in product(*(own.values for own in self.coords.values()))
        ]

    @cached_property
    def _memberships(self) -> tuple[Ints, Ints, Ints]:
        """The clusters' keys; and each pair of a cluster and a group that some row has."""
        key, group = self.table.memberships()
        cluster, keys = pd.factorize(key, sort=True)
        return keys, *_pairs(cluster, group, len(self.groups))

    @property
    def cluster_keys(self) -> Ints:
        """What identifies the clusters of all groups."""
        return self._memberships[0]

    @property
    def shares_clusters(self) -> bool:
        """Whether some cluster has rows in several groups, under one way of clustering.

        The groups of a survey share its strata, whose means tie their errors together.
        """
        if self.table.design:
            return bool(self.coords)
        grouped = bool(self.coords) and len(self.table.columns.get("cluster", ())) == 1
        return (
            grouped
            and not self.table.separate
            and self._memberships[1].size > self.cluster_keys.size
        )

    @cached_property
    def pairs(self) -> dict[str, xr.Variable]:
        """A second dimension for each of the groups', for what belongs to two groups."""
        out: dict[str, xr.Variable] = {}
        for dim, own in self.coords.items():
            name = storable_name(f"{dim}_2", [*self.coords, *out])
            out[name] = xr.Variable(name, own.values, own.attrs | {"pairs_with": dim})
        return out

    def keys(self) -> dict[str, xr.Variable]:
        """Return a number for each label of the groups and of their `pairs`.

        They are variables, which stay with a group when its label is changed or dropped.
        """
        out: dict[str, xr.Variable] = {}
        for dim, partner in zip(self.coords, self.pairs, strict=True):
            numbers = np.array([group_key(label_key(label)) for label in self.coords[dim].values])
            for along, role in ((dim, "key_of"), (partner, "partner_key_of")):
                name = storable_name(f"key_of_{along}", [*self.coords, *self.pairs, *out])
                attrs = {
                    "long_name": "identifies the group, whatever its label",
                    role: dim,
                    "along": along,
                }
                out[name] = xr.Variable(along, numbers.astype(float), attrs)
        return out

    def names(self, which: list[int]) -> str:
        """List some of the groups, for a message."""
        labels = (list((self.groups[k] or {}).values()) for k in which)
        return listing(own[0] if len(own) == 1 else tuple(map(str, own)) for own in labels)

    def stack(self, groups: list[Fields]) -> Fields:
        """Join the groups' fields along the dimensions."""
        if not self.coords:
            return groups[0]
        return {
            name: (
                (*self.coords, *dims[1:]),
                array.reshape(self.table.group_shape + array.shape[1:]),
            )
            for name, (dims, array) in stack("", groups).items()
        }

    def attrs(self) -> dict[str, Any]:
        """Name the dimensions, and the groups along each that share a cluster."""
        if not self.coords:
            return {}
        table, several = self.table, len(self.coords) > 1
        attrs: dict[str, Any] = {"by": list(self.coords) if several else next(iter(self.coords))}
        if "cluster" in table and not table.separate:
            every = np.arange(len(self.groups))
            cluster, group = (0 * every, every) if table.design else self._memberships[1:]
            if len(table.columns["cluster"]) > 1:
                keys, of_second = table.memberships(way=1)
                cluster = np.append(cluster, pd.factorize(keys)[0] + cluster.max() + 1)
                group = np.append(group, of_second)
            codes = np.unravel_index(group, table.group_shape)
            spans = {
                dim: _spans(cluster, own, labels.values)
                for (dim, labels), own in zip(self.coords.items(), codes, strict=True)
            }
            attrs["groups_sharing_clusters"] = json.dumps(spans if several else spans[attrs["by"]])
        return attrs
