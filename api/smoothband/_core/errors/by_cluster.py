"""Independent clusters, with the papers' variances cr1 to cr3 and nncluster."""

import numpy as np

from smoothband._core.errors.by_row import NEARBY_NODES, ByRow, MeanWindows
from smoothband._core.errors.residuals import (
    VCES,
    MeanScores,
    Sandwich,
    rescaling,
    window_scores,
    window_weights,
    with_residuals,
)
from smoothband._core.uncertainty import Uncertainty, Wanted, kish, on_all_clusters
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, reached

_LEAST_EIGENVALUE = 1e-12
#: With fewer clusters than these, in number or by Kish's measure, a normal interval undercovers.
_FEW, _FEW_EFFECTIVE = 10, 5


def _cr1_factor(clusters: Ints, size: Ints, order: int) -> Floats:
    """Return the factor on squared cluster totals. NaN for a single cluster."""
    factor = (size - 1) / (size - order - 1) * clusters / (clusters - 1)
    return np.where((clusters > 1) & (size > order + 1), factor, np.nan)


def _squared_totals(sample: Sample, scores: Scores) -> tuple[Floats, Ints]:
    """Return the sum of each point's squared cluster totals, and the clusters in its window."""
    squares, clusters = np.empty(scores.point.size), np.empty(scores.point.size, np.int64)
    for where in sample.cluster_batches(squares.size):
        sums = sample.cluster_totals(scores.take(where))
        squares[where], clusters[where] = np.einsum("mg,mg->m", sums, sums), reached(sums)
    return squares, clusters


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


class ByCluster(ByRow):
    """The rows of a cluster may share their noise in any way."""

    label = "clustered"

    def units(self) -> Ints | None:
        return self.observed.sample.part.cluster

    def bend_variance(self, windows: MeanWindows) -> Floats:
        return np.maximum(super().bend_variance(windows), self._bend_by_cluster(windows))

    def _bend_by_cluster(self, windows: MeanWindows) -> Floats:
        """Return the terms' variance by cluster; infinite where too few clusters tell it."""
        (ladder, fit, degree), total = windows, 0.0
        sample, order = ladder.sample, degree + 1
        for k in (degree, order):
            scores = with_residuals(fit.scores(fit.polynomial(k)), VCES["cr1"], fit, order)
            squares, clusters = _squared_totals(sample, scores)
            total = total + np.nan_to_num(squares) / 2
        # Clusters that lie side by side along x lose a degree of freedom to every term of the
        # fit. Those that reach into every window lose one only.
        spare = clusters - 1 - order * (1 - clusters / sample.clusters)
        known = spare >= 1
        inside = np.where(known, total * clusters / spare, 0.0)
        nearby = ladder.mean_nearby(inside, NEARBY_NODES)
        nearby /= ladder.mean_nearby(1.0 * known, NEARBY_NODES)
        # Where the whole fit fails for want of distinct x, the noise of the rows must do.
        return np.where(known, np.maximum(inside, nearby), np.where(fit.rank > order, np.inf, 0.0))

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        (conventional, near), (robust, far) = (
            self._summed(scores, sandwich, joint=joint, loadings=wanted.loadings)
            for sandwich, joint in zip(scores.sandwiches, wanted.cov, strict=True)
        )
        conventional, robust = self.allow_for_few(scores, [conventional, robust], far)
        alone = (near == 1) & np.isnan(robust.se)
        return [conventional, robust.flagged(alone * status.ONE_CLUSTER)]

    def allow_for_few(
        self, scores: MeanScores, parts: list[Uncertainty], clusters: Ints
    ) -> list[Uncertainty]:
        """Flag the windows with too few clusters for a normal critical value."""
        sample, (_, fit, order) = scores.sample, scores.conventional
        level, effective = fit.scores(fit.weights(order, 0)), np.empty(clusters.size)
        for where in sample.cluster_batches(clusters.size):
            effective[where] = kish(sample.cluster_totals(level.take(where)))
        few = ((clusters < _FEW) | (effective < _FEW_EFFECTIVE)) & (clusters > 1)
        return [part.flagged(few * status.FEW_CLUSTERS) for part in parts]

    def _totals(self, sample: Sample, sandwich: Sandwich, where: slice) -> Floats:
        """Return each cluster's total score at some of the points."""
        if not self.vce.power:
            scores = with_residuals(sandwich.weights, self.vce, sandwich.fit, sandwich.order)
            return sample.cluster_totals(scores.take(where))
        assert sample.part.cluster is not None
        points = range(sandwich.fit.point.size)[where]
        totals = np.full((len(points), sample.clusters), -0.0)
        for total, j in zip(totals, points, strict=True):
            rows, values = _adjusted_scores(sample, sandwich, self.vce.power, j)
            np.add.at(total, sample.part.cluster[rows], values + 0.0)
        return totals

    def _summed(
        self, scores: MeanScores, sandwich: Sandwich, *, joint: bool, loadings: bool
    ) -> tuple[Uncertainty, Ints]:
        """Return one estimate's uncertainty, and the clusters in each of its windows."""
        sample, size, at_once = scores.sample, scores.size, joint or loadings
        squares, clusters = np.empty(size.shape), np.empty_like(size)
        for where in [slice(None)] if at_once else sample.cluster_batches(size.size):
            totals = self._totals(sample, sandwich, where)
            squares[where], clusters[where] = np.einsum("mg,mg->m", totals, totals), reached(totals)
        factor = _cr1_factor(clusters, size, sandwich.order)
        if self.vce.power:
            jackknife = (clusters - 1) / clusters if self.vce.power == 1 else 1.0
            factor = np.where(np.isnan(factor), np.nan, jackknife)
        if at_once:
            totals *= np.sqrt(factor)[:, None]
        cov, lines = totals @ totals.T if joint else None, {}
        if loadings:
            all_keys = self.observed.sample.cluster_keys
            lines[self.name] = on_all_clusters(totals, sample.cluster_keys, all_keys)
        return Uncertainty(np.sqrt(squares * factor), cov, loadings=lines), clusters

    def pilot_variances(self, sample: Sample, pilots: list[Sandwich]) -> list[Floats]:
        out = []
        for weights, fit, order in pilots:
            scores, size = with_residuals(weights, self.vce, fit, order), fit.factors.size
            squares, clusters = _squared_totals(sample, scores)
            factor = rescaling(self.vce, size, order)
            out.append(squares * factor * _cr1_factor(clusters, size, order))
        return out

    def influence(self, scores: MeanScores, n_input: int) -> Floats:
        if not self.vce.power:
            return self._scattered(scores, n_input, np.ones(1))
        sample, out = scores.sample, np.zeros((scores.size.size, n_input))
        assert sample.positions is not None
        for j, line in enumerate(out):
            rows, values = _adjusted_scores(sample, scores.robust, self.vce.power, j)
            line[sample.positions[rows]] = values
        return out
