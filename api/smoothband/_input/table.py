"""The clean sample: the call's columns, aligned, without incomplete rows, and split by group."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from smoothband._base import limits
from smoothband._base.errors import DataError, warn
from smoothband._input.columns import Column, Role, convert
from smoothband._input.design import SurveyDesign
from smoothband._input.gridded import find_gridded, with_date_parts
from smoothband._input.raw import Raw, as_frame, find
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: What each data argument but x may hold. What x may hold depends on the estimator.
ROLES = {
    "y": Role.RESPONSE,
    "weights": Role.NUMBER,
    "fweights": Role.NUMBER,
    "cweights": Role.NUMBER,
    "cluster": Role.LABEL,
    "strata": Role.LABEL,
    "fpc": Role.NUMBER,
    "replicates": Role.NUMBER,
    "by": Role.LABEL,
    "controls": Role.CONTROL,
    # The smooth controls, which a formula writes as s(z).
    "s": Role.AXIS,
    # The columns of those that it writes as s(a, b), two for each.
    "surfaces": Role.AXIS,
    "fuzzy": Role.RESPONSE,
    "exposure": Role.NUMBER,
    "trials": Role.NUMBER,
    "time": Role.AXIS,
}
#: The arguments that may always have several columns.
_SEVERAL = ("by", "controls", "s", "surfaces", "replicates")
#: The arguments that may hold a survey's design.
DESIGN = ("weights", "cluster", "strata", "fpc", "replicates")
#: Returns the columns that an argument holds or names, given its name, its value and the frame.
Finder = Callable[[str, Any, Any], list[Raw]]


class Partitioned(Protocol):
    """Rows that stay in dask partitions."""

    @property
    def n(self) -> int:
        """The number of complete rows."""

    def groups(self) -> Sequence["Partitioned"]:
        """Return the rows of each group."""

    def for_each(self, step: Callable[..., Any], items: Iterable[Any], *args: Any) -> list[Any]:
        """Return ``step(item, *args)`` for each item, as jobs that share their rounds."""

    def memberships(self, way: int) -> tuple[Ints, Ints]:
        """Return a cluster's key and a group for each pair that some row has."""

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return ``ask(table, *args)`` for the table of each non-empty partition."""

    def each_sampled(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return the same for every partition, with its incomplete rows."""

    def sample(self, neighbours: "Neighbours", carried: "Carried | None") -> Sample:
        """Return the rows in order of x."""

    def changed(self, change: Callable[["Table"], "Table"]) -> "Table":
        """Return the table with a change to that of every partition."""


@dataclass(frozen=True)
class SharedSort:
    """The sort of an x, for every table that still holds that very array."""

    x: Floats

    @cached_property
    def sorted(self) -> tuple[Floats, Ints]:
        """x in order, and where each of those rows came from."""
        return sort_with(self.x, np.arange(self.x.size))


