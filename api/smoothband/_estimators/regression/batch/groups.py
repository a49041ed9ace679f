"""The groups of a table, each with an x and a ladder of its own."""

from collections.abc import Mapping

import numpy as np

from smoothband._core.noise.by_row import ByRow, Observed
from smoothband._estimators.regression.adaptive import AdaptiveRegression, floor_of
from smoothband._estimators.regression.batch import steps
from smoothband._estimators.regression.batch.steps import LEAST_ROWS, MOST_ROWS, SETTINGS
from smoothband._results.schema import Fields
from smoothband._results.status import extrapolated
from smoothband._run.batch import GroupBatch
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection
from smoothband._select.gaps import may_have_gaps
from smoothband._select.ladder import knot_count
from smoothband._select.mean_probe import MeanProbe
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: Fewer groups do not repay the loops that a batch must first compile or load.
_LEAST_GROUPS = 16


class _Stacked(GroupBatch):
    """Groups with the same number of knots, and their selected bandwidths."""

    def __init__(self, groups: Mapping[int, Sample]) -> None:
        samples = list(groups.values())
        self.stack = stack = Stack.of([sample.part.rows for sample in samples])
        self.offsets = np.array([[sample.offset] for sample in samples])
        probe = MeanProbe(SETTINGS.q, ByRow(Observed(samples[0], samples[:1])))
        self.sound, width = steps.climb(stack, probe, probe.ladder(stack), serial={})
        self.groups = np.array(list(groups))
        self.selector = AdaptiveRegression(floor_of(stack, SETTINGS), width)
        self.steady: dict[int, AdaptiveWidth] = {}
        for k in np.flatnonzero(may_have_gaps(stack, width) & self.sound):
            knots, firsts = np.unique(width.knots[k], return_index=True)
            own = AdaptiveRegression.at(
                samples[k], AdaptiveWidth(knots, width.h[k, firsts]), SETTINGS
            )
            self.steady |= {int(k): own.steady} if own.steady else {}

    @property
    def members(self) -> list[int]:
        return self.groups[self.sound].tolist()

    def _select(self, points: Floats) -> Selection:
        h, _, bits, _ = self.selector(points)
        for k, multiple in self.steady.items():
            h[k] *= multiple(points)
        return Selection(h, None, bits)

    def _outside(self, points: Floats) -> np.ndarray:
        return (points < self.stack.lowest) | (points > self.stack.highest)

    def narrowest(self, points: Floats) -> Floats:
        served = ~self._outside(points) & self.sound[:, None]
        return self._select(points).h.min(axis=0, where=served, initial=np.inf)

    def evaluate(self, points: Floats, level: float) -> dict[int, Fields]:
        (h, _, bits, _), outside = self._select(points), self._outside(points)
        chosen = Selection(h, None, bits | extrapolated(self.stack, points, h))
        sound, curve = steps.fit(self.stack, self.offsets, points, chosen, serial={}, level=level)
        fields = curve.blanked(outside.ravel(), status.OUTSIDE_GROUP).fields()
        fields["status"] = fields["status"][0], fields["status"][1].astype(np.int32)
        lines = [(name, dims, line.reshape(h.shape)) for name, (dims, line) in fields.items()]
        return {
            int(self.groups[k]): {name: (dims, line[k]) for name, dims, line in lines}
            for k in np.flatnonzero(self.sound & (sound | outside).all(axis=1))
        }


def in_batches(groups: Mapping[int, Sample]) -> list[GroupBatch]:
    """Select the bandwidths of those among some groups with independent noise that can be."""
    by_knots: dict[int, list[int]] = {}
    for k, sample in groups.items():
        if LEAST_ROWS <= sample.n <= MOST_ROWS and sample.part.group_starts() is None:
            by_knots.setdefault(knot_count(sample.n), []).append(k)
    if sum(map(len, by_knots.values())) < _LEAST_GROUPS:
        return []
    stacks = [
        {k: groups[k] for k in alike[block]}
        for alike in by_knots.values()
        for block in even_blocks(len(alike), steps.at_once(max(groups[k].n for k in alike)))
    ]
    return map_on_threads(_Stacked, stacks)
