"""What only `lprobust` asks of the scores: its pilots' variances, and each row's influence."""

import numpy as np

from smoothband._core.scores.leverage import adjusted_scores
from smoothband._core.scores.mean import MeanScores, cr1_factor
from smoothband._core.scores.residuals import Sandwich, Vce, rescaling, with_residuals
from smoothband_engine.fit.part import normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix
from smoothband_engine.sums.scores import Scores, reached, scatter


def _by_cluster(sample: Sample, scores: Scores, pilot: Sandwich) -> Floats:
    variances = np.empty(scores.point.size)
    for where in sample.cluster_batches(variances.size):
        totals = sample.cluster_totals(scores.take(where))
        factor = cr1_factor(reached(totals), pilot.fit.factors.size[where], pilot.order)
        variances[where] = factor * np.einsum("mg,mg->m", totals, totals)
    return variances


def pilot_variances(sample: Sample, vce: Vce, pilots: list[Sandwich]) -> list[Floats]:
    """Return the variances of the coefficients that a plug-in selector estimates."""
    batch = [with_residuals(weights, vce, fit, order) for weights, fit, order in pilots]
    if vce.clustered:
        totals = [_by_cluster(sample, *pair) for pair in zip(batch, pilots, strict=True)]
    else:
        totals = sample.totals(batch)
    return [
        total * rescaling(vce, pilot.fit.factors.size, pilot.order)
        for total, pilot in zip(totals, pilots, strict=True)
    ]


def influence(scores: MeanScores, n_input: int) -> Matrix:
    """Return each row's score in the corrected estimate, in the caller's order."""
    sample, vce = scores.sample, scores.noise.vce
    assert sample.positions is not None
    if vce.clustered and vce.power:
        out = np.zeros((scores.size.size, n_input))
        for j, line in enumerate(out):
            rows, values = adjusted_scores(sample, scores.robust, vce.power, j)
            line[sample.positions[rows]] = values
        return out
    by_row = normalized(scores.with_residuals(scores.robust))
    out = scatter(sample.rows, by_row, 0, sample.positions, n_input)
    if not vce.clustered:
        out *= np.sqrt(rescaling(vce, scores.size, scores.robust.order))[:, None]
    # Rows outside a window hold -0.0, which adding 0 makes plain.
    out += 0.0
    return out
