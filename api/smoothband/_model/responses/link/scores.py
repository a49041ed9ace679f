"""The scores of the local likelihood itself, from which a survey's errors come at a given h."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from smoothband._core.scores.base import ClusterTotals, Influence, Refits, Reweighted
from smoothband._core.scores.mean import MeanScores
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.link.counts import EXPOSURE, OUTCOME, WEIGHT, events_of
from smoothband._model.responses.link.outcomes import Family
from smoothband_engine.data.kernels import kernel_array
from smoothband_engine.fit.likelihood import local_likelihood
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.spans import Spans
from smoothband_engine.runtime.jit import Floats, Ints, Matrix


def _window(
    part: Part, family: Family, fit: LocalFit, j: int, taylor: Floats
) -> tuple[slice, Matrix, Floats, Floats]:
    """Return a window's rows, their powers of (x - c) / h, weighted residuals and variances."""
    point, h = fit.point[j : j + 1], fit.h[j : j + 1]
    (low,), (high,), _ = part.windows(fit.kernel, point, h)
    rows, x = slice(low, high), part.rows.x[low:high]
    weight, size = (part.columns[k][rows] if k in part.columns else 1.0 for k in (WEIGHT, EXPOSURE))
    weight = weight * kernel_array(fit.kernel, x, point[0], h[0])
    powers = np.vander((x - point) / h, taylor.size, increasing=True)
    mean = family.link.inverse(powers @ (taylor * h ** np.arange(taylor.size)))
    residuals, variances = part.columns[OUTCOME][rows] - size * mean, size * family.link.slope(mean)
    return rows, powers, weight * residuals, weight * variances


def _information(part: Part, family: Family, fit: LocalFit, taylor: Matrix) -> Floats:
    windows = (_window(part, family, fit, j, line) for j, line in enumerate(taylor))
    return np.array([(powers.T * variances) @ powers for _, powers, _, variances in windows])


def _totals(part: Part, family: Family, fit: LocalFit, taylor: Matrix, pulls: Matrix) -> Matrix:
    assert part.cluster is not None
    out = np.empty((len(taylor), part.cluster.max() + 1))
    for j, line in enumerate(taylor):
        rows, powers, residuals, _ = _window(part, family, fit, j, line)
        out[j] = np.bincount(part.cluster[rows], residuals * (powers @ pulls[j]), out.shape[1])
    return out


@dataclass(frozen=True, kw_only=True)
class LikelihoodScores(Influence):
    """Each row's residual from its window's own fit, where `MeanScores` have a pilot's."""

    #: Those of the working response, on the same windows.
    working: MeanScores
    family: Family
    #: What one event adds to y.
    event: float

    def _taylor(self, rows: Sample, k: int, where: slice = slice(None)) -> Matrix:
        """Return the (coefficients, points) link of one of the two fits."""
        _, fit, order = self.working.sandwiches[k]
        spans = Spans.of(rows, fit.kernel, fit.point[where], fit.h[where])
        events, logit = events_of(rows, self.family, self.event), self.family.logit
        return local_likelihood(events, spans, range(order, order + 1), order, logit=logit)[0][:, 0]

    def _estimates(self, rows: Sample) -> Matrix:
        """Return both, each over the factorial of its derivative."""
        return np.array(
            [self.family.link.taylor(self._taylor(rows, k))[0][self.deriv] for k in (0, 1)]
        )

    @property
    def deriv(self) -> int:
        """The order of the derivative."""
        return self.working.deriv

    def batches(self) -> list[slice]:
        return self.working.batches()

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        rows, fit = self.working.sample, self.working.robust.fit.take(where)
        taylor = self._taylor(rows, k, where)
        gradient = np.zeros(taylor.shape)
        gradient[: self.deriv + 1] = self.family.link.taylor(taylor)[1][self.deriv :: -1]
        gradient *= factorial(self.deriv) / fit.h ** np.arange(len(taylor))[:, None]
        information = np.sum(rows.each(_information, self.family, fit, taylor.T), axis=0)
        pulls = np.einsum("mij,jm->mi", np.linalg.pinv(np.nan_to_num(information)), gradient)
        totals = rows.by_cluster(_totals, self.family, fit, taylor.T, pulls)
        units = np.count_nonzero(totals, axis=1)
        return ClusterTotals(totals, rows.cluster_keys, units, np.where(units > 1, 1.0, np.nan))

    def refitted(self, reweighted: Reweighted) -> Refits:
        rows, refits = self.working.sample, []
        for replicate in reweighted(rows):
            weights = rows.column(WEIGHT) * replicate.weights / rows.weights
            refits.append(self._estimates(rows.rebuilt(Part.with_columns, {WEIGHT: weights})))
        moves = np.stack(refits, axis=-1) - self._estimates(rows)[..., None]
        return Refits(factorial(self.deriv) * moves, self.working.size)

    def weights_by_cluster(self, where: slice) -> tuple[Matrix, Ints]:
        return self.working.weights_by_cluster(where)

    def by_row(self, wanted: Wanted) -> list[Uncertainty]:
        """Those of the working response, which serve for their degrees of freedom."""
        return self.working.by_row(wanted)

    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        return self.working.with_few_clusters(parts, reached)
