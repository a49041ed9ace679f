"""A pilot curve: values at a few points of each side, joined by straight lines."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._core.domain import Domain
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class BrokenLine:
    """It holds no rows, and so can be sent to wherever they lie."""

    domain: Domain
    #: For each side, the points and the values.
    sides: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def level(cls, domain: Domain, sides: int, value: float) -> "BrokenLine":
        """Return one value on all of so many sides."""
        return cls(domain, ((np.zeros(1), np.full(1, value)),) * sides)

    def with_side(self, number: int, points: Floats, values: Floats) -> "BrokenLine":
        """Let one side pass through those of some values that are finite, if any are."""
        known, sides = np.isfinite(values), list(self.sides)
        if known.any():
            sides[number] = points[known], values[known]
        return replace(self, sides=tuple(sides))

    def on_side(self, number: int, points: Floats) -> Floats:
        """Return its values at some points of one side."""
        return np.interp(points, *self.sides[number])

    def __call__(self, part: Part) -> Floats:
        """Return its values at the rows of one part of the whole group."""
        return self.at(part.rows.x)

    def at(self, x: Floats) -> Floats:
        """Return its values at any points, each on its side."""
        x = self.domain.inside(x)
        if len(self.sides) == 1:
            return self.on_side(0, x)
        side, values = self.domain.side_of(x), np.empty(x.size)
        for number in range(len(self.sides)):
            values[side == number] = self.on_side(number, x[side == number])
        return values
