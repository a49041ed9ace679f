"""The scores of a density, whose noise lies in which rows happened to be drawn.

A row's score is its mass times T less the estimate, as `Functional` defines T. Rows that the fit
leaves out, at an atom or across a cutoff, have a T of 0. They lie in no window, but they move the
total of which the estimate is a share.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from smoothband._base.tuning import Tuning
from smoothband._core.scores.base import Bends, ClusterTotals, Influence
from smoothband._core.scores.few_clusters import dominated
from smoothband._core.uncertainty import ROWS, Uncertainty, Wanted, kish
from smoothband_engine.cdf.empirical import cluster_masses
from smoothband_engine.cdf.functional import Functional
from smoothband_engine.cdf.tails import start_state, tails
from smoothband_engine.data import status
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import BLOCK_ENTRIES, Clustering, Part, normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import even_blocks
from smoothband_engine.sums.scores import Scores, polynomial_scores, scatter

#: With fewer effective clusters than this, a normal interval undercovers.
_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class DensityClustersTuning(Tuning):
    """The interval of a density whose window holds few clusters."""

    #: The fewest degrees of freedom that an interval is given, so that it stays of some use.
    least_df: float = 2.0


DENSITY_CLUSTERS = DensityClustersTuning()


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


class SharesOfGroup(dict[Clustering, ClusterShares]):
    """Weighs the clusters of a sample that has no CDF yet, in each clustering that is asked for."""

    def __init__(self, group: Sample) -> None:
        self.group = group

    def __missing__(self, clustering: Clustering) -> ClusterShares:
        rows = self.group.clustered_by(clustering)
        (masses,) = rows.by_cluster(cluster_masses)
        return self.setdefault(clustering, ClusterShares(rows.cluster_keys, masses / masses.sum()))


@dataclass(frozen=True)
class DrawnRows:
    """The rows behind a fit to the CDF. Their masses are shares of the whole group's."""

    rows: Sample
    #: The edges of the cells that hold them, if those are fitted in their place.
    cells: Sample | None = None
    #: For each clustering of the group, its clusters.
    clusters: Mapping[Clustering, ClusterShares] = field(default_factory=dict)
    #: The squared masses of the rows that the fit leaves out.
    left_out_squares: float = 0.0
    #: With a cutoff, the squared masses of all rows.
    all_squares: float = 0.0
    #: On a circle, the cells of one turn. Those of each turn hold the same rows.
    cells_per_turn: int = 0
    #: Whether few clusters get Student's t, and not a flag.
    students_t: bool = False

    def batches(self, clustering: Clustering, points: int) -> list[slice]:
        """Cut some points into batches whose cluster totals are of modest size."""
        rows = self.rows.clustered_by(clustering)
        width = max(self.clusters[clustering].keys.size, self.cells.n if self.cells else 0)
        return list(rows.cluster_batches(points, -(-width // rows.clusters)))

    def centred(
        self, clustering: Clustering, totals: Matrix, estimate: Floats, scale: Floats | float = 1.0
    ) -> ClusterTotals:
        """Take from each cluster's total its share of the estimate, which costs one df."""
        keys, shares = self.clusters[clustering]
        scores = -np.outer(estimate, shares)
        scores[:, np.searchsorted(keys, self.rows.clustered_by(clustering).cluster_keys)] += totals
        scores *= np.reshape(scale, (-1, 1))
        factor = np.full(estimate.size, keys.size / (keys.size - 1) if keys.size > 1 else np.nan)
        return ClusterTotals(scores, keys, np.full(estimate.size, keys.size), factor)


@dataclass(frozen=True)
class DensityScores(Influence):
    """The scores of the conventional and the corrected derivative of a CDF."""

    #: What was fitted, with the CDF as its response.
    sample: Sample
    drawn: DrawnRows
    #: The weights on the CDF that give each estimate's coefficient, and those coefficients.
    weights: list[Scores]
    coefficients: list[Floats]
    #: Takes each point's coefficient to its estimate.
    scale: Floats
    deriv: int
    #: Whether tied rows have one value of the CDF.
    ties: bool

    def by_row(self, wanted: Wanted) -> list[Uncertainty]:
        parts = [
            self._on_circle(k, joint=joint)
            if self.drawn.cells_per_turn
            else self._on_line(k, joint=joint, loadings=wanted.loadings)
            for k, joint in enumerate(wanted.cov)
        ]
        return [part.times(self.scale) for part in parts]

    def _on_line(self, k: int, *, joint: bool, loadings: bool) -> Uncertainty:
        sample, weights, coefficient = self.sample, self.weights[k], self.coefficients[k]
        functional = Functional(sample, weights, (self.deriv == 0) - coefficient, self.ties)
        se, cov = np.sqrt(functional.variance()), functional.covariance() if joint else None
        if self.drawn.left_out_squares:
            shift = coefficient * np.sqrt(self.drawn.left_out_squares)
            se, cov = np.hypot(se, shift), cov + np.outer(shift, shift) if joint else None
        if not loadings:
            return Uncertainty(se, cov)
        moment = Functional(sample, weights, np.zeros(se.size), self.ties).squared_mass_total()
        lines = np.column_stack([np.maximum(coefficient, 0), moment])
        return Uncertainty(se, cov, loadings={ROWS: lines})

    def between_sides(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances across a cutoff, which arise since both sides share one total.

        They depend on two numbers a point, which serve as its loadings: the density as it is
        reported, and the sum of squared mass times T.
        """
        form = np.array([[self.drawn.all_squares, -1.0], [-1.0, 0.0]])
        return first @ form @ second.swapaxes(-1, -2)

    def _on_circle(self, k: int, *, joint: bool) -> Uncertainty:
        if joint:
            scores = self._by_cell(k, slice(None))
            cov = scores @ scores.T
            return Uncertainty(np.sqrt(np.diagonal(cov)), cov)
        batches = even_blocks(self.scale.size, max(BLOCK_ENTRIES // self.sample.n, 1))
        errors = [np.linalg.norm(self._by_cell(k, where), axis=1) for where in batches]
        return Uncertainty(np.concatenate(errors))

    def _by_cell(self, k: int, where: slice) -> Matrix:
        """Return the scores of each cell of one turn, and last of the rows that are left out."""
        estimate, cells = self.coefficients[k][where, None], self.drawn.cells_per_turn
        state = start_state(np.zeros(estimate.size))
        by_edge = tails(self.sample.rows, self.weights[k].take(where), self.ties, state)
        by_cell = by_edge.reshape(estimate.size, -1, cells).sum(axis=1)
        left_out = -estimate * np.sqrt(self.drawn.left_out_squares)
        return np.hstack([(by_cell - estimate) * self.sample.mass[-cells:], left_out])

    def batches(self) -> list[slice]:
        return self.drawn.batches(self.clustering, self.scale.size)

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        weights, estimate = self.weights[k].take(where), self.coefficients[k][where]
        rows, cells = self.drawn.rows.clustered_by(self.clustering), self.drawn.cells
        start = np.full(estimate.size, float(self.deriv == 0))
        if cells is None:
            totals = Functional(rows, weights, start, self.ties).cluster_totals()
        else:
            by_edge = tails(cells.rows, weights, self.ties, start_state(start))
            totals = rows.by_cluster(_by_cells, cells.x, by_edge)
        return self.drawn.centred(self.clustering, totals, estimate, self.scale[where])

    def weights_by_cluster(self, where: slice) -> tuple[Matrix, Ints]:
        rows, window = self.drawn.rows.clustered_by(self.clustering), self.weights[0].take(where)
        flat = polynomial_scores(window.point, (Polynomial([1.0]), window.reach, 1.0))
        return rows.by_cluster(_masses, flat), rows.cluster_keys

    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        """Count the clusters that effectively share the mass of each window, or of the group."""
        in_windows = [kish(self.weights_by_cluster(where)[0]) for where in self.batches()]
        in_group = kish(self.drawn.clusters[self.clustering].shares)
        effective = np.fmin(np.concatenate(in_windows), in_group)
        if not self.drawn.students_t:
            few = effective < _FEW_CLUSTERS
            return [part.flagged(few * status.FEW_CLUSTERS) for part in parts]
        df = np.maximum(effective - 1, DENSITY_CLUSTERS.least_df)
        return [replace(part, df=df).flagged(dominated(effective - 1)) for part in parts]


@dataclass(frozen=True)
class DensityBends(Bends):
    """The scores of the Legendre terms of one degree and the next, in a ladder's windows."""

    #: None will do if rows are independent.
    drawn: DrawnRows | None
    left: Floats
    right: Floats
    degree: int
    #: The sum of the squared masses of the rows in each window.
    squared_mass: Floats

    def by_row(self) -> Floats:
        return self.squared_mass

    def batches(self) -> list[slice]:
        assert self.drawn is not None
        return self.drawn.batches(self.clustering, self.left.size)

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        assert self.drawn is not None
        left, right, degree = self.left[where], self.right[where], self.degree + k
        term = Legendre.basis(degree).convert(kind=Polynomial), (right - left) / 2
        scores = polynomial_scores((left + right) / 2, (*term, np.sqrt(2 * degree + 1)))
        totals = self.drawn.rows.clustered_by(self.clustering).by_cluster(_masses, scores)
        return self.drawn.centred(self.clustering, totals, totals.sum(axis=1))
