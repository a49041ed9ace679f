"""The adaptive bandwidths of docs/methods/adaptive.md, one window at a time."""

import numpy as np

from naive.regression import KERNELS, neighbour_residuals, smoother
from smoothband._input.finer import finer


def nearest(x, t, k):
    return np.sort(np.abs(x - t))[min(k, x.size) - 1]


def crossing(widths, ratios):
    below = 0.0
    for width, above in zip(widths, np.array(ratios) ** 0.25, strict=True):
        if above >= 1:
            return width / 2 ** ((above - 1) / (above - below) / 2)
        below = above
    return np.inf


def nearby(values, reach):
    return [values[max(i - reach, 0) : i + reach + 1] for i in range(len(values))]


def climb(x, bends, rows, values, base, penalty, surcharge, most_lent=np.inf):
    """Return the knots and the smoothed crossings. ``bends(nodes, width)`` probes one rung."""
    count, span = int(np.clip(2.5 * np.sqrt(x.size), 40, 400)), np.ptp(x)
    even = np.linspace(0, 1, count)
    quantiles = np.quantile(x, even / 2 + (1 - np.cos(np.pi * even)) / 4)
    knots = np.union1d(quantiles, np.linspace(x.min(), x.max(), count // 3)[1:-1])
    reach = np.array([max(nearest(x, t, rows), nearest(np.unique(x), t, values)) for t in knots])
    widths = span * np.pi / 2 / 2 ** (np.arange(300)[::-1] / 2)
    widths = widths[widths >= min(reach.min(), widths[-2])]
    singles, runs = [], []
    for width in widths:
        usable, wanted = width > reach, 2 * np.diff(knots) / width
        between = np.minimum(wanted.clip(max=1), np.maximum(4 / wanted, 64 / count))
        between = between * (usable[1:] | usable[:-1]) + 1e-9 * wanted.clip(max=1)
        size = int(np.ceil(between.sum() + 0.01))
        position, centres = np.r_[0, between.cumsum()] * size / between.sum(), np.arange(size) + 0.5
        bend, held = bends(np.interp(centres, position, knots), width)
        many = np.log(x.size / np.maximum(held, 1)).clip(0)
        limit = base + penalty * many + surcharge * ((many - 1) / 1.6).clip(0, 1)
        lent = np.r_[2, np.minimum(bend, most_lent * limit), 2]
        single = (lent[:-2] + 2 * bend + lent[2:]) / 4 / limit
        excess = [
            [
                (own.mean() - 2 + 2 / np.e**4) / np.sqrt(8 / own.size)
                for own in nearby(bend.clip(max=8), k)
            ]
            for k in (8, 32)
        ]
        singles.append(np.interp(position, centres, single) * usable)
        runs.append(np.interp(position, centres, np.max(excess, axis=0).clip(0) / 6) * usable)
    percentiles = np.interp(np.arange(101) * (x.size - 1) / 100, np.arange(x.size), np.sort(x))
    percentiles = np.unique(percentiles)
    wide = widths[0] * 2 ** (np.arange(300) / 2)
    wide, crossings = wide[wide < 8 * span], []
    for t, single, run in zip(knots, np.transpose(singles), np.transpose(runs), strict=True):
        ranks = [
            np.interp(t + k * wide, percentiles, range(percentiles.size))
            for k in (-1, -0.25, 0.25, 1)
        ]
        inner, outer = ranks[2] - ranks[1], ranks[3] - ranks[0]
        later = np.array([np.max(outer[k:] / (inner[k:] + 1)) for k in range(wide.size)])
        lopsided = crossing(wide, 1.7 * inner / (outer + 3) * ((2.6 - later) / 0.5).clip(0, 1))
        crossings.append(
            min(
                crossing(widths, single), 1.5 * crossing(widths, run), 0.6 * min(lopsided, 4 * span)
            )
        )
    crossings = np.array(crossings)
    share = sum(
        (gap / crossings).clip(max=1)
        for gap in (np.r_[0, np.diff(knots)], np.r_[np.diff(knots), 0])
    )
    weights = [
        share
        / (1 + 10 * ((t - knots) / crossings) ** 2) ** 2
        / (1 + ((t - knots) / own / 4) ** 2) ** 2
        for t, own in zip(knots, crossings, strict=True)
    ]
    return knots, np.exp([np.average(np.log(crossings), weights=own) for own in weights])


def across_gaps(x, w, knots, h_at, kernel, order):
    """Return some places, and the logarithm of the multiple of h that each needs."""
    for end, outwards in ((knots[0], -1), (knots[-1], 1)):
        (h,) = h_at([end])
        if np.unique(x[np.abs(x - end) <= h]).size < 30:
            knots = np.sort(np.r_[knots, end + 2 * outwards * h])
    places = finer(knots, h_at, per_h=4, most=1000)
    h, inside, needed = h_at(places), (places >= x.min()) & (places <= x.max()), 0 * places
    for k, t in enumerate(places):
        if nearest(x, t, 1) > 0.05 * h[k]:
            usual, costs = (4 if inside[k] else 300) / np.sum(np.abs(x - t) < 7 / 8 * h[k]), []
            for factor in 2 ** (np.arange(7) / 2):
                u = (x - t) / ((factor - 1 / 8) * h[k])
                line = smoother(u, KERNELS[kernel](u) * w, order)[0][0]
                costs.append(max(line @ line, usual) * factor**3)
            needed[k] = np.log(2) * np.argmin(costs) / 2
    along = np.r_[0, np.cumsum(np.diff(places) / ((h[1:] + h[:-1]) / 2))]
    heard = []
    for k in range(places.size):
        faded = needed - 0.7 * (np.abs(along - along[k]) - 0.25).clip(0) - np.log(h[k] / h).clip(0)
        heard.append(np.max(faded[inside | ~inside[k]]))
    return places, np.maximum(heard, 0)


def regression(y, x, eval, step, p=1, deriv=0, weights=None, kernel="epanechnikov"):
    w = np.ones(x.size) if weights is None else weights

    def bends(nodes, width):
        squares, noise, by_term, held = np.zeros((4, nodes.size))
        for k, t in enumerate(nodes):
            own = np.abs(x - t) <= width
            held[k], terms = own.sum(), min(p + 3, np.unique(x[own]).size)
            if held[k] > 1:
                u, root = (x[own] - np.median(x[own])) / width, np.sqrt(w[own])
                basis = np.linalg.qr(np.vander(u, terms, increasing=True) * root[:, None])[0]
                squares[k] = np.sum((basis.T @ (root * y[own]))[p + 1 :] ** 2)
                by_degree = w[own] * neighbour_residuals(y[own], x[own], 3) ** 2 @ basis**2
                noise[k], by_term[k] = by_degree[0], by_degree[p + 1 :].sum() / 2
        around = np.array([own.mean() for own in nearby(noise, 8)])
        noise = np.max([noise, (held * noise + 50 * around) / (held + 50), by_term], axis=0)
        return np.divide(squares, noise, out=0 * noise, where=noise > 0), held

    knots, crossings = climb(x, bends, 2 * p + 8, p + 2, 5.5, 2 + 3 * deriv, 7, 4)

    def above_floors(points):
        floors = [
            max(
                1.001 * nearest(x, t, 2 * p + 6),
                1.05 * nearest(np.unique(x), t, p + 2),
                3 * nearest(x, t, 1),
            )
            for t in points
        ]
        return np.maximum(step * np.interp(points, knots, crossings), floors)

    places, logs = across_gaps(x, w, knots, above_floors, kernel, p + 1)
    return above_floors(eval) * np.interp(eval, places, np.exp(logs))


def density(x, eval, step, weights=None, cut=True):
    """Return the bandwidth of order 2, before the estimator's own floors."""
    w = np.ones(x.size) if weights is None else weights
    values, group = np.unique(x, return_inverse=True)
    amounts = [np.bincount(group, w**k) for k in range(3)]
    contrasts = np.array([[7, 1, -3, -5, -5, -3, 1, 7], [-7, 5, 7, 3, -3, -7, -5, 7]])

    def bends(nodes, width):
        bend, held = np.zeros((2, nodes.size))
        for k, t in enumerate(nodes):
            ends = np.clip([t - width, t + width], *(values[[0, -1]] if cut else (None, np.inf)))
            rows, mass, squares = (
                np.diff(np.interp(np.linspace(*ends, 9), values, own.cumsum() - own / 2))
                for own in amounts
            )
            held[k] = rows.sum()
            bend[k] = np.sum((contrasts @ mass) ** 2 / [21, 33]) / squares.sum() if held[k] else 0
        return bend, held

    knots, crossings = climb(x, bends, 10, 5, 7, 1.5, 5)
    return step * np.interp(eval, knots, crossings)


def conditional_bend(y, u, degree):
    """Return Pearson's statistic for the terms of two degrees, scaled as the selector scales it."""
    ordered = np.sort(y)
    bins = np.searchsorted(np.unique(ordered[np.arange(8) * y.size // 8]), y, "right")
    basis = np.linalg.qr(np.vander(u - u.mean(), degree + 2, increasing=True))[0][:, degree:]
    labels = np.unique(bins)
    statistic = sum(np.sum(basis[bins == b].sum(axis=0) ** 2) / np.mean(bins == b) for b in labels)
    freedom = 2 * (labels.size - 1)
    return max(statistic - freedom, 0) / (4 * np.sqrt(2 * freedom))


def small_sample(y, x, w, t, h):
    """Return `smooth`'s robust standard error and degrees of freedom at one point."""

    def noise(h):
        own = np.abs(x - t) < h
        u = (x[own] - t) / h
        line = smoother(u, (1 - u * u) * w[own], 2)[0][0]
        return np.average(neighbour_residuals(y[own], x[own], 3) ** 2, weights=line**2), line @ line

    (own, squares), (wider, _) = noise(h), noise(3 * h)
    rows = 1 / squares
    steady = max((rows * own + 10 * wider) / (rows + 10), min(wider, own * (1 + 4 / np.sqrt(rows))))
    return np.sqrt(steady * squares), rows + 10


def inside_ribbon(estimate, corrected, se):
    """Return the estimate, kept within 1.6 errors of the corrected one."""
    z = np.asarray((estimate - corrected) / se)
    soft = 1.12 + 0.48 * np.tanh((np.abs(z) - 1.12) / 0.48)
    return corrected + se * np.where(np.abs(z) > 1.12, np.sign(z) * soft, z)


def whole_cdf(x, w, t, h, bounds):
    """Return the slope of a cubic through the CDF all along a window, and its standard error."""
    at = np.linspace(*np.clip([t - h, t + h], *bounds), 2001)
    u = (at - t) / h
    slope = smoother(u, KERNELS["triangular"](u).clip(0), 3)[0][1] / h
    effect = (x[:, None] <= at) @ slope
    estimate = np.average(effect, weights=w)
    return estimate, np.linalg.norm(w * (effect - estimate)) / w.sum()
