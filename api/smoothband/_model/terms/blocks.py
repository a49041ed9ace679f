"""Blocks of sorted rows, within which a line in x stands for the curve.

A block may reach over several parts of a sample, so all that concerns it is a sum over them.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: A block spans at least so many periods of a season, or its cubic would take part of that.
_PERIODS = 2.4
#: A square or a cube whose length is under this, beyond the lower powers, is not fitted.
_LEAST_LENGTH = 1e-6
#: Rows whose temporaries stay in the processor's cache.
_IN_CACHE = 4096


@dataclass(frozen=True)
class BlockRows:
    """One part's rows in the blocks."""

    data: Part
    #: How many blocks the sample has, and those that have rows here.
    count: int
    span: slice
    #: Where each of those starts among these rows, and where the last ends.
    cuts: Ints
    #: The weights, whose mean over the sample is 1.
    w: Floats
    #: (powers, rows) the polynomials of rising degree, which are orthonormal in each block.
    polynomials: Floats

    @classmethod
    def of(
        cls, part: Part, cuts: Ints, starts: Ints, mean_weight: float, powers: int
    ) -> "BlockRows":
        """Start with the polynomial 1. Blocks begin at the ranks ``cuts``, parts at ``starts``."""
        x, w = part.rows.x, part.rows.w
        cuts = (cuts - starts[part.number]).clip(0, x.size)
        first, last = np.flatnonzero(np.diff(cuts))[[0, -1]]
        ones = np.broadcast_to(1.0, x.shape)
        span, w = slice(first, last + 1), w / mean_weight if w.size else ones
        rows = cls(part, cuts.size - 1, span, cuts[first : last + 2], w, np.empty((powers, x.size)))
        rows.polynomials[0] = 1.0
        return rows

    def at_rows(self, by_block: np.ndarray) -> np.ndarray:
        """Give each row the value of its block."""
        return by_block[self.span].repeat(np.diff(self.cuts))

    def weighted(self, values: Floats) -> Floats:
        """Multiply some values by the weights, or return them as they are if there are none."""
        return values * self.w if self.w.strides[0] else values

    def sums(self, values: Floats) -> Floats:
        """Return the weighted sum of some values in every block of the sample."""
        sums = np.zeros(self.count)
        sums[self.span] = np.add.reduceat(self.weighted(values), self.cuts[:-1])
        return sums

    def projections(self, columns: Floats) -> Floats:
        """Return the (blocks, columns, polynomials) weighted inner products."""
        weighted = self.weighted(self.polynomials)
        products = np.zeros((self.count, len(columns), len(weighted)))
        for product, (lo, hi) in zip(products[self.span], pairwise(self.cuts), strict=True):
            np.matmul(columns[:, lo:hi], weighted[:, lo:hi].T, out=product)
        return products

    def remove_lines(self, columns: Floats, projections: Floats) -> None:
        """Take each block's line out of ``columns``, given the whole sample's `projections`."""
        for product, (lo, hi) in zip(projections[self.span], pairwise(self.cuts), strict=True):
            for start in range(lo, hi, _IN_CACHE):
                rows = slice(start, min(start + _IN_CACHE, hi))
                columns[:, rows] -= product @ self.polynomials[:, rows]


@dataclass(frozen=True)
class _Recurrence:
    """Stieltjes' three-term recurrence, which gives one more polynomial for each pass."""

    rows: BlockRows
    #: Each row's place in its block, from 0 to 1.
    place: Floats
    #: The degree of the next polynomial. It is orthogonal to the others, but not yet of length 1.
    degree: int

    @classmethod
    def start(
        cls, part: Part, cuts: Ints, starts: Ints, ends: Floats, mean_weight: float, powers: int
    ) -> "_Recurrence":
        """``ends`` holds the least and the greatest x of each block."""
        x, rows = part.rows.x, BlockRows.of(part, cuts, starts, mean_weight, powers)
        width = ends[1] - ends[0]
        place = (x - rows.at_rows(ends[0])) / rows.at_rows(np.where(width > 0, width, 1))
        return cls(rows, place, 0)

    def moments(self) -> Floats:
        """Return each block's sum of squares of the next polynomial, and that times the place."""
        squares = np.square(self.rows.polynomials[self.degree])
        return np.array([self.rows.sums(squares), self.rows.sums(squares * self.place)])

    def normalized(self, length: Floats) -> BlockRows:
        """Give the next polynomial a length of 1. It is 0 in the blocks that do not fit it."""
        rows = self.rows
        rows.polynomials[self.degree] *= rows.at_rows(1 / np.where(length > 0, length, np.inf))
        return rows

    def advanced(self, length: Floats, centre: Floats) -> "_Recurrence":
        """Finish the next polynomial, and find the one after it."""
        rows, k = self.normalized(length), self.degree
        following = np.subtract(self.place, rows.at_rows(centre), out=rows.polynomials[k + 1])
        following *= rows.polynomials[k]
        if k:
            following -= rows.at_rows(length) * rows.polynomials[k - 1]
        return replace(self, degree=k + 1)


class Blocks:
    """About so many blocks of equal size. Equal x stay together, and no block crosses a cutoff.

    With a season they are equally long instead, and cubics take the place of the lines.
    """

    #: Whether they stand for any smooth curve, which a control might then mimic.
    bends = True

    def __init__(
        self,
        rows: Sample,
        mean_weight: float,
        side_starts: Floats,
        period: float | None,
        count: int,
    ) -> None:
        self.degree = 1
        if period:
            sides = pairwise(np.append(side_starts, rows.highest))
            each = max(_PERIODS * period, rows.range / count)
            firsts = np.concatenate(
                [np.linspace(a, b, max(int((b - a) / each), 1), endpoint=False) for a, b in sides]
            )
            # Rounding must not decide which block holds a row on its edge.
            firsts = np.where(np.isin(firsts, side_starts), firsts, firsts - 1e-9 * rows.range)
            self.degree = 3 if rows.range > _PERIODS * period else 2
        else:
            firsts = np.append(rows.at_ranks(np.arange(count) * rows.n // count), side_starts)
        #: The rank of each block's first row, and then the number of rows.
        self.cuts = np.union1d(rows.count_below(firsts), [0, rows.n])
        self.count = self.cuts.size - 1
        ends = rows.at_ranks(np.array([self.cuts[:-1], self.cuts[1:] - 1]))
        recurrence = rows.per_part(
            _Recurrence.start, self.cuts, rows.starts, ends, mean_weight, self.degree + 1
        )
        #: The coefficients of all blocks. One with a single x has no slope.
        self.terms = 0
        for degree in range(self.degree + 1):
            squares, moment = np.sum(recurrence.each(_Recurrence.moments), axis=0)
            fitted = squares > (_LEAST_LENGTH**2 if degree > 1 else 0.0)
            length = np.sqrt(squares) * fitted
            if not degree:
                #: The weight in each block.
                self.masses = squares
            self.terms += int(fitted.sum())
            if degree < self.degree:
                centre = moment / np.where(fitted, squares, np.inf)
                recurrence = recurrence.changed(_Recurrence.advanced, length, centre)
        #: The polynomials of each block.
        self.powers = self.degree + 1
        #: Each part's rows in them.
        self.rows = recurrence.changed(_Recurrence.normalized, length)
