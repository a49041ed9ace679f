"""The variances of a survey, row by row."""

import numpy as np
import pandas as pd


def solver(x, weights, point, h, order):
    """Return the weights that give each coefficient of a local polynomial, and its terms."""
    u = x - point
    terms, kernel = (
        np.vander(u, order + 1, increasing=True),
        np.maximum(1 - (u / h) ** 2, 0) * weights,
    )
    return np.linalg.solve((terms.T * kernel) @ terms, terms.T * kernel), terms


def mean_scores(x, y, weights, points, h, order, deriv=0):
    """Return each row's weight times its residual. A row outside the domain has a weight of 0."""
    lines = []
    for point in points:
        solve, terms = solver(x, weights, point, h, order)
        lines.append(solve[deriv] * (y - terms @ (solve @ y)))
    return np.array(lines)


def stratified(scores, strata, units, populations=None):
    """Return the covariance of some (estimates, rows) scores."""
    cov = 0.0
    for stratum, rows in pd.DataFrame(scores.T).groupby(np.asarray(strata)):
        totals = rows.groupby(np.asarray(units)[rows.index]).sum().to_numpy()
        drawn = len(totals) / populations[stratum] if populations is not None else 0
        cov = cov + (1 - drawn) * len(totals) * np.cov(totals.T) if drawn < 1 else cov
    return cov


def replicated(estimate, weights, replicates, scale):
    """Return the covariance of ``estimate(weights)``."""
    moves = np.array([estimate(column) for column in replicates.T]) - estimate(weights)
    return (moves.T * scale) @ moves
