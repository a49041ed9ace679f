"""The noise of a working response whose rows are independent: the family's, times a dispersion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.scores.mean import LADDER_NOISE, MeanBends, MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.responses.link.tuning import FAMILY
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores

#: Shares without any noise still count as finitely many events.
_LEAST_EVENT = 1e-12
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])


class Sizes(NamedTuple):
    """One side's rows, with the weights under which unit noise gives a working fit's variance."""

    #: By the family, and as neighbours show it.
    modelled: Sample
    shown: Sample
    #: The ratio of the two over all rows.
    dispersion: float

    @classmethod
    def of(cls, side: Sample, variance: Floats, pilot: Floats) -> "Sizes":
        """The side holds the working response and weights, and ``variance`` is the family's."""
        x, weight, z = side.x, side.weights, side.y - pilot
        # Each neighbour counts by its precision, since one with a low mean has a wild response.
        around, total = (np.convolve(line, _NEIGHBOURS)[2:-2] for line in (variance, variance * z))
        shown = np.square(z - total / around) / (1 / variance + 1 / around)
        scale = weight / np.sqrt(variance)
        first, second = (Sample.of(x, w) for w in (scale, scale * np.sqrt(shown)))
        return cls(first, second, float(np.average(shown, weights=scale * scale)))

    def event(self, family: Family) -> float:
        """Return what one event adds to y. For shares and other amounts, their dispersion tells."""
        if family.counted:
            return 1.0
        return float(np.clip(self.dispersion, _LEAST_EVENT, 1 if family.logit else np.inf))

    def variances(self, batch: list[Scores]) -> tuple[Floats, Floats]:
        """Return those of some estimates: by the family, and as neighbours show them."""
        batch = [under_unit_noise(scores) for scores in batch]
        return np.array(self.modelled.totals(batch)), np.array(self.shown.totals(batch))


@dataclass(frozen=True, kw_only=True)
class FamilyNoise(Steadied):
    """Where events are few, neighbours say too little of the noise, and the family must."""

    sizes: Sizes
    family: Family

    def _dispersion(self, in_window: Floats, events: Floats) -> Floats:
        """Steady the dispersion of windows with so many events by the side's."""
        pooled = FAMILY.pooled_events
        blend = events * np.nan_to_num(in_window) + pooled * self.sizes.dispersion
        blend /= events + pooled
        return blend.clip(self.family.counted, 1 if self.family.yes_or_no else np.inf)

    def bend_variance(self, bends: MeanBends) -> Floats:
        if self.vce.clustered:
            return super().bend_variance(bends)
        modelled, shown = np.nan_to_num(self.sizes.variances(bends.weights)).mean(axis=1)
        nearby = bends.ladder.mean_nearby(
            np.nan_to_num(shown / modelled), LADDER_NOISE.nearby_nodes
        )
        steadied = modelled * self._dispersion(nearby, bends.fit.factors.size)
        # One event where few are expected is a large bend, but shows as much noise.
        return np.maximum(shown, steadied) * self.inflation

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        modelled, shown = self.sizes.variances(scores.weights)
        of_level = self.sizes.variances(scores.level_weights)[0] if scores.deriv else modelled
        events = np.minimum(1 / (of_level[1] * self.sizes.event(self.family)), scores.size / 2)
        factor = np.sqrt(self._dispersion(shown[1] / modelled[1], events))
        df, parts = scores.size / 2 + FAMILY.pooled_events, []
        for variance, weights, joint in zip(modelled, scores.weights, wanted.cov, strict=True):
            cov = self.sizes.modelled.gram(under_unit_noise(weights)) if joint else None
            parts.append(Uncertainty(np.sqrt(variance), cov, df).times(factor))
        return parts
