"""Smooth controls as a linear term."""

import json
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from math import prod
from typing import Any

import numpy as np

from smoothband._base.errors import DataError, listing, warn
from smoothband._core.spline import Spline
from smoothband._input.columns import Column
from smoothband._input.smooth_column import SmoothColumn
from smoothband._input.table import Table
from smoothband._model.terms.base import LinearTerm, Regressor, carried
from smoothband._model.terms.coefficients import Coefficients
from smoothband._model.terms.linear_part import LinearPart
from smoothband._model.terms.splines.knots import KNOTS, LEAST_VALUES, MOST_PIECES, Marked
from smoothband._model.terms.splines.marks import distribution, marks_of, numbers_steps
from smoothband._model.terms.splines.winding import period_along_x
from smoothband._results.schema import KNOT, SPLINE, Fields, on
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix

#: The variables and dimensions that smooth controls add to a result.
SPLINE_VARIABLES = "spline_knots", "spline_coefficients"
SPLINE_NAMES = (*SPLINE_VARIABLES, SPLINE, KNOT)
#: The length of the dimension of the knots, which the longest spline fills.
MOST_COLUMNS = MOST_PIECES + 3
#: So many first rows mostly show that a column has enough values.
_HEAD = 100
#: Controls nearly determine x if they multiply the variance of its curve by over this.
_MOST_INFLATION = 20
#: A group is warned of if over this share of all rows lie beyond its own range.
_MOST_BEYOND = 0.1


def require_values(name: str, count: int) -> None:
    """Refuse a smooth term's column if it has too few values."""
    if count < LEAST_VALUES:
        advice = "Leave it out." if count < 2 else f"Write C({name}) for an effect of each."
        raise DataError(
            f"s({name}) needs at least {LEAST_VALUES} distinct values; got {count}. {advice}"
        )


def _some_values(table: Table) -> Floats:
    first = np.unique(table.get("x")[:_HEAD])
    return (first if first.size >= LEAST_VALUES else np.unique(table.get("x")))[:LEAST_VALUES]


def require_values_for_curve(table: Table) -> None:
    """Refuse as a smooth term an x that would be refused as a smooth control."""
    require_values(table["x"].name, np.unique(np.concatenate(table.each(_some_values))).size)


def _numbers(column: SmoothColumn, number: int, table: Table) -> Floats:
    return column.numbers(table.columns["s"][number])


def _x(part: Part) -> Floats:
    return part.rows.x


