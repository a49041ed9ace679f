"""Read dask columns partition by partition, through the same input layer as arrays in memory."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothband._base import limits
from smoothband._input.columns import Column, as_labels, check_text_control, label_codes
from smoothband._input.label_keys import cluster_keys
from smoothband._input.partitioned.one_frame import as_one_frame
from smoothband._input.partitioned.rounds import ask_all, for_each, keep
from smoothband._input.partitioned.sample import PartitionedSample
from smoothband._input.partitioned.shuffle import (
    ROWS_A_PART,
    WIDE_ROWS_A_PART,
    Probes,
    Ranges,
    shuffled_parts,
)
from smoothband._input.raw import Raw
from smoothband._input.table import (
    Carried,
    Neighbours,
    Table,
    convert_columns,
    drop_incomplete,
    report_dropped,
)
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Ints

#: Values of x that each partition offers for choosing the ranges.
_PROBES = 256
#: The arguments whose labels are numbered alike in all partitions.
_NUMBERED = "by", "controls"
#: The arguments whose two labels may stand for 0 and 1.
_RESPONSES = "y", "fuzzy"


class _Census(NamedTuple):
    """What the first pass learns of a partition."""

    #: Its table, without the rows.
    table: Table
    n: int
    culprits: list[str]
    #: The origin of each column's clock, if it has seen a date.
    origins: list[Any]
    #: The levels that number this partition's groups and controls. A column of numbers has None.
    levels: dict[str, list[pd.Index | None]]
    #: The groups that have rows here, and how many.
    groups: Ints
    sizes: Ints
    probes: Probes
    fingerprint: int


@dataclass(frozen=True)
class Reader:
    """Turns a partition of the bundled frame into a clean table."""

    #: The columns in the frame's order, without their values.
    raws: list[Raw]
    #: The levels of the groups and the controls over all partitions, once they are known.
    levels: Mapping[str, list[pd.Index | None]] = field(default_factory=dict)
    #: The two labels of y or of a treatment, if it is text with no others in any partition.
    labels: Mapping[str, list[str]] = field(default_factory=dict)
    #: What is then done to the complete rows, in order.
    changes: tuple[Callable[[Table], Table], ...] = ()

    def whole(self, frame: pd.DataFrame) -> Table:
        """Return the table before incomplete rows are dropped."""
        found: dict[str, list[Raw]] = {}
        for k, raw in enumerate(self.raws):
            values = frame[str(k)]
            if raw.arg in self.labels:
                values = values.astype(pd.CategoricalDtype(self.labels[raw.arg]))
            raw = replace(raw, values=values)
            found.setdefault(raw.arg, []).append(as_labels(raw) if raw.labels else raw)
        return convert_columns(found)

    def __call__(self, frame: pd.DataFrame) -> Table:
        table = _with_levels(drop_incomplete(self.whole(frame))[0], self.levels)
        for change in self.changes:
            table = change(table)
        return table


def _recoded(column: Column, levels: pd.Index | None) -> Column:
    """Return a column as codes of the levels of all partitions, or as numbers if there are none."""
    if not column.values.size:
        return replace(column, values=np.empty(0, float if levels is None else int), levels=levels)
    if levels is None:
        return column
    return replace(column, values=levels.get_indexer(column.levels)[column.values], levels=levels)


def _with_levels(table: Table, levels: Mapping[str, list[pd.Index | None]]) -> Table:
    recoded = {arg: list(map(_recoded, table.columns[arg], levels[arg])) for arg in levels}
    return replace(table, columns=table.columns | recoded)


def _fingerprint(table: Table) -> int:
    """Return a number that changes with the rows, whatever their order.

    Times and labels are left out, since their codes differ from one read to the next.
    """
    plain = [c for own in table.columns.values() for c in own if not c.clock and c.levels is None]
    return hash((table.n, *(int(column.values.view(np.uint64).sum()) for column in plain)))


def _changed() -> ValueError:
    """Return the error for partitions that do not hold still."""
    return ValueError(
        "The partitions gave other rows when they were read again. Seed whatever is random in "
        "them, or call .persist() first."
    )


def _count(frame: pd.DataFrame, reader: Reader) -> _Census:
    whole = reader.whole(frame)
    every = [c for arg, columns in whole.columns.items() if arg != "fweights" for c in columns]
    origins = [c.clock.origin if c.clock and not np.isnan(c.values).all() else None for c in every]
    table, culprits = drop_incomplete(whole)
    levels = {arg: [c.levels for c in table.columns[arg]] for arg in _NUMBERED if arg in table}
    return _census_of(table)._replace(culprits=culprits, origins=origins, levels=levels)


def _recount(frame: pd.DataFrame, reader: Reader) -> _Census:
    return _census_of(reader(frame))


def _census_of(table: Table) -> _Census:
    """Count and probe the complete rows."""
    codes, drawn = table.group_codes(), min(table.n, _PROBES)
    counted = codes if "by" in table else codes[:1]
    groups, firsts, sizes = np.unique(counted, return_index=True, return_counts=True)
    rows = np.append(np.random.default_rng(0).integers(table.n or 1, size=drawn), firsts)
    y = table.get("y")[rows] if "y" in table else np.zeros(rows.size)
    weight = np.where(np.arange(rows.size) < drawn, table.n / max(drawn, 1), 1e-9)
    columns = {
        arg: [replace(c, values=c.values[:0].copy(), levels=None) for c in own]
        for arg, own in table.columns.items()
    }
    return _Census(
        replace(table, columns=columns, kept=None, sampled=None),
        table.n,
        [],
        [],
        {},
        groups,
        sizes if "by" in table else sizes * table.n,
        Probes(codes[rows], table.get("x")[rows], y, weight),
        _fingerprint(table),
    )


def _ask_table(
    piece: tuple[pd.DataFrame, int],
    reader: Reader,
    group: int | None,
    ask: Callable[..., Any],
    *args: Any,
) -> Any:
    frame, fingerprint = piece
    if _fingerprint(table := reader(frame)) != fingerprint:
        raise _changed()
    return ask(
        table if group is None else table.take(np.flatnonzero(table.group_codes() == group)), *args
    )


def _ask_whole(frame: pd.DataFrame, reader: Reader, ask: Callable[..., Any], *args: Any) -> Any:
    return ask(reader.whole(frame), *args)


def _memberships(table: Table, way: int) -> Ints:
    pairs = np.array([cluster_keys(table.columns["cluster"][way]), table.group_codes()])
    return np.unique(pairs, axis=1)


def _renumbered(census: _Census, reader: Reader) -> _Census:
    """Put a partition's groups, and its times, in the terms of the whole."""

    def renumber(groups: Ints) -> Ints:
        if "by" not in reader.levels:
            return groups
        every: list[Any] = reader.levels["by"]
        here: list[Any] = census.levels["by"]
        places = np.unravel_index(groups, tuple(map(len, here)))
        codes = [a.get_indexer(b)[c] for a, b, c in zip(every, here, places, strict=True)]
        return np.ravel_multi_index(codes, tuple(map(len, every)))

    probes = census.probes._replace(group=renumber(census.probes.group))
    own, clock = census.table["x"].clock, next(r.clock for r in reader.raws if r.arg == "x")
    if own and clock:
        probes = probes._replace(x=clock.days(pd.Series(own.times(probes.x))))
    return census._replace(groups=renumber(census.groups), probes=probes)


