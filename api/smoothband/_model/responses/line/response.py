"""A line is a local linear fit whose window holds every row alike."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._core.curve import Curve, Fit, Windows
from smoothband._core.domain import Places
from smoothband._core.errors.about_line import AboutLine, SearchAboutLine
from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.search import Search
from smoothband._core.estimate import LinearEstimate
from smoothband._core.scores.mean import MeanScores
from smoothband._core.scores.residuals import Sandwich
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Wanted
from smoothband._input.index import Needs
from smoothband._input.table import Table
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.responses.line.sums import LineSums
from smoothband._model.responses.line.terms import HeldSeasons, OneLine
from smoothband._model.responses.mean import Regression
from smoothband._model.responses.quantile.spread import pilot_settings
from smoothband._model.responses.robust.response import Robust, with_wild_rows
from smoothband._model.side import RegressionSide
from smoothband._model.terms.base import RowValues
from smoothband._model.terms.design import Pieces
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Fields
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection
from smoothband._select.doubts import DominantWeights
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix

#: A line leaves fewer rows too little to show their noise.
_LEAST_ROWS = 4


class LineSide(RegressionSide):
    """All rows of a group. Its slope is the same at any point."""

    is_straight = True

    @property
    def kernel_is_flat(self) -> bool:
        return False

    @property
    def ends(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def kind(self) -> None:
        return None

    def fit(self, errors: Errors, points: Floats, chosen: Selection, multiple: float | None) -> Fit:
        rows = self.rows
        middle, h = np.array([rows.lowest + rows.range / 2]), np.array([rows.range])
        fit = rows.fit(UNIFORM, middle, h, 1)
        weights = fit.weights(1, 1, h)
        weights[:, 2:] /= h
        line = Sandwich(fit.scores(weights), fit, 1)
        scores = MeanScores(rows, self.noise, line, line, fit.factors.size, 1, np.zeros((2, 1)))
        bits = DominantWeights(rows)(middle, h) if self.weighted else np.zeros(1, np.int64)
        estimate = LinearEstimate.of([fit.coefficient(1, 1, h) / h] * 2, errors, scores)
        return Fit(estimate, Windows(h, None, fit.factors.size, bits))


def _moments(part: Part, origin: float) -> Floats:
    x, y, w = part.rows.x - origin, part.rows.y, part.rows.w
    lines = np.array([np.ones(x.size), x, x * x, y])
    return (lines * w if w.size else lines).sum(axis=1)


class Leverage(NamedTuple):
    """The weighted mean of x, its sum of squares, and the mean of y."""

    mean_x: float
    squares: float
    mean_y: float

    @classmethod
    def of(cls, rows: Sample) -> "Leverage":
        """Add them up."""
        origin = float(rows.quantiles(np.array([0.5]))[0])
        weight, x, squares, y = np.sum(rows.each(_moments, origin), axis=0)
        return cls(origin + x / weight, squares - x * x / weight, y / weight)

    def in_slope(self, part: Part, pieces: Pieces | None) -> Floats:
        """Return each row's weight in the slope, less that in what the terms take from it."""
        weights = (part.rows.x - self.mean_x) / self.squares
        weights = weights * part.rows.w if part.rows.w.size else weights
        for rows, piece in pieces or ():
            weights[rows] -= piece[:, 0]
        return weights


class _Fitted(NamedTuple):
    """A line through the adjusted y, and the errors of its rows."""

    leverage: Leverage
    slope: float
    shifts: RowValues | None
    errors: Errors
    offset: float


def _sums(part: Part, pieces: Pieces | None, line: _Fitted) -> LineSums:
    leverage, y = line.leverage, part.rows.y
    residuals = y - leverage.mean_y - line.slope * (part.rows.x - leverage.mean_x)
    residuals -= line.shifts(part) if line.shifts else 0.0
    in_slope = leverage.in_slope(part, pieces)
    return LineSums.of(part, line.errors, in_slope, residuals[None], y[None] + line.offset)


def from_sums(errors: Errors) -> bool:
    """Tell whether `LineSums` give the error of a slope. Clusters take the road of any curve."""
    return isinstance(errors, AboutLine | Independent)


def pull_on_slope(working: Working, fit: Fit) -> Matrix:
    """Return how far an error in each coefficient of the terms moves the slope."""
    assert working.adjustment is not None
    return working.adjustment.pulls(fit.estimate.terms[0].scores)[0]


def residual_df(working: Working) -> int:
    """Count the rows, less the coefficients."""
    return working.adjustment.model.residual_df if working.adjustment else working.sample.n - 2


@dataclass(frozen=True, kw_only=True)
class Line(Regression):
    """The least-squares slope of y, or of its robust working response."""

    method = "trend"
    has_average = False

    robust: Robust | None = None

    def needs(self, model: Model) -> Needs:
        return self.robust.needs(model) if self.robust else Needs(_LEAST_ROWS, 2, "a trend")

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return self.robust.columns(table) if self.robust else {}

    def reserved(self, model: Model) -> tuple[str, ...]:
        return *super().reserved(model), "p_value", "n_set_aside"

    def point_names(self, model: Model) -> tuple[str, ...]:
        return "df", "eff_n", "status"

    def total_names(self, model: Model) -> tuple[str, ...]:
        return self.robust.total_names(model) if self.robust else ()

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        judgement, errors = None, model.errors
        if self.robust:
            of_level = replace(self.robust, settings=pilot_settings(self.settings))
            judgement = of_level.working(model, table, rows)[0].pilot
            rows = judgement.kept
        self.needs(model).require(table, rows)
        if isinstance(errors, Search) and errors.may_have_memory:
            errors = SearchAboutLine(search=errors)
        side = LineSide(rows, self.settings, Steadied(vce=self.settings.variance), self.weighted)
        working = self.as_working(model, rows, [side])
        return [replace(working, errors=errors, blocks=OneLine, pilot=judgement)]

    def fitted_rows(self, rows: Sample, curves: list[Working]) -> Sample:
        return curves[0].pilot.kept if self.robust else rows

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        working, slope = plan.working, fit.estimate.values[0, 0]
        rows, adjustment = working.sample, working.adjustment
        if not from_sums(working.errors):
            return plan.measured(fit, wanted)
        shifts = adjustment.shifts if adjustment else None
        line = _Fitted(Leverage.of(rows), slope, shifts, working.errors, rows.offset)
        if adjustment:
            by_part = adjustment.model.over_scores(pull_on_slope(working, fit), False, _sums, line)
        else:
            by_part = rows.each(_sums, None, line)
        sums = LineSums._make(np.sum(each, axis=0) for each in zip(*by_part, strict=True))
        error = sums.uncertainty(rows.n, residual_df(working))
        bits = fit.windows.status | error.status
        return Curve(fit.estimate.values, [error, error], fit.windows._replace(status=bits))

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        attrs = {"deriv": 1, "bias_corrected": False, "per": self.per and self.per.label}
        for seasons in (term for term in model.terms if isinstance(term, HeldSeasons)):
            attrs["season"] = seasons.attrs()["season"]
        description = replace(super().describe(model, groups), attrs=attrs)
        return with_wild_rows(description, groups) if self.robust else description

    def kept(self, fields: Fields, groups: Groups[PreparedGroup]) -> Fields:
        return super().kept({name: own for name, own in fields.items() if name != "h"}, groups)
