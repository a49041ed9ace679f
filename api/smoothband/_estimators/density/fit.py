"""The local polynomial fit to the empirical CDF, at given bandwidths."""

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial

import numpy as np

from smoothband._base.errors import DataError
from smoothband._estimators.adaptive.counts import ByCluster
from smoothband._estimators.density.clusters import Clusters
from smoothband._estimators.density.settings import DensitySettings
from smoothband._input.grid import window_of
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table
from smoothband._results.bands import Inference
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, on
from smoothband._results.status import extrapolated
from smoothband._run.bandwidths import Judge, Selection
from smoothband._run.shared import SOURCE, loadings
from smoothband_engine.cdf import empirical as cdf
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

#: For each estimate, the sum of squared mass times T. It ties the two sides of a cutoff together.
MOMENTS = ("moment", "moment_rbc")


@dataclass(frozen=True)
class Distribution:
    """A sample whose response is its own empirical CDF."""

    sample: Sample
    mean_weight: float
    by_cluster: Clusters | None

    @property
    def clusters(self) -> int:
        """The number of clusters."""
        return self.sample.clusters

    @property
    def bend_variance(self) -> ByCluster | None:
        """What clusters add to a probe."""
        return self.by_cluster.bend_variance if self.by_cluster else None

    def quantiles(self, levels: Floats) -> Floats:
        """Return the unweighted quantiles of x."""
        return self.sample.quantiles(levels)


def prepare(table: Table, settings: DensitySettings, selects: bool) -> Distribution:
    """Sort a group and accumulate its CDF."""
    least, purpose = settings.p + 1, f"a fit of order p={settings.p}"
    if selects:
        least, purpose = settings.p + 2, f"selecting a bandwidth for p={settings.p}"
    sample = index(table, max(least, 2), purpose)
    require_distinct(table, sample, least, purpose)
    totals, sizes, weights = np.array(sample.each(cdf.mass_totals), dtype=float).T
    if abs(totals.sum()) <= 1e-14 * sizes.sum():
        product = " times weights" if "weights" in table else ""
        raise DataError(f"{table['cweights'].title}{product} sum to zero, so they define no CDF.")
    clusters = Clusters.of(sample) if "cluster" in table else None
    sample = sample.rebuilt(
        cdf.with_cdf, totals, cdf.share_among_ties if settings.masspoints else None
    )
    return Distribution(sample, weights.sum() / sample.n, clusters and clusters.fitting(sample))


def callers_bandwidths(h: Floats, points: Floats, where: slice) -> Selection:
    """Return the caller's bandwidths at a slice of the grid."""
    return Selection(window_of(h, where, points.size), None, np.zeros(points.size, np.int64))


@dataclass(frozen=True)
class Density:
    """Evaluates one group's CDF, density or derivative on a slice of the grid."""

    sample: Sample
    settings: DensitySettings
    #: The order of the bias correction; p for none.
    q: int
    scale: float
    points: Floats
    bandwidths: Callable[[Floats, slice], Selection]
    inference: Inference
    #: For a density of order up to 4, the step to average it over, or 0.
    step: float = 0.0
    judge: Judge | None = None
    clusters: Clusters | None = None
    #: The clusters on which to give loadings, if any.
    shared: Ints | None = None
    #: Whether to give `MOMENTS`.
    moments: bool = False

    def _noise(self, k: int, scores: Scores, coefficient: Floats, factor: Floats) -> Fields:
        """Return one estimate's error, and whatever else is wanted of its noise."""
        (_, se, cov), v, ties = ESTIMATES[k], self.settings.deriv, self.settings.masspoints
        joint, out, matrix = self.inference.wants(cov), Fields(), None
        if self.clusters is None:
            functional = cdf.Functional(self.sample, scores, (v == 0) - coefficient, ties)
            variance, matrix = functional.variance(), functional.covariance() if joint else None
        elif joint or self.shared is not None:
            totals = self.clusters.influences(scores, v, coefficient, ties)
            variance, matrix = np.square(totals).sum(axis=1), totals @ totals.T if joint else None
            if self.shared is not None:
                out |= loadings(k, totals, self.clusters.keys, self.shared)
        else:
            variance = self.clusters.variance(scores, v, coefficient, ties)
        if self.moments:
            whole = cdf.Functional(self.sample, scores, np.zeros(factor.size), ties)
            out[MOMENTS[k]] = (POINT, SOURCE), factor[:, None] * whole.squared_mass_total()
        if matrix is not None:
            out[cov] = (POINT, POINT_2), matrix * np.outer(factor, factor)
        return on(**{se: factor * np.sqrt(variance)}) | out

    def __call__(self, where: slice) -> Fields:
        sample, settings, points = self.sample, self.settings, self.points[where]
        p, v = settings.p, settings.deriv
        h, _, bits, _ = self.bandwidths(points, where)
        fit, factor = sample.fit(settings.code, points, h, self.q), self.scale * factorial(v) / h**v
        fields: Fields = {}
        for k, order in enumerate((p, self.q)):
            coefficient, weights = fit.coefficient(order, v, h), fit.weights(order, v, h)
            # A difference over the step takes in the cubic term, as well as the slope.
            if self.step and order >= 3:
                share = (self.step / 2 / h) ** 2
                coefficient += share * fit.coefficient(order, 3, h)
                weights[:, 2:] += share[:, None] * fit.weights(order, 3, h)[:, 2:]
            fields[ESTIMATES[k][0]] = (POINT,), factor * coefficient
            fields |= self._noise(k, fit.scores(weights), coefficient, factor)
        thin = (fit.factors.distinct < p + 5) * status.THIN_WINDOW
        bits = bits | np.where(fit.rank > p, thin, fit.status(p)) | extrapolated(sample, points, h)
        bits = bits | self.judge(points, h) if self.judge else bits
        if self.clusters and self.clusters.keys.size == 1:
            bits = bits | np.int64(status.ONE_CLUSTER)
        return fields | on(h=h, eff_n=sample.count(UNIFORM, points, h), status=bits)
