"""Integrals of kernels that asymptotic formulas need, in exact arithmetic where possible."""

from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import factorial, gamma, pi, prod, sqrt

import numpy as np

from smoothband_engine.runtime.jit import Floats

#: Each compact kernel on [0, 1], as coefficients in u.
_SHAPES = {
    "epanechnikov": (Fraction(3, 4), Fraction(0), Fraction(-3, 4)),
    "triangular": (Fraction(1), Fraction(-1)),
    "uniform": (Fraction(1, 2),),
}


def _integral(coefficients: np.ndarray, power: int = 0) -> Fraction:
    """Integrate u^power times a polynomial over [0, 1]."""
    return sum((c / Fraction(power + k + 1) for k, c in enumerate(coefficients)), Fraction(0))


@cache
def half_moment(kernel: str, power: int, squared: bool = False) -> Fraction:
    """Return the integral over u > 0 of u^power K(u), or of u^power K(u)^2."""
    if kernel == "gaussian":
        half = (power + 1) / 2
        plain = 2 ** (half - 1) * gamma(half) / sqrt(2 * pi)
        return Fraction(gamma(half) / (4 * pi) if squared else plain)
    shape = np.array(_SHAPES[kernel])
    return _integral(np.convolve(shape, shape) if squared else shape, power)


def moment(kernel: str, power: int) -> Fraction:
    """Return the integral of u^power K(u) over the line."""
    return Fraction(0) if power % 2 else 2 * half_moment(kernel, power)


def _inverse_row(moments: list[Fraction], k: int) -> np.ndarray:
    """Return row k of the inverse of the Hankel matrix of 2 r + 1 moments."""
    size = (len(moments) + 1) // 2
    rows = np.array([[*moments[i : i + size], Fraction(i == k)] for i in range(size)])
    for i in range(size):
        rows[i] /= rows[i, i]
        others = np.arange(size) != i
        rows[others] -= np.outer(rows[others, i], rows[i])
    return rows[:, -1]


@cache
def one_sided_constants(kernel: str, order: int, k: int) -> tuple[float, float]:
    """Return the bias and variance constants of coefficient k of a fit at a boundary."""
    row = _inverse_row([half_moment(kernel, j) for j in range(2 * order + 1)], k)
    bias = sum(a * half_moment(kernel, order + 1 + j) for j, a in enumerate(row))
    variance = sum(a * half_moment(kernel, j, True) for j, a in enumerate(np.convolve(row, row)))
    return float(bias), float(variance)


@cache
def interior_constants(kernel: str, order: int, k: int) -> tuple[float, float]:
    """Return the bias and variance constants of coefficient k of a fit in the interior."""
    row = _inverse_row([moment(kernel, j) for j in range(2 * order + 1)], k)
    bias = sum(a * moment(kernel, order + 1 + j) for j, a in enumerate(row))
    squares = list(enumerate(np.convolve(row, row)))[::2]
    return float(bias), float(2 * sum(a * half_moment(kernel, j, True) for j, a in squares))


@cache
def _equivalent_kernel(kernel: str, order: int, deriv: int) -> np.ndarray:
    """Return on [0, 1] the L with which an interior fit estimates a derivative.

    L is even or odd as the derivative is.
    """
    row = _inverse_row([moment(kernel, j) for j in range(2 * order + 1)], deriv)
    return factorial(deriv) * np.convolve(row, np.array(_SHAPES[kernel]))


@cache
def kappa(kernel: str, order: int, deriv: int, power: int) -> float:
    """Return the integral of u^power L(u), for the equivalent kernel L."""
    odd = (power - deriv) % 2
    return 0.0 if odd else float(2 * _integral(_equivalent_kernel(kernel, order, deriv), power))


def monomials(columns: int, degree: int) -> list[tuple[int, ...]]:
    """List the exponents of every monomial up to a total degree, lower degrees first."""
    return [
        tuple(factors.count(k) for k in range(columns))
        for total in range(degree + 1)
        for factors in combinations_with_replacement(range(columns), total)
    ]


@cache
def leakage(kernel: str, order: int, deriv: tuple[int, ...], power: int) -> tuple[Floats, Floats]:
    """Return the monomials m of total degree ``power``, and the bias that each leaves.

    That is derivative ``deriv`` of the interior fit of an order, in several columns, to U^m / m!.
    """
    basis = monomials(len(deriv), order)
    higher = np.array([m for m in monomials(len(deriv), power) if sum(m) == power])
    moments = np.array([float(moment(kernel, j)) for j in range(order + power + 1)])
    gram, cross = (moments[np.array(basis)[:, None] + m].prod(axis=2) for m in (basis, higher))
    scale = prod(map(factorial, deriv)) / np.array([prod(map(factorial, m)) for m in higher], float)
    return higher, scale * np.linalg.solve(gram, cross)[basis.index(deriv)]


@cache
def roughness(kernel: str, order: int, deriv: int) -> float:
    """Return the variance constant Q of a fit to the empirical CDF."""
    curve = _equivalent_kernel(kernel, order, deriv)
    if deriv:  # L integrates to 0, so its tail integral is symmetric too, up to sign
        curve = np.array([_integral(curve), *(-c / Fraction(k + 1) for k, c in enumerate(curve))])
    return float(2 * _integral(np.convolve(curve, curve)))
