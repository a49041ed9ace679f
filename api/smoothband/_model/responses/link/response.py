"""A probability or a rate: a local likelihood, with its working response's bandwidth and errors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import warn
from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.uncertainty import Wanted
from smoothband._input.finer import finer
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import AdaptiveRegression, window_of
from smoothband._model.bandwidth import climb
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.responses.link.counts import Counts
from smoothband._model.responses.link.noise import FamilyNoise, Sizes
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.responses.mean import Regression
from smoothband._model.side import RegressionSide, Side
from smoothband._model.steps import regress_on_terms, with_terms_and_errors
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Quantity
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selector
from smoothband_engine.data import status
from smoothband_engine.fit.likelihood import Events, local_likelihood
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A selected window holds at least so many events, and with the logit so many failures.
_LEAST_EVENTS = 24
#: A window of far fewer events than this has at least the family's variance, whatever its noise.
_FEW_EVENTS = 10.0
#: The linear terms have converged once they move the rows' link by this, in root mean square.
_CONVERGED = 1e-5
#: The most rounds of Newton's method that they may take.
_MOST_ROUNDS = 40
#: The most by which one round moves a row's link.
_LONGEST_MOVE = 3.0
#: The pilot is fitted at so many points for each bandwidth.
_PILOT_PER_H = 2
#: The most points of a pilot.
_PILOT_POINTS = 2000


class LikelihoodPilot(NamedTuple):
    """What the last fit needs of the pilot."""

    #: Each side's, with the linear terms as offsets.
    events: list[Events]
    converged: bool


def _expected_events(side: Sample, variance: Floats) -> Sample:
    """Return one row for each event that the pilot expects."""
    running = np.cumsum(np.minimum(variance, 1.0))
    places = np.searchsorted(running, np.arange(0.5, running[-1]))
    return Sample.of(side.x[places] if places.size >= _LEAST_EVENTS else side.x[[0, -1]])


def _with_enough_events(expected: Sample, window: float, width: AdaptiveWidth) -> AdaptiveWidth:
    least = expected.nearest(width.knots, _LEAST_EVENTS)
    return AdaptiveWidth(width.knots, np.maximum(width.h, least / window))


def _sizes(side: Side) -> Sizes:
    assert isinstance(side, RegressionSide) and isinstance(side.noise, FamilyNoise)
    return side.noise.sizes


@dataclass(frozen=True, kw_only=True)
class Likelihood(Regression):
    """The mean of y through a link, by a local likelihood."""

    family: Family

    @property
    def shape(self) -> Shape:
        return self.family.shape

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        exposure = {"exposure": table.get("exposure")} if "exposure" in table else {}
        return {"outcome": table.get("y")} | exposure

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Start from a flat curve, and fit a pilot and the linear terms in turn."""
        self.checked_sides(model, table, rows)
        exposure = rows.column("exposure") if "exposure" in table else 1.0
        counts = Counts.flat(self.family, rows, exposure)
        first = with_terms_and_errors(self._linearized(model, counts))
        selectors, converged = climb(first), False
        for _ in range(_MOST_ROUNDS):
            counts, moved = self._with_curve(counts, first, selectors), 0.0
            if first.terms:
                counts, moved = self._newton_step(model, counts, first.terms)
            if converged := moved < _CONVERGED:
                break
        last = self._linearized(model, counts, first.terms)
        events = [counts.events(side.rows, _sizes(side).event(self.family)) for side in last.sides]
        return [replace(last, pilot=LikelihoodPilot(events, converged))]

    def _linearized(
        self, model: Model, counts: Counts, terms: tuple[LinearTerm, ...] | None = None
    ) -> Working:
        """Return the working response of a pilot, with the noise that the family gives it."""
        (sample, variance), linear, sides = counts.working(), counts.linear, []
        for rows in model.domain.split(sample):
            at = rows.column("row")
            sizes = Sizes.of(rows, variance[at], linear[at])
            noise = FamilyNoise(vce=self.settings.variance, sizes=sizes, family=self.family)
            expected = _expected_events(rows, variance[at] / sizes.event(self.family))
            constrain = partial(_with_enough_events, expected, window_of(self.settings))
            sides.append(self.side_of(rows, noise=noise, constrain=constrain))
        return self.as_working(model, sample, sides, terms)

    def _with_curve(self, counts: Counts, first: Working, selectors: list[Selector]) -> Counts:
        """Maximize the local likelihood at a few points of each side, with the terms as offsets."""
        for side, selector in zip(first.sides, selectors, strict=True):
            assert isinstance(selector, AdaptiveRegression)
            knots = selector.width.knots
            points = finer(knots[[0, -1]], selector.width, per_h=_PILOT_PER_H, most=_PILOT_POINTS)
            points = np.union1d(points, knots[::8])
            events = counts.events(side.rows, _sizes(side).event(self.family))
            (values,), _, _ = local_likelihood(
                events, self.settings.code, points, selector(points).h, range(1, 2)
            )
            counts = counts.with_curve_on(side.rows, points, values)
        return counts

    def _newton_step(
        self, model: Model, counts: Counts, terms: tuple[LinearTerm, ...]
    ) -> tuple[Counts, float]:
        """Take one step in the coefficients of the linear terms, and say how far it went."""
        sample, _ = counts.working()
        adjusted = regress_on_terms(self.as_working(model, sample, terms=terms)).sample
        before = counts.shifts if counts.shifts.size else 0.0
        move = sample.y - adjusted.y - before
        shifts = before + move * min(_LONGEST_MOVE / np.abs(move).max(), 1)
        return replace(counts, shifts=shifts), float(np.sqrt(np.mean(move * move)))

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        """Maximize the likelihood, and carry the errors over to the scale of y."""
        working, settings, link = plan.working, self.settings, self.family.link
        orders = range(settings.p, settings.q + 1)
        linear, variances, one_event, of_pilot = np.empty((4, *fit.estimate.values.shape))
        for (number, at), term in zip(places.by_side().items(), fit.estimate.terms, strict=True):
            events, sizes = working.pilot.events[number], _sizes(working.sides[number])
            linear[:, at], variances[:, at], one_event[:, at] = local_likelihood(
                events, settings.code, places.points[at], fit.windows.h[at], orders
            )
            modelled = sizes.modelled.totals([*map(under_unit_noise, term.scores.weights)])
            of_pilot[:, at] = sizes.event(self.family) * np.array(modelled)
        curve, means, parts = plan.measured(fit, wanted), link.inverse(linear), []
        for k, (part, variance) in enumerate(zip(curve.uncertainties, variances, strict=True)):
            least = self.family.counted * variance * _FEW_EVENTS / (_FEW_EVENTS + 1 / variance)
            se = np.sqrt(np.maximum(part.se**2 * variance / of_pilot[k], least))
            # No number of rows without an event can show that the mean is far below one in them.
            se = np.maximum(se * link.slope(means[k]), self.family.counted * one_event[k])
            parts.append(part.with_se(se))
        failed = np.isnan(linear).any(axis=0) & np.isfinite(curve.values).all(axis=0)
        bits = curve.windows.status & ~status.CONSTANT_RESPONSE
        bits |= (failed | (not working.pilot.converged)) * status.NOT_CONVERGED
        return Curve(means, parts, curve.windows._replace(status=bits))

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        description, table = super().describe(model, groups), groups.table
        attrs, quantity = {**description.attrs, "family": self.family.name}, description.quantity
        if not all(group.curves[0].pilot.converged for group in groups.fitted()):
            warn(
                "The effects of the controls did not converge. Some control may tell the events "
                "from the other rows perfectly: leave out it, or the rows that it settles."
            )
        if "exposure" in table:
            attrs["exposure"] = table["exposure"].name
            quantity = Quantity(f"{quantity.label} per unit of {table['exposure'].label}")
        return Description(attrs, quantity)
