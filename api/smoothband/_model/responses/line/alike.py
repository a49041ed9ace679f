"""The slopes of a cube's series that have the same rows, from one series' weights."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from smoothband._core.bands import Shape, intervals
from smoothband._input.table import Table
from smoothband._model.groups import working_responses
from smoothband._model.model import Model
from smoothband._model.responses.line.response import (
    Leverage,
    Line,
    from_sums,
    pull_on_slope,
    residual_df,
)
from smoothband._model.responses.line.sums import LineSums
from smoothband._model.responses.line.terms import HeldSeasons
from smoothband._model.slope_units import rescaled
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.design import PartDesign, Pieces
from smoothband._results.schema import POINT, on
from smoothband._run.result import Result
from smoothband._select.bandwidths import Selection
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Matrix
from smoothband_engine.runtime.threads import serial_blas


def is_linear_in_y(model: Model, table: Table) -> bool:
    """Tell whether all y at the rows of a table get the same weights, and add only a slope."""
    line, plain = model.response, table.columns.keys() <= {"x", "y", "weights"}
    seasonal = all(isinstance(term, HeldSeasons) for term in model.terms)
    return isinstance(line, Line) and not line.robust and seasonal and plain and not table.fweights


def _in_slope(part: Part, pieces: Pieces | None, leverage: Leverage) -> Floats:
    return leverage.in_slope(part, pieces)


def _terms(design: PartDesign) -> Matrix:
    return design.residuals


def slopes_of(model: Model, table: Table, y: Matrix) -> tuple[Result, str] | None:
    """Return the result of (series, rows) of y, and what its errors are called.

    The table holds one of them. None means that the series must be fitted one by one.
    """
    (working,), line = working_responses(model, table).curves, model.response
    assert isinstance(line, Line)
    if working.sample.has_ties or not from_sums((working := with_terms_and_errors(working)).errors):
        return None
    rows, leverage, anywhere = working.sample, Leverage.of(working.sample), np.ones(1)
    fit = working.sides[0].fit(working.errors, anywhere, Selection.of(anywhere), None)
    terms = np.array([np.ones(rows.n), (rows.x - leverage.mean_x) / rows.range])
    (in_slope,) = rows.each(_in_slope, None, leverage)
    if adjustment := working.adjustment:
        pull = pull_on_slope(working, fit)
        (in_slope,) = adjustment.model.over_scores(pull, False, _in_slope, leverage)
        terms = np.vstack([terms, *adjustment.model.designs.each(_terms)])
    y = y[:, np.argsort(table.get("x"))]
    residuals, weighted = y - y[:, :1], terms * rows.weights if rows.weights.size else terms
    with serial_blas:
        slopes = residuals @ in_slope
        residuals -= residuals @ np.linalg.solve(weighted @ terms.T, weighted).T @ terms
    (sums,) = rows.each(LineSums.of, working.errors, in_slope, residuals, y)
    error = sums.uncertainty(rows.n, residual_df(working))
    fields = on(estimate=slopes, estimate_bc=slopes, se=error.se, se_rbc=error.se, df=error.df)
    fields |= on(eff_n=np.full(len(y), rows.n), status=error.status | fit.windows.status)
    fields = rescaled(fields, line.per.length) if line.per else fields
    variables: dict[Hashable, xr.Variable] = {
        name: xr.Variable(("/series", POINT), values[:, None])
        for name, (_, values) in fields.items()
    }
    variables |= intervals(variables, model.inference.level, 0, False, Shape())
    return Result(variables, {}, {}), working.errors.label
