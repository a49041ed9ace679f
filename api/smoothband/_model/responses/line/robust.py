"""The wild rows of a trend, which are judged by a line where those of a curve are by a curve."""

from dataclasses import replace

import numpy as np

from smoothband._core.errors.independent import Independent
from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.line.terms import OneLine
from smoothband._model.responses.quantile.pilot import Pilot
from smoothband._model.responses.quantile.rows import less
from smoothband._model.responses.quantile.shifts import shifts_of_centre
from smoothband._model.responses.robust.pilots import Centre
from smoothband._model.responses.robust.response import Robust
from smoothband._model.steps import alone, hold_linear_terms
from smoothband._model.terms.base import RowValues
from smoothband._model.working import Working
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.check_loss import local_quantile
from smoothband_engine.runtime.jit import Floats


def _ends(rows: Pilot) -> tuple[Floats, Floats]:
    """Return the ends of all rows, and a bandwidth that holds them from either."""
    side = rows.whole.side
    return np.array([side.lowest, side.highest]), np.full(2, 2 * side.range)


def _line(rows: Pilot, heights: Floats, shifts: RowValues | None) -> Centre:
    no_doubt = BrokenLine.level(rows.whole.domain, 1, 0.0)
    return Centre(rows.joined([(_ends(rows)[0], heights)]), shifts, no_doubt)


class RobustLine(Robust):
    """Newton's steps from the line of least absolute deviations."""

    def first_centre(self, rows: Pilot, mean: Working) -> Centre:
        shifts = shifts_of_centre(replace(mean, blocks=OneLine)) if mean.terms else None
        y = less(mean.sample, shifts)
        return _line(
            rows, local_quantile(y, *_ends(rows), tau=0.5, order=1, kernel=UNIFORM), shifts
        )

    def refitted(self, rows: Pilot, tamed: Working) -> tuple[Working, Centre]:
        tamed = alone(hold_linear_terms, replace(tamed, blocks=OneLine, errors=Independent()))
        kept, adjustment = tamed.sample, tamed.adjustment
        heights = kept.fit(UNIFORM, *_ends(rows), 1).coefficient(1, 0) - kept.offset
        centre = _line(rows, heights, adjustment.shifts if adjustment else None)
        return tamed, centre._replace(
            absorbed=adjustment.model.absorbed**0.5 if adjustment else 1.0
        )
