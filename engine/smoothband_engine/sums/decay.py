"""The variance of a weighted sum of a series, under covariances that decay geometrically.

One pass over a window serves all of them: each keeps a running sum of the weights so far, decayed.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import BLOCK, Rows, fill
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel, step
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores

#: Added to each weight, so that a sum in a long gap never becomes a denormal number, which is slow.
_TRACE = 1e-150


class DecayCells(NamedTuple):
    """Consecutive cells. A line of one number serves all of them, and an empty one is 0."""

    #: What each cell's weight is multiplied by.
    mass: Floats
    #: Two variances that each cell has of its own.
    white: Floats
    extra: Floats


@step
def _at(line: Floats, i: int) -> float:
    return line[i] if line.size > 1 else line[0] if line.size else 0.0


@step
def _advance(weight: float, decays: Floats, state: Floats) -> None:
    """Add a cell's products with all before it to ``state[2]``, and move on to the next."""
    real, imaginary, products = state[0], state[1], state[2]
    first_real, first_imaginary, cos, sin = decays[1], decays[2], decays[3], decays[4]
    for k in range(real.size):
        a, b = real[k], imaginary[k]
        products[k] += weight * (first_real[k] * a - first_imaginary[k] * b)
        real[k], imaginary[k] = cos[k] * a - sin[k] * b + weight, sin[k] * a + cos[k] * b


@parallel
def _sums(
    start: int,
    stop: int,
    rows: Rows,
    scores: Scores,
    windows: Ints,
    cells: DecayCells,
    decays: Floats,
    out: Floats,
) -> None:
    work, state = np.empty((WORK_LINES + 1, BLOCK)), np.empty((3, decays.shape[1]))
    for j in range(start, stop):
        for line in range(3):
            fill(state[line], 0.0)
        squares, extra, white, end = 0.0, 0.0, 0.0, windows[0, j] + windows[1, j]
        for first in range(windows[0, j], end, BLOCK):
            values = work[WORK_LINES][: min(BLOCK, end - first)]
            block_scores(rows, scores, j, first, values, work)
            for i in range(values.size):
                square, weight = values[i] * values[i], values[i] * _at(cells.mass, first + i)
                white += square * _at(cells.white, first + i)
                extra += square * _at(cells.extra, first + i)
                squares += weight * weight
                _advance(weight + _TRACE, decays, state)
        out[j, 0], out[j, 1] = extra, white
        for k in range(out.shape[1] - 2):
            out[j, 2 + k] = decays[0, k] * squares + 2.0 * state[2, k]


def decaying_sums(
    x: Floats, scores: Scores, windows: tuple[Ints, Ints], lines: tuple[Floats, ...], decays: Floats
) -> Floats:
    """Return each point's variance under the extra noise, the white noise, and each decay.

    ``windows`` are first cells and their counts, and ``lines`` those of `DecayCells`. A column of
    ``decays`` holds the variance, and then the real and imaginary parts of the covariance at one
    step and of the ratio of each later one to the last. The covariance is the real part.
    """
    cells = DecayCells(*(floats(line if line.strides[0] else line[:1]) for line in lines))
    out = np.empty((scores.point.size, 2 + decays.shape[1]))
    # The loop over the decays runs fastest on a multiple of eight.
    padded = np.zeros((len(decays), -(-decays.shape[1] // 8) * 8))
    padded[:, : decays.shape[1]] = decays
    work = windows[1].sum() * (10 + padded.shape[1])
    _sums(len(out), work, Rows(x), scores, np.array(windows), cells, padded, out)
    return out
