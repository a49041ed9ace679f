"""Sandwich variances: row by row, or by cluster."""

from typing import NamedTuple

import numpy as np

from smoothband._estimators.regression.settings import Vce
from smoothband_engine.data.kernels import kernel_array, windows
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.part import normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, reached, scatter
from smoothband_engine.sums.tree import FITTED

_LEAST_EIGENVALUE = 1e-12


def with_residuals(
    scores: Scores,
    vce: Vce,
    fit: LocalFit,
    order: int,
    leverage: tuple[LocalFit, int] | None = None,
) -> Scores:
    """Attach the residuals of a fit, with the leverage of the same fit unless another is named."""
    if vce.residual != FITTED:
        return scores._replace(residual=vce.residual)
    scores = scores._replace(residual=FITTED, fitted=fit.fitted(order))
    if vce.power:
        source, source_order = leverage or (fit, order)
        scores = scores._replace(leverage_power=vce.power, basis=source.basis(source_order))
    return scores


def rescaling(vce: Vce, size: Ints, order: int) -> Floats:
    """Return hc1's factor on squared residuals, or 1. NaN where no residual is left."""
    spare = size - order - 1
    factor = size / spare if vce.rescaled else np.ones(size.shape)
    return np.where(spare > 0, factor, np.nan) if vce.residual == FITTED else factor


def cluster_factor(clusters: Ints, size: Ints, order: int) -> Floats:
    """Return cr1's factor f. NaN for a single cluster."""
    factor = (size - 1) / (size - order - 1) * clusters / (clusters - 1)
    return np.where((clusters > 1) & (size > order + 1), factor, np.nan)


def cluster_squares(sample: Sample, scores: Scores) -> tuple[Floats, Ints]:
    """Return the sum of each point's squared cluster totals, and the clusters in its window."""
    squares, clusters = np.empty(scores.point.size), np.empty(scores.point.size, np.int64)
    for where in sample.cluster_batches(squares.size):
        sums = sample.cluster_totals(scores.take(where))
        squares[where], clusters[where] = np.einsum("mg,mg->m", sums, sums), reached(sums)
    return squares, clusters


def pilot_variances(
    sample: Sample, vce: Vce, fit: LocalFit, wanted: list[tuple[int, int]], unit: Floats | float
) -> list[Floats]:
    """Return the variance of coefficient k of the fit of each (order, k), for the selectors."""
    batch = [with_residuals(fit.scores(fit.weights(o, k, unit)), vce, fit, o) for o, k in wanted]
    size, out = fit.factors.size, []
    if not vce.clustered:
        totals = sample.totals(batch)
        return [t * rescaling(vce, size, o) for t, (o, _) in zip(totals, wanted, strict=True)]
    for scores, (order, _) in zip(batch, wanted, strict=True):
        squares, clusters = cluster_squares(sample, scores)
        out.append(squares * rescaling(vce, size, order) * cluster_factor(clusters, size, order))
    return out


def window_scores(sample: Sample, scores: Scores, j: int) -> tuple[slice, Floats]:
    """Return the rows of point j's window and their scores, for a sample in memory."""
    rows, own = sample.part.rows, normalized(scores.take(slice(j, j + 1)))
    (lo,), (hi,) = windows(rows.x, own.kernel, own.point, own.reach)
    return slice(lo, hi), scatter(rows, own, lo, np.arange(hi - lo), hi - lo)[0]


def window_weights(sample: Sample, fit: LocalFit, j: int, rows: slice) -> Floats:
    """Return K w of some rows in a fit at point j."""
    x, w = sample.part.rows.x[rows], sample.part.rows.w[rows]
    out = kernel_array(fit.kernel, x, fit.point[j], fit.h[j])
    return out * w if w.size else out


class Sandwich(NamedTuple):
    """A linear estimate at each point, and the fit whose residuals give its variance."""

    #: Its weights, as scores with a residual of 1.
    weights: Scores
    #: The rows in its window.
    size: Ints
    fit: LocalFit
    order: int
    #: The fit and order whose leverage hc2 and hc3 use.
    leverage: tuple[LocalFit, int]


