"""The estimator: a local likelihood, whose bandwidth and errors are its working response's."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._base.errors import warn
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.errors.kinds import KINDS
from smoothband._core.errors.residuals import under_unit_noise
from smoothband._core.uncertainty import Wanted
from smoothband._input.finer import finer
from smoothband._input.grid import Grid
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import AdaptiveRegression, window_of
from smoothband._model.front_door import Plan
from smoothband._model.responses.link.noise import Modelled, Sizes
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.smooth import Responses, Smooth
from smoothband._model.terms.adjust import Adjustment
from smoothband._results.schema import Quantity
from smoothband._run.batch import GroupBatch
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data import status
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit.likelihood import Events, local_likelihood
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A selected window holds at least so many events, and with the logit so many failures.
_LEAST_EVENTS = 24
#: The controls have converged once they move the rows' link by this, in root mean square.
_STILL, _MOST_ROUNDS = 1e-5, 40
#: The most by which one round moves a row's link, and the least variance that a row is given.
_LONGEST_MOVE, _LEAST_VARIANCE = 3.0, 1e-12
#: A window of far fewer events than this has at least the family's variance, whatever its noise.
_FEW_EVENTS = 10.0
_PILOT_PER_H, _PILOT_POINTS = 2, 2000


@dataclass(frozen=True)
class Counts:
    """One group's sorted rows, and a pilot of their means on the scale of the link."""

    family: Family
    rows: Sample
    y: Floats
    weights: Floats
    exposure: Floats | float
    #: The curve at each row, and what its controls add, if there are any.
    curve: Floats
    shifts: Floats

    @property
    def linear(self) -> Floats:
        """Each row's mean for an exposure of 1, on the scale of the link."""
        return self.curve + self.shifts if self.shifts.size else self.curve

    def working(self) -> tuple[Sample, Floats]:
        """Return the rows with the working response and weights, and the variance of y."""
        link, linear = self.family.link, self.linear
        mean = link.inverse(linear)
        variance = np.maximum(link.slope(mean) * self.exposure, _LEAST_VARIANCE)
        residual = self.y - mean * self.exposure
        response = linear + residual / variance
        return self.rows.with_response(response, self.weights * variance), variance

    def rows_of(self, side: Sample) -> Any:
        """Return where a side's rows lie among all."""
        if isinstance(side, Ring):
            return side.sources
        start = int(np.searchsorted(self.rows.part.rows.x, side.lowest))
        return slice(start, start + side.n)

    def events(self, side: Sample, event: float) -> Events:
        """Return one side as the likelihood takes it. ``event`` is what one adds to y."""
        own, logit = self.rows_of(side), self.family.logit
        mass = self.weights * self.exposure
        if self.shifts.size and not logit:
            mass = mass * np.exp(self.shifts)
        weights, mass = self.weights[own], mass[own]
        lines = np.array([side.part.rows.x, weights * self.y[own], mass, event * weights * mass])
        return Events.of(
            lines, self.shifts[own] if logit and self.shifts.size else NOTHING, logit=logit
        )


@dataclass(frozen=True)
class Working(Responses):
    """One group's working response, and by each side's least x, what else is known of it."""

    events: dict[float, Events]
    sizes: dict[float, Sizes]
    #: One row for each event that the pilot expects.
    expected: dict[float, Sample]
    converged: bool


def _expected_events(side: Sample, variance: Floats) -> Sample:
    running = np.cumsum(np.minimum(variance, 1.0))
    places = np.searchsorted(running, np.arange(0.5, running[-1]))
    x = side.part.rows.x
    return Sample(Part(Rows(x[places] if places.size >= _LEAST_EVENTS else x[[0, -1]])))


