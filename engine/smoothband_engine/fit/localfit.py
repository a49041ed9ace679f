"""Local polynomial fits at a batch of points, and what follows from their factors."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np

from smoothband_engine.data import status
from smoothband_engine.fit.factor import Factors
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores


@cache
def _derivative(k: int, terms: int) -> tuple[Ints, Floats]:
    """Return the power and the factor in coefficient k of each of the first powers."""
    return np.maximum(np.arange(terms) - k, 0), np.array([float(comb(j, k)) for j in range(terms)])


@dataclass(frozen=True)
class LocalFit:
    """Weighted least squares of y on powers of x, for every order up to the one factored.

    Whatever needs an order that a window cannot support is NaN there. "Coefficient k" is that of
    ((x - point) / unit)^k; a unit of the data's own size keeps high orders from overflowing.
    """

    kernel: int
    point: Floats
    h: Floats
    factors: Factors
    inverse: Floats
    rank: Ints
    #: What was subtracted from y: one number, or one for each point.
    offset: Floats | float

    def take(self, which: slice | Ints) -> "LocalFit":
        """Return the fits at some of the points."""
        factors = self.factors.take(which)
        point, h, inverse = (lines[which] for lines in (self.point, self.h, self.inverse))
        offset = self.offset[which] if isinstance(self.offset, np.ndarray) else self.offset
        return LocalFit(self.kernel, point, h, factors, inverse, self.rank[which], offset)

    def status(self, order: int) -> Ints:
        """Say why the fit of an order fails, or 0."""
        cause = np.where(self.factors.distinct <= order, status.TOO_FEW_POINTS, status.SINGULAR)
        return np.where(self.rank <= order, cause, 0)

    @cached_property
    def _position(self) -> Floats:
        return (self.point - self.factors.frame[:, 0]) / self.factors.frame[:, 1]

    @cached_property
    def _powers(self) -> Floats:
        return np.vander(self._position, self.factors.r.shape[2] - 1, increasing=True)

    def _taylor(self, terms: int, k: int, unit: float | Floats) -> Floats:
        """Return coefficient k of each of the first powers of t."""
        if k == 0:
            return self._powers[:, :terms]
        lowered, binomials = _derivative(k, terms)
        scale = (unit / self.factors.frame[:, 1]) ** k
        return self._powers.take(lowered, axis=1) * binomials * scale[:, None]

    def _orthonormal(self, taylor: Floats) -> Floats:
        """Return coefficient k of each orthonormal polynomial, from that of each power."""
        size = taylor.shape[1]
        return np.einsum("...i,...ij->...j", taylor, self.inverse[:, :size, :size])

    def _polynomial(self, orthonormal: Floats) -> Floats:
        size = orthonormal.shape[1]
        powers = np.einsum("mij,mj->mi", self.inverse[:, :size, :size], orthonormal)
        return np.concatenate([self.factors.frame, powers], axis=1)

    def coefficient(self, order: int, k: int, unit: float | Floats = 1.0) -> Floats:
        """Return coefficient k of the fit of an order."""
        z = self._orthonormal(self._taylor(order + 1, k, unit))
        value = np.einsum("...j,...j->...", z, self.factors.r[:, : order + 1, -1])
        return value + self.offset if k == 0 else value

    def weights(self, order: int, k: int, unit: float | Floats = 1.0) -> Floats:
        """Return the polynomial P for which coefficient k is the sum of K w P(x) y."""
        return self._polynomial(self._orthonormal(self._taylor(order + 1, k, unit)))

    def weights_of_sum(self, order: int, factors: Floats) -> Floats:
        """Return the `weights` of a sum of the first coefficients, each times its factors."""
        terms = (line[:, None] * self._taylor(order + 1, k, 1.0) for k, line in enumerate(factors))
        return self._polynomial(self._orthonormal(np.sum(list(terms), axis=0)))

    def polynomial(self, k: int) -> Floats:
        """Return the orthonormal polynomial of degree k."""
        return np.concatenate([self.factors.frame, self.inverse[:, : k + 1, k]], axis=1)

    def fitted(self, order: int) -> Floats:
        """Return the fitted polynomial of the centred y."""
        return self._polynomial(self.factors.r[:, : order + 1, -1])

    def basis(self, order: int) -> Floats:
        """Return the orthonormal polynomials' coefficients in t, one polynomial a row."""
        return np.ascontiguousarray(self.inverse[:, : order + 1, : order + 1].swapaxes(1, 2))

    def leak(self, order: int, k: int, power: int, unit: float | Floats = 1.0) -> Floats:
        """Return coefficient k of the fit to ((x - point) / unit)^power, a power above the order.

        The fit reproduces the powers of t up to its order, so only the higher ones contribute.
        """
        taylor = self._taylor(power + 1, k, unit)
        z = self._orthonormal(taylor[:, : order + 1])
        total, back = np.zeros(len(z)), -self._position
        for j in range(order + 1, power + 1):
            error = np.einsum("mi,mi->m", z, self.factors.r[:, : order + 1, j]) - taylor[:, j]
            total = total * back + comb(power, j) * error
        return total * (self.factors.frame[:, 1] / unit) ** power

    def scores(self, weights: Floats) -> Scores:
        """Return scores with a residual of 1, for a weight polynomial on this fit's window."""
        return Scores(self.kernel, self.point, self.h, self.h[:, None], weights[:, None])
