"""The local plane and the local quadratic, from a window's sums.

Their *terms* are 1, u, v, u^2, uv and v^2, where u and v run from -1 to 1 across the window.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats, Mask, Matrix, floats, parallel, step

#: The powers of u and of v in each term.
ACROSS, UP = (0, 1, 0, 2, 1, 0), (0, 0, 1, 0, 1, 2)
#: The terms of a plane, and of a quadratic.
PLANE, QUADRATIC = 3, 6
#: A term that keeps less than this share of its sum of squares depends on the earlier ones.
_DEPENDENT = 1e-10


def of_terms(sums: Floats) -> Matrix:
    """Return the (windows, terms) sums of each term."""
    return sums[:, ACROSS, UP]


def of_products(sums: Floats) -> Floats:
    """Return the (windows, terms, terms) sums of their products."""
    return sums[:, np.add.outer(ACROSS, ACROSS), np.add.outer(UP, UP)]


@step
def orthonormalize(sums: Matrix, terms: int, out: Matrix) -> None:
    """Write polynomials that are orthonormal in a window, one a line. A dependent one is 0."""
    for k in range(terms):
        for i in range(QUADRATIC):
            out[k, i] = 1.0 if i == k else 0.0
        whole = left = sums[2 * ACROSS[k], 2 * UP[k]]
        for j in range(k):
            share = 0.0
            for i in range(j + 1):
                share += out[j, i] * sums[ACROSS[i] + ACROSS[k], UP[i] + UP[k]]
            left -= share * share
            for i in range(j + 1):
                out[k, i] -= share * out[j, i]
        scale = 1.0 / np.sqrt(left) if left > _DEPENDENT * whole and whole > 0.0 else 0.0
        for i in range(k + 1):
            out[k, i] *= scale


@parallel
def _bases(start: int, stop: int, sums: Floats, terms: int, out: Floats) -> None:
    for k in range(start, stop):
        orthonormalize(sums[k], terms, out[k])


class WindowBasis(NamedTuple):
    """Each window's orthonormal polynomials, of which the first three are planes."""

    #: (windows, polynomials, terms)
    lines: Floats

    @classmethod
    def of(cls, sums: Floats) -> "WindowBasis":
        """Return it from the sums of the weights: of planes alone, if those end at degree 2."""
        terms = QUADRATIC if sums.shape[1] > PLANE else PLANE
        lines = np.zeros((len(sums), terms, QUADRATIC))
        _bases(len(sums), 200 * len(sums), floats(sums), terms, lines)
        return cls(lines)

    def determined(self, terms: int) -> Mask:
        """Tell where the rows settle each of the first so many terms."""
        return np.diagonal(self.lines, axis1=1, axis2=2)[:, :terms].min(axis=1) > 0

    def solve(self, terms: int, totals: Matrix) -> Matrix:
        """Return the least-squares coefficients from the totals of y times each term."""
        lines = self.lines[:, :terms]
        return np.einsum("mk,mkt->mt", np.einsum("mkt,mt->mk", lines, totals), lines)

    def weights(self, terms: int, of_term: int = 0) -> Matrix:
        """Return the polynomial that, times the kernel, weighs each row in one coefficient."""
        lines = self.lines[:, :terms]
        return np.einsum("mk,mkt->mt", lines[:, :, of_term], lines)
