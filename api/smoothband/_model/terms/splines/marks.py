"""A summary of a smooth control's column: some of its values, between which its rows are pooled."""

from functools import partial
from typing import Any

import numpy as np

from smoothband._core.errors.serial.series import LATTICE
from smoothband._input.quantiles import Values, order_statistics
from smoothband._input.table import Table
from smoothband_engine.data.pieces import pooled
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: In a sample of up to so many rows, every value is a mark.
_FEW_ROWS = 5_600
#: A larger one has about so many, at even ranks.
_MARKS = 700
#: A gap is vast if it is this many times as long as the marks before it spread.
_VAST = 300
#: The steps between the marks of a lattice differ by at most this factor, and repeat as often.
_UNEVEN = 3.001


def _distinct(rows: Any, values: Values) -> Floats:
    return np.unique(values(rows))[: _MARKS + 1]


def _without_strays(marks: Floats) -> Floats:
    """Let one nearer mark stand for all beyond a vast gap, where a cubic loses its digits."""
    first = max(marks.size // 2, 3)
    spreads = marks[first:-1] - marks[marks.size // 4]
    if not (vast := np.diff(marks[first:]) > _VAST * spreads).any():
        return marks
    last = first + (k := int(vast.argmax()))
    return np.append(marks[: last + 1], marks[last] + _VAST / 10 * spreads[k])


def marks_of(rows: Table | Sample, values: Values) -> Floats:
    """Return ascending values of a column, from its least to its greatest but for far strays."""
    if (n := rows.n) <= _FEW_ROWS:
        ranks = np.arange(n)
    else:
        # A skewed column has most of its range among its last rows.
        tail = np.unique(np.geomspace(1, n / _MARKS, 16).astype(np.int64))
        ranks = np.concatenate([np.arange(_MARKS + 1) * (n - 1) // _MARKS, tail, n - 1 - tail])
    marks = np.unique(order_statistics(rows, values, ranks))
    if n > _FEW_ROWS and 2 * marks.size < _MARKS:
        every = np.unique(np.concatenate(rows.each(_distinct, values)))
        marks = every if every.size <= _MARKS else marks
    return -_without_strays(-_without_strays(marks)[::-1])[::-1]


def numbers_steps(marks: Floats) -> bool:
    """Tell whether a column fills many equal steps about evenly, as numbered days do."""
    if marks.size < LATTICE.least_numbered_steps:
        return False
    steps = np.diff(marks) / np.median(np.diff(marks))
    short, long = np.quantile(steps, [0.1, 0.9])
    return bool(long <= _UNEVEN * short and _UNEVEN * np.unique(steps.round(6)).size < steps.size)


def _totals(values: Values, marks: Floats, table: Table) -> Floats:
    weights, halves = table.get("weights"), np.arange(3) * table.n // 2
    return pooled(values(table), marks, halves, 2, NOTHING if weights is None else weights).sum(
        axis=0
    )


def distribution(table: Table, values: Values, marks: Floats) -> tuple[Floats, Floats]:
    """Return the mean of a column between each mark and the next, and the share of the weight."""
    weights, distances, _ = np.sum(table.each(partial(_totals, values, marks)), axis=0).T
    return marks + distances / weights, weights / weights.sum()
