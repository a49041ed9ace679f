"""Where windows may reach: along the line, within bounds, or up to a cutoff from either side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import DataError, listing, show
from smoothband._base.types import AtCutoff
from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.grid import Grid, along, per_point
from smoothband._input.index import Needs
from smoothband._input.on_cutoff import rounding_in
from smoothband._input.table import Table
from smoothband._results.schema import CUTOFF_NAMES, SIDES
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The step of a scale is judged from so many values beside a cutoff, and may be so much longer.
_STEPS, _LONGEST_STEP = 4, 1.25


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

    def by_side(self) -> dict[int, Ints]:
        """Return the positions of the points that each side serves, if it serves any."""
        return {
            int(k): np.flatnonzero(self.side == k)
            for k in range(self.side.min(), self.side.max() + 1)
        }


@dataclass(frozen=True)
class Domain:
    """The whole line. A domain cuts the rows into *sides*, and no window holds rows of two."""

    #: The ends of the support, where the caller gave them.
    bounds: tuple[float, float] = (-np.inf, np.inf)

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

    def joined(self, h_at: Callable[[Floats], Floats], points: Floats, h: Floats) -> Floats:
        """Return the bandwidths ``h`` that were selected at some points, with no seam in them."""
        return h

    def limits_of(self, side: int) -> Floats:
        """Return the ends of a side, which are infinite where nothing is known."""
        return np.array(self.bounds)

    def attrs(self, column: Column) -> dict[str, Any]:
        """Return the attributes that the domain adds to a result."""
        labels = [label_of(column, end) if np.isfinite(end) else None for end in self.bounds]
        numbers = [end if np.isfinite(end) else None for end in self.bounds]
        return {"bounds": labels if column.clock else numbers} if self.bounded else {}

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the domain takes in a result, and that a column might have."""
        return ()

    def coords(self, column: Column) -> dict[str, Any]:
        """Return the coordinates that the domain adds to a result."""
        return {}

    def split(self, table: Table, sample: Sample, needs: Needs) -> list[Sample]:
        """Return the rows of each side. Cutting off a side that has too few is refused."""
        return [sample]

    def side_of(self, points: Floats) -> Ints:
        """Return the number of the side that serves each point."""
        return np.broadcast_to(0, points.size)

    def places(self, column: Column, grid: Grid, h: Any, group: Any) -> Places:
        """Return the grid's points, each with its side and the caller's ``h``."""
        given = None
        if h is not None:
            given = np.broadcast_to(per_point("h", h, column, grid, group), grid.size)
        return Places(grid.points, self.side_of(grid.points), given)

    def within_a_step(self, side: int, rows: Sample, points: Floats) -> np.ndarray:
        """Tell which points lie between a side's last value and a cutoff one step from it."""
        return np.zeros(points.size, bool)

    def limits(self, column: Column, places: Places, h: Any) -> Places | None:
        """Return the two limits between which the curve may jump, if it may."""
        return None


