"""The local polynomial fit to the empirical CDF, at given bandwidths."""

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial

import numpy as np

from smoothband._base.errors import DataError
from smoothband._estimators.density.settings import DensitySettings
from smoothband._input.grid import window_of
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table
from smoothband._results.bands import Inference
from smoothband._results.schema import POINT, POINT_2, Fields, on
from smoothband._results.status import extrapolated
from smoothband._run.bandwidths import Judge, Selection
from smoothband_engine import cdf, status
from smoothband_engine.jit import Floats
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.sample import Sample


@dataclass(frozen=True)
class Distribution:
    """A sample whose response is its own empirical CDF."""

    sample: Sample
    mean_weight: float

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
    sample = sample.rebuilt(
        cdf.with_cdf, totals, cdf.share_among_ties if settings.masspoints else None
    )
    return Distribution(sample, weights.sum() / sample.n)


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

    def __call__(self, where: slice) -> Fields:
        sample, settings, points = self.sample, self.settings, self.points[where]
        p, v, ties = settings.p, settings.deriv, settings.masspoints
        h, _, bits, _ = self.bandwidths(points, where)
        fit, factor = sample.fit(settings.code, points, h, self.q), self.scale * factorial(v) / h**v
        fields: Fields = {}
        for order, names in (
            (p, ("estimate", "se", "cov")),
            (self.q, ("estimate_bc", "se_rbc", "cov_rbc")),
        ):
            coefficient, weights = fit.coefficient(order, v, h), fit.weights(order, v, h)
            # A difference over the step takes in the cubic term, as well as the slope.
            if self.step and order >= 3:
                share = (self.step / 2 / h) ** 2
                coefficient += share * fit.coefficient(order, 3, h)
                weights[:, 2:] += share[:, None] * fit.weights(order, 3, h)[:, 2:]
            functional = cdf.Functional(sample, fit.scores(weights), (v == 0) - coefficient, ties)
            se = np.sqrt(functional.variance())
            fields |= on(**{names[0]: factor * coefficient, names[1]: factor * se})
            if self.inference.wants(names[2]):
                cov = functional.covariance() * np.outer(factor, factor)
                fields[names[2]] = (POINT, POINT_2), cov
        thin = (fit.factors.distinct < p + 5) * status.THIN_WINDOW
        bits = bits | np.where(fit.rank > p, thin, fit.status(p)) | extrapolated(sample, points, h)
        bits = bits | self.judge(points, h) if self.judge else bits
        return fields | on(h=h, eff_n=sample.count(UNIFORM, points, h), status=bits)
