"""The pull of a residual on a robust mean."""

import numpy as np

from smoothband_engine.runtime.jit import Floats, floats, parallel


@parallel
def _redescending(
    start: int, stop: int, residuals: Floats, scales: Floats, whole: float, none: float, out: Floats
) -> None:
    for i in range(start, stop):
        size = abs(residuals[i]) / scales[i]
        t = min(max((size - whole) / (none - whole), 0.0), 1.0)
        root = 1.0 - t * t
        out[0, i] = residuals[i] * root * root if t < 1.0 else 0.0
        out[1, i] = root * (root - 4.0 * t * size / (none - whole)) if t < 1.0 else 0.0


def redescending(residuals: Floats, scales: Floats, whole: float, none: float) -> Floats:
    """Return each residual's pull, and the derivative of that.

    The pull is the residual up to ``whole`` scales. Its weight then falls as Tukey's bisquare does,
    to 0 at ``none`` scales.
    """
    out = np.empty((2, residuals.size))
    _redescending(
        residuals.size, 8 * residuals.size, floats(residuals), floats(scales), whole, none, out
    )
    return out
