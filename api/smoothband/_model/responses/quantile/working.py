"""One quantile's working response, whose local mean it is to first order."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._local.regression_bandwidth import window_of
from smoothband._model.bandwidth import climb
from smoothband._model.model import Model
from smoothband._model.responses.mean import Regression
from smoothband._model.responses.quantile.noise import KnownMemory, OfKnownSize
from smoothband._model.responses.quantile.pilot import (
    NORMAL,
    SidePilot,
    Sparsity,
    Width,
    sparsity_between,
    sparsity_step,
)
from smoothband._model.responses.quantile.shifts import regression_of
from smoothband._model.responses.quantile.spread import Spread, pilot_settings, widths_of
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.responses.quantile.tuning import PILOT, TERMS, WINDOW
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import Working
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The least sparsity, over the scale. It is 0 on an atom.
_LEAST_SPARSITY = 1e-9
#: Noise under this share of the usual scale is none.
_NO_NOISE = 1e-6


class Guess(NamedTuple):
    """The pilot of the standard noise at each row, or at all."""

    #: Its quantile, and one over its density there.
    level: Floats
    sparsity: Floats
    #: Hall and Sheather's step in probability.
    step: Floats | float


class QuantileSide(NamedTuple):
    """What the last fit needs of the pilot on one side."""

    #: The rows with their own y and weights.
    exact: SidePilot
    noise: OfKnownSize
    #: The sparsity of y, in its own units.
    sparsity: Sparsity
    #: The x of the rows whose response has no noise.
    noiseless: Floats


class QuantilePilot(NamedTuple):
    """What the last fit needs of the pilot."""

    tau: float
    sides: list[QuantileSide]
    ties: TiedValues
    #: The errors that the result names.
    assumed: Errors
    #: The group's own y, less its offset.
    y: Floats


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
        low, level, high = map(standard.whole.overall, (tau - step, tau, tau + step))
        overall = sparsity_between(tau, step, low, high)
        guess, settings = Guess(level, overall, step), self.response.settings
        pilot = replace(self, response=replace(self.response, settings=pilot_settings(settings)))
        widths = spread.limits[pilot.response.settings].of_mean
        first = with_terms_and_errors(pilot._linearized(guess, widths)[0])
        first, terms = replace(first, climbed=climb(first)), first.terms
        climbed = first.climbed
        if settings != pilot.response.settings:
            climbed = climb(with_terms_and_errors(self._linearized(guess, widths, terms)[0]))
        widths, departure = widths_of(first), self._departure(first, guess)

        standard = standard.with_response(spread.standard - departure) if terms else standard
        level = standard.curve(widths, tau, order=1, level_ends=True) + departure
        residuals = standard.with_response(spread.standard - level)
        sparsities, at_rows = [], []
        for side, width in zip(residuals.sides, widths, strict=True):
            sparsity = side.sparsity(width, tau).steadied(overall, effective * step)
            steps = sparsity_step(tau, side.rows(sparsity.points, width))
            sparsities.append(sparsity)
            at_rows.append([side.at_rows(sparsity.points, v) for v in (sparsity.values, steps)])
        guess = Guess(level, *map(standard.joined, zip(*at_rows, strict=True)))
        last, noises = self._linearized(guess, widths, terms)

        sides = list(map(self._side, spread.of_y.sides, noises, sparsities))
        kept = QuantilePilot(tau, sides, spread.ties, spread.assumed, spread.rows.y)
        return replace(last, pilot=kept, climbed=climbed)

    def _newton_step(self, guess: Guess) -> Floats:
        """Return each row's step from the guess, in units of the standard noise."""
        sparsity = np.maximum(guess.sparsity, _LEAST_SPARSITY)
        below = (guess.level - self.spread.standard) / (2 * PILOT.blur * guess.step * sparsity)
        return sparsity * (self.tau - (below + 0.5).clip(0, 1))

    def _departure(self, first: Working, guess: Guess) -> Floats | float:
        """Return what the terms add to this quantile of the standard noise.

        It is 0 if they move only the centre and the scale of y, and not its shape.
        """
        departure: Floats | float = 0.0
        scale = self.spread.scale
        for _ in range(TERMS.newton_steps if first.terms else 0):
            steps = scale * self._newton_step(guess._replace(level=guess.level + departure))
            departure = departure + first.sample.each(regression_of(first, steps).shifts)[0] / scale
        return departure

    def _side(self, exact: SidePilot, noise: OfKnownSize, sparsity: Sparsity) -> QuantileSide:
        spread, once, sizes = self.spread, exact.side.once, noise.sizes
        scale = np.interp(sparsity.points, once.x, spread.held_scale[once.column("row")])
        usual = spread.weights[exact.side.column("row")] * spread.scale.mean()
        in_units = sparsity._replace(values=sparsity.values * scale)
        return QuantileSide(exact, noise, in_units, sizes.x[sizes.weights < _NO_NOISE * usual])

    def _linearized(
        self, guess: Guess, widths: list[Width], terms: tuple[LinearTerm, ...] | None = None
    ) -> tuple[Working, list[OfKnownSize]]:
        """Return the working response of a pilot, and the noise of each side."""
        tau, spread, rows, domain = self.tau, self.spread, self.spread.rows, self.model.domain
        sparsity = np.maximum(guess.sparsity, _LEAST_SPARSITY)
        response = spread.centre + spread.scale * (guess.level + self._newton_step(guess))
        if (atoms := spread.ties.atoms).size and not self.model.terms:
            # A quantile that lies on an atom is known without error, unless terms move it off.
            flat = spread.of_y.curve(widths, tau, order=1, level_ends=True)
            response = np.where(known := np.isin(flat, atoms), flat, response)
            sparsity = np.where(known, _LEAST_SPARSITY, sparsity)
        sample = rows.with_response(response, spread.weights, offset=rows.offset)
        sizes = spread.scale * (sparsity * np.sqrt(tau * (1 - tau)))
        vce, weighted = self.response.settings.variance, Sample.of(rows.x, spread.weights * sizes)
        noises = [OfKnownSize(vce=vce, sizes=side) for side in domain.split(weighted)]
        sides = [
            self.response.side_of(side, noise=noise, constrain=self._constraint(number, side))
            for number, (side, noise) in enumerate(zip(domain.split(sample), noises, strict=True))
        ]
        working = self.response.as_working(self.model, sample, sides, terms)
        return replace(working, errors=self._errors(sizes)), noises

    def _errors(self, sizes: Floats) -> Errors:
        spread = self.spread
        if spread.assumed.modelled:
            return KnownMemory(of_centre_and_scale=spread.errors, tau=self.tau, sizes=sizes)
        return self.model.errors if spread.assumed.shared else Independent()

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
