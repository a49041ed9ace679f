"""Independent rows."""

from smoothband._core.errors.base import Errors
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.runtime.jit import Floats


class Independent(Errors):
    """The noise of each row is independent of the others, and of any size."""

    shared = False

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        return scores.by_row(wanted)

    def bend_variance(self, bends: Bends) -> Floats:
        return bends.by_row()

    def between(self, scores: Influence, first: Floats, second: Floats) -> Floats:
        return scores.between_sides(first, second)
