"""A circle as a domain: hours, days of the year, wind directions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.domain import Domain, Places
from smoothband._input.columns import Column
from smoothband._input.grid import Grid
from smoothband._input.period import Period, wrapped
from smoothband_engine.fit.part import Stretch
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class SeamTuning(Tuning):
    """How a bandwidth is made continuous across the seam of a circle."""

    #: The bandwidths from both sides of the seam are blended within this share of a turn of it.
    blended_share: float = 0.2


SEAM = SeamTuning()


@dataclass(frozen=True, kw_only=True)
class Periodic(Domain):
    """One turn of a circle from ``start``."""

    start: float
    length: float
    #: The period, if x held dates that were placed within it.
    of_dates: Period | None = None

    @property
    def turn(self) -> tuple[float, float]:
        return self.start, self.start + self.length

    def attrs(self, column: Column) -> dict[str, Any]:
        attrs = super().attrs(column) | {"period": self.length}
        if self.of_dates:
            attrs |= {"period_of_dates": self.of_dates.label, "monthly": self.of_dates.monthly}
        return attrs

    def inside(self, points: Floats) -> Floats:
        return wrapped(points, self.start, self.length)


class Arcs(Periodic):
    """A circle with cutoffs. Cut open at the first, it is a line that ends there a turn later."""

    def inside(self, points: Floats) -> Floats:
        points = super().inside(points)
        return np.where(points < self.cutoffs[0].edge, points + self.length, points)

    def as_given(self, positions: Floats) -> Floats:
        return wrapped(positions, self.start, self.length)

    @property
    def _edges(self) -> list[float]:
        return super()._edges[1:]

    def _pieces(self, sample: Sample) -> list[Sample | None]:
        edge = self.cutoffs[0].edge
        turned = [Stretch(low=edge), Stretch(high=edge, shift=self.length)]
        return super()._pieces(sample.rearranged(turned))


class Circle(Periodic):
    """A whole circle, whose windows reach across the seam."""

    @property
    def widest(self) -> float:
        # A uniform kernel of half a turn would hold the opposite row twice.
        return self.length / 2 * (1 - 1e-12)

    def _pieces(self, sample: Sample) -> list[Sample | None]:
        return [Ring(sample, self.start, self.length)]

    def places(self, column: Column, grid: Grid, h: Any, group: Any) -> Places:
        points, side, given = super().places(column, grid, h, group)
        if given is not None and (given > self.length / 2).any():
            raise ValueError(
                f"h must be at most half the period, {self.length / 2:g}, where the window meets "
                f"itself; got {np.nanmax(given):g}."
            )
        return Places(points, side, None if given is None else np.minimum(given, self.widest))

    def joined(self, h_at: Callable[[Floats], Floats], points: Floats, h: Floats) -> Floats:
        place = (points - self.start) / self.length
        share = np.maximum(1 - np.minimum(place, 1 - place) / SEAM.blended_share, 0) / 2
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
