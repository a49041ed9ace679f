"""The bandwidths on a plane: one shape for all windows, and a size that follows the bends.

Everything here is in the units of each column's spread, and reads the sites and not the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.plane.polynomials import PLANE, QUADRATIC
from smoothband_engine.plane.sites import Knots, PooledSites, TileSites
from smoothband_engine.runtime.jit import Floats, Ints

#: Each rung is this many times as wide as the one below.
RUNG = np.sqrt(2.0)
#: The sites are pooled in cells, so many to a bandwidth and at least so many to a unit of spread.
_CELLS_A_BANDWIDTH, _CELLS_A_SPREAD = 2.93, 2.37
#: One bandwidth is at most 2 to this power times the other.
_MOST_DOUBLINGS = 6
#: The mean of Wald's statistic where there is no bend.
_TERMS = QUADRATIC - PLANE


@dataclass(frozen=True)
class PlaneLadderTuning(Tuning):
    """How the windows on a plane get their shape and their size."""

    #: Shapes are averaged, and one whose risk is greater by so many variances counts 1/e as much.
    temperature: float = 3.0
    #: The prior of the shape has this standard deviation, in doublings of one bandwidth's lead.
    usual_doublings: float = 2.0
    #: A window of fewer rows shows no bend.
    least_rows: float = 16.0
    #: Wald's statistic is capped here, so that one sharp bend does not narrow all its neighbours.
    most_bend: float = 48.0
    #: It is averaged over this share of the window.
    averaged: float = 0.7
    #: A bend is significant beyond this, in a window that holds all the rows.
    threshold: float = 8.5
    #: Narrow windows are many, so that rises by this times the log of all rows over a window's.
    per_log: float = 3.0
    #: The weight of a crossing fades over this many times its own window.
    reach: float = 1.1
    #: A surface's bandwidth is this share of the crossing.
    step_back: float = 0.62
    #: So is a joint density's.
    density_step_back: float = 0.63


PLANE_LADDER = PlaneLadderTuning()


class Room(NamedTuple):
    """What limits the two bandwidths."""

    narrowest: Floats
    widest: Floats
    #: How many times the sites' noise a bend has in a window of some area. It may be infinite.
    design_effect: Callable[[float], float] | None = None

    def effect(self, h: Floats) -> float:
        """Return the design effect of a window."""
        return self.design_effect(float(h.prod())) if self.design_effect else 1.0


def pooled(sites: TileSites, h: Floats) -> PooledSites:
    """Return the sites in cells that are small next to a window."""
    return PooledSites.of(sites, np.minimum(h / _CELLS_A_BANDWIDTH, 1 / _CELLS_A_SPREAD))


def _risk(sites: TileSites, room: Room, h: Floats) -> tuple[float, float]:
    """Return Mallows' estimate of a local plane's squared error, and the variance of a row."""
    if not np.isfinite(effect := room.effect(h)):
        return np.inf, np.nan
    cells = pooled(sites, h)
    (height, across, up, leverage, *_), nodes = cells.fits(h, PLANE), cells.sites
    at_origin, cell = height - across * nodes.a - up * nodes.b, cells.of_site
    fitted = at_origin[cell] + across[cell] * sites.a + up[cell] * sites.b
    squares = np.sum(fitted * (sites.weight * fitted - 2 * sites.total))
    variance = effect * np.sum(nodes.size * nodes.noise / nodes.weight) / nodes.size.sum()
    return squares + 2 * effect * np.sum(nodes.noise * leverage), variance


def window_shape(sites: TileSites, room: Room) -> Floats:
    """Return the two bandwidths whose product is 1. A column that matters little gets the wider."""

    @cache
    def risk(doublings: int, rung: int) -> tuple[float, float]:
        h = RUNG ** np.array([rung + doublings, rung - doublings])
        return _risk(sites, room, h.clip(room.narrowest, room.widest))

    def descend(doublings: int, rung: int) -> int:
        for step in (-1, 1):
            while risk(doublings, rung + step)[0] < risk(doublings, rung)[0]:
                rung += step
        return rung

    # A fine feature may hide behind a rise in the risk, so the search starts from a scan.
    low, high = np.log([room.narrowest.max(), room.widest.max()]) / np.log(RUNG)
    scanned = range(int(np.ceil(high)), int(min(low + 1, high - 1)), -2)
    start = descend(0, min(scanned, key=lambda rung: risk(0, rung)[0]))
    least, variance = risk(0, start)
    if not variance > 1e-13 * abs(least):
        return np.ones(2)
    costs = {0: least / variance}
    for sign in (-1, 1):
        rung = start
        for doublings in range(sign, sign * (_MOST_DOUBLINGS + 1), sign):
            rung = descend(doublings, rung)
            costs[doublings] = risk(doublings, rung)[0] / variance
            if costs[doublings] > min(costs.values()) + 4 * PLANE_LADDER.temperature:
                break
    tried, cost = np.array(list(costs.items())).T
    cost = cost / PLANE_LADDER.temperature + np.square(tried / PLANE_LADDER.usual_doublings) / 2
    lead = np.average(tried, weights=np.exp(cost.min() - cost))
    return RUNG ** np.array([lead, -lead])


def _excess(sites: TileSites, room: Room, h: Floats, effect: float) -> tuple[Floats, Ints, bool]:
    """Return how far each site's bend passes its threshold, its cell, and if any window is full."""
    cells = pooled(sites, h)
    # A bend along a column whose bandwidth can narrow no further is no reason to narrow the other.
    across, up = h > room.narrowest
    *_, sizes, bends = cells.fits(h, QUADRATIC, (across, up))
    full = sizes >= PLANE_LADDER.least_rows * effect**0.5
    bends = np.where(full, np.minimum(bends / effect, PLANE_LADDER.most_bend), 0.0)
    bends = cells.mean_nearby(bends, PLANE_LADDER.averaged * h)
    threshold = PLANE_LADDER.threshold + PLANE_LADDER.per_log * np.log(
        sites.size.sum() / sizes.clip(1)
    )
    excess = np.log(
        np.maximum(bends, _TERMS) / threshold.clip(2 * _TERMS, 0.9 * PLANE_LADDER.most_bend)
    )
    return excess[cells.of_site], cells.of_site, bool(full.any())


