"""Blocks of sorted rows, within which a line in x stands for the curve."""

from itertools import pairwise
from math import isqrt

import numpy as np

from smoothband_engine.data.rows import Rows
from smoothband_engine.runtime.jit import Floats, Ints

#: A column follows x if the blocks' ends show this share of all its ups and downs.
_SHOWN = 0.8


class Blocks:
    """About root n blocks of equal size. Equal x stay together, and no block crosses a cutoff."""

    def __init__(self, rows: Rows, side_starts: Floats) -> None:
        x, count = rows.x, isqrt(rows.x.size)
        firsts = np.append(x[np.arange(count) * x.size // count], side_starts)
        self.cuts = np.unique(np.append(np.searchsorted(x, firsts), x.size))
        self.sizes, starts = np.diff(self.cuts), self.cuts[:-1]
        self.w = rows.w / rows.w.mean() if rows.w.size else np.broadcast_to(1.0, x.shape)
        self.masses = np.add.reduceat(self.w, starts)
        width = x[self.cuts[1:] - 1] - x[starts]
        #: Each row's place in its block, with a weighted mean of 0 and a sum of squares of 1.
        self.t = (x - x[starts].repeat(self.sizes)) / np.where(width > 0, width, 1).repeat(
            self.sizes
        )
        self.t -= (np.add.reduceat(self.w * self.t, starts) / self.masses).repeat(self.sizes)
        lengths = np.sqrt(np.add.reduceat(self.w * self.t**2, starts))
        self.t /= np.where(width > 0, lengths, 1).repeat(self.sizes)
        #: The coefficients of all lines. A block with a single x has no slope.
        self.terms = width.size + np.count_nonzero(width)

    def remove_lines(self, columns: Floats) -> None:
        """Take each block's line out of every row of ``columns``."""
        for (lo, hi), mass in zip(pairwise(self.cuts), self.masses, strict=True):
            basis = np.array([np.full(hi - lo, mass**-0.5), self.t[lo:hi]])
            own = columns[:, lo:hi]
            own -= own @ (basis * self.w[lo:hi]).T @ basis

    def numbers(self) -> Ints:
        """Return each row's block."""
        return np.arange(self.sizes.size, dtype=np.int32).repeat(self.sizes)

    def follows_x(self, values: Floats) -> bool:
        """Tell whether a column is a plain function of x: smooth, or with a few steps."""

        def travel(own: Floats) -> float:
            return float(np.abs(np.diff(own)).sum())

        # A lone spike may fall on the start of a block, or on an end, but hardly on both.
        shown = min(
            travel(values[np.r_[0, ends, -1]]) for ends in (self.cuts[:-1], self.cuts[1:] - 1)
        )
        # Most controls travel farther than that within a few blocks.
        return all(_SHOWN * travel(own) <= shown for own in (values[: values.size // 16], values))
