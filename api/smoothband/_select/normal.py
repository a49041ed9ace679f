"""The normal reference model of the density selectors, and the search for their optimum."""

from collections.abc import Callable
from math import pi, sqrt

import numpy as np
from numpy.polynomial.hermite_e import hermeval

from smoothband_engine.runtime.jit import Floats, Mask


def normal_derivative(z: Floats, j: int) -> Floats:
    """Return the j-th derivative of the standard normal CDF, for j >= 1."""
    return (-1) ** (j - 1) * hermeval(z, [0] * (j - 1) + [1]) * np.exp(-z * z / 2) / sqrt(2 * pi)


def bernoulli_variance(z: Floats) -> Floats:
    """Return Phi(z) Phi(-z)."""
    from scipy.special import ndtr

    return ndtr(z) * ndtr(-z)


def turning_point(rising: Callable[[Floats], Mask], upper: Floats) -> Floats:
    """Return where each condition turns true below ``upper``, by bisection on the logarithm."""
    root, step = upper, 2.0**64
    for _ in range(50):
        lower = root / step
        root, step = np.where(rising(lower), lower, root), sqrt(step)
    return root
