"""The fits of a block of points: their CDF, slopes, influence vectors and np's standard errors."""

from functools import cached_property

import numpy as np

from smoothband._estimators.quantile.model import Model
from smoothband_engine import status
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.weights import kernel_slopes, weigh

_MOST_LEVERAGE = 0.99
_FEW_ROWS = 5
#: A jump in the CDF is worth a flag only if it holds this many effective rows.
_JUMP_ROWS = 4
#: np's constants R and C, by kernel and order.
_ROUGHNESS = {
    ("gaussian", 2): (0.2820947918, 0.2196956447),
    ("gaussian", 4): (0.4760349611, 0.2780523004),
    ("gaussian", 6): (0.6239694369, 0.2561819637),
    ("gaussian", 8): (0.7478507862, 0.1964408357),
    ("epanechnikov", 2): (0.2683281573, 0.2025039062),
    ("epanechnikov", 4): (0.5590169944, 0.2563563771),
    ("epanechnikov", 6): (0.8465882367, 0.2742876194),
    ("epanechnikov", 8): (1.1329342579, 0.1558585450),
}
_UNIFORM_ROUGHNESS = 0.5, 0.25


def inner(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each pair of lines."""
    return np.einsum("bn,bn->b", a, b)


def length(psi: Floats) -> Floats:
    """Return the standard error of each influence vector."""
    return np.sqrt(inner(psi, psi))


class Local:
    """Fits at b points. Vectors over the rows have shape (b, n)."""

    def __init__(self, model: Model, x: Floats, levels: Ints) -> None:
        self.model, self.levels, self.points = model, levels, model.points(x, levels)
        self.fits = fits = weigh(model.covariates, self.points)
        self.constant = not any(model.degree)
        self.basis = fits.basis[:, :, : fits.w.shape[1]]
        empty, singular = ~np.isfinite(1 / fits.total), (fits.sign == 0).any(axis=1)
        self.failure = np.where(empty, status.TOO_FEW_POINTS, singular * status.SINGULAR)
        self.w = fits.w
        self.w[self.failure > 0] = np.nan

    def contrasted(self, k: int) -> tuple["Local", Floats]:
        """Return the fits at categorical column k's reference level, and the contrast's sign."""
        levels = self.levels.copy()
        levels[:, k], sign = self.model.sample.kernels[k].reference(levels[:, k])
        return Local(self.model, self.points.x, levels), sign

    def describe(self) -> tuple[Floats, Ints]:
        """Return Kish's effective size, and the status."""
        share, ordered, x = self.fits.share, self.model.sample.ordered[1:], self.points.x
        size = np.nan_to_num(np.abs(share).sum(axis=1) ** 2 / inner(share, share))
        reach = ordered[:, -1] - ordered[:, 0]
        if self.model.sample.settings.bwtype == "fixed":
            reach = np.minimum(self.points.h, reach)
        outside = (np.maximum(ordered[:, 0] - x, x - ordered[:, -1]) > reach / 10).any(axis=1)
        doubts = outside * status.EXTRAPOLATED | (size < _FEW_ROWS) * status.THIN_WINDOW
        return size, self.failure | doubts

    def mass_points(self, t: Floats, size: Floats) -> Ints:
        """Flag the values t, one column a tau, near which the CDF jumps by more than its noise.

        ``size`` is each fit's effective number of rows.
        """
        y, tied = self.model.sample.y, self.model.sample.tied
        if not tied.size:
            return np.zeros(t.shape, np.int64)
        running = np.cumsum(self.fits.share, axis=1)
        jumps = running[:, tied[:, 1] - 1] - running[:, tied[:, 0]] + self.fits.share[:, tied[:, 0]]
        large = jumps > np.maximum(1 / np.sqrt(size), _JUMP_ROWS / size)[:, None]
        # The values on either side of t count as near, however narrow the kernel is.
        after = np.searchsorted(y, t)
        reach = 2 * self.model.bw[0] if self.model.sample.settings.bwtype == "fixed" else 0.0
        low = np.minimum(t - reach, y.take(after - 1, mode="clip"))
        high = np.maximum(t + reach, y.take(after, mode="clip"))
        values = y[tied[:, 0]]
        near = (values >= low[..., None]) & (values <= high[..., None])
        return (near & large[:, None]).any(axis=2) * status.MASS_POINT

    @cached_property
    def _inflation(self) -> Floats:
        leverage = self.fits.share
        if not self.constant:
            leverage = leverage * (
                1 + np.einsum("bm,bmn,bmn->bn", self.fits.sign, self.basis, self.basis)
            )
        slack = 1 - np.clip(leverage, 0, _MOST_LEVERAGE)
        return np.reciprocal(slack, out=slack)

    def _residual(self, values: Floats) -> Floats:
        out = values - inner(self.fits.share, values)[:, None]
        if not self.constant:
            along = np.einsum("bmn,bn->bm", self.basis, self.fits.share * out) * self.fits.sign
            out -= np.einsum("bm,bmn->bn", along, self.basis)
        out *= self._inflation
        return out

    def influence(self, values: Floats) -> Floats:
        """Return the influence vector of the fit to some values."""
        residual = self._residual(values)
        return np.multiply(residual, self.w, out=residual)

    def slope_weights(self, k: int) -> Floats:
        """Return the weights of the slope in continuous column k."""
        if self.constant:
            change = self.w * kernel_slopes(self.model.covariates, self.points, k)
            return change - self.w * change.sum(axis=1, keepdims=True)
        slopes = self.fits.basis[:, :, self.w.shape[1] + 1 + k] * self.fits.sign
        known = (self.failure == 0) & (self.model.degree[k] > 0)
        slopes = np.where(known[:, None], slopes, np.nan)
        return self.fits.share * np.einsum("bm,bmn->bn", slopes, self.basis)

    def slope_influence(self, v: Floats, values: Floats) -> Floats:
        """Return the influence vector of a slope with weights v."""
        psi = v * self._residual(values)
        return psi - self.w * self._inflation * inner(v, values)[:, None] if self.constant else psi

    def asymptotic_se(self, g: Floats, k: int | None = None) -> Floats:
        """Return np's standard error of the CDF, or of its slope in continuous column k."""
        if not self.constant:
            share, v = self.fits.share, self.w if k is None else self.slope_weights(k)
            noise = inner(share, (g - inner(share, g)[:, None]) ** 2)
            return np.sqrt(np.maximum(noise, 0) * inner(v, v))
        (r, c), p = _ROUGHNESS.get(self.model.y_kernel, _UNIFORM_ROUGHNESS), self.points.x.shape[1]
        cdf, total = inner(self.w, g), self.fits.total * self.model.normalizer(self.points)
        se = np.sqrt(np.maximum(cdf * (1 - cdf), 0) * r**p / total)
        if k is None:
            return se
        return (
            se
            * np.sqrt(2 * r ** (p - 2) * (r - c))
            / (1 if self.model.adaptive else self.points.h[:, k])
        )

    def cdf_gradients(self, g: Floats, asymptotic: bool) -> tuple[Floats, Floats]:
        """Return the CDF's slope or contrast in each column of x, and their standard errors."""
        sample = self.model.sample
        value, se = np.empty((2, len(g), sample.units.size - 1))
        for k, column in enumerate(sample.continuous):
            v = self.slope_weights(k)
            value[:, column] = inner(v, g)
            se[:, column] = (
                self.asymptotic_se(g, k) if asymptotic else length(self.slope_influence(v, g))
            )
        for k, column in enumerate(sample.categorical):
            other, sign = self.contrasted(k)
            value[:, column] = sign * inner(self.w - other.w, g)
            if asymptotic:
                se[:, column] = np.hypot(self.asymptotic_se(g), other.asymptotic_se(g))
            else:
                se[:, column] = length(self.influence(g) - other.influence(g))
        return value, se
