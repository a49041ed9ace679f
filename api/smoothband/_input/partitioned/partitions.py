"""Read dask columns partition by partition, through the same input layer as arrays in memory."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from smoothband._base import limits
from smoothband._input.columns import label_codes
from smoothband._input.partitioned.rounds import ask_all, for_each, keep
from smoothband._input.partitioned.sample import PartitionedSample
from smoothband._input.partitioned.shuffle import Probes, Ranges, cluster_keys, shuffled_parts
from smoothband._input.raw import Raw
from smoothband._input.table import (
    Table,
    check_alignment,
    convert_columns,
    drop_incomplete,
    report_dropped,
)
from smoothband_engine.runtime.jit import Ints

#: Values of x that each partition offers for choosing the ranges.
_PROBES = 256


def _bundle(*columns: Any, raws: list[Raw]) -> pd.DataFrame:
    """Put one partition of every column into a frame, by position."""
    check_alignment(
        [
            replace(raw, values=column, index=getattr(column, "index", None))
            for raw, column in zip(raws, columns, strict=True)
        ]
    )
    series = (pd.Series(column, copy=False).reset_index(drop=True) for column in columns)
    return pd.DataFrame({str(k): column for k, column in enumerate(series)}, copy=False)


def _from_pieces(columns: list[Any], described: list[Raw], meta: pd.DataFrame) -> Any:
    bundle = dask.delayed(partial(_bundle, raws=described))
    pieces = [bundle(*own) for own in zip(*columns, strict=True)]
    return dd.from_delayed(pieces, meta=meta, verify_meta=False)


def _as_frame(raws: list[Raw]) -> Any:
    """Return the columns as one dask frame."""
    columns = [raw.values for raw in raws]
    described = [replace(raw, values=None, index=None) for raw in raws]
    meta = pd.DataFrame({str(k): pd.Series(dtype=c.dtype) for k, c in enumerate(columns)})
    if all(isinstance(column, dd.Series) for column in columns):
        if len({column.npartitions for column in columns}) == 1:
            if len({column.optimize().npartitions for column in columns}) > 1:
                # dask would fuse the files of one column and not those of another.
                return _from_pieces(
                    [c.to_delayed(optimize_graph=False) for c in columns], described, meta
                )
            options = {"meta": meta, "enforce_metadata": False, "align_dataframes": False}
            return dd.map_partitions(partial(_bundle, raws=described), *columns, **options)
    elif all(isinstance(column, da.Array | np.ndarray) for column in columns):
        chunks = next(column.chunks for column in columns if isinstance(column, da.Array))
        if not np.isnan([column.size for column in columns]).any():
            check_alignment(raws)
            columns = [
                own.rechunk(chunks) if isinstance(own, da.Array) else da.from_array(own, chunks)
                for own in columns
            ]
        if len({getattr(column, "npartitions", 0) for column in columns}) == 1:
            return _from_pieces([column.to_delayed() for column in columns], described, meta)
    raise ValueError(
        f"The rows of {' and '.join(raw.title for raw in raws)} cannot be paired, since they are "
        "not partitioned alike. Pass columns of one dask frame, or dask arrays of equal length."
    )


class _Survey(NamedTuple):
    """What the first pass learns of a partition."""

    #: Its table, without the rows.
    table: Table
    n: int
    culprits: list[str]
    #: The origin of each column's clock, if it has seen a date.
    origins: list[Any]
    #: The levels of each column of ``by``, which number the groups of this partition.
    levels: list[pd.Index]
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
    #: The levels of each column of ``by`` over all partitions, once they are known.
    levels: tuple[pd.Index, ...] = ()
    #: The two labels of y, if it is text with no others in any partition.
    y_labels: tuple[str, ...] = ()
    #: The ends of a range of x whose rows are left out.
    left_out: tuple[float, float] | None = None

    def whole(self, frame: pd.DataFrame) -> Table:
        """Return the table before incomplete rows are dropped."""
        found: dict[str, list[Raw]] = {}
        for k, raw in enumerate(self.raws):
            values = frame[str(k)]
            if raw.arg == "y" and self.y_labels:
                values = values.astype(pd.CategoricalDtype(list(self.y_labels)))
            found.setdefault(raw.arg, []).append(replace(raw, values=values))
        table = convert_columns(found)
        return table.without(*self.left_out) if self.left_out else table

    def __call__(self, frame: pd.DataFrame) -> Table:
        table = drop_incomplete(self.whole(frame))[0]
        if not self.levels:
            return table
        by = [
            replace(own, values=levels.get_indexer(own.levels)[own.values], levels=levels)
            for own, levels in zip(table.columns["by"], self.levels, strict=True)
        ]
        return replace(table, columns=table.columns | {"by": by})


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


def _survey(frame: pd.DataFrame, reader: Reader) -> _Survey:
    whole = reader.whole(frame)
    every = [c for arg, columns in whole.columns.items() if arg != "fweights" for c in columns]
    origins = [c.clock.origin if c.clock and not np.isnan(c.values).all() else None for c in every]
    table, culprits = drop_incomplete(whole)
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
    return _Survey(
        replace(table, columns=columns, kept=None),
        table.n,
        culprits,
        origins,
        [column.levels for column in table.columns.get("by", ())],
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


def _memberships(table: Table) -> Ints:
    pairs = np.array([cluster_keys(table["cluster"]), table.group_codes()])
    return np.unique(pairs, axis=1)


def _renumbered(survey: _Survey, reader: Reader) -> _Survey:
    """Put a partition's groups, and its times, in the terms of the whole."""

    def renumber(groups: Ints) -> Ints:
        if not reader.levels:
            return groups
        own = np.unravel_index(groups, tuple(map(len, survey.levels)))
        codes = [
            a.get_indexer(b)[c] for a, b, c in zip(reader.levels, survey.levels, own, strict=True)
        ]
        return np.ravel_multi_index(codes, tuple(map(len, reader.levels)))

    probes = survey.probes._replace(group=renumber(survey.probes.group))
    own, clock = survey.table["x"].clock, next(r.clock for r in reader.raws if r.arg == "x")
    if own and clock:
        probes = probes._replace(x=clock.days(pd.Series(own.times(probes.x))))
    return survey._replace(groups=renumber(survey.groups), probes=probes)


