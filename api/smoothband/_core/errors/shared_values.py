"""Noise that the rows at one value of x share: one engine in five cars, or a bootstrap's copies.

Nearest-neighbour residuals compare such rows with each other, and so miss what they share. It is
estimated from the means of adjacent values, and comes on top of the noise by row or by cluster.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.excess import ByValues, Excess, LocalMeans, find_excess
from smoothband._core.errors.units import Units
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.scores.mean import MeanBends, MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import (
    Values,
    count_values,
    repeats,
    shared_weights,
    tabulate_values,
)
from smoothband_engine.runtime.jit import Floats, Matrix


@dataclass(frozen=True)
class SharedValuesTuning(Tuning):
    """How the variance is estimated that the rows at one value share."""

    #: With a smaller share of rows that repeat an x, what they share hardly adds to a variance.
    least_repeats: float = 0.03
    #: The share of the shared variance that a row's residual already shows, if its value has two
    #: rows. Fewer than four rows borrow neighbours from other values.
    seen_of_two: float = 0.7
    #: The share that it shows if its value has three rows.
    seen_of_three: float = 0.6
    #: The most degrees of freedom that one value has in the usual variance within values.
    most_df: int = 10
    #: The degrees of freedom with which that usual variance steadies the variance within one value.
    prior_df: int = 30
    #: Values with over the mean count are tested apart, if it is this multiple of the rest's.
    uneven_counts: float = 2.5


SHARED_VALUES = SharedValuesTuning()


def _shared_variance(sides: Sequence[Sample]) -> Excess | None:
    """Return the variance that rows share, at each of some tied values."""
    tied = Values.joined(sides[0].for_each(_tied_values, sides))
    if not tied.x.size:
        return None
    within, df = tied.deviations / (tied.weights - tied.squares / tied.weights), tied.counts - 1
    # One row may hold all of a value's weight, to rounding.
    within, nearby = (
        np.where(np.isfinite(within) & (within > 0), within, 0.0),
        LocalMeans(tied.x.size),
    )
    credited_df, of_mean = np.minimum(df, SHARED_VALUES.most_df), tied.squares / tied.weights**2
    usual = nearby.spread(nearby.ratio(within * credited_df, credited_df))
    # A value whose rows vary more than those of its neighbours is taken to share more, too.
    scale = np.nan_to_num(
        (df * within / usual + SHARED_VALUES.prior_df) / (df + SHARED_VALUES.prior_df), nan=1.0
    )
    means = ByValues(tied.x, tied.run, tied.means, within * of_mean, scale * usual * of_mean, scale)
    # The values with the fewest rows have the noisiest means, and so the most weight in the test.
    excess = find_excess(means, tied.x, within_df=df.size / np.mean(1 / df))
    filled = tied.counts >= (mean := tied.counts.mean())
    sparse = np.median(tied.counts[~filled]) if not filled.all() else mean
    if not excess and mean > SHARED_VALUES.uneven_counts * sparse:
        # Among sparse values, what the well-filled ones share is lost.
        of_filled = ByValues._make(line[filled] for line in means)
        excess = find_excess(of_filled, tied.x[filled], within_df=df[filled].sum())
    if not excess:
        return None
    shared = np.interp(tied.x, excess.knots, excess.size)
    # Where rows are near copies, a large value whose rows vary as much as whole values do is a
    # mixture of many, such as the unopposed candidates among all who get a share of the vote.
    mixture = (df >= SHARED_VALUES.most_df) & (shared > 2 * usual) & (within > usual + shared / 2)
    scale = np.where(mixture, np.median(tied.counts) / tied.counts, scale)
    return Excess(tied.x, shared * scale, excess.df)


def _tied_values(side: Sample) -> Values:
    return tabulate_values(side, least=2)


@dataclass(frozen=True, kw_only=True)
class SharedValues(Errors):
    """Another kind of errors, and on top of it a variance that each value's rows share."""

    base: Errors
    group: Sample
    #: For each side, by its least x, the `shared_weights` of its values.
    values: Mapping[float, Sample]
    #: The degrees of freedom of the shared variance.
    df: float

    @classmethod
    def over(cls, base: Errors, observed: Observed) -> Errors:
        """Return some errors with what their values share, if they share any."""
        sample, sides = observed.sample, observed.sides
        if repeats(sample) < SHARED_VALUES.least_repeats * sample.n:
            return base
        if not (excess := _shared_variance([side.once for side in sides])):
            return base
        # The share that a residual shows, for values of 0, 1, 2, 3 and more rows.
        seen = np.array([1.0, 1.0, SHARED_VALUES.seen_of_two, SHARED_VALUES.seen_of_three, 0.0])
        values = {
            side.lowest: tied
            for side in sides
            if (tied := side.subset(shared_weights, excess.knots, excess.size, seen))
        }
        return cls(base=base, group=sample, values=values, df=excess.df) if values else base

    @property
    def clustered(self) -> bool:  # type: ignore[override]
        return self.base.clustered

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.base.label if self.clustered else "by value"

    def units(self) -> Units | None:
        return self.base.units() if self.clustered else Units(count_values(self.group))

    def loadings(self, totals: Matrix) -> Matrix:
        return self.base.loadings(totals)

    def bend_variance(self, bends: Bends) -> Floats:
        assert isinstance(bends, MeanBends)
        variance = self.base.bend_variance(bends)
        if (values := self.values.get(bends.sample.lowest)) is None:
            return variance
        shared = values.totals([*map(under_unit_noise, bends.weights)])
        return variance + np.nan_to_num(shared).mean(axis=0)

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        assert isinstance(scores, MeanScores)
        parts = self.base.combine(scores, wanted)
        if (values := self.values.get(scores.sample.lowest)) is None:
            return parts
        batch = [*map(under_unit_noise, scores.weights)]
        added = values.totals(batch)
        share = np.nan_to_num(added[1] / (added[1] + parts[1].se ** 2))
        df = 1 / ((1 - share) ** 2 / parts[1].df + share / self.df)
        return [
            replace(
                part,
                se=np.sqrt(part.se**2 + variance),
                cov=None if part.cov is None else part.cov + values.gram(weights),
                df=df,
            )
            for part, weights, variance in zip(parts, batch, added, strict=True)
        ]