@dataclass(frozen=True)
class Table:
    """Complete rows of every data argument that was given."""

    #: Only x, by, cluster, replicates and the controls can have more than one column.
    columns: dict[str, list[Column]]
    #: Rows that the caller passed.
    n_input: int
    #: Rows dropped for a missing value. Rows of weight 0 are dropped too, and not counted.
    n_dropped: int = 0
    #: Where each row stood in the input, if some were dropped.
    kept: Ints | None = None
    #: For dask input, the partitions. The columns then describe the data and hold no rows.
    partitions: Partitioned | None = None
    #: The name of the counts by which rows were repeated, if they were.
    fweights: str | None = None
    #: Whether the groups are series that only share a run. Each is fitted as if it were alone.
    separate: bool = False
    #: For one of several outcomes, the sort that they share.
    shared_sort: SharedSort | None = None
    #: The `design_columns` of all rows, if some were dropped.
    sampled: "Table | None" = None
    #: A survey's design, once it is read. The column of clusters then holds its units' keys.
    design: SurveyDesign | None = None

    def __getitem__(self, arg: str) -> Column:
        return self.columns[arg][0]

    def __contains__(self, arg: str) -> bool:
        return arg in self.columns

    def get(self, arg: str) -> Any:
        """Return an argument's values, or None if it was not given."""
        return self[arg].values if arg in self else None

    @property
    def n(self) -> int:
        """The number of rows kept."""
        return self["x"].values.size if self.partitions is None else self.partitions.n

    @property
    def in_memory(self) -> bool:
        """Whether the columns hold the rows."""
        return self.partitions is None

    @property
    def has_controls(self) -> bool:
        """Whether it has any, linear or smooth."""
        return not self.columns.keys().isdisjoint(("controls", "s", "surfaces"))

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return ``ask(table, *args)`` for each non-empty partition, or for this table alone."""
        return [ask(self, *args)] if self.partitions is None else self.partitions.each(ask, *args)

    def each_sampled(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return the same for the `DESIGN` columns of all rows, the incomplete ones too."""
        if self.partitions is None:
            return [ask(self.sampled or self, *args)]
        return self.partitions.each_sampled(ask, *args)

    def positions(self) -> Ints:
        """Return where each row stood in the input."""
        return np.arange(self.n_input) if self.kept is None else self.kept

    def take(self, rows: Ints) -> "Table":
        """Return some of the rows."""
        columns = {arg: [c.take(rows) for c in cs] for arg, cs in self.columns.items()}
        return replace(self, columns=columns, kept=rows if self.kept is None else self.kept[rows])

    def changed(self, change: Callable[["Table"], "Table"]) -> "Table":
        """Drop rows or replace columns, by a change that treats each row by itself."""
        if self.partitions is None:
            return change(self)
        return replace(self.partitions.changed(change), design=self.design)

    def without(self, low: float, high: float) -> "Table":
        """Leave out the rows with low <= x <= high."""
        return self.changed(partial(_outside, low=low, high=high))

    @property
    def group_shape(self) -> tuple[int, ...]:
        """The number of levels in each column of ``by``."""
        return tuple(len(c.levels) for c in self.columns.get("by", ()) if c.levels is not None)

    def group_codes(self) -> Ints:
        """Number each row's combination of the levels of ``by``."""
        if "by" not in self or not self.n:
            return np.zeros(self.n, np.int64)
        return np.ravel_multi_index([c.values for c in self.columns["by"]], self.group_shape)

    def memberships(self, way: int = 0) -> tuple[Ints, Ints]:
        """Return a cluster's key and a group for each pair that some row has, at least once."""
        if self.partitions is not None:
            return self.partitions.memberships(way)
        return self.columns["cluster"][way].values, self.group_codes()

    def groups(self) -> list["Table"]:
        """Return one table for each combination of the levels of ``by``, or this one alone."""
        if "by" not in self:
            return [self]
        count, remedy = prod(self.group_shape), "Use fewer columns or levels." + self.hint_on_by()
        limits.check("The number of groups", count, limits.GROUPS, remedy)
        if self.partitions is not None:
            return [replace(self, partitions=own) for own in self.partitions.groups()]
        codes = self.group_codes()
        ends = np.cumsum(np.bincount(codes, minlength=count))
        # NumPy sorts 16-bit numbers in linear time.
        order = np.argsort(codes.astype(np.min_scalar_type(count)), stable=True)
        return [self.take(rows) for rows in np.split(order, ends[:-1])]

    def hint_on_by(self) -> str:
        """Return a sentence on a column of ``by`` that looks continuous, or nothing."""
        for column in self.columns["by"]:
            assert column.levels is not None
            if column.levels.dtype.kind in "iufmM" and len(column.levels) > max(self.n / 5, 10):
                return (
                    f" {column.title} looks continuous, with {len(column.levels):,} values in "
                    f"{self.n:,} rows. Cut it into groups first, as with pd.qcut."
                )
        return ""


class Neighbours(NamedTuple):
    """What a nearest-neighbour residual seeks, as `Rows` holds it."""

    matches: int = 0
    slack: float = 0.0

    def among(self, rows: int) -> "Neighbours":
        """Return what so many rows allow."""
        return self._replace(matches=min(self.matches, rows - 1))


