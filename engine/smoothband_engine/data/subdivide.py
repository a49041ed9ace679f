"""Cut the steps between ascending points, on each of several lines."""

import math

import numpy as np

from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats

#: A step is cut into at most so many at once, since the bandwidth may widen inside it.
MOST_PIECES = 8


@compiled
def _count_pieces(points: Floats, longest: Floats, most: int, done: Ints, out: Ints) -> None:
    for s in range(points.shape[0]):
        line, allowed, pieces, steps, total = points[s], longest[s], out[s], 0, 0
        for j in range(pieces.size):
            length = line[j + 1] - line[j]
            least = allowed[j + 1] if not allowed[j] <= allowed[j + 1] else allowed[j]
            least = allowed[j] if math.isnan(least) else least
            # The slack keeps rounding from deciding a step that is exactly as long as it may be.
            needed = length / least * (1 - 1e-6)
            divisible = length >= MOST_PIECES * np.spacing(abs(line[j + 1])) and not done[s]
            pieces[j] = math.ceil(min(needed, MOST_PIECES)) if divisible and needed > 1 else 1
            pieces[j] *= length != 0
            steps, total = steps + (length != 0), total + pieces[j]
        done[s] = done[s] or total == steps or total >= most
        if total >= most and total > steps:
            # The steps share out the points that are left.
            share, wanted, given = max(most - steps - 1, 0) / (total - steps), 0, 0
            for j in range(pieces.size):
                if pieces[j]:
                    wanted += pieces[j] - 1
                    pieces[j] = 1 + math.floor(wanted * share) - given
                    given += pieces[j] - 1


@compiled
def _cut(points: Floats, pieces: Ints, out: Floats) -> None:
    for s in range(points.shape[0]):
        line, size = points[s], 0
        for j in range(pieces.shape[1]):
            for k in range(pieces[s, j]):
                out[s, size] = line[j] + k / pieces[s, j] * (line[j + 1] - line[j])
                size += 1
        for k in range(size, out.shape[1]):
            out[s, k] = line[-1]


def subdivide(points: Floats, longest: Floats, most: int, done: Ints) -> Floats:
    """Cut each step into even pieces that are no longer than either of its ends allows.

    Repeated points are dropped, and shorter lines end by repeating their last. A line is marked as
    ``done`` once it needs no cut, or has ``most`` points. Unchanged points are returned themselves.
    """
    lines = floats(points).reshape(done.size, -1)
    pieces = np.empty((done.size, lines.shape[1] - 1), np.int64)
    _count_pieces(lines, floats(longest).reshape(lines.shape), most, done, pieces)
    if (pieces == 1).all():
        return points
    out = np.empty((done.size, pieces.sum(axis=1).max() + 1))
    _cut(lines, pieces, out)
    return out.reshape(*points.shape[:-1], -1)