@dataclass(frozen=True)
class Partitions:
    """The partitions of a call's data, as they came, or one group's rows in them."""

    frame: Any
    reader: Reader
    #: The partitions that hold rows, and their surveys.
    pieces: list[Any]
    surveys: list[_Survey]
    #: The rows of each group.
    sizes: Ints
    group: int | None = None
    #: One shuffle serves every group. It is kept under the neighbours that it is ready for.
    _shuffles: dict[int, tuple[Ranges, list[Any]]] = field(default_factory=dict)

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
            (piece, survey.fingerprint)
            for piece, survey in zip(self.pieces, self.surveys, strict=True)
            if self.group is None or self.group in survey.groups
        ]
        return ask_all(pieces, _ask_table, self.reader, self.group, ask, *args)

    def memberships(self) -> tuple[Ints, Ints]:
        """Return a cluster's key and a group for each pair that some row has."""
        keys, groups = np.concatenate(self.each(_memberships), axis=1)
        return keys, groups

    def without(self, low: float, high: float) -> Table:
        """Survey the partitions again, without a range of x."""
        return _surveyed(self.frame, replace(self.reader, levels=(), left_out=(low, high)))[0]

    def sample(self, matches: int) -> PartitionedSample:
        """Range-partition the rows by x, and index each range."""
        if matches not in self._shuffles:
            probes = Probes(
                *map(np.concatenate, zip(*(s.probes for s in self.surveys), strict=True))
            )
            ranges = Ranges(probes, self.sizes, self.frame.npartitions)
            columns = list(self.surveys[0].table.columns)
            self._shuffles[matches] = (
                ranges,
                shuffled_parts(self.frame, self.reader, columns, ranges, matches),
            )
        (ranges, parts), k = self._shuffles[matches], self.group or 0
        own = keep(parts[ranges.starts[k] : ranges.starts[k + 1]])
        sample = PartitionedSample.of_parts(own, float(ranges.offsets[k]), min(matches, self.n - 1))
        if sample is None or sample.n != self.n:
            raise _changed()
        return sample