class Variance(NamedTuple):
    """The variance at each point."""

    variance: Floats
    #: Across points, if asked for.
    cov: Floats | None
    #: The clusters in each window, if there are clusters.
    clusters: Ints | None
    #: Each cluster's total score, if those were to be kept.
    totals: Floats | None = None


def _adjusted_scores(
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
    assert sample.part.cluster is not None
    _, cluster = np.unique(sample.part.cluster[rows], return_inverse=True)
    t = (sample.part.rows.x[rows] - fit.factors.frame[j, 0]) / fit.factors.frame[j, 1]
    basis = fit.inverse[j, :size, :size].T @ np.vander(t, size, increasing=True).T
    residual = sample.part.rows.y[rows] - fit.factors.r[j, :size, -1] @ basis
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


def _cluster_totals(sample: Sample, vce: Vce, sandwich: Sandwich, where: slice) -> Floats:
    if not vce.power:
        scores = with_residuals(sandwich.weights, vce, sandwich.fit, sandwich.order)
        return sample.cluster_totals(scores.take(where))
    assert sample.part.cluster is not None
    points = range(sandwich.size.size)[where]
    totals = np.full((len(points), sample.clusters), -0.0)
    for total, j in zip(totals, points, strict=True):
        rows, values = _adjusted_scores(sample, sandwich, vce.power, j)
        np.add.at(total, sample.part.cluster[rows], values + 0.0)
    return totals


def _clustered(sample: Sample, vce: Vce, sandwich: Sandwich, joint: bool, keep: bool) -> Variance:
    size = sandwich.size
    squares, clusters = np.empty(size.shape), np.empty_like(size)
    for where in [slice(None)] if joint or keep else sample.cluster_batches(size.size):
        totals = _cluster_totals(sample, vce, sandwich, where)
        squares[where], clusters[where] = np.einsum("mg,mg->m", totals, totals), reached(totals)
    factor = cluster_factor(clusters, size, sandwich.order)
    if vce.power:
        jackknife = (clusters - 1) / clusters if vce.power == 1 else 1.0
        factor = np.where(np.isnan(factor), np.nan, jackknife)
    if joint or keep:
        totals *= np.sqrt(factor)[:, None]
    return Variance(
        squares * factor, totals @ totals.T if joint else None, clusters, totals if keep else None
    )


def _row_scores(vce: Vce, sandwich: Sandwich) -> Scores:
    return with_residuals(sandwich.weights, vce, sandwich.fit, sandwich.order, sandwich.leverage)


def variances(
    sample: Sample, vce: Vce, sandwiches: list[Sandwich], joint: list[bool], keep: bool = False
) -> list[Variance]:
    """Return each estimate's variance, and where ``joint`` its covariance across points."""
    if vce.clustered:
        return [_clustered(sample, vce, s, j, keep) for s, j in zip(sandwiches, joint, strict=True)]
    batch = [_row_scores(vce, sandwich) for sandwich in sandwiches]
    out = []
    for sandwich, scores, total, wanted in zip(
        sandwiches, batch, sample.totals(batch), joint, strict=True
    ):
        factor = rescaling(vce, sandwich.size, sandwich.order)
        cov = sample.gram(scores) * np.sqrt(np.outer(factor, factor)) if wanted else None
        out.append(Variance(total * factor, cov, None))
    return out


def influence(sample: Sample, vce: Vce, sandwich: Sandwich, n_input: int) -> Floats:
    """Return each row's score, in the caller's order; 0 for rows that were not used."""
    assert sample.positions is not None
    if vce.clustered and vce.power:
        out = np.zeros((sandwich.size.size, n_input))
        for j, line in enumerate(out):
            rows, values = _adjusted_scores(sample, sandwich, vce.power, j)
            line[sample.positions[rows]] = values
        return out
    scores = normalized(_row_scores(vce, sandwich))
    out = scatter(sample.part.rows, scores, 0, sample.positions, n_input)
    if not vce.clustered:
        out *= np.sqrt(rescaling(vce, sandwich.size, sandwich.order))[:, None]
    out += 0.0
    return out
