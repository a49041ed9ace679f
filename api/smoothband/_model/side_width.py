"""The selected bandwidth of one side, with all else that selecting it has found."""

from abc import ABC, abstractmethod

from smoothband._model.bridges import Bridges
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection
from smoothband._select.grain import Grain
from smoothband_engine.runtime.jit import Floats, Mask


class SideWidth(ABC):
    """Gives the bandwidth at any points."""

    #: What was counted as noise beyond the errors, if anything was.
    grain: Grain | None = None
    #: The gaps across which the curve is joined, and not fitted.
    bridges: Bridges | None = None
    #: In a bundle, the segments that need either of those or a narrower window, and so a fit alone.
    unfinished: Mask | None = None

    @property
    @abstractmethod
    def width(self) -> AdaptiveWidth:
        """The ladder's bandwidth, at its knots."""

    @abstractmethod
    def __call__(self, points: Floats) -> Selection:
        """Return the bandwidths, and any status that they give."""
