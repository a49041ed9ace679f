from itertools import product
from math import factorial, prod

import numpy as np

from naive.regression import KERNELS, smoother

NAMES = ("estimate", "se", "cov"), ("estimate_bc", "se_rbc", "cov_rbc")
CURVATURE = {
    "epanechnikov": (lambda u: 105 / 16 * (6 * u**2 - 5 * u**4 - 1), 1 / 10),
    "uniform": (lambda u: 15 / 4 * (3 * u**2 - 1), 1 / 6),
}


def named(pairs):
    """Name the conventional and robust (estimate, influence) pairs."""
    out = {}
    for (estimate, se, cov), (value, psi) in zip(NAMES, pairs, strict=True):
        psi = np.array(psi)
        out |= {estimate: value, se: np.sqrt((psi**2).sum(axis=1)), cov: psi @ psi.T}
    return out


def kdrobust(x, eval, h, b, kernel):
    u, rho = (x - np.array(eval)[:, None]) / h, h / b
    curve, mu = CURVATURE[kernel]
    k = KERNELS[kernel](u) / h
    m = k - rho**3 * mu * curve(rho * u) * (np.abs(x - np.array(eval)[:, None]) <= b) / h
    return named((t.mean(axis=1), (t - t.mean(axis=1, keepdims=True)) / x.size) for t in (k, m))


def derivative_weights(x, t, h, s, order, deriv, kernel):
    rows, a = np.abs(x - t) <= h, np.zeros(x.size)
    u = (x[rows] - t) / h
    a[rows] = (
        factorial(deriv) / h**deriv * smoother(u, s[rows] * KERNELS[kernel](u), order)[0][deriv]
    )
    return a


def lpdensity(
    x, eval, h, p=2, deriv=1, kernel="triangular", weights=None, cweights=None, masspoints=True
):
    order = np.argsort(x, kind="stable")
    s, c = (np.ones(x.size) if w is None else w[order] for w in (weights, cweights))
    x, w = x[order], s * c / np.sum(s * c)
    key = x if masspoints else np.arange(x.size)
    precedes = key[:, None] <= key
    pairs = []
    for r in (p, p + 1):
        a = np.array([derivative_weights(x, t, h, s, r, deriv, kernel) for t in eval])
        theta = a @ (w @ precedes)
        pairs.append((theta, w * (a @ precedes.T - theta[:, None])))
    return named(pairs)


def lpcde(y, x, given, eval, h, hx, deriv=1, deriv_x=None, kernel="epanechnikov"):
    """``x`` has one column each, and ``hx`` one row for each point."""
    deriv_x, pairs = deriv_x or (0,) * x.shape[1], []
    for extra in (1, 2):
        p, q = deriv + extra, sum(deriv_x) + extra
        powers = [m for m in product(range(q + 1), repeat=x.shape[1]) if sum(m) <= q]
        theta, psi = np.empty(len(eval)), np.zeros((len(eval), y.size))
        for j, (t, width) in enumerate(zip(eval, hx, strict=True)):
            rows = (np.abs(x - given) <= width).all(axis=1)
            u, own = (x[rows] - given) / width, y[rows]
            k, basis = KERNELS[kernel](u).prod(axis=1), np.prod(u[:, None] ** powers, axis=2)
            lines = np.linalg.solve(basis.T * k @ basis, basis.T * k)
            b = (
                prod(map(factorial, deriv_x))
                / np.prod(width**deriv_x)
                * lines[powers.index(deriv_x)]
            )
            a = derivative_weights(own, t, h, np.ones(own.size), p, deriv, kernel)
            tail = (own[:, None] <= own) @ a
            slack = np.maximum(1 - np.einsum("ik,ki->i", basis, lines), 1e-8)
            omega = np.sign(b) * np.sqrt(np.abs(b) * (b @ b / np.abs(b).sum()) / slack)
            theta[j], psi[j, rows] = b @ tail, omega * (tail - basis @ (lines @ tail))
        pairs.append((theta, psi))
    return named(pairs)