@dataclass(frozen=True)
class Partitions:
    """The partitions of a call's data, as they came, or one group's rows in them."""

    frame: Any
    reader: Reader
    #: Their table, without the rows.
    described: Table
    #: The partitions that hold rows, and their censuses.
    pieces: list[Any]
    censuses: list[_Census]
    #: The rows of each group.
    sizes: Ints
    group: int | None = None
    #: One shuffle serves every group. It is kept under the neighbours that it is ready for.
    _shuffles: dict[Neighbours, tuple[Ranges, list[Any]]] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The number of complete rows."""
        return int(self.sizes.sum() if self.group is None else self.sizes[self.group])

    def groups(self) -> list["Partitions"]:
        """Return the rows of each group."""
        return [replace(self, group=k) for k in range(self.sizes.size)]

    def for_each(self, step: Callable[..., Any], items: Iterable[Any], *args: Any) -> list[Any]:
        """Take a step for each item, with their questions in the same rounds."""
        return for_each(step, items, *args)

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Read every non-empty partition afresh, and put a question to its table."""
        pieces = [
            (piece, census.fingerprint)
            for piece, census in zip(self.pieces, self.censuses, strict=True)
            if self.group is None or self.group in census.groups
        ]
        return ask_all(pieces, _ask_table, self.reader, self.group, ask, *args)

    def each_sampled(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Put a question to the table of every partition, with its incomplete rows."""
        return ask_all(self.frame.to_delayed(), _ask_whole, self.reader, ask, *args)

    def memberships(self, way: int) -> tuple[Ints, Ints]:
        """Return a cluster's key and a group for each pair that some row has."""
        keys, groups = np.concatenate(self.each(_memberships, way), axis=1)
        return keys, groups

    def changed(self, change: Callable[[Table], Table]) -> Table:
        """Survey the partitions again, with a change to the table of each."""
        reader = replace(self.reader, changes=(*self.reader.changes, change))
        censuses = ask_all(self.pieces, _recount, reader)
        columns = max(censuses, key=lambda census: census.n).table.columns
        table = _with_levels(replace(self.described, columns=columns), reader.levels)
        return _in_partitions(table, self.frame, reader, self.pieces, censuses)

    def sample(self, neighbours: Neighbours, carried: Carried | None) -> Sample:
        """Range-partition the rows by x, and index each range."""
        if neighbours not in self._shuffles:
            probes = Probes(
                *map(np.concatenate, zip(*(s.probes for s in self.censuses), strict=True))
            )
            rows = WIDE_ROWS_A_PART if carried and carried(self.described) else ROWS_A_PART
            ranges = Ranges(probes, self.sizes, self.frame.npartitions, rows)
            self._shuffles[neighbours] = (
                ranges,
                shuffled_parts(
                    self.frame, self.reader, self.described, carried, ranges, neighbours
                ),
            )
        (ranges, parts), k = self._shuffles[neighbours], self.group or 0
        own = keep(parts[ranges.starts[k] : ranges.starts[k + 1]])
        sample = PartitionedSample.of_parts(
            own, float(ranges.offsets[k]), neighbours.among(self.n).matches
        )
        if sample is None or sample.n != self.n:
            raise _changed()
        return sample


def _joined_levels(pieces: list[pd.Index]) -> pd.Index:
    """Return the levels that a column would have if its partitions were one."""
    pieces = [levels for levels in pieces if len(levels)] or pieces
    if all(levels.equals(pieces[0]) for levels in pieces):
        return pieces[0]
    distinct = dict.fromkeys(level for levels in pieces for level in levels.tolist())
    return label_codes(pd.Series(list(distinct)))["levels"]


def _levels_of(raw: Raw, number: int, censuses: list[_Census]) -> pd.Index | None:
    """Return the levels of one of an argument's columns, or None if it holds numbers."""
    pieces = [census.levels[raw.arg][number] for census in censuses]
    numeric = {levels is None for levels, census in zip(pieces, censuses, strict=True) if census.n}
    if len(numeric) > 1:
        raise ValueError(
            f"{raw.title} holds numbers in some partitions and labels in others. Give it one type "
            "with .astype."
        )
    if all(numeric) and raw.arg == "controls":
        return None
    return _joined_levels([levels for levels in pieces if levels is not None])


def _some_values(frame: pd.DataFrame, name: str) -> list[Any]:
    return list(frame[name].dropna().unique()[:3])


def _two_labels(frame: Any, raws: list[Raw]) -> dict[str, list[str]]:
    """Return the labels of each response of text that has two. No one partition can tell."""
    labels = {}
    for k, raw in enumerate(raws):
        if raw.arg in _RESPONSES and pd.api.types.is_string_dtype(raw.values.dtype):
            found = set().union(*ask_all(frame.to_delayed(), _some_values, str(k)))
            if len(found) == 2 and all(isinstance(label, str) for label in found):
                labels[raw.arg] = sorted(found)
    return labels


def read_partitions(raws: Mapping[str, list[Raw]]) -> Table:
    """Survey the partitions in one pass, and return a table that describes them."""
    every = [raw for found in raws.values() for raw in found]
    frame = as_one_frame(every)
    described = [replace(raw, values=None, index=None, whole=False) for raw in every]
    table, culprits = _counted(frame, Reader(described, labels=_two_labels(frame, every)))
    controls = table.columns.get("controls", ())
    for raw, column in zip(raws.get("controls", ()), controls, strict=True):
        if column.levels is not None and not (raw.labels or raw.values.dtype == "category"):
            check_text_control(raw.title, column.levels)
    report_dropped(table, culprits)
    return table


def _counted(frame: Any, reader: Reader) -> tuple[Table, list[str]]:
    """Return the table of a bundled frame, and the columns that had missing values."""
    pieces = frame.to_delayed()
    censuses = ask_all(pieces, _count, reader)
    table = max(censuses, key=lambda census: census.n).table
    for arg in table.columns.keys() & _RESPONSES:
        if len({census.table[arg].coded for census in censuses if census.n}) > 1:
            raise ValueError(
                f"{table[arg].title} has other categories in some partitions. Call .cat.as_known()."
            )
    # The counts have been spent on repeating the rows, so the table has no such column.
    columns = [column for own in table.columns.values() for column in own]
    for k, column in enumerate(columns):
        if column.clock and (seen := [s.origins[k] for s in censuses if s.origins[k] is not None]):
            columns[k] = replace(column, clock=replace(column.clock, origin=min(seen)))
    clocks = iter(column.clock for column in columns)
    raws = [
        raw if raw.arg == "fweights" else replace(raw, clock=next(clocks)) for raw in reader.raws
    ]
    levels = {
        arg: [_levels_of(raw, k, censuses) for k, raw in enumerate(r for r in raws if r.arg == arg)]
        for arg in censuses[0].levels
    }
    reader = replace(reader, raws=raws, levels=levels)
    table = Table(
        {arg: [column for column in columns if column.arg == arg] for arg in table.columns},
        n_input=sum(census.table.n_input for census in censuses),
        n_dropped=sum(census.table.n_dropped for census in censuses),
        fweights=table.fweights,
    )
    culprits = sorted({name for census in censuses for name in census.culprits})
    censuses = [_renumbered(census, reader) if census.n else census for census in censuses]
    return _in_partitions(_with_levels(table, levels), frame, reader, pieces, censuses), culprits


def _in_partitions(
    described: Table, frame: Any, reader: Reader, pieces: list[Any], censuses: list[_Census]
) -> Table:
    """Return a table without rows, together with the surveyed partitions that have some."""
    count, remedy = prod(described.group_shape), "Use fewer levels, or call .compute() on the data."
    limits.check("The number of groups on partitions", count, limits.PARTITIONED_GROUPS, remedy)
    pieces = [piece for piece, census in zip(pieces, censuses, strict=True) if census.n]
    censuses, sizes = [census for census in censuses if census.n], np.zeros(count, np.int64)
    for census in censuses:
        sizes[census.groups] += census.sizes
    return replace(
        described, partitions=Partitions(frame, reader, described, pieces, censuses, sizes)
    )
