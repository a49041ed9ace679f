"""Seeded simulation designs from the papers, each with its true curve.

Every design returns a pandas frame with a column ``truth``: the true curve at that row. The
function ``<design>_truth`` gives the curve anywhere.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smoothband._base import checks
from smoothband_engine.runtime.jit import Floats

__all__ = [
    "bimodal",
    "bimodal_truth",
    "conditional_normal",
    "conditional_normal_truth",
    "conditional_truncated",
    "conditional_truncated_truth",
    "fan_gijbels",
    "fan_gijbels_truth",
    "jump",
    "jump_truth",
    "mixed",
    "mixed_truth",
    "truncated_normal",
    "truncated_normal_truth",
]


def _start(n: int, seed: int) -> tuple[int, np.random.Generator]:
    return checks.integer("n", n, 1), np.random.default_rng(checks.integer("seed", seed))


def _normal(x: ArrayLike, mean: ArrayLike = 0.0, sd: float = 1.0) -> Floats:
    z = np.subtract(x, mean) / sd
    return np.asarray(np.exp(-z * z / 2) / (sd * math.sqrt(2 * math.pi)))


def _phi(z: ArrayLike) -> Floats:
    from scipy.special import ndtr

    return ndtr(z)


def _probit(p: ArrayLike) -> Floats:
    from scipy.special import ndtri

    return ndtri(p)


def fan_gijbels_truth(x: ArrayLike) -> Floats:
    """Return E[y | x] of `fan_gijbels`: sin(2x - 1) + 2 exp(-16 (x - 0.5)^2).

    Examples
    --------
    >>> float(fan_gijbels_truth(0.5))
    2.0
    """
    x = np.asarray(x, dtype=float)
    return np.sin(2 * x - 1) + 2 * np.exp(-16 * (x - 0.5) ** 2)


def fan_gijbels(n: int = 500, seed: int = 0) -> pd.DataFrame:
    """Draw the regression design of Calonico, Cattaneo and Farrell (2019).

    x is uniform on [0, 1], and y is `fan_gijbels_truth` plus standard normal noise.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> list(fan_gijbels(5))
    ['y', 'x', 'truth']
    """
    n, random = _start(n, seed)
    x = random.random(n)
    truth = fan_gijbels_truth(x)
    return pd.DataFrame({"y": truth + random.standard_normal(n), "x": x, "truth": truth})


def bimodal_truth(x: ArrayLike) -> Floats:
    """Return the density of `bimodal`.

    Examples
    --------
    >>> round(float(bimodal_truth(1.5)), 3)
    0.399
    """
    return (_normal(x, -1.5, 0.5) + _normal(x, 1.5, 0.5)) / 2


def bimodal(n: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Draw x from an equal mixture of N(-1.5, 0.5^2) and N(1.5, 0.5^2).

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> bimodal(5).shape
    (5, 2)
    """
    n, random = _start(n, seed)
    x = random.normal(random.choice([-1.5, 1.5], n), 0.5)
    return pd.DataFrame({"x": x, "truth": bimodal_truth(x)})


def truncated_normal_truth(x: ArrayLike) -> Floats:
    """Return the density of `truncated_normal`.

    Examples
    --------
    >>> truncated_normal_truth([-1, 0]).round(3)
    array([0.   , 0.288])
    """
    return np.where(np.less(x, 0), 0.0, _normal(x, 1.0) / _phi(1.0))


