"""A joint density: the local plane or quadratic that has the same moments as a window's rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import Polynomial

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Curve, Fit, Windows
from smoothband._core.domain import Domain
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Wanted
from smoothband._model.plane.axis import PlaneAxis
from smoothband._model.plane.ladder import PLANE_LADDER
from smoothband._model.plane.lattice import Tiles
from smoothband._model.plane.scores import (
    DensityShares,
    PlaneBends,
    PlaneScores,
    bend_weights,
    window_sums,
)
from smoothband._model.plane.surface import Surface
from smoothband._model.plane.width import heap_gap
from smoothband._model.responses.density.support import crowded_limits
from smoothband._model.working import Working
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.moments import DEGREE
from smoothband_engine.plane.part import NOISE, WEIGHT, values_of
from smoothband_engine.plane.polynomials import PLANE, QUADRATIC, WindowBasis, of_terms
from smoothband_engine.plane.sites import TileSites
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

#: Beyond an end that is no bound, empty tiles reach so many spreads out.
_EMPTY_TILES = np.array([0.12, 0.25, 0.4, 0.6, 0.85, 1.15, 1.5, 2.0])
#: Euler and Maclaurin's terms, by which an integral becomes the sum at the middles of its steps.
_MIDPOINT_TERMS = 1.0, -1 / 24, 7 / 5760, -31 / 967680


@dataclass(frozen=True)
class JointTuning(Tuning):
    """The limits of a joint density's windows."""

    #: Along a column with a tail, the bandwidth is at most this times its spread times n^(-1/6).
    widest: float = 5.0
    #: A value is a mass point if it has this share of the rows.
    mass_point: float = 0.03
    #: It must also have this many times the rows of the values to each side.
    standing_out: float = 4.0
    #: A scale with fewer steps than this to its spread has no mass points.
    coarse_steps: float = 3.0


JOINT = JointTuning()


class AxisSupport(NamedTuple):
    """Where one column has a density."""

    #: Infinite at a tail. Those of a rounded column lie between two of its values.
    limits: Floats
    #: The step of its rounding, or 0; and one of its values.
    step: float
    origin: float

    @classmethod
    def of(cls, axis: PlaneAxis, domain: Domain, draws: float) -> "AxisSupport":
        """Take the caller's bounds, and else those that the rows crowd against."""
        (step, origin), given = axis.rounding, np.array(domain.bounds)
        if step:
            steps = (given - origin) / step
            given = origin + step * np.array(
                [np.ceil(steps[0] - 1e-6) - 0.5, np.floor(steps[1] + 1e-6) + 0.5]
            )
        limits = np.where(np.isfinite(given), given, crowded_limits(axis, axis, axis.outer, draws))
        return cls(limits, step, origin)

    def edges(self, axis: PlaneAxis, inner: Floats) -> tuple[Floats, int]:
        """Return a lattice's edges with empty tiles beyond them, and how many come first."""
        beyond, (low, high) = axis.spread * _EMPTY_TILES, self.limits
        before = np.unique((inner[0] - beyond).clip(min=low))
        after = np.unique((inner[-1] + beyond).clip(max=high))
        before, after = (
            before[before < inner[0] - 1e-9 * axis.spread],
            after[after > inner[-1] + 1e-9 * axis.spread],
        )
        return np.concatenate([before, inner, after]), before.size

    def integrals(self, kernel: ProductKernel, x: Floats, h: Floats) -> Matrix:
        """Return the (points, powers) integrals of the kernel times u^k over the support.

        For a rounded column each is a sum over the values that it can take, times the step.
        """
        ends = np.array([np.maximum(x - h, self.limits[0]), x, np.minimum(x + h, self.limits[1])])
        if self.step:
            slack = np.array([[-1e-9], [0], [1e-9]]) * (1 if kernel.edge == 1 else -1)
            ends = self.origin + self.step * (
                np.floor((ends - self.origin) / self.step + slack) + 0.5
            )
        ends[2] = np.maximum(ends[0], ends[2])
        ends[1] = ends[1].clip(ends[0], ends[2])
        out, u, step = np.zeros((x.size, DEGREE + 1)), (ends - x) / h, self.step / h
        for half, sign in enumerate((-1, 1)):
            for k in range(DEGREE + 1):
                area = Polynomial([0.0] * k + [1, sign * kernel.slope, kernel.bend]).integ()
                for order, factor in enumerate(
                    _MIDPOINT_TERMS if self.step else _MIDPOINT_TERMS[:1]
                ):
                    low, high = area.deriv(2 * order)(u[half : half + 2])
                    out[:, k] += factor * step ** (2 * order) * (high - low)
        return out * h[:, None]


def _as_counts(part: Part) -> Part:
    """Give each row a y of 1, whose weighted sums the density is made of."""
    weights = values_of(part, WEIGHT)
    ones = np.ones(weights.size) if part.rows.w.size else weights
    return part.with_columns({NOISE: weights**2 if part.rows.w.size else ones}).with_response(ones)


def _masses(part: Part, lattice: Tiles) -> Matrix:
    """Return each tile's weight, and its sum of squared weights."""
    if not (weights := part.rows.w).size:
        return np.array([np.diff(lattice.tiled(part).cuts)] * 2, float)
    tile = part.rows.x.astype(np.int64)
    return np.array(
        [np.bincount(tile, line, lattice.numbers.size) for line in (weights, weights**2)]
    )


