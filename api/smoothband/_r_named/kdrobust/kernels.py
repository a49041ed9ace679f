"""The kernels K and L of the density and its second derivative."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial


def integral(curve: Polynomial, power: int = 0) -> float:
    """Integrate u^power times a polynomial over [-1, 1]."""
    powers = power + np.arange(len(curve))
    return float(np.sum(curve.coef * np.where(powers % 2, 0, 2 / (powers + 1))))


class Kernel(NamedTuple):
    """A pair of kernels on [-1, 1], with the constants of their rule of thumb."""

    density: Polynomial
    curvature: Polynomial
    h_constant: float
    b_constant: float

    @property
    def mu(self) -> float:
        """The constant of the leading bias."""
        return integral(self.density, 2) / 2

    def correction(self, compat: bool) -> Polynomial:
        """Return what the bias correction subtracts from K when b = h."""
        return self.curvature * (integral(self.curvature, 4) / 24 if compat else self.mu)


KERNELS = {
    "epanechnikov": Kernel(
        Polynomial([0.75, 0, -0.75]), Polynomial([-1, 0, 6, 0, -5]) * 105 / 16, 2.34, 3.49
    ),
    "uniform": Kernel(Polynomial([0.5]), Polynomial([-1, 0, 3]) * 15 / 4, 1.06, 1.0),
}