#: For a sample that needs no such residuals.
NO_NEIGHBOURS = Neighbours()
#: Gives the further columns of a table that are to be sorted with x, by name.
Carried = Callable[[Table], dict[str, np.ndarray]]


def _outside(table: Table, low: float, high: float) -> Table:
    x = table.get("x")
    return table.take(np.flatnonzero(~((x >= low) & (x <= high))))


def find_columns(
    data: Any,
    several: bool,
    also: tuple[str, ...] = (),
    find_one: Finder = find,
    /,
    **arguments: Any,
) -> dict[str, list[Raw]]:
    """Find the columns of each argument. x may have many if ``several``, and so may ``also``.

    With the usual ``find_one``, variables of several dimensions are flattened into rows.
    """
    many = *_SEVERAL, *also
    frame = None if data is None else with_date_parts(as_frame(data), arguments.values())
    passed = {arg: v for arg, v in arguments.items() if v is not None or arg in ("x", "y", "d")}
    raws = find_gridded(passed, frame, "x" if several else "controls") if find_one is find else None
    raws = raws or {
        arg: _find_one_or_list(arg, value, frame, find_one)
        if arg in many
        else find_one(arg, value, frame)
        for arg, value in passed.items()
    }
    for arg, found in raws.items():
        if not found or (len(found) > 1 and arg not in many and not (several and arg == "x")):
            raise ValueError(f"{arg} must be one column; got {len(found)}.")
        if len(found) > 1:
            stem = {"by": "group", "controls": "control"}.get(arg, arg)
            found = raws[arg] = [
                replace(raw, name=f"{stem}{k + 1}") if raw.name is None else raw
                for k, raw in enumerate(found)
            ]
            names = [str(raw.name) for raw in found]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"{arg} has two columns named {twice[0]!r}; each may appear once.")
    return raws


def _find_one_or_list(arg: str, value: Any, frame: Any, find_one: Finder) -> list[Raw]:
    """As in groupby, an argument may be a list that mixes columns and their names."""
    listed = isinstance(value, list if find_one is find else list | tuple) and any(
        np.ndim(v) for v in value[:20] if not isinstance(v, tuple)
    )
    # Rows of one value each, as in [[1], [2], [3]], are one column.
    listed = listed and (arg in _SEVERAL or np.size(value[0]) != 1 or isinstance(value[0], str))
    return [raw for own in (value if listed else [value]) for raw in find_one(arg, own, frame)]


def as_groups(tables: Sequence[Table]) -> Table:
    """Return some tables with the same arguments as the `separate` groups of one."""

    def joined(pieces: tuple[Column, ...]) -> Column:
        # Each table numbers its own labels, so the longest list of them has room for all.
        like = max(pieces, key=lambda piece: 0 if piece.levels is None else len(piece.levels))
        return replace(like, values=np.concatenate([piece.values for piece in pieces]))

    columns = {
        arg: list(map(joined, zip(*(table.columns[arg] for table in tables), strict=True)))
        for arg in tables[0].columns
    }
    codes = np.repeat(np.arange(len(tables)), [table.n for table in tables])
    columns["by"] = [Column("by", codes, "series", "series", levels=pd.RangeIndex(len(tables)))]
    return Table(columns, codes.size, fweights=tables[0].fweights, separate=True)


def check_alignment(raws: list[Raw]) -> None:
    """Refuse columns whose rows do not correspond."""
    first = raws[0]
    for raw in raws:
        if len(raw.values) != len(first.values):
            raise ValueError(
                f"{first.title} and {raw.title} must have the same length; "
                f"got {len(first.values)} and {len(raw.values)}."
            )
    indexed = [(raw.title, raw.index) for raw in raws if raw.index is not None]
    for title, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"The indexes of {indexed[0][0]} and {title} differ, so their rows may not "
                "correspond. Align them, or pass .to_numpy() to pair rows by position."
            )


