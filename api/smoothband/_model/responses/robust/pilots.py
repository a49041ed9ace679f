"""The curves by which rows are judged: first local medians, and then fits to the tamed rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.quantile.pilot import Pilot, SidePilot, Width
from smoothband._model.responses.quantile.ranks import ranked
from smoothband._model.responses.quantile.rows import less
from smoothband._model.responses.quantile.shifts import shifts_of_centre
from smoothband._model.responses.quantile.spread import widths_of
from smoothband._model.responses.quantile.tuning import PILOT
from smoothband._model.responses.robust.tuning import ROBUST
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.base import RowValues
from smoothband._model.working import Working
from smoothband_engine.data.kernels import EPANECHNIKOV
from smoothband_engine.fit.check_loss import local_quantile
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class Centre(NamedTuple):
    """Where each row's y is expected."""

    curve: BrokenLine
    #: What any linear terms add.
    shifts: RowValues | None
    #: How far the curve may be off, where it bends sharply or was only continued.
    doubt: BrokenLine
    #: How many times as large the noise is as what the terms' coefficients leave of it.
    absorbed: float = 1.0

    def __call__(self, part: Part) -> Floats:
        return self.curve(part) + self.shifts(part) if self.shifts else self.curve(part)


def _bends(points: Floats, values: Floats, reach: int) -> Floats:
    """Return how far each value, or one beside it, is from the line between its neighbours.

    A pilot cuts the corner of a step or a peak by about so much, which makes no row there wild.
    """
    if points.size <= 2 * reach:
        return np.zeros(points.size)
    before, middle, after = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    share = (points[middle] - points[before]) / (points[after] - points[before])
    line = values[before] + share * (values[after] - values[before])
    bends = np.pad(np.nan_to_num(np.abs(values[middle] - line)), 2 * reach)
    return ROBUST.doubt_of_bend * sliding_window_view(bends, 2 * reach + 1).max(axis=1)


def _joined(rows: Pilot, by_side: list[tuple[Floats, Floats, Floats]]) -> list[BrokenLine]:
    """Return the curve and its doubt, from each side's points, values and doubts."""
    return [rows.joined([(side[0], side[k]) for side in by_side]) for k in (1, 2)]


def _medians(pair: tuple[SidePilot, Width]) -> tuple[Floats, Floats, Floats]:
    """Return some points, local medians that go straight on to both ends, and their doubt."""
    side, width = pair
    width = side.with_room(width, 0.5, order=1)
    points = side.points(width, PILOT.step, ROBUST.unvisited_rows)
    values = local_quantile(side.side, points, width(points), tau=0.5, order=1)
    points, values = points[np.isfinite(values)], values[np.isfinite(values)]
    if points.size < 2:
        return points, values, np.zeros(points.size)
    ends, slopes = (
        [side.side.once.lowest, side.side.once.highest],
        np.diff(values) / np.diff(points),
    )
    before, after = (ends - points[[0, -1]]) * slopes[[0, -1]]
    bends = _bends(points, values, 1)
    doubt = np.r_[bends[0] + abs(before) / 2, bends, bends[-1] + abs(after) / 2]
    values = np.r_[values[0] + before, values, values[-1] + after]
    return np.r_[ends[0], points, ends[1]], values, doubt


def first_centre(rows: Pilot, mean: Working) -> Centre:
    """Return local medians, at the bandwidth that the ranks of y call for."""
    shifts = shifts_of_centre(mean) if mean.terms else None
    y = less(mean.sample, shifts)
    widths = widths_of(with_terms_and_errors(replace(mean, terms=()).with_rows(ranked(y))))
    pairs = zip(rows.with_rows(y).sides, widths, strict=True)
    curve, doubt = _joined(rows, y.for_each(_medians, pairs))
    return Centre(curve, shifts, doubt)


def _means(sides: tuple[SidePilot, Sample, Width]) -> tuple[Floats, Floats, Floats]:
    """Return points that span all rows of a side, and the kept rows' local quadratic and doubt."""
    every, kept, width = sides
    width = replace(every, side=kept).with_room(width, 0.5, order=2)
    points = every.points(width, ROBUST.step)
    values = kept.fit(EPANECHNIKOV, points, width(points), 2).coefficient(2, 0)
    return points, values - kept.offset, _bends(points, values, 2)


def next_centre(rows: Pilot, tamed: Working) -> Centre:
    """Return the fit to some tamed rows, which have climbed the ladder."""
    kept = (side.rows for side in tamed.sides)
    sides = zip(rows.sides, kept, widths_of(tamed), strict=True)
    curve, doubt = _joined(rows, tamed.sample.for_each(_means, sides))
    if not (adjustment := tamed.adjustment):
        return Centre(curve, None, doubt)
    return Centre(curve, adjustment.shifts, doubt, adjustment.model.absorbed**0.5)
