"""The rows of a conditional density, and the few questions asked of all of them.

Each answer adds up over partitions, so only an x-window is ever gathered.
"""

from typing import Any, NamedTuple

import numpy as np

from smoothband._input.table import Table, require_rows, require_varying
from smoothband_engine.fit.part import moments
from smoothband_engine.fit.sample import mean_and_sd
from smoothband_engine.runtime.jit import Floats


def response(table: Table) -> Floats:
    """Return y."""
    return table.get("y")


def covariate(k: int, table: Table) -> Floats:
    """Return column k of x."""
    return table.columns["x"][k].values


def within(columns: Floats | list[Floats], x0: Floats, hx: Floats) -> Floats:
    """Return the mask of the x-window."""
    masks = (np.abs(x - centre) <= width for x, centre, width in zip(columns, x0, hx, strict=True))
    return np.logical_and.reduce(list(masks))


class Slab(NamedTuple):
    """Rows, in order of y unless that is of no matter."""

    y: Floats
    #: (columns, rows)
    x: Floats
    #: Sampling weights, or None.
    w: Floats | None = None

    def take(self, rows: Any) -> "Slab":
        """Return some of the rows."""
        x = self.x[:, rows] if isinstance(rows, slice) else self.x.take(rows, axis=1)
        return Slab(self.y[rows], x, None if self.w is None else self.w[rows])

    def narrowed(self, x0: Floats, hx: Floats) -> "Slab":
        """Return those in an x-window."""
        mask = within(self.x, x0, hx)
        return self if mask.all() else self.take(np.flatnonzero(mask))


def _describe(table: Table) -> tuple[int, list]:
    columns = [table["y"], *table.columns["x"]]
    return table.n, [(c.values.min(), c.values.max(), *moments(c.values)) for c in columns]


def _window(table: Table, x0: Floats, hx: Floats) -> Floats:
    columns = [column.values for column in table.columns["x"]]
    rows = np.flatnonzero(within(columns, x0, hx))
    return np.array(
        [
            values[rows]
            for values in (response(table), *columns, table.get("weights"))
            if values is not None
        ]
    )


def _nearest(table: Table, x0: Floats, scales: Floats, rows: int, values: int) -> tuple:
    """Return the least distances in the scaled maximum norm, and each column's nearest values."""
    gaps = [np.abs(covariate(k, table) - x0[k]) for k in range(x0.size)]
    distance = np.maximum.reduce([gap / scale for gap, scale in zip(gaps, scales, strict=True)])
    rows = min(rows, distance.size)
    distance.partition(rows - 1)
    nearest = []
    for k, gap in enumerate(gaps):
        near = np.unique(covariate(k, table)[gap <= distance[rows - 1] * scales[k]])
        near = near if near.size >= values else np.unique(covariate(k, table))
        nearest.append(near[np.argsort(np.abs(near - x0[k]))[:values]])
    return distance[:rows].copy(), nearest


class Cloud:
    """One group's rows. In the summaries of its columns, y comes first."""

    def __init__(self, table: Table, many_windows: bool) -> None:
        require_rows(table.n, len(table.columns["x"]) + 5, "a conditional density")
        sizes, described = zip(*table.each(_describe), strict=True)
        facts = np.array(described)
        self.lowest, self.highest = facts[:, :, 0].min(axis=0), facts[:, :, 1].max(axis=0)
        for k, column in enumerate([table["y"], *table.columns["x"]]):
            require_varying(column, self.lowest[k], self.highest[k])
        moments = [
            mean_and_sd(np.array(sizes), own) for own in facts[:, :, 2:].swapaxes(0, 1).tolist()
        ]
        self.mean, self.sd = np.array(moments).T
        # One sort of all rows is cheaper than one of each window only when windows are many.
        self._sorted = many_windows and table.partitions is None
        self.table = table.take(np.argsort(response(table))) if self._sorted else table

    def window(self, x0: Floats, hx: Floats, ordered: bool = True) -> Slab:
        """Return the rows of an x-window."""
        rows = np.concatenate(self.table.each(_window, x0, hx), axis=1)
        if ordered and not self._sorted:
            rows = rows.take(np.argsort(rows[0]), axis=1)
        w = rows[-1] / rows[-1].mean() if "weights" in self.table and rows.size else None
        return Slab(rows[0], rows[1 : 1 + x0.size], w)

    def reach(self, x0: Floats, scales: Floats, rows: int, values: int) -> Floats:
        """Return the least half-widths that hold so many rows, and distinct values a column."""
        distances, nearest = zip(*self.table.each(_nearest, x0, scales, rows, values), strict=True)
        radius = np.sort(np.concatenate(distances))[:rows][-1]
        gaps = [
            np.sort(np.abs(np.unique(np.concatenate(own)) - centre))[:values][-1]
            for own, centre in zip(zip(*nearest, strict=True), x0, strict=True)
        ]
        return np.maximum(radius * scales, gaps)
