"""A second check on a selected bandwidth: narrower windows must lead to the same curve.

The ladder's verdict weighs a whole window evenly, and so misses a bend among the few rows at its
edge, or one that many rows show only faintly. This check looks at the estimate itself.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothband._core.scores.residuals import by_neighbours, under_unit_noise
from smoothband._local.regression_bandwidth import window_of
from smoothband._local.regression_settings import RegressionSettings
from smoothband_engine.data import status
from smoothband_engine.data.kernels import EPANECHNIKOV, GAUSSIAN
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

#: The shares of h that are tried, and the standard errors by which a fit there must differ.
_SHARES, _SIGNIFICANT = np.array([0.5, 0.25]), 3.6
#: A narrower window needs so many rows for its error to be known well enough.
_LEAST_ROWS = 200
#: Bandwidths are rounded to so many steps a doubling, and points to so many a bandwidth. A fine
#: grid then costs no more than a coarse one.
_PER_DOUBLING, _PER_H = 16, 8
#: A difference under this share of the sd of y is rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Narrower:
    """Flags the points at which the corrected fit moves by more than chance as h shrinks."""

    sample: Sample
    settings: RegressionSettings

    def __call__(self, points: Floats, h: Floats) -> Ints:
        sample, bits = self.sample, np.zeros(points.size, np.int64)
        inside = (points >= sample.lowest) & (points <= sample.highest) & np.isfinite(h)
        if sample.n < 2 * _LEAST_ROWS or not inside.any():
            return bits
        steps = np.round(_PER_DOUBLING * np.log2(h[inside] / sample.range))
        widths = sample.range * 2 ** (steps / _PER_DOUBLING)
        places = np.round(_PER_H * (points[inside] - sample.lowest) / widths)
        _, firsts, which = np.unique(places + 1j * steps, return_index=True, return_inverse=True)
        centres = np.minimum(sample.lowest + places * widths / _PER_H, sample.highest)
        bits[inside] = self._moves(centres[firsts], widths[firsts])[which] * status.OVERSMOOTHED
        return bits

    def _moves(self, points: Floats, h: Floats) -> np.ndarray:
        sample, kernel, order, m = self.sample, self.settings.code, self.settings.q, points.size
        if kernel == GAUSSIAN:
            # The difference of two Gaussian fits would pass over every row.
            kernel, h = EPANECHNIKOV, window_of(self.settings) * h
        # The fits at h come first, and then those at each share of it.
        centres, units = (np.tile(line, 1 + _SHARES.size) for line in (points, h))
        widths = np.outer(np.append(1, _SHARES), h).ravel()
        fit, sd = sample.together(
            partial(sample.fit, kernel, centres, widths, order), lambda: sample.sd_y
        )
        values, weights = fit.coefficient(order, 0, units), fit.weights(order, 0, units)
        weights[m:, 2:] *= -1
        wide, narrow = np.tile(np.arange(m), _SHARES.size), np.arange(m, centres.size)
        pairs = np.column_stack([wide, narrow])
        scores = Scores(kernel, centres[wide], widths[wide], widths[pairs], weights[pairs])
        whole = fit.scores(weights).take(wide)
        variance, unit, variance_at_h, unit_at_h = sample.totals(
            [noise(own) for own in (scores, whole) for noise in (by_neighbours, under_unit_noise)]
        )
        # A narrow window that happens to miss the rare large errors would understate its noise.
        variance = np.maximum(variance, unit * variance_at_h / unit_at_h)
        allowed = _SIGNIFICANT * np.sqrt(variance) + _ROUNDING * sd
        moved = np.abs(values[wide] - values[narrow]) > allowed
        return (moved & (fit.factors.size[narrow] >= _LEAST_ROWS)).reshape(-1, m).any(axis=0)
