"""The adaptive bandwidths of docs/methods/adaptive.md, one window at a time."""

import numpy as np

from naive.regression import neighbour_residuals, smoother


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


def climb(x, bends, rows, values, base, penalty):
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
        pooled = np.convolve(np.r_[2, bend, 2], [0.25, 0.5, 0.25], "valid")
        single = pooled / (base + penalty * np.log(x.size / np.maximum(held, 1)))
        excess = [
            [
                (own.mean() - 2 + 2 / np.e**4) / np.sqrt(8 / own.size)
                for own in nearby(bend.clip(max=8), k)
            ]
            for k in (8, 32)
        ]
        singles.append(np.interp(position, centres, single) * usable)
        runs.append(np.interp(position, centres, np.max(excess, axis=0).clip(0) / 4.2) * usable)
    percentiles = np.unique(np.quantile(x, np.linspace(0, 1, 101)))
    wide = widths[0] * 2 ** (np.arange(300) / 2)
    wide, crossings = wide[wide < 8 * span], []
    for t, single, run in zip(knots, np.transpose(singles), np.transpose(runs), strict=True):
        ranks = [
            np.interp(t + k * wide, percentiles, range(percentiles.size))
            for k in (-1, -0.25, 0.25, 1)
        ]
        lopsided = crossing(wide, 1.7 * (ranks[2] - ranks[1]) / (ranks[3] - ranks[0] + 3))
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


def regression(y, x, eval, step, p=1, deriv=0, weights=None):
    w = np.ones(x.size) if weights is None else weights

    def bends(nodes, width):
        squares, noise, held = np.zeros((3, nodes.size))
        for k, t in enumerate(nodes):
            own = np.abs(x - t) <= width
            held[k], terms = own.sum(), min(p + 3, np.unique(x[own]).size)
            if held[k] > 1:
                u, root = (x[own] - np.median(x[own])) / width, np.sqrt(w[own])
                basis = np.linalg.qr(np.vander(u, terms, increasing=True) * root[:, None])[0]
                squares[k] = np.sum((basis.T @ (root * y[own]))[p + 1 :] ** 2)
                noise[k] = (
                    np.sum((w[own] * neighbour_residuals(y[own], x[own], 3)) ** 2) / w[own].sum()
                )
        around = np.array([own.mean() for own in nearby(noise, 8)])
        noise = np.maximum(noise, (held * noise + 50 * around) / (held + 50))
        return np.divide(squares, noise, out=0 * noise, where=noise > 0), held

    knots, crossings = climb(x, bends, 2 * p + 8, p + 2, 4.5, 2 + 3 * deriv)
    floors = [
        max(
            1.001 * nearest(x, t, 2 * p + 6),
            1.05 * nearest(np.unique(x), t, p + 2),
            3 * nearest(x, t, 1),
        )
        for t in eval
    ]
    return np.maximum(step * np.interp(eval, knots, crossings), floors)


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

    knots, crossings = climb(x, bends, 10, 5, 7, 1.5)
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
