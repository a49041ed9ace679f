"""The scores of an estimate on the plane, in the form that every kind of errors reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from smoothband._core.errors.clustered import Clustered
from smoothband._core.scores.base import Bends, ClusterTotals, Influence, RowScores
from smoothband._core.scores.few_clusters import FEW_CLUSTERS, dominated, freedom, shrinkage
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.part import Clustering, Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane import part as of_part
from smoothband_engine.plane.boxes import ProductKernel
from smoothband_engine.plane.moments import DEGREE
from smoothband_engine.plane.part import NOISE, WEIGHT, values_of
from smoothband_engine.plane.passes import Polynomials
from smoothband_engine.plane.polynomials import QUADRATIC, WindowBasis, of_products, of_terms
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.lazy import lazy

#: A bend is judged by clusters only if its window leaves so many degrees of freedom among them.
_LEAST_FREEDOM = 12
#: The terms that bend along the first column and along the second.
_BENDS = 3, 5


def bend_weights(basis: WindowBasis) -> Floats:
    """Return the weights of both bends. Where one is not determined, the other serves."""
    both = np.array([basis.weights(QUADRATIC, term) for term in _BENDS])
    return np.where(both.any(axis=2, keepdims=True), both, both[::-1])


def window_sums(
    rows: Sample, name: str, kernel: ProductKernel, degree: int, windows: Matrix
) -> Floats:
    """Return the sums of one of the rows' values, over all parts."""
    return np.sum(rows.each(of_part.sums, name, kernel, degree, windows), axis=0)


def _weights_of_clusters(part: Part) -> Matrix:
    assert part.cluster is not None
    return np.bincount(part.cluster, values_of(part, WEIGHT))[None].astype(float)


class DensityShares(NamedTuple):
    """Of a density: a row that is added here is taken from everywhere else, and so moves it too."""

    #: (2, points) both estimates, over the total weight.
    values: Matrix
    #: The sum of the squared weights.
    squares: float


@dataclass(frozen=True, kw_only=True)
class _WindowScores(RowScores):
    """A pair of weighted sums in each window."""

    rows: Sample
    kernel: ProductKernel
    windows: Matrix
    #: (2, points, terms) the polynomials that give the weights, and those that y is fitted by.
    weights: Floats
    fitted: Floats
    shares: DensityShares | None = None

    @lazy
    def variances(self) -> Matrix:
        """Those of both sums, if rows are independent."""
        noise = window_sums(self.rows, NOISE, self.kernel._replace(power=2), DEGREE, self.windows)
        return np.einsum(
            "kms,kms->km", np.einsum("kmt,mst->kms", self.weights, of_products(noise)), self.weights
        )

    def batches(self) -> list[slice]:
        return list(self.rows.clustered_by(self.clustering).cluster_batches(len(self.windows)))

    def _totals(self, k: int, where: slice, *, residuals: bool) -> Matrix:
        fitted = self.fitted[k, where] if residuals else None
        scores = Polynomials.of(self.windows[where], self.weights[k, where], fitted)
        return self.rows.clustered_by(self.clustering).by_cluster(
            of_part.cluster_totals, scores, self.kernel
        )

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        rows, totals = (
            self.rows.clustered_by(self.clustering),
            self._totals(k, where, residuals=True),
        )
        count = np.count_nonzero(totals, axis=1)
        if self.shares:
            totals -= self.shares.values[k, where, None] * rows.by_cluster(_weights_of_clusters)
            count = np.full(count.size, rows.clusters)
        factor = np.where(count > 1, count / np.maximum(count - 1, 1), np.nan)
        return ClusterTotals(totals, rows.cluster_keys, count, factor)


@dataclass(frozen=True, kw_only=True)
class PlaneBends(_WindowScores, Bends):
    """The scores of the bends along both columns."""

    def by_row(self) -> Floats:
        return self.variances.mean(axis=0)

    def with_few_clusters(self, variance: Floats, reached: Ints) -> Floats:
        """Clusters that lie side by side lose freedom to the fit. With too few, it is infinite."""
        if self.shares:
            return variance
        clusters = self.rows.clustered_by(self.clustering).clusters
        left = reached - 1 - (QUADRATIC - 1) * (1 - reached / clusters)
        enough = left >= min(_LEAST_FREEDOM, clusters / 2 - 1)
        return np.where(enough, variance * (reached - 1) / np.maximum(left, 1), np.inf)


