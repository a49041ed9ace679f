"""The constants of ``robust=True``."""

from dataclasses import dataclass

from smoothband._base.tuning import Tuning


@dataclass(frozen=True)
class RobustTuning(Tuning):
    """Which rows are wild, and how the pilot that judges them is found."""

    #: A row within this many scales of the pilot keeps its whole pull.
    whole_within: float = 0.8
    #: A row beyond this many scales has none, and is set aside.
    wild_beyond: float = 4.685
    #: The scale comes from this quantile of the distances to the pilot.
    scale_quantile: float = 0.65
    #: It is found from this times n^0.4 neighbouring rows.
    scale_rows: float = 10.0
    #: The rows at each end that the first pilot does not visit, or it might pass through them.
    unvisited_rows: int = 3
    #: The bandwidths between a later pilot's points, along which it is a straight line.
    step: float = 0.3
    #: The scale is at least this multiple of the pilot's bend, from one of its points to the next.
    doubt_of_bend: float = 1.0
    #: A pilot is final if the fit from it passes one scale from it by this much, over all rows.
    settled: float = 2.5
    #: The most fits that follow the first pilot.
    most_fits: int = 4


ROBUST = RobustTuning()
