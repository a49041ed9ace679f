"""The constants of a fit with a family."""

from dataclasses import dataclass

from smoothband._base.tuning import Tuning


@dataclass(frozen=True)
class FamilyTuning(Tuning):
    """A local likelihood: its least window, its pilot and its dispersion."""

    #: The events in a selected window, and with the logit its failures. Fewer give a wild link.
    least_events: int = 3
    #: The share of the ladder's bandwidth that is used, since a link's bias is skewed.
    share_of_ladder: float = 0.88
    #: The most that it narrows further, as a share, where y is straighter than its link.
    least_share: float = 0.5
    #: Under this many events, a window's variance is at least the family's, whatever its noise.
    few_events: float = 10.0
    #: The dispersion of all rows weighs in a window's as much as this many of its own events.
    pooled_events: float = 30.0
    #: Dispersion grows with a row's size if their correlation is this many of its errors.
    frailty_z: float = 4.0
    #: That fit weighs the rows as if a noise on the link had this variance.
    usual_frailty: float = 0.05
    #: In a table, neighbours show the curve if they show this multiple of what a cubic leaves.
    curve_ratio: float = 2.0
    #: The pilot's points for each bandwidth, between which it is a straight line.
    pilot_points_per_h: float = 2.0


FAMILY = FamilyTuning()
