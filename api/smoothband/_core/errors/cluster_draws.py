"""A density's noise when rows come in clusters.

A row's influence is its mass times T less the estimate, as `Functional` defines T. Clusters add
up their rows' influences before squaring. Rows that the fit leaves out, at an atom or across a
cutoff, have a T of 0.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from smoothband._core.errors.base import Source
from smoothband._core.errors.clustered import dominated
from smoothband._core.errors.draws import DensityScores, DensityWindows, Draws
from smoothband._core.uncertainty import Uncertainty, Wanted, kish
from smoothband_engine.cdf.empirical import cluster_masses
from smoothband_engine.cdf.functional import Functional
from smoothband_engine.cdf.tails import start_state, tails
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, polynomial_scores, scatter

#: With fewer effective clusters than this, a normal interval undercovers.
_FEW = 10
_LEAST_DF = 2.0


def _masses(part: Part, scores: Scores) -> Floats:
    """Sum scores times the rows' masses within clusters."""
    assert part.cluster is not None
    each = part.mass.size > 1
    rows = Rows(part.rows.x, w=part.mass) if each else Rows(part.rows.x)
    totals = scatter(rows, normalized(scores), 0, part.cluster, int(part.cluster.max()) + 1)
    return totals if each else totals * part.mass


def _by_cells(part: Part, edges: Floats, values: Floats) -> Floats:
    """Sum mass times the value of each row's cell within clusters."""
    from scipy import sparse

    mass, cell = np.broadcast_to(part.mass, part.rows.x.shape), np.searchsorted(edges, part.rows.x)
    assert part.cluster is not None
    shape = part.cluster.max() + 1, edges.size
    return (sparse.csr_array((mass, (part.cluster, cell)), shape) @ values.T).T


class ClusterShares(NamedTuple):
    """The clusters of one group, and each one's share of its mass."""

    keys: Ints
    shares: Floats

    @classmethod
    def of(cls, whole: Sample) -> "ClusterShares":
        """Weigh the clusters of a sample that has no CDF yet."""
        (masses,) = whole.by_cluster(cluster_masses)
        return cls(whole.cluster_keys, masses / masses.sum())


@dataclass(frozen=True, kw_only=True)
class ClusterDraws(Draws):
    """Clusters are drawn independently, with normal intervals."""

    clusters: ClusterShares
    #: The rows that the fit uses, with their masses.
    rows: Sample
    #: For rounded data, the edges of their cells, which are fitted in place of the rows.
    cells: Sample | None = None
    label = "clustered"

    def bend_variance(self, windows: DensityWindows) -> Floats:
        left, right = windows.left, windows.right
        centre, half, total = (left + right) / 2, (right - left) / 2, np.zeros(left.size)
        for k in (windows.degree, windows.degree + 1):
            curve = Legendre.basis(k).convert(kind=Polynomial)
            scores = polynomial_scores(centre, (curve, half, np.sqrt(2 * k + 1)))
            for where in self._batches(left.size):
                sums = self.rows.by_cluster(_masses, scores.take(where))
                total[where] += np.square(self._centred(sums, sums.sum(axis=1))).sum(axis=1) / 2
        return np.maximum(super().bend_variance(windows), np.nan_to_num(total))

    def uncertainty(self, scores: DensityScores, wanted: Wanted) -> list[Uncertainty]:
        parts = []
        for k, joint in enumerate(wanted.cov):
            if joint or wanted.loadings:
                totals = self._influences(scores, k, slice(None))
                se, cov = (
                    np.sqrt(np.square(totals).sum(axis=1)),
                    totals @ totals.T if joint else None,
                )
                part = Uncertainty(se, cov, loadings={self.name: totals} if wanted.loadings else {})
            else:
                part = Uncertainty(np.sqrt(self.variance(scores, k)))
            alone = self.clusters.keys.size == 1
            parts.append(part.times(scores.factor).flagged(alone * status.ONE_CLUSTER))
        return self.allow_for_few(parts, self._effective(scores.weights[0]))

    def between(self, first: Floats, second: Floats) -> Floats:
        return Source.between(self, first, second)

    def allow_for_few(self, parts: list[Uncertainty], effective: Floats) -> list[Uncertainty]:
        """Flag the windows with too few clusters for a normal critical value."""
        return [part.flagged((effective < _FEW) * status.FEW_CLUSTERS) for part in parts]

    def variance(self, scores: DensityScores, k: int) -> Floats:
        """Return the variance of coefficient k of the scores, holding few influences at once."""
        batches = self._batches(scores.coefficients[k].size)
        return np.concatenate(
            [np.square(self._influences(scores, k, where)).sum(axis=1) for where in batches]
        )

    def _centred(self, totals: Floats, estimate: Floats) -> Floats:
        """Return the clusters' influences, scaled for the one degree of freedom that is lost."""
        keys, shares = self.clusters
        out = -np.outer(estimate, shares)
        out[:, np.searchsorted(keys, self.rows.cluster_keys)] += totals
        return out * np.sqrt(keys.size / (keys.size - 1) if keys.size > 1 else np.nan)

    def _influences(self, scores: DensityScores, k: int, where: slice) -> Floats:
        """Return each cluster's influence on coefficient k, at some of the points."""
        weights, estimate = scores.weights[k].take(where), scores.coefficients[k][where]
        start = np.full(estimate.size, float(scores.deriv == 0))
        if self.cells is None:
            totals = Functional(self.rows, weights, start, scores.ties).cluster_totals()
        else:
            edges = self.cells.part.rows
            values = tails(edges, weights, scores.ties, start_state(start))
            totals = self.rows.by_cluster(_by_cells, edges.x, values)
        return self._centred(totals, estimate)

    def _batches(self, points: int) -> list[slice]:
        """Cut some points into batches whose influences are of modest size."""
        width = max(self.clusters.keys.size, self.cells.n if self.cells else 0)
        return list(self.rows.cluster_batches(points, -(-width // self.rows.clusters)))

    def _effective(self, weights: Scores) -> Floats:
        """Return how many clusters effectively share the mass of each window, or of the group."""
        flat = polynomial_scores(weights.point, (Polynomial([1.0]), weights.reach, 1.0))
        counts = [
            kish(self.rows.by_cluster(_masses, flat.take(where)))
            for where in self._batches(weights.point.size)
        ]
        return np.fmin(np.concatenate(counts), kish(self.clusters.shares))


class StudentClusterDraws(ClusterDraws):
    """The same in `density`, with Student's t."""

    def allow_for_few(self, parts: list[Uncertainty], effective: Floats) -> list[Uncertainty]:
        df, bits = np.maximum(effective - 1, _LEAST_DF), dominated(effective - 1)
        return [replace(part, df=df).flagged(bits) for part in parts]
