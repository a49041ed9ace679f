"""Two ways of clustering, such as firms and years (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence

import numpy as np

from smoothband._core.errors.base import Source
from smoothband._core.errors.by_row import ByRow, MeanWindows, Observed
from smoothband._core.errors.residuals import MeanScores
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


class _Way(Source[MeanScores]):
    """A noise that reads the same rows with clusters of its own."""

    def __init__(self, noise: ByRow) -> None:
        self.noise, self._sides = noise, {side.lowest: side for side in noise.observed.sides}

    def side(self, like: Sample) -> Sample:
        """Return a side's rows with this way's clusters."""
        return self._sides[like.lowest]

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        return self.noise.uncertainty(scores._replace(sample=self.side(scores.sample)), wanted)


class _Rungs:
    """A ladder's windows on other rows."""

    def __init__(self, windows: MeanWindows, sample: Sample) -> None:
        self.sample, self.coarse = sample, windows.ladder.coarse
        self._ladder = windows.ladder

    def mean_nearby(self, values: Floats, reach: int) -> Floats:
        """Average over the windows of the same width."""
        return self._ladder.mean_nearby(values, reach)


class TwoWay(ByRow):
    """Rows may share their noise within the clusters of either way."""

    label = "clustered"

    def __init__(self, observed: Observed, noises: Sequence[ByRow]) -> None:
        """``noises`` are by the first way, by the second, and by their pairs."""
        super().__init__(observed)
        self.noises, self._ways = noises, [_Way(noise) for noise in noises]

    def ways(self) -> Sequence[Source[MeanScores]]:
        return self._ways

    def units(self) -> Ints | None:
        return self.noises[0].units()

    def bend_variance(self, windows: MeanWindows) -> Floats:
        first, second = (
            way.noise.bend_variance(
                windows._replace(ladder=_Rungs(windows, way.side(windows.ladder.sample)))
            )
            for way in self._ways[:2]
        )
        return np.maximum(first, second)