def _mass_points(axis: PlaneAxis) -> Floats:
    """Return the values of a column that have a share of their own."""
    values, counts, shares, _ = axis.tally
    around = np.pad(counts, 1)
    large = (shares >= JOINT.mass_point) & (counts >= 8)
    standing = counts > JOINT.standing_out * np.maximum(around[:-2], around[2:])
    # Every value of a coarse scale has a share, and the density is that over the step.
    coarse = heap_gap(axis) or axis.rounding[0] > axis.spread / JOINT.coarse_steps
    return values[large & standing & (not coarse)]


@dataclass(frozen=True, kw_only=True)
class JointDensity(Surface):
    """Its sites are the tiles, empty ones too, each with its area as its weight."""

    supports: tuple[AxisSupport, AxisSupport]
    #: The sum of the weights, and of their squares.
    total: float
    squares: float

    @classmethod
    def of(cls, working: Working, lattice: Tiles, lines: list[Domain], **fields: Any) -> Self:
        """Find the support, and count the rows in the tiles."""
        rows = working.sample.rebuilt(_as_counts, offset=0.0)
        masses = np.sum(rows.each(_masses, lattice), axis=0)
        total, squares = masses.sum(axis=1)
        first, second = map(partial(AxisSupport.of, draws=total**2 / squares), lattice.axes, lines)
        (across, left), (up, below) = map(
            AxisSupport.edges, (first, second), lattice.axes, lattice.edges
        )
        mass, noise = padded = np.zeros((2, across.size - 1, up.size - 1))
        padded[:, left + lattice.places[0], below + lattice.places[1]] = masses
        across, up = (
            (e - c) / s
            for e, c, s in zip((across, up), lattice.centre, lattice.spread, strict=True)
        )
        a, b = np.meshgrid((across[1:] + across[:-1]) / 2, (up[1:] + up[:-1]) / 2, indexing="ij")
        sizes = np.divide(mass**2, noise, np.zeros(mass.shape), where=noise > 0)
        columns = (
            a,
            b,
            np.outer(np.diff(across), np.diff(up)),
            mass / total,
            noise / total**2,
            sizes,
        )
        sites = TileSites._make(column.ravel() for column in columns)
        own = {"supports": (first, second), "total": total, "squares": squares}
        return cls(working=working, rows=rows, lattice=lattice, sites=sites, **own, **fields)

    def selected(self) -> Self:
        widest = JOINT.widest * self.lattice.spread * (self.total**2 / self.squares) ** (-1 / 6)
        bounded = [np.isfinite(support.limits).all() for support in self.supports]
        return self._select(PLANE_LADDER.density_step_back, np.where(bounded, np.inf, widest))

    def _basis(self, windows: Matrix) -> WindowBasis:
        across, up = (
            s.integrals(self.kernel, *windows[:, k::2].T) for k, s in enumerate(self.supports)
        )
        return WindowBasis.of(self.total * across[:, :, None] * up[:, None])

    def _scores(self, windows: Matrix, weights: Floats) -> dict[str, Any]:
        totals = of_terms(window_sums(self.rows, WEIGHT, self.kernel, 2, windows))
        shares = DensityShares(np.einsum("kmt,mt->km", weights, totals) / self.total, self.squares)
        fields = {"windows": windows, "weights": weights, "fitted": np.zeros(weights.shape)}
        return {"rows": self.rows, "kernel": self.kernel, "shares": shares} | fields

    def bends(self, windows: Matrix) -> PlaneBends:
        basis = self._basis(windows)
        return PlaneBends(**self._scores(windows, bend_weights(basis)))

    def weights_of_sites(self, cloud: BoxedRows, sites: TileSites, windows: Matrix) -> Matrix:
        return self._basis(windows).weights(QUADRATIC)

    def doubts(self, windows: Matrix) -> Ints:
        """A density is known where there are no rows. A mass point in a window has none."""
        bits = np.zeros(len(windows), np.int64)
        for k, axis in enumerate(self.lattice.axes):
            x, h = windows[:, k::2].T
            bits |= (np.abs(_mass_points(axis)[:, None] - x) < h).any(axis=0) * status.MASS_POINT
        return bits

    def fit(self, windows: Matrix, wanted: Wanted) -> Curve:
        basis, count = self._basis(windows), self.count(windows)
        weights = np.array([basis.weights(terms) for terms in (PLANE, QUADRATIC)])
        weights[~np.array([basis.determined(terms) for terms in (PLANE, QUADRATIC)])] = np.nan
        scores = PlaneScores(**self._scores(windows, weights), df=None)
        assert scores.shares
        estimate = LinearEstimate.of(
            np.maximum(scores.shares.values * self.total, 0), self.working.errors, scores
        )
        curve = Fit(estimate, Windows(windows[:, 2:], None, count, np.zeros_like(count))).measured(
            wanted
        )
        # An interval reaches at least as high as one more row at the centre would take it.
        one_row = np.nan_to_num(np.abs(weights[..., 0])) * self.squares / self.total
        parts = [
            p.with_se(np.maximum(p.se, least / 2))
            for p, least in zip(curve.uncertainties, one_row, strict=True)
        ]
        limits = np.array([support.limits for support in self.supports]).T
        outside = ((windows[:, :2] < limits[0]) | (windows[:, :2] > limits[1])).any(axis=1)
        empty_se = np.where(outside, 0.0, one_row[1] / 2)
        return replace(curve, uncertainties=parts).zeroed(outside | (count == 0), empty_se)
