"""One quantile's working response, whose local mean it is to first order."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._core.errors.shared_values import SharedValues
from smoothband._local.regression_bandwidth import window_of
from smoothband._model.bandwidth import climb
from smoothband._model.model import Model
from smoothband._model.responses.mean import Regression
from smoothband._model.responses.quantile.guess import Guess
from smoothband._model.responses.quantile.noise import KnownMemory, OfKnownSize
from smoothband._model.responses.quantile.pilot import (
    NORMAL,
    SidePilot,
    Sparsity,
    Width,
    sparsity_between,
    sparsity_step,
)
from smoothband._model.responses.quantile.rows import less
from smoothband._model.responses.quantile.shifts import regression_of
from smoothband._model.responses.quantile.spread import Spread, pilot_settings, widths_of
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.responses.quantile.tuning import TERMS, WINDOW
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import Working
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.fit.sample import Sample


class QuantileSide(NamedTuple):
    """What the last fit needs of the pilot on one side."""

    #: The rows with their own y and weights.
    exact: SidePilot
    noise: OfKnownSize
    #: The sparsity of y, in its own units.
    sparsity: Sparsity


class QuantilePilot(NamedTuple):
    """What the last fit needs of the pilot."""

    tau: float
    sides: list[QuantileSide]
    ties: TiedValues
    #: The errors that the result names.
    assumed: Errors
    #: The group's rows, with their own y.
    rows: Sample


@dataclass(frozen=True)
class Linearization:
    """Finds the working response of one quantile, from the spread of its group."""

    response: Regression
    model: Model
    spread: Spread
    tau: float

    def working(self) -> Working:
        """Select h from a pilot of constant shape, and then let the shape follow x at that h."""
        tau, spread, standard = self.tau, self.spread, self.spread.of_standard
        effective = spread.rows.n * standard.whole.efficiency
        step = float(sparsity_step(tau, effective))
        low, level, high = standard.whole.overall(np.array([tau - step, tau, tau + step]))
        overall = sparsity_between(tau, step, low, high)
        guess, settings = Guess(tau, level, float(overall), step), self.response.settings
        pilot = replace(self, response=replace(self.response, settings=pilot_settings(settings)))
        widths = spread.limits[pilot.response.settings].of_mean
        first = with_terms_and_errors(pilot._linearized(guess, widths)[0])
        first, terms = replace(first, climbed=climb(first)), first.terms
        climbed = first.climbed
        if settings != pilot.response.settings:
            climbed = climb(with_terms_and_errors(self._linearized(guess, widths, terms)[0]))
        widths, guess = widths_of(first), self._with_departures(first, guess)

        standard = standard.with_rows(less(spread.standard, guess.departure)) if terms else standard
        guess = replace(guess, level=standard.curve(widths, tau, order=1, level_ends=True))
        residuals = standard.with_rows(less(spread.standard, guess.quantile))
        sparsities, steps = [], []
        for side, width in zip(residuals.sides, widths, strict=True):
            sparsity = side.sparsity(width, tau).steadied(overall, effective * step)
            sparsities.append(sparsity)
            steps.append((sparsity.points, sparsity_step(tau, side.rows(sparsity.points, width))))
        by_side = [(sparsity.points, sparsity.values) for sparsity in sparsities]
        guess = replace(guess, sparsity=standard.joined(by_side), step=standard.joined(steps))
        last, noises = self._linearized(guess, widths, terms)

        sides = list(map(self._side, range(len(noises)), noises, sparsities))
        kept = QuantilePilot(tau, sides, spread.ties, spread.assumed, spread.rows)
        return replace(last, pilot=kept, climbed=climbed)

    def _with_departures(self, first: Working, guess: Guess) -> Guess:
        """Add what the terms add to this quantile of the standard noise.

        That is 0 if they move only the centre and the scale of y, and not its shape.
        """
        for _ in range(TERMS.newton_steps if first.terms else 0):
            shifts = regression_of(first, self.spread.standard.rebuilt(guess.steps)).shifts
            guess = replace(guess, departures=(*guess.departures, shifts))
        return guess

    def _side(self, number: int, noise: OfKnownSize, sparsity: Sparsity) -> QuantileSide:
        spread = self.spread
        scale = spread.usual_scale * np.exp(spread.log_scale.on_side(number, sparsity.points))
        in_units = sparsity._replace(values=sparsity.values * scale)
        return QuantileSide(spread.of_y.sides[number], noise, in_units)

    def _linearized(
        self, guess: Guess, widths: list[Width], terms: tuple[LinearTerm, ...] | None = None
    ) -> tuple[Working, list[OfKnownSize]]:
        """Return the working response of a pilot, and the noise of each side."""
        tau, spread, rows, domain = self.tau, self.spread, self.spread.rows, self.model.domain
        if (atoms := spread.ties.atoms).size and not self.model.terms:
            # A quantile that lies on an atom is known without error, unless terms move it off.
            of_y = spread.of_y.curve(widths, tau, order=1, level_ends=True)
            guess = replace(guess, of_y=of_y, atoms=atoms)
        sample = spread.standard.rebuilt(guess.working, offset=rows.offset)
        weighted = spread.standard.rebuilt(guess.weighted_by_sizes, spread.mean_scale)
        vce = self.response.settings.variance
        noises = [OfKnownSize(vce=vce, sizes=side) for side in domain.split(weighted)]
        sides = [
            self.response.side_of(side, noise=noise, constrain=self._constraint(number, side))
            for number, (side, noise) in enumerate(zip(domain.split(sample), noises, strict=True))
        ]
        working = self.response.as_working(self.model, sample, sides, terms)
        return replace(working, errors=self._errors(guess)), noises

    def _errors(self, guess: Guess) -> Errors:
        spread = self.spread
        if spread.assumed.modelled:
            return KnownMemory(
                of_centre_and_scale=spread.errors,
                tau=self.tau,
                sizes=guess.sizes,
                rows=spread.standard,
            )
        # Only what values share differs by quantile. Clusters and blocks of time do not.
        return self.model.errors if isinstance(spread.assumed, SharedValues) else spread.assumed

    def _constraint(self, number: int, side: Sample) -> "partial[AdaptiveWidth]":
        settings = self.response.settings
        of_mean, narrowest = (widths[number] for widths in self.spread.limits[settings])
        least = narrowest if self.spread.assumed.shared else None
        return partial(_constrained, self.tau, side, window_of(settings), of_mean, least)


def _constrained(
    tau: float,
    side: Sample,
    window: float,
    of_centre: Width,
    narrowest: Width | None,
    width: AdaptiveWidth,
) -> AdaptiveWidth:
    """Stay near the centre's bandwidth, and keep some rows in the tail."""
    # Every quantile has the centre's bends, which the noise in a tail may hide. Under normal
    # noise this is the ratio of their best bandwidths (Yu and Jones).
    ratio = (tau * (1 - tau) / NORMAL.pdf(NORMAL.inv_cdf(tau)) ** 2) ** 0.2
    h = np.minimum(width.h, WINDOW.most_wider * ratio * of_centre(width.knots))
    if narrowest:
        # Rows that share noise pass a far quantile together, which looks like a bump.
        h = np.maximum(h, WINDOW.least_if_shared * narrowest(width.knots))
    rows = max(WINDOW.least_rows, WINDOW.least_beyond / min(tau, 1 - tau))
    least = side.nearest(width.knots, int(min(rows + 0.01, side.once.n)))
    return AdaptiveWidth(width.knots, np.maximum(h, least / window))
