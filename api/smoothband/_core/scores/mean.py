"""The scores of a local regression: each row's weight times its residual.

The weights are known, so all the doubt lies in the size of each row's noise. A `RowNoise` estimates
that: here as the papers do, and in its subclasses from wider windows or from a model of y.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial
from typing import Protocol, Self

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.base import Bends, ClusterTotals, Influence, Refits, Reweighted
from smoothband._core.scores.leverage import adjusted_totals
from smoothband._core.scores.residuals import (
    VCES,
    Sandwich,
    Vce,
    by_neighbours,
    rescaling,
    with_residuals,
)
from smoothband._core.uncertainty import Uncertainty, Wanted, kish
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.threads import map_on_threads
from smoothband_engine.sums.scores import Scores, reached

#: An error this small, next to the mean of y, is rounding.
_ROUNDING = 1e-11
#: With fewer clusters than this in a window, a normal interval undercovers.
_FEW_CLUSTERS = 10
#: It also undercovers with fewer effective clusters than this, by Kish's count.
_FEW_EFFECTIVE_CLUSTERS = 5


@dataclass(frozen=True)
class LadderNoiseTuning(Tuning):
    """How a ladder's window steadies its noise by that of its neighbours."""

    #: A window borrows noise from this many windows to each side.
    nearby_nodes: int = 8
    #: The borrowed noise counts as this many rows.
    nearby_rows: int = 50


LADDER_NOISE = LadderNoiseTuning()


class LadderWindows(Protocol):
    """The windows of a ladder, which know their neighbours."""

    #: Whether they serve a verdict, and not a selector.
    coarse: bool

    def mean_nearby(self, values: Floats, reach: int) -> Floats:
        """Average over the windows of the same width, up to ``reach`` of them to each side."""


def window_noise(
    ladder: LadderWindows, rows: Ints, inside: Floats, of_terms: Floats | int
) -> Floats:
    """Return the noise of a ladder's windows, from their mean noise and the probed terms' sum."""
    nearby = ladder.mean_nearby(inside, LADDER_NOISE.nearby_nodes)
    steadied = (rows * inside + LADDER_NOISE.nearby_rows * nearby) / (
        rows + LADDER_NOISE.nearby_rows
    )
    return np.maximum(np.maximum(inside, steadied), of_terms / 2)


def cr1_factor(clusters: Ints, size: Ints, order: int) -> Floats:
    """Return the factor on squared cluster totals. NaN for a single cluster."""
    factor = (size - 1) / (size - order - 1) * clusters / (clusters - 1)
    return np.where((clusters > 1) & (size > order + 1), factor, np.nan)


def _refitted(
    replicates: list[Sample], fit: LocalFit, order: int, read: Callable[[LocalFit], Floats]
) -> Refits:
    """Return how far the (2, points) values that are ``read`` from a fit move in each replicate."""

    def of_replicate(rows: Sample) -> Floats:
        with np.errstate(all="ignore"):
            return read(rows.fit(fit.kernel, fit.point, fit.h, order))

    moves = np.stack(map_on_threads(of_replicate, replicates), axis=-1) - read(fit)[..., None]
    return Refits(moves, fit.factors.size)


