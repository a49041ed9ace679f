"""The adaptive bandwidth of `density`, and its verdict on a wider one."""

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._local.density_settings import LEAST_ROWS, DensitySettings
from smoothband._model.responses.density.histogram import drawn_rows
from smoothband._model.responses.density.rows import P, RecordedRows
from smoothband._select.adaptive import AdaptiveWidth, Verdict
from smoothband._select.bandwidths import Selection
from smoothband._select.density_probe import DensityProbe, density_window
from smoothband._select.steps import density_step
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


def _probe(side: RecordedRows, errors: Errors, limits: Floats, degree: int) -> DensityProbe:
    # Three cells can show a bend, so that a coarse scale is not smoothed at all if need be.
    spare = 1 if side.cells else 3
    ends = limits[..., :1], limits[..., 1:]
    return DensityProbe(side.amounts, degree, errors, drawn_rows(side), ends, spare)


def within_rows(climbed: AdaptiveWidth, rows: Sample, *, on_scale: bool) -> AdaptiveWidth:
    """Let each window reach enough rows, and go no farther than the last."""
    knots = climbed.knots
    least_rows, least_values = rows.reach(knots, LEAST_ROWS + P, P + (0 if on_scale else 2))
    farthest = np.maximum(knots - rows.lowest, rows.highest - knots)
    h = np.minimum(np.maximum(climbed.h, least_rows), farthest)
    # Rounding must not decide whether a window holds the row that set its width.
    return AdaptiveWidth(knots, (1 + 1e-9) * np.maximum(h, 0 if on_scale else least_values))


class AdaptiveDensity:
    """The adaptive selector of one side. Beyond the rows, h stays as it is at the last."""

    def __init__(
        self, side: RecordedRows, errors: Errors, limits: Floats, settings: DensitySettings
    ) -> None:
        step, rows = density_step(settings.kernel, P, 1), side.rows
        climbed = AdaptiveWidth.climb(rows, _probe(side, errors, limits, P), step)
        self.width = within_rows(climbed, rows, on_scale=bool(side.step))
        self._edges = side.as_recorded if side.step and not side.circle else None

    def __call__(self, points: Floats) -> Selection:
        h = self.width(points)
        if edges := self._edges:
            inside = points.clip(edges.lowest, edges.highest)
            h = np.maximum(h, 1.01 * edges.nearest(inside, P + 2, distinct=True))
        return Selection.of(h)


def verdict_on(
    side: RecordedRows, errors: Errors, limits: Floats, settings: DensitySettings
) -> Verdict:
    """Return what tells where the data contradict a bandwidth."""
    probe = _probe(side, errors, limits, P + 1)
    return Verdict.of(probe.ladder(side.rows, coarse=True), probe, density_window(settings.kernel))
