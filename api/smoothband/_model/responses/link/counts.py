"""One group's events, with a pilot of their means on the scale of the link."""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from smoothband._core.domain import Domain
from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.terms.base import RowValues
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.likelihood import Events
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The columns of the rows: y as it came; the exposure or the trials; the caller's weights, with a
#: mean of 1; and what the linear terms add to the link. Each of the last three may be missing.
OUTCOME, EXPOSURE, WEIGHT, SHIFT = "outcome", "exposure", "weight", "shift"
#: The shifts that Newton's step calls for, before it is shortened.
_PROPOSED = "proposed shift"
#: The most by which one step moves a row's link.
_LONGEST_MOVE = 3.0
#: The least variance that a row is given, which keeps its working response finite.
_LEAST_VARIANCE = 1e-12


Curve = TypeVar("Curve", bound=RowValues)


def _totals(part: Part) -> Floats:
    """Return the sum of the weights, and the weighted sums of y and of the exposure."""
    weights = part.rows.w if part.rows.w.size else np.ones(part.rows.x.size)
    exposure = weights * part.columns.get(EXPOSURE, 1.0)
    return np.array([weights.sum(), weights @ part.columns[OUTCOME], exposure.sum()])


def _with_weights(part: Part, mean_weight: float) -> Part:
    return part.with_columns({WEIGHT: part.rows.w / mean_weight}) if part.rows.w.size else part


def _linearized(part: Part, family: Family, curve: RowValues, with_steps: bool) -> Part:
    """Return the rows with the working response and weights, and if asked `newton_steps`."""
    linear, exposure = curve(part) + part.columns.get(SHIFT, 0.0), part.columns.get(EXPOSURE, 1.0)
    mean = family.link.inverse(linear)
    variance = np.maximum(family.link.slope(mean) * exposure, _LEAST_VARIANCE)
    steps = (part.columns[OUTCOME] - mean * exposure) / variance
    weights = part.columns[WEIGHT] * variance if WEIGHT in part.columns else variance
    part = part.with_response(linear + steps, weights)
    return part.with_columns({"step": steps}) if with_steps else part


def row_variances(part: Part) -> Floats:
    """Return the variance that the family gives each y, from the rows of a working response."""
    return part.rows.w / part.columns[WEIGHT] if WEIGHT in part.columns else part.rows.w


def newton_steps(part: Part) -> Floats:
    """Return each row's working response less its pilot."""
    return part.columns["step"]


def _events(part: Part, starts: Ints, logit: bool, event: float) -> Events:
    weights, sizes, shifts = (part.columns.get(k, NOTHING) for k in (WEIGHT, EXPOSURE, SHIFT))
    if shifts.size and not logit:
        sizes, shifts = np.exp(shifts) * part.columns.get(EXPOSURE, 1.0), NOTHING
    lines = part.rows.x, part.columns[OUTCOME], weights, sizes, shifts
    return Events.of(starts[part.number], *lines, event=event, logit=logit)


def events_of(side: Sample, family: Family, event: float) -> PerPart[Events]:
    """Return one side as the likelihood takes it. ``event`` is what one adds to y."""
    return side.per_part(_events, side.starts, family.logit, event)


def _with_proposal(part: Part, shifts: RowValues) -> Part:
    return part.with_columns({_PROPOSED: shifts(part)})


def _moves(part: Part) -> tuple[float, float]:
    """Return the longest move that is proposed, and the sum of their squares."""
    move = part.columns[_PROPOSED] - part.columns.get(SHIFT, 0.0)
    return np.abs(move).max(), np.einsum("i,i", move, move)


def _moved(part: Part, share: float) -> Part:
    columns = dict(part.columns)
    before, proposed = columns.get(SHIFT, 0.0), columns.pop(_PROPOSED)
    columns[SHIFT] = proposed if share == 1 else before + share * (proposed - before)
    return replace(part, columns=columns)


@dataclass(frozen=True)
class Counts(Generic[Curve]):
    """A row's mean for an exposure of 1 is the inverse link of the curve plus the row's shift."""

    family: Family
    rows: Sample
    curve: Curve
    #: The dispersion of independent events, or 0 if that is not known.
    least_dispersion: float = 0.0

    @classmethod
    def flat(cls, family: Family, rows: Sample, domain: Domain, sides: int) -> "Counts[BrokenLine]":
        """Start from one mean for all rows."""
        totals = np.sum(rows.each(_totals), axis=0)
        mean_weight = totals[0] / rows.n
        # Half an event keeps the start finite.
        half, (_, events, exposure) = 0.5 if family.counted else 0.0, totals / mean_weight
        mean = (events + half) / (exposure + 2 * half * family.logit)
        curve = BrokenLine.level(domain, sides, float(family.link.forward(mean)))
        return Counts(family, rows.rebuilt(_with_weights, mean_weight), curve)

    def working(self, *, with_steps: bool = True) -> Sample:
        """Return the rows with the working response and weights."""
        return self.rows.rebuilt(_linearized, self.family, self.curve, with_steps, offset=0.0)

    def shifted_towards(self, shifts: RowValues) -> tuple[Self, float]:
        """Take a step to other shifts, and say how far off they were, in root mean square."""
        rows = self.rows.rebuilt(_with_proposal, shifts)
        longest, squares = np.transpose(rows.each(_moves))
        share = _LONGEST_MOVE / max(longest.max(), _LONGEST_MOVE)
        return replace(self, rows=rows.rebuilt(_moved, share)), np.sqrt(squares.sum() / rows.n)
