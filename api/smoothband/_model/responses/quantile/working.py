"""One quantile's working response, whose local mean it is to first order."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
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
from smoothband._model.responses.quantile.spread import Spread, widths_of
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.working import Working
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: A selected window holds at least so many rows.
_LEAST_ROWS = 16
#: It holds at least so many beyond its quantile.
_LEAST_BEYOND = 2
#: A bandwidth is at most this many times the one that the centre of y calls for.
_MOST_WIDER = 1.25
#: Under shared noise it is at least this share of the one that the centre or the scale calls for.
_LEAST_IF_SHARED = 0.9
#: A row's side of the pilot is blurred over this share of Hall and Sheather's step.
_BLUR = 0.5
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
    #: That of y, in its own units.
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
        first, _ = self._linearized(Guess(level, overall, step), spread.widths)
        first = with_terms_and_errors(first)
        first = replace(first, climbed=climb(first))
        widths = widths_of(first)

        level = standard.curve(widths, tau, order=1, level_ends=True)
        residuals = standard.with_response(spread.standard - level)
        sparsities, at_rows = [], []
        for side, width in zip(residuals.sides, widths, strict=True):
            sparsity = side.sparsity(width, tau).steadied(overall, effective * step)
            steps = sparsity_step(tau, side.rows(sparsity.points, width))
            sparsities.append(sparsity)
            at_rows.append([side.at_rows(sparsity.points, v) for v in (sparsity.values, steps)])
        guess = Guess(level, *map(standard.joined, zip(*at_rows, strict=True)))
        last, noises = self._linearized(guess, widths)

        sides = list(map(self._side, spread.of_y.sides, noises, sparsities))
        pilot = QuantilePilot(tau, sides, spread.ties, spread.assumed)
        return replace(last, pilot=pilot, climbed=first.climbed)

    def _side(self, exact: SidePilot, noise: OfKnownSize, sparsity: Sparsity) -> QuantileSide:
        spread, once, sizes = self.spread, exact.side.once, noise.sizes
        scale = np.interp(sparsity.points, once.x, spread.scale[once.column("row")])
        usual = spread.weights[exact.side.column("row")] * spread.scale.mean()
        in_units = sparsity._replace(values=sparsity.values * scale)
        return QuantileSide(exact, noise, in_units, sizes.x[sizes.weights < _NO_NOISE * usual])

    def _linearized(self, guess: Guess, widths: list[Width]) -> tuple[Working, list[OfKnownSize]]:
        """Return the working response of a pilot, and the noise of each side."""
        tau, spread, rows, domain = self.tau, self.spread, self.spread.rows, self.model.domain
        sparsity = np.maximum(guess.sparsity, _LEAST_SPARSITY)
        below = (guess.level - spread.standard) / (2 * _BLUR * guess.step * sparsity) + 0.5
        standard = guess.level + sparsity * (tau - below.clip(0, 1))
        response = spread.centre + spread.scale * standard
        if (atoms := spread.ties.atoms).size:
            # A quantile that lies on an atom is known without error.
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
        working = self.response.as_working(self.model, sample, sides)
        return replace(working, errors=self._errors(sizes)), noises

    def _errors(self, sizes: Floats) -> Errors:
        spread = self.spread
        if spread.assumed.modelled:
            return KnownMemory(of_centre_and_scale=spread.errors, tau=self.tau, sizes=sizes)
        return self.model.errors if spread.assumed.shared else Independent()

    def _constraint(self, number: int, side: Sample) -> "partial[AdaptiveWidth]":
        spread = self.spread
        narrowest = spread.narrowest[number] if spread.assumed.shared else None
        return partial(_constrained, self.tau, side, spread.widths[number], narrowest)


def _constrained(
    tau: float, side: Sample, of_centre: Width, narrowest: Width | None, width: AdaptiveWidth
) -> AdaptiveWidth:
    """Stay near the centre's bandwidth, and keep some rows in the tail."""
    # Every quantile has the centre's bends, which the noise in a tail may hide. Under normal
    # noise this is the ratio of their best bandwidths (Yu and Jones).
    ratio = (tau * (1 - tau) / NORMAL.pdf(NORMAL.inv_cdf(tau)) ** 2) ** 0.2
    h = np.minimum(width.h, _MOST_WIDER * ratio * of_centre(width.knots))
    if narrowest:
        # Rows that share noise pass a far quantile together, which looks like a bump.
        h = np.maximum(h, _LEAST_IF_SHARED * narrowest(width.knots))
    rows = max(_LEAST_ROWS, _LEAST_BEYOND / min(tau, 1 - tau))
    least = side.nearest(width.knots, int(min(rows + 0.01, side.once.n)))
    return AdaptiveWidth(width.knots, np.maximum(h, least))
