"""A line's slope and its error under memory, from dense matrices."""

import numpy as np
from scipy.linalg import toeplitz

from smoothband._core.errors import about_line


def least_squares(y, x, controls=(), weights=None):
    """Return each row's weight in the slope, and the residuals."""
    design, w = np.column_stack([x - x.mean(), np.ones(x.size), *controls]), np.ones(x.size)
    w = w if weights is None else weights
    solution = np.linalg.solve(design.T * w @ design, design.T * w)
    return solution[0], y - design @ (solution @ y)


def error_under_memory(residuals, x, in_slope):
    """Return the variance and the freedom of a slope, where each row is a block."""
    n, line = x.size, np.column_stack([np.ones(x.size), x - x.mean()])
    pairs = about_line._models(n).memories
    logs, variances = about_line._log_prior(*pairs), np.empty((pairs.shape[1], 6))
    for j, pair in enumerate(pairs.T):
        quick, slow = (toeplitz(np.exp(-np.arange(n) / max(m, 1e-9))) for m in pair)
        for k, share in enumerate(about_line._SHARES):
            inverse = np.linalg.inv(cov := (1 - share) * quick + share * slow)
            left = residuals - line @ np.linalg.solve(
                line.T @ inverse @ line, line.T @ inverse @ residuals
            )
            squares = left @ inverse @ left
            determinants = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(line.T @ inverse @ line)[1]
            logs[j, k] -= (determinants + (n - 2) * np.log(squares)) / 2
            variances[j, k] = np.log(squares / (n - 2) * in_slope @ cov @ in_slope)
    weights = np.exp(logs - logs.max())
    usual = np.average(variances, weights=weights)
    doubt = np.average((variances - usual) ** 2, weights=weights)
    known = np.sum(in_slope**2) ** 2 / np.sum(in_slope**4)
    at_ends = np.average(residuals**2, weights=in_slope**2) / np.mean(residuals**2)
    at_ends /= 1 + about_line.ABOUT_LINE.by_chance * np.sqrt(2 / known - 2 / n)
    return np.exp(usual - doubt / 2) * max(at_ends, 1), 1 / (doubt / 2 + 1 / known)
