"""Where evaluation rows crowd along one column, estimate at a few and interpolate between them.

A Gaussian kernel makes each result a smooth function of that column. A stretch is interpolated
only if its Chebyshev series has converged and its status is the same throughout; otherwise it is
halved. Stretches depend on the whole grid alone, so how that is cut changes nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from smoothband._estimators.quantile.estimates import Arrays
from smoothband._estimators.quantile.nearby import in_order
from smoothband._estimators.quantile.sample import number_rows
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.nodes import run_starts

_POINTS = chebyshev.chebpts2(21)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))
#: Bandwidths that a stretch spans at first, and the rows from which it is worth interpolating.
_WIDTH, _CROWD = 1.0, 2 * _POINTS.size
#: The size of the last two terms: for an estimate over its unit, and for others over the largest.
_ESTIMATES, _OTHERS = 4e-7, 1e-5


class Crowds:
    """Distinct rows, in stretches along column k within which the other columns are constant."""

    def __init__(self, rows: Floats, k: int, h: float, unit: float) -> None:
        self.rows, self.k, self.unit, x = rows, k, unit, rows[:, k]
        others = [column for j, column in enumerate(rows.T) if j != k]
        piece = np.floor((x - np.median(x)) / (_WIDTH * h))
        stretch = number_rows([*others, piece], len(rows))[0]
        self.order = np.lexsort([x, stretch])
        self.x, self.rank = x[self.order], np.empty(len(rows), np.int64)
        self.rank[self.order] = np.arange(len(rows))
        self.ends = np.append(run_starts(stretch[self.order]), len(rows))

    def _converged(self, arrays: Arrays) -> np.ndarray:
        """Tell which stretches may be interpolated, from (stretches, points, ...) arrays."""
        good = np.ones(len(arrays["status"]), bool)
        for name, values in arrays.items():
            if name == "status":
                fine = (values == values[:, :1]).all(axis=1)
            else:
                tail = np.abs(np.tensordot(_TO_SERIES[-2:], values, (1, 1))).max(axis=0)
                relative = _OTHERS * np.abs(values).max(axis=1)
                most = _ESTIMATES * self.unit if name.startswith("estimate") else relative
                fine = (tail <= most) | np.isnan(values).all(axis=1)
            good &= fine.reshape(good.size, -1).all(axis=1)
        return good

    def _interpolated(self, arrays: Arrays, lo: int, hi: int, ranks: Ints) -> Arrays:
        u = 2 * (self.x[ranks] - self.x[lo]) / (self.x[hi - 1] - self.x[lo]) - 1
        weights = chebyshev.chebvander(u, _POINTS.size - 1) @ _TO_SERIES
        out = {}
        for name, values in arrays.items():
            # Differences keep a constant, such as a clamped quantile, exact.
            change = 0 if name == "status" else np.tensordot(weights, values - values[0], 1)
            out[name] = np.broadcast_to(values[0] + change, (ranks.size, *values.shape[1:]))
        return out

    def _parts(
        self, estimate: Callable[[Floats], Arrays], ranks: Ints
    ) -> Iterator[tuple[Ints, Arrays]]:
        """Yield positions among some ascending ranks, with their arrays."""
        spans, left = np.column_stack([self.ends[:-1], self.ends[1:]]), np.ones(ranks.size, bool)
        while True:
            wanted = np.diff(np.searchsorted(ranks, spans))[:, 0] > 0
            if not len(spans := spans[wanted & (np.diff(spans)[:, 0] >= _CROWD)]):
                break
            low, high = self.x[spans[:, :1]], self.x[spans[:, 1:] - 1]
            nodes = self.rows[self.order[spans[:, 0]]].repeat(_POINTS.size, axis=0)
            nodes[:, self.k] = np.clip(low + (high - low) * (1 + _POINTS) / 2, low, high).ravel()
            arrays = {
                name: values.reshape(len(spans), _POINTS.size, *values.shape[1:])
                for name, values in estimate(nodes).items()
            }
            good = self._converged(arrays)
            for j in np.flatnonzero(good):
                own, (lo, hi) = np.arange(*np.searchsorted(ranks, spans[j])), spans[j]
                at_nodes = {name: values[j] for name, values in arrays.items()}
                yield own, self._interpolated(at_nodes, lo, hi, ranks[own])
                left[own] = False
            lo, hi = spans[~good].T
            spans = np.column_stack([lo, (lo + hi) // 2, (lo + hi) // 2, hi]).reshape(-1, 2)
        if left.any():
            yield np.flatnonzero(left), estimate(self.rows[self.order[ranks[left]]])

    def at(self, estimate: Callable[[Floats], Arrays], wanted: Ints) -> Arrays:
        """Return what ``estimate`` gives at some of the rows."""
        order = np.argsort(self.rank[wanted])
        parts = self._parts(estimate, self.rank[wanted[order]])
        return in_order(((order[own], arrays) for own, arrays in parts), wanted.size)
