"""The kernel density and its robust bias correction, at given bandwidths."""

from dataclasses import dataclass

import numpy as np

from smoothband._estimators.kernel_density.kernels import KERNELS, polynomial_scores
from smoothband._estimators.kernel_density.settings import KernelDensitySettings
from smoothband._results.bands import Inference
from smoothband._results.schema import POINT, POINT_2, Fields, on
from smoothband._run.bandwidths import Bandwidths
from smoothband_engine import status
from smoothband_engine.jit import Floats
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.sample import Sample

_FEW_DISTINCT = 5


@dataclass(frozen=True)
class KernelDensity:
    """Evaluates one group's density on a slice of the grid."""

    sample: Sample
    settings: KernelDensitySettings
    points: Floats
    bandwidths: Bandwidths
    inference: Inference

    def __call__(self, where: slice) -> Fields:
        sample, n, points = self.sample, self.sample.n, self.points[where]
        h, b, bits, _ = self.bandwidths.at(sample, points, where, self.settings.bwcheck)
        kernel, reach = KERNELS[self.settings.kernel], np.maximum(h, b)
        main = kernel.density, h, 1 / (n * h)
        correction = kernel.correction(self.settings.compat), b, -((h / b) ** 3) / (n * h)
        batch = [polynomial_scores(points, main), polynomial_scores(points, main, correction)]
        means, squares = sample.totals(batch, squared=False), sample.totals(batch)
        se, se_rbc = (
            np.sqrt(np.maximum(s - m * m / n, 0)) for m, s in zip(means, squares, strict=True)
        )
        past_edge = (points - reach < sample.lowest) | (points + reach > sample.highest)
        thin = sample.count_distinct(UNIFORM, points, reach, _FEW_DISTINCT) < _FEW_DISTINCT
        fields = on(
            # A sum of zeros can round to just below 0.
            estimate=np.maximum(means[0], 0),
            se=se,
            estimate_bc=means[1],
            se_rbc=se_rbc,
            h=h,
            b=b,
            eff_n=sample.count(UNIFORM, points, reach),
            status=bits | past_edge * status.BOUNDARY | thin * status.THIN_WINDOW,
        )
        for name, scores, mean in zip(("cov", "cov_rbc"), batch, means, strict=True):
            if self.inference.wants(name):
                fields[name] = (POINT, POINT_2), sample.gram(scores) - np.outer(mean, mean) / n
        return fields
