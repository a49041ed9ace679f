"""Bandwidth selectors of the kernel density."""

from statistics import NormalDist

import numpy as np
from numpy.polynomial import Polynomial

from smoothband._core.scores.density import DrawnRows
from smoothband._r_named.kdrobust.kernels import KERNELS, integral
from smoothband._r_named.kdrobust.settings import KernelDensitySettings
from smoothband._r_named.kdrobust.weights import Weighted
from smoothband._select.adaptive import AdaptiveWidth, Verdict
from smoothband._select.bandwidths import ADAPTIVE, Selection, Selector, floor
from smoothband._select.density_probe import DensityProbe, RowAmounts
from smoothband._select.steps import kernel_density_step
from smoothband_engine.cdf.tally import ties
from smoothband_engine.data import status
from smoothband_engine.data.kernels import GAUSSIAN
from smoothband_engine.fit.minimize import argmin
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import polynomial_scores

_Z = NormalDist().inv_cdf(0.975)
_HERMITE_4 = Polynomial([3, 0, -6, 0, 1])


class PlugInSelector:
    """One selector on one sample. Lengths inside it are in units of sd(x)."""

    def __init__(self, rows: Weighted, settings: KernelDensitySettings, name: str) -> None:
        self.rows, self.sample, self.settings, self.name = rows, rows.sample, settings, name
        self.kernel, self.unit = KERNELS[settings.kernel], rows.sd()
        self.h0 = self.kernel.h_constant * rows.n ** (-1 / 5)
        self.b0 = self.kernel.b_constant * rows.n ** (-1 / 13)
        self.integrated = self._integrated() if name == "imse-dpi" else self.h0

    def _variance_and_bias(self, points: Floats) -> list[Floats]:
        kernel, n = self.kernel, self.rows.total
        terms = (
            (kernel.density, self.h0 * self.unit, integral(kernel.density**2) / (n * self.h0)),
            (kernel.curvature, self.b0 * self.unit, kernel.mu / (n * self.b0**3)),
        )
        batch = [polynomial_scores(points, term) for term in terms]
        variance, bias = self.sample.totals(batch, squared=False)
        return [*self.rows.noise_means(batch[:1], [variance]), bias]

    def _integrated(self) -> float:
        grid = self.sample.quantiles(np.linspace(0.1, 0.9, self.settings.imsegrid))
        variance, bias = self._variance_and_bias(grid)
        squared = bias.mean() ** 2 if self.settings.compat else np.mean(bias**2)
        return (variance.mean() / (4 * self.rows.n * squared)) ** 0.2

    def _pointwise(self, points: Floats) -> Floats:
        variance, bias = self._variance_and_bias(points)
        return (np.maximum(variance, 0) / (4 * self.rows.n * bias**2)) ** 0.2

    def _coverage(self, points: Floats) -> Floats:
        kernel, n, span = self.kernel, self.rows.n, self.sample.range / self.unit
        # A Gaussian pilot estimates the fourth derivative, which is the bias left after correction.
        width = n ** (-1 / 13)
        term = _HERMITE_4, width * self.unit, (span / width) ** 5 / self.rows.total
        scores = polynomial_scores(points, term, kernel=GAUSSIAN)
        (fourth,) = self.sample.totals([scores], squared=False)
        leak = integral(kernel.density, 2) * integral(kernel.curvature, 2) / 12
        bias = fourth * (integral(kernel.density, 4) - leak)
        corrected = kernel.density - kernel.correction(self.settings.compat)
        # The Edgeworth expansion takes the corrected kernel's variance, skewness and kurtosis.
        m2, m3, m4 = (integral(corrected**k) for k in (2, 3, 4))
        q1 = m4 * (_Z**2 - 3) / 6 - m3**2 * (_Z**4 - 4 * _Z**2 + 15) / 9
        terms = [(q1, -1), (-(bias**2) * m2, 9), (2 * _Z**2 * bias * m3 / 3, 4)]
        return span * n**-0.2 * argmin(terms, squared=True)

    def __call__(self, points: Floats) -> Selection:
        h, least = np.full(points.size, self.integrated), np.zeros(points.size)
        if not self.name.startswith("imse"):
            h = self._coverage(points) if self.name == "ce-dpi" else self._pointwise(points)
            least = floor(self.sample, points, self.settings.bwcheck)
        failed = ~(np.isfinite(h) & (np.maximum(h, least) > 0))
        h, b = np.where(failed, self.h0, h) * self.unit, self.b0 * self.unit
        bits = failed * status.BANDWIDTH_FALLBACK
        return Selection(np.maximum(h, least), np.maximum(b, least), bits)


class AdaptiveSelector:
    """The adaptive selector. Its b is h."""

    def __init__(self, sample: Sample, settings: KernelDensitySettings) -> None:
        self.sample, self.least_rows = sample, settings.bwcheck or 1
        # The estimate takes the density beyond the data to be 0, so its windows are not cut there.
        probe = DensityProbe(RowAmounts(sample), 2)
        self.width = AdaptiveWidth.climb(sample, probe, kernel_density_step(settings.kernel))
        # On rounded data the kernel is summed over a few steps, not integrated. The more rows a
        # value holds, the more steps it takes to keep that error below the noise.
        self.steps = max(3, round(ties(sample).largest ** 0.2))

    def __call__(self, points: Floats) -> Selection:
        rows, values = self.sample.reach(points, self.least_rows, 2 * self.steps + 1)
        h = np.maximum(self.width(points), np.maximum(rows, (1 + 0.2 / self.steps) * values))
        return Selection.of(h, h)


def kernel_density_selector(rows: Weighted, settings: KernelDensitySettings, name: str) -> Selector:
    """Do the part of a selector that all points share."""
    if name == ADAPTIVE:
        return AdaptiveSelector(rows.sample, settings)
    return PlugInSelector(rows, settings, name)


def kernel_density_verdict(sample: Sample, settings: KernelDensitySettings) -> Verdict:
    """Return the judge of the papers' selectors."""
    window = kernel_density_step("epanechnikov") / kernel_density_step(settings.kernel)
    probe = DensityProbe.of(DrawnRows(sample), 3)
    return Verdict.of(probe.ladder(sample, coarse=True), probe, window)
