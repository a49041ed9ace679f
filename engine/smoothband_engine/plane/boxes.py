"""A binary tree of boxes around runs of rows, and the walk through those that a window reaches.

Any order of the rows gives right answers. One that keeps neighbours together gives them quickly.
A *window* is a line of four numbers: its centre, and its two bandwidths.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import EPANECHNIKOV, TRIANGULAR, UNIFORM
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel, step

#: The rows in a leaf of a small cloud and of a large one, and the rows from which it is large.
_SMALL_LEAF, _LARGE_LEAF, _LARGE = 32, 128, 50_000


class ProductKernel(NamedTuple):
    """The weight (1 + slope |u| + bend u^2)^power, as far out as the edge."""

    slope: float
    bend: float
    edge: float
    power: int = 1

    @classmethod
    def of(cls, code: int, power: int = 1) -> "ProductKernel":
        """Return one of the compact kernels, without its constant factor."""
        slope, bend = {UNIFORM: (0.0, 0.0), TRIANGULAR: (-1.0, 0.0), EPANECHNIKOV: (0.0, -1.0)}[
            code
        ]
        return cls(slope, bend, 1.0 if code == UNIFORM else float(np.nextafter(1, 0)), power)

    @property
    def degree(self) -> int:
        """That of its polynomial on either half."""
        return self.power * (2 if self.bend else 1 if self.slope else 0)


class BoxedRows(NamedTuple):
    """Rows on the plane. Node 1 is the root, and node k has the children 2k and 2k + 1."""

    a: Floats
    b: Floats
    #: (nodes, 4) the least and the greatest a of each node's rows, and the same of b.
    boxes: Matrix
    leaf: int

    @classmethod
    def of(cls, a: Floats, b: Floats, boxes: Matrix | None = None) -> "BoxedRows":
        """Return some rows with their boxes, which may be known already."""
        leaf = _LARGE_LEAF if a.size >= _LARGE else _SMALL_LEAF
        cloud = cls(
            floats(a), floats(b), np.empty((0, 4)) if boxes is None else floats(boxes), leaf
        )
        if boxes is not None:
            return cloud
        count = -(-a.size // leaf)
        level = 1 << (count - 1).bit_length()
        cloud = cloud._replace(boxes=(boxes := np.tile([np.inf, -np.inf], (2 * level, 2))))
        _bound_leaves(count, 2 * a.size, cloud)
        while level := level // 2:
            left, right = boxes[2 * level : 4 * level : 2], boxes[2 * level + 1 : 4 * level : 2]
            boxes[level : 2 * level, ::2] = np.minimum(left, right)[:, ::2]
            boxes[level : 2 * level, 1::2] = np.maximum(left, right)[:, 1::2]
        return cloud


@step
def rows_of(cloud: BoxedRows, node: int) -> tuple[int, int]:
    """Return a node's first row, and its one past the last."""
    leaves, first, last = len(cloud.boxes) // 2, node, node + 1
    while first < leaves:
        first, last = 2 * first, 2 * last
    return (first - leaves) * cloud.leaf, min((last - leaves) * cloud.leaf, cloud.a.size)


@parallel
def _bound_leaves(start: int, stop: int, cloud: BoxedRows) -> None:
    for node in range(start + len(cloud.boxes) // 2, stop + len(cloud.boxes) // 2):
        first, last = rows_of(cloud, node)
        a, b = cloud.a[first:last], cloud.b[first:last]
        left, right, low, high = a[0], a[0], b[0], b[0]
        for i in range(a.size):
            left, right, low, high = (
                min(left, a[i]),
                max(right, a[i]),
                min(low, b[i]),
                max(high, b[i]),
            )
        box = cloud.boxes[node]
        box[0], box[1], box[2], box[3] = left, right, low, high


@step
def after(node: int) -> int:
    """Return the node that follows all of one's descendants, or 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@step
def visit(boxes: Matrix, node: int, window: Floats, quartered: bool) -> int:
    """Return the next node that lies inside a window, or minus a leaf that its edge cuts, or 0.

    ``quartered`` counts the lines through its centre as edges, for a kernel with a corner.
    """
    across, up = 1.0 / window[2], 1.0 / window[3]
    while node:
        left, right = (boxes[node, 0] - window[0]) * across, (boxes[node, 1] - window[0]) * across
        low, high = (boxes[node, 2] - window[1]) * up, (boxes[node, 3] - window[1]) * up
        if not (left <= 1.0 and right >= -1.0 and low <= 1.0 and high >= -1.0):
            node = after(node)
            continue
        inside = left > -1.0 and right < 1.0 and low > -1.0 and high < 1.0
        if inside and not (quartered and (left < 0.0 < right or low < 0.0 < high)):
            return node
        if 2 * node >= len(boxes):
            return -node
        node *= 2
    return 0


@fused
def weight(kernel: ProductKernel, u: float, v: float) -> float:
    """Return the product kernel at a place in the window."""
    u, v = abs(u), abs(v)
    value = (1.0 + u * (kernel.slope + kernel.bend * u)) * (
        1.0 + v * (kernel.slope + kernel.bend * v)
    )
    value = value * value if kernel.power == 2 else value
    return value if (u <= kernel.edge) & (v <= kernel.edge) else 0.0


@parallel
def _count(
    start: int, stop: int, cloud: BoxedRows, edge: float, windows: Matrix, out: Ints
) -> None:
    for k in range(start, stop):
        x, y, across, up = windows[k, 0], windows[k, 1], 1.0 / windows[k, 2], 1.0 / windows[k, 3]
        node, total = visit(cloud.boxes, 1, windows[k], False), 0
        while node:
            first, last = rows_of(cloud, abs(node))
            if node > 0:
                total += last - first
            else:
                a, b = cloud.a[first:last], cloud.b[first:last]
                for i in range(a.size):
                    total += (abs((a[i] - x) * across) <= edge) & (abs((b[i] - y) * up) <= edge)
            node = visit(cloud.boxes, after(abs(node)), windows[k], False)
        out[k] = total


def count(cloud: BoxedRows, kernel: ProductKernel, windows: Matrix) -> Ints:
    """Count the rows of positive weight in each window."""
    out = np.empty(len(windows), np.int64)
    _count(out.size, 10 * out.size * cloud.a.size**0.5, cloud, kernel.edge, floats(windows), out)
    return out
