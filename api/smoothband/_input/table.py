"""The clean sample: the call's columns, aligned, without incomplete rows, and split by group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from smoothband._base.errors import DataError, warn
from smoothband._input.columns import Column, Role, convert
from smoothband._input.raw import Raw, as_frame, find
from smoothband_engine.jit import Ints
from smoothband_engine.sample import Sample

#: What each data argument but x may hold. What x may hold depends on the estimator.
ROLES = {
    "y": Role.NUMBER,
    "weights": Role.NUMBER,
    "cweights": Role.NUMBER,
    "cluster": Role.LABEL,
    "by": Role.LABEL,
}


class Partitioned(Protocol):
    """Rows that stay in dask partitions."""

    #: The number of complete rows.
    n: int

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return ``ask(table, *args)`` for the table of each non-empty partition."""

    def sample(self, matches: int) -> Sample:
        """Return the rows in order of x."""


@dataclass(frozen=True)
class Table:
    """Complete rows of every data argument that was given."""

    #: Only x can have more than one column.
    columns: dict[str, list[Column]]
    #: Rows that the caller passed.
    n_input: int
    #: Rows dropped for a missing value. Rows of weight 0 are dropped too, and not counted.
    n_dropped: int = 0
    #: Where each row stood in the input, if some were dropped.
    kept: Ints | None = None
    #: For dask input, the partitions. The columns then describe the data and hold no rows.
    partitions: Partitioned | None = None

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

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Return ``ask(table, *args)`` for each non-empty partition, or for this table alone."""
        return [ask(self, *args)] if self.partitions is None else self.partitions.each(ask, *args)

    def positions(self) -> Ints:
        """Return where each row stood in the input."""
        return np.arange(self.n_input) if self.kept is None else self.kept

    def take(self, rows: Ints) -> "Table":
        """Return some of the rows."""
        columns = {arg: [c.take(rows) for c in cs] for arg, cs in self.columns.items()}
        return replace(self, columns=columns, kept=rows if self.kept is None else self.kept[rows])

    def groups(self) -> list["Table"]:
        """Return one table for each level of ``by``, or this one alone."""
        if "by" not in self:
            return [self]
        by = self["by"]
        assert by.levels is not None
        ends = np.cumsum(np.bincount(by.values, minlength=len(by.levels)))
        return [self.take(rows) for rows in np.split(np.argsort(by.values, stable=True), ends[:-1])]


def find_columns(data: Any, several: bool, **arguments: Any) -> dict[str, list[Raw]]:
    """Find the columns of each argument. Only x, and only with ``several``, may have many."""
    frame = None if data is None else as_frame(data)
    raws = {}
    for arg, value in arguments.items():
        if value is None and arg not in ("x", "y", "d"):
            continue
        found = raws[arg] = find(arg, value, frame)
        if not found or (len(found) > 1 and not (several and arg == "x")):
            raise ValueError(f"{arg} must be one column; got {len(found)}.")
        if len(found) > 1:
            found = raws[arg] = [
                replace(raw, name=f"x{k + 1}") if raw.name is None else raw
                for k, raw in enumerate(found)
            ]
            names = [str(raw.name) for raw in found]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"x has two columns named {twice[0]!r}; each may appear once.")
    return raws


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
    if "weights" in table and (negative := table["weights"].values < 0).any():
        raise ValueError(
            f"{table['weights'].title} must not be negative; "
            f"got {table['weights'].values[negative][0]:g}."
        )
    return table


def drop_incomplete(table: Table) -> tuple[Table, list[str]]:
    """Drop rows with a missing value or weight 0, and name the columns that had missing ones."""
    masks = {c.name: c.missing() for columns in table.columns.values() for c in columns}
    culprits = {name: mask for name, mask in masks.items() if mask is not None}
    drop = np.any(list(culprits.values()), axis=0)
    table = replace(table, n_dropped=int(np.sum(drop)))
    if "weights" in table:
        drop = drop | (table["weights"].values == 0)
    return table.take(np.flatnonzero(~drop)) if drop.any() else table, list(culprits)


def report_dropped(table: Table, culprits: list[str]) -> None:
    """Refuse an empty sample, and warn of dropped rows."""
    if table.n_input == 0:
        raise ValueError(f"{table['x'].title} is empty: there are no rows to fit.")
    if table.n_dropped == table.n_input:
        raise ValueError(f"No rows are left: each has a missing value in {', '.join(culprits)}.")
    if table.n == 0:
        raise ValueError(f"{table['weights'].title} sum to zero: some must be positive.")
    if table.n_dropped:
        warn(
            f"Dropped {table.n_dropped:,} of {table.n_input:,} rows with a missing value in "
            f"{', '.join(culprits)}."
        )


def refuse_partitioned(what: str) -> ValueError:
    """Return the error for something that cannot run on dask partitions."""
    return ValueError(
        f"{what} cannot run on partitioned (dask) data, which is never gathered unasked. "
        "smooth, density, lprobust, kdrobust, lpdensity, lpcde and their selectors "
        "can, without by=, with every kernel and weights, and with vce nn, hc0 to hc3, cr1 or "
        "nncluster. Or call .compute() on the data if it fits in memory."
    )


def require_rows(n: int, least: int, purpose: str) -> None:
    """Refuse too few rows."""
    if n < least:
        raise DataError(f"Too few rows: {purpose} needs at least {least}; got {n}.")


def require_varying(column: Column, lowest: float, highest: float) -> None:
    """Refuse a constant column."""
    if lowest == highest:
        raise DataError(f"{column.title} is constant: it needs at least two distinct values.")
