"""A sample on a circle, with its rows repeated for half a turn at each end."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import numpy as np

from smoothband_engine.fit.part import Part, Stretch
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.fit.sample import Answer, Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores


class Ring(Sample):
    """No window may be wider than one turn, so that it holds each row once.

    The repeated rows are a sample on a line, in memory or on partitions, which answers for it.
    """

    def __init__(self, once: Sample, start: float, period: float) -> None:
        """The rows of ``once`` lie within one turn from ``start``."""
        self._once, self.start, self.period = once, start, period
        half = start + period / 2
        self._line = line = once.rearranged(
            [Stretch(half, np.inf, -period), Stretch(), Stretch(-np.inf, half, period)]
        )
        self.sizes, self.lowest, self.highest = line.sizes, line.lowest, line.highest
        self.offset, self.in_memory = line.offset, line.in_memory

    @property
    def once(self) -> Sample:
        """The rows without their repeats."""
        return self._once

    @property
    def part(self) -> Part:  # type: ignore[override]
        """The one part of rows in memory."""
        return self._line.part

    @property
    def cluster_keys(self) -> Ints:  # type: ignore[override]
        return self._line.cluster_keys

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        return self._line.each(ask, *args)

    def together(self, *jobs: Callable[[], Any]) -> list[Any]:
        return self._line.together(*jobs)

    def for_each(
        self, step: Callable[..., Answer], items: Iterable[Any], *args: Any
    ) -> list[Answer]:
        return self._line.for_each(step, items, *args)

    def by_cluster(self, ask: Callable[..., Floats], *args: Any) -> Floats:
        return self._line.by_cluster(ask, *args)

    def per_part(self, make: Callable[..., Answer], *args: Any) -> PerPart[Answer]:
        return self._line.per_part(make, *args)

    def rebuilt(
        self, change: Callable[..., Part], *args: Any, offset: float | None = None
    ) -> "Ring":
        """Change the rows with their repeats. `once` stays as it was."""
        ring = copy(self)
        ring._line = self._line.rebuilt(change, *args, offset=offset)
        ring.offset = ring._line.offset
        for cached in ("sd_y", "_by_clustering"):
            vars(ring).pop(cached, None)
        return ring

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