class Linked(Smooth):
    """`smooth` of a probability or a rate."""

    keeps_order = True

    def __init__(self, table: Table, *args: Any, family: Family, **options: Any) -> None:
        super().__init__(table, *args, **options)
        self.family, self.shape, self.two_values = family, family.shape, None

    def batches(self, groups: Groups[Responses]) -> list[GroupBatch]:
        return []

    def _of_sorted(self, table: Table, sample: Sample) -> Working:
        """Start from a flat curve, fit a pilot and the controls, and return their response."""
        y, w = table.get("y")[sample.positions], sample.part.rows.w
        exposure = table.get("exposure")[sample.positions] if "exposure" in table else 1.0
        weights = w / w.mean() if w.size else np.ones(sample.n)
        total = np.sum(weights * exposure)
        # Half an event keeps the start finite.
        half = 0.5 if self.family.counted else 0.0
        level = self.family.link.forward(
            (weights @ y + half) / (total + 2 * half * self.family.logit)
        )
        counts = Counts(
            self.family, sample, y, weights, exposure, np.full(sample.n, level), NOTHING
        )
        first, converged = self._working(table, counts, plain=True), False
        selectors = [self.selector(side, first) for side in first.sides]
        for _ in range(_MOST_ROUNDS):
            counts = self._with_pilot(counts, first, selectors)
            counts, moved = self._with_controls(table, counts) if self.controls else (counts, 0.0)
            if converged := moved < _STILL:
                break
        return replace(self._working(table, counts, plain=False), converged=converged)

    def _with_pilot(
        self, counts: Counts, first: Working, selectors: list[AdaptiveRegression]
    ) -> Counts:
        curve, x = counts.curve.copy(), counts.rows.part.rows.x
        for side, selector in zip(first.sides, selectors, strict=True):
            knots = selector.width.knots
            points = finer(knots[[0, -1]], selector.width, per_h=_PILOT_PER_H, most=_PILOT_POINTS)
            points = np.union1d(points, knots[::8])
            events = counts.events(side, first.sizes[side.lowest].event(self.family))
            (values,), _, _ = local_likelihood(
                events, self.settings.code, points, selector(points).h, range(1, 2)
            )
            own, known = counts.rows_of(side.once), ~np.isnan(values)
            if known.any():
                curve[own] = np.interp(x[own], points[known], values[known])
        return replace(counts, curve=curve)

    def _with_controls(self, table: Table, counts: Counts) -> tuple[Counts, float]:
        """Take one step of Newton's method in the coefficients, and say how far it went."""
        assert self.controls
        sample, _ = counts.working()
        sides = self.domain.split(table, sample, self.needs)
        adjusted = Adjustment(sample, sides, table.columns["controls"], self.controls.means).sample
        before = counts.shifts if counts.shifts.size else 0.0
        move = sample.part.rows.y - adjusted.part.rows.y - before
        shifts = before + move * min(_LONGEST_MOVE / np.abs(move).max(), 1)
        return replace(counts, shifts=shifts), float(np.sqrt(np.mean(move * move)))

    def _working(self, table: Table, counts: Counts, *, plain: bool) -> Working:
        """``plain`` leaves out what only the last fit needs."""
        sample, variance = counts.working()
        sizes, expected, events = {}, {}, dict[float, Events]()
        for side in self.domain.split(table, sample, self.needs):
            own = counts.rows_of(side)
            sizes[side.lowest] = Sizes.of(side, variance[own], counts.linear[own])
            event = sizes[side.lowest].event(self.family)
            expected[side.lowest] = _expected_events(side, variance[own] / event)
            events |= {} if plain else {side.lowest: counts.events(side, event)}
        kinds = KINDS | {"independent": partial(Modelled, sizes=sizes, family=self.family)}
        found = self.responses(table, sample, kinds=kinds)
        return Working(
            **found.held(), events=events, sizes=sizes, expected=expected, converged=False
        )

    def selector(self, side: Sample, prepared: Responses) -> AdaptiveRegression:
        """Climb the ladder, and widen the windows that would hold too few events."""
        assert isinstance(prepared, Working)
        width = super().selector(side, prepared).width
        least = prepared.expected[side.lowest].nearest(width.knots, _LEAST_EVENTS)
        h = np.maximum(width.h, least / window_of(self.settings))
        return AdaptiveRegression.at(side, AdaptiveWidth(width.knots, h), self.settings)

    def measure(self, fit: Fit, plan: Plan[Responses], places: Places, wanted: Wanted) -> Curve:
        """Maximize the likelihood, and carry the errors over to the scale of y."""
        working, settings, link = plan.prepared, self.settings, self.family.link
        assert isinstance(working, Working)
        values, *others = found = np.empty((4, *fit.estimate.values.shape))
        for term in fit.estimate.terms:
            at, side = term.positions, term.scores.sample.lowest
            points, orders = term.scores.robust.fit.point, range(settings.p, settings.q + 1)
            found[:3, :, at] = local_likelihood(
                working.events[side], settings.code, points, fit.windows.h[at], orders
            )
            batch = [under_unit_noise(sandwich.weights) for sandwich in term.scores.sandwiches]
            sizes = working.sizes[side]
            found[3][:, at] = sizes.event(self.family) * np.array(sizes.modelled.totals(batch))
        curve, means = super().measure(fit, plan, places, wanted), link.inverse(values)
        parts = []
        for part, mean, variance, one_event, of_pilot in zip(
            curve.uncertainties, means, *others, strict=True
        ):
            least = self.family.counted * variance * _FEW_EVENTS / (_FEW_EVENTS + 1 / variance)
            se = np.sqrt(np.maximum(part.se**2 * variance / of_pilot, least))
            # No number of rows without an event can show that the mean is far below one in them.
            se = np.maximum(se * link.slope(mean), self.family.counted * one_event)
            parts.append(part.with_se(se))
        failed = np.isnan(values).any(axis=0) & np.isfinite(curve.values).all(axis=0)
        bits = curve.windows.status & ~status.CONSTANT_RESPONSE
        bits |= (failed | (not working.converged)) * status.NOT_CONVERGED
        return Curve(means, parts, curve.windows._replace(status=bits))

    def describe(self, groups: Groups[Responses], grid: Grid) -> Description:
        found, table, shape = super().describe(groups, grid), groups.table, self.shape
        attrs = {"family": self.family.name, "lower_bound": shape.lower}
        attrs |= {"upper_bound": shape.upper} if self.family.logit else {}
        if any(isinstance(one, Working) and not one.converged for one in groups.prepared):
            warn(
                "The effects of the controls did not converge. Some control may tell the events "
                "from the other rows perfectly: leave out it, or the rows that it settles."
            )
        quantity = found.quantity
        if "exposure" in table:
            attrs["exposure"] = table["exposure"].name
            quantity = Quantity(f"{quantity.label} per unit of {table['exposure'].label}")
        return replace(found, attrs={**found.attrs, **attrs}, quantity=quantity)
