"""Bandwidths that minimize the coverage error of the robust interval.

q1, q2 and q3 are the terms of the `Expansion`. Lengths are in units of the range of x.
"""

from dataclasses import replace

import numpy as np

from smoothband._core.scores.residuals import (
    rescaling,
    window_scores,
    window_weights,
    with_residuals,
)
from smoothband._local.regression_settings import RegressionSettings
from smoothband._r_named.lprobust.dpi import scales
from smoothband._r_named.lprobust.edgeworth import Expansion
from smoothband._r_named.lprobust.rot import global_polynomial
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.minimize import argmin
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


def rule_of_thumb(
    settings: RegressionSettings, n: int, h: Floats, b: Floats
) -> tuple[Floats, Floats]:
    """Shrink MSE-optimal bandwidths to the rate that is best for coverage."""
    p, q = settings.p, settings.q
    if (p - settings.deriv) % 2:
        rates = p / ((2 * p + 3) * (p + 3)), (q + 2) / ((2 * q + 5) * (q + 3))
    else:
        rates = (p + 2) / ((2 * p + 5) * (p + 3)), q / ((2 * q + 3) * (q + 3))
    return h * n ** -rates[0], b * n ** -rates[1]


def _residuals(sample: Sample, settings: RegressionSettings, own: LocalFit) -> tuple[Floats, ...]:
    """Return x, K w and the corrected fit's residual over one point's window, ignoring clusters."""
    vce = settings.variance
    flat = own.scores(np.column_stack([own.factors.frame, [1.0]]))
    rows, scores = window_scores(
        sample, with_residuals(flat, vce, own, settings.q, (own, settings.p)), 0
    )
    k = window_weights(sample, own, 0, rows)
    factor = np.sqrt(rescaling(vce, own.factors.size, settings.q))
    held = k > 0
    return sample.x[rows][held], k[held], (factor * scores / k)[held]


def plug_in(sample: Sample, settings: RegressionSettings, points: Floats, h: Floats) -> Floats:
    """Return the h that minimizes the estimated Edgeworth expansion, from the MSE-optimal one."""
    p, q, n, unit = settings.p, settings.q, sample.n, sample.range
    fit = sample.fit(settings.code, points, h, q, extra=2)
    sx, sy = scales(sample, settings)
    terms = np.full((points.size, 3), np.nan)
    for j in np.flatnonzero(fit.rank > q).tolist():
        own = fit.take(slice(j, j + 1))
        x, kernel, residual = _residuals(sample, settings, own)
        expansion = Expansion(own, p, settings.deriv, x, kernel, h[j] / unit)
        terms[j] = expansion.terms(residual, sy**2 * sx / unit)
    q1, q2, q3 = terms.T

    # The next two terms of a global polynomial, times what the corrected fit lets through of each,
    # make up the bias that remains: first + H second.
    curve = replace(global_polynomial(sample, p + 5), point=points)
    lead = fit.leak(p, 0, q, h)
    first, second = (
        curve.coefficient(power + 2, power, unit)
        * (fit.leak(p, 0, power, h) - lead * fit.leak(q, q, power, h))
        for power in (p + 2, p + 3)
    )
    if settings.interior:
        bias = first * unit / h + second
        best = argmin([(q1, -1), (q2 * bias**2, 2 * p + 7), (q3 * bias, p + 3)])
        return unit * best * n ** (-1 / (p + 4))
    square = [
        (first * first, 2 * p + 5),
        (2 * first * second, 2 * p + 6),
        (second * second, 2 * p + 7),
    ]
    middle = [(n * q2 * c, power) for c, power in square] + [
        (q3 * first, p + 2),
        (q3 * second, p + 3),
    ]
    return unit * argmin([(q1 / n, -1), *middle])
