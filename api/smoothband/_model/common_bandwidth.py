"""One bandwidth for both sides of a cutoff, chosen for the jump. See docs/methods/applied.md."""

import numpy as np

from smoothband._local.regression_bandwidth import AdaptiveRegression, window_of
from smoothband._local.regression_settings import RegressionSettings
from smoothband._select.adaptive import AdaptiveWidth
from smoothband_engine.fit.sample import Sample

#: The multiple of the sides' own bandwidths that the corrected jump bears, and the constant of the
#: rule of thumb.
_WIDER, _THUMB = 1.85, 2.0


def rule_of_thumb(sample: Sample, settings: RegressionSettings) -> float:
    """Return the widest common bandwidth. A bend that no window shows can still bias a jump."""
    return (
        _THUMB * sample.robust_sd_x * sample.n ** (-1 / (2 * settings.q + 3)) / window_of(settings)
    )


def in_common(
    sample: Sample,
    sides: list[Sample],
    own: list[AdaptiveRegression],
    at: float,
    settings: RegressionSettings,
) -> list[AdaptiveRegression]:
    """Return each side's selector at one bandwidth, from their adaptive ones."""
    cutoff = np.array([at])
    # The sharper bend of the two counts for more.
    mean = np.mean([selector(cutoff).h[0] ** -2 for selector in own]) ** -0.5
    h = min(_WIDER * mean, rule_of_thumb(sample, settings))

    def selectors(width: float) -> list[AdaptiveRegression]:
        return [
            AdaptiveRegression.at(side, AdaptiveWidth(knots, np.full(knots.size, width)), settings)
            for side, knots in zip(sides, (selector.width.knots for selector in own), strict=True)
        ]

    found = selectors(h)
    # One side may need more to hold enough values, and the other then follows.
    needed = max(selector(cutoff).h[0] for selector in found)
    return selectors(needed) if needed > h else found
