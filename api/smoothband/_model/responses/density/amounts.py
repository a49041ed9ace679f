"""How many rows, how much mass and how much variance lie up to any point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothband._model.responses.density.cells import Cells
from smoothband_engine.cdf.tally import Tally, counted, running
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A point within this share of the range of x below a row is on it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Unrounded:
    """Rows that lie where they were recorded."""

    rows: Sample
    #: The same with the masses whose squares allow for copies, if there are any.
    copies: Sample | None

    def running(self, points: Floats) -> Floats:
        """Return the amounts, with each row spread as far as its neighbours, for a probe."""
        return self._amounts(running, points)

    def counted(self, points: Floats) -> Floats:
        """Return the amounts at or below each point."""
        return self._amounts(counted, points)

    def _amounts(self, up_to: Any, points: Floats) -> Floats:
        amounts = up_to(self.rows, points)
        if self.copies:
            amounts[2] = up_to(self.copies, points)[2]
        return amounts


@dataclass(frozen=True)
class Unheaped:
    """Rows whose heaps are spread over the values that they stand for."""

    rows: Unrounded
    #: The heaped values, and the spline of each level's amounts in units of its step.
    heaped: Tally
    splines: list[tuple[float, float, Any]]

    def running(self, points: Floats) -> Floats:
        """Return the amounts for a probe, whose knots fall on rows but for their rounding."""
        return self.counted(points + _ROUNDING * self.rows.rows.range)

    def counted(self, points: Floats) -> Floats:
        """Return the amounts at or below each point."""
        recorded = np.cumsum(np.pad(self.heaped[1:], ((0, 0), (1, 0))), axis=1)
        amounts = self.rows.counted(points)
        amounts -= recorded[:, np.searchsorted(self.heaped.values, points, "right")]
        for first, step, spline in self.splines:
            amounts += spline(((points - first) / step).clip(*spline.x[[0, -1]]))
        return amounts


@dataclass(frozen=True)
class Repeated:
    """The amounts of one turn of a circle, again in each turn beside it."""

    once: Cells | Unrounded | Unheaped
    period: float

    def running(self, points: Floats) -> Floats:
        """Return the amounts up to each point, from two turns before."""
        return np.sum([self.once.running(points + k * self.period) for k in range(-2, 3)], axis=0)

    def counted(self, points: Floats) -> Floats:
        """Return the same with each row where it lies."""
        return np.sum([self.once.counted(points + k * self.period) for k in range(-2, 3)], axis=0)
