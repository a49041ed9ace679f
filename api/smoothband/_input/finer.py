"""Add points wherever a sequence is too coarse for a bandwidth."""

from collections.abc import Callable

import numpy as np

from smoothband_engine.runtime.jit import Floats

#: A step is cut into at most so many at once, since the bandwidth may widen inside it.
MOST_PIECES = 8


def finer(points: Floats, h_at: Callable[[Floats], Floats], *, per_h: float, most: int) -> Floats:
    """Cut steps evenly until the bandwidth at each end spans ``per_h`` of them.

    If that would take over ``most`` points, the steps share out those that are left.
    """
    while points.size < most:
        steps, allowed = np.diff(points), h_at(points) / per_h
        # The slack keeps rounding from deciding a step that is exactly as long as it may be.
        needed = np.nan_to_num(steps / np.fmin(allowed[:-1], allowed[1:])) * (1 - 1e-6)
        needed[steps < MOST_PIECES * np.spacing(np.abs(points[1:]))] = 0
        pieces = np.ceil(needed.clip(1, MOST_PIECES)).astype(np.int64)
        if pieces.max(initial=1) == 1:
            break
        if last := pieces.sum() >= most:
            share = (most - points.size) / (pieces.sum() - pieces.size)
            pieces = 1 + np.diff(np.floor(np.cumsum(pieces - 1) * share), prepend=0).astype(
                np.int64
            )
        first = np.cumsum(pieces) - pieces
        fraction = (np.arange(pieces.sum()) - first.repeat(pieces)) / pieces.repeat(pieces)
        points = np.append(points[:-1].repeat(pieces) + fraction * steps.repeat(pieces), points[-1])
        if last:
            break
    return points
