"""The kernel density and its robust bias correction, at given bandwidths."""

from dataclasses import dataclass

import numpy as np

from smoothband._estimators.kernel_density.kernels import KERNELS
from smoothband._estimators.kernel_density.settings import KernelDensitySettings
from smoothband._estimators.kernel_density.weights import Weighted
from smoothband._results.bands import Inference
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, on
from smoothband._run.bandwidths import Bandwidths
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import polynomial_scores

_FEW_DISTINCT = 5


@dataclass(frozen=True)
class KernelDensity:
    """Evaluates one group's density on a slice of the grid."""

    rows: Weighted
    settings: KernelDensitySettings
    points: Floats
    bandwidths: Bandwidths
    inference: Inference

    def __call__(self, where: slice) -> Fields:
        rows, sample, points = self.rows, self.rows.sample, self.points[where]
        h, b, bits, _ = self.bandwidths.at(sample, points, where, self.settings.bwcheck)
        kernel, reach = KERNELS[self.settings.kernel], np.maximum(h, b)
        main = kernel.density, h, 1 / (rows.total * h)
        correction = kernel.correction(self.settings.compat), b, -((h / b) ** 3) / (rows.total * h)
        batch = [polynomial_scores(points, main), polynomial_scores(points, main, correction)]
        means, doubled = sample.totals(batch, squared=False), [rows.twice(own) for own in batch]
        # A row's influence is its weight times its kernel value less the estimate.
        shifts = [
            (own - mean / 2) / rows.n
            for own, mean in zip(rows.noise_means(batch, means), means, strict=True)
        ]
        se, se_rbc = (
            np.sqrt(np.maximum(square - 2 * mean * shift, 0))
            for square, mean, shift in zip(sample.totals(doubled), means, shifts, strict=True)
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
        for (_, _, name), scores, mean, shift in zip(
            ESTIMATES, doubled, means, shifts, strict=True
        ):
            if self.inference.wants(name):
                cov = sample.gram(scores) - (np.outer(mean, shift) + np.outer(shift, mean))
                fields[name] = (POINT, POINT_2), cov
        return fields
