"""The residuals of cr2 and cr3, which undo what a cluster's leverage takes from them."""

import numpy as np

from smoothband._core.scores.residuals import Sandwich, window_scores, window_weights
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix

#: The least eigenvalue of I - Z Z' that is inverted. A smaller one is rounding.
_LEAST_EIGENVALUE = 1e-12


def adjusted_scores(
    sample: Sample, sandwich: Sandwich, power: float, j: int
) -> tuple[slice, Floats]:
    """Return point j's row scores with the residuals of cr2 or cr3.

    With Z the fit's orthonormal design, a cluster's hat block is Z Z'. Its power follows from the
    small matrix M = Z'Z: (I - Z Z')^-power = I + Z f(M) Z', with f(t) = ((1 - t)^-power - 1) / t.
    """
    fit, size = sandwich.fit, sandwich.order + 1
    rows, linear = window_scores(sample, sandwich.weights, j)
    if fit.rank[j] < size or not linear.size:
        return rows, linear * np.nan
    assert sample.cluster is not None
    _, cluster = np.unique(sample.cluster[rows], return_inverse=True)
    t = (sample.x[rows] - fit.factors.frame[j, 0]) / fit.factors.frame[j, 1]
    basis = fit.inverse[j, :size, :size].T @ np.vander(t, size, increasing=True).T
    residual = sample.y[rows] - fit.factors.r[j, :size, -1] @ basis
    weight = window_weights(sample, fit, j, rows)
    weighted = basis * weight
    gram = np.array([[np.bincount(cluster, a * b) for a in weighted] for b in basis])
    moments = np.array([np.bincount(cluster, a * residual) for a in weighted])
    values, vectors = np.linalg.eigh(gram.transpose(2, 0, 1))
    values = np.maximum(values, np.finfo(float).tiny)
    slack = np.maximum(1 - values, _LEAST_EIGENVALUE)
    gain = np.expm1(-power * np.where(values < 0.5, np.log1p(-values), np.log(slack))) / values
    shift = np.einsum("gik,gk,gjk,jg->ig", vectors, gain, vectors, moments)
    return rows, linear * (residual + (weight > 0) * (basis * shift[:, cluster]).sum(axis=0))


def adjusted_totals(sample: Sample, sandwich: Sandwich, power: float, where: slice) -> Matrix:
    """Return each cluster's total of `adjusted_scores`, at some of the points."""
    assert sample.cluster is not None
    points = range(sandwich.fit.point.size)[where]
    totals = np.full((len(points), sample.clusters), -0.0)
    for total, j in zip(totals, points, strict=True):
        rows, scores = adjusted_scores(sample, sandwich, power, j)
        np.add.at(total, sample.cluster[rows], scores + 0.0)
    return totals
