"""Where evaluation rows crowd, estimate at a few nodes and interpolate between them.

A Gaussian kernel makes each result a smooth function of the continuous columns. A box is
interpolated only if its Chebyshev series has converged and its status is the same throughout;
otherwise it is halved. Boxes depend on the whole grid alone, so how that is cut changes nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from smoothband._r_named.npqreg.fit.estimates import Arrays
from smoothband._r_named.npqreg.fit.nearby import in_order
from smoothband._r_named.npqreg.model.boxes import Box, crowd, crowded
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks

_POINTS = chebyshev.chebpts2(21)
_TO_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))[-2:]
#: Bandwidths that a box spans at first.
_WIDTH = 1.0
#: The size of the last two terms: for an estimate over its unit, and for others over the largest.
_ESTIMATES, _OTHERS = 4e-7, 1e-5
#: Rows that are interpolated at once.
_ROWS = 4096


class Interpolator:
    """Distinct rows, and the boxes in which they crowd. ``h`` holds each continuous column's."""

    def __init__(self, rows: Floats, h: dict[int, float], unit: float) -> None:
        self.rows, self.unit = rows, unit
        widths = {k: _WIDTH * own for k, own in h.items()}
        self.rich, self.boxes = crowded(rows.T, widths, _POINTS.size)
        self.h = np.array([h[k] for k in self.rich])

    def _along(self, rows: Ints) -> Floats:
        return self.rows[rows][:, self.rich].T

    def _nodes(self, rows: Ints) -> Floats:
        mesh = Box(self._along(rows)).nodes(_POINTS)
        nodes = self.rows[rows[:1]].repeat(mesh.shape[1], axis=0)
        nodes[:, self.rich] = mesh.T
        return nodes

    def _halves(self, rows: Ints) -> list[Ints]:
        """Cut a box across the column along which it spans the most bandwidths."""
        values = self._along(rows)
        widest = values[np.argmax(np.ptp(values, axis=1) / self.h)]
        lower = widest <= widest.min() / 2 + np.nextafter(widest.max(), -np.inf) / 2
        return [rows[lower], rows[~lower]] if 0 < lower.sum() < rows.size else []

    def _converged(self, name: str, values: np.ndarray) -> bool:
        """Tell whether an array, with one line a node of a box, may be interpolated."""
        if name == "status":
            return bool((values == values[0]).all())
        mesh = values.reshape(*[_POINTS.size] * len(self.rich), -1)
        terms = [np.tensordot(_TO_LAST_TERMS, mesh, (1, k)) for k in range(len(self.rich))]
        values = mesh.reshape(len(values), -1)
        tail = np.abs(terms).reshape(-1, values.shape[1]).max(axis=0)
        relative = _OTHERS * np.abs(values).max(axis=0)
        most = _ESTIMATES * self.unit if name.startswith("estimate") else relative
        return bool(((tail <= most) | np.isnan(values).all(axis=0)).all())

    def _interpolated(self, arrays: Arrays, box: Box, rows: Ints) -> Arrays:
        weights, out = box.weights(self._along(rows), _POINTS), {}
        for name, values in arrays.items():
            # Differences keep a constant, such as a clamped quantile, exact.
            change = 0 if name == "status" else np.tensordot(weights, values - values[0], 1)
            out[name] = np.broadcast_to(values[0] + change, (rows.size, *values.shape[1:]))
        return out

    def _parts(
        self, estimate: Callable[[Floats], Arrays], left: np.ndarray
    ) -> Iterator[tuple[Ints, Arrays]]:
        """Yield rows with their arrays, until none of those marked is left."""
        boxes, least = self.boxes, crowd(_POINTS.size, len(self.rich))
        while boxes := [rows for rows in boxes if rows.size >= least and left[rows].any()]:
            every, halves = estimate(np.concatenate([self._nodes(rows) for rows in boxes])), []
            split = {name: np.split(values, len(boxes)) for name, values in every.items()}
            for j, rows in enumerate(boxes):
                arrays = {name: pieces[j] for name, pieces in split.items()}
                if not all(self._converged(*item) for item in arrays.items()):
                    halves += self._halves(rows)
                    continue
                box, own = Box(self._along(rows)), rows[left[rows]]
                for block in even_blocks(own.size, _ROWS):
                    yield own[block], self._interpolated(arrays, box, own[block])
                left[own] = False
            boxes = halves
        if left.any():
            yield np.flatnonzero(left), estimate(self.rows[left])

    def at(self, estimate: Callable[[Floats], Arrays], wanted: Ints) -> Arrays:
        """Return what ``estimate`` gives at some of the rows, which are in ascending order."""
        left = np.zeros(len(self.rows), bool)
        left[wanted] = True
        parts = ((np.searchsorted(wanted, rows), own) for rows, own in self._parts(estimate, left))
        return in_order(parts, wanted.size)
