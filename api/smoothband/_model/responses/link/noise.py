"""The noise of a working response whose rows are independent: the family's, times a dispersion."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.scores.mean import LADDER_NOISE, MeanBends, MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.link.counts import newton_steps, row_variances
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.responses.link.tuning import FAMILY
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

#: Shares without any noise still count as finitely many events.
_LEAST_EVENT = 1e-12
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])


def _modelled(part: Part) -> Part:
    return Part(Rows(part.rows.x, w=part.rows.w / np.sqrt(row_variances(part))))


def _outermost(part: Part) -> tuple[Floats, Floats]:
    """Return the variances and the steps of the first two rows, and those of the last two."""
    lines = row_variances(part), newton_steps(part)
    return np.array([line[:2] for line in lines]), np.array([line[-2:] for line in lines])


def _shown(part: Part, outermost: list[tuple[Floats, Floats]]) -> Part:
    """Return the rows weighted by the noise that they show next to their four neighbours."""
    none, k = np.zeros((2, 2)), part.number
    before = np.hstack([none, *(last for _, last in outermost[max(k - 2, 0) : k])])[:, -2:]
    after = np.hstack([*(first for first, _ in outermost[k + 1 : k + 3]), none])[:, :2]
    variance, z = row_variances(part), newton_steps(part)
    wider, wider_z = np.hstack([before, [variance, z], after])
    # Each neighbour counts by its precision, since one with a low mean has a wild response.
    around, total = (np.convolve(line, _NEIGHBOURS, "valid") for line in (wider, wider * wider_z))
    shown = np.square(z - total / around) / (1 / variance + 1 / around)
    return Part(Rows(part.rows.x, w=part.rows.w * np.sqrt(shown / variance)))


def _squared_weights(part: Part) -> float:
    return np.einsum("i,i", part.rows.w, part.rows.w)


class Sizes(NamedTuple):
    """One side's rows, with the weights under which unit noise gives a working fit's variance."""

    #: By the family, and as neighbours show it.
    modelled: Sample
    shown: Sample
    #: The ratio of the two over all rows.
    dispersion: float

    @classmethod
    def of(cls, side: Sample) -> "Sizes":
        """The side holds the working response and weights."""
        both = side.rebuilt(_modelled), side.rebuilt(_shown, side.each(_outermost))
        modelled, shown = side.together(*(partial(rows.each, _squared_weights) for rows in both))
        return cls(*both, float(sum(shown) / sum(modelled)))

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

    def _dispersion(self, in_window: Floats, events: Floats | Ints) -> Floats:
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
