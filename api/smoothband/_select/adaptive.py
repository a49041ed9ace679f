"""From a ladder's crossings to a bandwidth at any point, or to a verdict on another selector's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._select.ladder import Evidence, Ladder, Probe, Threshold
from smoothband_engine.data import status
from smoothband_engine.data.rungs import faded_means, interpolate
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class VerdictTuning(Tuning):
    """When a bandwidth gets the status ``oversmoothed``."""

    #: The significant bend in one window: about twice what choosing a bandwidth asks for.
    base: float = 13.0
    #: What the significant bend gains for each factor e in the number of windows.
    penalty: float = 3.0
    #: A bandwidth is too wide once its window is this many times as wide as a contradicted one.
    tolerance: float = 1.35


VERDICT = VerdictTuning()


@dataclass(frozen=True)
class CrossingTuning(Tuning):
    """How the crossings of a ladder become a smooth bandwidth."""

    #: A knot's weight in the bandwidth at a distance d fades with fading * (d / its crossing)^2.
    fading: float = 10.0
    #: A knot averages the crossings within about this many times its crossing.
    listening_reach: float = 4.0
    #: What each order of derivative adds to the penalty for many windows. A false crossing costs a
    #: derivative far more than it costs a level.
    penalty_per_derivative: float = 3.0


CROSSING = CrossingTuning()


@dataclass(frozen=True)
class Floor:
    """The least bandwidth: it takes in so many rows and distinct values, with room to spare."""

    sample: Sample
    rows: int
    values: int
    #: Multiplies the distances, for a kernel whose window is wider than its bandwidth.
    factor: float = 1.0
    #: How far past the last of those values it reaches, which gives that one some weight.
    past_values: float = 1.05

    def __call__(self, points: Floats) -> Floats:
        return self.with_gap(points)[0]

    def with_gap(self, points: Floats) -> tuple[Floats, Floats]:
        """Also return the distance to the nearest row, in the same units."""
        gap, rows, values = self.sample.gap_and_reach(points, self.rows, self.values)
        return self.factor * np.maximum(1.001 * rows, self.past_values * values), self.factor * gap


def smoothed_crossings(ladder: Ladder, evidence: Evidence, threshold: Threshold) -> Floats:
    """Return a smooth crossing at each knot."""
    single, runs = ladder.single(evidence, threshold), ladder.runs(evidence, threshold)
    crossing, knots = np.minimum(np.minimum(single, runs), ladder.lopsided()), ladder.knots
    # A knot speaks for the stretch around it, up to the length of its own window.
    gaps, share = knots[..., 1:] - knots[..., :-1], np.zeros(crossing.shape)
    share[..., 1:] += np.minimum(gaps / crossing[..., 1:], 1)
    share[..., :-1] += np.minimum(gaps / crossing[..., :-1], 1)
    # It is heard only as far as both it and the listener reach, or the wide windows of a far
    # stray would widen those of the bulk.
    unit, first = 2.0 ** np.frexp(ladder.sample.range)[1], crossing[..., :1]
    spoken, heard = (
        CROSSING.fading * (unit / crossing) ** 2,
        (unit / (CROSSING.listening_reach * crossing)) ** 2,
    )
    logs = faded_means(
        knots / unit, np.log(crossing / first), share=share, spoken=spoken, heard=heard
    )
    return first * np.exp(logs)


@dataclass(frozen=True)
class AdaptiveWidth:
    """A bandwidth along x: linear between knots, and constant beyond them.

    For segments both have a line for each, and the points are dealt evenly among those.
    """

    knots: Floats
    h: Floats

    @classmethod
    def climb(
        cls, sample: Sample, probe: Probe, step_back: float, *, deriv: int = 0
    ) -> "AdaptiveWidth":
        """Find the crossings, smooth them along x, and step back from them."""
        return Climb.of(sample, probe, deriv).width(step_back)

    def __call__(self, points: Floats) -> Floats:
        return interpolate(points, self.knots, self.h)


class Climb(NamedTuple):
    """What a ladder showed."""

    ladder: Ladder
    evidence: Evidence
    threshold: Threshold
    #: At each knot.
    crossing: Floats

    @classmethod
    def of(cls, sample: Sample, probe: Probe, deriv: int = 0) -> "Climb":
        """Probe every window, and find the crossings."""
        ladder, threshold = probe.ladder(sample), probe.threshold
        threshold = threshold._replace(
            penalty=threshold.penalty + CROSSING.penalty_per_derivative * deriv
        )
        evidence = probe.evidence(ladder)
        return cls(ladder, evidence, threshold, smoothed_crossings(ladder, evidence, threshold))

    def width(self, step_back: float) -> AdaptiveWidth:
        """Return the bandwidth that is some share of the crossing."""
        return AdaptiveWidth(self.ladder.knots, step_back * self.crossing)


@dataclass(frozen=True)
class Verdict:
    """Tells where a bandwidth is too wide for the bias correction to hold."""

    knots: Floats
    #: At each knot, one over the widest bandwidth that is not; 0 if none is.
    inverse: Floats

    @classmethod
    def of(cls, ladder: Ladder, probe: Probe, window: float = 1.0) -> "Verdict":
        """Judge by a probe of the corrected fit. ``window`` is the half-width at bandwidth 1."""
        crossing = ladder.single(probe.evidence(ladder), Threshold(VERDICT.base, VERDICT.penalty))
        return cls(ladder.knots, window / (VERDICT.tolerance * crossing))

    def __call__(self, points: Floats, h: Floats) -> Ints:
        return (h * interpolate(points, self.knots, self.inverse) > 1) * status.OVERSMOOTHED
