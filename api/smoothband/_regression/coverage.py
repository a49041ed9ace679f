"""Bandwidths that minimize the coverage error of the robust interval.

The symbols are those of docs/methods/regression.md.
"""

from dataclasses import replace
from math import factorial

import numpy as np

from smoothband._regression.dpi import scales
from smoothband._regression.rot import global_polynomial
from smoothband._regression.settings import Settings
from smoothband._regression.variance import (
    rescaling,
    window_scores,
    window_weights,
    with_residuals,
)
from smoothband_engine.jit import Floats
from smoothband_engine.localfit import LocalFit
from smoothband_engine.minimize import argmin
from smoothband_engine.sample import Sample

Z = 1.959964


def rule_of_thumb(settings: Settings, n: int, h: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Shrink MSE-optimal bandwidths to the rate that is best for coverage."""
    p, q = settings.p, settings.q
    if (p - settings.deriv) % 2:
        rates = p / ((2 * p + 3) * (p + 3)), (q + 2) / ((2 * q + 5) * (q + 3))
    else:
        rates = (p + 2) / ((2 * p + 5) * (p + 3)), q / ((2 * q + 3) * (q + 3))
    return h * n ** -rates[0], b * n ** -rates[1]


def _edgeworth(
    fit: LocalFit, j: int, p: int, v: int, x: Floats, k: Floats, e: Floats, h: float, scale: float
) -> tuple[float, float, float]:
    """Return q1, q2 and q3 at point j, from its window's x, weights k and residuals e.

    ``h`` is the bandwidth in the units of the objective, and ``scale`` is sy^2 sx in them.
    """
    size, one = x.size, slice(j, j + 1)
    single, double = 1 / (size * h), 1 / (size * (size - 1) * h * h)
    u = (x - fit.point[j]) / fit.h[j]
    t = (x - fit.factors.frame[j, 0]) / fit.factors.frame[j, 1]
    powers = np.vander(t, p + 2, increasing=True).T
    # In orthonormal polynomials, P and Q are plain inner products.
    rq = fit.inverse[j].T @ powers / np.sqrt(single)
    rp, own = rq[:-1], fit.take(one)
    gam = factorial(v) * k * (own.weights(p, v, own.h)[0, 2:] @ powers[:-1]) / single
    del_ = k * (own.weights(p + 1, p + 1, own.h)[0, 2:] @ powers) / single
    top = u ** (p + 1)
    lam = single * gam @ top
    ell = gam - lam * del_
    big_d = (single * rp @ (k * top)) @ rp
    p_ii, q_ii = (rp * rp).sum(axis=0), (rq * rq).sum(axis=0)
    m_ij = (gam.sum() * top.sum() - gam @ top) / (size * (size - 1))

    def l1_diagonal(m: float) -> Floats:
        inner = 2 * h * lam - gam * big_d + top * gam - m
        return h * gam - k * gam * p_ii - del_ * inner + lam * k * del_ * q_ii

    def l1_pairs(a: Floats, b: Floats) -> float:
        """Return <<l1_ij a_i b_j>>."""
        every = (
            (h * gam - del_ * (2 * h * lam - m_ij)) @ a * b.sum()
            - (rp @ (k * a)) @ (rp @ (gam * b))
            + (del_ @ a) * (gam * big_d @ b)
            - (del_ * top @ a) * (gam @ b)
            + lam * (rq @ (k * a)) @ (rq @ (del_ * b))
        )
        return double * (every - l1_diagonal(m_ij) @ (a * b))

    le, l2, ke2 = ell * e, ell * ell, (k * e) ** 2
    le2, l2e2 = le * e, le * le
    s2, skew = single * l2e2.sum(), single * l2e2 @ le
    d, rt = l2e2 - h * s2, (single * rq @ (le2 * k)) @ rq
    q_pairs = double * (np.sum(((rq * l2) @ rq.T) * ((rq * ke2) @ rq.T)) - l2 * ke2 @ q_ii**2)
    z1, z3 = Z * (Z * Z - 1), Z * (Z * Z - 3)
    first = skew**2 * (Z**3 / 3 + 7 * Z / 4 + z3 * s2 / (4 * scale))
    second = (
        z1 / 4 * q_pairs - single * (z3 * l1_diagonal(h * lam) @ le2 + z1 * l2e2 @ (k * q_ii)) / 2
    )
    third = (
        z3 * l1_pairs(le2, l2e2)
        - Z * l1_pairs(le2, d)
        + single
        * (
            -z1 * (l2e2 * ell) @ rt
            + z1 / 2 * l2 @ rt**2
            - z3 / 24 * l2e2 @ l2e2
            + z1 / 4 * d @ l2e2
            - Z * (Z * Z + 1) / 8 * d @ d
        )
    )
    return 2 * (first / s2**3 + second / s2 + third / s2**2), -Z / s2, 2 * skew * Z**3 / (3 * s2**2)


def _residuals(sample: Sample, settings: Settings, fit: LocalFit, j: int) -> tuple[Floats, ...]:
    """Return x, K w and the residual eta over point j's window, ignoring clusters."""
    own, vce = fit.take(slice(j, j + 1)), settings.variance
    flat = own.scores(np.column_stack([own.factors.frame, [1.0]]))
    rows, scores = window_scores(
        sample, with_residuals(flat, vce, own, settings.q, (own, settings.p)), 0
    )
    k = window_weights(sample, own, 0, rows)
    factor = np.sqrt(rescaling(vce, own.factors.size, settings.q))
    held = k > 0
    return sample.part.rows.x[rows][held], k[held], (factor * scores / k)[held]


def plug_in(sample: Sample, settings: Settings, points: Floats, h: Floats) -> Floats:
    """Return the h that minimizes the estimated Edgeworth expansion, from the MSE-optimal one."""
    p, q, n, unit = settings.p, settings.q, sample.n, sample.range
    fit = sample.fit(settings.code, points, h, q, extra=2)
    sx, sy = scales(sample, settings)
    terms = np.full((points.size, 3), np.nan)
    for j in np.flatnonzero(fit.rank > q).tolist():
        x, k, e = _residuals(sample, settings, fit, j)
        terms[j] = _edgeworth(fit, j, p, settings.deriv, x, k, e, h[j] / unit, sy**2 * sx / unit)
    q1, q2, q3 = terms.T

    curve = replace(global_polynomial(sample, p + 5), point=points)
    lead = fit.leak(p, 0, q, h)
    n1, n2 = (
        curve.coefficient(power + 2, power, unit)
        * (fit.leak(p, 0, power, h) - lead * fit.leak(q, q, power, h))
        for power in (p + 2, p + 3)
    )
    if settings.interior:
        bias = n1 * unit / h + n2
        best = argmin([(q1, -1), (q2 * bias**2, 2 * p + 7), (q3 * bias, p + 3)])
        return unit * best * n ** (-1 / (p + 4))
    square = [(n1 * n1, 2 * p + 5), (2 * n1 * n2, 2 * p + 6), (n2 * n2, 2 * p + 7)]
    middle = [(n * q2 * c, power) for c, power in square] + [(q3 * n1, p + 2), (q3 * n2, p + 3)]
    return unit * argmin([(q1 / n, -1), *middle])
