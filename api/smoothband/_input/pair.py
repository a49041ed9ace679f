"""Options that have a value for each of the two columns of a plane."""

from collections.abc import Mapping
from typing import Any

from smoothband._base.errors import listing, show, suggest
from smoothband._input.columns import Column


def for_each_column(
    arg: str, value: Any, columns: list[Column], example: str, *, both: bool = True
) -> list[Any]:
    """Read a dict by column, or a pair in their order. Unless ``both``, a dict may lack one."""
    names = [column.name for column in columns]
    usage = f"such as {{{names[0]!r}: {example}, {names[1]!r}: {example}}}"
    if not isinstance(value, Mapping):
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
            raise ValueError(
                f"On a plane, {arg} must be a dict by column, {usage}; got {show(value)}."
            )
        return list(value)
    given = {str(name): entry for name, entry in value.items()}
    for name in given.keys() - set(names):
        raise ValueError(
            f"{arg} names {name!r}, which is no column of the plane.{suggest(name, names)} They "
            f"are {listing(names)}."
        )
    if both and len(given) < 2:
        raise ValueError(f"{arg} must have both columns, {usage}.")
    return [given.get(name) for name in names]
