"""What the linear terms add to the centre of y and to its scale, in a pilot."""

from dataclasses import replace

import numpy as np

from smoothband._model.responses.quantile.tuning import TERMS
from smoothband._model.steps import alone, hold_linear_terms, regress_on_terms
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.working import Working
from smoothband_engine.runtime.jit import Floats

#: Reweighting stops once it moves the typical row by this share of Huber's corner.
_STILL = 0.01
#: The most rounds of reweighting.
_MOST_ROUNDS = 30


def regression_of(working: Working, y: Floats, weights: Floats | None = None) -> Adjustment:
    """Regress another y of the same rows on the same terms."""
    return regress_on_terms(replace(working, sample=working.sample.with_response(y, weights)))


def _residuals(adjustment: Adjustment) -> Floats:
    return adjustment.model.designs.each(lambda design: design.scores / design.blocks.w)[0]


def _huber(working: Working) -> tuple[Floats, Floats]:
    """Return the shifts of Huber's regression, and y with its residuals clipped at the corner."""
    y, weights = working.sample.y, working.sample.weights
    adjustment = regression_of(working, y)
    for _ in range(_MOST_ROUNDS):
        residuals, before = _residuals(adjustment), working.sample.each(adjustment.shifts)[0]
        distance = np.abs(residuals)
        if not (corner := TERMS.corner * (np.median(distance) or distance.mean())):
            break
        share = corner / np.maximum(distance, corner)
        adjustment = regression_of(working, y, weights * share if weights.size else share)
        if np.median(np.abs(working.sample.each(adjustment.shifts)[0] - before)) <= _STILL * corner:
            break
    return working.sample.each(adjustment.shifts)[0], y - residuals + residuals.clip(
        -corner, corner
    )


def shifts_of_centre(working: Working) -> Floats:
    """Return what the terms add to the middle of y, on which wild values have no pull."""
    shifts, clipped = _huber(working)
    if all(term.settled for term in working.terms):
        return shifts
    trial = alone(hold_linear_terms, replace(working, sample=working.sample.with_response(clipped)))
    return _huber(replace(working, terms=trial.terms))[0]


def shifts_of_log_scale(working: Working, log_distances: Floats) -> Floats:
    """Return what the terms add to the log of the scale, shrunk as James and Stein do."""
    adjustment = regression_of(working, log_distances)
    shifts, model = working.sample.each(adjustment.shifts)[0], adjustment.model
    by_chance = model.fitted * np.sum(_residuals(adjustment) ** 2) / model.residual_df
    explained = np.sum((shifts - shifts.mean()) ** 2)
    kept = 1 - by_chance / explained if explained > by_chance else 0.0
    return (kept * shifts).clip(-TERMS.most_log_scale, TERMS.most_log_scale)
