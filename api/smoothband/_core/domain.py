"""Where windows may reach: along the line, within bounds, or up to cutoffs from either side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError, listing, show
from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.grid import Grid, along, per_point
from smoothband._input.index import Needs
from smoothband._input.scales import unscaled_bounds
from smoothband._input.table import Table
from smoothband._results.schema import CUTOFF, CUTOFF_NAMES, SIDES
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: The step of a scale is judged from so many gaps between the values beside a cutoff.
_STEPS = 4
#: The last step, up to the cutoff, may be so many times as long as those.
_LONGEST_STEP = 1.25


class Places(NamedTuple):
    """Points to evaluate at."""

    points: Floats
    #: The number of the side that serves each.
    side: Ints
    #: The caller's bandwidth at each, if there is one.
    h: Floats | None

    def take(self, which: Any) -> "Places":
        """Return some of the points."""
        h = None if self.h is None else self.h[which]
        return Places(self.points[which], self.side[which], h)

    def for_segments(self, count: int) -> "Places":
        """Return the points once for each of some segments."""
        return self if count == 1 else self.take(np.tile(np.arange(self.points.size), count))

    def by_side(self) -> dict[int, Ints]:
        """Return the positions of the points that each side serves, if it serves any."""
        sides = range(self.side.min(), self.side.max() + 1)
        return {k: at for k in sides if (at := np.flatnonzero(self.side == k)).size}


class Limit(NamedTuple):
    """One end of a side, where it meets a cutoff."""

    side: int
    at: float
    #: A row is on the cutoff if it is at most this far away.
    rounding: float
    #: Whether the side lies to the right of the cutoff.
    from_right: bool

    def last_value(self, rows: Sample) -> float:
        """Return the x of the side's row that is nearest to the cutoff."""
        return rows.lowest if self.from_right else rows.highest

    def within_a_step(self, rows: Sample, points: Floats) -> Mask:
        """Tell which points lie between the side's last value and a cutoff one step from it."""
        end = self.last_value(rows)
        (span,) = rows.nearest(np.array([end]), _STEPS + 1, distinct=True)
        gap = abs(self.at - end)
        return (np.abs(points - self.at) <= gap) & (gap <= _LONGEST_STEP * span / _STEPS)


class Cutoff(NamedTuple):
    """A place at which the curve may jump."""

    left: Limit
    right: Limit
    #: The least x of the right side.
    edge: float

    @property
    def at(self) -> float:
        """Its position."""
        return self.right.at


