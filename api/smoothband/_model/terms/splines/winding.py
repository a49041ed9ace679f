"""One column may go round and round along another, as the day of the year does along dates."""

import numpy as np

from smoothband._model.terms.along_x import goes_with_values
from smoothband._model.terms.base import RowValues
from smoothband_engine.data.pieces import pooled
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: It must go one way for this share of its travel, and at least so many turns.
_ONE_WAY, _LEAST_TURNS = 0.8, 1.9
#: So many first rows of a part show if it jumps about.
_HEAD = 2000
#: A column, and the length of its circle or else its range.
Turning = tuple[RowValues, float]


def _steps(turns: Floats) -> Floats:
    steps = np.diff(turns)
    return steps - steps.round()


def _travel(part: Part, values: RowValues, turn: float) -> Floats:
    """Return the first and the last place in turns, the way between them, and its length."""
    line = values(part)
    steps = _steps(line[:_HEAD] / turn)
    if line.size > _HEAD:
        if np.abs(steps.sum()) < _ONE_WAY / 2 * np.abs(steps).sum():
            return np.array([0, 0, 0, np.inf])
        steps = _steps(line / turn)
    return np.array([line[0] / turn, line[-1] / turn, steps.sum(), np.abs(steps).sum()])


def period_along_x(rows: Sample, values: RowValues, turn: float) -> float | None:
    """Return the stretch of x after which a column repeats, if it does."""
    first, last, way, length = np.transpose(rows.each(_travel, values, turn))
    between = _steps(np.column_stack([last[:-1], first[1:]]))
    turns, length = abs(way.sum() + between.sum()), length.sum() + np.abs(between).sum()
    if turns < max(_LEAST_TURNS, _ONE_WAY * length) or not goes_with_values(rows, values):
        return None
    return rows.range / turns


def _phasors(part: Part, time: RowValues, marks: Floats, others: list[Turning]) -> Floats:
    """Return each other column's sums of cosines and of sines between the marks of a time."""
    times, sums = time(part), []
    for values, turn in others:
        angles = values(part) * (2 * np.pi / turn)
        between = pooled(times, marks, np.array([0, times.size]), 1, np.cos(angles), np.sin(angles))
        sums.append(between[0, :, ::2].T)
    return np.array(sums)


def periods_along(rows: Sample, time: RowValues, marks: Floats, others: list[Turning]) -> Floats:
    """Return the periods of those other columns that repeat along a time, of some marks."""
    cosines, sines = np.sum(rows.each(_phasors, time, marks, others), axis=0).transpose(1, 0, 2)
    steps = _steps(np.arctan2(sines, cosines) / (2 * np.pi))
    turns = np.abs(steps.sum(axis=1))
    return (
        np.ptp(marks) / turns[turns >= np.maximum(_LEAST_TURNS, _ONE_WAY * abs(steps).sum(axis=1))]
    )
