"""Two ways of clustering, such as firms and years (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smoothband._base import limits
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.independent import Independent
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.uncertainty import Uncertainty, Wanted, in_two_ways
from smoothband._input.columns import Column
from smoothband._input.label_keys import paired_keys
from smoothband_engine.runtime.jit import Floats, Ints

#: The columns of the rows that hold their second clusters, and each pair of a first and a second.
SECOND, PAIR = "second cluster", "pair of clusters"


def cluster_columns(first: Column, second: Column) -> dict[str, Ints]:
    """Return the columns that must be sorted with the rows."""
    pairs = paired_keys(first.values, second.values)
    # On partitions the clusters have no levels but hashes, and the pairs stay hashes too.
    return {SECOND: second.values, PAIR: pairs if first.levels is None else pd.factorize(pairs)[0]}


class _Pairs(Clustered):
    """What both ways count. It is subtracted, and so must not be raised for few clusters."""

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        return super().combine(scores.uncorrected(), wanted)


class _RowsAsPairs(Independent):
    """The same, where no two rows have the same pair."""

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        return super().combine(scores.uncorrected(), wanted)


@dataclass(frozen=True, kw_only=True)
class TwoWay(Errors):
    """Rows may share their noise within the clusters of either way."""

    label = "clustered"
    clustered = True

    first: Errors = Clustered()
    second: Errors = Clustered(clustering=SECOND)
    pairs: Errors = _Pairs(clustering=PAIR)

    def estimated_from(self, observed: Observed) -> Errors:
        rows = observed.sample
        alone = (count := rows.count_labels(PAIR)) == rows.n
        if not (alone or rows.in_memory):
            what = "With two columns of cluster on partitioned data, the number of their pairs"
            remedy = "Cluster by one column, or call .compute() on the data if it fits in memory."
            limits.check(what, count, limits.GATHERED_PAIRS, remedy)
        ways = self.first, self.second, _RowsAsPairs() if alone else self.pairs
        first, second, pairs = (way.estimated_from(observed) for way in ways)
        return replace(self, first=first, second=second, pairs=pairs)

    def ways(self) -> Sequence[Errors]:
        return self.first, self.second, self.pairs

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        by_way = [way.combine(scores, wanted) for way in self.ways()]
        return [in_two_ways(*parts) for parts in zip(*by_way, strict=True)]

    def bend_variance(self, bends: Bends) -> Floats:
        return np.maximum(self.first.bend_variance(bends), self.second.bend_variance(bends))
