"""The groups of a table, each with an x and a ladder of its own."""

from collections.abc import Mapping

import numpy as np

from smoothband._local.regression_bandwidth import AdaptiveRegression, floor_of
from smoothband._model.batch import steps
from smoothband._model.batch.steps import SETTINGS
from smoothband._results.schema import Fields
from smoothband._results.status import extrapolated
from smoothband._run.batch import GroupBatch, in_stacks
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection
from smoothband._select.gaps import may_have_gaps
from smoothband._select.ladder import knot_count
from smoothband._select.mean_probe import MeanProbe
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats


class _Stacked(GroupBatch):
    """Groups with the same number of knots, and their selected bandwidths."""

    def __init__(self, groups: Mapping[int, Sample]) -> None:
        samples = list(groups.values())
        self.stack = stack = Stack.of([sample.rows for sample in samples])
        self.offsets = np.array([[sample.offset] for sample in samples])
        probe = MeanProbe(SETTINGS.q)
        self.sound, width = steps.climb(stack, probe, probe.ladder(stack), serial={})
        self.groups, self.low, self.high = np.array(list(groups)), stack.lowest, stack.highest
        self.selector = AdaptiveRegression(floor_of(stack, SETTINGS), width)
        self.steady: dict[int, AdaptiveWidth] = {}
        for k in np.flatnonzero(may_have_gaps(stack, width) & self.sound):
            knots, firsts = np.unique(width.knots[k], return_index=True)
            own = AdaptiveRegression.at(
                samples[k], AdaptiveWidth(knots, width.h[k, firsts]), SETTINGS
            )
            self.steady |= {int(k): own.steady} if own.steady else {}

    def _select(self, points: Floats) -> Selection:
        h, _, bits, _ = self.selector(points)
        for k, multiple in self.steady.items():
            h[k] *= multiple(points)
        return Selection(h, None, bits)

    def h_at(self, points: Floats) -> Floats:
        return self._select(points).h

    def evaluate(self, points: Floats, level: float) -> dict[int, Fields]:
        h, _, bits, _ = self._select(points)
        chosen = Selection(h, None, bits | extrapolated(self.stack, points, h))
        sound, curve = steps.fit(self.stack, self.offsets, points, chosen, serial={}, level=level)
        return self.by_group(curve, sound, points)


def in_batches(groups: Mapping[int, Sample]) -> list[GroupBatch]:
    """Select the bandwidths of those among some groups with independent noise that can be."""
    return in_stacks(groups, groups, knot_count, _Stacked)