@dataclass(frozen=True, kw_only=True)
class Domain:
    """A line. Its cutoffs part the rows into *sides*, and no window holds rows of two."""

    #: Whether the rows have two columns, and x only puts them in order.
    on_plane = False

    #: The ends of the support, where the caller gave them.
    bounds: tuple[float, float] = (-np.inf, np.inf)
    #: In ascending order.
    cutoffs: tuple[Cutoff, ...] = ()
    #: Where the rows on a cutoff go.
    at_cutoff: str = "right"

    @property
    def turn(self) -> tuple[float, float] | None:
        """On a circle, the two positions at which the curve meets itself."""
        return None

    @property
    def bounded(self) -> bool:
        """Whether the caller gave an end."""
        return bool(np.isfinite(self.bounds).any())

    @property
    def widest(self) -> float:
        """The widest bandwidth that is allowed."""
        return np.inf

    def inside(self, points: Floats) -> Floats:
        """Return the positions at which some points are fitted."""
        return points

    def as_given(self, positions: Floats) -> Floats:
        """Undo `inside`, as far as the rows' own x."""
        return positions

    def joined(self, h_at: Callable[[Floats], Floats], points: Floats, h: Floats) -> Floats:
        """Return the bandwidths ``h`` that were selected at some points, with no seam in them."""
        return h

    def limits_of(self, side: int) -> list[Limit]:
        """Return the ends at which a side meets a cutoff."""
        every = (limit for cutoff in self.cutoffs for limit in (cutoff.left, cutoff.right))
        return [limit for limit in every if limit.side == side]

    def ends_of(self, side: int) -> Floats:
        """Return the two ends of a side, which are infinite where nothing is known."""
        ends = np.array(self.bounds)
        for limit in self.limits_of(side):
            ends[int(not limit.from_right)] = limit.at
        return ends

    def attrs(self, column: Column) -> dict[str, Any]:
        """Return the attributes that the domain adds to a result."""
        labels = [label_of(column, end) if np.isfinite(end) else None for end in self.bounds]
        numbers = [end if np.isfinite(end) else None for end in self.bounds]
        numbers = unscaled_bounds(column.scale.name, numbers) if column.scale else numbers
        attrs = {"bounds": labels if column.clock else numbers} if self.bounded else {}
        return attrs | ({"at_cutoff": self.at_cutoff} if self.cutoffs else {})

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the domain takes in a result, and that a column might have."""
        return CUTOFF_NAMES if self.cutoffs else ()

    def coords(self, column: Column) -> dict[str, Any]:
        """Return the coordinates that the domain adds to a result."""
        if not self.cutoffs:
            return {}
        positions = axis_coordinate(column, np.array([c.at for c in self.cutoffs]), CUTOFF)
        return {CUTOFF: positions if len(self.cutoffs) > 1 else positions[0], "side": SIDES}

    @property
    def _edges(self) -> list[float]:
        """The least x of each side but the first."""
        return [cutoff.edge for cutoff in self.cutoffs]

    def _pieces(self, sample: Sample) -> list[Sample | None]:
        if not (edges := self._edges):
            return [sample]
        return [sample.subset(Part.between, *ends) for ends in pairwise([-np.inf, *edges, np.inf])]

    def split(self, sample: Sample) -> list[Sample]:
        """Return the rows of each side, for rows whose x has passed `checked_split`."""
        return [side for side in self._pieces(sample) if side is not None]

    def checked_split(self, table: Table, sample: Sample, needs: Needs) -> list[Sample]:
        """Return the rows of each side. Cutting off a side that has too few is refused."""
        column = table["x"]
        for cutoff in () if self.turn else self.cutoffs:
            if not sample.lowest < cutoff.edge <= sample.highest:
                raise DataError(
                    f"cutoff={label_of(column, cutoff.at)} lies outside the data: {column.title} "
                    f"runs from {label_of(column, sample.lowest)} to "
                    f"{label_of(column, sample.highest)}, and there must be rows on both sides."
                )
        sides = self._pieces(sample)
        for cutoff in self.cutoffs:
            for name, limit in zip(SIDES, (cutoff.left, cutoff.right), strict=True):
                try:
                    needs.require(table, sides[limit.side])
                except DataError as error:
                    where = f"To the {name} of cutoff={label_of(column, cutoff.at)}"
                    raise DataError(f"{where}: {error}") from None
        return [side for side in sides if side is not None]

    def side_of(self, points: Floats) -> Ints:
        """Return the number of the side that serves each point `inside` the domain."""
        edges = self._edges
        return np.searchsorted(edges, points, "right") if edges else np.broadcast_to(0, points.size)

    def places(self, column: Column, grid: Grid, h: Any, group: Any) -> Places:
        """Return the grid's points, each with its side and the caller's ``h``."""
        points, given = self.inside(grid.points), None
        side = self.side_of(points)
        if self.cutoffs and (pair := _one_for_each_side(column, h)) is not None:
            # A point takes the bandwidth of its side of the nearest cutoff.
            ends = np.array([self.ends_of(k) for k in range(len(self._edges) + 1)])[side]
            given = np.where(points - ends[:, 0] < ends[:, 1] - points, pair[1], pair[0])
        elif h is not None:
            given = np.broadcast_to(per_point("h", h, column, grid, group), grid.size)
        return Places(points, side, given)

    def limits(self, column: Column, places: Places, h: Any) -> list[Places]:
        """Return, for each cutoff, the two limits between which the curve may jump."""
        every = []
        for left, right, _ in self.cutoffs:
            pair = _one_for_each_side(column, h)
            if pair is None and places.h is not None:
                # Each limit takes the bandwidth of the nearest point, on its own side if it can.
                nearest = [
                    np.lexsort([np.abs(places.points - limit.at), places.side != limit.side])[0]
                    for limit in (left, right)
                ]
                pair = places.h[nearest]
            points, sides = np.array([left.at, right.at]), np.array([left.side, right.side])
            every.append(Places(points, sides, pair))
        return every


def label_of(column: Column, x: float) -> str:
    """Return a position as the caller would write it."""
    value = axis_coordinate(column, np.array([x])).to_index()[0]
    return str(value) if column.clock else show(value)


def _one_for_each_side(column: Column, h: Any) -> Floats | None:
    if not isinstance(h, Mapping) or isinstance(h, xr.Dataset):
        return None
    if set(h) != set(SIDES) or any(map(np.ndim, h.values())):
        raise ValueError(
            f"h must hold one number for each of 'left' and 'right'; got {listing(h)}."
        )
    return np.concatenate([along(column, "h", h[side], length=True) for side in SIDES])
