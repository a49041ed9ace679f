"""What sampling weights change in a kernel density. Without them, every row has weight 1."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from smoothband_engine.cdf import empirical
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores, polynomial_scores
from smoothband_engine.sums.tree import UNIT_NOISE


@dataclass(frozen=True)
class Weighted:
    """A sample, and the sums of its weights."""

    sample: Sample
    total: float
    #: The sum of their squares, or None without weights.
    squares: float | None

    @classmethod
    def of(cls, sample: Sample, weighted: bool) -> "Weighted":
        """Add up the weights."""
        if not weighted:
            return cls(sample, sample.n, None)
        total = float(empirical.part_masses(sample).sum())
        return cls(sample, total, sum(sample.each(empirical.mass_squares)))

    @property
    def n(self) -> float:
        """Kish's effective number of rows."""
        return self.total if self.squares is None else self.total**2 / self.squares

    def sd(self) -> float:
        """Return the weighted standard deviation of x."""
        sample = self.sample
        if self.squares is None:
            return sample.sd_x
        centre, width = sample.quantiles(np.array([0.5])), 2 * sample.range
        powers = [
            polynomial_scores(centre, (Polynomial.basis(k), width, 1 / self.total)) for k in (1, 2)
        ]
        (first,), (second,) = sample.totals(powers, squared=False)
        variance = (second - first**2) / (1 - 1 / self.n) if self.n > 1 else 0.0
        # One row may hold all the weight, to rounding.
        return width * np.sqrt(variance) if variance > 0 else sample.sd_x

    def twice(self, scores: Scores) -> Scores:
        """Return scores that carry each row's weight twice, summed plain or squared."""
        return scores if self.squares is None else scores._replace(residual=UNIT_NOISE)

    def noise_means(self, batch: list[Scores], means: list[Floats]) -> list[Floats]:
        """Return the estimates that squared weights give, from those that the weights give."""
        if self.squares is None:
            return means
        sums = self.sample.totals([self.twice(own) for own in batch], squared=False)
        return [own * self.total / self.squares for own in sums]
