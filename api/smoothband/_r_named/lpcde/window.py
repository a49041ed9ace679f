"""Step 2: smooth the conditional CDF of one x-window in y, and find the variance."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from smoothband._r_named.lpcde.cloud import Slab
from smoothband._r_named.lpcde.design import Design, local_basis
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._select.doubts import DominantWeights, Judge, MassPoints, doubts
from smoothband_engine.cdf.empirical import share_among_ties
from smoothband_engine.cdf.tails import tail_sums
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM, windows
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

_SPARSE_ROWS = 5
#: A window whose rows all lie this many bandwidths to one side would extrapolate.
_ONE_SIDED = 0.25


@dataclass
class WindowInfluence:
    """What it takes to rebuild the influence of some points on any block of rows."""

    design: Design
    hx: Floats
    scores: Scores
    #: T below the window.
    start: Floats
    #: (points, monomials) the regression of T on the orthonormal polynomials in x.
    gamma: Floats
    #: Takes T's residual, times the unscaled omega, to the estimate's units.
    #: NaN at points that have no variance.
    factor: Floats


@dataclass
class Smoothed:
    """One pair of orders at some points."""

    estimate: Floats
    status: Ints
    se: Floats
    influence: WindowInfluence | None = None


class Smoother:
    """One pair of orders on one x-window."""

    def __init__(self, window: "ConditioningWindow", p: int, q: int) -> None:
        self.y, self.hx, self.settings, self.p = window.rows.y, window.hx, window.settings, p
        self.weight, self.basis, self.w = window.weight, window.basis, window.rows.w
        self.design = Design(self.weight, self.basis, q, self.settings)
        self.per_unit = np.prod(self.hx ** -np.array(self.settings.deriv_x, dtype=float))
        if not self.design.singular:
            b = self.design.b(self.weight, self.basis)
            self.noise_scale = np.sqrt(
                np.square(b).sum() / np.abs(b if self.w is None else b * self.w).sum()
            )
            self.cdf = share_among_ties(Part(Rows(self.y)), np.cumsum(b))
            self.sample = Sample(Part(Rows(self.y, self.cdf)))

    @cached_property
    def _channels(self) -> tuple[Floats, Floats]:
        """Return the lines omega^2, k R and omega^2 R, and the sum of omega^2 R R'."""
        orthonormal, omega = self.design.residual_weights(self.weight, self.basis, self.w)
        squares = omega * omega
        lines = np.concatenate([squares[None], orthonormal * self.weight, orthonormal * squares])
        return lines, lines[1 + self.design.size :] @ orthonormal.T

    def _variance(self, scores: Scores) -> tuple[Floats, Floats, Floats]:
        """Return the unscaled variance, T below each window, and gamma."""
        (lines, outer), size = self._channels, self.design.size
        lo, hi = windows(self.y, scores.kernel, scores.point, scores.reach)
        start = np.full(lo.size, float(self.settings.deriv == 0))
        sums, _ = tail_sums(Rows(self.y), scores, True, start, lines, np.array([lo, hi]))
        if self.settings.deriv == 0:
            sums += np.where(lo > 0, np.cumsum(lines, axis=1)[:, lo - 1], 0.0).T
        gamma, cross = sums[:, 1 : 1 + size], sums[:, 1 + size :]
        fitted = np.einsum("mi,ij->mj", gamma, outer)
        return np.maximum(sums[:, 0] + (gamma * (fitted - 2 * cross)).sum(axis=1), 0), start, gamma

    def at(self, t: Floats, h: Floats, lo: Ints, hi: Ints, se: bool) -> Smoothed:
        """Evaluate at points whose windows hold the rows lo to hi."""
        blank, v, y = np.full(t.size, np.nan), self.settings.deriv, self.y
        if self.design.singular:
            return Smoothed(blank, np.full(t.size, status.SINGULAR), blank)
        fit = self.sample.fit(self.settings.code, t, h, self.p)
        first, last = ((y.take(end, mode="clip") - t) / h for end in (lo, hi - 1))
        sparse = (hi - lo <= _SPARSE_ROWS) | (fit.factors.distinct <= self.p)
        sparse |= (first > _ONE_SIDED) | (last < -_ONE_SIDED)
        factor = np.where(sparse, np.nan, self.per_unit * factorial(v) / h**v)
        stand_in = 0.0
        if v == 0:
            below = np.searchsorted(y, t, "right")
            stand_in = np.where(below > 0, self.cdf[below - 1], 0.0) * self.per_unit
        estimate = np.where(sparse, stand_in, factor * fit.coefficient(self.p, v, h))
        if not se:
            return Smoothed(estimate, sparse * status.SPARSE, blank)
        scores, factor = fit.scores(fit.weights(self.p, v, h)), factor * self.noise_scale
        variance, start, gamma = self._variance(scores)
        influence = WindowInfluence(self.design, self.hx, scores, start, gamma, factor)
        return Smoothed(estimate, sparse * status.SPARSE, factor * np.sqrt(variance), influence)


class ConditioningWindow:
    """An x-window, with the smoothers of the estimate and of its bias correction."""

    def __init__(self, rows: Slab, x0: Floats, hx: Floats, settings: ConditionalSettings) -> None:
        self.rows, self.hx, self.settings = rows, hx, settings
        self.weight, self.basis = local_basis(rows, x0, hx, settings.code, settings.q_rbc)
        self.smoothers = [Smoother(self, p, q) for p, q in settings.orders]

    @cached_property
    def _judges(self) -> list[Judge]:
        found = MassPoints.of(Sample(Part(Rows(self.rows.y))))
        if self.rows.w is None:
            return [found]
        weighted = Sample(Part(Rows(self.rows.y), mass=self.rows.w))
        return [found, DominantWeights(weighted, overall=True)]

    def doubts(self, t: Floats, h: Floats) -> Ints:
        """Flag the windows in which y has an atom or is coarsely rounded, or weights dominate."""
        return doubts(self._judges, t, h) if self.rows.y.size else np.zeros(t.size, np.int64)

    def at(self, t: Floats, h: Floats, se: bool) -> tuple[Ints, list[Smoothed]]:
        """Return the rows in each point's window, and both estimates."""
        lo, hi = windows(self.rows.y, UNIFORM, t, h)
        return hi - lo, [smoother.at(t, h, lo, hi, se) for smoother in self.smoothers]
