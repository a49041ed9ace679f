"""The noise of a working response whose rows are independent: the family's, times a dispersion."""

from typing import NamedTuple

import numpy as np

from smoothband._core.errors.by_row import NEARBY_NODES, ByRow, MeanWindows, Observed
from smoothband._core.errors.residuals import MeanScores, under_unit_noise
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.link.outcomes import Family
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores

#: The dispersion of all rows has as much say in a window's as so many events of its own.
_SAY = 30.0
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
        x, weight, z = side.part.rows.x, side.part.rows.w, side.part.rows.y - pilot
        # Each neighbour counts by its precision, since one with a low mean has a wild response.
        around, total = (np.convolve(line, _NEIGHBOURS)[2:-2] for line in (variance, variance * z))
        shown = np.square(z - total / around) / (1 / variance + 1 / around)
        scale = weight / np.sqrt(variance)
        first, second = (Sample(Part(Rows(x, w=w))) for w in (scale, scale * np.sqrt(shown)))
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


class Modelled(ByRow):
    """Where events are few, neighbours say too little of the noise, and the family must."""

    def __init__(self, observed: Observed, *, sizes: dict[float, Sizes], family: Family) -> None:
        """``sizes`` holds each side's, by its least x."""
        super().__init__(observed)
        self._sizes, self._family = sizes, family

    def _dispersion(self, sizes: Sizes, own: Floats, events: Floats) -> Floats:
        """Steady that of windows with so many events by the side's."""
        blend = (events * np.nan_to_num(own) + _SAY * sizes.dispersion) / (events + _SAY)
        return blend.clip(self._family.counted, 1 if self._family.yes_or_no else np.inf)

    def bend_variance(self, windows: MeanWindows) -> Floats:
        ladder, fit, degree = windows
        sizes, terms = self._sizes[ladder.sample.lowest], (degree, degree + 1)
        found = sizes.variances([fit.scores(fit.polynomial(k)) for k in terms])
        modelled, shown = np.nan_to_num(found).mean(axis=1)
        nearby = ladder.mean_nearby(np.nan_to_num(shown / modelled), NEARBY_NODES)
        steadied = modelled * self._dispersion(sizes, nearby, fit.factors.size)
        # One event where few are expected is a large bend, but shows as much noise.
        return np.maximum(shown, steadied) * self.observed.noise_inflation

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        sizes, batch = self._sizes[scores.sample.lowest], [own.weights for own in scores.sandwiches]
        modelled, shown = sizes.variances(batch)
        events = np.minimum(1 / (modelled[1] * sizes.event(self._family)), scores.size / 2)
        factor = np.sqrt(self._dispersion(sizes, shown[1] / modelled[1], events))
        df, gram = scores.size / 2 + _SAY, sizes.modelled.gram
        return [
            Uncertainty(
                np.sqrt(variance), gram(under_unit_noise(own)) if joint else None, df
            ).times(factor)
            for variance, own, joint in zip(modelled, batch, wanted.cov, strict=True)
        ]
