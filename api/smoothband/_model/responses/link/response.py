"""A probability or a rate: a local likelihood, with its working response's bandwidth and errors."""

from dataclasses import dataclass, replace
from math import factorial
from typing import NamedTuple

import numpy as np

from smoothband._base.errors import warn
from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places
from smoothband._core.errors.search import Search
from smoothband._core.errors.serial.errors import Serial
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.uncertainty import Wanted
from smoothband._input.finer import finer
from smoothband._input.index import Needs
from smoothband._input.table import Table
from smoothband._local.regression_bandwidth import window_of
from smoothband._model.bandwidth import climb
from smoothband._model.broken_line import BrokenLine
from smoothband._model.checked_width import CheckedWidth
from smoothband._model.model import Model
from smoothband._model.plan import Plan
from smoothband._model.responses.link.counts import (
    EXPOSURE,
    OUTCOME,
    Counts,
    events_of,
)
from smoothband._model.responses.link.levels import DROPPED_SHIFT
from smoothband._model.responses.link.noise import FamilyNoise, Sizes
from smoothband._model.responses.link.outcomes import Family, least_dispersion, sizes_of
from smoothband._model.responses.link.scores import LikelihoodScores
from smoothband._model.responses.link.tuning import FAMILY
from smoothband._model.responses.link.window import LinkWindow
from smoothband._model.responses.mean import Regression
from smoothband._model.side import RegressionSide, Side
from smoothband._model.steps import (
    alone,
    hold_linear_terms,
    regress_on_terms,
    with_terms_and_errors,
)
from smoothband._model.terms.base import Control, LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Quantity, on
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selector
from smoothband_engine.data import status
from smoothband_engine.fit.likelihood import Events, LikelihoodFit, local_likelihood
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.spans import Spans
from smoothband_engine.runtime.jit import Floats

#: The linear terms have converged once they move the rows' link by this, in root mean square.
_CONVERGED = 1e-5
#: The most rounds of Newton's method that they may take.
_MOST_ROUNDS = 40
#: The most points of a pilot.
_PILOT_POINTS = 2000


class LikelihoodPilot(NamedTuple):
    """What the last fit needs of the pilot."""

    #: Each side's, with the linear terms as offsets.
    events: list[PerPart[Events]]
    converged: bool
    #: What the levels that were dropped add to the link.
    shift: float
    curve: BrokenLine


class _PilotWindows(NamedTuple):
    """Where one side's pilot is fitted."""

    spans: Spans
    #: What one event adds to y.
    event: float


def dropped_shift(table: Table) -> float:
    """Return what the levels that were dropped from a group add to its link."""
    return float(table.get(DROPPED_SHIFT)[0])


def _sizes(side: Side) -> Sizes:
    assert isinstance(side, RegressionSide) and isinstance(side.noise, FamilyNoise)
    return side.noise.sizes


def _turns(means: Floats) -> int:
    from scipy.signal import find_peaks

    least = FAMILY.least_turn * np.ptp(means)
    return sum(find_peaks(sign * means, prominence=least)[0].size for sign in (1, -1))


def _if_calm(working: Working, family: Family) -> Working | None:
    """Return independent counts with their bandwidths, unless that leaves dispersion or wiggles.

    A strong, smooth wave passes for a long memory in a spectrum. A real one would leave those.
    """
    dispersion = max(_sizes(side).dispersion for side in working.sides)
    turns = sum(_turns(family.link.inverse(link)) for _, link in working.pilot.curve.sides)
    if dispersion > FAMILY.calm_dispersion or turns > FAMILY.calm_turns:
        return None
    climbed = climb(working)
    windows = sum(np.trapezoid(1 / one.width.h, one.width.knots) for one in climbed)
    return replace(working, climbed=climbed) if windows < FAMILY.calm_bandwidths else None