def convert_columns(raws: Mapping[str, list[Raw]], x_role: Role = Role.AXIS) -> Table:
    """Convert aligned columns, keeping every row."""
    every = [raw for found in raws.values() for raw in found]
    check_alignment(every)
    roles = ROLES | {"x": x_role}
    columns = {arg: [convert(raw, roles[arg]) for raw in found] for arg, found in raws.items()}
    table = Table(columns, len(every[0].values))
    for arg in {"weights", "fweights"} & columns.keys():
        title, values = table[arg].title, table[arg].values
        if (values < 0).any():
            raise ValueError(f"{title} must not be negative; got {values[values < 0][0]:g}.")
        if arg == "fweights" and (broken := values % 1 > 0).any():
            raise ValueError(
                f"{title} must be whole numbers of rows; got {values[broken][0]:g}. Pass sampling "
                "weights as weights."
            )
    return table


def design_columns(table: Table) -> Table:
    """Return those columns alone that a survey's design may be read from."""
    return Table({arg: table.columns[arg] for arg in DESIGN if arg in table}, table.n_input)


def drop_incomplete(table: Table) -> tuple[Table, list[str]]:
    """Drop rows with a missing value or weight 0, and name the columns that had missing ones.

    Each row that is left is repeated as often as ``fweights`` says.
    """
    every = [column for columns in table.columns.values() for column in columns]
    missing = [(c.name, mask) for c in every if (mask := c.missing()) is not None]
    drop = np.any([mask for _, mask in missing], axis=0)
    table = replace(table, n_dropped=int(np.sum(drop)))
    culprits = list(dict.fromkeys(name for name, _ in missing))
    if "weights" in table:
        drop = drop | (table["weights"].values == 0)
    if "fweights" not in table:
        if drop.any():
            table = replace(table, sampled=design_columns(table)).take(np.flatnonzero(~drop))
        return table, culprits
    counts, remedy = np.where(drop, 0, table.get("fweights")), "Pass weights if they are no counts."
    limits.check("The sum of fweights", int(counts.sum()), limits.REPEATED_ROWS, remedy)
    rest = replace(table, columns={a: c for a, c in table.columns.items() if a != "fweights"})
    repeated = rest.take(np.arange(counts.size).repeat(counts.astype(np.int64)))
    return replace(repeated, fweights=table["fweights"].name), culprits


def report_dropped(table: Table, culprits: list[str]) -> None:
    """Refuse an empty sample, and warn of dropped rows."""
    if table.n_input == 0:
        raise ValueError(f"{table['x'].title} is empty: there are no rows to fit.")
    if table.n_dropped == table.n_input:
        raise ValueError(f"No rows are left: each has a missing value in {', '.join(culprits)}.")
    if table.n == 0:
        title = "fweights" if table.fweights else table["weights"].title
        raise ValueError(f"{title} sum to zero: some must be positive.")
    if table.n_dropped:
        warn(
            f"Dropped {table.n_dropped:,} of {table.n_input:,} rows with a missing value in "
            f"{', '.join(culprits)}."
        )


def refuse_partitioned(what: str) -> ValueError:
    """Return the error for something that cannot run on dask partitions."""
    return ValueError(
        f"{what} cannot run on partitioned (dask) data, which is never gathered unasked. "
        "smooth, density and quantiles can, with every option. So can lprobust, kdrobust, "
        "lpdensity, lpcde and their selectors, with by=, every kernel and weights, and with vce "
        "nn, hc0 to hc3, cr1 or nncluster. Or call .compute() on the data if it fits in memory."
    )


def require_rows(n: int, least: int, purpose: str) -> None:
    """Refuse too few rows."""
    if n < least:
        raise DataError(f"Too few rows: {purpose} needs at least {least}; got {n}.")


def require_varying(column: Column, lowest: float, highest: float) -> None:
    """Refuse a constant column."""
    if lowest == highest:
        raise DataError(f"{column.title} is constant: it needs at least two distinct values.")
