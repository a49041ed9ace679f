"""Find the rows that matter to a Gaussian fit at some points, and check that no other does."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smoothband._estimators.quantile.sample import number_rows
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.weights import Points, Weights

#: Bandwidths that the first window reaches, and that a tile of points spans.
_REACH, _TILE = 9.5, 4.0
#: The log of the most that the rows outside a window may weigh in a fit.
_NEGLIGIBLE = np.log(1e-8)
#: The log of how remote a row would have to be, to make a singular fit regular.
_SINGULAR = 700.0


def tiles(x: Floats, h: Floats) -> list[Ints]:
    """Group (b, p) points that lie close together."""
    tile = number_rows(np.floor((x - np.median(x, axis=0)) / (_TILE * h)).T, len(x))[0]
    return np.split(np.argsort(tile, stable=True), np.cumsum(np.bincount(tile))[:-1])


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
            neglected += np.where(singular, _SINGULAR, np.log(remoteness.max(axis=1).clip(1)))
        return neglected - np.log(np.abs(fits.total)) + fits.lift < _NEGLIGIBLE


class Windows:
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

    def around(self, points: Floats, h: Floats) -> Iterator[Vicinity]:
        """Yield ever wider windows around (b, p) points. The last holds every row."""
        reach, more, size = _REACH, 8, 0
        while size < self.x.shape[1]:
            window = self._box(points.min(axis=0) - reach * h, points.max(axis=0) + reach * h, more)
            if window.rows.size > size:
                yield window
            reach, more, size = 1.5 * reach, 8 * more, window.rows.size
