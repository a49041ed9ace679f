"""The fits of a block of points: their CDF, slopes, influence vectors and np's standard errors."""

from functools import cached_property

import numpy as np

from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sources import OnRows, inner
from smoothband._select.doubts import few_hold_most
from smoothband_engine.data import status
from smoothband_engine.mixed.weights import kernel_slopes, remoteness, weigh
from smoothband_engine.runtime.jit import Floats, Ints

_MOST_LEVERAGE = 0.99
_FEW_ROWS = 5
#: Bits of a shortfall: the window is too narrow, or its sites cannot stand in for their rows.
NARROW, COARSE = 1, 2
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


class Local:
    """Fits at b points. Weights lie on the sources, and values on the nodes of y."""

    def __init__(self, model: KernelCdf, x: Floats, levels: Ints) -> None:
        self.model, self.levels, self.points = model, levels, model.points(x, levels)
        self.fits = fits = weigh(model.covariates, self.points)
        self.constant = not any(model.degree)
        self.basis = fits.basis[:, :, : fits.w.shape[1]]
        empty, singular = ~np.isfinite(1 / fits.total), (fits.sign == 0).any(axis=1)
        self.failure = np.where(empty, status.TOO_FEW_POINTS, singular * status.SINGULAR)
        self.w = fits.w
        self.w[self.failure > 0] = np.nan
        self.sources, self._remoteness = model.sources, remoteness(fits)
        #: The weights of the estimate, on the nodes.
        self.mass = self.sources.at_nodes(self.w)

    def total(self, v: Floats, values: Floats) -> Floats:
        """Return the sum over the rows of some values, under weights v."""
        return inner(v, self.sources.at_sources(values))

    @cached_property
    def _leverage(self) -> Floats:
        share = self.fits.share
        return share if self._remoteness is None else share * self._remoteness

    def shortfall(self, contrasts: bool = False) -> Ints:
        """Tell where the model's sources do not give the fit on all rows, or its contrasts."""
        window, points = self.model.window, self.points
        if window is None:
            return np.zeros(len(self.w), np.int64)
        narrow = ~window.suffices(points, self.fits, self._remoteness)
        bits = (
            narrow * NARROW | self.sources.too_coarse(points.x, points.h, self._leverage) * COARSE
        )
        for other, _ in self.contrasted if contrasts else ():
            bits |= other.shortfall()
        return bits

    @cached_property
    def contrasted(self) -> list[tuple["Local", Floats]]:
        """The fits at each categorical column's reference level, and the contrast's sign."""
        out = []
        for k, kernel in enumerate(self.model.sample.kernels):
            levels = self.levels.copy()
            levels[:, k], sign = kernel.reference(levels[:, k])
            out.append((Local(self.model, self.points.x, levels), sign))
        return out

    def describe(self) -> tuple[Floats, Ints]:
        """Return Kish's effective size, and the status."""
        share, ordered, x = self.fits.share, self.model.sample.ordered[1:], self.points.x
        size, unweighted = np.nan_to_num(self.sources.sizes(share))
        reach = ordered[:, -1] - ordered[:, 0]
        if self.model.sample.settings.bwtype == "fixed":
            reach = np.minimum(self.points.h, reach)
        outside = (np.maximum(ordered[:, 0] - x, x - ordered[:, -1]) > reach / 10).any(axis=1)
        doubts = outside * status.EXTRAPOLATED | (size < _FEW_ROWS) * status.THIN_WINDOW
        dominated = few_hold_most(size, unweighted)
        return size, self.failure | doubts | dominated * status.DOMINANT_WEIGHT

    def mass_points(self, t: Floats, size: Floats) -> Ints:
        """Flag the values t, one column a tau, near which the CDF jumps by more than its noise.

        ``size`` is each fit's effective number of rows.
        """
        y, values = self.model.sample.y, self.model.sample.atoms
        if not values.size:
            return np.zeros(t.shape, np.int64)
        jumps = self.sources.jumps(self.fits.share)
        large = jumps > np.maximum(1 / np.sqrt(size), _JUMP_ROWS / size)[:, None]
        # The values on either side of t count as near, however narrow the kernel is.
        after = np.searchsorted(y, t)
        reach = 2 * self.model.bw[0] if self.model.sample.settings.bwtype == "fixed" else 0.0
        low = np.minimum(t - reach, y.take(after - 1, mode="clip"))
        high = np.maximum(t + reach, y.take(after, mode="clip"))
        values, large = values[large.any(axis=0)], large[:, large.any(axis=0)]
        near = (values >= low[..., None]) & (values <= high[..., None])
        return np.where((near & large[:, None]).any(axis=2), status.MASS_POINT, 0)

    @cached_property
    def _inflation(self) -> Floats:
        slack = 1 - np.clip(self.sources.of_one_row(self._leverage), 0, _MOST_LEVERAGE)
        return np.reciprocal(slack, out=slack)

    def _fitted(self, values: Floats) -> Floats:
        """Return the local polynomial of some values, at each source."""
        means, share = self.sources.at_sources(values), self.fits.share
        fitted = inner(share, means)[:, None]
        if not self.constant:
            along = np.einsum("bmn,bn->bm", self.basis, share * (means - fitted)) * self.fits.sign
            fitted = np.einsum("bm,bmn->bn", along, self.basis) + fitted
        return fitted

    def _residual(self, values: Floats) -> OnRows:
        return self.sources.on_rows(values) - self._fitted(values)

    @cached_property
    def _restored(self) -> Floats:
        """What the pooled variance adds for each unit of the mean squared residual."""
        share, sources = self.fits.share, self.sources
        slack = 1 - np.minimum(inner(share, sources.of_one_row(self._leverage)), _MOST_LEVERAGE)
        return sources.over_rows(self.w * self.w * sources.of_one_row(share)) / slack

    def pooled_influence(self, values: Floats) -> tuple[OnRows, Floats, Floats]:
        """Return the plain influence vector, its length, and the error with a pooled variance.

        A row pulls the fit towards itself, which shrinks its residual. Dividing by one less the
        leverage makes up for that, but is very noisy on few rows. Here each squared residual
        gains the row's share of the residual variance of the whole window.
        """
        fitted, share = self._fitted(values), self.fits.share
        psi = (self.sources.on_rows(values) - fitted) * self.w
        fitted = np.broadcast_to(fitted, share.shape)
        variance = self.sources.mean_square(share, values) - inner(share, fitted, fitted)
        plain = self.sources.length(psi)
        return psi, plain, np.sqrt(plain**2 + self._restored * np.maximum(variance, 0))

    @cached_property
    def _inflated(self) -> Floats:
        return self.w * self._inflation

    def influence(self, values: Floats) -> OnRows:
        """Return the influence vector of the fit to some values."""
        residual = self._residual(values)
        residual *= self._inflated
        return residual

    def slope_weights(self, k: int) -> Floats:
        """Return the weights of the slope in continuous column k."""
        if self.constant:
            change = self.w * kernel_slopes(self.model.covariates, self.points, k)
            return change - self.w * change.sum(axis=1, keepdims=True)
        slopes = self.fits.basis[:, :, self.w.shape[1] + 1 + k] * self.fits.sign
        known = (self.failure == 0) & (self.model.degree[k] > 0)
        slopes = np.where(known[:, None], slopes, np.nan)
        return self.fits.share * np.einsum("bm,bmn->bn", slopes, self.basis)

    def slope_influence(self, v: Floats, values: Floats) -> OnRows:
        """Return the influence vector of a slope with weights v."""
        psi = self._residual(values) * (v * self._inflation)
        return psi - self._inflated * self.total(v, values)[:, None] if self.constant else psi

    def asymptotic_se(self, g: Floats, k: int | None = None) -> Floats:
        """Return np's standard error of the CDF, or of its slope in continuous column k."""
        if not self.constant:
            share, v = self.fits.share, self.w if k is None else self.slope_weights(k)
            noise = self.sources.mean_square(share, g - self.total(share, g)[:, None])
            return np.sqrt(np.maximum(noise, 0) * self.sources.over_rows(v * v))
        (r, c), p = _ROUGHNESS.get(self.model.y_kernel, _UNIFORM_ROUGHNESS), self.points.x.shape[1]
        cdf, total = inner(self.mass, g), self.fits.total * self.model.normalizer(self.points)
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
        sample, length = self.model.sample, self.sources.length
        value, se = np.empty((2, len(g), sample.units.size - 1))
        for k, column in enumerate(sample.continuous):
            v = self.slope_weights(k)
            value[:, column] = self.total(v, g)
            se[:, column] = (
                self.asymptotic_se(g, k) if asymptotic else length(self.slope_influence(v, g))
            )
        for column, (other, sign) in zip(sample.categorical, self.contrasted, strict=True):
            value[:, column] = sign * inner(self.mass - other.mass, g)
            if asymptotic:
                se[:, column] = np.hypot(self.asymptotic_se(g), other.asymptotic_se(g))
            else:
                se[:, column] = length(self.influence(g) - other.influence(g))
        return value, se
