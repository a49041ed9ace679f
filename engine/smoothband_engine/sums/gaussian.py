"""Sums under a Gaussian kernel, from the tree.

On a node that is narrow next to h, the kernel equals its Taylor polynomial to rounding. So the
node's sums of a few more powers give its weighted sums. Wider nodes are split, and a leaf that
is still too wide is added up row by row.
"""

import math

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, NORMAL_PEAK, kernel_values, nearest_run, window
from smoothband_engine.data.rows import BLOCK, Rows
from smoothband_engine.runtime.jit import Floats, parallel, step
from smoothband_engine.sums.tree import WORK_LINES, add_node, add_weighted_rows, clear

#: With fewer rows, leaves are too wide for the tree to help.
LEAST_ROWS = 32 * BLOCK
#: The degree of the Taylor polynomial, and so the powers that the tree needs to spare.
TAYLOR_DEGREE = 10
#: The logarithm of the error that a node may make, next to its own weight or the nearest row's.
_LOG_TOLERANCE = math.log(1e-15) + math.lgamma(TAYLOR_DEGREE + 2)
#: An r (u + 2.2) that is within that tolerance, and the u from which weights are small.
_NARROW, _FAR = 0.208, 6.0


@step
def _narrow_enough(u: float, r: float, rows: int, nearest: float, degree: int) -> bool:
    """Tell whether a node of half-width r at distance u, both in bandwidths, needs no splitting."""
    if r * (u + 2.2) <= _NARROW:
        return True
    # A wider node can pass only by its small weight.
    if r > 1.0 or u < _FAR:
        return False
    # The derivative of order k = 11 is at most (|u| + 2.2)^k times the kernel.
    error = (TAYLOR_DEGREE + 1) * math.log(r * (u + 2.2)) + r * u
    weight = (nearest * nearest - u * u) / 2 + degree * math.log1p(u) + math.log(rows)
    return error + min(weight, 0.0) <= _LOG_TOLERANCE


@step
def _weigh_node(node: Floats, u: float, r: float, taylor: Floats, out: Floats) -> None:
    """Write a node whose sums carry the kernel's value at u + r t."""
    taylor[0] = NORMAL_PEAK * math.exp(-0.5 * u * u)
    taylor[1] = -u * r * taylor[0]
    for k in range(2, taylor.size):
        taylor[k] = -r / k * (u * taylor[k - 1] + r * taylor[k - 2])
    for channel in range(out.shape[0]):
        for k in range(out.shape[1] - 2):
            total = 0.0
            for i in range(TAYLOR_DEGREE + 1):
                total += taylor[i] * node[channel, k + i]
            out[channel, k] = total
        out[channel, -2], out[channel, -1] = node[0, -2], node[0, -1]


@parallel
def _sums(
    start: int, stop: int, rows: Rows, tree: Floats, kind: int, where: Floats, out: Floats
) -> None:
    x, leaves, degree = rows.x, rows.x.size // BLOCK, out.shape[2] - 1
    work, taylor = np.empty((WORK_LINES + 1, BLOCK)), np.empty(TAYLOR_DEGREE + 1)
    weighted, kernel = np.empty((out.shape[1], degree + 3)), work[WORK_LINES]
    for j in range(start, stop):
        c, h, centre, scale = where[j, 0], where[j, 1], where[j, 2], where[j, 3]
        lo, hi = window(x, GAUSSIAN, c, h)
        nearest = abs(x[nearest_run(x, c, 1)] - c) / h
        clear(out[j])
        while lo < hi:
            # Take the largest node that starts at this row, ends in the window, and is narrow.
            node, size, level, count, width, place = -1, 0, 0, leaves, BLOCK, lo // BLOCK
            while place * width == lo and place < count and lo + width <= hi:
                u, r = abs(tree[level + place, 0, -2] - c) / h, tree[level + place, 0, -1] / h
                if not _narrow_enough(u, r, width, nearest, degree):
                    break
                node, size = level + place, width
                level, count, width, place = level + count, count >> 1, 2 * width, place >> 1
            if node >= 0:
                own = tree[node]
                _weigh_node(own, (own[0, -2] - c) / h, own[0, -1] / h, taylor, weighted)
                add_node(weighted, centre, scale, out[j], work[0])
            else:
                size = min(BLOCK - lo % BLOCK, hi - lo)
                kernel_values(GAUSSIAN, x[lo : lo + size], c, h, kernel)
                add_weighted_rows(rows, kind, lo, kernel[:size], centre, scale, out[j], work)
            lo += size


def gaussian_sums(
    rows: Rows, tree: Floats, kind: int, points: Floats, h: Floats, frames: Floats, degree: int
) -> Floats:
    """Return each point's sums of kernel * channel * t^k, for t in its frame and k to a degree."""
    out = np.empty((points.size, tree.shape[1], degree + 1))
    _sums(len(out), 3e5 * len(out), rows, tree, kind, np.column_stack([points, h, frames]), out)
    return out