def truncated_normal(n: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Draw x from N(1, 1) truncated below at 0, as Cattaneo, Jansson and Ma (2022) do.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> bool(truncated_normal().x.min() >= 0)
    True
    """
    n, random = _start(n, seed)
    x = 1 + _probit(random.uniform(_phi(-1.0), 1, n))
    return pd.DataFrame({"x": x, "truth": truncated_normal_truth(x)})


def jump_truth(x: ArrayLike) -> Floats:
    """Return the density of `jump`, and at 0 its limit from the right.

    Examples
    --------
    >>> jump_truth([-1e-9, 0]).round(3)
    array([0.242, 0.484])
    """
    return np.where(np.less(x, 0), _normal(x, -1.0), 2 * _normal(np.multiply(x, 2), -1.0))


def jump(n: int = 2000, seed: int = 0) -> pd.DataFrame:
    """Draw x from N(-1, 1) with its positive values halved, so that the density doubles at 0.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> list(jump(5))
    ['x', 'truth']
    """
    n, random = _start(n, seed)
    x = random.normal(-1, 1, n)
    x = np.where(x > 0, x / 2, x)
    return pd.DataFrame({"x": x, "truth": jump_truth(x)})


def conditional_normal_truth(y: ArrayLike, x: ArrayLike) -> Floats:
    """Return the density of y given x in `conditional_normal`.

    Examples
    --------
    >>> round(float(conditional_normal_truth(1, 1)), 3)
    0.399
    """
    return _normal(y, x)


def conditional_normal(n: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Draw x from N(0, 1) and y from N(x, 1), as Cattaneo, Chandak, Jansson and Ma (2025) do.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> list(conditional_normal(5))
    ['y', 'x', 'truth']
    """
    n, random = _start(n, seed)
    x = random.standard_normal(n)
    y = random.normal(x)
    return pd.DataFrame({"y": y, "x": x, "truth": conditional_normal_truth(y, x)})


_VARIANCE, _COVARIANCE = 2.0, -0.1


def conditional_truncated_truth(y: ArrayLike, x: ArrayLike) -> Floats:
    """Return the density of y given x in `conditional_truncated`.

    Examples
    --------
    >>> conditional_truncated_truth([0, 1, 2], 0).round(3)
    array([0.542, 0.422, 0.   ])
    """
    mean = np.multiply(x, _COVARIANCE / _VARIANCE)
    sd = math.sqrt(_VARIANCE - _COVARIANCE**2 / _VARIANCE)
    mass = _phi((1 - mean) / sd) - _phi((-1 - mean) / sd)
    return np.where(np.abs(y) <= 1, _normal(y, mean, sd) / mass, 0.0)


def conditional_truncated(n: int = 2000, seed: int = 0) -> pd.DataFrame:
    """Draw (y, x) from a normal with variances 2 and covariance -0.1, truncated to [-1, 1]^2.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> bool(conditional_truncated().y.abs().max() <= 1)
    True
    """
    n, random = _start(n, seed)
    root = np.linalg.cholesky([[_VARIANCE, _COVARIANCE], [_COVARIANCE, _VARIANCE]])
    rows = np.empty((0, 2))
    while len(rows) < n:
        draws = random.standard_normal((2 * n, 2)) @ root.T
        rows = np.concatenate([rows, draws[(np.abs(draws) <= 1).all(axis=1)]])
    y, x = rows[:n].T
    return pd.DataFrame({"y": y, "x": x, "truth": conditional_truncated_truth(y, x)})


def mixed_truth(rows: pd.DataFrame, tau: float = 0.5) -> Floats:
    """Return the ``tau`` quantile of y in `mixed`, at rows with the columns x, g and o.

    Examples
    --------
    >>> mixed_truth(pd.DataFrame({"x": [0.25], "g": ["b"], "o": [1]})).round(2)
    array([1.7])
    """
    x, shift = rows["x"].to_numpy(float), rows["g"].map({"a": 0.0, "b": 0.5, "c": -0.5})
    centre = np.sin(2 * np.pi * x) + shift.to_numpy(float) + 0.2 * rows["o"].to_numpy(float)
    return centre + (0.3 + 0.4 * x) * _probit(tau)


def mixed(n: int = 500, seed: int = 0) -> pd.DataFrame:
    """Draw a heteroskedastic y given a continuous x, an unordered g and an ordered o.

    ``truth`` is the conditional median.

    Parameters
    ----------
    n, seed : int
        The number of rows, and the seed of the draws.

    Examples
    --------
    >>> list(mixed(5))
    ['y', 'x', 'g', 'o', 'truth']
    """
    n, random = _start(n, seed)
    rows = pd.DataFrame({"x": random.random(n)})
    rows["g"] = pd.Categorical.from_codes(random.integers(3, size=n), ["a", "b", "c"])
    rows["o"] = pd.Categorical.from_codes(random.integers(5, size=n), [1, 2, 3, 4, 5], ordered=True)
    truth = mixed_truth(rows)
    rows.insert(0, "y", truth + (0.3 + 0.4 * rows["x"]) * random.standard_normal(n))
    return rows.assign(truth=truth)
