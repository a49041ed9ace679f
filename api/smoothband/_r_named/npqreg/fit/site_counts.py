"""Multiply by the matrix that counts each source's rows on the nodes of y."""

from functools import cached_property, reduce

import numpy as np

from smoothband._r_named.npqreg.model.sites import Sparse
from smoothband_engine.runtime.jit import Floats, Ints, floats

#: A matrix is multiplied as a dense one from this share of entries, up to this many in all.
_FILLED, _DENSE = 0.04, 1 << 24
#: A function of y has levelled off once it is this close to its limit, as a share of its size.
_LEVEL = 1e-14


def _view(matrix: Sparse, lines: slice) -> Sparse:
    """Return a run of a matrix's lines, far sooner than indexing does."""
    starts = matrix.indptr[lines.start : lines.stop + 1]
    own, shape = slice(starts[0], starts[-1]), (starts.size - 1, matrix.shape[1])
    return type(matrix)((matrix.data[own], matrix.indices[own], starts - starts[0]), shape)


class _Lines:
    """Some lines of the matrix, multiplied in the form that suits them."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix

    @cached_property
    def _dense(self) -> Floats | None:
        """The array, if the matrix is full enough."""
        size = self.matrix.shape[0] * self.matrix.shape[1]
        full = _FILLED * size < self.matrix.nnz and size <= _DENSE
        return self.matrix.toarray() if full else None

    @cached_property
    def _running(self) -> Floats:
        """Each source's total over the nodes before every 16th, and last over all."""
        assert self._dense is not None
        blocks = np.add.reduceat(self._dense, np.arange(0, self._dense.shape[1], 16), axis=1)
        return np.cumsum(np.pad(blocks, ((0, 0), (1, 0))), axis=1).T

    def at_nodes(self, w: Floats) -> Floats:
        """Return the product of (b, sources) weights with the matrix."""
        return floats(w @ (self.matrix if self._dense is None else self._dense))

    def at_sources(self, values: Floats) -> Floats:
        """Return the product of (b, nodes) values with the transpose."""
        if self._dense is None:
            return floats(values @ self.matrix.T)
        # G and its kin are level but for a band around each point's t, and near points share that.
        ends, least = values[:, [0, -1]], _LEVEL * np.abs(values).max(axis=1, keepdims=True)
        moved = [(np.abs(values - ends[:, [k]]) > least).any(axis=0) for k in (0, 1)]
        lo = moved[0].argmax() // 16
        hi = max(-((moved[1][::-1].argmax() - moved[1].size) // 16), lo)
        band, running = slice(16 * lo, 16 * hi), self._running
        out = values[:, band] @ self._dense[:, band].T
        out += ends @ np.array([running[lo], running[-1] - running[hi]])
        return out


class SiteTable:
    """A (sources, nodes) matrix. Its lines from ``split`` on are far fuller than those before."""

    def __init__(self, matrix: Sparse, split: int) -> None:
        self.matrix, self.split = matrix, split
        self._recent: list[tuple[Floats, Floats | None, Floats]] = []

    def take(self, sources: Ints) -> "SiteTable":
        """Return the lines of some sources, which are in ascending order."""
        return SiteTable(self.matrix[sources], int(np.searchsorted(sources, self.split)))

    def used(self) -> np.ndarray:
        """Tell which nodes have an entry."""
        used = np.zeros(self.matrix.shape[1], bool)
        used[self.matrix.indices] = True
        return used

    def on(self, used: np.ndarray) -> "SiteTable":
        """Return the table on fewer nodes, among which are all that have an entry."""
        old, place = self.matrix, np.cumsum(used, dtype=self.matrix.indices.dtype) - 1
        shape = old.shape[0], int(place[-1]) + 1
        return SiteTable(type(old)((old.data, place[old.indices], old.indptr), shape), self.split)

    @cached_property
    def _parts(self) -> list[tuple[slice, _Lines]]:
        size, nodes = self.matrix.shape
        sparse_start = self.matrix.indptr[self.split] <= _FILLED * self.split * nodes
        if 0 < self.split < size and (sparse_start or size * nodes > _DENSE):
            halves = slice(0, self.split), slice(self.split, size)
            return [(own, _Lines(_view(self.matrix, own))) for own in halves]
        return [(slice(size), _Lines(self.matrix))]

    def at_nodes(self, w: Floats) -> Floats:
        """Return the product of (b, sources) weights with the matrix."""
        return reduce(np.add, (lines.at_nodes(w[:, own]) for own, lines in self._parts))

    def at_sources(self, first: Floats, second: Floats | None = None) -> Floats:
        """Return the (b, sources) sums of (b, nodes) values, or of a product of two such.

        The last few are remembered.
        """
        known = next((own for a, b, own in self._recent if a is first and b is second), None)
        if known is None:
            values = first if second is None else first * second
            parts = [lines.at_sources(values) for _, lines in self._parts]
            known = parts[0] if len(parts) == 1 else np.hstack(parts)
            self._recent = [*self._recent[-3:], (first, second, known)]
        return known
