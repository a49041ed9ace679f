"""One group's events, with a pilot of their means on the scale of the link."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._model.responses.link.outcomes import Family
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.likelihood import Events
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The least variance that a row is given, which keeps its working response finite.
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Counts:
    """Every array has one entry for each sorted row."""

    family: Family
    #: They carry the column "row", by which a side finds its entries.
    rows: Sample
    y: Floats
    #: The caller's, with a mean of 1.
    weights: Floats
    #: The exposure, or the trials.
    exposure: Floats | float
    #: The curve at each row, and what its linear terms add, if there are any.
    curve: Floats
    shifts: Floats

    @classmethod
    def flat(cls, family: Family, rows: Sample, exposure: Floats | float) -> "Counts":
        """Start from one mean for all rows."""
        y = rows.column("outcome")
        weights = rows.weights / rows.weights.mean() if rows.weights.size else np.ones(rows.n)
        # Half an event keeps the start finite.
        half = 0.5 if family.counted else 0.0
        mean = (weights @ y + half) / (np.sum(weights * exposure) + 2 * half * family.logit)
        curve = np.full(rows.n, family.link.forward(mean))
        numbered = rows.with_columns(row=np.arange(rows.n))
        return cls(family, numbered, y, weights, exposure, curve, NOTHING)

    @property
    def linear(self) -> Floats:
        """The linear predictor: each row's mean for an exposure of 1, on the scale of the link."""
        return self.curve + self.shifts if self.shifts.size else self.curve

    def working(self) -> tuple[Sample, Floats]:
        """Return the rows with the working response and weights, and the variance of y."""
        link, linear = self.family.link, self.linear
        mean = link.inverse(linear)
        variance = np.maximum(link.slope(mean) * self.exposure, _LEAST_VARIANCE)
        response = linear + (self.y - mean * self.exposure) / variance
        return self.rows.with_response(response, self.weights * variance), variance

    def events(self, side: Sample, event: float) -> Events:
        """Return one side as the likelihood takes it. ``event`` is what one adds to y."""
        at, logit = side.column("row"), self.family.logit
        mass = self.weights * self.exposure
        if self.shifts.size and not logit:
            mass = mass * np.exp(self.shifts)
        weights, mass = self.weights[at], mass[at]
        lines = np.array([side.x, weights * self.y[at], mass, event * weights * mass])
        shifts = self.shifts[at] if logit and self.shifts.size else NOTHING
        return Events.of(lines, shifts, logit=logit)

    def with_curve_on(self, side: Sample, points: Floats, values: Floats) -> "Counts":
        """Give one side's rows the broken line through the known values at some points."""
        curve, known = self.curve.copy(), ~np.isnan(values)
        if known.any():
            curve[side.once.column("row")] = np.interp(side.once.x, points[known], values[known])
        return replace(self, curve=curve)
