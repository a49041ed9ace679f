"""One side of a working response: rows that a window may mix, and how they are fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.curve import Fit
from smoothband._core.domain import Limit
from smoothband._core.errors.base import Errors
from smoothband._core.scores.mean import RowNoise
from smoothband._core.scores.steadied import Steadied
from smoothband._local.regression import LocalRegression, local_regression
from smoothband._local.regression_bandwidth import (
    RegressionJudge,
    where_possible,
)
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.checked_width import JUST_PAST, CheckedWidth, checked_width
from smoothband._model.side_width import SideWidth
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection, Selector
from smoothband._select.doubts import DominantWeights, Judge, in_a_hole
from smoothband._select.ties_at_cutoff import EndTies
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import Segments
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class ThinWindowTuning(Tuning):
    """When a regression's window loses the status ``thin_window``."""

    #: Few distinct values are no cause for doubt in a window of this many rows.
    enough_rows: int = 15


THIN_WINDOWS = ThinWindowTuning()


class Side(ABC):
    """In its methods, ``multiple`` is that of the selected bandwidth, or None if h was given."""

    #: The rows behind its curve.
    rows: Sample
    settings: Any
    #: Whether its curve is one straight line, which has no end.
    is_straight = False

    @property
    def kernel_is_flat(self) -> bool:
        """Whether a row on the edge of a window has its full weight."""
        return bool(self.settings.kernel == "uniform")

    @property
    def ends(self) -> tuple[float, float]:
        """The range of x over which it has a curve."""
        return self.rows.lowest, self.rows.highest

    @property
    def kind(self) -> Hashable:
        """What sides must share to be `joined`, or None if this one is fitted alone."""
        return None

    def joined(self, sides: Sequence[Any]) -> "Side":
        """Return sides of its kind as the segments of one."""
        raise NotImplementedError

    @abstractmethod
    def climb(self, errors: Errors) -> SideWidth:
        """Return its adaptive bandwidth."""

    @abstractmethod
    def verdict(self, errors: Errors) -> Judge:
        """Return what tells where the data contradict a bandwidth."""

    def ready(
        self, errors: Errors, selector: Selector | None, multiple: float, given: Floats | None
    ) -> "Side":
        """Return what to fit at a multiple of the selected h, or at the ``given`` ones."""
        return self

    @abstractmethod
    def fit(self, errors: Errors, points: Floats, chosen: Selection, multiple: float | None) -> Fit:
        """Return the conventional and the corrected estimate at some points."""

    @abstractmethod
    def has_heap_at(self, limit: Limit, errors: Errors, h: float, se: float) -> bool:
        """Tell whether tied rows beside a cutoff put in doubt a limit of some h and error."""


@dataclass(frozen=True)
class RegressionSide(Side):
    """A local polynomial regression."""

    rows: Sample
    settings: RegressionSettings
    noise: RowNoise
    #: Whether the caller gave weights, which a few rows might hold.
    weighted: bool
    #: Keeps the ladder's bandwidth within what the response needs, such as enough events.
    constrain: Callable[[AdaptiveWidth], AdaptiveWidth] | None = None

    @property
    def kind(self) -> Hashable:
        # Any other noise, and any constraint, holds arrays of one group.
        if type(self.noise) is not Steadied or self.constrain:
            return None
        return Steadied, self.noise.two_values

    def joined(self, sides: Sequence["RegressionSide"]) -> Side:
        noise = replace(self.noise, inflation=np.array([[side.noise.inflation] for side in sides]))
        return replace(self, rows=Segments.joined([side.rows for side in sides]), noise=noise)

    def _regression(self, errors: Errors) -> LocalRegression:
        return LocalRegression(self.rows, self.settings, self.noise, errors)

    def climb(self, errors: Errors) -> CheckedWidth:
        return checked_width(self._regression(errors), self.constrain)

    def verdict(self, errors: Errors) -> Judge:
        return RegressionJudge(self._regression(errors))

    def ready(
        self, errors: Errors, selector: Selector | None, multiple: float, given: Floats | None
    ) -> Side:
        selected = selector if given is None and isinstance(selector, CheckedWidth) else None
        planned = selected and selected.bridges and selected.values is not None
        if planned and isinstance(self.noise, Steadied):
            return replace(self, noise=replace(self.noise, at_single_values=True))
        return self

    def fit(self, errors: Errors, points: Floats, chosen: Selection, multiple: float | None) -> Fit:
        """Fit the orders p and p + 1 at one bandwidth."""
        h, _, bits, _ = chosen
        if multiple is None or multiple < 1:
            h = where_possible(self.rows, points, chosen.h, self.settings)
            if multiple:
                least = self.rows.nearest(points, self.settings.q + 1, distinct=True)
                h = np.maximum(h, np.minimum(JUST_PAST * least, chosen.h / multiple))
            bits = bits | (h > chosen.h) * status.BANDWIDTH_RAISED
        bits = bits | in_a_hole(self.rows, points, h)
        if self.weighted:
            bits = bits | DominantWeights(self.rows)(points, h)
        regression = self._regression(errors)
        estimate, windows = local_regression(regression, points, Selection(h, None, bits))
        filled = windows.eff_n * self.noise.draws_a_row >= THIN_WINDOWS.enough_rows
        bits = windows.status & ~(filled * status.THIN_WINDOW)
        return Fit(estimate, windows._replace(status=bits))

    def has_heap_at(self, limit: Limit, errors: Errors, h: float, se: float) -> bool:
        # The error of a slope says nothing of the noise in a level.
        shared_se = se if errors.shared and not self.settings.deriv else None
        ties = EndTies.of(limit, self.rows)
        return ties is not None and ties.mean_stands_out(h, shared_se)
