"""Arguments that hold one value for each column of x, or rows of such values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smoothband._base.errors import listing, suggest
from smoothband._input.columns import Column
from smoothband._input.raw import as_frame, column_names, is_frame


def by_column(arg: str, value: Any, columns: list[Column]) -> list[Any]:
    """Return the value or values for each column: by name if they have names, else by position."""
    if isinstance(value, pd.Series) and not pd.api.types.is_integer_dtype(value.index):
        value = value.to_dict()
    if is_frame(value):
        frame = as_frame(value)
        held = {str(name): name for name in column_names(frame)}
        if len(columns) == len(held) == 1 and columns[0].own_name is None:
            return [frame[name] for name in held.values()]
        for column in columns:
            if column.name not in held:
                raise ValueError(
                    f"{arg} has no column {column.name!r}; it has {listing(held.values())}."
                    f"{suggest(column.name, held.values())}"
                )
        values = [frame[held[column.name]] for column in columns]
        # In a dict, a single value stands for every row.
        if isinstance(frame, Mapping):
            size = max(np.size(own) for own in values)
            values = [[own] * size if pd.api.types.is_scalar(own) else own for own in values]
        return values
    rows = np.atleast_2d(np.array(value, object) if isinstance(value, list | tuple) else value)
    if rows.ndim != 2 or rows.shape[1] != len(columns):
        raise ValueError(
            f"{arg} must hold {len(columns)} values, one for each column of x "
            f"({listing(column.name for column in columns)}), or rows of that length; "
            f"got length {rows.shape[-1]}."
        )
    return list(rows.T)
