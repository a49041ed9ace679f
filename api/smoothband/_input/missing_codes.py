"""Warn of a far value that repeats exactly, as a file's code for a missing reading does."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from smoothband._base.errors import warn
from smoothband._base.tuning import Tuning
from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Mask, Matrix

#: The codes that files use most: runs of nines, and the ends of the integers.
_CODE = re.compile(r"-?(9{2,}(\.9*)?|9{3}\.25|8{3,}|3276[78]|65535|[1-9]\.?\d*e\+[23]\d)|-9\.9+")
#: About so many rows show how y spreads.
_PROBES = 500
#: A column with fewer distinct values is a scale or a count, whose gaps mean nothing.
_LEAST_VALUES = 10


@dataclass(frozen=True)
class MissingCodeTuning(Tuning):
    """When the least or the greatest y is taken for a code."""

    #: A usual code lies this multiple of the spread of the other values beyond them.
    code_gap: float = 0.5
    #: Any other value must repeat, and lie this multiple beyond them.
    other_gap: float = 3.0
    #: It must also have under this share of the rows, or it is a state of its own, as "closed" is.
    most_share: float = 0.05


MISSING_CODES = MissingCodeTuning()


def _far_values(table: Table) -> Counter[float]:
    """Count the rows at the least and at the greatest y, if those look like codes."""
    y, found = table.get("y"), Counter[float]()
    for value in (float(y.min()), float(y.max())):
        is_code, rows = bool(_CODE.fullmatch(f"{value:g}")), np.count_nonzero(y == value)
        if not (is_code or 2 < rows < MISSING_CODES.most_share * y.size):
            continue
        probes = np.sort(y[:: 1 + y.size // _PROBES])
        others = probes[probes != value]
        if np.count_nonzero(others[1:] > others[:-1]) < _LEAST_VALUES:
            continue
        low, high = others[[others.size // 20, ~(others.size // 20)]]
        gap = (high - low) * (MISSING_CODES.code_gap if is_code else MISSING_CODES.other_gap)
        if low - gap <= value <= high + gap:
            continue
        if np.count_nonzero(np.abs(y - value) <= gap) == rows:
            found[value] = int(rows)
    return found


def may_hold_codes(y: Matrix) -> Mask:
    """Tell cheaply which (series, rows) of y are worth a closer look."""
    ends = np.array([y.min(axis=1), y.max(axis=1)])
    repeats = ((y == ends[..., None]).sum(axis=2) > 2).any(axis=0)
    return repeats | [any(_CODE.fullmatch(f"{end:g}") for end in pair) for pair in ends.T.tolist()]


def missing_codes(table: Table) -> Counter[float]:
    """Count the rows at each such value of y."""
    return reduce(add, table.each(_far_values))


def warn_of_missing_codes(table: Table) -> None:
    """Name each such value of y."""
    for value, rows in missing_codes(table).items():
        warn(
            f"{table['y'].title} is exactly {value:g} in {rows:,} of {table.n:,} rows, far from "
            "all other values. That pulls on the curve. If it is a code for a missing reading, "
            "replace it with NaN. In smooth and trend, robust=True sets such rows aside."
        )
