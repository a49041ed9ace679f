"""The constants of a fit with a family."""

from dataclasses import dataclass

from smoothband._base.tuning import Tuning


@dataclass(frozen=True)
class FamilyTuning(Tuning):
    """A local likelihood: its least window, its pilot and its dispersion."""

    #: The events in a selected window, and with the logit its failures. Fewer give a wild link.
    least_events: int = 24
    #: Under this many events, a window's variance is at least the family's, whatever its noise.
    few_events: float = 10.0
    #: The dispersion of all rows weighs in a window's as much as this many of its own events.
    pooled_events: float = 30.0
    #: The pilot's points for each bandwidth, between which it is a straight line.
    pilot_points_per_h: float = 2.0


FAMILY = FamilyTuning()
