"""The two bandwidths as a function of the place on the plane."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._model.plane.axis import PlaneAxis
from smoothband._model.plane.ladder import RUNG, Room, crossings, window_shape
from smoothband._model.plane.lattice import Tiles
from smoothband_engine.data.kernels import EPANECHNIKOV, TRIANGULAR, UNIFORM
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.moments import DEGREE, Moments, moments_of, sums
from smoothband_engine.plane.polynomials import WindowBasis, of_products
from smoothband_engine.plane.sites import Knots, TileSites
from smoothband_engine.runtime.jit import Floats, Matrix

#: The width at which each product kernel smooths as much as Epanechnikov's: (R^2 / mu^2)^(1/6).
_CANONICAL = {EPANECHNIKOV: 1.0, TRIANGULAR: (16 / 9) ** (1 / 6), UNIFORM: 0.25 ** (1 / 6)}
#: The widest window reaches over the bulk of the rows so many times.
_WIDEST = 2.0
#: A window is widened at most so many times, each by a rung.
_MOST_WIDENINGS = 60
#: A quadratic is barely settled if the other terms multiply the variance of one by this.
_MOST_INFLATION = 1e5
#: However much noise its clusters share, a sample counts for so many rows.
_LEAST_DRAWS = 50


@dataclass(frozen=True)
class PlaneWidthTuning(Tuning):
    """The least that a window on the plane holds."""

    #: It reaches this many times as far as the third nearest tile, or value of a rounded column.
    beyond_third: float = 1.6
    #: A row at the centre has at most this leverage in the local quadratic.
    most_leverage: float = 0.4
    #: The kernel weights of its rows, each at most 1, add up to at least this.
    least_rows: float = 5.0
    #: Those of a density add up to this, so that it does not fall to 0 just beyond its last rows.
    least_in_density: float = 0.25
    #: But a density's window widens by at most this factor.
    most_into_tail: float = 2.5
    #: A value is a heap if it has this many times the rows of the values to each side.
    heap_ratio: float = 2.0
    #: A window spans this many gaps between heaps.
    heap_gaps: float = 2.0


PLANE_WIDTH = PlaneWidthTuning()
#: A heap has at least so many of the values that were looked at, and all have this share together.
_LEAST_HEAP, _HEAPED_SHARE = 8, 0.15


def heap_gap(axis: PlaneAxis) -> float:
    """Return the usual gap between the round values that a column favours, or 0."""
    values, counts, shares, _ = axis.tally
    around = np.pad(counts, 1)
    heaps = (counts >= _LEAST_HEAP) & (
        counts > PLANE_WIDTH.heap_ratio * np.maximum(around[:-2], around[2:])
    )
    if np.count_nonzero(heaps) < 3 or shares[heaps].sum() < _HEAPED_SHARE:
        return 0.0
    return float(np.median(np.diff(values[heaps])))


class AxisFloor(NamedTuple):
    """The least bandwidth along one column, in which a quadratic has three values to go by."""

    places: Floats
    h: Floats

    @classmethod
    def of(cls, axis: PlaneAxis, edges: Floats, least: float) -> "AxisFloor":
        """Let the mean of each tile's values stand for them."""
        values, _, shares, _ = axis.tally
        tile = np.searchsorted(edges[1:-1], values, "right")
        total = np.bincount(tile, shares)
        places = np.bincount(tile, shares * values)[total > 0] / total[total > 0]
        third = np.sort(np.abs(places - places[:, None]), axis=1)[:, min(2, places.size - 1)]
        return cls(places, np.maximum(PLANE_WIDTH.beyond_third * third, least))


