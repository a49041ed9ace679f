"""The gradient of the cross-validation objective in the bandwidths of x."""

import numpy as np

from smoothband_engine.data.rows import dot, multiply
from smoothband_engine.mixed.weights import (
    Covariates,
    Points,
    Weights,
    dot3,
    fit_at_point,
    log_slopes,
    remove_fit,
)
from smoothband_engine.runtime.jit import Floats, Ints, parallel


@parallel
def _contract(
    start: int,
    stop: int,
    rows: Covariates,
    points: Points,
    fits: Weights,
    pull: Floats,
    ends: Ints,
    out: Floats,
) -> None:
    p, n = rows.x.shape
    work = np.empty((2, n))
    for j in range(start, stop):
        line = pull[j]
        remove_fit(line, fits.share[j], fits.basis[j], fits.sign[j], n)
        if fits.sign.shape[1]:
            fit_at_point(fits.basis[j], fits.sign[j], work[0])
            multiply(line, work[0])
        first = 0
        for cell in range(ends.size):
            own = dot(line[first : ends[cell]], fits.continuous[j][first:])
            out[j, p + cell], first = own / fits.total[j], ends[cell]
        multiply(line, fits.share[j])
        for k in range(p):
            log_slopes(rows, points, j, k, work[0], work[1])
            out[j, k] = -dot3(line, work[0], work[1])


def contract(
    rows: Covariates, points: Points, fits: Weights, pull: Floats, ends: Ints
) -> tuple[Floats, Floats]:
    """Differentiate the sum of w * pull, for rows in order of cell. ``pull`` is overwritten.

    Return, for each point, the derivative in each continuous log h, and in its cell weights.
    """
    p = len(rows.x)
    out = np.empty((len(pull), p + ends.size))
    _contract(len(pull), pull.size * (1 + p), rows, points, fits, pull, ends, out)
    return out[:, :p], out[:, p:]