@dataclass(frozen=True, kw_only=True)
class PlaneScores(_WindowScores, Influence):
    """The scores of the local plane, and of the local quadratic."""

    #: The degrees of freedom of the rows' noise, unless that is known.
    df: Floats | None
    #: Whether variances by cluster are raised where a window holds few.
    corrected: bool = True
    #: For each way of clustering, `variance_of_a_cluster` over the whole plane, if that is known.
    shared_variance: Mapping[Clustering, float] = field(default_factory=dict)

    @property
    def level(self) -> Matrix:
        """How far each estimate moves when 1 is added to y."""
        return np.ones(self.weights.shape[:2])

    def uncorrected(self) -> Self:
        return replace(self, corrected=False)

    def by_row(self, wanted: Wanted) -> list[Uncertainty]:
        variances, covariances = self.variances, list[Matrix | None]()
        if self.shares:
            values, squares = self.shares
            if self.rows.each(_is_weighted)[0]:
                noise = of_terms(window_sums(self.rows, NOISE, self.kernel, 2, self.windows))
                lent = np.einsum("kmt,mt->km", self.weights, noise) - values * squares / 2
            else:
                lent = values * squares / 2
            variances = variances - 2 * values * lent
        for k, joint in enumerate(wanted.cov):
            scores, cov = Polynomials.of(self.windows, self.weights[k]), None
            if joint:
                cov = np.sum(self.rows.each(of_part.covariance, scores, self.kernel), axis=0)
                if self.shares:
                    cov -= np.outer(values[k], lent[k]) + np.outer(lent[k], values[k])
            covariances.append(cov)
        se = np.sqrt(np.maximum(variances, 0))
        return [Uncertainty(se[k], covariances[k], self.df) for k in range(2)]

    def weights_by_cluster(self, where: slice) -> tuple[Matrix, Ints]:
        keys = self.rows.clustered_by(self.clustering).cluster_keys
        return self._totals(1, where, residuals=False), keys

    def _cluster_weights(self, reached: Ints) -> Matrix:
        """Return each window's factor for leverage, freedom, and clusters' squared weights."""
        factor, df, squares = out = np.ones((3, reached.size))
        for where in self.batches():
            weight, count = self._totals(1, where, residuals=False), reached[where]
            df[where], squares[where] = freedom(weight * weight), np.square(weight).sum(axis=1)
            factor[where] = np.maximum((count - 1) / count / shrinkage(weight), 1)
        return out

    def variance_of_a_cluster(self, clustered: Clustered) -> float:
        """Return what the rows of a cluster share beyond their own noise, from all the windows."""
        scores = self.clustered_by(clustered.clustering)
        part, reached = clustered.sandwich(scores, 1)
        factor, df, squares = scores._cluster_weights(reached)
        each = (factor * part.se**2 - self.variances[1]) / squares
        known = np.isfinite(each) & (df > 0)
        return (
            max(float(np.average(each[known], weights=df[known])), 0.0) if known.any() else np.nan
        )

    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        """Restore what the fit took out of the residuals, and count the clusters that weigh.

        A window with few borrows from a model, in which all clusters' shared noise is of one size.
        """
        if not self.corrected:
            return [replace(part, df=np.full(reached.size, np.inf)) for part in parts]
        (factor, df, squares), alone = self._cluster_weights(reached), self.by_row(Wanted())
        lent, shared = np.zeros(df.size), self.shared_variance.get(self.clustering, np.nan)
        if self.shares:
            # A density fits no residuals, and each of its clusters has a say, there or not.
            factor, df = factor**0, np.nan_to_num(df + 1, nan=np.inf)
        elif np.isfinite(shared):
            most = min(FEW_CLUSTERS.enough_df, self.rows.clustered_by(self.clustering).clusters / 2)
            lent = np.maximum(most - df, 0)
        # So few clusters cannot show that clustering lowers the noise.
        shortfall = np.maximum(1 - df / FEW_CLUSTERS.enough_df, 0) ** FEW_CLUSTERS.floor_power
        out, bits = [], dominated(df + lent) * (not self.shares)
        for part, by_row in zip(parts, alone, strict=True):
            modelled = by_row.se**2 + shared * squares * (by_row.se / alone[1].se) ** 2
            inside = factor * part.se**2
            blend = (df * np.where(np.isnan(inside), modelled, inside) + lent * modelled) / (
                df + lent
            )
            variance = np.maximum(np.where(lent > 0, blend, inside), shortfall * by_row.se**2)
            out.append(
                replace(part.with_se(np.sqrt(variance)), df=np.maximum(df + lent, 1)).flagged(bits)
            )
        return out


def _is_weighted(part: Part) -> bool:
    return part.rows.w.size > 0
