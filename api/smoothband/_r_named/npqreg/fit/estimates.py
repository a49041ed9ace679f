"""The conditional CDF and its quantiles at a block of points, with errors and gradients.

Each function returns arrays with one line a point. ``psi`` and ``psi_rbc`` are influence vectors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smoothband._base import checks
from smoothband._base.settings import Settings, option
from smoothband._r_named.npqreg.fit.local import Local
from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.settings import MixedVce
from smoothband._r_named.npqreg.model.sources import Sources, inner
from smoothband._r_named.npqreg.model.windows import Vicinity
from smoothband_engine.data import status
from smoothband_engine.mixed.inversion import GRID_STEPS, Inversion, invert_cdf
from smoothband_engine.mixed.kernel import mass_between, radii
from smoothband_engine.mixed.response import CURVATURE, SLOPE, cdf_lines
from smoothband_engine.runtime.jit import Floats, Ints

Arrays = dict[str, np.ndarray]
#: Up to this many rows, G on the inversion's grid is kept rather than recomputed for each block.
_KEPT_ROWS = 200_000
_PRECISE = 1e-7


@dataclass(frozen=True)
class Outputs(Settings):
    """What the caller asks for beyond estimates and their errors."""

    vce: str = option(checks.among(MixedVce))
    gradients: bool = option(checks.flag)
    influence: bool = option(None, False)

    @property
    def asymptotic(self) -> bool:
        """Whether standard errors are those of R's np."""
        return self.vce == "asymptotic"


def _lines(model: KernelCdf, t: Floats, which: int | None = None) -> tuple[Floats, Floats]:
    """Return G and a derivative at each t; NaN for a t that is."""
    g, d = cdf_lines(model.response, np.nan_to_num(t), which)
    g[np.isnan(t)] = np.nan
    return g, d


@dataclass(frozen=True)
class Cdf:
    """The CDF at points whose last entry is y."""

    model: KernelCdf

    @property
    def block(self) -> int:
        """The most points to weigh at once."""
        return self.model.block

    def over(self, sources: Sources, window: Vicinity) -> "Cdf":
        """Return the same estimator on the sources in a window."""
        return Cdf(self.model.over(sources, window))

    def __call__(self, x: Floats, levels: Ints, rows: Floats, wanted: Outputs) -> Arrays:
        local, (g, _) = Local(self.model, x, levels), _lines(self.model, rows[:, -1])
        psi, (size, bits) = local.influence(g), local.describe()
        bits |= local.mass_points(rows[:, -1:], size)[:, 0]
        se = local.asymptotic_se(g) if wanted.asymptotic else local.sources.length(psi)
        out = {"estimate": inner(local.mass, g), "se": se, "eff_n": size, "status": bits}
        out["shortfall"] = local.shortfall(wanted.gradients)
        if wanted.gradients:
            out["gradient"], out["gradient_se"] = local.cdf_gradients(g, wanted.asymptotic)
        return out | {"psi": psi} if wanted.influence else out


@dataclass(frozen=True)
class Inverter:
    """Finds the quantiles of one model."""

    model: KernelCdf
    inversion: Inversion

    @classmethod
    def of(cls, model: KernelCdf, tol: float, small: float, itmax: int) -> "Inverter":
        """Return the inverter with these rules for stopping."""
        sample, (kernel, order) = model.sample, model.y_kernel
        grid = np.linspace(sample.y[0], sample.y[-1], GRID_STEPS + 1)
        scale = float(np.median(sample.y)), float(sample.sds[0])
        smooth, positive = kernel != "uniform" and not model.generalized, order == 2
        return cls(model, Inversion(grid, *scale, tol, small, itmax, smooth, positive))

    def over(self, sources: Sources, window: Vicinity) -> "Inverter":
        """Return the inverter on the sources in a window. It is precise enough to interpolate."""
        tol, small = (min(own, _PRECISE) for own in (self.inversion.tol, self.inversion.small))
        inversion = self.inversion._replace(tol=tol, small=small)
        return Inverter(self.model.over(sources, window), inversion)

    @cached_property
    def _on_grid(self) -> Floats:
        return cdf_lines(self.model.response, self.inversion.grid)[0]

    def on_grid(self, w: Floats) -> Floats:
        """Return the CDF on the grid."""
        if w.shape[1] <= _KEPT_ROWS:
            return w @ self._on_grid.T
        pieces = np.array_split(self.inversion.grid, 16)
        return np.hstack([w @ cdf_lines(self.model.response, t)[0].T for t in pieces])


class Inverted:
    """The quantiles of a block of fits, one column a tau."""

    def __init__(self, inverter: Inverter, local: Local, taus: Floats) -> None:
        self.inverter, self.local, self.taus = inverter, local, taus
        self.cdf = inverter.on_grid(local.mass)
        self.q, self.bits = self._invert(np.tile(taus, (len(local.w), 1)))
        #: The quantiles that are not clamped, the only ones that have errors and gradients.
        self.free = np.where(self.bits & status.CLAMPED, np.nan, self.q)

    def _invert(self, taus: Floats) -> tuple[Floats, Ints]:
        return invert_cdf(
            self.local.model.response, self.inverter.inversion, self.local.mass, self.cdf, taus
        )

    def sparsity(self, j: int, noise: Floats, density: Floats) -> Floats:
        """Return Woodruff's estimate of 1 / f, from the standard error of the CDF."""
        tau = self.taus[j]
        low = np.maximum(tau - 1.96 * noise, tau / 10)
        high = np.minimum(tau + 1.96 * noise, 0.9 + tau / 10)
        ends = self._invert(np.column_stack([low, high]))[0]
        return np.where(noise <= 1e-12, 1 / density, (ends[:, 1] - ends[:, 0]) / (high - low))