@dataclass(frozen=True, kw_only=True)
class RowNoise:
    """Each row's residual shows its noise: the papers' variances, with normal intervals."""

    vce: Vce = VCES["nn"]
    #: How many times as large the noise of a whole window is as neighbours show it. For
    #: segments, a column.
    inflation: Floats | float = 1.0

    @property
    def draws_a_row(self) -> float:
        """How many draws of known noise a row stands for, as one with many trials does."""
        return 1.0

    def bend_variance(self, bends: "MeanBends") -> Floats:
        """Return the variance of a probed term, if rows are independent."""
        fit = bends.fit
        # The probed terms lean on a window's outer rows, whose noise may be far above its mean.
        # A verdict asks for so much evidence that it need not allow for that.
        weights = [fit.scores(fit.polynomial(0)), *([] if bends.ladder.coarse else bends.weights)]
        inside, *by_term = np.nan_to_num(bends.sample.totals([*map(by_neighbours, weights)]))
        noise = window_noise(bends.ladder, fit.factors.size, inside, sum(by_term))
        return (bends.sample.by_segment(noise) * self.inflation).ravel()

    def uncertainty(self, scores: "MeanScores", wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of both estimates, if rows are independent."""
        return self.from_totals(scores, scores.sample.totals(scores.row_scores), wanted)

    def least_errors(self, scores: "MeanScores") -> list[Floats | float]:
        """Return the errors that hold however little noise a window shows."""
        return [0.0, 0.0]

    def from_totals(
        self, scores: "MeanScores", totals: list[Floats], wanted: Wanted
    ) -> list[Uncertainty]:
        """Return the papers' uncertainties, from both estimates' sums of squared scores."""
        sample, parts = scores.sample, []
        for sandwich, rows, total, joint in zip(
            scores.sandwiches, scores.row_scores, totals, wanted.cov, strict=True
        ):
            factor = rescaling(self.vce, scores.size, sandwich.order)
            cov = sample.gram(rows) * np.sqrt(np.outer(factor, factor)) if joint else None
            parts.append(Uncertainty(np.sqrt(total * factor), cov))
        return parts

    def with_few_clusters(
        self, scores: "MeanScores", parts: list[Uncertainty], clusters: Ints
    ) -> list[Uncertainty]:
        """Flag the windows with too few clusters for a normal critical value."""
        sample, (_, fit, order) = scores.clustered_rows, scores.conventional
        level = fit.scores(fit.weights(order, 0))
        effective = [kish(sample.cluster_totals(level.take(where))) for where in scores.batches()]
        few = (clusters < _FEW_CLUSTERS) | (np.concatenate(effective) < _FEW_EFFECTIVE_CLUSTERS)
        return [part.flagged((few & (clusters > 1)) * status.FEW_CLUSTERS) for part in parts]


@dataclass(frozen=True)
class MeanScores(Influence):
    """The scores of a local mean, or of a derivative."""

    #: The rows of the side that was fitted.
    sample: Sample
    noise: RowNoise
    conventional: Sandwich
    robust: Sandwich
    #: The rows in the wider of each point's two windows.
    size: Ints
    deriv: int
    #: (2, points) how far each estimate moves when 1 is added to y: 1 for a mean, 0 for a slope.
    level: Floats
    #: What `by_row` gives, if that was found for many segments at once.
    known_by_row: list[Uncertainty] | None = None
    #: What they were `mapped` by, if they were.
    gradient: Floats | None = None

    def of_segment(self, rows: Sample, where: Ints, by_row: list[Uncertainty] | None) -> Self:
        """Return the scores of some points, whose segments have the x of ``rows``."""
        conventional, robust = (
            Sandwich(weights.take(where), fit.take(where), order)
            for weights, fit, order in self.sandwiches
        )
        size, level = self.size[where], self.level[:, where]
        return type(self)(rows, self.noise, conventional, robust, size, self.deriv, level, by_row)

    @property
    def sandwiches(self) -> tuple[Sandwich, Sandwich]:
        """Both, the conventional first."""
        return self.conventional, self.robust

    @property
    def weights(self) -> list[Scores]:
        """The weights that both estimates give the rows."""
        return [self.conventional.weights, self.robust.weights]

    @property
    def level_weights(self) -> list[Scores]:
        """The weights that the same two fits give the rows in their level."""
        if not self.deriv:
            return self.weights
        return [fit.scores(fit.weights(order, 0)) for _, fit, order in self.sandwiches]

    def mapped(self, gradient: Floats) -> Self:
        """Return the scores of a sum of the fits' Taylor coefficients, for fits whose b is h.

        ``gradient`` holds the (coefficients, 2, points) factors, as the delta method gives them.
        """
        sandwiches = []
        for (_, fit, order), factors in zip(self.sandwiches, gradient.swapaxes(0, 1), strict=True):
            weights = fit.weights_of_sum(order, factors)
            sandwiches.append(Sandwich(fit.scores(weights), fit, order))
        return replace(
            self,
            conventional=sandwiches[0],
            robust=sandwiches[1],
            level=gradient[0],
            gradient=gradient,
        )

    @property
    def clustered_rows(self) -> Sample:
        """The rows, with the clusters that their scores are added up in."""
        return self.sample.clustered_by(self.clustering)

    def with_residuals(self, sandwich: Sandwich) -> Scores:
        """Return one estimate's weights times the residuals of the variance type."""
        weights, fit, order = sandwich
        leverage = self.conventional.fit, self.conventional.order
        return with_residuals(weights, self.noise.vce, fit, order, leverage)

    @property
    def row_scores(self) -> list[Scores]:
        """Both estimates' weights times the residuals."""
        return [self.with_residuals(sandwich) for sandwich in self.sandwiches]

    def by_row(self, wanted: Wanted) -> list[Uncertainty]:
        return self.known_by_row or self.noise.uncertainty(self, wanted)

    def batches(self) -> list[slice]:
        return list(self.clustered_rows.cluster_batches(self.size.size))

    @property
    def _for_clusters(self) -> Self:
        """Neighbours' residuals would hide what a cluster shares, so those of the fit serve."""
        return self if self.noise.vce.clustered else replace(self, noise=RowNoise(vce=VCES["cr1"]))

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        sample, sandwich, power = self.clustered_rows, self.sandwiches[k], self.noise.vce.power
        if power:
            totals = adjusted_totals(sample, sandwich, power, where)
        else:
            totals = sample.cluster_totals(self._for_clusters.with_residuals(sandwich).take(where))
        clusters = reached(totals)
        factor = cr1_factor(clusters, self.size[where], sandwich.order)
        if power:
            jackknife = (clusters - 1) / clusters if power == 1 else 1.0
            factor = np.where(np.isnan(factor), np.nan, jackknife)
        return ClusterTotals(totals, sample.cluster_keys, clusters, factor)

    def with_few_clusters(self, parts: list[Uncertainty], reached: Ints) -> list[Uncertainty]:
        return self.noise.with_few_clusters(self, parts, reached)

    def _estimates(self, fit: LocalFit) -> Floats:
        """Return both estimates from a fit on the same windows, whose b is h."""
        orders = self.conventional.order, self.robust.order
        if self.gradient is None:
            taylor = np.array([fit.coefficient(order, self.deriv, fit.h) for order in orders])
            return taylor * factorial(self.deriv) / fit.h**self.deriv
        by_power = [[fit.coefficient(p, k) for p in orders] for k in range(len(self.gradient))]
        return np.sum(self.gradient * by_power, axis=0)

    def refitted(self, reweighted: Reweighted) -> Refits:
        _, fit, order = self.robust
        return _refitted(reweighted(self.sample), fit, order, self._estimates)

    def weights_by_cluster(self, where: slice) -> tuple[Matrix, Ints]:
        rows = self.clustered_rows
        return rows.cluster_totals(self.level_weights[1].take(where)), rows.cluster_keys

    def least_errors(self) -> list[Floats | float]:
        return self.noise.least_errors(self)

    def uncorrected(self) -> Self:
        return replace(self, noise=RowNoise(vce=self.noise.vce))

    def checked(self, parts: list[Uncertainty]) -> list[Uncertainty]:
        """Flag the windows whose error and whose slope are rounding, next to their mean of y."""
        conventional, robust = parts
        factor = self.robust.fit.factors.r
        total, terms = factor[:, 0, 0], np.abs(factor[:, :, -1])
        rounding = _ROUNDING * terms[:, 0] / total
        noiseless = robust.se * self.conventional.fit.h**self.deriv <= rounding
        constant = noiseless & (terms[:, 1] / total <= rounding)
        return [conventional, robust.flagged(constant * status.CONSTANT_RESPONSE)]


@dataclass(frozen=True)
class MeanBends(Bends):
    """The scores of the orthonormal terms of one degree and the next, in a ladder's windows."""

    sample: Sample
    noise: RowNoise
    ladder: LadderWindows
    #: The fit of the higher degree, under a uniform kernel.
    fit: LocalFit
    degree: int
    #: What `by_row` gives, if that was found for many segments at once.
    known_by_row: Floats | None = None

    def of_segment(self, rows: Sample, where: Ints, by_row: Floats) -> Self:
        """Return the scores of some windows, whose segments have the x of ``rows``."""
        return replace(self, sample=rows, fit=self.fit.take(where), known_by_row=by_row)

    @property
    def weights(self) -> list[Scores]:
        """The weights that both terms give the rows."""
        return [self.fit.scores(self.fit.polynomial(self.degree + k)) for k in (0, 1)]

    def by_row(self) -> Floats:
        return self.noise.bend_variance(self) if self.known_by_row is None else self.known_by_row

    def batches(self) -> list[slice]:
        return list(self.sample.clustered_by(self.clustering).cluster_batches(self.fit.h.size))

    def by_cluster(self, k: int, where: slice) -> ClusterTotals:
        sample, fit = self.sample.clustered_by(self.clustering), self.fit.take(where)
        weights = fit.scores(fit.polynomial(self.degree + k))
        totals = sample.cluster_totals(with_residuals(weights, VCES["cr1"], fit, self.degree + 1))
        return ClusterTotals(totals, sample.cluster_keys, reached(totals), np.ones(len(totals)))

    def _terms(self, fit: LocalFit) -> Floats:
        """Return both terms of a fit on the same windows, in units of this one's polynomials."""
        own, orders = self.fit, (self.degree, self.degree + 1)
        unit = own.factors.frame[:, 1]
        return np.array([fit.coefficient(k, k, unit) / own.inverse[:, k, k] for k in orders])

    def refitted(self, reweighted: Reweighted) -> Refits:
        return _refitted(reweighted(self.sample), self.fit, self.degree + 1, self._terms)

    def with_few_clusters(self, variance: Floats, reached: Ints) -> Floats:
        """Borrow from nearby windows. The variance is infinite where too few clusters tell it."""
        ladder, order = self.ladder, self.degree + 1
        # Clusters that lie side by side along x lose a degree of freedom to every term of the
        # fit. Those that reach into every window lose one only.
        share_reached = reached / self.sample.clustered_by(self.clustering).clusters
        residual_df = reached - 1 - order * (1 - share_reached)
        known = residual_df >= 1
        inside = np.where(known, variance * reached / residual_df, 0.0)
        nearby = ladder.mean_nearby(inside, LADDER_NOISE.nearby_nodes)
        nearby /= ladder.mean_nearby(floats(known), LADDER_NOISE.nearby_nodes)
        # Where the whole fit fails for want of distinct x, the noise of the rows must do.
        unknown = np.where(self.fit.rank > order, np.inf, 0.0)
        return np.where(known, np.maximum(inside, nearby), unknown)
