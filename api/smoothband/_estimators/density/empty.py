"""A density where there are few rows or none, and its scores say too little of its error."""

from dataclasses import replace

import numpy as np

from smoothband._core.curve import Curve
from smoothband._core.domain import Places
from smoothband._estimators.density.histogram import Fitted
from smoothband_engine.runtime.jit import Floats

#: A stretch without rows is empty if it fills this share of the window, or if the fit would put
#: more than this many rows into it.
_FILLS, _MISSING_ROWS = 0.9, 12.0
#: It must also be so many times as long as the steps between the next few values.
_WIDE_GAP, _NEXT_VALUES = 3.0, 4
#: Beside a cliff it is so many times as long as the next so many values take.
_CLIFF, _MANY_VALUES = 2.0, 24
#: The error is at least this share of the density that one row in the window would give.
_LEAST_ERROR = 0.75


def _empty(fitted: Fitted, points: Floats, h: Floats, claimed: Floats) -> tuple[np.ndarray, Floats]:
    """Tell which points lie in empty stretches, and the density that one row would give each."""
    side = fitted.side
    gap, farther = side.rows.reach(points, 1, _NEXT_VALUES + 1)
    many = side.rows.nearest(points, _MANY_VALUES, distinct=True)
    one_row = side.share / (side.draws * gap)
    claims = ~(claimed <= _MISSING_ROWS * one_row) & (
        gap > _WIDE_GAP * (farther - gap) / _NEXT_VALUES
    )
    # Rows that crowd as closely as those beside the stretch would have filled it many times over.
    cliff = gap > _CLIFF * (many - gap) + side.step
    empty = claims | cliff | (gap > _FILLS * h)
    if side.tied.heaps:
        # Heaps drain the values around them, which explains the gaps between them.
        empty &= gap > side.tied.heaps.steps[-1] / 2
    beyond = (points < side.given[0]) | (points > side.given[1])
    return empty | beyond, np.where(beyond, 0.0, one_row)


def with_empty_stretches(curve: Curve, sides: list[Fitted], places: Places) -> Curve:
    """Give 0 where there are no rows, and keep the error from vanishing where there are few."""
    h, empty = curve.windows.h, np.zeros(places.points.size, bool)
    one_row, least = np.zeros((2, h.size))
    claimed = curve.values.max(axis=0) + curve.uncertainties[1].se
    for k, at in places.by_side().items():
        if sides[k].fine:
            empty[at], one_row[at] = _empty(sides[k], places.points[at], h[at], claimed[at])
            least[at] = _LEAST_ERROR * sides[k].side.share / (sides[k].side.draws * h[at])
    parts = [
        part.with_se(np.maximum(part.se, least)) if (part.se < least).any() else part
        for part in curve.uncertainties
    ]
    return replace(curve, uncertainties=parts).zeroed(empty, se=one_row / 2)
