"""The adaptive bandwidth of `density`, its last check, and its verdict on a wider one."""

from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors
from smoothband._local.density_settings import LEAST_ROWS, DensitySettings
from smoothband._model.responses.density.histogram import drawn_rows
from smoothband._model.responses.density.rows import P, RecordedRows
from smoothband._model.side_width import SideWidth
from smoothband._select.adaptive import AdaptiveWidth, Climb, Verdict
from smoothband._select.bandwidths import Selection
from smoothband._select.density_probe import DensityProbe, density_window
from smoothband._select.grain import beyond_grain
from smoothband._select.steps import density_step
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Mask


@dataclass(frozen=True)
class DensityCheckTuning(Tuning):
    """When the rows contradict a density at its selected bandwidth."""

    #: The rows are counted within this share of the bandwidth.
    share_of_h: float = 0.25
    #: A difference of this many errors of that count is beyond doubt.
    beyond_doubt: float = 4.5


DENSITY_CHECK = DensityCheckTuning()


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


class AdaptiveDensity(SideWidth):
    """The adaptive selector of one side. Beyond the rows, h stays as it is at the last."""

    def __init__(
        self, side: RecordedRows, errors: Errors, limits: Floats, settings: DensitySettings
    ) -> None:
        step, rows = density_step(settings.kernel, P, 1), side.rows
        climb = Climb.of(rows, _probe(side, errors, limits, P))
        climb, self.grain = beyond_grain(climb, errors, of_density=True)
        self._width = within_rows(climb.width(step), rows, on_scale=bool(side.step))
        excess = climb.ladder.at_knots(np.asarray(climb.evidence.excess), self._width.h / 2)
        #: The variance of a count along x, over that of independent rows of one weight.
        self.excess = AdaptiveWidth(climb.ladder.knots, excess)
        self._edges = side.as_recorded if side.step and not side.circle else None

    @property
    def width(self) -> AdaptiveWidth:
        return self._width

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


def contradicted(
    side: RecordedRows,
    excess: AdaptiveWidth,
    limits: Floats,
    points: Floats,
    h: Floats,
    *,
    density: Floats,
) -> Mask:
    """Tell where the rows of a short stretch are beyond doubt more or fewer than a density says."""
    lines, h, density = map(side.rows.by_segment, (points, h, density))
    reach = np.minimum(DENSITY_CHECK.share_of_h * h, (lines - limits[..., :1]))
    reach = np.minimum(reach, limits[..., 1:] - lines)
    ends = np.stack([lines - reach, lines + reach], axis=-1)
    _, mass, _ = np.diff(side.amounts.running(np.nan_to_num(ends)))[..., 0]
    draws = side.rows.once.n / side.share / side.rows.by_segment(excess(points))
    # The root of a count has an error of one half.
    observed, expected = (
        np.sqrt(draws * line.clip(0) + 3 / 8) for line in (mass, 2 * reach * density)
    )
    apart = 2 * np.abs(observed - expected) > DENSITY_CHECK.beyond_doubt
    return (apart & (reach > side.step)).ravel()
