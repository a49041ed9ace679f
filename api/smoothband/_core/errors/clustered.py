"""Independent clusters: scores are added up within each, and then squared."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.units import Units
from smoothband._core.scores.base import Bends, Influence, RowScores
from smoothband._core.uncertainty import Uncertainty, Wanted, on_all_clusters
from smoothband_engine.data import status
from smoothband_engine.fit.part import Clustering
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The default of `Clustered.sandwich`: no more than standard errors.
_ERRORS_ONLY = Wanted()


@dataclass(frozen=True, kw_only=True)
class Clustered(Errors):
    """The rows of a cluster may share their noise in any way."""

    label = "clustered"
    clustered = True

    #: What gives the clusters, if they are not the rows' first.
    clustering: Clustering = None
    #: The rows of the whole group, once they are known.
    group: Sample | None = None

    def estimated_from(self, observed: Observed) -> Errors:
        return replace(self, group=observed.sample.clustered_by(self.clustering))

    def units(self) -> Units | None:
        assert self.group is not None
        return Units(self.group.clusters, self.group.cluster_keys, self.clustering)

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        scores = scores.clustered_by(self.clustering)
        (conventional, near), (robust, far) = (self.sandwich(scores, k, wanted) for k in (0, 1))
        conventional, robust = scores.with_few_clusters([conventional, robust], far)
        alone = (near == 1) & np.isnan(robust.se)
        return [conventional, robust.flagged(alone * status.ONE_CLUSTER)]

    def bend_variance(self, bends: Bends) -> Floats:
        bends = bends.clustered_by(self.clustering)
        (lower, _), (higher, reached) = (self.sandwich(bends, k) for k in (0, 1))
        variance = np.nan_to_num([lower.se**2, higher.se**2]).mean(axis=0)
        return np.maximum(bends.by_row(), bends.with_few_clusters(variance, reached))

    def sandwich(
        self, scores: RowScores, k: int, wanted: Wanted = _ERRORS_ONLY
    ) -> tuple[Uncertainty, Ints]:
        """Return the uncertainty of one of a pair of scores, and the clusters at each point."""
        joint, variances, reached = wanted.cov[k], [], []
        for where in [slice(None)] if joint or wanted.loadings else scores.batches():
            totals, keys, clusters, factor = scores.by_cluster(k, where)
            loadings = self.loadings(totals)
            variances.append(factor * np.einsum("mg,mg->m", loadings, loadings))
            reached.append(clusters)
        part = Uncertainty(np.sqrt(np.concatenate(variances)))
        if joint or wanted.loadings:
            loadings *= np.sqrt(factor)[:, None]
        if joint:
            part = replace(part, cov=loadings @ loadings.T)
        if wanted.loadings:
            assert self.group is not None
            on_all = on_all_clusters(loadings, keys, self.group.cluster_keys)
            part = replace(part, loadings={self.name: on_all})
        return part, np.concatenate(reached)
