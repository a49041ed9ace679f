"""Find the boxes in which rows crowd, so that a few nodes may stand in for them.

A box spans a few bandwidths of each *rich* column, which is one with more values in that span than
it would need nodes. Every other column is constant in it.
"""

from functools import reduce

import numpy as np

from smoothband._r_named.npqreg.model.sample import number_rows
from smoothband_engine.mixed.nodes import lagrange_weights
from smoothband_engine.runtime.jit import Floats, Ints

#: With more rich columns than this, no sample fills a box with more rows than nodes.
MOST_RICH = 2


def spacing(values: Floats) -> float:
    """Return the median gap between distinct values; infinite if there is only one."""
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if gaps.size else np.inf


def members(labels: Ints, least: int = 1) -> list[Ints]:
    """Return the positions of each label that occurs so often, in ascending order."""
    sizes, order = np.bincount(labels), np.argsort(labels, stable=True)
    ends = np.cumsum(sizes)
    return [order[ends[k] - sizes[k] : ends[k]] for k in np.flatnonzero(sizes >= least)]


def crowded(columns: Floats, widths: dict[int, float], order: int) -> tuple[list[int], list[Ints]]:
    """Return the rich ones of some (p, n) columns, and the rows of each box that has a crowd.

    ``widths`` holds the span of a box along each continuous column, and ``order`` its nodes there.
    """
    values = {k: width / spacing(columns[k]) for k, width in widths.items()}
    rich = sorted((k for k in values if values[k] > order), key=values.__getitem__)[-MOST_RICH:]
    if not rich:
        return rich, []
    keys = (
        np.floor((column - np.median(column)) / widths[k]) if k in rich else column
        for k, column in enumerate(columns)
    )
    return rich, members(number_rows(keys, columns.shape[1])[0], crowd(order, len(rich)))


def crowd(order: int, columns: int) -> int:
    """Return the rows from which a box is worth its nodes."""
    return 3 * order**columns // 2


class Box:
    """The smallest box around some (r, n) values."""

    def __init__(self, values: Floats) -> None:
        self.low, self.high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)

    def nodes(self, points: Floats) -> Floats:
        """Return the (r, nodes) mesh of some points of [-1, 1], the last column fastest."""
        along = np.clip(self.low + (self.high - self.low) * (1 + points) / 2, self.low, self.high)
        return np.reshape(np.meshgrid(*along, indexing="ij"), (len(along), -1))

    def weights(self, values: Floats, points: Floats) -> Floats:
        """Return the (n, nodes) weights that interpolate from that mesh to values in the box."""
        span = self.high - self.low
        places = 2 * (values - self.low) / np.where(span > 0, span, 1) - 1
        each = lagrange_weights(places, points)
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), each)