def crossings(sites: TileSites, room: Room, shape: Floats, step_back: float) -> Knots:
    """Return the log of the multiple of a shape that suits each place.

    It steps back from the narrowest window whose bend is significant, if there is any.
    """
    scale = float((room.widest / shape).max())
    scales: list[float] = []
    excesses: list[Floats] = []
    cells: list[Ints] = []
    while not scales or (scale * shape > room.narrowest).any():
        h = (scale * shape).clip(room.narrowest, room.widest)
        if not np.isfinite(effect := room.effect(h)) and scales:
            break
        excess, cell, any_full = _excess(sites, room, h, effect)
        scales, excesses, cells = [scale, *scales], [excess, *excesses], [cell, *cells]
        if not any_full:
            break
        scale /= RUNG
    filled = np.flatnonzero(sites.size)
    excess, each = np.array(excesses)[:, filled], np.arange(filled.size)
    crossed = (excess > 0).any(axis=0)
    rung = np.where(crossed, (excess > 0).argmax(axis=0), len(scales) - 1)
    above, below = excess[rung, each], excess[np.maximum(rung - 1, 0), each]
    back = np.divide(above, above - below, np.zeros(filled.size), where=crossed & (rung > 0))
    crossing = np.log(scales)[rung] - back * np.log(RUNG) - ~crossed * np.log(step_back)
    # The sites of one cell that cross on one rung become one knot.
    knot = np.unique(np.array(cells)[rung, filled] * len(scales) + rung, return_inverse=True)[1]
    a, b, *_, size = sites.take(filled)
    total = np.bincount(knot, size)
    a, b, crossing = (np.bincount(knot, size * line) / total for line in (a, b, crossing))
    h = (np.exp(crossing)[:, None] * shape).clip(room.narrowest, room.widest / step_back)
    weight = total / h.prod(axis=1)
    across, up = 1 / (PLANE_LADDER.reach * h.T)
    # With clusters, no window is narrower than the last that held enough of them.
    least = np.log(scales[0]) if room.design_effect and not np.isfinite(effect) else -np.inf
    return Knots(a, b, across, up, weight, np.maximum(crossing + np.log(step_back), least))
