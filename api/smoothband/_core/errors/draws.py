"""The noise of a density: which rows happened to be drawn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.base import Noise
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.cdf.functional import Functional
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores


class DensityScores(NamedTuple):
    """The scores of the conventional and the corrected derivative of a CDF."""

    #: What was fitted, with the CDF as its response.
    sample: Sample
    #: The weights on the CDF that give each estimate's coefficient, and those coefficients.
    weights: list[Scores]
    coefficients: list[Floats]
    #: Takes a coefficient to its estimate.
    factor: Floats | float
    deriv: int
    #: Whether tied rows have one value of the CDF.
    ties: bool


class DensityWindows(NamedTuple):
    """A ladder's windows, in which the terms of one degree and the next are probed."""

    left: Floats
    right: Floats
    degree: int
    #: The sum of the squared masses of the rows in each.
    squared_mass: Floats


@dataclass(frozen=True, kw_only=True)
class Draws(Noise[DensityScores, DensityWindows]):
    """Rows are drawn independently. Masses are shares of the whole group's."""

    #: The squared masses of rows that the fit leaves out, at an atom or across a cutoff. They lie
    #: in no window, but they move the total of which the estimate is a share.
    left_out_squares: float = 0.0
    #: With a cutoff, the squared masses of all rows.
    all_squares: float = 0.0

    def bend_variance(self, windows: DensityWindows) -> Floats:
        return windows.squared_mass

    def uncertainty(self, scores: DensityScores, wanted: Wanted) -> list[Uncertainty]:
        return [
            self._of_coefficient(scores, k, joint=joint, loadings=wanted.loadings).times(
                scores.factor
            )
            for k, joint in enumerate(wanted.cov)
        ]

    def _of_coefficient(
        self, scores: DensityScores, k: int, *, joint: bool, loadings: bool
    ) -> Uncertainty:
        sample, weights, coefficient = scores.sample, scores.weights[k], scores.coefficients[k]
        functional = Functional(sample, weights, (scores.deriv == 0) - coefficient, scores.ties)
        shift = coefficient * np.sqrt(self.left_out_squares)
        se, lines = np.sqrt(functional.variance()), {}
        cov = functional.covariance() if joint else None
        if self.left_out_squares:
            se, cov = np.hypot(se, shift), cov + np.outer(shift, shift) if joint else None
        if loadings:
            uncentred = Functional(sample, weights, np.zeros(se.size), scores.ties)
            moment = uncentred.squared_mass_total()
            lines[self.name] = np.column_stack([np.maximum(coefficient, 0), moment])
        return Uncertainty(se, cov, loadings=lines)

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances across a cutoff, which arise since both sides share one total.

        They depend on two numbers a point, which serve as its loadings: the density as it is
        reported, and the sum of squared mass times T.
        """
        products = np.array([[self.all_squares, -1.0], [-1.0, 0.0]])
        return first @ products @ second.swapaxes(-1, -2)
