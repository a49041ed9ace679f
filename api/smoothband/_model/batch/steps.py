"""The steps of a default mean with a first axis of samples, and which samples they serve soundly.

Any sample for which they would not give the same numbers is left to the plain steps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Windows
from smoothband._core.errors.serial.errors import Serial, SharedTerms, modelled_errors
from smoothband._core.scores.mean import window_noise
from smoothband._core.scores.steadied import STEADYING, with_wider
from smoothband._core.uncertainty import Uncertainty
from smoothband._local.regression_settings import RegressionSettings
from smoothband._select.adaptive import AdaptiveWidth, smoothed_crossings
from smoothband._select.bandwidths import Selection
from smoothband._select.ladder import Evidence, Ladder
from smoothband._select.mean_probe import MeanProbe
from smoothband._select.steps import regression_step
from smoothband_engine.data import status
from smoothband_engine.data.kernels import EPANECHNIKOV
from smoothband_engine.fit.batch import fit_all, probe_all
from smoothband_engine.fit.stack import Stack
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores

SETTINGS = RegressionSettings()
#: An error this small, next to the size of y, may be that of a window in which y is constant.
_ROUNDING = 1e-9


def climb(
    stack: Stack,
    probe: MeanProbe,
    ladder: Ladder[Any],
    serial: Mapping[int, Serial],
    terms: SharedTerms | None = None,
) -> tuple[np.ndarray, AdaptiveWidth]:
    """Return which samples are sound, and the ladder's bandwidths.

    ``serial`` holds the noise of those with memory, which must share the windows in ``terms``.
    """
    squares, noises, rows = probe_all(stack, ladder.nodes, ladder.h)
    variance = window_noise(ladder, rows, noises[..., 0], noises[..., -2] + noises[..., -1])
    for k, noise in serial.items():
        assert terms
        np.maximum(variance[k], terms.variance(noise), out=variance[k])
    evidence = Evidence(probe.bend(squares, variance), rows)
    h = smoothed_crossings(ladder, evidence, probe.threshold)
    h *= regression_step(SETTINGS.kernel, SETTINGS.p, 0)
    for k, noise in serial.items():
        np.minimum(h[k], noise.widest, out=h[k])
    return ~np.isnan(squares.sum(axis=(1, 2))), AdaptiveWidth(ladder.knots, h)


def fit(
    stack: Stack,
    offsets: Floats,
    points: Floats,
    chosen: Selection,
    *,
    serial: Mapping[int, Serial],
    level: float,
) -> tuple[np.ndarray, Curve]:
    """Return which (samples, points) are sound, and the samples' curves one after another.

    ``offsets`` is a column of what was subtracted from each y.
    """
    h, bits = chosen.h, chosen.status.astype(np.int32)
    found, wide = fit_all(stack, points, h), fit_all(stack, points, STEADYING.width_multiple * h)
    wider = np.where(np.isnan(wide.values[0]), np.inf, wide.variances[1] / wide.sums[1])
    rows = 1 / found.sums[1]
    se = np.sqrt(with_wider(found.variances / found.sums, rows, wider) * found.sums)
    df, lowest = rows + STEADYING.prior_rows, float(stack.x[0, 0])
    if members := list(serial):
        at, widths = np.tile(points, len(members)), h[members].ravel()
        conventional, corrected = (
            Scores(
                EPANECHNIKOV, at, widths, widths[:, None], lines[members].reshape(at.size, 1, -1)
            )
            for lines in found.weights
        )
        noises = list(serial.values())
        modelled, memory_df = modelled_errors(noises, lowest, conventional, corrected)
        se[:, members] = np.maximum(se[:, members], modelled)
        df[members] = np.fmin(df[members], memory_df)
        bits[[k for k, noise in serial.items() if noise.wanders]] |= status.WANDERING
    size = np.abs(offsets) + np.abs(stack.y).max(axis=1, keepdims=True)
    sound = np.isfinite(found.values[0] + se[1] + wider)
    sound &= found.variances[1] > (_ROUNDING * size) ** 2
    parts = [Uncertainty(line.ravel(), df=df.ravel()) for line in se]
    windows = Windows(h.ravel(), h.ravel(), found.rows.ravel().astype(np.int64), bits.ravel())
    curve = Curve((found.values + offsets).reshape(2, -1), parts, windows)
    return sound, curve.inside_ribbon(Shape(), level)
