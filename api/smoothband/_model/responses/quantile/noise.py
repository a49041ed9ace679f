"""The noise of a quantile's working response, whose size at each row is known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smoothband._core.errors.by_row import ByRow, MeanWindows, Observed
from smoothband._core.errors.residuals import MeanScores, under_unit_noise
from smoothband._core.errors.serial.noise import Serial
from smoothband._core.errors.serial.series import Timeline
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.responses.quantile.pilot import NORMAL
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class OfKnownSize(ByRow):
    """Independent rows. In a tail, neighbours would mostly show no noise at all."""

    def __init__(self, observed: Observed, *, sizes: Sample) -> None:
        """The weights of ``sizes`` are the rows' own, times the size of their noise."""
        super().__init__(observed)
        self._sizes = sizes

    def bend_variance(self, windows: MeanWindows) -> Floats:
        _, fit, degree = windows
        terms = [under_unit_noise(fit.scores(fit.polynomial(k))) for k in (degree, degree + 1)]
        known = np.nan_to_num(self._sizes.totals(terms)).mean(axis=0)
        # A few rows beyond a far quantile are a large bend, but show as much noise.
        return np.maximum(known, super().bend_variance(windows))

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        batch = [under_unit_noise(sandwich.weights) for sandwich in scores.sandwiches]
        df = np.full(scores.size.shape, np.inf)
        return [
            Uncertainty(np.sqrt(variance), self._sizes.gram(own) if joint else None, df)
            for variance, own, joint in zip(
                self._sizes.totals(batch), batch, wanted.cov, strict=True
            )
        ]


def _shares(noise: Serial, kept: float) -> Floats:
    """Return each model's variances as shares, with only so much of its memory kept."""
    shares = noise.memory.sizes / noise.memory.sizes.sum(axis=1, keepdims=True) * kept
    shares[:, 0] += 1 - kept
    return shares


def with_memory(
    observed: Observed,
    *,
    base: Callable[[Observed], ByRow],
    sizes: Floats,
    found: list[ByRow],
    tau: float,
) -> Serial:
    """Return the noise of a series, from that ``found`` in y and in its distance from the centre.

    A quantile's own response cannot show its memory: a few spells beyond it would pass for events.
    """
    z = NORMAL.inv_cdf(tau)
    # For normal noise, these are the correlations of each with lying beyond the quantile.
    of_level = NORMAL.pdf(z) / np.sqrt(tau * (1 - tau))
    pairs = zip(found, (of_level, of_level * abs(z) / np.sqrt(2)), strict=True)
    noise, kept = max(
        ((own, share) for own, share in pairs if isinstance(own, Serial)),
        key=lambda pair: pair[1] * pair[0].autocorrelation * pair[0].memory.length,
    )
    timeline, x = Timeline.of(observed.sides, known=True), observed.sample.part.rows.x
    assert timeline is not None
    memory = replace(noise.memory, sizes=_shares(noise, kept))
    scales: list[Floats | None] = [np.interp(side.x, x, sizes) for side in timeline.sides]
    return Serial(
        base(observed), replace(noise.study, timeline=timeline, memory=memory, scales=scales)
    )
