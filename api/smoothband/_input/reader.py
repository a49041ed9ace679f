"""The one way from a call's columns to its table, in memory or in partitions."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from smoothband._input.columns import Role
from smoothband._input.raw import Raw, is_dask
from smoothband._input.table import (
    SharedSort,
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


def read_outcomes(raws: Raws) -> list[Table]:
    """Return the clean sample of each y. In memory, the other columns are read once for all."""
    if any_partitioned(raws) or len(raws["y"]) == 1:
        return [read_table({**raws, "y": [outcome]}) for outcome in raws["y"]]
    whole, tables = convert_columns(raws), []
    whole = replace(whole, shared_sort=SharedSort(whole.get("x")))
    for outcome in whole.columns["y"]:
        table, culprits = drop_incomplete(replace(whole, columns=whole.columns | {"y": [outcome]}))
        report_dropped(table, culprits)
        tables.append(table)
    return tables


def read_table(raws: Raws) -> Table:
    """Return the clean sample of a call."""
    if not any_partitioned(raws):
        return read_in_memory(raws)[0]
    # dask is an extra, and slow to import.
    from smoothband._input.partitioned.partitions import read_partitions

    return read_partitions(raws)
