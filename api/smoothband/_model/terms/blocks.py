"""Blocks of sorted rows, within which a line in x stands for the curve."""

from itertools import pairwise
from math import isqrt

import numpy as np

from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: A column follows x if the blocks' ends show this share of all its ups and downs.
_SHOWN = 0.8
#: A block spans at least so many periods of a season, or its cubic would take part of that.
_PERIODS = 2.4
#: A column repeats along x if it takes so many turns.
_LEAST_TURNS = 3


class Blocks:
    """About root n blocks of equal size. Equal x stay together, and no block crosses a cutoff.

    With a season they are equally long instead, and cubics take the place of the lines.
    """

    def __init__(self, rows: Sample, side_starts: Floats, period: float | None = None) -> None:
        x, count, degree = rows.x, isqrt(rows.x.size), 1
        firsts = np.append(x[np.arange(count) * x.size // count], side_starts)
        if period:
            sides = pairwise(np.append(side_starts, x[-1]))
            each = max(_PERIODS * period, (x[-1] - x[0]) / count)
            firsts = np.concatenate(
                [np.linspace(a, b, max(int((b - a) / each), 1), endpoint=False) for a, b in sides]
            )
            degree = 3 if x[-1] - x[0] > _PERIODS * period else 2
        self.cuts = np.unique(np.append(np.searchsorted(x, firsts), x.size))
        self.sizes, starts = np.diff(self.cuts), self.cuts[:-1]
        self.w = (
            rows.weights / rows.weights.mean()
            if rows.weights.size
            else np.broadcast_to(1.0, x.shape)
        )
        self.masses = np.add.reduceat(self.w, starts)
        width = x[self.cuts[1:] - 1] - x[starts]
        place = (x - x[starts].repeat(self.sizes)) / np.where(width > 0, width, 1).repeat(
            self.sizes
        )
        #: Powers of each row's place in its block, which are orthonormal there, and of mean 0.
        self.powers: list[Floats] = []
        #: The coefficients of all blocks. One with a single x has no slope.
        self.terms = width.size
        for _ in range(degree):
            self._add_power(place * self.powers[-1] if self.powers else place)

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(self.w * values, self.cuts[:-1])

    def _add_power(self, power: Floats) -> None:
        power = power - (self._sums(power) / self.masses).repeat(self.sizes)
        for lower in self.powers:
            power -= lower * self._sums(lower * power).repeat(self.sizes)
        lengths = np.sqrt(self._sums(power**2))
        fitted = lengths > (1e-6 if self.powers else 0.0)
        self.powers.append(power / np.where(fitted, lengths, np.inf).repeat(self.sizes))
        self.terms += np.count_nonzero(fitted)

    def remove_lines(self, columns: Floats) -> None:
        """Take each block's line out of every row of ``columns``."""
        for (lo, hi), mass in zip(pairwise(self.cuts), self.masses, strict=True):
            basis = np.array([np.full(hi - lo, mass**-0.5), *(line[lo:hi] for line in self.powers)])
            block = columns[:, lo:hi]
            block -= block @ (basis * self.w[lo:hi]).T @ basis

    def numbers(self) -> Ints:
        """Return each row's block."""
        return np.arange(self.sizes.size, dtype=np.int32).repeat(self.sizes)

    def follows_x(self, values: Floats) -> bool:
        """Tell whether a column is a plain function of x: smooth, or with a few steps."""
        if not self._shown_by_ends(values):
            return False
        # A few giants may make up nearly all of a noisy column's ups and downs.
        usual = np.quantile(values[:: max(values.size // 1000, 1)], [0.05, 0.95])
        return self._shown_by_ends(values.clip(*usual))

    def _shown_by_ends(self, values: Floats) -> bool:
        def travel(line: Floats) -> float:
            return float(np.abs(np.diff(line)).sum())

        # A lone spike may fall on the start of a block, or on an end, but hardly on both.
        shown = min(
            travel(values[np.r_[0, ends, -1]]) for ends in (self.cuts[:-1], self.cuts[1:] - 1)
        )
        # Most controls travel farther than that within a few blocks.
        return all(_SHOWN * travel(line) <= shown for line in (values[: values.size // 16], values))


def period_in(x: Floats, values: Floats) -> float | None:
    """Return the period of a column that a tied x determines and that repeats along it.

    Such a column, as the quarter of a date of birth is, takes the same few values in turn.
    """
    tied = x[1:] == x[:-1]
    if not tied.any() or (tied & (values[1:] != values[:-1])).any():
        return None
    firsts = np.append(True, ~tied)
    x, values = x[firsts], values[firsts]
    # The rarest value marks the turns: a run of it starts once in each.
    levels, counts = np.unique(values, return_counts=True)
    marks = values == levels[counts.argmin()]
    starts = x[marks & ~np.append(False, marks[:-1])]
    return float(np.median(np.diff(starts))) if starts.size >= _LEAST_TURNS else None