@dataclass(frozen=True, kw_only=True)
class Likelihood(Regression):
    """The mean of y through a link, by a local likelihood."""

    family: Family
    #: Whether a row may stand for many trials or a long exposure.
    sized: bool = False
    #: Whether levels without events were dropped.
    dropped: bool = False

    def needs(self, model: Model) -> Needs:
        needs = super().needs(model)
        return needs._replace(rows=min(needs.rows, needs.values + 1)) if self.sized else needs

    @property
    def shape(self) -> Shape:
        return Shape() if self.settings.deriv else self.family.shape

    def total_names(self, model: Model) -> tuple[str, ...]:
        levels = (term.column.levels for term in model.terms if isinstance(term, Control))
        return (DROPPED_SHIFT,) * any(of_term is not None for of_term in levels)

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        sizes = sizes_of(table)
        return {OUTCOME: table.get("y")} | ({EXPOSURE: sizes.values} if sizes else {})

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Let counts wander only if the family's own noise and a calm curve cannot explain them."""
        working, rule = with_terms_and_errors(self._piloted(model, table, rows)), model.errors
        searched = isinstance(rule, Search) and rule.memory != "required"
        wanders = isinstance(working.errors, Serial) and working.errors.wanders
        if self.family.counted and searched and wanders:
            assert isinstance(rule, Search)
            without = replace(model, errors=replace(rule, memory="never"))
            independent = with_terms_and_errors(self._piloted(without, table, rows))
            working = _if_calm(independent, self.family) or working
        return [working]

    def _piloted(self, model: Model, table: Table, rows: Sample) -> Working:
        """Start from a flat curve, and fit a pilot and the linear terms in turn."""
        sides = len(self.checked_sides(model, table, rows))
        counts = Counts.flat(self.family, rows, model.domain, sides)
        counts = replace(counts, least_dispersion=least_dispersion(table, self.family))
        pilot = replace(self, settings=self.settings.of_level)
        first = with_terms_and_errors(pilot._linearized(model, counts))
        # Around a flat curve, the working response is y itself.
        selectors, terms = climb(first), first.terms
        windows = list(map(self._pilot_windows, first.sides, selectors))
        of_y = [selector.width for selector in selectors]
        del first, selectors
        counts, converged = self._maximized(model, counts, windows, terms)
        if not all(term.settled for term in model.terms):
            # Around a flat curve a season shows on the scale of y. Now it shows on the link's.
            terms = alone(hold_linear_terms, pilot._linearized(model, counts)).terms
            counts, converged = self._maximized(model, counts, windows, terms)
        last = self._linearized(model, counts, terms, of_y)
        events = [events_of(s.rows, self.family, _sizes(s).event(self.family)) for s in last.sides]
        shift = table.each(dropped_shift)[0] if self.dropped else 0.0
        return replace(last, pilot=LikelihoodPilot(events, converged, shift, counts.curve))

    def _pilot_windows(self, side: Side, selector: Selector) -> _PilotWindows:
        """Return the windows of a few points of one side, at the first bandwidth."""
        assert isinstance(selector, CheckedWidth)
        knots, per_h = selector.width.knots, FAMILY.pilot_points_per_h
        # Knots that differ by rounding count once.
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * np.median(np.diff(knots))]
        points = finer(knots[[0, -1]], selector.width, per_h=per_h, most=_PILOT_POINTS)
        points = np.union1d(points, knots[::8]) if selector.values is None else selector.values
        spans = Spans.of(side.rows, self.settings.code, points, selector(points).h)
        return _PilotWindows(spans, _sizes(side).event(self.family))

    def _maximized(
        self,
        model: Model,
        counts: Counts[BrokenLine],
        windows: list[_PilotWindows],
        terms: tuple[LinearTerm, ...],
    ) -> tuple[Counts[BrokenLine], bool]:
        """Fit the curve in some windows and the terms in turn, and say if they converged."""
        lines: list[Floats | None] = [None] * len(windows)
        for _ in range(_MOST_ROUNDS):
            for number, side in enumerate(model.domain.split(counts.rows)):
                spans, event = windows[number]
                events, logit = events_of(side, self.family, event), self.family.logit
                fit = local_likelihood(
                    events, spans, range(1, 2), 1, logit=logit, line=lines[number]
                )
                lines[number] = fit.taylor[:, 0]
                curve = counts.curve.with_side(number, spans.point, fit.taylor[0, 0])
                counts = replace(counts, curve=curve)
            if not terms:
                return counts, True
            working = self.as_working(model, counts.working(with_steps=False), terms=terms)
            counts, moved = counts.shifted_towards(regress_on_terms(working).shifts)
            if moved < _CONVERGED:
                return counts, True
        return counts, False

    def _linearized(
        self,
        model: Model,
        counts: Counts[BrokenLine],
        terms: tuple[LinearTerm, ...] | None = None,
        of_y: list[AdaptiveWidth] | None = None,
    ) -> Working:
        """Return the working response of a pilot, with the noise that the family gives it."""
        sample, sides = counts.working(), []
        for number, rows in enumerate(model.domain.split(sample)):
            sizes = Sizes.of(rows, counts.least_dispersion, sized=self.sized)
            noise = FamilyNoise(vce=self.settings.variance, sizes=sizes, family=self.family)
            event, window = sizes.event(self.family), window_of(self.settings)
            constrain = LinkWindow(rows, event, window, of_y[number] if of_y else None)
            sides.append(self.side_of(rows, noise=noise, constrain=constrain))
        return self.as_working(model, sample, sides, terms)

    def _likelihood(self, working: Working, places: Places, h: Floats) -> LikelihoodFit:
        """Maximize the likelihood of both orders at each point, on its side."""
        settings, shape = self.settings, (2, h.size)
        orders = range(settings.p, settings.q + 1)
        joined = LikelihoodFit(np.empty((settings.deriv + 1, *shape)), *np.empty((2, *shape)))
        for number, at in places.by_side().items():
            spans = Spans.of(working.sides[number].rows, settings.code, places.points[at], h[at])
            events, logit = working.pilot.events[number], self.family.logit
            of_side = local_likelihood(events, spans, orders, settings.deriv, logit=logit)
            for lines, values in zip(joined, of_side, strict=True):
                lines[..., at] = values
        return joined

    def _pilot_variances(self, working: Working, places: Places, fit: Fit) -> Floats:
        """Return the variances that the family gives both levels, and both estimates."""
        of_pilot = np.empty((2, *fit.estimate.values.shape))
        for (number, at), term in zip(places.by_side().items(), fit.estimate.terms, strict=True):
            sizes, scores = _sizes(working.sides[number]), term.scores
            weights = scores.level_weights + scores.weights * bool(scores.deriv)
            totals = sizes.modelled.totals([*map(under_unit_noise, weights)])
            of_pilot[..., at] = sizes.event(self.family) * np.reshape(totals, (-1, 2, at.size))
        return of_pilot

    def _with_own_scores(self, working: Working, places: Places, fit: Fit) -> Fit:
        """Give a fit the likelihood's scores, on which the figures of survey packages rest."""
        terms = []
        for number, term in zip(places.by_side(), fit.estimate.terms, strict=True):
            event = _sizes(working.sides[number]).event(self.family)
            scores = LikelihoodScores(working=term.scores, family=self.family, event=event)
            terms.append(term._replace(scores=scores))
        return fit._replace(estimate=replace(fit.estimate, terms=tuple(terms)))

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        """Maximize the likelihood, and carry the errors to the scale of y by the delta method."""
        working, deriv, counted = plan.working, self.settings.deriv, self.family.counted
        linear, variances, one_event = self._likelihood(working, places, fit.windows.h)
        linear[0] += working.pilot.shift
        means, slopes = self.family.link.taylor(linear)
        if deriv:
            # Coefficient k of the link moves the derivative by coefficient deriv - k of the slope.
            gradient = factorial(deriv) * np.nan_to_num(slopes[::-1] / slopes[0])
            fit = fit._replace(estimate=fit.estimate.mapped(gradient))
        of_level, of_estimate = self._pilot_variances(working, places, fit)
        exact = working.errors.design and not (plan.width or working.terms)
        few = 0.0 if exact else FAMILY.few_events
        by_family = slopes[0] * np.sqrt(variances * few / (few + 1 / variances))
        # No number of rows without an event can show that the mean is far below one in them.
        least = counted * np.maximum(by_family, one_event) * np.sqrt(of_estimate / of_level)
        least *= np.sqrt(working.errors.unsampled)
        # The errors are those at the pilot's mean, and move to those at the fit's own.
        factors = slopes[0] * np.sqrt(variances / of_level)
        if exact:
            fit, factors = self._with_own_scores(working, places, fit), np.ones(factors.shape)
        curve = plan.measured(fit, wanted)
        parts = [
            part.with_se(np.maximum(part.se * factor, least_se))
            for part, factor, least_se in zip(curve.uncertainties, factors, least, strict=True)
        ]
        failed = np.isnan(linear[0]).any(axis=0) & np.isfinite(curve.values).all(axis=0)
        bits = curve.windows.status & ~status.CONSTANT_RESPONSE
        bits |= (failed | (not working.pilot.converged)) * status.NOT_CONVERGED
        return Curve(factorial(deriv) * means[deriv], parts, curve.windows._replace(status=bits))

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        attrs = {**super().describe(model, groups).attrs, "family": self.family.name}
        table, mean = groups.table, Quantity.of(groups.table["y"])
        if not all(group.curves[0].pilot.converged for group in groups.fitted()):
            warn(
                "The effects of the controls did not converge. Some control may tell the events "
                "from the other rows perfectly: leave out it, or the rows that it settles."
            )
        if sizes := sizes_of(table):
            attrs[sizes.arg] = sizes.name
            per = "per trial" if self.family.logit else f"per unit of {sizes.label}"
            mean = Quantity(f"{mean.label} {per}")
        mean = replace(mean, seasonal=Quantity(f"the {self.family.link.name} of {mean.label}"))
        shifts = (group.curves[0].pilot.shift if group else np.nan for group in groups.prepared)
        each = [on((), **{DROPPED_SHIFT: np.array(shift)}) for shift in shifts if self.dropped]
        fields = groups.grouping.stack(each) if each else {}
        return Description(attrs, self.derivative(mean, table), {}, fields)
