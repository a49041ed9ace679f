"""Tail sums of a linear functional's weights, which make its influence on a CDF.

With scores a_j, row i has T_i: a starting value less the sum of a_j over the rows before i.
With ``ties``, rows of equal x all get the T of the first of them.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import window
from smoothband_engine.data.rows import BLOCK, Rows, add_multiple, dot, fill, multiply
from smoothband_engine.fit.part import normalized
from smoothband_engine.runtime.jit import (
    CUBE,
    MATRIX,
    VECTOR,
    Floats,
    Ints,
    compiled,
    floats,
    parallel,
    routine,
)
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores, defined


@routine(Rows(VECTOR), Scores(0, VECTOR, VECTOR, MATRIX, CUBE), 0, 0, True, VECTOR, VECTOR, MATRIX)
def block_tails(
    rows: Rows,
    scores: Scores,
    j: int,
    lo: int,
    ties: bool,
    state: Floats,
    out: Floats,
    work: Floats,
) -> None:
    """Fill ``out`` with T on a block. ``state`` is the running sum, and the last T and x."""
    block_scores(rows, scores, j, lo, out, work)
    multiply(out, rows.w[lo : lo + out.size])
    x, running, held, last = rows.x[lo:], state[0], state[1], state[2]
    for i in range(out.size):
        held = held if ties and x[i] == last else running
        running -= out[i]
        out[i], last = held, x[i]
    state[0], state[1], state[2] = running, held, last


def start_state(start: Floats) -> Floats:
    """Return the state before the first row, for `tails`."""
    return np.column_stack([start, start, np.full(start.size, np.nan)])


@parallel
def _tails(
    start: int, stop: int, rows: Rows, scores: Scores, ties: bool, state: Floats, out: Floats
) -> None:
    work = np.empty((WORK_LINES, BLOCK))
    for j in range(start, stop):
        lo, hi = window(rows.x, scores.kernel, scores.point[j], scores.reach[j])
        fill(out[j][:lo], state[j, 0])
        for first in range(lo, hi, BLOCK):
            piece = out[j][first : min(first + BLOCK, hi)]
            block_tails(rows, scores, j, first, ties, state[j], piece, work)
        fill(out[j][hi:], state[j, 0])


def tails(rows: Rows, scores: Scores, ties: bool, state: Floats) -> Floats:
    """Return T on the next rows, of shape (m, rows), and advance ``state`` past them."""
    out = np.empty((len(state), rows.x.size))
    _tails(len(out), 2 * out.size, rows, normalized(scores), ties, state, out)
    return out


@compiled
def weigh_residuals(values: Floats, gamma: Floats, basis: Floats, omega: Floats) -> None:
    """Replace ``values`` by (values - gamma @ basis) * omega, with no temporary of their size."""
    for j in range(values.shape[0]):
        for k in range(basis.shape[0]):
            add_multiple(values[j], -gamma[j, k], basis[k])
        multiply(values[j], omega)


class _Windows(NamedTuple):
    """The rows of each window, and whether tied ones have one T."""

    lo: Ints
    hi: Ints
    ties: bool


@parallel
def _tail_sums(
    start: int,
    stop: int,
    rows: Rows,
    scores: Scores,
    windows: _Windows,
    channels: Floats,
    state: Floats,
    out: Floats,
) -> None:
    work = np.empty((WORK_LINES + 1, BLOCK))
    for j in range(start, stop):
        if not defined(scores, j):
            fill(out[j], np.nan)
            continue
        for first in range(windows.lo[j], windows.hi[j], BLOCK):
            piece = work[WORK_LINES][: min(BLOCK, windows.hi[j] - first)]
            block_tails(rows, scores, j, first, windows.ties, state[j], piece, work)
            for channel in range(1, channels.shape[0]):
                out[j, channel] += dot(piece, channels[channel][first:])
            weighted = work[0][: piece.size]
            fill(weighted, 1.0)
            multiply(weighted, channels[0][first : first + piece.size])
            multiply(weighted, piece)
            out[j, 0] += dot(piece, weighted)


def tail_sums(
    rows: Rows, scores: Scores, ties: bool, start: Floats, channels: Floats, windows: Ints
) -> tuple[Floats, Floats]:
    """Sum over each window T^2 times the first channel, and T times each other channel.

    ``channels`` has one column a row, or none for a single channel of ones; ``windows`` holds
    their first and one-past-last rows. Also return T to the right of each window.
    """
    state, out = start_state(start), np.zeros((start.size, len(channels)))
    lo, hi = windows[:2]
    work = (hi - lo).sum() * (3 + len(channels) / 4)
    _tail_sums(
        lo.size, work, rows, normalized(scores), _Windows(lo, hi, ties), channels, state, out
    )
    return out, state[:, 0]


class _Sources(NamedTuple):
    """Where each row's T is added, and with what factor. One number may serve for all rows."""

    column: Ints
    mass: Floats


@parallel
def _tail_totals(
    start: int,
    stop: int,
    rows: Rows,
    scores: Scores,
    ties: bool,
    sources: _Sources,
    state: Floats,
    out: Floats,
) -> None:
    work = np.empty((WORK_LINES + 1, BLOCK))
    own = sources.column.size > 1
    each = sources.mass.size > 1
    for j in range(start, stop):
        if not defined(scores, j):
            fill(out[j], np.nan)
            continue
        lo, hi = window(rows.x, scores.kernel, scores.point[j], scores.reach[j])
        for i in range(lo if state[j, 0] else 0):
            out[j, sources.column[i * own]] += state[j, 0] * sources.mass[i * each]
        for first in range(lo, hi, BLOCK):
            piece = work[WORK_LINES][: min(BLOCK, hi - first)]
            block_tails(rows, scores, j, first, ties, state[j], piece, work)
            for i in range(piece.size):
                out[j, sources.column[(first + i) * own]] += (
                    piece[i] * sources.mass[(first + i) * each]
                )


def tail_totals(
    rows: Rows, scores: Scores, ties: bool, start: Floats, column: Ints, mass: Floats
) -> Floats:
    """Add mass times T into each row's column, for scores whose T ends at 0."""
    out, sources = np.zeros((start.size, column.max() + 1)), _Sources(column, floats(mass))
    _tail_totals(
        len(out),
        len(out) * rows.x.size,
        rows,
        normalized(scores),
        ties,
        sources,
        start_state(start),
        out,
    )
    return out