class _Enough(NamedTuple):
    """The sites, with the rows that each counts for."""

    cloud: BoxedRows
    sizes: Moments
    kernel: ProductKernel

    def excess(self, points: Matrix, h: Matrix) -> Floats:
        """Return the log of how many times more a window should hold. It may be infinite."""
        totals = sums(self.cloud, self.sizes, self.kernel, np.hstack([points, h]))
        rows = np.maximum(totals[:, 0, 0], 1e-300)
        if self.sizes.degree < DEGREE:
            return np.log(PLANE_WIDTH.least_in_density / rows)
        lines = WindowBasis.of(totals).lines
        leverage = np.square(lines[:, :, 0]).sum(axis=1)
        excess = np.log(
            np.maximum(leverage / PLANE_WIDTH.most_leverage, PLANE_WIDTH.least_rows / rows)
        )
        inflation = np.einsum("mkk,mkk,mkk->mk", lines, lines, of_products(totals))
        return np.where(
            ((inflation > 0) & (inflation < _MOST_INFLATION)).all(axis=1), excess, np.inf
        )

    def widened(self, points: Matrix, h: Matrix, widest: Floats) -> Matrix:
        """Widen each window just so far that it holds enough, or until it can hold no more."""
        h, excess = h.copy(), self.excess(points, h)
        low, high = self.cloud.boxes[1].reshape(2, 2).T
        widest = np.maximum(widest, _WIDEST * np.maximum(points - low, high - points))
        if self.sizes.degree < DEGREE:
            widest = PLANE_WIDTH.most_into_tail * h
        left, excess = np.flatnonzero(excess > 0), excess[excess > 0]
        for _ in range(_MOST_WIDENINGS):
            if not left.size:
                break
            wider = np.maximum(np.minimum(RUNG * h[left], widest[left]), h[left])
            later = self.excess(points[left], wider)
            going = (later > 0) & (wider > h[left]).any(axis=1)
            share = 1 / (1 - np.minimum(later, 0) / excess)
            h[left] *= (wider / h[left]) ** share[:, None]
            left, excess = left[going], later[going]
        return h


@dataclass(frozen=True)
class PlaneWidth:
    """The selected bandwidths of one group."""

    lattice: Tiles
    knots: Knots
    #: In the units of the columns: the bandwidths that the knots multiply, and the widest.
    unit: Floats
    widest: Floats
    floors: tuple[AxisFloor, AxisFloor]
    equal: bool
    enough: _Enough

    @classmethod
    def select(
        cls,
        sites: TileSites,
        lattice: Tiles,
        *,
        kernel: int,
        equal: bool,
        step_back: float,
        design_effect: Callable[[Room], Callable[[float], float]] | None,
        density_limits: Floats | None = None,
    ) -> "PlaneWidth":
        """Climb the ladder. A density has the widest bandwidths that its tails allow."""
        spread, of_density = lattice.spread, density_limits is not None
        least = [of_density * PLANE_WIDTH.heap_gaps * heap_gap(axis) for axis in lattice.axes]
        first, second = map(AxisFloor.of, lattice.axes, lattice.edges, least)
        narrowest = np.array([np.quantile(floor.h, 0.1) for floor in (first, second)])
        widest = _WIDEST * np.array([np.ptp(axis.bulk) for axis in lattice.axes])
        widest = np.maximum(
            np.fmin(widest, np.inf if density_limits is None else density_limits), narrowest
        )
        if equal:
            narrowest, widest = np.full(2, narrowest.max()), np.full(2, widest.max())
        room = Room(narrowest / spread, widest / spread)
        room = room._replace(design_effect=design_effect(room)) if design_effect else room
        shape = np.sqrt(spread.prod()) / spread if equal else window_shape(sites, room)
        knots, weigh = crossings(sites, room, shape, step_back), ProductKernel.of(kernel)
        usual = np.exp(np.average(knots.value, weights=knots.weight)) * shape
        effect = max(min(room.effect(usual), sites.size.sum() / _LEAST_DRAWS), 1)
        sites = sites.take(sites.size > 0)
        cloud = BoxedRows.of(*(np.array(sites[:2]).T * spread + lattice.centre).T)
        sizes = moments_of(cloud, sites.size / effect, weigh, 2 if of_density else DEGREE)
        enough = _Enough(cloud, sizes, weigh)
        unit = _CANONICAL[kernel] * shape * spread
        return cls(
            lattice, knots, unit, _CANONICAL[kernel] * widest, (first, second), equal, enough
        )

    def least(self, points: Matrix) -> Matrix:
        """Return the floors of both columns."""
        return np.column_stack(
            [np.interp(x, *floor) for x, floor in zip(points.T, self.floors, strict=True)]
        )

    def of_ladder(self, points: Matrix, multiple: float = 1.0) -> Matrix:
        """Return the (points, 2) bandwidths that the bends and each column's values call for."""
        scale = np.exp(self.knots.mean_at((points - self.lattice.centre) / self.lattice.spread))
        h, least = np.minimum(scale[:, None] * self.unit, self.widest), self.least(points)
        h = np.maximum(multiple * np.maximum(h, least), least)
        return h.max(axis=1, keepdims=True).repeat(2, axis=1) if self.equal else h

    def __call__(self, points: Matrix, multiple: float = 1.0) -> Matrix:
        """Return the same, widened where they hold too little."""
        h = self.enough.widened(points, self.of_ladder(points, min(multiple, 1.0)), self.widest)
        h = h.max(axis=1, keepdims=True).repeat(2, axis=1) if self.equal else h
        return max(multiple, 1.0) * h
