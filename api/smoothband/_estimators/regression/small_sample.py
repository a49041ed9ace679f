"""Standard errors and degrees of freedom for windows that hold few rows or few clusters.

A variance is the sum of an estimate's squared weights times the noise. The weights are known, so
only the noise is in doubt, and a wider window can steady it.
"""

from typing import NamedTuple

import numpy as np

from smoothband._estimators.regression.few_clusters import cluster_noises
from smoothband._estimators.regression.settings import RegressionSettings
from smoothband._estimators.regression.variance import Sandwich, Variance
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores
from smoothband_engine.sums.tree import NEIGHBOURS, UNIT_NOISE

#: The wider window is this many times as wide, and its noise counts as so many rows.
_WIDER, _WIDER_ROWS = 3.0, 10
#: Noise is raised towards the wider window's by up to this share, over the root of the rows.
_RAISE = 4.0

Bounds = tuple[float, float]


class Steadied(NamedTuple):
    """The conventional and the robust variance, and the degrees of freedom of both."""

    variances: list[Variance]
    df: Floats


def _unit(scores: Scores) -> Scores:
    return scores._replace(residual=UNIT_NOISE)


def _by_neighbours(scores: Scores) -> Scores:
    return scores._replace(residual=NEIGHBOURS)


def _with_variance(old: Variance, variance: Floats) -> Variance:
    """Change the variances, and keep the correlations."""
    if old.cov is None:
        return old._replace(variance=variance)
    factor = np.where(old.variance > 0, np.sqrt(variance / old.variance), 0.0 * variance)
    cov = np.nan_to_num(old.cov) * np.outer(factor, factor)
    np.fill_diagonal(cov, variance)
    return old._replace(variance=variance, cov=cov)


def _with_wider(own: Floats, rows: Floats, wider: Floats) -> Floats:
    """Steady the noise of a window of so many effective rows by that of a wider one."""
    blend = (rows * own + _WIDER_ROWS * wider) / (rows + _WIDER_ROWS)
    # Under skewed noise an interval misses when its own noise came out low.
    raised = np.minimum(wider, own * (1 + _RAISE / np.sqrt(rows)))
    return np.where(np.isnan(blend), own, np.maximum(blend, raised))


def _least_noise(fit: LocalFit, order: int, rows: Floats, bounds: Bounds) -> Floats:
    """Return the noise of a two-valued y, had the window one more row of each value."""
    low, high = bounds
    share = np.clip((fit.coefficient(order, 0) - low) / (high - low), 0, 1)
    share = (rows * share + 1) / (rows + 2)
    return share * (1 - share) * (high - low) ** 2


def steady(
    sample: Sample,
    settings: RegressionSettings,
    sandwiches: list[Sandwich],
    variances: list[Variance],
    bounds: Bounds | None,
) -> Steadied:
    """Steady the variances of a fit with b = h. ``bounds`` are the values of a two-valued y."""
    fit, q = sandwiches[1].fit, settings.q
    level = fit.scores(fit.weights(q, 0))
    batch = [_unit(own.weights) for own in sandwiches] + [_unit(level)] * (settings.deriv > 0)
    if variances[1].clusters is None:
        wide = sample.fit(settings.code, fit.point, _WIDER * fit.h, q)
        scores = wide.scores(wide.weights(q, settings.deriv, fit.h))
        *squares, wide_squares, total = sample.totals(
            [*batch, _unit(scores), _by_neighbours(scores)]
        )
        rows, wider = 1 / squares[-1], total / wide_squares
        noises = [
            _with_wider(v.variance / w, rows, wider)
            for v, w in zip(variances, squares, strict=False)
        ]
        df = rows + _WIDER_ROWS
    else:
        *squares, total = sample.totals([*batch, _by_neighbours(sandwiches[1].weights)])
        rows = 1 / squares[-1]
        owns = [v.variance / w for v, w in zip(variances, squares, strict=False)]
        noises, df = cluster_noises(sample, fit, q, owns, rows, total / squares[1])
    if bounds:
        least = np.nan_to_num(_least_noise(fit, q, rows, bounds))
        noises = [np.maximum(noise, least) for noise in noises]
    steadied = zip(variances, noises, squares, strict=False)
    return Steadied([_with_variance(old, noise * weight) for old, noise, weight in steadied], df)
