from math import factorial

import numpy as np

KERNELS = {
    "epanechnikov": lambda u: 0.75 * (1 - u * u) * (np.abs(u) <= 1),
    "triangular": lambda u: (1 - np.abs(u)) * (np.abs(u) <= 1),
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1),
    "gaussian": lambda u: np.exp(-u * u / 2) / np.sqrt(2 * np.pi),
}
PILOT = {"epanechnikov": 2.34, "triangular": 2.576, "uniform": 1.843, "gaussian": 1.06}
POWER = {"hc2": 0.5, "hc3": 1, "cr2": 0.5, "cr3": 1}


def smoother(u, weight, order):
    """Return the matrix that takes y to the coefficients of u^k, and the design."""
    design, root = np.vander(u, order + 1, increasing=True), np.sqrt(weight)
    q, r = np.linalg.qr(design * root[:, None])
    return np.linalg.solve(r, q.T * root), design


def neighbour_residuals(y, x, matches):
    values, group, sizes = np.unique(x, return_inverse=True, return_counts=True)
    sums, out = np.bincount(group, y - y[0]), np.empty((2, values.size))
    for g in range(values.size):
        lo, hi = g, g + 1
        while sizes[lo:hi].sum() - 1 < min(matches, x.size - 1):
            left = values[g] - values[lo - 1] if lo else np.inf
            right = values[hi] - values[g] if hi < values.size else np.inf
            lo, hi = lo - (left <= right), hi + (right <= left)
        out[:, g] = sizes[lo:hi].sum() - 1, sums[lo:hi].sum()
    count, total = out[:, group]
    own = y - y[0]
    return np.sqrt(count / (count + 1)) * (own - (total - own) / count)


class Fit:
    """One weighted polynomial fit on the given rows."""

    def __init__(self, y, x, w, c, h, order, kernel):
        self.weight, self.order = KERNELS[kernel]((x - c) / h) * w, order
        lines, self.design = smoother((x - c) / h, self.weight, order)
        self.hat_rows = lines
        self.lines = lines / h ** np.arange(order + 1)[:, None]
        centred = y - y[0]
        self.coefficients = self.lines @ centred + y[0] * (np.arange(order + 1) == 0)
        self.residuals = centred - self.design @ (lines @ centred)
        self.leverage = np.einsum("ik,ki->i", self.design, lines)

    def row_residuals(self, y, x, vce, matches, leverage):
        if vce.startswith("nn"):
            return neighbour_residuals(y, x, matches)
        if vce in ("hc1", "cr1"):
            return self.residuals * np.sqrt(y.size / (y.size - self.order - 1))
        return self.residuals / (1 - leverage) ** POWER.get(vce, 0)

    def cluster_residuals(self, cluster, power):
        out = self.residuals.copy()
        for label in np.unique(cluster):
            rows = np.flatnonzero((cluster == label) & (self.weight > 0))
            root = np.sqrt(self.weight[rows])
            hat = root[:, None] * (self.design[rows] @ self.hat_rows[:, rows]) / root
            values, vectors = np.linalg.eigh(np.eye(rows.size) - hat)
            inverse = vectors * np.maximum(values, 1e-12) ** -power @ vectors.T
            out[rows] = inverse @ (root * out[rows]) / root
        return out


def cr1_factor(cluster, order):
    g = np.unique(cluster).size
    return (cluster.size - 1) / (cluster.size - order - 1) * g / (g - 1)


def lprobust(
    y, x, eval, h, b, p=1, deriv=0, kernel="epanechnikov", vce="nn", nnmatch=3, weights=None,
    cluster=None, bwcheck=21,
):  # fmt: skip
    w, m = np.ones(x.size) if weights is None else weights, len(eval)
    out = {name: np.empty(m) for name in ("estimate", "estimate_bc", "eff_n")}
    influence = np.zeros((m, x.size))
    scores = np.zeros((2, m, x.size if cluster is None else cluster.max() + 1))
    for j, c in enumerate(eval):
        least = np.sort(np.abs(x - c))[min(bwcheck, x.size) - 1]
        hj, bj = max(h, least), max(b, least)
        rows = np.flatnonzero(KERNELS[kernel]((x - c) / max(hj, bj)) * w > 0)
        xs, ys = x[rows], y[rows]
        main, pilot = (Fit(ys, xs, w[rows], c, *own, kernel) for own in ((hj, p), (bj, p + 1)))
        linear = factorial(deriv) * main.lines[deriv]
        bias = linear @ (xs - c) ** (p + 1)
        out["estimate"][j] = factorial(deriv) * main.coefficients[deriv]
        out["estimate_bc"][j] = out["estimate"][j] - bias * pilot.coefficients[p + 1]
        out["eff_n"][j] = rows.size
        for k, (fit, line) in enumerate([(main, linear), (pilot, linear - bias * pilot.lines[-1])]):
            if cluster is None:
                own = line * fit.row_residuals(ys, xs, vce, nnmatch, main.leverage)
                scores[k, j, rows] = own
            else:
                labels, f = cluster[rows], cr1_factor(cluster[rows], fit.order)
                if vce in ("cr2", "cr3"):
                    own, g = (
                        line * fit.cluster_residuals(labels, POWER[vce]),
                        np.unique(labels).size,
                    )
                    f = 1 if vce == "cr2" else (g - 1) / g
                else:
                    own = line * fit.row_residuals(ys, xs, vce.replace("cr1", "hc0"), nnmatch, 0)
                np.add.at(scores[k, j], labels, np.sqrt(f) * own)
        influence[j, rows] = own
    cov, cov_rbc = scores @ scores.transpose(0, 2, 1)
    errors = {"se": np.sqrt(cov.diagonal()), "se_rbc": np.sqrt(cov_rbc.diagonal())}
    return out | errors | {"cov": cov, "cov_rbc": cov_rbc, "influence": influence}


