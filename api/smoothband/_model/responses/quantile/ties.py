"""Tied values of y: counts, rounded measurements, and atoms such as 0."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._model.responses.quantile.tuning import TIES
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: Its multiples, modulo 1, fill the unit interval as evenly as any can.
_GOLDEN = (np.sqrt(5) - 1) / 2


def _in_order_of_y(sample: Sample) -> tuple[Floats, Ints]:
    """Return y in ascending order, and its rows. Only rows that are alike in all else are tied."""
    rows = np.arange(sample.n)
    others = [line for line in (sample.weights, sample.cluster) if line is not None and line.size]
    if others and sample.has_ties:
        rows = np.lexsort([*others, sample.x])
    y, order = sort_with(sample.y[rows], rows)
    return y, order


@dataclass(frozen=True)
class TiedValues:
    """The values of y that several rows have."""

    values: Floats
    #: The stretch of y that each stands for, which is 0 for an atom.
    cells: Floats
    #: The x of their rows, value by value and then ascending, and where each value's start.
    x: Floats
    starts: Ints

    @classmethod
    def spread_out(cls, sample: Sample) -> tuple["TiedValues", Floats]:
        """Also return y with each value's rows spread evenly over its cell, as before rounding."""
        (y, order), spread = _in_order_of_y(sample), sample.y
        firsts = np.flatnonzero(np.append(True, y[1:] != y[:-1]))
        if firsts.size == y.size:
            return cls(NOTHING, NOTHING, NOTHING, np.zeros(1, np.int64)), spread
        counts, values = np.diff(firsts, append=y.size), y[firsts]
        gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
        cells = np.nan_to_num(sliding_window_view(gaps, 4).min(axis=1), posinf=0.0)
        beside = np.convolve(counts, [1, 1, 0, 1, 1])[2:-2]
        stands_out = (counts >= TIES.atom_share * y.size) & (counts >= TIES.atom_ratio * beside)
        cells[stands_out | (counts >= TIES.always_atom * y.size)] = 0
        tied = counts > 1
        rows, counts, spread = order[tied.repeat(counts)], counts[tied], spread.copy()
        spread[rows] += cells[tied].repeat(counts) * (np.arange(rows.size) * _GOLDEN % 1 - 0.5)
        starts = np.append(0, np.cumsum(counts))
        return cls(values[tied], cells[tied], sample.x[rows], starts), spread

    @property
    def atoms(self) -> Floats:
        """The values that stand for themselves alone."""
        return self.values[self.cells == 0]

    def around(self, heights: Floats, reach: Floats, windows: Floats) -> tuple[Floats, Floats]:
        """Return the cell of the tied value that is near each height, and its rows in a window.

        Both are 0 where none lies within ``reach``. ``windows`` holds each point's pairs of ends.
        """
        cells, rows = np.zeros((2, heights.size))
        crowded = np.flatnonzero(np.diff(self.starts) > TIES.by_chance)
        if not crowded.size:
            return cells, rows
        above = np.searchsorted(self.values[crowded], heights)
        for nearest in (crowded.take(places, mode="clip") for places in (above - 1, above)):
            near = np.abs(self.values[nearest] - heights) <= reach + self.cells[nearest] / 2
            for k in np.unique(nearest[near]):
                at, x = near & (nearest == k), self.x[self.starts[k] : self.starts[k + 1]]
                in_window = np.diff(np.searchsorted(x, windows[at])).sum(axis=(1, 2))
                # Two standard errors fewer are as many as it surely has.
                rows[at] = np.maximum(rows[at], in_window - 2 * np.sqrt(in_window))
                cells[at] = np.maximum(cells[at], self.cells[k])
        return cells, rows
