"""Add points wherever a sequence is too coarse for a bandwidth."""

from collections.abc import Callable

import numpy as np

from smoothband_engine.data.subdivide import subdivide
from smoothband_engine.runtime.jit import Floats


def finer(points: Floats, h_at: Callable[[Floats], Floats], *, per_h: float, most: int) -> Floats:
    """Cut steps evenly until the bandwidth at each end spans ``per_h`` of them.

    If that would take over ``most`` points, the steps share out those that are left. The points may
    have a first axis of segments, whose shorter lines then end by repeating their last.
    """
    done = np.zeros(points.size // points.shape[-1], np.int64)
    while not done.all():
        points = subdivide(points, h_at(points) / per_h, most, done)
    return points
