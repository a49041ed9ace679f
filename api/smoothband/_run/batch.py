"""What an estimator must provide to take many groups through its steps at once."""

from abc import ABC, abstractmethod

from smoothband._results.schema import Fields
from smoothband_engine.runtime.jit import Floats


class GroupBatch(ABC):
    """Some groups whose bandwidths were selected together. Each has the numbers of its own fit."""

    @property
    @abstractmethod
    def members(self) -> list[int]:
        """The positions of the groups."""

    @abstractmethod
    def narrowest(self, points: Floats) -> Floats:
        """Return the least bandwidth of the groups that have a curve at each point, or infinity."""

    @abstractmethod
    def evaluate(self, points: Floats, level: float) -> dict[int, Fields]:
        """Return the variables of each group. One that is left out must be fitted on its own."""
