"""The cosine terms of a stretch of a series, and the usual power near each of them."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from smoothband._core.uncertainty import kish
from smoothband_engine.runtime.jit import Floats, Matrix, floats


def _without_line(lines: Floats) -> Floats:
    """Take the mean and the slope out, along the last axis."""
    t = np.arange(lines.shape[-1]) - (lines.shape[-1] - 1) / 2
    slope = np.einsum("...n,n->...", lines, t) / np.einsum("n,n", t, t)
    return lines - lines.mean(axis=-1, keepdims=True) - slope[..., None] * t


class Transform:
    """Takes the blocks of a stretch to cosine terms. Straight lines bridge its empty blocks."""

    def __init__(self, counts: Floats) -> None:
        self.filled, every = np.flatnonzero(counts), np.arange(counts.size)
        self.whole = self.filled.size == counts.size
        after = np.searchsorted(self.filled, every).clip(1)
        self._before, self._after = self.filled[after - 1], self.filled[after]
        self._share = (every - self._before) / (self._after - self._before)

    def __call__(self, lines: Floats) -> Floats:
        """Return the orthonormal terms of lines less their slope. Term k makes k / 2 cycles."""
        from scipy import fft

        if not self.whole:
            before, after = lines.take(self._before, -1), lines.take(self._after, -1)
            lines = before + self._share * (after - before)
        return fft.dct(_without_line(lines), norm="ortho")

    def weights(self, terms: Floats) -> Matrix:
        """Return the weights on the blocks that give some of the terms."""
        size = self._share.size
        angles = np.outer(terms, (np.arange(size) + 0.5) * np.pi / size)
        lines = _without_line(np.sqrt(2 / size) * np.cos(angles))
        if self.whole:
            return lines
        ends, shares = np.append(self._before, self._after), [1 - self._share, self._share]
        return np.array([np.bincount(ends, (line * shares).ravel(), size) for line in lines])

    @property
    def informative_terms(self) -> float:
        """How many terms are more than the bridges over the gaps."""
        gaps = np.diff(self.filled, prepend=-1, append=self._share.size)
        return float(kish(1.0 * gaps[1:] + gaps[:-1]))


@lru_cache(16)
def _octaves(size: int) -> tuple[Floats, Matrix]:
    """Return the edges of bands about an octave wide, and what interpolates between the bands."""
    edges = np.unique(np.geomspace(4, size, max(int(np.log2(size)) - 2, 3)).round())
    edges = np.append(1, edges[1:]).astype(np.int64)
    centres, terms = np.log(edges[:-1] * edges[1:]) / 2, np.log(np.maximum(np.arange(size), 1))
    return edges, np.array([np.interp(terms, centres, line) for line in np.eye(centres.size)])


def usual_power(power: Matrix) -> Matrix:
    """Return the usual (series, terms) power near each term, which a sharp peak does not raise."""
    edges, to_terms = _octaves(power.shape[1])
    # The lower three quarters of a band say more than its median, and as little of a peak. Their
    # mean is 0.368 of that of all, for squared normals.
    lower = np.empty((len(power), edges.size - 1))
    for band, (lo, hi) in enumerate(pairwise(edges.tolist())):
        count = (3 * (hi - lo) + 3) // 4
        lower[:, band] = np.sort(power[:, lo:hi])[:, :count].sum(axis=1) / count
    logs = np.log(np.maximum(lower, 1e-30 * power.max(axis=1, keepdims=True)) / 0.368)
    # Noise has no less power at a lower frequency, to speak of.
    next_two = logs[:, 1:].copy()
    np.minimum(next_two[:, :-1], logs[:, 2:], out=next_two[:, :-1])
    np.maximum(logs[:, :-1], next_two, out=logs[:, :-1])
    return np.exp(logs @ to_terms)


def regress(terms: Matrix, basis: Floats, weight: Matrix) -> tuple[Matrix, Matrix]:
    """Return the weighted least-squares coefficients of (series, lines, terms), and the fits."""
    weighted = basis * weight[:, None]
    gram, identity = weighted @ basis.swapaxes(1, 2), np.eye(basis.shape[1])
    gram += identity * (1e-10 * gram + np.finfo(float).tiny)
    coefficients = floats(np.linalg.solve(gram, weighted @ terms[..., None])[..., 0])
    return coefficients, np.einsum("si,sin->sn", coefficients, basis)
