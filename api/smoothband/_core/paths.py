"""Random paths with a curve's correlations, from which bands and tests take their values."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial, reduce
from statistics import NormalDist

import numpy as np

from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import map_on_threads, serial_blas

DRAWS = 20_000
_BATCH = 1_000
#: The draws over many points, the fewest of those, and the most of their values that are held.
_FEWER_DRAWS, _LEAST_DRAWS, _MOST_HELD = 4_000, 400, 100_000_000
#: The draws of the last seed are kept for grids of up to so many points: 5 MB, or 41 MB.
_KEPT_POINTS = (32, 256)
#: Rough paths leave out the directions that add at most this standard deviation at any point.
_LEFT_OUT = 0.012
#: So none is off by this much: that would take a normal draw of 7.5.
_SLACK = 7.5 * _LEFT_OUT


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
    draw, size = np.random.default_rng(seed).standard_normal, 2 * _BATCH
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


def _largest(factors: list[np.ndarray], draws: Floats) -> Floats:
    """Return each path's largest size, in the precision of the factors that make it."""
    paths = reduce(np.matmul, factors, draws.astype(factors[0].dtype, copy=False))
    return np.abs(paths, out=paths).max(axis=1)


def _highest(root: Floats, draws: Floats) -> Floats:
    return (draws @ root).max(axis=1)


def chance_beyond(cov: Floats, statistic: float, seed: int, two_sided: bool) -> float:
    """Return the chance that the largest t statistic along a curve exceeds a value."""
    vectors, scaled = _directions(cov)
    with serial_blas:
        root = vectors @ scaled.T
    work = partial(_largest, [root]) if two_sided else partial(_highest, root)
    return (1 + np.count_nonzero(_over_draws(work, seed, len(cov)) >= statistic)) / (1 + DRAWS)


def critical_value(cov: Floats, level: float, seed: int) -> float:
    """Return the ``level`` quantile of the largest absolute t statistic along a curve."""
    usable = varying(cov)
    if usable.size <= 1:
        known = np.isfinite(np.diagonal(cov)).any()
        return NormalDist().inv_cdf((1 + level) / 2) if known else np.nan
    vectors, scaled = _directions(cov[np.ix_(usable, usable)])
    with serial_blas:
        exact = partial(_largest, [vectors @ scaled.T])
    if (draws := _kept_draws(seed, usable.size)) is None:
        return float(np.quantile(_over_draws(exact, seed, usable.size), level))
    # Rough paths tell which lie near the quantile. The others keep their side of it.
    first = np.searchsorted(np.square(scaled).cumsum(axis=1).max(axis=0), _LEFT_OUT**2)
    rough = [part.astype(np.float32, order="C") for part in (vectors[:, first:], scaled.T[first:])]
    largest = _in_batches(partial(_largest, rough), draws).astype(float)
    low, high = (np.quantile(largest, level, method=end) for end in ("lower", "higher"))
    near = np.flatnonzero((largest > low - 2 * _SLACK) & (largest < high + 2 * _SLACK))
    largest[near] = _in_batches(exact, draws[near])
    return float(np.quantile(largest, level))


def critical_value_of_loadings(
    pieces: Iterable[tuple[Ints, slice, Floats]], points: int, level: float, seed: int
) -> float:
    """Return the same for points that are too many for a covariance, from fewer draws.

    Each piece has some points, and their loadings on units of noise that no other piece has.
    """
    random, variance = np.random.default_rng(seed), np.zeros(points)
    paths = np.zeros(
        (points, min(_FEWER_DRAWS, max(_MOST_HELD // points, _LEAST_DRAWS))), np.float32
    )
    unit = 0.0
    for reached, _, loadings in pieces:
        # Single precision is enough for a draw, once it has no units.
        unit = unit or np.abs(loadings).max()
        loadings = (loadings / (unit or 1.0)).astype(np.float32)
        variance[reached] += np.einsum("mu,mu->m", loadings, loadings, dtype=float)
        paths[reached] += loadings @ random.standard_normal(
            (loadings.shape[1], paths.shape[1]), np.float32
        )
    paths /= np.sqrt(np.where(variance > 0, variance, np.inf), dtype=np.float32)[:, None]
    largest = float(np.quantile(np.abs(paths, out=paths).max(axis=0), level))
    return max(largest, NormalDist().inv_cdf((1 + level) / 2))
