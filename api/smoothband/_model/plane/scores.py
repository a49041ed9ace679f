"""The scores of an estimate on the plane, in the form that every kind of errors reads."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from smoothband._core.scores.base import Bends, ClusterTotals, Influence, RowScores
from smoothband._core.scores.few_clusters import FEW_CLUSTERS, dominated, freedom, shrinkage
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane import part as of_part
from smoothband_engine.plane.boxes import Kernel
from smoothband_engine.plane.moments import DEGREE
from smoothband_engine.plane.part import NOISE, WEIGHT, values_of
from smoothband_engine.plane.passes import Scores
from smoothband_engine.plane.polynomials import QUADRATIC, of_products, of_terms
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.scores import reached

#: A bend is judged by clusters only if its window leaves so many degrees of freedom among them.
_LEAST_FREEDOM = 12


def window_sums(rows: Sample, name: str, kernel: Kernel, degree: int, windows: Matrix) -> Floats:
    """Return the sums of one of the rows' values, over all parts."""
    return np.sum(rows.each(of_part.sums, name, kernel, degree, windows), axis=0)


def _cluster_weights(part: Part) -> Matrix:
    assert part.cluster is not None
    return np.bincount(part.cluster, values_of(part, WEIGHT))[None].astype(float)


class Shares(NamedTuple):
    """Of a density: a row that is added here is taken from everywhere else, and so moves it too."""

    #: (2, points) both estimates, over the total weight.
    values: Matrix
    #: The sum of the squared weights.
    squares: float


@dataclass(frozen=True, kw_only=True)
class _WindowScores(RowScores):
    """A pair of weighted sums in each window."""

    rows: Sample
    kernel: Kernel
    windows: Matrix
    #: (2, points, terms) the polynomials that give the weights, and those that y is fitted by.
    weights: Floats
    fitted: Floats
    shares: Shares | None = None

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
        scores = Scores.of(self.windows[where], self.weights[k, where], fitted)
        return self.rows.clustered_by(self.clustering).by_cluster(
            of_part.cluster_totals, scores, self.kernel
        )

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        rows, totals = (
            self.rows.clustered_by(self.clustering),
            self._totals(k, where, residuals=True),
        )
        count = reached(totals)
        if self.shares:
            totals -= self.shares.values[k, where, None] * rows.by_cluster(_cluster_weights)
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
            scores, cov = Scores.of(self.windows, self.weights[k]), None
            if joint:
                cov = np.sum(self.rows.each(of_part.covariance, scores, self.kernel), axis=0)
                if self.shares:
                    cov -= np.outer(values[k], lent[k]) + np.outer(lent[k], values[k])
            covariances.append(cov)
        se = np.sqrt(np.maximum(variances, 0))
        return [Uncertainty(se[k], covariances[k], self.df) for k in range(2)]

    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        """Restore what the fit took out of the residuals, and count the clusters that weigh."""
        factor, df = np.ones((2, reached.size))
        for where in self.batches() if self.corrected else ():
            weight = self._totals(1, where, residuals=False)
            # A density's clusters each have a say in every window, by being there or not.
            df[where] = freedom(weight * weight) + bool(self.shares)
            if not self.shares:
                count = reached[where]
                factor[where] = np.maximum((count - 1) / count / shrinkage(weight), 1)
        if not self.corrected:
            return [replace(part, df=np.full(df.size, np.inf)) for part in parts]
        df = np.where(np.isnan(df), np.inf, np.maximum(df, 1)) if self.shares else np.maximum(df, 1)
        # So few clusters cannot show that clustering lowers the noise.
        shortfall = np.maximum(1 - df / FEW_CLUSTERS.enough_df, 0) ** FEW_CLUSTERS.floor_power
        return [
            replace(
                part.with_se(np.maximum(part.se * factor**0.5, least.se * shortfall**0.5)), df=df
            ).flagged(dominated(df) * (not self.shares))
            for part, least in zip(parts, self.by_row(Wanted()), strict=True)
        ]


def _is_weighted(part: Part) -> bool:
    return part.rows.w.size > 0
