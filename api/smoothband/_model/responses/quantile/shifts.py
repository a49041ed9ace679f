"""What the linear terms add to the centre of y and to its scale, in a pilot."""

from dataclasses import replace
from functools import partial

import numpy as np

from smoothband._input.quantiles import quantiles
from smoothband._model.responses.quantile.tuning import TERMS
from smoothband._model.steps import alone, hold_linear_terms, regress_on_terms
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.base import RowValues
from smoothband._model.terms.design import PartDesign
from smoothband._model.working import Working
from smoothband_engine.fit.part import Part, moments
from smoothband_engine.fit.sample import Sample, mean_and_sd
from smoothband_engine.runtime.jit import Floats

#: Reweighting stops once it moves the typical row by this share of Huber's corner.
_STILL = 0.01
#: The most rounds of reweighting.
_MOST_ROUNDS = 30
#: The columns that hold the caller's weights, and a regression's residuals.
_WEIGHT, _RESIDUAL = "weight", "residual"


def regression_of(working: Working, rows: Sample) -> Adjustment:
    """Regress another y of the same rows on the same terms."""
    return regress_on_terms(replace(working, sample=rows))


def _median(rows: Sample, values: RowValues) -> float:
    return float(quantiles(rows, values, np.array([0.5]))[0])


def _with_residuals(design: PartDesign) -> Part:
    return design.data.with_columns({_RESIDUAL: design.scores / design.blocks.w})


def _distances(part: Part) -> Floats:
    return np.abs(part.columns[_RESIDUAL])


def _total_distance(part: Part) -> float:
    return _distances(part).sum()


def _remembering_weights(part: Part) -> Part:
    return part.with_columns({_WEIGHT: part.rows.w}) if part.rows.w.size else part


def _reweighted(part: Part, corner: float) -> Part:
    share = corner / np.maximum(_distances(part), corner)
    return part.with_response(part.rows.y, share * part.columns.get(_WEIGHT, 1.0))


def _clipped(part: Part, corner: float) -> Part:
    residuals = part.columns[_RESIDUAL]
    y = part.rows.y - residuals + residuals.clip(-corner, corner)
    return part.with_response(y, part.columns.get(_WEIGHT, residuals[:0]))


def _moves(before: RowValues, after: RowValues, part: Part) -> Floats:
    return np.abs(after(part) - before(part))


def _huber(working: Working) -> tuple[RowValues, Sample, float]:
    """Return the shifts of Huber's regression, the rows with their residuals, and the corner."""
    rows = working.sample.rebuilt(_remembering_weights)
    adjustment = regression_of(working, rows)
    for _ in range(_MOST_ROUNDS):
        rows = rows.with_parts(adjustment.model.designs.changed(_with_residuals))
        usual = _median(rows, _distances) or sum(rows.each(_total_distance)) / rows.n
        if not (corner := TERMS.corner * usual):
            break
        before, adjustment = adjustment, regression_of(working, rows.rebuilt(_reweighted, corner))
        if _median(rows, partial(_moves, before.shifts, adjustment.shifts)) <= _STILL * corner:
            break
    return adjustment.shifts, rows, corner


def shifts_of_centre(working: Working) -> RowValues:
    """Return what the terms add to the middle of y, on which wild values have no pull."""
    shifts, rows, corner = _huber(working)
    if all(term.settled for term in working.terms):
        return shifts
    trial = alone(hold_linear_terms, replace(working, sample=rows.rebuilt(_clipped, corner)))
    return _huber(replace(working, terms=trial.terms))[0]


def _sums_of_squares(design: PartDesign, shifts: RowValues) -> tuple[float, tuple[float, ...]]:
    return np.sum(np.square(design.scores / design.blocks.w)), moments(shifts(design.data))


def _shrunk(shifts: RowValues, kept: float, part: Part) -> Floats:
    return (kept * shifts(part)).clip(-TERMS.most_log_scale, TERMS.most_log_scale)


def shifts_of_log_scale(working: Working, log_distances: Sample) -> RowValues:
    """Return what the terms add to the log of the scale, shrunk as James and Stein do."""
    adjustment = regression_of(working, log_distances)
    shifts, model = adjustment.shifts, adjustment.model
    residual, of_shifts = zip(*model.designs.each(_sums_of_squares, shifts), strict=True)
    by_chance = model.fitted * sum(residual) / model.residual_df
    explained = (model.n - 1) * mean_and_sd(log_distances.sizes, list(of_shifts))[1] ** 2
    return partial(_shrunk, shifts, 1 - by_chance / explained if explained > by_chance else 0.0)
