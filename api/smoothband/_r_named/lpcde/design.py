"""Step 1: the local polynomial in x, as weights on the rows of an x-window."""

from math import comb, factorial, prod

import numpy as np

from smoothband._r_named.lpcde.cloud import Slab
from smoothband._r_named.lpcde.settings import ConditionalSettings
from smoothband._select.constants import monomials
from smoothband_engine.data.kernels import kernel_array
from smoothband_engine.runtime.jit import Floats

_LEAST_EIGENVALUE = 1e-12
_LEAST_SLACK = 1e-8


def local_basis(
    rows: Slab, x0: Floats, hx: Floats, kernel: int, degree: int
) -> tuple[Floats, Floats]:
    """Return the product kernel times any weights, and the monomials in (x - x0) / hx."""
    x, weight = rows.x, 1.0 if rows.w is None else rows.w
    weight = weight * prod(kernel_array(kernel, *own) for own in zip(x, x0, hx, strict=True))
    u, exponents = (x - x0[:, None]) / hx[:, None], monomials(len(x), degree)
    basis, line = np.ones((len(exponents), x.shape[1])), {m: i for i, m in enumerate(exponents)}
    for i, m in enumerate(exponents[1:], 1):
        k = next(k for k, power in enumerate(m) if power)
        np.multiply(basis[line[(*m[:k], m[k] - 1, *m[k + 1 :])]], u[k], out=basis[i])
    return np.asarray(weight), basis


class Design:
    """The fit of one order. It keeps no rows, and takes those of `local_basis` as needed."""

    def __init__(
        self, weight: Floats, basis: Floats, order: int, settings: ConditionalSettings
    ) -> None:
        deriv = settings.deriv_x
        self.size = comb(len(deriv) + order, order)
        self.singular = True
        if np.count_nonzero(weight) <= self.size:
            return
        basis = basis[: self.size]
        gram = (basis * weight) @ basis.T
        lengths = np.sqrt(np.diagonal(gram))
        if not lengths.all():
            return
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        if values[0] < _LEAST_EIGENVALUE:
            return
        self.singular = False
        #: Turns the monomials into orthonormal polynomials.
        self.whiten = (vectors / np.sqrt(values)).T / lengths
        target = self.whiten[:, monomials(len(deriv), order).index(deriv)]
        self._target = prod(map(factorial, deriv)) * target @ self.whiten

    def b(self, weight: Floats, basis: Floats) -> Floats:
        """Return each row's weight in the derivative, per unit of hx."""
        return weight * (self._target @ basis[: self.size])

    def residual_weights(
        self, weight: Floats, basis: Floats, w: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the orthonormal polynomials, and omega but for the root of sum b^2 / sum |b| w."""
        orthonormal = self.whiten @ basis[: self.size]
        slack = 1 - weight * np.einsum("ki,ki->i", orthonormal, orthonormal)
        b = self.b(weight, basis) * (1.0 if w is None else w)
        return orthonormal, np.copysign(np.sqrt(np.abs(b) / np.maximum(slack, _LEAST_SLACK)), b)