class SmoothControls(LinearTerm):
    """The smooth controls of a call. Each is held at its mean over the rows of all groups."""

    settled = False

    def __init__(self, table: Table, *, of_events: bool) -> None:
        """``of_events`` says that a row's weight will be the number of events that it expects."""
        columns, self.of_events, self._n = table.columns["s"], of_events, table.n
        self.each = [SmoothColumn.of(table, number) for number in range(len(columns))]
        time = table["time"].name if "time" in table else None
        self._timed = [bool(column.clock or column.name == time) for column in columns]
        #: Over all groups: each column's marks; and its values with their shares.
        self._marks, self.pooled = list[Floats](), list[tuple[Floats, Floats]]()
        # The columns of a cube that differ by series are not known yet.
        if any(np.isnan(column.values[:1]).any() for column in columns):
            return
        for number, column in enumerate(self.each):
            values = partial(_numbers, column, number)
            self._marks.append(marks := marks_of(table, values))
            require_values(column.name, marks.size)
            self.pooled.append(distribution(table, values, marks))

    def coords(self) -> dict[str, Any]:
        """Return the coordinate of the splines."""
        return {SPLINE: np.array([column.label for column in self.each], dtype=object)}

    def attrs(self) -> dict[str, Any]:
        """Say how to read each column."""
        return {"smooth_controls": json.dumps([column.stored() for column in self.each])}

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {f"smooth {k}": _numbers(column, k, table) for k, column in enumerate(self.each)}

    def _marked(self, number: int, rows: Sample) -> Marked:
        column, values = self.each[number], partial(carried, f"smooth {number}")
        marks = self._marks[number] if rows.n == self._n else marks_of(rows, values)
        require_values(column.name, marks.size)
        most = np.clip(rows.n // (KNOTS.rows_a_piece * (len(self.each) + 1)), 1, MOST_PIECES)
        timed = not column.period and (self._timed[number] or numbers_steps(marks))
        return Marked(values, marks, column.turn, timed, int(most))

    def for_rows(self, rows: Sample) -> "Splines":
        """Return the splines of a trial."""
        marked = rows.for_each(self._marked, range(len(self.each)), rows)
        every = [(_x, rows.range), *(one.turning for one in marked)]
        others = ([other for other in every if other[0] is not one.values] for one in marked)
        marked = rows.together(
            *map(partial, [one.beside_seasons for one in marked], repeat(rows), others)
        )
        jobs = (partial(period_along_x, rows, *one.turning) for one in marked)
        splines = [one.by_rank(rows.n) for one in marked]
        return Splines(self, marked, splines, rows.together(*jobs), rows.range)

    def regressors(self, rows: Sample) -> list[Regressor]:
        return self.for_rows(rows).regressors(rows)


@dataclass(frozen=True)
class Splines(LinearTerm):
    """One group's smooth controls."""

    controls: SmoothControls
    marked: list[Marked]
    splines: list[Spline]
    #: For each, the stretch of x after which it repeats, if it does; and the range of x.
    along_x: list[float | None]
    range_of_x: float
    provisional: bool = True

    @property
    def periods(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(filter(None, self.along_x))

    @property
    def memory_inflation(self) -> float:  # type: ignore[override]
        longest = sorted(self.periods)[-1:]
        return prod(self.range_of_x / (self.range_of_x - period) for period in longest)

    def regressors(self, rows: Sample) -> list[Regressor]:
        regressors = []
        for k, (spline, (values, shares)) in enumerate(
            zip(self.splines, self.controls.pooled, strict=True)
        ):
            label, penalty = self.controls.each[k].label, None
            if self.controls.of_events:
                penalty = (bends := spline.bends() / KNOTS.usual_bend).T @ bends
            column, held_at = Column("s", np.empty(0), label, label), spline.mean(values, shares)
            repeats = self.along_x[k] is not None
            regressors.append(
                Regressor(column, held_at, self.marked[k].values, spline, penalty, repeats)
            )
        return regressors

    def refined(self, trial: LinearPart) -> "Splines":
        if not self.provisional:
            return self
        least = self.controls.of_events * KNOTS.events_a_piece / trial.survey.mean_weight
        effects = trial.coefficients[len(trial.numeric) :]
        splines = [
            marked.by_bandwidth(trial, spline, effects[span], least)
            for marked, spline, span in zip(
                self.marked, self.splines, trial.coding.spline_spans, strict=True
            )
        ]
        return replace(self, splines=splines, provisional=False)

    def fields(self, coefficients: Coefficients, level: float) -> Fields:
        """Return the knots and the coefficients of each spline, whose mean is 0."""
        knots, effects = np.full((2, len(self.splines), MOST_COLUMNS), np.nan)
        model = coefficients.model
        for k, (spline, pull) in enumerate(zip(self.splines, centred_splines(model), strict=True)):
            knots[k, : spline.knots.size] = spline.knots
            effects[k, : spline.size] = pull @ model.coefficients
        return on((SPLINE, KNOT), spline_knots=knots, spline_coefficients=effects)

    def doubts(self, model: LinearPart, x: str) -> list[str]:
        """Return the warnings that a group's regression calls for."""
        assert model.effects
        names, messages = [column.name for column in self.controls.each], []
        numbers = model.effects.mimicking(model.blocks, model.designs, _MOST_INFLATION)
        if max(numbers, default=-1) >= len(model.factors):
            every = [*(column.name for column in model.factors), *names]
            messages.append(
                f"{listing(sorted({x, *(every[k] for k in numbers)}))} nearly determine each "
                "other. Their curves are hard to tell apart, so each has a wide interval, and "
                "depends on the model being additive. Consider leaving one out."
            )
        pairs = zip(names, self.splines, self.controls.pooled, strict=True)
        if short := [name for name, s, (z, shares) in pairs if shares @ s.beyond(z) > _MOST_BEYOND]:
            messages.append(
                f"Some groups lack part of the range of {listing(short)}. Beyond a group's own "
                "rows its effect is taken to be level, so the curves differ by that guess too."
            )
        return messages


def centred_splines(model: LinearPart) -> list[Matrix]:
    """Return each spline's coefficients less its mean, as sums of all the model's coefficients."""
    pulls = []
    for regressor, span in zip(model.coding.splines, model.coding.spline_spans, strict=True):
        size, first = regressor.held_at.size, len(model.numeric) + span.start
        pulls.append(
            (np.eye(size) - regressor.held_at) @ np.eye(size, model.coefficients.size, first)
        )
    return pulls


def warn_of_splines(x: str, fits: list[tuple[tuple[LinearTerm, ...], LinearPart]]) -> None:
    """Warn once of each doubt about some groups' splines, given their terms and regression."""
    splines = ((t, model) for terms, model in fits for t in terms if isinstance(t, Splines))
    for message in dict.fromkeys(m for term, model in splines for m in term.doubts(model, x)):
        warn(message)
