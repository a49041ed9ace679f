"""The limits that a family sets to the ladder's bandwidth."""

from dataclasses import dataclass

import numpy as np

from smoothband._model.responses.link.counts import row_variances
from smoothband._model.responses.link.tuning import FAMILY
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: An event is expected where the running sum passes a whole number plus this. Flat means may hit
#: one half exactly, where rounding would decide.
_HALF = 0.499_999


def _expected(part: Part, event: float) -> Floats:
    # One row can fill the least window, and counting more would cost memory.
    return np.minimum(row_variances(part) / event, FAMILY.least_events)


def _expected_in_all(part: Part, event: float) -> float:
    return _expected(part, event).sum()


def _one_for_each_event(part: Part, event: float, totals: Floats) -> Part | None:
    """Return one row for each event that the pilot expects, given the number in every part."""
    before = totals[: part.number].sum()
    running = np.cumsum(np.append(before, _expected(part, event)))
    x = part.rows.x.repeat(np.diff(np.floor(running - _HALF)).astype(np.int64))
    return Part(Rows(x)) if x.size else None


@dataclass(frozen=True)
class LinkWindow:
    """Narrows the bandwidth of one side where the link adds a bend, and keeps some events in it."""

    side: Sample
    #: What one event adds to y, and the half-width of the kernel's window at bandwidth 1.
    event: float
    window: float
    #: The bandwidth on the scale of y; or None while that is sought, for the pilot.
    of_y: AdaptiveWidth | None

    def __call__(self, width: AdaptiveWidth) -> AdaptiveWidth:
        h, events = width.h, FAMILY.pilot_events
        if self.of_y:
            # A curve that is straighter in y than in its link nears 0 or 1, as a calibration curve
            # does. The link bends most where events are fewest, which hides that from the ladder.
            share = (h / self.of_y(width.knots)).clip(FAMILY.least_share, 1)
            h, events = FAMILY.share_of_ladder * share * h, FAMILY.least_events
        least = self._reach(width.knots, events) / self.window
        return AdaptiveWidth(width.knots, np.maximum(h, least))

    def _reach(self, points: Floats, events: int) -> Floats:
        """Return the distance within which the pilot expects so many events."""
        totals = np.array(self.side.once.each(_expected_in_all, self.event))
        expected = self.side.subset(_one_for_each_event, self.event, totals)
        if expected and expected.n >= events:
            return expected.nearest(points, events)
        return self.side.farthest(points)
