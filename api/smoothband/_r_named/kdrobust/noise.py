"""The noise of a kernel density, which is a weighted mean of the kernel over the rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.base import Source
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._r_named.kdrobust.weights import Weighted
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores


class KernelScores(NamedTuple):
    """The kernels of the conventional and the corrected estimate, and their means."""

    kernels: list[Scores]
    means: list[Floats]


@dataclass(frozen=True)
class KernelDraws(Source[KernelScores]):
    """A row's influence is its weight times its kernel value less the estimate."""

    rows: Weighted

    def uncertainty(self, scores: KernelScores, wanted: Wanted) -> list[Uncertainty]:
        rows, (kernels, means), out = self.rows, scores, []
        doubled = [rows.twice(kernel) for kernel in kernels]
        squares, noise_means = rows.sample.totals(doubled), rows.noise_means(kernels, means)
        for k, (mean, joint) in enumerate(zip(means, wanted.cov, strict=True)):
            shift, cov = (noise_means[k] - mean / 2) / rows.n, None
            if joint:
                cov = rows.sample.gram(doubled[k]) - (np.outer(mean, shift) + np.outer(shift, mean))
            out.append(Uncertainty(np.sqrt(np.maximum(squares[k] - 2 * mean * shift, 0)), cov))
        return out