def mse_dpi(y, x, c, p=1, deriv=0, kernel="epanechnikov", vce="nn", weights=None, cluster=None):
    """Return h and b at one point, for odd p - deriv, with the V and B1 of their stages."""
    n, q, w = x.size, p + 1, np.ones(x.size) if weights is None else weights
    distances = np.sort(np.abs(x - c))

    def clip(t):
        return max(min(t, distances[-1]), distances[20])

    def fit(h, order):
        rows = KERNELS[kernel]((x - c) / h) * w > 0
        return Fit(y[rows], x[rows], w[rows], c, h, order, kernel), rows

    def variance(h, order, k):
        own, rows = fit(h, order)
        scores = own.lines[k] * own.row_residuals(y[rows], x[rows], vce, 3, own.leverage)
        if cluster is None:
            return scores @ scores
        return np.sum(np.bincount(cluster[rows], scores) ** 2) * cr1_factor(cluster[rows], order)

    spread = min(x.std(ddof=1), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.349)
    c0 = clip(PILOT[kernel] * spread * n**-0.2)

    def stage(o, k, h1, lam):
        near, rows = fit(c0, o)
        v = n * c0 ** (2 * k + 1) * variance(c0, o, k)
        a1 = c0**k * near.lines[k] @ ((x[rows] - c) / c0) ** (o + 1)
        b1 = a1 * fit(h1, o + 1)[0].coefficients[o + 1]
        r = 3 * a1**2 * variance(h1, o + 1, o + 1) if lam else 0
        return (
            clip(((2 * k + 1) * v / (2 * (o + 1 - k) * n * (b1**2 + r))) ** (1 / (2 * o + 3))),
            v,
            b1,
        )

    b = stage(q, p + 1, stage(q + 1, q + 1, np.ptp(x), 0)[0], 1)
    return stage(p, deriv, b[0], 1), b


def edgeworth(u, k, e, h, p, v, scale):
    """Return q1, q2 and q3 of ce-dpi, with every double sum written out."""
    n, z = u.size, 1.959964
    off = ~np.eye(n, dtype=bool)

    def single(t):
        return t.sum(axis=-1) / (n * h)

    def double(t):
        return t[off].sum() / (n * (n - 1) * h * h)

    rq = np.vander(u, p + 2, increasing=True).T
    rp, top = rq[:-1], u ** (p + 1)
    gp, gq = (np.linalg.inv(single(k * r[:, None] * r)) for r in (rp, rq))
    lp1 = single(k * rp * top)
    a, g = factorial(v) * gp[v], gq[p + 1]
    lam, gam, dl = a @ lp1, k * (a @ rp), k * (g @ rq)
    ell = gam - lam * dl
    s2, big_p, big_q, big_d = single(ell**2 * e**2), rp.T @ gp @ rp, rq.T @ gq @ rq, rp.T @ gp @ lp1
    m = np.where(off, (gam.sum() * top.sum() - gam @ top) / (n * (n - 1)), h * lam)
    l1 = (
        h * gam[:, None] - np.outer(k, gam) * big_p + lam * np.outer(k, dl) * big_q
        - dl[:, None] * (2 * h * lam - gam * big_d + np.outer(top, gam) - m)
    )  # fmt: skip
    rt, skew = (gq @ single(ell * e**2 * k * rq)) @ rq, single(ell**3 * e**3)
    l2e2, le2 = ell**2 * e**2, ell * e**2
    d = l2e2 - h * s2
    q1 = 2 * (
        skew**2 * (z**3 / 3 + 7 * z / 4 + z * (z * z - 3) * s2 / (4 * scale)) / s2**3
        + (-z * (z * z - 3) / 2 * single(l1.diagonal() * le2)
           - z * (z * z - 1) / 2 * single(l2e2 * k * big_q.diagonal())
           + z * (z * z - 1) / 4 * double(np.outer(ell**2, k**2 * e**2) * big_q**2)) / s2
        + (-z * (z * z - 1) * single(ell * l2e2 * rt) + z * (z * z - 1) / 2 * single(ell**2 * rt**2)
           - z * (z * z - 3) / 24 * single(l2e2**2) + z * (z * z - 1) / 4 * single(d * l2e2)
           + z * (z * z - 3) * double(l1 * np.outer(le2, l2e2)) - z * double(l1 * np.outer(le2, d))
           - z * (z * z + 1) / 8 * single(d**2)) / s2**2
    )  # fmt: skip
    return q1, -z / s2, 2 * skew * z**3 / (3 * s2**2)
