"""Clusters in `smooth`: the noise and degrees of freedom of windows that hold few of them.

A cluster's total weight in the fitted level is about its leverage, which says how far the fit
shrinks its residuals. The squares of those weights say how many clusters effectively count. For G
clusters of equal weight that gives cr1 itself, and G - 1 degrees of freedom.

Clusters that lie side by side along x, such as blocks of time, leave each window few. Windows
to either side then hold others, and lend their noise.
"""

from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.mean import MeanScores
from smoothband._core.scores.residuals import (
    VCES,
    by_neighbours,
    under_unit_noise,
    with_residuals,
)
from smoothband._core.scores.steadying import SquaredWeights
from smoothband._core.uncertainty import Uncertainty, kish
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import reached

#: The places of the lending windows, in units of their spacing.
_SHIFTS = np.array([-2.0, -1.0, 1.0, 2.0])


@dataclass(frozen=True)
class FewClustersTuning(Tuning):
    """The noise and the degrees of freedom of a window that holds few clusters."""

    #: The most leverage that one cluster is credited with.
    most_leverage: float = 0.75
    #: The lending windows lie once and twice this many bandwidths away, to each side.
    lender_spacing: float = 1.5
    #: A window borrows until it has this many degrees of freedom in all.
    enough_df: float = 20.0
    #: With fewer degrees of freedom, an interval rests on the difference of about two clusters.
    least_df: float = 1.5
    #: The noise is at least that of independent rows times (1 - df / enough_df) to this power.
    floor_power: float = 0.25


FEW_CLUSTERS = FewClustersTuning()


def dominated(df: Floats) -> Ints:
    """Flag the windows that one or two clusters hold."""
    return (df < FEW_CLUSTERS.least_df) * status.FEW_CLUSTERS


def shrinkage(weight: Floats) -> Floats:
    """Return the share of the variance that residuals show, from the clusters' weights."""
    squares = weight * weight
    left = squares * (1 - np.minimum(np.abs(weight), FEW_CLUSTERS.most_leverage))
    return left.sum(axis=-1) / squares.sum(axis=-1)


def freedom(squares: Floats) -> Floats:
    """Return Satterthwaite's degrees of freedom, from each cluster's share of the variance."""
    return kish(squares) - 1


def _borrow(
    sample: Sample, fit: LocalFit, order: int, which: Ints, inside: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """Return the noise of the windows around some points, and the degrees of freedom of all.

    ``inside`` holds the squared weights of the clusters in the windows of the points themselves.
    """
    h, middle = fit.h[which, None], (sample.lowest + sample.highest) / 2
    # Rounding must not decide whether a window holds the outermost row.
    inset = h * (1 + 1e-9)
    ends = np.minimum(sample.lowest + inset, middle), np.maximum(sample.highest - inset, middle)
    centres = np.clip(fit.point[which, None] + h * (FEW_CLUSTERS.lender_spacing * _SHIFTS), *ends)
    around = sample.fit(fit.kernel, centres.ravel(), h.repeat(_SHIFTS.size), order)
    level, shape = around.scores(around.weights(order, 0)), (*centres.shape, -1)
    weight = sample.cluster_totals(level)
    scores = sample.cluster_totals(with_residuals(level, VCES["cr1"], around, order))
    (unit,) = sample.totals([under_unit_noise(level)])
    variance = np.square(scores).sum(axis=1) / shrinkage(weight)
    # A fit that passes through its rows shows no noise.
    usable = np.isfinite(variance) & (reached(weight) > 1) & (around.factors.size > order + 1)
    variance, unit, squares = (
        np.where(usable[:, None], a, 0.0).reshape(shape).sum(axis=1)
        for a in (variance[:, None], unit[:, None], weight * weight)
    )
    # Variance follows the rows' weights if errors die out within a cluster, and the clusters'
    # weights if they do not. The larger of the two holds either way.
    share = np.maximum(1 / unit[:, 0], rows * inside.sum(axis=1) / squares.sum(axis=1))
    return variance[:, 0] * share, freedom(squares + inside)


def _leverage_and_loans(scores: MeanScores, rows: Floats) -> tuple[Floats, ...]:
    """Return the factor on each window's noise and its freedom; and the same that others lend."""
    sample, (_, fit, order) = scores.clustered_rows, scores.robust
    level = fit.scores(fit.weights(order, 0))
    factor, inside_df, lent, lent_df = np.zeros((4, rows.size))
    for where in sample.cluster_batches(rows.size, 1 + 2 * _SHIFTS.size):
        weight = sample.cluster_totals(level.take(where))
        clusters, squares = reached(weight), weight * weight
        factor[where] = np.maximum((clusters - 1) / clusters / shrinkage(weight), 1)
        df = inside_df[where] = freedom(squares)
        if (
            few := np.flatnonzero((df < FEW_CLUSTERS.enough_df) & (clusters < sample.clusters))
        ).size:
            which = where.start + few
            lent[which], all_df = _borrow(sample, fit, order, which, squares[few], rows[which])
            lent_df[which] = np.maximum(np.minimum(all_df, FEW_CLUSTERS.enough_df) - df[few], 0)
    return factor, inside_df, lent, np.where(np.isfinite(lent + lent_df), lent_df, 0.0)


def with_students_t(
    scores: MeanScores, parts: list[Uncertainty], two_values: tuple[float, float] | None
) -> list[Uncertainty]:
    """Correct the uncertainties of cr1 for leverage, and give them degrees of freedom."""
    weights, (unclustered,) = SquaredWeights.of(scores, by_neighbours(scores.robust.weights))
    factor, inside_df, lent, lent_df = _leverage_and_loans(scores, weights.rows)
    df = inside_df + lent_df
    # So few clusters cannot show that clustering lowers the noise.
    shortfall = np.maximum(1 - df / FEW_CLUSTERS.enough_df, 0)
    least = unclustered / weights.sums[1] * shortfall**FEW_CLUSTERS.floor_power
    noises = []
    for noise in weights.noises(parts):
        inside = np.where(np.isnan(noise) & (lent_df > 0), lent, factor * noise)
        blend = np.where(lent_df > 0, (inside_df * inside + lent_df * lent) / df, inside)
        noises.append(np.maximum(blend, least))
    parts = weights.steadied(parts, noises, np.maximum(df, 1), two_values)
    return [part.flagged(dominated(df)) for part in parts]
