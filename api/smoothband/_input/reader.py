"""The one way from a call's columns to its table, in memory or in partitions."""

from collections.abc import Callable, Mapping

from smoothband._input.columns import Role
from smoothband._input.raw import Raw, is_dask
from smoothband._input.table import (
    Table,
    convert_columns,
    drop_incomplete,
    refuse_partitioned,
    report_dropped,
)

Raws = Mapping[str, list[Raw]]


def any_partitioned(raws: Raws) -> bool:
    """Tell whether some column is a dask collection."""
    return any(is_dask(raw.values) for found in raws.values() for raw in found)


def require_in_memory(raws: Raws, what: str) -> None:
    """Refuse partitioned data for something that cannot run on them."""
    if any_partitioned(raws):
        raise refuse_partitioned(what)


def read_in_memory(
    raws: Raws, x_role: Role = Role.AXIS, check: Callable[[Table], None] | None = None
) -> tuple[Table, Table]:
    """Return the table of complete rows, and that of all rows, which ``check`` may refuse first."""
    whole = convert_columns(raws, x_role)
    if check:
        check(whole)
    table, culprits = drop_incomplete(whole)
    report_dropped(table, culprits)
    return table, whole


def read_table(raws: Raws) -> Table:
    """Return the clean sample of a call."""
    if not any_partitioned(raws):
        return read_in_memory(raws)[0]
    # dask is an extra, and slow to import.
    from smoothband._input.partitioned.partitions import read_partitions

    return read_partitions(raws)
