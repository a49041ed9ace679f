"""What a kind of errors may ask of an estimate, be it a mean, a density or a quantile.

To first order every estimate is a sum of *scores*, one for each row: its influence function. Scores
come in pairs. Those of an estimate are the conventional and the bias-corrected one, and those of
the ladder are the two polynomial terms that it probes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.part import Clustering
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix


class ClusterTotals(NamedTuple):
    """The scores of some points, added up within clusters."""

    #: (points, clusters)
    totals: Matrix
    #: What identifies each of those clusters.
    keys: Ints
    #: How many of them take part in each point.
    reached: Ints
    #: The small-sample factor on each point's variance, such as G / (G - 1).
    factor: Floats


class Refits(NamedTuple):
    """A pair of estimates under each replicate's weights."""

    #: (2, points, replicates) how far each lies from the full estimate. NaN where it failed.
    moves: Floats
    #: The rows in each window.
    rows: Ints


#: Gives some rows under the weights of each replicate.
Reweighted = Callable[[Sample], list[Sample]]


def products(first: Floats, second: Floats) -> Floats:
    """Return the (..., a, b) covariances of points with (..., a or b, units) loadings."""
    return np.nan_to_num(first) @ np.nan_to_num(second).swapaxes(-1, -2)


@dataclass(frozen=True, kw_only=True)
class RowScores(ABC):
    """A pair of scores for each row, at each of some points."""

    #: What gives the clusters, if they are not the rows' first.
    clustering: Clustering = None

    def clustered_by(self, clustering: Clustering) -> Self:
        """Return the same scores, to be added up within other clusters."""
        return self if clustering == self.clustering else replace(self, clustering=clustering)

    @abstractmethod
    def batches(self) -> list[slice]:
        """Cut the points into batches whose cluster totals are of modest size."""

    @abstractmethod
    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        """Add up the first or the second of the pair within clusters, at some of the points."""

    def refitted(self, reweighted: Reweighted) -> Refits | None:
        """Fit again under each replicate's weights, unless these scores can only be linearized."""
        return None


class Bends(RowScores):
    """The scores of the terms by which a ladder's windows bend away from a polynomial."""

    @abstractmethod
    def by_row(self) -> Floats:
        """Return the variance of one term in each window, if rows are independent."""

    def with_few_clusters(self, variance: Floats, reached: Ints) -> Floats:
        """Correct a term's variance by cluster for the few clusters that a window may hold."""
        return variance


class Influence(RowScores):
    """The scores of the conventional and the bias-corrected estimate."""

    @abstractmethod
    def by_row(self, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of both, if rows are independent."""

    @abstractmethod
    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        """Correct or flag uncertainties by cluster, where a window holds few clusters."""

    @abstractmethod
    def weights_by_cluster(self, where: slice) -> tuple[Matrix, Ints]:
        """Return the weight of each cluster in some points' windows, and the clusters' keys."""

    def least_errors(self) -> list[Floats | float]:
        """Return the errors that hold however little noise a window shows."""
        return [0.0, 0.0]

    def uncorrected(self) -> Self:
        """Return the scores whose variances are the plain sandwiches."""
        return self

    def between_sides(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances across a cutoff, from the loadings that `by_row` gave."""
        return products(first, second)

    def checked(self, parts: list[Uncertainty]) -> list[Uncertainty]:
        """Flag the errors that are mere rounding."""
        return parts
