"""The steps of `Density` with a first axis of groups, for those with no ties and no weights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Windows
from smoothband._core.uncertainty import Uncertainty
from smoothband._input.finer import MOST_PIECES
from smoothband._local.density_settings import DensitySettings
from smoothband._model.responses.density.adaptive import within_rows
from smoothband._model.responses.density.empty import Scarcity, with_scarcity
from smoothband._model.responses.density.histogram import HISTOGRAM, edges_between
from smoothband._model.responses.density.rows import P
from smoothband._results.schema import Fields
from smoothband._run.batch import GroupBatch, in_stacks
from smoothband._select.adaptive import AdaptiveWidth, smoothed_crossings
from smoothband._select.density_probe import DensityProbe
from smoothband._select.ladder import knot_count
from smoothband._select.steps import density_step
from smoothband_engine.cdf.batch import Cutting, densities
from smoothband_engine.data.rungs import interpolate
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats

SETTINGS = DensitySettings(P)


class PlainGroup(NamedTuple):
    """One group."""

    rows: Sample
    #: Where its windows are cut off, and the range of its curve.
    limits: Floats
    ends: tuple[float, float]


class _Ranks(NamedTuple):
    """The amounts of each sample, whose rows all have one mass."""

    stack: Stack

    def running(self, points: Floats) -> Floats:
        """Return the rows, mass and squared mass up to each point."""
        x, n = self.stack.x, self.stack.n
        rows = interpolate(points, x, np.minimum(np.arange(x.shape[1]), n - 1) + 0.5)
        return np.array([rows, rows / n[..., None], rows / n[..., None] ** 2])


class _StackedDensities(GroupBatch):
    """Groups with the same number of knots, and their selected bandwidths."""

    def __init__(self, groups: Mapping[int, PlainGroup]) -> None:
        self.groups, plain = np.array(list(groups)), list(groups.values())
        self.sound = np.ones(len(plain), bool)
        self.stack = stack = Stack.of([group.rows.rows for group in plain])
        self.limits = np.array([group.limits for group in plain])
        self.low, self.high = np.array([group.ends for group in plain]).T[..., None]
        probe = DensityProbe(_Ranks(stack), P, ends=(self.limits[:, :1], self.limits[:, 1:]))
        ladder = probe.ladder(stack)
        h = smoothed_crossings(ladder, probe.evidence(ladder), probe.threshold)
        climbed = AdaptiveWidth(ladder.knots, density_step(SETTINGS.kernel, P, 1) * h)
        self.width = within_rows(climbed, stack, on_scale=False)

    def h_at(self, points: Floats) -> Floats:
        return self.width(points)

    def evaluate(self, points: Floats, level: float) -> dict[int, Fields]:
        stack, h = self.stack, self.width(points)
        outer = np.hstack([stack.lowest, stack.highest])
        ends = np.column_stack(edges_between(self.limits, outer, self.width(outer)))
        cutting = Cutting(
            self.width.knots, self.width.h, ends, float(HISTOGRAM.cells_per_h), float(MOST_PIECES)
        )
        values, se = densities(stack, cutting, points, h)
        sound, values = np.isfinite(se[0] + se[1]), values.clip(0)
        scarcity = Scarcity.of(stack, points, h, values.max(axis=0) + se[1], one_draw=1 / stack.n)
        windows = Windows(
            h.ravel(), None, stack.rows_within(points, h).ravel(), np.zeros(h.size, np.int32)
        )
        curve = Curve(values.reshape(2, -1), [Uncertainty(line.ravel()) for line in se], windows)
        curve = with_scarcity(curve, Scarcity(*map(np.ravel, scarcity)))
        return self.by_group(curve.inside_ribbon(Shape(lower=0.0), level), sound, points)


def in_batches(groups: Mapping[int, PlainGroup]) -> list[GroupBatch]:
    """Select the bandwidths of those among some groups that can be taken together."""
    return in_stacks(
        groups, {k: group.rows for k, group in groups.items()}, knot_count, _StackedDensities
    )
