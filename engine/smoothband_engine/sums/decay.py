"""The variance of a weighted sum of a series, under covariances that decay geometrically.

One pass over a window serves all of them: each keeps a running sum of the weights so far, decayed.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import BLOCK, Rows, dot, fill, multiply
from smoothband_engine.runtime.jit import Floats, Ints, floats, fused, parallel, step
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores

#: Added to each weight, so that a sum in a long gap never becomes a denormal number, which is slow.
_TRACE = 1e-150
#: The points that advance together. One point alone would wait for each product before the next.
_POINTS = 32
#: The cells that they advance by while their sums stay in registers.
_CELLS = 8


class DecayCells(NamedTuple):
    """Consecutive cells. A line of one number serves all of them, and an empty one is 0."""

    #: What each cell's weight is multiplied by.
    mass: Floats
    #: Two variances that each cell shares with no other.
    white: Floats
    extra: Floats


@step
def _weighted_total(squares: Floats, total: float, line: Floats, first: int) -> float:
    """Sum squares times a line of `DecayCells` from some cell on. ``total`` is their plain sum."""
    if line.size > 1:
        return dot(squares, line[first:])
    return total * line[0] if line.size else 0.0


@step
def _weigh(values: Floats, first: int, cells: DecayCells, work: Floats, sums: Floats) -> None:
    """Multiply weights by their cells' masses, and add their squares to the first three sums."""
    squares, total = work[: values.size], dot(values, values)
    if max(cells.white.size, cells.extra.size) > 1:
        for i in range(values.size):
            squares[i] = values[i] * values[i]
    sums[0] += _weighted_total(squares, total, cells.extra, first)
    sums[1] += _weighted_total(squares, total, cells.white, first)
    if cells.mass.size > 1:
        multiply(values, cells.mass[first : first + values.size])
        total = dot(values, values)
    elif cells.mass[0] != 1.0:
        for i in range(values.size):
            values[i] *= cells.mass[0]
        total *= cells.mass[0] * cells.mass[0]
    sums[2] += total


@fused
def _real_step(weight: float, ratio: float, running: float, total: float) -> tuple[float, float]:
    return ratio * running + weight, total + weight * running


@fused
def _complex_step(
    weight: float, cos: float, sin: float, state: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    a, b, with_a, with_b = state
    return cos * a + (weight - sin * b), sin * a + cos * b, with_a + weight * a, with_b + weight * b


@step
def _advance(weights: Floats, cos: float, sin: float, state: Floats) -> None:
    """Take one decay through _CELLS cells of (cells, points) weights.

    ``state`` holds the real and imaginary parts of each point's running sum, and then those of the
    sum of its products with the weights. The loop over the points is the one that vectorizes.
    """
    real, imaginary, with_real, with_imaginary = state[0], state[1], state[2], state[3]
    if sin == 0.0:
        for j in range(_POINTS):
            running, total = real[j], with_real[j]
            for i in range(_CELLS):
                running, total = _real_step(weights[i * _POINTS + j], cos, running, total)
            real[j], with_real[j] = running, total
    else:
        for j in range(_POINTS):
            sums = real[j], imaginary[j], with_real[j], with_imaginary[j]
            for i in range(_CELLS):
                sums = _complex_step(weights[i * _POINTS + j], cos, sin, sums)
            real[j], imaginary[j], with_real[j], with_imaginary[j] = sums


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
    """Each job serves _POINTS points, whose windows are laid side by side from their first cell."""
    work, weights = np.empty((WORK_LINES + 1, BLOCK)), np.empty(BLOCK * _POINTS)
    shapes, squares = decays.shape[1], np.empty((_POINTS, 3))
    state = np.empty((shapes, 4, _POINTS))
    for job in range(start, stop):
        first_point, longest = job * _POINTS, 0
        points = min(_POINTS, out.shape[0] - first_point)
        for j in range(_POINTS):
            longest = max(longest, windows[1, first_point + j] if j < points else 0)
            fill(squares[j], 0.0)
        for k in range(shapes):
            for line in range(4):
                fill(state[k, line], 0.0)
        for done in range(0, longest, BLOCK):
            length = min(BLOCK, (longest - done + _CELLS - 1) // _CELLS * _CELLS)
            fill(weights[: length * _POINTS], _TRACE)
            for j in range(points):
                first, count = (
                    windows[0, first_point + j] + done,
                    windows[1, first_point + j] - done,
                )
                if count > 0:
                    values = work[WORK_LINES][: min(BLOCK, count)]
                    block_scores(rows, scores, first_point + j, first, values, work)
                    _weigh(values, first, cells, work[0], squares[j])
                    column = weights[j:]
                    for i in range(values.size):
                        column[i * _POINTS] = values[i] + _TRACE
            for i in range(0, length, _CELLS):
                for k in range(shapes):
                    _advance(weights[i * _POINTS :], decays[3, k], decays[4, k], state[k])
        for j in range(points):
            sums = out[first_point + j]
            sums[0], sums[1] = squares[j, 0], squares[j, 1]
            for k in range(shapes):
                products = decays[1, k] * state[k, 2, j] - decays[2, k] * state[k, 3, j]
                sums[2 + k] = decays[0, k] * squares[j, 2] + 2.0 * products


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
    work = windows[1].sum() * (4 + decays.shape[1] / 4)
    jobs = -(-len(out) // _POINTS)
    _sums(jobs, work, Rows(x), scores, np.array(windows), cells, floats(decays), out)
    return out
