"""Exact quantiles of a quantity whose rows are neither sorted nor in one place."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smoothband._input.table import Table
from smoothband_engine.fit.sample import Sample, interpolated_quantiles
from smoothband_engine.runtime.jit import Floats, Ints

_SKETCH = 4096
#: Gives some values for a table's partition, or for a sample's part.
Values = Callable[[Any], Floats]


def _sketch(table: Any, values: Values, length: int) -> tuple[Floats, Ints]:
    """Cut the sorted values into runs, and return each run's first value and its length."""
    ordered = np.sort(values(table))
    starts = np.arange(0, ordered.size, max(min(ordered.size // _SKETCH, length), 1))
    return ordered[starts], np.diff(starts, append=ordered.size)


def _within(table: Any, values: Values, lows: Floats, highs: Floats) -> list[tuple]:
    """For each bracket, count the values below it and tally those in it."""
    ordered = np.sort(values(table))
    ends = zip(
        np.searchsorted(ordered, lows), np.searchsorted(ordered, highs, "right"), strict=True
    )
    return [(start, *np.unique(ordered[start:stop], return_counts=True)) for start, stop in ends]


def _at_ranks(table: Table | Sample, values: Values, ranks: Ints) -> Floats:
    """Bracket each rank from the sketches, then fetch only what lies in the brackets."""
    # The more ranks are wanted, the shorter the runs, or the brackets would hold most rows.
    sketches = table.each(_sketch, values, max(16 * _SKETCH // ranks.size, 1))
    slack = sum(lengths.max(initial=0) for _, lengths in sketches)
    firsts, lengths = (np.concatenate(arrays) for arrays in zip(*sketches, strict=True))
    order = np.argsort(firsts, stable=True)
    edges = np.concatenate([[-np.inf], firsts[order], [np.inf]])
    reached = np.cumsum(lengths[order])
    lows = edges[np.searchsorted(reached, ranks.ravel(), "right")]
    highs = edges[np.searchsorted(reached, ranks.ravel() + slack, "right") + 1]
    out = []
    for rank, *tallies in zip(
        ranks.ravel(), *table.each(_within, values, lows, highs), strict=True
    ):
        below, held, counts = zip(*tallies, strict=True)
        order = np.argsort(np.concatenate(held))
        running = sum(below) + np.cumsum(np.concatenate(counts)[order])
        out.append(np.concatenate(held)[order][np.searchsorted(running, rank, "right")])
    return np.reshape(out, ranks.shape)


def order_statistics(table: Table | Sample, values: Values, ranks: Ints) -> Floats:
    """Return the values of some ranks: in two passes, if the rows are partitioned."""
    if table.in_memory:
        return np.sort(*table.each(values)).take(ranks)
    return _at_ranks(table, values, ranks)


def quantiles(
    table: Table | Sample, values: Values, levels: Floats, n: int | None = None
) -> Floats:
    """Return quantiles of some values. ``n`` is their number, if some rows give none."""
    return interpolated_quantiles(n or table.n, levels, partial(order_statistics, table, values))