def _joined_levels(pieces: tuple[pd.Index, ...]) -> pd.Index:
    """Return the levels that a column would have if its partitions were one."""
    if all(own.equals(pieces[0]) for own in pieces):
        return pieces[0]
    return label_codes(pd.Series([level for own in pieces for level in own]))["levels"]


def _some_values(frame: pd.DataFrame, name: str) -> list[Any]:
    return list(frame[name].dropna().unique()[:3])


def _two_labels(frame: Any, raws: list[Raw]) -> tuple[str, ...]:
    """Return the labels of a y of text, if it has two. No one partition can tell."""
    for k, raw in enumerate(raws):
        if raw.arg == "y" and pd.api.types.is_string_dtype(raw.values.dtype):
            found = set().union(*ask_all(frame.to_delayed(), _some_values, str(k)))
            if len(found) == 2 and all(isinstance(label, str) for label in found):
                return tuple(sorted(found))
    return ()


def read_partitions(raws: Mapping[str, list[Raw]]) -> Table:
    """Survey the partitions in one pass, and return a table that describes them."""
    every = [raw for found in raws.values() for raw in found]
    frame = _as_frame(every)
    described = [replace(raw, values=None, index=None, whole=False) for raw in every]
    table, culprits = _surveyed(frame, Reader(described, y_labels=_two_labels(frame, every)))
    report_dropped(table, culprits)
    return table


def _surveyed(frame: Any, reader: Reader) -> tuple[Table, list[str]]:
    """Return the table of a bundled frame, and the columns that had missing values."""
    pieces = frame.to_delayed()
    surveys = ask_all(pieces, _survey, reader)
    table = max(surveys, key=lambda survey: survey.n).table
    if "y" in table and len({survey.table["y"].coded for survey in surveys if survey.n}) > 1:
        raise ValueError(
            f"{table['y'].title} has other categories in some partitions. Call .cat.as_known()."
        )
    # The counts have been spent on repeating the rows, so the table has no such column.
    columns = [column for own in table.columns.values() for column in own]
    for k, column in enumerate(columns):
        if column.clock and (seen := [s.origins[k] for s in surveys if s.origins[k] is not None]):
            columns[k] = replace(column, clock=replace(column.clock, origin=min(seen)))
    levels = tuple(map(_joined_levels, zip(*(survey.levels for survey in surveys), strict=True)))
    clocks = iter(column.clock for column in columns)
    raws = [
        raw if raw.arg == "fweights" else replace(raw, clock=next(clocks)) for raw in reader.raws
    ]
    reader = replace(reader, raws=raws, levels=levels)
    own_levels = iter(levels)
    columns = [replace(c, levels=next(own_levels)) if c.arg == "by" else c for c in columns]
    count, remedy = prod(map(len, levels)), "Use fewer levels, or call .compute() on the data."
    limits.check("The number of groups on partitions", count, limits.PARTITIONED_GROUPS, remedy)
    sizes = np.zeros(count, np.int64)
    held = [_renumbered(survey, reader) for survey in surveys if survey.n]
    for survey in held:
        sizes[survey.groups] += survey.sizes
    pieces = [piece for piece, survey in zip(pieces, surveys, strict=True) if survey.n]
    table = Table(
        {arg: [column for column in columns if column.arg == arg] for arg in table.columns},
        n_input=sum(survey.table.n_input for survey in surveys),
        n_dropped=sum(survey.table.n_dropped for survey in surveys),
        partitions=Partitions(frame, reader, pieces, held, sizes),
        fweights=table.fweights,
    )
    return table, sorted({name for survey in surveys for name in survey.culprits})
