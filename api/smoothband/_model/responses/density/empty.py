"""A density where there are few rows or none, and its scores say too little of its error."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Curve
from smoothband._model.responses.density.rows import RecordedRows
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class EmptyTuning(Tuning):
    """When a stretch without rows has the density 0, and the least error where rows are few."""

    #: A stretch without rows is empty if it fills this share of the window.
    window_share: float = 0.9
    #: A wide stretch is also empty if the fit would put more than this many rows into it.
    missing_rows: float = 12.0
    #: A stretch is wide if it is this many times as long as the steps between the next values.
    wide_gap: float = 3.0
    #: The number of those steps.
    next_values: int = 4
    #: A stretch is empty beside a cliff: where it is this many times as long as many values take.
    cliff_ratio: float = 2.0
    #: The number of those values.
    cliff_values: int = 24
    #: The error is at least this share of the density that one row in the window would give.
    least_error: float = 0.75


EMPTY = EmptyTuning()


class Scarcity(NamedTuple):
    """How few rows lie near each of some points."""

    #: Whether it lies in an empty stretch, and the density that one row would give that.
    empty: np.ndarray
    one_row: Floats
    least_error: Floats


def scarcity_of(side: RecordedRows, points: Floats, h: Floats, claimed: Floats) -> Scarcity:
    """Return how few of one side's rows lie near some points, where the fit ``claimed`` so much."""
    rows, one_draw = side.rows, side.share / side.draws
    points, h, claimed = map(rows.by_segment, (points, h, claimed))
    gap, farther = rows.reach(points, 1, EMPTY.next_values + 1)
    many, one_row = rows.nearest(points, EMPTY.cliff_values, distinct=True), one_draw / gap
    wide = gap > EMPTY.wide_gap * (farther - gap) / EMPTY.next_values
    claims = ~(claimed <= EMPTY.missing_rows * one_row) & wide
    # Rows that crowd as closely as those beside the stretch would have filled it many times.
    cliff = gap > EMPTY.cliff_ratio * (many - gap) + side.step
    empty = claims | cliff | (gap > EMPTY.window_share * h)
    if side.tied.heaps:
        # Heaps drain the values around them, which explains the gaps between them.
        empty &= gap > side.tied.heaps.steps[-1] / 2
    beyond = (points < side.given[0]) | (points > side.given[1])
    lines = empty | beyond, np.where(beyond, 0.0, one_row), EMPTY.least_error * one_draw / h
    return Scarcity(*map(np.ravel, lines))


def with_scarcity(curve: Curve, scarcity: Scarcity) -> Curve:
    """Give 0 where there are no rows, and keep the error from vanishing where there are few."""
    least = scarcity.least_error
    parts = [
        part.with_se(np.maximum(part.se, least)) if (part.se < least).any() else part
        for part in curve.uncertainties
    ]
    return replace(curve, uncertainties=parts).zeroed(scarcity.empty, se=scarcity.one_row / 2)
