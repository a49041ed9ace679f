"""Many short samples with untied x and no weights, which answer questions about windows at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import UNIFORM, nearest_run, window
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.sample import interpolated_quantiles
from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats


@compiled
def _nearest(every: Floats, sizes: Ints, points: Floats, k: int, out: Floats) -> None:
    for s in range(out.shape[0]):
        x = every[s][: sizes[s]]
        count, first = min(k, x.size), 0
        for j in range(out.shape[1]):
            point = points[s % points.shape[0], j]
            if j and point >= points[s % points.shape[0], j - 1]:
                while first + count < x.size and point - x[first] > x[first + count] - point:
                    first += 1
            else:
                first = nearest_run(x, point, count)
            out[s, j] = max(abs(x[first] - point), abs(x[first + count - 1] - point))


@compiled
def _count(every: Floats, sizes: Ints, points: Floats, h: Floats, out: Ints) -> None:
    for s in range(out.shape[0]):
        for j in range(points.size):
            lo, hi = window(every[s][: sizes[s]], UNIFORM, points[j], h[s, j])
            out[s, j] = hi - lo


class Stack(NamedTuple):
    """Like a `Sample`, with a first axis of samples on every answer, and on the points if need be.

    Each line of x and y is one sample, whose last row is repeated to fill it. Series that share
    their x may have one line of it, but then only `smoothband_engine.fit.batch` can serve them.
    """

    x: Floats
    y: Floats
    sizes: Ints
    #: How many neighbours a nearest-neighbour residual seeks.
    matches: int

    @classmethod
    def of(cls, samples: Sequence[Rows]) -> "Stack":
        """Put sorted rows together."""
        sizes = np.array([rows.x.size for rows in samples])
        x, y = np.empty((2, sizes.size, sizes.max()))
        for k, rows in enumerate(samples):
            for line, values in ((x[k], rows.x), (y[k], rows.y)):
                line[: values.size], line[values.size :] = values, values[-1]
        return cls(x, y, sizes, samples[0].matches)

    @property
    def n(self) -> Ints:
        """The rows of each sample, as a column. The ends and the range are columns too."""
        return self.sizes[:, None]

    @property
    def lowest(self) -> Floats:
        """The least x."""
        return self.x[:, :1]

    @property
    def highest(self) -> Floats:
        """The greatest x."""
        return self.x[:, -1:]

    @property
    def range(self) -> Floats:
        """The greatest x less the least."""
        return self.highest - self.lowest

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of x."""
        lines = np.arange(len(self.x))[:, None]
        return interpolated_quantiles(self.n, levels, lambda ranks: self.x[lines, ranks])

    def rows_within(self, points: Floats, h: Floats) -> Ints:
        """Count the rows within each sample's own h of the same points."""
        out = np.empty(h.shape, np.int64)
        _count(self.x, self.sizes, floats(points), floats(h), out)
        return out

    def nearest(self, points: Floats, k: int) -> Floats:
        """Return the distance to the k-th nearest row, or else the farthest."""
        out = np.empty((len(self.x), points.shape[-1]))
        _nearest(self.x, self.sizes, floats(np.atleast_2d(points)), k, out)
        return out

    def reach(self, points: Floats, rows: int, values: int) -> list[Floats]:
        """Return the distances to the ``rows``-th nearest row and ``values``-th nearest value."""
        return [self.nearest(points, rows), self.nearest(points, values)]

    def gap_and_reach(self, points: Floats, rows: int, values: int) -> list[Floats]:
        """Return the distance to the nearest row, and then the `reach`."""
        return [self.nearest(points, 1), *self.reach(points, rows, values)]