@dataclass(frozen=True, kw_only=True)
class Cutoff(Domain):
    """The rows below a value of x, and the others."""

    at: float
    #: Where the rows on it go.
    at_cutoff: str = "right"
    #: A row is on it if it is at most this far away.
    rounding: float = 0.0

    @property
    def edge(self) -> float:
        """The least x of the right side."""
        if self.at_cutoff == "left":
            return float(np.nextafter(self.at + self.rounding, np.inf))
        return self.at - self.rounding

    def attrs(self, column: Column) -> dict[str, Any]:
        return super().attrs(column) | {"at_cutoff": self.at_cutoff}

    def within_a_step(self, side: int, rows: Sample, points: Floats) -> np.ndarray:
        end = rows.lowest if side else rows.highest
        (span,) = rows.nearest(np.array([end]), _STEPS + 1, distinct=True)
        gap = abs(self.at - end)
        return (np.abs(points - self.at) <= gap) & (gap <= _LONGEST_STEP * span / _STEPS)

    def limits_of(self, side: int) -> Floats:
        return np.array([self.bounds[0], self.at, self.bounds[1]])[side : side + 2]

    @property
    def names(self) -> tuple[str, ...]:
        return CUTOFF_NAMES

    def coords(self, column: Column) -> dict[str, Any]:
        return {"cutoff": axis_coordinate(column, np.array([self.at]))[0], "side": SIDES}

    def split(self, table: Table, sample: Sample, needs: Needs) -> list[Sample]:
        column = table["x"]
        if not sample.lowest < self.edge <= sample.highest:
            raise DataError(
                f"cutoff={label_of(column, self.at)} lies outside the data: {column.title} runs "
                f"from {label_of(column, sample.lowest)} to {label_of(column, sample.highest)}, "
                "and there must be rows on both sides."
            )
        sides = []
        for name, ends in zip(SIDES, ((-np.inf, self.edge), (self.edge, np.inf)), strict=True):
            side = sample.subset(Part.between, *ends)
            assert side is not None
            try:
                needs.require(table, side)
            except DataError as error:
                where = f"To the {name} of cutoff={label_of(column, self.at)}"
                raise DataError(f"{where}: {error}") from None
            sides.append(side)
        return sides

    def side_of(self, points: Floats) -> Ints:
        return (points >= self.edge).astype(np.int64)

    def places(self, column: Column, grid: Grid, h: Any, group: Any) -> Places:
        if (pair := _one_for_each_side(column, h)) is None:
            return super().places(column, grid, h, group)
        side = self.side_of(grid.points)
        return Places(grid.points, side, pair[side])

    def limits(self, column: Column, places: Places, h: Any) -> Places:
        pair = _one_for_each_side(column, h)
        if pair is None and places.h is not None:
            # Each limit takes the bandwidth of the nearest point, on its own side if it can.
            distance = np.abs(places.points - self.at)
            pair = places.h[[np.lexsort([distance, places.side != k])[0] for k in (0, 1)]]
        return Places(np.full(2, self.at), np.arange(2), pair)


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


def _count_outside(table: Table, low: float, high: float) -> tuple[Any, Any]:
    return np.count_nonzero(table.get("x") < low), np.count_nonzero(table.get("x") > high)


def _read_bounds(table: Table, bounds: Any) -> tuple[float, float]:
    """Return the two ends, and refuse rows beyond them."""
    column, ends = table["x"], [-np.inf, np.inf]
    if bounds is None:
        return ends[0], ends[1]
    if isinstance(bounds, str | Mapping) or np.shape(np.array(bounds, dtype=object)) != (2,):
        raise ValueError(
            f"bounds must be a pair (lower, upper), with None for no bound; got {show(bounds)}."
        )
    for k, end in enumerate(bounds):
        if end is not None and not (isinstance(end, float | np.floating) and end == ends[k]):
            ends[k] = float(along(column, "bounds", end)[0])
    if not ends[0] < ends[1]:
        raise ValueError(
            f"bounds must have the lower end first, and two different ends; got {show(bounds)}."
        )
    below, above = np.sum(table.each(_count_outside, *ends), axis=0)
    if below + above:
        places = zip((below, above), ("below", "above"), ends, strict=True)
        where = " and ".join(
            f"{n:,} {side} {label_of(column, end)}" for n, side, end in places if n
        )
        raise ValueError(
            f"{below + above:,} of the {table.n:,} rows of {column.title} lie outside bounds: "
            f"{where}. Widen the bounds, or leave those rows out."
        )
    return ends[0], ends[1]


def read_at_cutoff(at_cutoff: Any, cutoff: Any) -> str:
    """Return where the rows on a cutoff go."""
    where = checks.among(AtCutoff)("at_cutoff", at_cutoff)
    checks.unused("without cutoff", at_cutoff=cutoff is None and where != "right")
    return where


def read_domain(
    table: Table, *, cutoff: Any, at_cutoff: str, bounds: Any = None
) -> tuple[Table, Domain]:
    """Return the rows that are fitted, and the domain that a call's options mean."""
    ends = _read_bounds(table, bounds)
    if cutoff is None:
        return table, Domain(ends)
    if (positions := along(table["x"], "cutoff", cutoff)).size > 1:
        raise ValueError(f"cutoff must be one value; got {positions.size}.")
    at = float(positions[0])
    rounding = rounding_in(table, at)
    if at_cutoff == "drop" and not (table := table.without(at - rounding, at + rounding)).n:
        raise ValueError('Every row is on the cutoff, so at_cutoff="drop" leaves none.')
    return table, Cutoff(at=at, bounds=ends, at_cutoff=at_cutoff, rounding=rounding)
