"""Random paths with a curve's correlations, from which bands and tests take their values."""

from collections.abc import Callable
from functools import lru_cache, partial
from statistics import NormalDist

import numpy as np

from smoothband_engine.jit import Floats, Ints
from smoothband_engine.pool import map_on_threads, serial_blas

DRAWS = 20_000
_BATCH = 500
#: The draws of the last seed are kept for grids of up to so many points: 5 MB, or 41 MB.
_KEPT_POINTS = (32, 256)
#: Rough paths leave out directions that add at most this standard deviation at any point. No
#: draw of those reaches so many times that.
_LEFT_OUT, _NEVER = 0.02, 7.5


@lru_cache(maxsize=1)
def _stream(seed: int, points: int) -> Floats:
    return np.random.default_rng(seed).standard_normal(DRAWS * points)


def _kept_draws(seed: int, points: int) -> Floats | None:
    """Return a seed's normal draws, one row a path, unless they are too many to keep.

    Drawing takes longer than all the rest, and every grid reads the start of the same stream.
    """
    kept = next((size for size in _KEPT_POINTS if size >= points), None)
    return _stream(seed, kept)[: DRAWS * points].reshape(DRAWS, points) if kept else None


def _in_batches(work: Callable[[Floats], Floats], draws: Floats) -> Floats:
    return np.concatenate(map_on_threads(work, np.split(draws, range(_BATCH, len(draws), _BATCH))))


def _over_draws(work: Callable[[Floats], Floats], seed: int, points: int) -> Floats:
    """Return ``work(draws)`` for every path of a seed."""
    if (draws := _kept_draws(seed, points)) is not None:
        return _in_batches(work, draws)
    draw, size = np.random.default_rng(seed).standard_normal, 4 * _BATCH
    return np.concatenate([_in_batches(work, draw((size, points))) for _ in range(DRAWS // size)])


def varying(cov: Floats) -> Ints:
    """Return the points that have a variance."""
    variance = np.diagonal(cov)
    return np.flatnonzero(np.isfinite(variance) & (variance > 0))


def _directions(cov: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvectors of the correlations, the least first, and the same scaled.

    Their product is the symmetric root. That varies continuously with the matrix, where the
    eigenvectors alone can flip or turn.
    """
    sd = np.sqrt(np.diagonal(cov))
    with serial_blas:
        values, vectors = np.linalg.eigh(cov / sd / sd[:, None])
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept], vectors[:, kept] * np.sqrt(values[kept])


def _largest(vectors: Floats, scaled: Floats, draws: Floats) -> Floats:
    paths = scaled @ (draws @ vectors).T
    return np.abs(paths, out=paths).max(axis=0)


def critical_value(cov: Floats, level: float, seed: int) -> float:
    """Return the ``level`` quantile of the largest absolute t statistic along a curve."""
    usable = varying(cov)
    if usable.size <= 1:
        known = np.isfinite(np.diagonal(cov)).any()
        return NormalDist().inv_cdf((1 + level) / 2) if known else np.nan
    vectors, scaled = _directions(cov[np.ix_(usable, usable)])
    left_out = np.sqrt(np.square(scaled).cumsum(axis=1).max(axis=0))
    draws = _kept_draws(seed, usable.size)
    first = 0 if draws is None else int(np.searchsorted(left_out, _LEFT_OUT))
    leading = (np.ascontiguousarray(own[:, first:]) for own in (vectors, scaled))
    largest = _over_draws(partial(_largest, *leading), seed, usable.size)
    if first and draws is not None:
        # Only the paths near the quantile need every direction: the others keep their side of it.
        low, high = (np.quantile(largest, level, method=end) for end in ("lower", "higher"))
        slack = 2 * _NEVER * left_out[first - 1]
        near = np.flatnonzero((largest > low - slack) & (largest < high + slack))
        largest[near] = _in_batches(partial(_largest, vectors, scaled), draws[near])
    return float(np.quantile(largest, level))
