"""The mixed-data CDF for one continuous column x, one unordered g and one ordered o."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.stats import norm

_T = Polynomial([0, 5**-0.5])
_GAUSSIAN = {2: ([1], [0]), 4: ([1.5, 0, -0.5], [0, 0.5])}
_EPANECHNIKOV = {2: Polynomial([1]), 4: 5 / 8 * (3 - 7 * _T**2)}


def kernel(name, order, u):
    """Return k(u) and I(u)."""
    if name == "gaussian":
        k, i = (Polynomial(c)(np.clip(u, -50, 50)) * norm.pdf(u) for c in _GAUSSIAN[order])
        return k, norm.cdf(u) + i
    curve, edge = Polynomial([0.5]), 1
    if name == "epanechnikov":
        curve, edge = 0.75 * (1 - _T**2) * _EPANECHNIKOV[order] / 5**0.5, 5**0.5
    inside = np.clip(u, -edge, edge)
    return curve(inside) * (np.abs(u) < edge), curve.integ(lbnd=-edge)(inside)


def radius(values, at, count):
    distances = np.sort(np.abs(values - at))
    return distances[int(count) - 1] or distances[distances > 0][0]


@dataclass
class Model:
    frame: object
    bw: list
    degree: int = 0
    bwtype: str = "fixed"
    cxkertype: str = "gaussian"
    cxkerorder: int = 2
    cykertype: str = "gaussian"
    cykerorder: int = 2
    oxkertype: str = "liracine"
    cykerbound: str = "none"
    vce_rbc: str = "hc3"
    weights: str | None = None
    squared: bool = False

    def __post_init__(self):
        self.y, self.x = self.frame.y.to_numpy(), self.frame.x.to_numpy()
        self.g, self.o = self.frame.g.cat.codes.to_numpy(), self.frame.o.cat.codes.to_numpy()
        self.w = self.frame[self.weights].to_numpy() if self.weights else np.ones(self.y.size)
        same = np.all([v == v[:, None] for v in (self.x, self.g, self.o)], axis=0)
        self.typical = (same @ self.w**3) / (same @ self.w**2) / self.w
        self.own = [
            np.array([radius(np.delete(v, i), v[i], m) for i in range(v.size)])
            for v, m in zip((self.y, self.x), self.bw, strict=False)
            if self.bwtype == "adaptive_nn"
        ]

    def width(self, k, at):
        if self.bwtype == "generalized_nn":
            return radius((self.y, self.x)[k], at, self.bw[k])
        return self.own[k] if self.own else self.bw[k]

    def big_g(self, t):
        h = self.width(0, t)
        ends = (self.y.min(), self.y.max()) if self.cykerbound == "range" else (-np.inf, np.inf)
        low, at, high = (
            kernel(self.cykertype, self.cykerorder, (s - self.y) / h)[1]
            for s in (ends[0], t, ends[1])
        )
        return (at - low) / (high - low)

    def kernel(self, x, g, o):
        h, (unordered, ordered) = self.width(1, x), self.bw[2:]
        by_level = np.where(self.g == g, 1 - unordered, unordered / 2) * ordered ** np.abs(
            self.o - o
        )
        if self.oxkertype == "wangvanryzin":
            by_level = by_level / np.where(self.o == o, 1, 2)
        if self.oxkertype == "racineliyan":
            by_level = by_level / (ordered ** np.abs(self.o[:, None] - np.arange(5))).sum(axis=1)
        k = (
            kernel(self.cxkertype, self.cxkerorder, (x - self.x) / h)[0]
            / h
            * by_level ** (1 + self.squared)
        )
        return k * self.w

    def fit(self, x, g, o, without=None):
        """Return the weights A, and the basis z."""
        k = self.kernel(x, g, o)
        if without is not None:
            k[without] = 0
        z = np.vander(self.x - x, self.degree + 1, increasing=True)
        if np.unique(self.x[k != 0]).size <= self.degree:
            z = z[:, :1]
        return np.linalg.solve(z.T * k @ z, z.T * k), z

    def objective(self, grid):
        big_g = np.array([self.big_g(t) for t in grid]).T
        rows = enumerate(zip(self.x, self.g, self.o, strict=True))
        fitted = np.array([self.fit(*row, without=i)[0][0] @ big_g for i, row in rows])
        return np.average(np.mean((fitted - (self.y[:, None] <= grid)) ** 2, 1), weights=self.w)

    def quantile(self, w, tau):
        lo, hi = self.y.min(), self.y.max()
        if w @ self.big_g(lo) >= tau or w @ self.big_g(hi) < tau:
            return lo if w @ self.big_g(lo) >= tau else hi
        for _ in range(48):
            mid = (lo + hi) / 2
            lo, hi = (lo, mid) if w @ self.big_g(mid) >= tau else (mid, hi)
        return hi

    def influence(self, row, t):
        a, z = self.fit(*row)
        values = self.big_g(t)
        residual, leverage = values - z @ (a @ values), np.einsum("ik,ki->i", z, a) * self.typical
        if not (self.squared and self.vce_rbc == "pooled"):
            return a[0] * residual / (1 - np.clip(leverage, 0, 0.99))
        share = self.kernel(*row) / self.kernel(*row).sum()
        variance = share @ residual**2 / (1 - min(share @ leverage, 0.99))
        se = np.sqrt(a[0] ** 2 @ (residual**2 + share * self.typical * variance))
        return a[0] * residual * se / np.linalg.norm(a[0] * residual)

    def npqreg(self, row, tau):
        """Return the quantile and its influence vector, then those of the bias correction."""
        w = self.fit(*row)[0][0]
        q = self.quantile(w, tau)
        psi = self.influence(row, q)
        noise = 1.96 * np.linalg.norm(psi)
        t1, t2 = max(tau - noise, tau / 10), min(tau + noise, 1 - (1 - tau) / 10)
        sparsity = (self.quantile(w, t2) - self.quantile(w, t1)) / (t2 - t1)
        bw = [self.bw[0] / (3**0.5 if self.cykertype == "uniform" else 1), *self.bw[1:]]
        degree = self.degree + 2 - self.degree % 2
        refit = replace(
            self, bw=bw, degree=degree, cykertype="gaussian", cykerorder=4, squared=True
        )
        corrected = refit.quantile(refit.fit(*row)[0][0], tau)
        return q, -sparsity * psi, corrected, -sparsity * refit.influence(row, corrected)


def gaussian_objective(y, x, cell, w, bw, linear, grid):
    """The objective for (n, p) continuous columns and one unordered column of Li and Racine's."""
    same = y[:, None] == grid
    target = (y[:, None] <= grid) - 0.5 * same * (same.sum(axis=0) >= 5)
    big_g, losses = norm.cdf((grid - y[:, None]) / bw[0]), []
    for i in range(y.size):
        d = (x - x[i]) / bw[1:-1]
        exponent = np.where(np.arange(y.size) == i, np.inf, (d * d).sum(axis=1) / 2)
        k = np.exp(exponent.min() - exponent) * np.where(cell == cell[i], 1, bw[-1]) * w
        k /= k.sum()
        if linear:
            centre = k @ d
            centred = d - centre - k @ (d - centre)
            rooted = centred * np.sqrt(k)[:, None]
            q, r = np.linalg.qr(rooted)
            if (np.abs(r.diagonal()) > 1e-6 * np.linalg.norm(rooted, axis=0)).all():
                k = k - np.sqrt(k) * (q @ np.linalg.solve(r.T, centre))
        losses.append(min(np.mean((k @ big_g - target[i]) ** 2), 1))
    return np.average(losses, weights=w)
