"""The curves by which rows are judged: first local medians, and then fits to the tamed rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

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
    #: How far the curve may be off where it was only continued.
    doubt: BrokenLine | None = None
    #: How many times as large the noise is as what the terms' coefficients leave of it.
    absorbed: float = 1.0

    def __call__(self, part: Part) -> Floats:
        return self.curve(part) + self.shifts(part) if self.shifts else self.curve(part)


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
    values = np.r_[values[0] + before, values, values[-1] + after]
    doubt = np.r_[abs(before), np.zeros(points.size), abs(after)] / 2
    return np.r_[ends[0], points, ends[1]], values, doubt


def first_centre(rows: Pilot, mean: Working) -> Centre:
    """Return local medians, at the bandwidth that the ranks of y call for."""
    shifts = shifts_of_centre(mean) if mean.terms else None
    y = less(mean.sample, shifts)
    widths = widths_of(with_terms_and_errors(replace(mean, terms=()).with_rows(ranked(y))))
    pairs = zip(rows.with_rows(y).sides, widths, strict=True)
    points, values, doubts = zip(*y.for_each(_medians, pairs), strict=True)
    curve, doubt = (rows.joined([*zip(points, of, strict=True)]) for of in (values, doubts))
    return Centre(curve, shifts, doubt)


def _means(sides: tuple[SidePilot, Sample, Width]) -> tuple[Floats, Floats]:
    """Return points that span all rows of a side, and the local quadratic of those it has kept."""
    every, kept, width = sides
    width = replace(every, side=kept).with_room(width, 0.5, order=2)
    points = every.points(width, ROBUST.step)
    values = kept.fit(EPANECHNIKOV, points, width(points), 2).coefficient(2, 0)
    return points, values - kept.offset


def next_centre(rows: Pilot, tamed: Working) -> Centre:
    """Return the fit to some tamed rows, which have climbed the ladder."""
    kept = (side.rows for side in tamed.sides)
    sides = zip(rows.sides, kept, widths_of(tamed), strict=True)
    curve = rows.joined(tamed.sample.together(*(partial(_means, side) for side in sides)))
    if not (adjustment := tamed.adjustment):
        return Centre(curve, None)
    return Centre(curve, adjustment.shifts, absorbed=adjustment.model.absorbed**0.5)
