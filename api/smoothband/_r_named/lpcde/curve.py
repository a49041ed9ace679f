"""The whole curve at one conditioning point: all x-windows, covariance and normalization."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from smoothband._base import checks, limits
from smoothband._base.settings import Settings, option
from smoothband._base.types import Orders
from smoothband._core.bands import Inference
from smoothband._r_named.lpcde.adaptive import ConditionalJudge
from smoothband._r_named.lpcde.cloud import Cloud, Slab, within
from smoothband._r_named.lpcde.design import local_basis
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._r_named.lpcde.window import ConditioningWindow, WindowInfluence
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, on
from smoothband._run.estimator import BATCH
from smoothband._select.bandwidths import Selection
from smoothband_engine.cdf.tails import start_state, tails, weigh_residuals
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM, windows
from smoothband_engine.data.rows import Rows
from smoothband_engine.runtime.jit import Floats, Ints, floats

_FEW_ROWS = 30
#: Rows whose influences are held at once: few enough to stay in the cache.
_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class Output(Settings):
    """What the caller wants of a curve."""

    se: bool = option(checks.flag)
    nonneg: bool = option(checks.flag)
    normalize: bool = option(checks.flag)
    inference: Inference = option(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nonneg", self.nonneg or self.normalize)
        if self.inference.joint and not self.se:
            raise ValueError("cov=True and band=True need standard errors, which se=False skips.")
        if not self.se:
            self.inference.warn_of_unused("with se=False", "level")

    def require_density(self, deriv: int, deriv_x: Orders) -> None:
        """Refuse to constrain what is no density."""
        if self.nonneg and not (np.all(deriv == 1) and not np.any(deriv_x)):
            raise ValueError(
                f"{'normalize' if self.normalize else 'nonneg'} applies to a density, not to a CDF "
                f"or a derivative: it needs deriv=1 and deriv_x=0; got deriv={deriv} and "
                f"deriv_x={deriv_x}."
            )


class ConditionalCurve:
    """One conditioning point and its bandwidths: in ``chosen``, b holds hx, one row a point."""

    def __init__(
        self,
        cloud: Cloud,
        settings: ConditionalSettings,
        x0: Floats,
        *,
        grid: Floats,
        chosen: Selection,
        judged: bool = False,
    ) -> None:
        self.judged = judged
        self.cloud, self.settings, self.x0, self.grid = cloud, settings, x0, grid
        self.h = np.broadcast_to(chosen.h, grid.shape)
        self.hx = np.broadcast_to(chosen.b, (grid.size, x0.size))
        self.widest = np.fmax.reduce(chosen.b, axis=0)
        self.shared = bool((chosen.b == self.widest).all())
        outside = ((x0 < cloud.lowest[1:]) | (x0 > cloud.highest[1:])).any()
        self.status = np.broadcast_to(chosen.status | outside * status.EXTRAPOLATED, grid.shape)
        self.masses = np.ones(2)
        self._rows: Slab | None = None
        self._window: ConditioningWindow | None = None
        self._judge: ConditionalJudge | None = None

    def __getstate__(self) -> dict:
        """Leave the sample behind once the rows that matter are held."""
        return vars(self) | ({"cloud": None} if self._rows else {})

    def hold(self, smoothers: bool) -> None:
        """Keep the rows, and their smoothers, for the many calls to come."""
        self._rows = self.rows()
        if self.judged:
            self._judge = ConditionalJudge(self._rows, self.settings, self.x0, self.widest)
        if smoothers and self.shared:
            self._window = ConditioningWindow(self._rows, self.x0, self.widest, self.settings)

    def rows(self) -> Slab:
        """Return the widest x-window."""
        return self._rows or self.cloud.window(self.x0, self.widest)

    def _by_width(self, rows: Slab, hx: Floats) -> Iterator[tuple[Ints, Floats, Slab]]:
        """Yield the points that share an hx, with it and its x-window."""
        if self.shared:
            yield np.arange(len(hx)), self.widest, rows
            return
        widths, which = np.unique(hx, axis=0, return_inverse=True)
        for k, width in enumerate(widths):
            yield np.flatnonzero(which == k), width, rows.narrowed(self.x0, width)

    def _smooth(self, rows: Slab, t: Floats, h: Floats, hx: Floats, se: bool) -> tuple:
        """Return counts, statuses, estimates and errors of both orders, and the influences."""
        count, bits = np.zeros(t.size, np.int64), np.zeros((2, t.size), np.int64)
        estimates, errors = np.empty((2, 2, t.size))
        influences: list[list[tuple[Ints, WindowInfluence]]] = [[], []]
        for points, width, own in self._by_width(rows, hx):
            window = self._window or ConditioningWindow(own, self.x0, width, self.settings)
            count[points], both = window.at(t[points], h[points], se)
            bits[0, points] = window.doubts(t[points], h[points])
            for k, fit in enumerate(both):
                estimates[k, points], errors[k, points] = fit.estimate, fit.se
                bits[k, points] |= fit.status
                influences[k] += [(points, fit.influence)] if fit.influence else []
        return count, bits[0] | (bits[1] & status.SPARSE), estimates, errors, influences

    def normalize(self) -> None:
        """Find the mass of each estimate over all y of the x-window."""
        rows = self.rows()
        if not rows.y.size or np.isnan(self.h).any():
            self.masses = np.full(2, np.nan)
            return
        steps = max(100, ceil(4 * (rows.y[-1] - rows.y[0]) / self.h.min()))
        remedy = "Widen h, remove outliers of y, or leave out normalize."
        limits.check("The number of steps that normalize needs", steps, limits.NODES, remedy)
        nodes, order = np.linspace(rows.y[0], rows.y[-1], steps + 1), np.argsort(self.grid)
        heights = []
        for t in np.split(nodes, range(BATCH, nodes.size, BATCH)):
            h, *hx = (np.interp(t, self.grid[order], b[order]) for b in (self.h, *self.hx.T))
            heights.append(self._smooth(rows, t, h, np.column_stack(hx), se=False)[2])
        masses = np.trapezoid(np.maximum(np.concatenate(heights, axis=1), 0), nodes)
        self.masses = np.where(masses > 0, masses, np.nan)

    def _covariance(self, rows: Slab, pieces: list[tuple[Ints, WindowInfluence]], m: int) -> Floats:
        """Add up the products of influences, a block of rows at a time."""
        out, factor = np.zeros((m, m)), np.full(m, np.nan)
        states, width = [start_state(own.start) for _, own in pieces], _BLOCK_ROWS
        for first in range(0, rows.y.size, width):
            block = rows.take(slice(first, first + width))
            psi = np.zeros((m, 0 if self.shared else block.y.size))
            for (points, own), state in zip(pieces, states, strict=True):
                held = np.flatnonzero(within(block.x, self.x0, own.hx))
                inside, kernel = block.take(held), self.settings.code
                basis = local_basis(inside, self.x0, own.hx, kernel, self.settings.q_rbc)
                orthonormal, omega = own.design.residual_weights(*basis, inside.w)
                residual = tails(Rows(inside.y), own.scores, True, state)
                weigh_residuals(residual, floats(own.gamma), orthonormal, omega)
                if self.shared:
                    psi = residual
                else:
                    psi[np.ix_(points, held)] = residual
                factor[points] = own.factor
            out += psi @ psi.T if pieces else 0.0
        return out * np.outer(factor, factor)

    def _bandwidth_fields(self, where: slice, count: Ints, bits: Ints) -> Fields:
        hx = self.hx[where].copy()
        width = on(hx=hx[:, 0]) if self.x0.size == 1 else on((POINT, "covariate"), hx=hx)
        return (
            on(h=self.h[where].copy()) | width | on(eff_n=count, status=bits | self.status[where])
        )

    def bandwidths(self, where: slice) -> Fields:
        """Return a selector's fields."""
        t, h, count = self.grid[where], self.h[where], np.zeros(self.grid[where].size, np.int64)
        for points, _, own in self._by_width(self.rows(), self.hx[where]):
            lo, hi = windows(own.y, UNIFORM, t[points], h[points])
            count[points] = hi - lo
        return self._bandwidth_fields(where, count, np.zeros_like(count))

    def estimates(self, where: slice, output: Output) -> Fields:
        """Return an estimator's fields."""
        rows, t = self.rows(), self.grid[where]
        smoothed = self._smooth(rows, t, self.h[where], self.hx[where], output.se)
        count, bits, estimates, errors, influences = smoothed
        if self.judged:
            judge = self._judge or ConditionalJudge(rows, self.settings, self.x0, self.widest)
            bits |= judge(t, self.h[where], self.hx[where])
        estimates = np.maximum(estimates, 0) if output.nonneg else estimates
        fields: Fields = {}
        for k, ((estimate, se, cov), mass) in enumerate(zip(ESTIMATES, self.masses, strict=True)):
            fields[estimate] = (POINT,), estimates[k] / mass
            if output.se:
                fields[se] = (POINT,), errors[k] / mass
            if output.inference.wants(cov):
                matrix = self._covariance(rows, influences[k], t.size)
                fields[cov] = (POINT, POINT_2), matrix / mass**2
        bits |= (count < _FEW_ROWS) * status.THIN_WINDOW | np.isnan(
            self.masses
        ).any() * status.NO_MASS
        return fields | self._bandwidth_fields(where, count, bits)
