"""The fit and its robust bias correction, at given bandwidths."""

from dataclasses import dataclass
from functools import partial
from math import factorial

import numpy as np

from smoothband._core.curve import Fit, Windows
from smoothband._core.errors.base import Errors
from smoothband._core.estimate import LinearEstimate
from smoothband._core.scores.mean import MeanScores, RowNoise
from smoothband._core.scores.residuals import Sandwich
from smoothband._local.regression_settings import RegressionSettings
from smoothband._results.status import extrapolated
from smoothband._select.bandwidths import Selection
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores


@dataclass(frozen=True)
class LocalRegression:
    """Sorted rows, the polynomial that is fitted to them, and what is assumed of their noise."""

    sample: Sample
    settings: RegressionSettings
    noise: RowNoise
    errors: Errors


def _times(polynomial: Floats, factor: Floats | float) -> Floats:
    polynomial[:, 2:] *= np.reshape(factor, (-1, 1))
    return polynomial


def estimates_and_scores(
    regression: LocalRegression, points: Floats, *, h: Floats, b: Floats | None
) -> tuple[list[Floats], MeanScores, Ints]:
    """Return both estimates, their scores and their status. A b of None is h."""
    sample, settings = regression.sample, regression.settings
    p, q, v, kernel = settings.p, settings.q, settings.deriv, settings.code
    main = (
        sample.fit(kernel, points, h, q) if b is None else sample.fit(kernel, points, h, p, extra=1)
    )
    pilot = main if b is None else sample.fit(kernel, points, b, q)
    scale = factorial(v) / h**v
    estimate = scale * main.coefficient(p, v, h)
    linear = _times(main.weights(p, v, h), scale)
    # With b = h, the corrected estimate is the fit of order q.
    if b is None:
        corrected = scale * main.coefficient(q, v, h)
        robust = main.scores(_times(main.weights(q, v, h), scale))
    else:
        bias = scale * main.leak(p, v, q, h)
        corrected = estimate - bias * pilot.coefficient(q, q, h)
        terms = np.pad(linear, ((0, 0), (0, 1))), _times(pilot.weights(q, q, h), -bias)
        robust = Scores(
            kernel, points, np.maximum(h, b), np.column_stack([h, b]), np.stack(terms, 1)
        )
    scores = MeanScores(
        sample,
        regression.noise,
        conventional=Sandwich(main.scores(linear)._replace(reach=robust.reach), main, p),
        robust=Sandwich(robust, pilot, q),
        size=np.maximum(main.factors.size, pilot.factors.size),
        deriv=v,
        level=np.broadcast_to(float(v == 0), (2, points.size)),
    )
    thin = np.minimum(main.factors.distinct, pilot.factors.distinct) < p + 5
    bits = np.where(main.rank > p, thin * status.THIN_WINDOW, main.status(p))
    return [estimate, corrected], scores, bits


def local_regression(regression: LocalRegression, points: Floats, chosen: Selection) -> Fit:
    """Fit order p at h, and correct it with order q at b. A b of None is h."""
    sample, h, b = regression.sample, chosen.h, chosen.b
    (values, scores, bits), outside = sample.together(
        partial(estimates_and_scores, regression, points, h=h, b=b),
        partial(extrapolated, sample, points, h),
    )
    windows = Windows(h, h.copy() if b is None else b, scores.size, chosen.status | bits | outside)
    return Fit(LinearEstimate.of(values, regression.errors, scores), windows)
