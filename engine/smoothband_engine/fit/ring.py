"""A sample on a circle, with its rows repeated for half a turn at each end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores


class Ring(Sample):
    """No window may be wider than one turn, so that it holds each row once."""

    def __init__(self, once: Sample, start: float, period: float) -> None:
        """The rows of ``once`` lie within one turn from ``start``."""
        self._once, self.start, self.period = once, start, period
        x = once.x
        half = int(np.searchsorted(x, start + period / 2))
        places = np.concatenate([x[half:] - period, x, x[:half] + period])
        longer = once.part.take(np.r_[half : x.size, : x.size, :half], places)
        assert longer is not None
        super().__init__(longer, once.offset)

    @property
    def once(self) -> Sample:
        """The rows without their repeats."""
        return self._once

    def subset(self, change: Callable[..., Part | None], *args: Any) -> "Ring | None":
        """Change the rows of one turn, and repeat what is left."""
        left = self._once.subset(change, *args)
        return Ring(left, self.start, self.period) if left else None

    def gram(self, scores: Scores) -> Floats:
        """Return the inner products of scores, in which a repeated row is still the same row."""
        m, reach = scores.point.size, scores.reach
        again = np.flatnonzero(scores.point + self.period - reach < np.nanmax(scores.point + reach))
        both = scores.take(np.append(np.arange(m), again))
        both.point[m:] += self.period
        both.weight[m:, :, 0] += self.period
        products = super().gram(both)
        across = np.zeros((m, m))
        across[:, again] = products[:m, m:]
        return products[:m, :m] + across + across.T
