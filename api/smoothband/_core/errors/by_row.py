"""Independent rows, with the papers' variances nn and hc0 to hc3. Other kinds build on this."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from smoothband._core.errors.base import Noise
from smoothband._core.errors.residuals import (
    VCES,
    MeanScores,
    Sandwich,
    Vce,
    by_neighbours,
    rescaling,
    with_residuals,
)
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.part import normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, scatter

#: A window's noise is steadied by that of so many nodes to each side, counted as so many rows.
NEARBY_NODES, _NEARBY_ROWS = 8, 50
#: An error this small, next to the mean of y, is rounding.
_ROUNDING = 1e-11


class Observed(NamedTuple):
    """One group's rows, and what else its noise is estimated from."""

    sample: Sample
    #: The same rows, cut where the curve may jump.
    sides: list[Sample]
    vce: Vce = VCES["nn"]
    #: How many times as large the noise of a whole window is as neighbours show it.
    noise_inflation: float = 1.0
    #: The values of y, if it has only two.
    two_values: tuple[float, float] | None = None
    #: Whether x is a date or a duration.
    timed: bool = False
    #: The periods of the seasons that were taken out of y.
    seasons: tuple[float, ...] = ()
    #: The same as ``noise_inflation``, for the slow noise that those took a share of.
    memory_inflation: float = 1.0


class Nearby(Protocol):
    """Windows that know their neighbours."""

    def mean_nearby(self, values: Floats, reach: int) -> Floats:
        """Average over the windows of the same width, up to ``reach`` of them to each side."""


class Rungs(Nearby, Protocol):
    """The windows of one sample's ladder."""

    sample: Sample
    #: Whether it serves a verdict, and not a selector.
    coarse: bool


class MeanWindows(NamedTuple):
    """A ladder's windows, in which the terms of one degree and the next are probed."""

    ladder: Rungs
    #: The fit of the higher degree, under a uniform kernel.
    fit: LocalFit
    degree: int


def window_noise(ladder: Nearby, rows: Ints, inside: Floats, of_terms: Floats | int) -> Floats:
    """Return the noise of a ladder's windows, from their mean noise and the probed terms' sum."""
    nearby = ladder.mean_nearby(inside, NEARBY_NODES)
    steadied = (rows * inside + _NEARBY_ROWS * nearby) / (rows + _NEARBY_ROWS)
    return np.maximum(np.maximum(inside, steadied), of_terms / 2)


def constant_response(scores: MeanScores, se: Floats) -> Ints:
    """Flag the windows whose error and whose slope are mere rounding, next to their mean of y."""
    factor = scores.robust.fit.factors.r
    total, terms = factor[:, 0, 0], np.abs(factor[:, :, -1])
    rounding = _ROUNDING * terms[:, 0] / total
    still = se * scores.conventional.fit.h**scores.deriv <= rounding
    return (still & (terms[:, 1] / total <= rounding)) * status.CONSTANT_RESPONSE


class ByRow(Noise[MeanScores, MeanWindows]):
    """Each row has its own noise, of any size, which its residual shows."""

    #: Whether variances come from a model of the noise, by `covariance_of`, and not from residuals.
    modelled = False
    #: The widest bandwidth that may be selected.
    widest = np.inf
    autocorrelation = 0.0

    def __init__(self, observed: Observed) -> None:
        self.observed, self.vce = observed, observed.vce

    def units(self) -> Ints | None:
        """Number the sets of rows whose noise is independent; None if each row's is."""
        return None

    def covariance_of(self, weights: Iterator[tuple[slice, Floats]]) -> Floats:
        """Return that of m sums over all rows, whose (rows, m) weights come a piece at a time."""
        raise NotImplementedError

    def bend_variance(self, windows: MeanWindows) -> Floats:
        ladder, fit, rows = windows.ladder, windows.fit, windows.fit.factors.size
        # The probed terms lean on a window's outer rows, whose noise may be far above its mean.
        # A verdict asks for so much evidence that it need not allow for that.
        degrees = (0,) if ladder.coarse else (0, windows.degree, windows.degree + 1)
        terms = [by_neighbours(fit.scores(fit.polynomial(k))) for k in degrees]
        inside, *by_term = np.nan_to_num(ladder.sample.totals(terms))
        return window_noise(ladder, rows, inside, sum(by_term)) * self.observed.noise_inflation

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        conventional, robust = self.sandwiches(scores, wanted)
        return [conventional, robust.flagged(constant_response(scores, robust.se))]

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainties that the residuals give as they stand."""
        sample, out = scores.sample, []
        batch = [self._row_scores(scores, sandwich) for sandwich in scores.sandwiches]
        for sandwich, rows, total, joint in zip(
            scores.sandwiches, batch, sample.totals(batch), wanted.cov, strict=True
        ):
            factor = rescaling(self.vce, scores.size, sandwich.order)
            cov = sample.gram(rows) * np.sqrt(np.outer(factor, factor)) if joint else None
            out.append(Uncertainty(np.sqrt(total * factor), cov))
        return out

    def _row_scores(self, scores: MeanScores, sandwich: Sandwich) -> Scores:
        leverage = scores.conventional.fit, scores.conventional.order
        return with_residuals(sandwich.weights, self.vce, sandwich.fit, sandwich.order, leverage)

    def pilot_variances(self, sample: Sample, pilots: list[Sandwich]) -> list[Floats]:
        """Return the variances of the coefficients that a plug-in selector estimates."""
        batch = [with_residuals(weights, self.vce, fit, order) for weights, fit, order in pilots]
        return [
            total * rescaling(self.vce, pilot.fit.factors.size, pilot.order)
            for total, pilot in zip(sample.totals(batch), pilots, strict=True)
        ]

    def influence(self, scores: MeanScores, n_input: int) -> Floats:
        """Return each row's score in the corrected estimate, in the caller's order."""
        factor = np.sqrt(rescaling(self.vce, scores.size, scores.robust.order))
        return self._scattered(scores, n_input, factor)

    def _scattered(self, scores: MeanScores, n_input: int, factor: Floats) -> Floats:
        sample = scores.sample
        assert sample.positions is not None
        rows = normalized(self._row_scores(scores, scores.robust))
        out = scatter(sample.part.rows, rows, 0, sample.positions, n_input)
        out *= factor[:, None]
        # Rows outside a window hold -0.0, which adding 0 makes plain.
        out += 0.0
        return out
