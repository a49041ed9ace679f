"""A working response: a y whose local mean is the curve, to first order."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from smoothband._core.domain import Domain
from smoothband._core.errors.base import Errors
from smoothband._model.side import RegressionSide, Side
from smoothband._model.side_width import SideWidth
from smoothband._model.terms.adjust import Adjustment
from smoothband._model.terms.base import LinearTerm
from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.by_segment import CoefficientsBySegment
from smoothband._model.terms.coefficients import Coefficients
from smoothband_engine.fit.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Working:
    """One curve of one group. Each step of the run returns it with more filled in.

    A pilot may have taken some steps already, and those are not taken again.
    """

    #: All rows, with the working response and its weights; and the same cut into sides.
    sample: Sample
    sides: list[Side]
    domain: Domain
    terms: tuple[LinearTerm, ...]
    errors: Errors
    #: What stands for a curve on a line, in the regression on the linear terms.
    blocks: type[Blocks] = Blocks
    #: What the response keeps of its pilot, to finish the fit.
    pilot: Any = None

    #: Once the terms are held equal, how; and once the errors are known, those of the terms.
    adjustment: Adjustment | None = None
    coefficients: Coefficients | None = None
    #: In a bundle, those of each of its groups.
    of_segments: CoefficientsBySegment | None = None
    #: Each side's adaptive bandwidth, if a pilot has climbed the ladder.
    climbed: list[SideWidth] | None = None
    #: Each side's bandwidth under the model's rule, once it is selected.
    selectors: list[SideWidth] | None = None

    def with_rows(self, rows: Sample) -> "Working":
        """Return the same curve of another y, before any step has been taken."""
        pairs = zip(self.sides, self.domain.split(rows), strict=True)
        sides = [replace(cast(RegressionSide, side), rows=part) for side, part in pairs]
        return replace(self, sample=rows, sides=[*sides])


class PreparedGroup(NamedTuple):
    """One group's sorted rows, and a working response for each of its curves."""

    sample: Sample
    curves: list[Working]

    @property
    def ends(self) -> tuple[float, float]:
        """The range of x over which the group has a curve. For a bundle, two columns."""
        sides = self.curves[0].sides
        return sides[0].ends[0], sides[-1].ends[1]

    @property
    def segments(self) -> int:
        """How many groups it stands for, if it is a bundle of them."""
        return np.size(self.sample.n)
