"""The variance of a weighted sum of a series, under covariances that decay geometrically.

One pass over a window serves all of them: each keeps a running sum of the weights so far, decayed.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import BLOCK, Rows, dot, fill, multiply
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel, step
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores

#: Added to each weight, so that a sum in a long gap never becomes a denormal number, which is slow.
_TRACE = 1e-150
#: The points that advance together. One point alone would wait for each product before the next.
_POINTS = 32
#: The cells that they advance by while their sums stay in registers.
_CELLS = 8


class DecayCells(NamedTuple):
    """The (series, cells) of consecutive cells. One column serves all cells, and none is 0."""

    #: What each cell's weight is multiplied by.
    mass: Matrix
    #: Two variances that each cell shares with no other.
    white: Matrix
    extra: Matrix


@step
def _weighted_total(squares: Floats, total: float, line: Floats, first: int) -> float:
    """Sum squares times a line of `DecayCells` from some cell on. ``total`` is their plain sum."""
    if line.size > 1:
        return dot(squares, line[first:])
    return total * line[0] if line.size else 0.0


@step
def _weigh(
    values: Floats, cells: DecayCells, series: int, first: int, work: Floats, sums: Floats
) -> None:
    """Multiply weights by their cells' masses. Add squares: times extra, times white, and those."""
    mass, white, extra = cells.mass[series], cells.white[series], cells.extra[series]
    squares, total = work[: values.size], dot(values, values)
    if max(white.size, extra.size) > 1:
        for i in range(values.size):
            squares[i] = values[i] * values[i]
    sums[0] += _weighted_total(squares, total, extra, first)
    sums[1] += _weighted_total(squares, total, white, first)
    if mass.size > 1:
        multiply(values, mass[first : first + values.size])
        total = dot(values, values)
    elif mass[0] != 1.0:
        for i in range(values.size):
            values[i] *= mass[0]
        total *= mass[0] * mass[0]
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
    """A job serves _POINTS points of one series, whose windows are laid side by side."""
    work, weights = np.empty((WORK_LINES + 1, BLOCK)), np.empty(BLOCK * _POINTS)
    each, shapes, squares = out.shape[1], decays.shape[2], np.empty((_POINTS, 3))
    state, jobs = np.empty((shapes, 4, _POINTS)), (each + _POINTS - 1) // _POINTS
    for job in range(start, stop):
        series, before = job // jobs, job % jobs * _POINTS
        points, first_point = min(_POINTS, each - before), series * each + before
        firsts, counts = windows[0, first_point:], windows[1, first_point:]
        decay, longest = decays[series], 0
        for j in range(points):
            longest = max(longest, counts[j])
            fill(squares[j], 0.0)
        for k in range(shapes):
            for line in range(4):
                fill(state[k, line], 0.0)
        for done in range(0, longest, BLOCK):
            length = min(BLOCK, (longest - done + _CELLS - 1) // _CELLS * _CELLS)
            fill(weights[: length * _POINTS], _TRACE)
            for j in range(points):
                if counts[j] > done:
                    values, column = work[WORK_LINES][: min(BLOCK, counts[j] - done)], weights[j:]
                    block_scores(rows, scores, first_point + j, firsts[j] + done, values, work)
                    _weigh(values, cells, series, firsts[j] + done, work[0], squares[j])
                    for i in range(values.size):
                        column[i * _POINTS] = values[i] + _TRACE
            for i in range(0, length, _CELLS):
                for k in range(shapes):
                    if decay[0, k] != 0.0:
                        _advance(weights[i * _POINTS :], decay[3, k], decay[4, k], state[k])
        for j in range(points):
            sums = out[series, before + j]
            sums[0], sums[1] = squares[j, 0], squares[j, 1]
            for k in range(shapes):
                products = decay[1, k] * state[k, 2, j] - decay[2, k] * state[k, 3, j]
                sums[2 + k] = decay[0, k] * squares[j, 2] + 2.0 * products


def decaying_sums(
    x: Floats, scores: Scores, windows: tuple[Ints, Ints], cells: DecayCells, decays: Floats
) -> Floats:
    """Return (series, points, 2 + decays) variances: of the extra noise, the white, and each decay.

    The series share x, and each has an equal run of the scores. ``windows`` are first cells and
    their counts. ``decays`` is (series, 5, decays): the variance, and then the real and imaginary
    parts of the covariance at one step and of the ratio of each later one to the last. The
    covariance is the real part. A decay whose variance is 0 is padding.
    """
    series, _, count = decays.shape
    out = np.empty((series, scores.point.size // series, 2 + count))
    jobs, work = series * -(-out.shape[1] // _POINTS), windows[1].sum() * (4 + count / 4)
    cells = DecayCells(*map(floats, cells))
    _sums(jobs, work, Rows(x), scores, np.array(windows), cells, floats(decays), out)
    return out
