"""How a control moves along x. One that x determines cannot be told from the curve."""

from functools import partial

import numpy as np

from smoothband._base import limits
from smoothband._model.terms.base import RowValues
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import count_values
from smoothband_engine.runtime.jit import Floats, Ints

#: A column follows x if the blocks' ends show this share of all its ups and downs.
_SHOWN = 0.8
#: A column repeats along x if it takes so many turns.
_LEAST_TURNS = 3
#: The usual range of a column is judged from about so many rows.
_PROBES = 1000


def _at(part: Part, rows: Ints, values: RowValues) -> np.ndarray:
    return values(part)[rows]


def _clipped(values: RowValues, usual: Floats, part: Part) -> Floats:
    return values(part).clip(*usual)


def _travel(line: np.ndarray, of_labels: bool = False) -> float:
    """Return the sum of a line's ups and downs, or how often labels change."""
    return float(np.sum(line[1:] != line[:-1] if of_labels else np.abs(np.diff(line))))


def _travel_in_part(part: Part, values: RowValues, of_labels: bool, most: float) -> Floats:
    """Return the first value, the last, and the travel between them or enough to pass ``most``."""
    line = values(part)
    # Most controls travel farther than that within a few blocks.
    early = _travel(line[: line.size // 16], of_labels)
    return np.array([line[0], line[-1], early if early > most else _travel(line, of_labels)])


def _travels_at_most(rows: Sample, values: RowValues, most: float, *, of_labels: bool) -> bool:
    first, last, within = np.transpose(rows.each(_travel_in_part, values, of_labels, most))
    between = first[1:] != last[:-1] if of_labels else np.abs(first[1:] - last[:-1])
    return bool(within.sum() + between.sum() <= most)


def _shown_by_ends(rows: Sample, cuts: Ints, values: RowValues) -> bool:
    ranks = np.column_stack([cuts[:-1], cuts[1:] - 1]).ravel()
    ends = rows.values_at(ranks, _at, values)
    # A lone spike may fall on the start of a block, or on an end, but hardly on both.
    shown = min(_travel(np.r_[ends[0], ends[k::2], ends[-1]]) for k in (0, 1))
    return _travels_at_most(rows, values, shown / _SHOWN, of_labels=False)


def numbers_follow_x(rows: Sample, cuts: Ints, values: RowValues) -> bool:
    """Tell whether a column is a plain function of x: smooth, or with a few steps.

    ``cuts`` holds the ranks at which the blocks start, and the number of rows.
    """
    if not _shown_by_ends(rows, cuts, values):
        return False
    # A few giants may make up nearly all of a noisy column's ups and downs.
    probes = rows.values_at(np.arange(0, rows.n, max(rows.n // _PROBES, 1)), _at, values)
    return _shown_by_ends(rows, cuts, partial(_clipped, values, np.quantile(probes, [0.05, 0.95])))


def labels_follow_x(rows: Sample, values: RowValues, levels: int) -> bool:
    """Tell whether each of so many levels is one stretch of x."""
    return _travels_at_most(rows, values, levels - 1, of_labels=True)


def _at_each_x(part: Part, values: RowValues) -> Floats | None:
    """Return each distinct x and the value of a column there, unless some x has several."""
    x, line = part.rows.x, values(part)
    tied = x[1:] == x[:-1]
    if (tied & (line[1:] != line[:-1])).any():
        return None
    firsts = np.append(True, ~tied)
    return np.array([x[firsts], line[firsts]])


def _varies_within_values(part: Part, values: RowValues) -> bool:
    return _at_each_x(part, values) is None


def goes_with_values(rows: Sample, values: RowValues) -> bool:
    """Tell whether all rows at one x have the same value in a column, as a school's pupils do."""
    return not any(rows.each(_varies_within_values, values))


def period_and_step(rows: Sample, values: RowValues) -> tuple[float, float] | None:
    """Return the period of a column that a tied x determines and that repeats, and the step of x.

    Such a column, as the quarter of a date of birth is, takes the same few values in turn.
    """
    distinct = count_values(rows)
    if distinct == rows.n or (not rows.in_memory and distinct > limits.GATHERED_TIMES):
        return None
    tables = [table for table in rows.each(_at_each_x, values) if table is not None]
    if len(tables) < rows.sizes.size:
        return None
    x, line = np.hstack(tables)
    # The rarest value marks the turns: a run of it starts once in each.
    levels, counts = np.unique(line, return_counts=True)
    marks = line == levels[counts.argmin()]
    starts = x[marks & ~np.append(False, marks[:-1])]
    if starts.size < _LEAST_TURNS:
        return None
    return float(np.median(np.diff(starts))), float(np.median(np.diff(x)))
