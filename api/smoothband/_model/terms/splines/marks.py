"""A summary of a smooth control's column: some of its values, between which its rows are pooled."""

from functools import partial
from typing import Any

import numpy as np

from smoothband._input.quantiles import Values, order_statistics
from smoothband._input.table import Table
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.splines import locate

#: In a sample of up to so many rows, every value is a mark.
FEW_ROWS = 5_600
#: A larger one has about so many, at even ranks.
_MARKS = 1_400


def _distinct(rows: Any, values: Values) -> Floats:
    return np.unique(values(rows))[: _MARKS + 1]


def marks_of(rows: Table | Sample, values: Values) -> Floats:
    """Return ascending values of a column, from its least to its greatest."""
    if (n := rows.n) <= FEW_ROWS:
        ranks = np.arange(n)
    else:
        # A skewed column has most of its range among its last rows.
        tail = np.unique(np.geomspace(1, n / _MARKS, 16).astype(np.int64))
        ranks = np.concatenate([np.arange(_MARKS + 1) * (n - 1) // _MARKS, tail, n - 1 - tail])
    marks = np.unique(order_statistics(rows, values, ranks))
    if n > FEW_ROWS and 2 * marks.size < _MARKS:
        every = np.unique(np.concatenate(rows.each(_distinct, values)))
        return every if every.size <= _MARKS else marks
    return marks


def bins_of(values: Floats, marks: Floats) -> tuple[Ints, Floats]:
    """Return the last mark at or below each value, and how far it is on the way to the next."""
    (mark,), (place,) = locate([values], [np.append(marks, np.inf)])
    return mark, place


def at_places(marks: Floats, bins: Ints, places: Floats) -> Floats:
    """Undo `bins_of`."""
    return marks[bins] + places * np.diff(marks, append=marks[-1])[bins]


def _totals(values: Values, marks: Floats, table: Table) -> Floats:
    (bins, places), weights = bins_of(values(table), marks), table.get("weights")
    lines = weights, places if weights is None else weights * places
    return np.array([np.bincount(bins, line, marks.size) for line in lines])


def distribution(table: Table, values: Values, marks: Floats) -> tuple[Floats, Floats]:
    """Return the mean of a column between each mark and the next, and the share of the weight."""
    weights, places = np.sum(table.each(partial(_totals, values, marks)), axis=0)
    return at_places(marks, np.arange(marks.size), places / weights), weights / weights.sum()
