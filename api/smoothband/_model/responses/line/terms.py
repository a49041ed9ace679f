"""The linear terms beside a straight line: those of least squares, with a fixed season."""

from dataclasses import replace

from smoothband._model.terms.blocks import Blocks
from smoothband._model.terms.coefficients import Coefficients
from smoothband._model.terms.season import Harmonics, Seasons
from smoothband._results.schema import Fields
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class OneLine(Blocks):
    """One block, so that the regression on the terms is that of least squares with x."""

    bends = False

    def __init__(
        self,
        rows: Sample,
        mean_weight: float,
        side_starts: Floats,
        period: float | None,
        count: int,
    ) -> None:
        super().__init__(rows, mean_weight, side_starts, None, 1)


class _HeldHarmonics(Harmonics):
    def fields(self, coefficients: Coefficients, level: float) -> Fields:
        return {}


class HeldSeasons(Seasons):
    """Seasons that keep their first harmonics, whatever y shows, and that no result lists.

    A finer harmonic moves no slope. So all series with the same times have the same terms.
    """

    reported = False

    def for_rows(self, rows: Sample) -> Harmonics:
        return _HeldHarmonics(**vars(replace(super().for_rows(rows), settled=True)))
