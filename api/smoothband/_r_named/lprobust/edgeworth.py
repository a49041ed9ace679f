"""The Edgeworth expansion of a robust interval's coverage error, estimated in one window.

Calonico, Cattaneo and Farrell (2018) write the error at bandwidth H as
q1 / (n H) + q2 n H^(2p+5) bias^2 + q3 H^(p+2) bias. q1 collects the skewness, the kurtosis and
the noise of the standard error, q2 is the price of squared bias, and q3 that of bias with skewness.

A *mean* is a sum over the window's N rows divided by N h. A *pair mean* is a sum over pairs of
different rows divided by N (N - 1) h^2. It factors into single sums, so the cost is O(N).
"""

from math import factorial

import numpy as np

from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.runtime.jit import Floats

#: The expansion is that of a 95% interval.
_Z = 1.959964
_ODD_1, _ODD_3 = _Z * (_Z**2 - 1), _Z * (_Z**2 - 3)


class Expansion:
    """The rows' weights in the bias-corrected estimate, and how the design perturbs them."""

    def __init__(
        self, fit: LocalFit, p: int, deriv: int, x: Floats, kernel: Floats, h: float
    ) -> None:
        """``fit`` is at one point, and ``kernel`` is K w at the x of its window.

        ``h`` is the bandwidth in the units of the objective.
        """
        self.h, self.kernel, size = h, kernel, x.size
        self.mean, self.pair_mean = 1 / (size * h), 1 / (size * (size - 1) * h * h)
        centre, scale = fit.factors.frame[0]
        powers = np.vander((x - centre) / scale, p + 2, increasing=True).T
        # In orthonormal polynomials, an entry of a hat matrix is a plain inner product.
        self.basis_q = fit.inverse[0].T @ powers / np.sqrt(self.mean)
        self.basis_p = self.basis_q[:-1]
        self.hat_p, self.hat_q = (np.square(b).sum(axis=0) for b in (self.basis_p, self.basis_q))
        #: Each row's weight in the estimate, and in the coefficient that its bias stems from.
        self.main = (
            factorial(deriv)
            * kernel
            * (fit.weights(p, deriv, fit.h)[0, 2:] @ powers[:-1])
            / self.mean
        )
        self.pilot = kernel * (fit.weights(p + 1, p + 1, fit.h)[0, 2:] @ powers) / self.mean
        #: The first power that the fit leaves out, the bias that it causes, and its fitted values.
        self.omitted = ((x - fit.point[0]) / fit.h[0]) ** (p + 1)
        self.leak = self.mean * self.main @ self.omitted
        self.omitted_fit = (self.mean * self.basis_p @ (kernel * self.omitted)) @ self.basis_p
        #: The same bias, with the weight taken from one row and the power from another.
        self.cross_leak = (self.main.sum() * self.omitted.sum() - self.main @ self.omitted) / (
            size * (size - 1)
        )
        self.corrected = self.main - self.leak * self.pilot

    def _own_effect(self, leak: float) -> Floats:
        """Return how each row's position perturbs its own corrected weight."""
        through_leak = 2 * self.h * self.leak + self.main * (self.omitted - self.omitted_fit) - leak
        through_main = self.main * (self.h - self.kernel * self.hat_p)
        return through_main - self.pilot * (through_leak - self.leak * self.kernel * self.hat_q)

    def _pair_effect(self, a: Floats, b: Floats) -> float:
        """Return the pair mean of a_i b_j times row j's perturbation of row i's weight."""
        main, pilot, kernel = self.main, self.pilot, self.kernel
        every_pair = (
            (self.h * main - pilot * (2 * self.h * self.leak - self.cross_leak)) @ a * b.sum()
            - (self.basis_p @ (kernel * a)) @ (self.basis_p @ (main * b))
            + (pilot @ a) * (main * self.omitted_fit @ b)
            - (pilot * self.omitted @ a) * (main @ b)
            + self.leak * (self.basis_q @ (kernel * a)) @ (self.basis_q @ (pilot * b))
        )
        return self.pair_mean * (every_pair - self._own_effect(self.cross_leak) @ (a * b))

    def _hat_pairs(self, a: Floats, b: Floats) -> float:
        """Return the pair mean of a_i b_j times the squared hat entry of the corrected fit."""
        basis = self.basis_q
        every_pair = np.sum(((basis * a) @ basis.T) * ((basis * b) @ basis.T))
        return self.pair_mean * (every_pair - a * b @ self.hat_q**2)

    def terms(self, residual: Floats, scale: float) -> tuple[float, float, float]:
        """Return q1, q2 and q3. ``scale`` is sd(y)^2 sd(x), which frees q1 from units."""
        mean, weight = self.mean, self.corrected
        score = weight * residual
        squares, weighted_noise = score * score, score * residual
        variance, skew = mean * squares.sum(), mean * squares @ score
        excess = squares - self.h * variance
        fitted_noise = (mean * self.basis_q @ (weighted_noise * self.kernel)) @ self.basis_q

        # The three parts of q1 are divided by the third, first and second power of the variance.
        skewness = skew**2 * (_Z**3 / 3 + 7 * _Z / 4 + _ODD_3 * variance / (4 * scale))
        leverage = (
            _ODD_1 / 4 * self._hat_pairs(weight * weight, (self.kernel * residual) ** 2)
            - _ODD_3 / 2 * mean * self._own_effect(self.h * self.leak) @ weighted_noise
            - _ODD_1 / 2 * mean * squares @ (self.kernel * self.hat_q)
        )
        design = self._pair_effect(weighted_noise, _ODD_3 * squares - _Z * excess)
        kurtosis = mean * (
            -_ODD_1 * (squares * weight) @ fitted_noise
            + _ODD_1 / 2 * (weight * weight) @ fitted_noise**2
            - _ODD_3 / 24 * squares @ squares
            + _ODD_1 / 4 * excess @ squares
            - _Z * (_Z**2 + 1) / 8 * excess @ excess
        )
        q1 = 2 * (skewness / variance**3 + leverage / variance + (design + kurtosis) / variance**2)
        return q1, -_Z / variance, 2 * skew * _Z**3 / (3 * variance**2)
