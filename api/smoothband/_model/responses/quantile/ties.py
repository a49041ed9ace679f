"""Tied values of y: counts, rounded measurements, and atoms such as 0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._model.responses.quantile.ranks import GOLDEN, probes
from smoothband._model.responses.quantile.tuning import TIES
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


def _tally_around(part: Part, probed: Floats) -> tuple[Floats, Ints]:
    """Count the rows at some values of y, and at the two nearest to each side of them."""
    values, counts = np.unique(part.rows.y, return_counts=True)
    places = np.searchsorted(values, probed)[:, None] + np.arange(-2, 3)
    places = np.unique(places.clip(0, values.size - 1))
    return values[places], counts[places]


class _ByValue(NamedTuple):
    """One part's rows in order of y, and then of x."""

    data: Part
    order: Ints
    #: Where the rows of each tied value start in that order, and where they end.
    lo: Ints
    hi: Ints

    @classmethod
    def of(cls, part: Part, tied: Floats) -> "_ByValue":
        y, order = sort_with(part.rows.y, np.arange(part.rows.y.size))
        return cls(part, order, np.searchsorted(y, tied), np.searchsorted(y, tied, "right"))

    def spread_out(self, cells: Floats, firsts: Ints) -> Part:
        """``firsts`` (parts, values) numbers the first row of each part at each value."""
        counts, y = self.hi - self.lo, self.data.rows.y.copy()
        within = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
        numbers = within + firsts[self.data.number].repeat(counts)
        rows = self.order[within + self.lo.repeat(counts)]
        y[rows] += cells.repeat(counts) * (numbers * GOLDEN % 1 - 0.5)
        return self.data.with_response(y)

    def in_windows(self, values: Ints, windows: Floats) -> Ints:
        """Count the rows of one value, by its number, in each of some sets of stretches of x."""
        counts = np.empty(values.size, np.int64)
        for k in np.unique(values):
            x = self.data.rows.x[self.order[self.lo[k] : self.hi[k]]]
            counts[values == k] = np.diff(np.searchsorted(x, windows[values == k])).sum(axis=(1, 2))
        return counts


def _counts_at(tally: tuple[Floats, Ints], wanted: Floats) -> Ints:
    values, counts = tally
    places = np.searchsorted(values, wanted).clip(0, values.size - 1)
    return counts[places] * (values[places] == wanted)


@dataclass(frozen=True)
class TiedValues:
    """The values of y that several rows have. One too rare for the `probes` to meet is left out."""

    values: Floats
    #: The stretch of y that each stands for, which is 0 for an atom.
    cells: Floats
    counts: Ints
    rows: PerPart[_ByValue] | None

    @classmethod
    def spread_out(cls, sample: Sample) -> tuple["TiedValues", Sample]:
        """Also return the rows with each value's spread evenly over its cell, as if unrounded."""
        if (probed := np.unique(some := probes(sample))).size == some.size:
            return cls(NOTHING, NOTHING, np.empty(0, np.int64), None), sample
        tallies = sample.each(_tally_around, probed)
        values, place = np.unique(np.hstack([values for values, _ in tallies]), return_inverse=True)
        counts = np.bincount(place, np.hstack([counts for _, counts in tallies]))
        gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
        cells = np.nan_to_num(sliding_window_view(gaps, 4).min(axis=1), posinf=0.0)
        beside = np.convolve(counts, [1, 1, 0, 1, 1])[2:-2]
        stands_out = (counts >= TIES.atom_share * sample.n) & (counts >= TIES.atom_ratio * beside)
        cells[stands_out | (counts >= TIES.always_atom * sample.n)] = 0
        tied = (counts > 1) & np.isin(values, probed)
        by_part = np.array([_counts_at(tally, values[tied]) for tally in tallies])
        # The tied rows are numbered value by value, and within each in order of x.
        firsts = np.cumsum(by_part.T).reshape(by_part.T.shape).T - by_part
        rows = sample.per_part(_ByValue.of, values[tied])
        spread = sample.with_parts(rows.changed(_ByValue.spread_out, cells[tied], firsts))
        return cls(values[tied], cells[tied], counts[tied], rows), spread

    @property
    def atoms(self) -> Floats:
        """The values that stand for themselves alone."""
        return self.values[self.cells == 0]

    def around(self, heights: Floats, reach: Floats, windows: Floats) -> tuple[Floats, Floats]:
        """Return the cell of the tied value that is near each height, and its rows in a window.

        Both are 0 where none lies within ``reach``. ``windows`` holds each point's pairs of ends.
        """
        cells, rows = np.zeros((2, 2, heights.size))
        crowded = np.flatnonzero(self.counts > TIES.by_chance)
        if self.rows and crowded.size:
            above = np.searchsorted(self.values[crowded], heights)
            nearest = crowded.take([above - 1, above], mode="clip")
            near = np.abs(self.values[nearest] - heights) <= reach + self.cells[nearest] / 2
            if near.any():
                stretches = windows[np.nonzero(near)[1]]
                in_window = sum(self.rows.each(_ByValue.in_windows, nearest[near], stretches))
                # Two standard errors fewer are as many as it surely has.
                rows[near] = np.maximum(in_window - 2 * np.sqrt(in_window), 0)
                cells[near] = self.cells[nearest[near]]
        return cells.max(axis=0), rows.max(axis=0)
