"""Pilot curves: exact local quantiles at a few points, joined by straight lines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from smoothband._core.domain import Domain
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.bridges import FewValues
from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.quantile.tuning import PILOT, SPARSITY
from smoothband._select.adaptive import Floor
from smoothband_engine.data.kernels import EPANECHNIKOV
from smoothband_engine.fit.check_loss import local_quantile
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.lazy import lazy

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


def _sums_of_weights(part: Part) -> tuple[float, float, float]:
    """Return the greatest weight, and in units of that the sum of the weights and their squares."""
    w = part.rows.w if part.rows.w.size else np.ones(1)
    shares, copies = w / w.max(), part.rows.x.size / w.size
    return w.max(), copies * shares.sum(), copies * np.einsum("i,i", shares, shares)


def _efficiency(rows: Sample) -> float:
    """Return Kish's share of the rows that count, under unequal weights."""
    units, sums, squares = np.transpose(rows.each(_sums_of_weights))
    units /= units.max()
    return float((units @ sums) ** 2 / (units**2 @ squares) / rows.n)


def _ends_of_y(part: Part) -> tuple[float, float]:
    return part.rows.y.min(), part.rows.y.max()


@dataclass(frozen=True)
class SidePilot:
    """One response of one side's rows, ready for exact fits."""

    side: Sample
    domain: Domain
    #: The share of the rows that count, under unequal weights.
    efficiency: float

    @lazy
    def design(self) -> FewValues:
        """Whether the rows repeat a few values, at each of which a pilot may be needed."""
        return FewValues.of(self.side)

    def points(self, width: Width, step: float, inset: int = 0) -> Floats:
        """Return some rows' x, ``step`` bandwidths apart and ``inset`` rows from the ends."""
        once, even = self.side.once, np.linspace(0, 1, 400)
        values = np.unique(self.design.values)
        if self.design.planned and (width(values)[1:] < PILOT.most_gaps * np.diff(values)).any():
            return values
        inset = min(inset, once.n // 4)
        inner = partial(once.at_ranks, np.array([inset, once.n - 1 - inset]))
        by_rank, ends = once.together(partial(once.quantiles, even), inner)
        places = np.sort(np.append(by_rank, once.lowest + once.range * even)).clip(*ends)
        h = width(places)
        along = np.append(0, np.cumsum(2 * np.diff(places) / (h[1:] + h[:-1])))
        count = int(np.clip(along[-1] / step + 2 - _TO_NEXT, *_POINTS))
        points = np.interp(np.linspace(0, along[-1], count), along, places)
        next_row = once.count_below(points).clip(1, once.n - 1)
        before, after = once.at_ranks(np.array([next_row - 1, next_row]))
        return np.unique(np.where(points - before > _TO_NEXT * (after - before), after, before))

    def with_room(self, width: Width, tau: float, order: int, times: float = 1.0) -> Width:
        """Return a multiple of a bandwidth, widened to hold enough rows for a quantile."""
        rows = max(PILOT.least_rows, PILOT.least_beyond / min(tau, 1 - tau)) / self.efficiency
        floor = Floor(self.side, int(min(rows + 0.01, self.side.once.n)), order + 1)
        return _WithRoom(width, times, floor, self.domain.widest)

    @lazy
    def range_of_y(self) -> tuple[float, float]:
        """The least and the greatest y."""
        ends = np.array(self.side.each(_ends_of_y)) + self.side.offset
        return ends.min(), ends.max()

    def rows(self, points: Floats, width: Width) -> Floats:
        """Return the effective rows in each window."""
        return self.side.count(EPANECHNIKOV, points, width(points)) * _KERNEL_ROWS * self.efficiency

    def exact(self, points: Floats, h: Floats, tau: float, settings: RegressionSettings) -> Floats:
        """Return the conventional and the corrected estimate, as minima of the check loss."""
        deriv, orders = settings.deriv, (settings.p, settings.q)
        fit = partial(local_quantile, self.side, points, h, tau=tau, kernel=settings.code)
        offset = 0.0 if deriv else self.side.offset
        fits = (partial(fit, order=order, deriv=deriv) for order in orders)
        return np.array(self.side.together(*fits)) + offset

    def overall(self, taus: Floats) -> Floats:
        """Return some quantiles of all its rows."""
        points, h = np.full(taus.size, self.side.lowest), np.full(taus.size, np.inf)
        return local_quantile(self.side, points, h, tau=taus, order=0)

    def curve(
        self, width: Width, tau: float, order: int, level_ends: bool
    ) -> tuple[Floats, Floats]:
        """Return some points, and a quantile at each.

        A fit may pass through its outermost rows. ``level_ends`` keeps it constant among them.
        """
        width = self.with_room(width, tau, order)
        points = self.points(width, PILOT.step, PILOT.outermost_rows * level_ends)
        return points, local_quantile(self.side, points, width(points), tau=tau, order=order)

    def sparsity(self, width: Width, tau: float) -> Sparsity:
        """Return the sparsity of a response whose quantile is about constant."""
        width = self.with_room(width, tau, 0, SPARSITY.wider)
        points = self.points(width, SPARSITY.step)
        h, rows = width(points), self.rows(points, width)
        step = float(sparsity_step(tau, np.exp(np.log(rows).mean())))
        taus = np.repeat([tau - step, tau + step], points.size)
        both = local_quantile(self.side, np.tile(points, 2), np.tile(h, 2), tau=taus, order=0)
        low, high = both.reshape(2, -1)
        # The gap is a sum of one spacing for each row within it, and a variance is its square.
        return Sparsity(points, sparsity_between(tau, step, low, high), rows * step)


@dataclass(frozen=True)
class Pilot:
    """One response of a group's rows."""

    sides: list[SidePilot]
    #: All rows as one side.
    whole: SidePilot

    @classmethod
    def of(cls, rows: Sample, sides: list[Sample], domain: Domain) -> "Pilot":
        """Take the y and weights of some rows, and the same cut into sides."""
        pilots = [SidePilot(side, domain, _efficiency(side)) for side in sides]
        whole = pilots[0] if len(pilots) == 1 else SidePilot(rows, domain, _efficiency(rows))
        return cls(pilots, whole)

    def with_rows(self, rows: Sample) -> "Pilot":
        """Return the same rows and weights with another y."""
        pairs = zip(self.sides, self.whole.domain.split(rows), strict=True)
        sides = [replace(pilot, side=side) for pilot, side in pairs]
        return Pilot(sides, sides[0] if len(sides) == 1 else replace(self.whole, side=rows))

    def joined(self, by_side: list[tuple[Floats, Floats]]) -> BrokenLine:
        """Return the line through each side's values at its points."""
        line = BrokenLine.level(self.whole.domain, len(self.sides), 0.0)
        for number, (points, values) in enumerate(by_side):
            line = line.with_side(number, points, values)
        return line

    def curve(self, widths: list[Width], tau: float, order: int, *, level_ends: bool) -> BrokenLine:
        """Return a quantile of y less its offset, from each side's bandwidth."""
        fits = (
            partial(side.curve, width, tau, order, level_ends)
            for side, width in zip(self.sides, widths, strict=True)
        )
        return self.joined(self.whole.side.together(*fits))
