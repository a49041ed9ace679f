"""Pilot curves: exact local quantiles at a few points, joined by straight lines."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from smoothband._core.domain import Domain
from smoothband._core.uncertainty import kish
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.responses.quantile.tuning import PILOT, SPARSITY
from smoothband._select.adaptive import Floor
from smoothband_engine.data.kernels import EPANECHNIKOV
from smoothband_engine.fit.check_loss import Shaken, local_quantile
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Gives a bandwidth at any points.
Width = Callable[[Floats], Floats]

NORMAL = NormalDist()
#: The least and the most points of a pilot.
_POINTS = 5, 4000
#: A point moves to the row before it, unless it is this share of the way to the next. An irrational
#: share keeps rounding from deciding that where x is evenly stepped.
_TO_NEXT = 2 - np.sqrt(2)
#: The rows of equal weight that tell as much as one row under Epanechnikov's kernel does.
_KERNEL_ROWS = 5 / 6


def sparsity_step(tau: float, rows: float | Floats) -> Floats:
    """Return Hall and Sheather's step in probability, which stays inside (0, 1)."""
    z = NORMAL.inv_cdf(tau)
    step = (1.5 * 1.96**2 * NORMAL.pdf(z) ** 2 / (2 * z * z + 1) / np.asarray(rows)) ** (1 / 3)
    return np.minimum(step, 0.8 * min(tau, 1 - tau))


def sparsity_between(tau: float, step: float, low: Floats, high: Floats) -> Floats:
    """Return one over the density at tau, from the quantiles a step to each side.

    The quotient is exact for normal noise, in whose tails a plain one would be far too large.
    """
    span = NORMAL.inv_cdf(tau + step) - NORMAL.inv_cdf(tau - step)
    return (high - low) / span / NORMAL.pdf(NORMAL.inv_cdf(tau))


class Sparsity(NamedTuple):
    """One over the density of the noise at a quantile, at some points."""

    points: Floats
    values: Floats
    df: Floats

    def at(self, points: Floats) -> Floats:
        """Return the sparsity at other points."""
        return np.interp(points, self.points, self.values)

    def df_at(self, points: Floats) -> Floats:
        """Return its degrees of freedom there."""
        return np.interp(points, self.points, self.df)

    def steadied(self, overall: Floats, most_df: float) -> "Sparsity":
        """Blend in the sparsity of all rows, which has so many degrees of freedom."""
        lent = np.minimum(SPARSITY.lent_df, np.maximum(most_df - self.df, 0))
        values = (self.df * self.values + lent * overall) / (self.df + lent)
        return Sparsity(self.points, values, np.maximum(self.df + lent, SPARSITY.least_df))


@dataclass(frozen=True)
class _WithRoom:
    """A multiple of a bandwidth, within limits."""

    width: Width
    times: float
    least: Floor
    most: float

    def __call__(self, points: Floats) -> Floats:
        return np.minimum(
            np.maximum(self.times * self.width(points), self.least(points)), self.most
        )


