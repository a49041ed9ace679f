"""A cubic spline on a line or on a circle."""

from dataclasses import dataclass

import numpy as np

from smoothband_engine.data.pieces import locate
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix, floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.splines import SplineRows, add, totals

#: A value this share of the range beyond a spline's ends is on them, but for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Spline:
    """Cubic B-splines, which add up to 1. Beyond its ends a line keeps its last value."""

    #: The ends of its pieces. On a circle the last is the first, a turn later.
    knots: Floats
    on_circle: bool = False

    @property
    def pieces(self) -> int:
        """How many it has."""
        return self.knots.size - 1

    @property
    def size(self) -> int:
        """The number of its columns."""
        return self.pieces if self.on_circle else self.pieces + 3

    @property
    def columns(self) -> Ints:
        """The (pieces, 4) columns that are not 0 on each piece."""
        return (np.arange(self.pieces)[:, None] + np.arange(4)) % self.size

    @property
    def _padded(self) -> Floats:
        """The knots from 0 on, with three more at each end."""
        knots, numbers = self.knots - self.knots[0], np.arange(-3, self.pieces + 4)
        if self.on_circle:
            return knots[numbers % self.pieces] + knots[-1] * (numbers // self.pieces)
        return knots.take(numbers, mode="clip")

    @lazy
    def cubics(self) -> Floats:
        """The (pieces, 4, 4) coefficients of those columns, in the powers of a piece's place."""
        from scipy.interpolate import BSpline

        knots, places = self._padded, (np.arange(4) + 0.5) / 4
        points = knots[3:-4, None] + np.diff(knots[3:-3])[:, None] * places
        heights = BSpline.design_matrix(points.ravel(), knots, 3).data.reshape(-1, 4, 4)
        return np.linalg.solve(np.vander(places, increasing=True), heights).transpose(0, 2, 1)

    def inside(self, values: Floats) -> Floats:
        """Move values from 0 to a turn into the turn that starts at the first knot."""
        if not self.on_circle:
            return values
        return np.where(values < self.knots[0], values + np.ptp(self.knots), values)

    def beyond(self, values: Floats) -> Mask:
        """Tell which values lie past its ends."""
        slack, values = _ROUNDING * np.ptp(self.knots), self.inside(values)
        return (values < self.knots[0] - slack) | (values > self.knots[-1] + slack)

    def at(self, values: Floats, coefficients: Floats) -> Floats:
        """Return the curve with some coefficients, or a column for each of several."""
        out = np.zeros((values.size, coefficients.size // self.size))
        add(spline_rows([self], [np.nan_to_num(values)]), coefficients.reshape(self.size, -1), out)
        out[np.isnan(values)] = np.nan
        return out if coefficients.ndim > 1 else out[:, 0]

    def design(self, values: Floats) -> Matrix:
        """Return the (values, columns) heights, which suits few values only."""
        return self.at(values, np.eye(self.size))

    def mean(self, values: Floats, shares: Floats) -> Floats:
        """Return the mean of each column over some values."""
        return totals(spline_rows([self], [values]), shares[None])[0]

    def bends(self) -> Matrix:
        """Return how far each coefficient lies from the line between its neighbours."""
        centres = np.convolve(self._padded[1:-1], np.full(3, 1 / 3), "valid")
        count = self.pieces + (not self.on_circle)
        steps, first = np.diff(centres), np.arange(count)
        share, each = steps[:count] / (steps[:count] + steps[1 : count + 1]), np.eye(self.size)
        before, middle, after = (each[(first + k) % self.size] for k in range(3))
        return middle - (1 - share[:, None]) * before - share[:, None] * after


def spline_rows(splines: list[Spline], columns: list[Floats]) -> SplineRows:
    """Return where the values of each column lie on its spline."""
    firsts = np.cumsum([0, *(spline.size for spline in splines[:-1])])
    inside = list(map(Spline.inside, splines, columns))
    return SplineRows(
        *locate(inside, [spline.knots for spline in splines]),
        np.vstack([first + spline.columns for first, spline in zip(firsts, splines, strict=True)]),
        floats(np.concatenate([spline.cubics for spline in splines])),
        np.cumsum([0, *(spline.pieces for spline in splines)]),
    )
