"""A density's noise when rows come in clusters.

A row's influence is its mass times T less the estimate, as `cdf` defines T. Clusters add up their
rows' influences before squaring. Rows that the fit leaves out, at an atom or across a cutoff, have
a T of 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from smoothband._estimators.theory.doubts import kish
from smoothband_engine.cdf import empirical as cdf
from smoothband_engine.cdf.tails import start_state, tails
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, polynomial_scores, scatter

_FEW = 10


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


@dataclass(frozen=True)
class Clusters:
    """The clusters of one group, and the rows of it that a fit uses."""

    keys: Ints
    #: Each cluster's share of the group's mass.
    shares: Floats
    rows: Sample
    #: For rounded data, the edges of their cells, which are fitted in place of the rows.
    cells: Sample | None = None

    @classmethod
    def of(cls, whole: Sample) -> "Clusters":
        """Weigh the clusters of a sample that has no CDF yet."""
        (masses,) = whole.by_cluster(cdf.cluster_masses)
        return cls(whole.cluster_keys, masses / masses.sum(), whole)

    def fitting(self, rows: Sample, cells: Sample | None = None) -> "Clusters":
        """Return the same clusters for some rows that have their masses."""
        return replace(self, rows=rows, cells=cells)

    def _centred(self, totals: Floats, estimate: Floats) -> Floats:
        """Return the clusters' influences, scaled for the one degree of freedom that is lost."""
        out = -np.outer(estimate, self.shares)
        out[:, np.searchsorted(self.keys, self.rows.cluster_keys)] += totals
        return out * np.sqrt(
            self.keys.size / (self.keys.size - 1) if self.keys.size > 1 else np.nan
        )

    def influences(self, scores: Scores, deriv: int, estimate: Floats, ties: bool) -> Floats:
        """Return each cluster's influence on a derivative of the CDF."""
        start = np.full(estimate.size, float(deriv == 0))
        if self.cells is None:
            return self._centred(
                cdf.Functional(self.rows, scores, start, ties).cluster_totals(), estimate
            )
        edges = self.cells.part.rows
        values = tails(edges, scores, ties, start_state(start))
        return self._centred(self.rows.by_cluster(_by_cells, edges.x, values), estimate)

    def batches(self, points: int) -> list[slice]:
        """Cut some points into batches whose influences are of modest size."""
        width = max(self.keys.size, self.cells.n if self.cells else 0)
        return list(self.rows.cluster_batches(points, -(-width // self.rows.clusters)))

    def variance(self, scores: Scores, deriv: int, estimate: Floats, ties: bool) -> Floats:
        """Return the sum of the squares of `influences`."""
        each = (
            self.influences(scores.take(own), deriv, estimate[own], ties)
            for own in self.batches(estimate.size)
        )
        return np.concatenate([np.square(own).sum(axis=1) for own in each])

    def effective(self, points: Floats, h: Floats) -> Floats:
        """Return how many clusters effectively share the mass of each window, or of the group."""
        scores = polynomial_scores(points, (Polynomial([1.0]), h, 1.0))
        each = (
            self.rows.by_cluster(_masses, scores.take(own)) for own in self.batches(points.size)
        )
        return np.fmin(np.concatenate([kish(own) for own in each]), kish(self.shares))

    def too_few(self, points: Floats, h: Floats) -> Ints:
        """Flag the windows with too few clusters for a normal critical value."""
        return (self.effective(points, h) < _FEW) * status.FEW_CLUSTERS

    def bend_variance(self, left: Floats, right: Floats, degree: int) -> Floats:
        """Return the mean variance of a probe's two terms, in the windows between some ends."""
        centre, half, out = (left + right) / 2, (right - left) / 2, np.zeros(left.size)
        for k in (degree, degree + 1):
            curve = Legendre.basis(k).convert(kind=Polynomial)
            scores = polynomial_scores(centre, (curve, half, np.sqrt(2 * k + 1)))
            for own in self.batches(left.size):
                totals = self.rows.by_cluster(_masses, scores.take(own))
                out[own] += np.square(self._centred(totals, totals.sum(axis=1))).sum(axis=1) / 2
        return np.nan_to_num(out)