@dataclass(frozen=True)
class SidePilot:
    """One response of one side's rows, ready for exact fits."""

    side: Sample
    domain: Domain
    data: Shaken
    #: The share of the rows that count, under unequal weights.
    efficiency: float

    @classmethod
    def of(cls, side: Sample, domain: Domain) -> "SidePilot":
        """Take a side's y and weights."""
        w = side.weights
        return cls(side, domain, Shaken.of(side.rows), float(kish(w)) / w.size if w.size else 1.0)

    def with_response(self, y: Floats) -> "SidePilot":
        """Return the same rows with another y, given for each row of the group."""
        return replace(self, data=self.data.with_response(y[self.side.column("row")]))

    def _points(self, width: Width, step: float, inset: int = 0) -> Floats:
        """Return some rows' x, ``step`` bandwidths apart and ``inset`` rows from the ends."""
        once = self.side.once
        x, even = once.x, np.linspace(0, 1, 400)
        places = np.sort(np.append(once.quantiles(even), once.lowest + once.range * even))
        inset = min(inset, x.size // 4)
        h = width(places := places.clip(x[inset], x[-1 - inset]))
        along = np.append(0, np.cumsum(2 * np.diff(places) / (h[1:] + h[:-1])))
        count = int(np.clip(along[-1] / step + 2 - _TO_NEXT, *_POINTS))
        points = np.interp(np.linspace(0, along[-1], count), along, places)
        after = np.searchsorted(x, points).clip(1, x.size - 1)
        moves_on = points - x[after - 1] > _TO_NEXT * (x[after] - x[after - 1])
        return np.unique(x[after - 1 + moves_on])

    def _with_room(self, width: Width, tau: float, order: int, times: float = 1.0) -> Width:
        rows = max(PILOT.least_rows, PILOT.least_beyond / min(tau, 1 - tau)) / self.efficiency
        floor = Floor(self.side, int(min(rows + 0.01, self.side.once.n)), order + 1)
        return _WithRoom(width, times, floor, self.domain.widest)

    @property
    def range_of_y(self) -> tuple[float, float]:
        """The least and the greatest y."""
        return self.data.y.min() + self.side.offset, self.data.y.max() + self.side.offset

    def rows(self, points: Floats, width: Width) -> Floats:
        """Return the effective rows in each window."""
        return self.side.count(EPANECHNIKOV, points, width(points)) * _KERNEL_ROWS * self.efficiency

    def at(self, points: Floats, h: Floats, tau: float, order: int) -> Floats:
        """Return the minimum of the check loss in each window, less the offset of y."""
        return local_quantile(self.data, points, h, tau=tau, order=order)

    def exact(self, points: Floats, h: Floats, tau: float, settings: RegressionSettings) -> Floats:
        """Return the conventional and the corrected estimate, as minima of the check loss."""
        deriv, orders = settings.deriv, (settings.p, settings.q)
        fit = partial(local_quantile, self.data, points, h, tau=tau, kernel=settings.code)
        offset = 0.0 if deriv else self.side.offset
        return np.array([fit(order=order, deriv=deriv) for order in orders]) + offset

    def overall(self, tau: float) -> Floats:
        """Return a quantile of all its rows."""
        return self.at(np.array([self.side.lowest]), np.array([np.inf]), tau, order=0)

    def at_rows(self, points: Floats, values: Floats) -> Floats:
        """Return the broken line through the finite values, at each row."""
        known, x = np.isfinite(values), self.side.once.x
        return np.interp(x, points[known], values[known]) if known.any() else np.zeros(x.size)

    def curve(self, width: Width, tau: float, order: int, *, level_ends: bool) -> Floats:
        """Return a quantile at each row.

        A fit may pass through its outermost rows. ``level_ends`` keeps it constant among them.
        """
        width = self._with_room(width, tau, order)
        points = self._points(width, PILOT.step, PILOT.outermost_rows * level_ends)
        return self.at_rows(points, self.at(points, width(points), tau, order))

    def sparsity(self, width: Width, tau: float) -> Sparsity:
        """Return the sparsity of a response whose quantile is about constant."""
        width = self._with_room(width, tau, 0, SPARSITY.wider)
        points = self._points(width, SPARSITY.step)
        h, rows = width(points), self.rows(points, width)
        step = float(sparsity_step(tau, np.exp(np.log(rows).mean())))
        low, high = (self.at(points, h, tau + way * step, order=0) for way in (-1, 1))
        # The gap is a sum of one spacing for each row within it, and a variance is its square.
        return Sparsity(points, sparsity_between(tau, step, low, high), rows * step)


@dataclass(frozen=True)
class Pilot:
    """One response of a group's rows. Its arrays have an entry for each of them, in order of x."""

    sides: list[SidePilot]
    #: All rows as one side.
    whole: SidePilot

    @classmethod
    def of(cls, rows: Sample, sides: list[Sample], domain: Domain) -> "Pilot":
        """Take the y and weights of some rows, which carry their numbers as the column "row"."""
        pilots = [SidePilot.of(side, domain) for side in sides]
        return cls(pilots, pilots[0] if len(pilots) == 1 else SidePilot.of(rows, domain))

    def with_response(self, y: Floats) -> "Pilot":
        """Return the same rows with another y."""
        sides = [side.with_response(y) for side in self.sides]
        return Pilot(sides, sides[0] if len(sides) == 1 else self.whole.with_response(y))

    def joined(self, by_side: Iterable[Floats]) -> Floats:
        """Put together values at the rows of each side."""
        values = np.empty(self.whole.side.once.n)
        for pilot, of_side in zip(self.sides, by_side, strict=True):
            values[pilot.side.once.column("row")] = of_side
        return values

    def curve(self, widths: list[Width], tau: float, order: int, *, level_ends: bool) -> Floats:
        """Return a quantile at each row, from each side's bandwidth."""
        return self.joined(
            side.curve(width, tau, order, level_ends=level_ends)
            for side, width in zip(self.sides, widths, strict=True)
        )
