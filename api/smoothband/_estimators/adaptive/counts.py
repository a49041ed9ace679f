"""The probe of a density: how the masses of a window's bins bend away from a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from smoothband._estimators.adaptive.ladder import Evidence, Ladder, Threshold
from smoothband._estimators.adaptive.profile import Profile, Verdict
from smoothband._estimators.adaptive.steps import density_step, kernel_density_step
from smoothband_engine.cdf.tally import running
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

_THRESHOLD = Threshold(7.0, 1.5)
ByCluster = Callable[[Floats, Floats, int], Floats]


@cache
def _contrasts(degree: int) -> Floats:
    """Return polynomials of this degree and the next on equal bins, of mean square 1."""
    bins = 2 * (degree + 2)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, bins), degree + 1)
    return np.linalg.qr(powers)[0][:, degree:] * np.sqrt(bins)


@dataclass(frozen=True)
class Counts:
    """Probes the terms of one degree and the next in a density."""

    #: Gives the rows, mass and squared mass up to any points.
    running: Callable[[Floats], Floats]
    degree: int
    #: Where windows are cut off, for an estimator that adapts to the ends of the data.
    ends: tuple[float, float] = (-np.inf, np.inf)
    #: The distinct values that a window needs, beyond the degree.
    spare_values: int = 3
    #: Gives the variance to add to that of sampling, in the windows between any two ends.
    noise: Callable[[Floats, Floats], Floats] | None = None
    #: Gives the variance by cluster there, for a degree. It counts where it is the larger.
    clustered: ByCluster | None = None

    @classmethod
    def of(
        cls, sample: Sample, degree: int, *, cut: bool = True, clustered: ByCluster | None = None
    ) -> "Counts":
        """Return the probe of a sample's own rows."""
        ends = (sample.lowest, sample.highest) if cut else cls.ends
        return cls(partial(running, sample), degree, ends, clustered=clustered)

    def __call__(self, ladder: Ladder) -> Evidence:
        contrasts = _contrasts(self.degree)
        left, right = np.clip([ladder.nodes - ladder.h, ladder.nodes + ladder.h], *self.ends)
        rows, mass, squares = self.running(np.linspace(left, right, len(contrasts) + 1, axis=1))
        terms = np.einsum("mb,bk->mk", np.diff(mass), contrasts)
        variance = squares[:, -1] - squares[:, 0] + (self.noise(left, right) if self.noise else 0.0)
        if self.clustered:
            variance = np.maximum(variance, self.clustered(left, right, self.degree))
        bend = np.where(variance > 0, np.square(terms).sum(axis=1) / variance, 0.0)
        return Evidence(bend, rows[:, -1] - rows[:, 0])

    def _ladder(self, sample: Sample, coarse: bool) -> Ladder:
        return Ladder(sample, 2 * self.degree + 6, self.degree + self.spare_values, coarse=coarse)

    def profile(self, sample: Sample, step_back: float, deriv: int = 0) -> Profile:
        """Return the adaptive bandwidth for a derivative of the density."""
        return Profile.climb(self._ladder(sample, False), self, _THRESHOLD, step_back, deriv)

    def verdict(self, sample: Sample, window: float = 1.0) -> Verdict:
        """Return the judge of other selectors."""
        return Verdict.of(self._ladder(sample, True), self, window)


def density_verdict(
    sample: Sample, kernel: str, p: int, clustered: ByCluster | None = None
) -> Verdict:
    """Return the judge of the papers' selectors, for a fit of order p to the CDF."""
    window = kernel_density_step("epanechnikov") / density_step(kernel, 2, 1)
    return Counts.of(sample, max(p, 1) + 1, clustered=clustered).verdict(sample, window)
