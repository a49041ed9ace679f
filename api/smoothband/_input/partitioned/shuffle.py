"""Shuffle rows into ranges, each of one group and one stretch of x, and index them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow

from smoothband._input.index import columns_to_sort, sorted_part
from smoothband._input.label_keys import cluster_keys
from smoothband._input.table import Carried, Neighbours, Table
from smoothband_engine.fit.part import Part, typical
from smoothband_engine.runtime.jit import Floats, Ints

#: Rows in a range: few enough to sort in little memory, and enough to make rounds cheap.
ROWS_A_PART = 2_000_000
#: The same where further columns travel with the rows, whose steps take far more room.
WIDE_ROWS_A_PART = 500_000
#: The column that says where each row stood in the input.
_POSITION = "position in the input"
#: Small data keep up to this many partitions, so that no one task holds them all.
_FEW_PARTS = 16


class Probes(NamedTuple):
    """A few rows that stand for all, among them one of every group."""

    group: Ints
    x: Floats
    #: Zeros if there is no response.
    y: Floats
    #: How many rows each stands for.
    weight: Floats


class Ranges:
    """Where each group is cut along x, into ranges of about equal size."""

    def __init__(self, probes: Probes, sizes: Ints, partitions: int, rows_a_part: int) -> None:
        few = min(partitions, _FEW_PARTS) * sizes / sizes.sum()
        self.sizes, self.offsets = sizes, np.zeros(sizes.size)
        self.cuts: dict[int, Floats] = {}
        counts = np.ceil(np.maximum(sizes / rows_a_part, few)).astype(np.int64)
        for k in np.flatnonzero(sizes).tolist():
            _, x, y, weight = (line[probes.group == k] for line in probes)
            self.offsets[k], levels = typical(y), np.arange(1, counts[k]) / counts[k]
            if levels.size:
                cuts = np.quantile(x, levels, weights=weight, method="inverted_cdf")
                self.cuts[k] = np.unique(cuts)
                counts[k] = self.cuts[k].size + 1
        #: The first range of each group, and then the number of ranges.
        self.starts = np.append(0, counts.cumsum())

    def of(self, table: Table) -> Ints:
        """Return the range of each row."""
        group, x = table.group_codes(), table.get("x")
        out = self.starts[group]
        for k, cuts in self.cuts.items():
            rows = group == k if self.sizes.size > 1 else slice(None)
            out[rows] += np.searchsorted(cuts, x[rows], "right")
        return out.astype(np.int32)


def _with_hashed_clusters(table: Table) -> Table:
    """Return a partition's table with clusters that have no levels, but keys for their values."""
    clusters = table.columns.get("cluster", ())
    hashed = [replace(column, values=cluster_keys(column), levels=None) for column in clusters]
    return replace(table, columns=table.columns | {"cluster": hashed}) if hashed else table


def _to_shuffle(table: Table, carried: Carried | None, partition: int) -> dict[str, np.ndarray]:
    """Return a partition's columns. Steps that read further ones may heed the order of tied x."""
    table = _with_hashed_clusters(table)
    further, positions = carried(table) if carried else {}, np.arange(table["x"].values.size)
    order = {_POSITION: positions + (partition << 40)} if further else {}
    return columns_to_sort(table) | further | order


def _clean(
    frame: pd.DataFrame,
    read: Callable[[pd.DataFrame], Table],
    carried: Carried | None,
    ranges: Ranges,
    call: str,
    partition_info: dict[str, Any],
) -> pd.DataFrame:
    """Return the rows to shuffle. ``call`` keeps dask from confusing two calls' shuffles."""
    table = read(frame)
    values = _to_shuffle(table, carried, partition_info["number"])
    return pd.DataFrame(values | {"range": ranges.of(table)}, copy=False)


def _index(frame: pd.DataFrame, ranges: Ranges, neighbours: Neighbours) -> Part | None:
    # Arrow keeps what reading and shuffling freed, enough to make dask spill the parts.
    pyarrow.default_memory_pool().release_unused()
    if not len(frame):
        return None
    group = np.searchsorted(ranges.starts, frame.index[0], "right") - 1
    values = {arg: frame[arg].to_numpy() for arg in frame}
    if _POSITION in values:
        order = np.argsort(values.pop(_POSITION), stable=True)
        values = {arg: column[order] for arg, column in values.items()}
    part, _ = sorted_part(values, ranges.offsets[group], neighbours.among(int(ranges.sizes[group])))
    return part


def shuffled_parts(
    frame: Any,
    read: Callable[[pd.DataFrame], Table],
    described: Table,
    carried: Carried | None,
    ranges: Ranges,
    neighbours: Neighbours,
) -> list[Any]:
    """Return the delayed part of each range. ``described`` is the table without its rows."""
    meta = pd.DataFrame(_to_shuffle(described, carried, 0) | {"range": np.empty(0, np.int32)})
    clean = frame.map_partitions(
        partial(_clean, read=read, carried=carried, ranges=ranges, call=uuid4().hex),
        meta=meta,
        enforce_metadata=False,
    )
    shuffled = clean.set_index("range", divisions=list(range(ranges.starts[-1] + 1)))
    # As a step of the frame, indexing fuses with the shuffle and stays on the range's worker.
    index = partial(_index, ranges=ranges, neighbours=neighbours)
    return list(shuffled.map_partitions(index, meta=meta, enforce_metadata=False).to_delayed())
