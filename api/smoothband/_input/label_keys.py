"""Numbers that stand for labels, and are the same in every partition and in memory."""

import datetime
import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, cast

import numpy as np
import pandas as pd

from smoothband._input.columns import Column

#: Spreads the first keys so far apart that no two pairs meet: 2^64 over the golden ratio.
_APART = np.int64(-0x61C8864680B583EB)


def _spelling(label: Any) -> str:
    """Return text that is the same for two labels exactly when they are equal."""
    if isinstance(label, tuple):
        return repr([_spelling(part) for part in label])
    if isinstance(label, datetime.datetime | np.datetime64):
        time = pd.Timestamp(label)
        return f"time {(time.tz_convert('UTC') if time.tz else time).isoformat()}"
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, numbers.Real | Decimal):
        return f"number {Fraction(cast(Any, label)) if math.isfinite(label) else float(label)}"
    return f"{'text' if isinstance(label, str) else type(label).__name__} {label}"


def cluster_keys(column: Column) -> np.ndarray:
    """Return a 64-bit hash of each row's label, or its values if those are the hashes already."""
    if column.levels is None:
        return column.values
    if column.levels.dtype.kind in "iu":
        spellings = [f"number {level}" for level in column.levels.tolist()]
    else:
        spellings = list(map(_spelling, column.levels))
    return pd.util.hash_array(np.array(spellings, dtype=object)).view(np.int64)[column.values]


def paired_keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return one key for each pair of two."""
    return first * _APART + second
