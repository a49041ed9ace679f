"""Controls by dense least squares, and densities by each row's influence."""

from math import isqrt

import numpy as np

from naive.regression import KERNELS, smoother


def weights_of(x, w, c, h, order, kernel, deriv=0):
    """Return each row's weight in a coefficient of a local polynomial."""
    u = (x - c) / h
    inside = KERNELS[kernel](u) > 0
    out = np.zeros(x.size)
    out[inside] = smoother(u[inside], (KERNELS[kernel](u) * w)[inside], order)[0][deriv]
    return out / h**deriv


def controls(y, x, design, w, cluster=None):
    """Return the coefficients, their covariance, and the factor on the curve's own variance."""
    n, count = x.size, isqrt(x.size)
    firsts = np.unique(np.sort(x)[np.arange(count) * n // count])
    blocks = np.searchsorted(firsts, x, "right")[:, None] - 1 == np.arange(firsts.size)
    root = np.sqrt(w)[:, None]
    lines = np.hstack([blocks, blocks * (x[:, None] - firsts)]) * root
    both = np.column_stack([design, y]) * root
    both -= lines @ np.linalg.lstsq(lines, both, rcond=1e-11)[0]
    bread = np.linalg.pinv(both[:, :-1])
    scores = bread * (both[:, -1] - both[:, :-1] @ (g := bread @ both[:, -1]))
    spare = n - np.linalg.matrix_rank(lines, 1e-11) - g.size
    if cluster is not None:
        scores = np.array([np.bincount(cluster, own) for own in scores])
    factor = (n - 1) / spare * scores.shape[1] / (scores.shape[1] - 1)
    return g, scores @ scores.T * factor, 1 + g.size / spare


def density_influences(x, w, points, h, order, cutoff=-np.inf):
    """Return a density's estimates at some points, and each row's influence on them."""
    mass, estimates, influences = w / w.sum(), [], []
    for c in points:
        side = (x >= cutoff) == (c >= cutoff)
        a = weights_of(x, w * side, c, h, order, "triangular", 1)
        tails = side * ((x[:, None] <= x) @ a)
        estimates.append(mass @ tails)
        influences.append(mass * (tails - estimates[-1]))
    return np.array(estimates), np.array(influences)
