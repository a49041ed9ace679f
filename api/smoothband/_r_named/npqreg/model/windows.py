"""Find the rows that matter to a Gaussian fit at some points, and check that no other does."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smoothband._r_named.npqreg.model.boxes import members, spacing
from smoothband._r_named.npqreg.model.sample import number_rows
from smoothband_engine.mixed.weights import Points, Weights
from smoothband_engine.runtime.jit import Floats, Ints

#: Bandwidths that the first window reaches, and that a tile of points spans.
_REACH, _TILE = 9.5, 4.0
#: Distinct values that a fit's first window reaches, and the factor by which each next one grows.
_VALUES, _GROWTH = 3, 1.5
#: The log of the most that the rows outside a window may weigh in a fit.
_NEGLIGIBLE = np.log(1e-8)
#: The log of how remote a row would have to be, to make a singular fit regular.
_SINGULAR = 700.0


def tiles(x: Floats, h: Floats) -> list[Ints]:
    """Group (b, p) points that lie close together."""
    return members(number_rows(np.floor((x - np.median(x, axis=0)) / (_TILE * h)).T, len(x))[0])


class Vicinity(NamedTuple):
    """The rows in a box."""

    rows: Ints
    #: (2, p) the nearest values outside it, below and above.
    outside: Floats
    #: The weight of all rows, inside or not.
    mass: float

    def suffices(self, points: Points, fits: Weights, remoteness: Floats | None) -> np.ndarray:
        """Tell at which points the fit on these rows is that on all."""
        if np.isinf(self.outside).all():
            return np.ones(len(points.x), bool)
        gaps = np.minimum(points.x - self.outside[0], self.outside[1] - points.x) / points.h
        neglected = np.log(self.mass) - 0.5 * gaps.min(axis=1).clip(0, 1e150) ** 2
        if remoteness is not None:
            singular = (fits.sign == 0).any(axis=1)
            # A stray past the kernel's reach says nothing of the rows that still have weight.
            most = remoteness.max(axis=1, where=fits.continuous != 0, initial=1.0)
            neglected += np.where(singular, _SINGULAR, np.log(most))
        return neglected - np.log(np.abs(fits.total)) + fits.lift < _NEGLIGIBLE


class WindowFinder:
    """Rows with (p, n) continuous columns, whose weights add up to ``mass``."""

    def __init__(self, x: Floats, mass: float) -> None:
        self.x, self.mass = x, mass

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        order = np.argsort(self.x, axis=1)
        return order, np.take_along_axis(self.x, order, axis=1)

    def _box(self, low: Floats, high: Floats, more: int) -> Vicinity:
        """Return a box, widened along each column by so many rows and all their ties."""
        (order, ordered), (p, n) = self._sorted, self.x.shape
        outside, spans = np.empty((2, p)), []
        for k, values in enumerate(ordered):
            least = values[max(np.searchsorted(values, low[k]) - more, 0)]
            most = values[min(np.searchsorted(values, high[k], "right") + more, n) - 1]
            first, last = np.searchsorted(values, least), np.searchsorted(values, most, "right")
            outside[0, k] = values[first - 1] if first else -np.inf
            outside[1, k] = values[last] if last < n else np.inf
            spans.append(order[k, first:last])
        rows = min(spans, key=len) if p else np.arange(n)
        x = self.x[:, rows].T
        inside = ((x > outside[0]) & (x < outside[1])).all(axis=1)
        return Vicinity(np.sort(rows[inside]), outside, self.mass)

    @cached_property
    def _spacing(self) -> Floats:
        return np.nan_to_num([spacing(values) for values in self._sorted[1]], posinf=0.0)

    def _around(self, points: Floats, h: Floats, attempt: int, values: int) -> Vicinity:
        while True:
            reach = np.maximum(_REACH * h, values * self._spacing) * _GROWTH**attempt
            low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
            # With several columns, a box can miss every row.
            if (window := self._box(low, high, 8 ** (attempt + 1))).rows.size:
                return window
            attempt += 1

    def tiles(self, points: Floats, h: Floats, attempt: int) -> list[Ints]:
        """Group the points that are to share a window of `for_fit`."""
        return tiles(points, np.maximum(h, self._spacing) * _GROWTH**attempt)

    def for_fit(self, points: Floats, h: Floats, attempt: int) -> Vicinity:
        """Return a window around (b, p) points. Some attempt holds every row.

        It spans a few values of each column however narrow the kernel is, as a curvature needs.
        """
        return self._around(points, h, attempt, _VALUES)

    def widening(self, points: Floats, h: Floats) -> Iterator[Vicinity]:
        """Yield ever wider windows around (b, p) points. The last holds every row."""
        attempt = size = 0
        while size < self.x.shape[1]:
            window = self._around(points, h, attempt, 0)
            if window.rows.size > size:
                yield window
            attempt, size = attempt + 1, window.rows.size
