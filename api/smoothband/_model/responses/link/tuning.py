"""The constants of a fit with a family."""

from dataclasses import dataclass

from smoothband._base.tuning import Tuning


@dataclass(frozen=True)
class FamilyTuning(Tuning):
    """A local likelihood: its least window, its pilot and its dispersion."""

    #: The events in a selected window, and with the logit its failures. Fewer give a wild link.
    least_events: int = 3
    #: Those in a window of the pilot, which is a line and needs to be steady more than right.
    pilot_events: int = 24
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
    #: They have lost noise to the pilot if they show under this share of that.
    least_shown: float = 0.85
    #: Counts are independent if their dispersion is then under this, and their curve calm.
    calm_dispersion: float = 1.5
    #: A curve is calm if it spans fewer bandwidths than this.
    calm_bandwidths: float = 25.0
    #: It must also have at most this many peaks and dips.
    calm_turns: int = 3
    #: Those stand out by this share of its range.
    least_turn: float = 0.01
    #: The pilot's points for each bandwidth, between which it is a straight line.
    pilot_points_per_h: float = 2.0


FAMILY = FamilyTuning()
