"""A circle as a domain: hours, days of the year, wind directions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoothband._base.errors import show
from smoothband._core.domain import Domain, Places
from smoothband._input.columns import Column
from smoothband._input.grid import Grid
from smoothband._input.index import Needs
from smoothband._input.period import Period, wrapped
from smoothband._input.table import Table
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The bandwidths from both sides of the seam are blended within this share of a turn of it.
_BLENDED = 0.2


@dataclass(frozen=True, kw_only=True)
class Circle(Domain):
    """One turn from ``start``, whose ends meet."""

    start: float
    length: float
    #: The period, if x held dates that were placed within it.
    of_dates: Period | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """The two positions at which the curve meets itself."""
        return self.start, self.start + self.length

    @property
    def widest(self) -> float:
        # A uniform kernel of half a turn would hold the opposite row twice.
        return self.length / 2 * (1 - 1e-12)

    def attrs(self, column: Column) -> dict[str, Any]:
        attrs: dict[str, Any] = {"period": self.length}
        if self.of_dates:
            attrs |= {"period_of_dates": self.of_dates.label, "monthly": self.of_dates.monthly}
        return attrs

    def split(self, table: Table, sample: Sample, needs: Needs) -> list[Sample]:
        return [Ring(sample, self.start, self.length)]

    def inside(self, points: Floats) -> Floats:
        return wrapped(points, self.start, self.length)

    def places(self, column: Column, grid: Grid, h: Any, group: Any) -> Places:
        points, side, given = super().places(column, grid, h, group)
        if given is not None and (given > self.length / 2).any():
            raise ValueError(
                f"h must be at most half the period, {self.length / 2:g}, where the window meets "
                f"itself; got {np.nanmax(given):g}."
            )
        return Places(
            self.inside(points), side, None if given is None else np.minimum(given, self.widest)
        )

    def joined(self, h_at: Callable[[Floats], Floats], points: Floats, h: Floats) -> Floats:
        place = (points - self.start) / self.length
        share = np.maximum(1 - np.minimum(place, 1 - place) / _BLENDED, 0) / 2
        if (near := share > 0).any():
            again = points[near] + np.where(place[near] < 0.5, self.length, -self.length)
            h = h.copy()
            h[near] += share[near] * (h_at(again) - h[near])
        return h

    def tiled(self, edges: Floats) -> Floats:
        """Return the edges of cells from the first that is past the start, once round."""
        edges = np.unique(self.inside(edges))
        apart = np.diff(edges, append=edges[0] + self.length) > 1e-6 * self.length / edges.size
        return np.append(edges[apart], edges[apart][0] + self.length)


def on_circle(table: Table, period: Any, **others: Any) -> tuple[Table, Circle]:
    """Return the table with its x on a circle, and that circle. ``others`` cannot go with one."""
    for name, value in others.items():
        if value is not None:
            raise ValueError(
                f"period makes x a circle, which has no {name}: pass only one of them."
            )
    column = table["x"]
    read, dates = Period.read(column, "period", period), bool(column.clock and column.clock.dates)
    column, length = (read.axis(column), read.span) if dates else (column, read.length)
    low, high = column.values.min(), column.values.max()
    # Angles from -180 to 180 stay as they are, to the rounding of a file.
    start = -length / 2 if low < 0 and max(-low, high) <= 0.501 * length else 0.0
    column = replace(column, values=wrapped(column.values, start, length))
    if (column.values.min() == column.values.max() and low < high) or (dates and low == high):
        raise ValueError(
            f"Every value of {column.title} falls at one place in period={show(period)}."
        )
    circle = Circle(start=start, length=length, of_dates=read if dates else None)
    return replace(table, columns=table.columns | {"x": [column]}), circle