class _At:
    """One tau of a block: G and its slope at the quantile, the density, and the influence."""

    def __init__(self, inverted: Inverted, j: int) -> None:
        self.local, self.q = inverted.local, inverted.free[:, j]
        self.g, self.slope = _lines(self.local.model, self.q, SLOPE)
        density = inner(self.local.mass, self.slope)
        self.density = np.where((density > 0) & ~np.isnan(self.q), density, np.nan)
        self.psi = self.local.influence(self.g)
        noise = self.local.sources.length(self.psi)
        self.sparsity = inverted.sparsity(j, noise, self.density)
        factor = np.where(np.isnan(self.density), np.nan, -self.sparsity)
        self.psi *= factor[:, None]
        self.se = np.abs(factor) * noise

    def asymptotic_density(self) -> Floats:
        """Return np's f, which under bounds on y normalizes the kernel at t and not at each row."""
        model, response = self.local.model, self.local.model.response
        if model.adaptive or np.isinf([response.lower, response.upper]).all():
            return self.density
        t = np.nan_to_num(self.q)
        _, slope = cdf_lines(response._replace(lower=-np.inf, upper=np.inf), t, SLOPE)
        h = (
            radii(response.ordered, t, response.neighbours)
            if response.neighbours
            else np.array(response.h)
        )
        mass = mass_between(response.kernel, response.lower, response.upper, t, h)
        return np.where(np.isnan(self.density), np.nan, inner(self.local.mass, slope) / mass)

    def gradients(self, others: list[tuple["_At", Floats]]) -> tuple[Floats, Floats]:
        """Return the quantile's slopes, and its contrasts with the fits at other levels."""
        local, sample, length = self.local, self.local.model.sample, self.local.sources.length
        value, se = np.empty((2, self.q.size, sample.units.size - 1))
        if len(sample.x):
            bend = inner(local.mass, _lines(local.model, self.q, CURVATURE)[1])
            psi_density = local.influence(self.slope)
        for k, column in enumerate(sample.continuous):
            v = local.slope_weights(k)
            slope = value[:, column] = -local.total(v, self.g) / self.density
            psi = local.slope_influence(v, self.g) + slope[:, None] * psi_density
            psi += (local.total(v, self.slope) + slope * bend)[:, None] * self.psi
            se[:, column] = length(psi) / self.density
        for column, (other, sign) in zip(sample.categorical, others, strict=True):
            value[:, column] = np.where(np.isnan(self.density), np.nan, sign * (self.q - other.q))
            se[:, column] = length(self.psi - other.psi)
        return value, se


@dataclass(frozen=True)
class InvertedCdf:
    """The quantiles at each tau, and their bias correction if there is a refit."""

    main: Inverter
    refit: Inverter | None
    taus: Floats
    #: Whether the refit's variance is the pooled one, and not HC3.
    pooled: bool

    @property
    def block(self) -> int:
        """The most points to weigh at once, in the model with the larger basis."""
        return (self.refit or self.main).model.block

    def over(self, sources: Sources, window: Vicinity) -> "InvertedCdf":
        """Return the same estimator on the sources in a window."""
        refit = self.refit and self.refit.over(sources, window)
        return replace(self, main=self.main.over(sources, window), refit=refit)

    def _one_tau(
        self, j: int, main: Inverted, refit: Inverted | None, others: list, wanted: Outputs
    ) -> Arrays:
        at = _At(main, j)
        out = {"estimate": main.q[:, j], "se": at.se, "status": main.bits[:, j]}
        if wanted.asymptotic:
            density = at.asymptotic_density()
            out["se"] = at.local.asymptotic_se(at.g) / density
            if wanted.gradients:
                value, se = at.local.cdf_gradients(at.g, asymptotic=True)
                out |= {"gradient": -value / density[:, None], "gradient_se": se / density[:, None]}
        elif wanted.gradients:
            contrasts = [(_At(other, j), sign) for other, sign in others]
            out["gradient"], out["gradient_se"] = at.gradients(contrasts)
        influence = {"psi": at.psi}
        if refit:
            corrected = np.where(np.isnan(at.q), np.nan, refit.free[:, j])
            g = _lines(refit.local.model, corrected)[0]
            if self.pooled:
                psi, plain, noise = refit.local.pooled_influence(g)
            else:
                plain = noise = refit.local.sources.length(psi := refit.local.influence(g))
            out |= {"estimate_bc": corrected, "se_rbc": noise * at.sparsity}
            if wanted.influence:
                gain = np.where(plain == 0, 1.0, noise / plain)
                influence["psi_rbc"] = -(gain * at.sparsity)[:, None] * psi
        return out | influence if wanted.influence else out

    def __call__(self, x: Floats, levels: Ints, rows: Floats, wanted: Outputs) -> Arrays:
        local, refit, others = Local(self.main.model, x, levels), None, []
        main = Inverted(self.main, local, self.taus)
        if self.refit:
            refit = Inverted(self.refit, Local(self.refit.model, x, levels), self.taus)
        if wanted.gradients and not wanted.asymptotic:
            others = [
                (Inverted(self.main, other, self.taus), sign) for other, sign in local.contrasted
            ]
        each = [self._one_tau(j, main, refit, others, wanted) for j in range(self.taus.size)]
        out = {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
        size, bits = local.describe()
        bits = bits[:, None] | local.mass_points(main.q, size)
        shortfall = local.shortfall(wanted.gradients) | (refit.local.shortfall() if refit else 0)
        return out | {"eff_n": size, "status": out["status"] | bits, "shortfall": shortfall}
