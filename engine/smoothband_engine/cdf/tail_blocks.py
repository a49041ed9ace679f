"""The sum of squared tail sums over a window, a whole block of rows at a time.

Inside a block a score is w times a polynomial in x. So a row's T is the block's first T less a
combination of the running sums of w t^k, and the sum of its squares is a quadratic form in the
Gram matrix of those running sums. Only the blocks that a window cuts are visited row by row.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband_engine.cdf.tails import block_tails, start_state
from smoothband_engine.data.kernels import first_at_least, has_corner, window
from smoothband_engine.data.rows import BLOCK, NOTHING, Rows, dot, fill, frame, multiply, rescale
from smoothband_engine.fit.part import Part, normalized
from smoothband_engine.runtime.jit import Floats, Ints, parallel, step, summing
from smoothband_engine.sums.scores import WORK_LINES, Scores, defined
from smoothband_engine.sums.totals import weight_polynomial
from smoothband_engine.sums.tree import MAGNIFICATION, clear

#: A part with fewer rows is quicker to scan than to tabulate.
LEAST_ROWS = 16 * BLOCK
#: Tells this table from the part's trees.
_KIND = -1
#: The terms of a cubic times a kernel, and the constant. Fewer would mean building twice.
_LEAST_COLUMNS = 7


class _Blocks(NamedTuple):
    """Consecutive blocks of rows. Equal x never span two."""

    #: The first row of each, and then the number of rows.
    cuts: Floats
    #: Each row's mass, or empty for masses of 1.
    mass: Floats
    #: (blocks, columns + 1, columns): the lower triangle of the Gram matrix of 1 and the running
    #: sums, weighted by squared mass, and in the last line their values after the block.
    table: Floats


@step
def _accumulate(term: Floats, t: Floats, running: Floats, lines: Floats) -> None:
    """Write the running sums of term, term t and term t^2, and multiply term by t^3.

    Each addition waits for the one before, so three sums take no longer than one.
    """
    a, b, c = running[0], running[1], running[2]
    for i in range(term.size):
        value, factor = term[i], t[i]
        lines[0, i], lines[1, i], lines[2, i] = a, b, c
        second = value * factor * factor
        a, b, c, term[i] = a + value, b + value * factor, c + second, second * factor
    running[0], running[1], running[2] = a, b, c


@summing
def _add_products(line: Floats, lines: Floats, out: Floats) -> None:
    """Add the inner products of a line with four others, as far as ``out`` has room."""
    a = b = c = d = 0.0
    for i in range(line.size):
        a, b = a + line[i] * lines[0, i], b + line[i] * lines[1, i]
        c, d = c + line[i] * lines[2, i], d + line[i] * lines[3, i]
    for i, total in enumerate((a, b, c, d)):
        if i < out.size:
            out[i] += total


@parallel
def _tabulate(start: int, stop: int, rows: Rows, ties: bool, blocks: _Blocks) -> None:
    columns = blocks.table.shape[2]
    # Spare lines take what is computed past the last column.
    lines, work = np.empty((columns + 3, BLOCK)), np.empty((4, BLOCK))
    t, term, held, running = work[0], work[1], work[2], work[3]
    clear(lines)
    for b in range(start, stop):
        lo, hi, out = int(blocks.cuts[b]), int(blocks.cuts[b + 1]), blocks.table[b]
        centre, scale = frame(rows.x, lo, hi)
        fill(held, 0.0)
        fill(running, 0.0)
        for first in range(lo, hi, BLOCK):
            size = min(BLOCK, hi - first)
            x = rows.x[first : first + size]
            rescale(x, centre, scale, t)
            fill(lines[0], 1.0)
            fill(term, 1.0)
            multiply(term, rows.w[first : first + size])
            before, repeats = rows.x[first - 1] if first > lo else np.nan, 0
            for i in range(size - 1):
                repeats += x[i] == x[i + 1]
            for k in range(1, columns, 3):
                _accumulate(term[:size], t, running[k:], lines[k:])
            for k in range(1, columns):
                line = lines[k]
                if ties and (repeats or x[0] == before):
                    line[0] = held[k] if x[0] == before else line[0]
                    for i in range(1, size):
                        line[i] = line[i - 1] if x[i] == x[i - 1] else line[i]
                out[columns, k], held[k] = running[k], line[size - 1]
            for k in range(columns):
                multiply(lines[k], blocks.mass[first : first + size])
            for k in range(columns):
                for other in range(0, k + 1, 4):
                    _add_products(lines[k][:size], lines[other:], out[k][other : k + 1])


def _table(rows: Rows, ties: bool, cuts: Floats, mass: Floats, columns: int) -> Floats:
    table = np.zeros((cuts.size - 1, columns + 1, columns))
    _tabulate(len(table), rows.x.size * columns, rows, ties, _Blocks(cuts, mass, table))
    return table


@step
def _whole_block(sums: Floats, weight: Floats, first: float) -> tuple[float, float]:
    """Return a block's sum of squares, or NaN if too many digits cancel, and its sum of scores."""
    total, gross = first * first * sums[0, 0], abs(first) * math.sqrt(sums[0, 0])
    for k in range(weight.size):
        line = sums[k + 1]
        cross = dot(weight[:k], line[1:]) - first * line[0]
        total += weight[k] * (2.0 * cross + weight[k] * line[k + 1])
        gross += abs(weight[k]) * math.sqrt(line[k + 1])
    sound = gross * gross <= MAGNIFICATION * total
    return total if sound else np.nan, dot(weight, sums[-1][1:])


@step
def _row_by_row(
    rows: Rows,
    mass: Floats,
    scores: Scores,
    j: int,
    span: Ints,
    ties: bool,
    state: Floats,
    work: Floats,
) -> float:
    total = 0.0
    for first in range(span[0], span[1], BLOCK):
        piece = work[WORK_LINES][: min(BLOCK, span[1] - first)]
        block_tails(rows, scores, j, first, ties, state, piece, work)
        multiply(piece, mass[first : first + piece.size])
        total += dot(piece, piece)
    return total


@parallel
def _squares(
    start: int,
    stop: int,
    rows: Rows,
    blocks: _Blocks,
    scores: Scores,
    ties: bool,
    state: Floats,
    out: Floats,
) -> None:
    x, cuts, span = rows.x, blocks.cuts, np.empty(2, np.int64)
    work, weight = np.empty((WORK_LINES + 1, BLOCK)), np.empty((2, scores.weight.shape[2]))
    for j in range(start, stop):
        if not defined(scores, j):
            out[j] = np.nan
            continue
        lo, hi = window(x, scores.kernel, scores.point[j], scores.reach[j])
        mid = first_at_least(x, scores.point[j], lo, hi) if has_corner(scores.kernel) else hi
        b = first_at_least(cuts, lo + 0.5, 0, cuts.size) - 1
        while cuts[b] < hi:
            span[0], span[1] = max(int(cuts[b]), lo), min(int(cuts[b + 1]), hi)
            total, used = np.nan, 0.0
            if span[1] - span[0] == cuts[b + 1] - cuts[b] and not span[0] < mid < span[1]:
                centre, scale = frame(x, span[0], span[1])
                weight_polynomial(scores, j, span, span[0], span[0] < mid, centre, scale, weight)
                total, used = _whole_block(blocks.table[b], weight[0], state[j, 0])
            if math.isnan(total):
                total = _row_by_row(rows, blocks.mass, scores, j, span, ties, state[j], work)
            else:
                state[j, 0] -= used
            out[j] += total
            b += 1


def squared_tails(part: Part, scores: Scores, ties: bool, start: Floats) -> tuple[Floats, Floats]:
    """Sum T^2 over each window, times each row's squared mass if masses differ.

    The scores have one term. Also return T to the right of each window.
    """
    x, mass = part.rows.x, part.mass if part.mass.size > 1 else NOTHING
    size = max(2 * math.isqrt(x.size), BLOCK)
    cuts = np.append(np.unique(np.searchsorted(x, x[::size])), float(x.size))
    columns = scores.weight.shape[2] + 1
    build = partial(_table, part.rows, ties, cuts, mass, max(columns, _LEAST_COLUMNS))
    blocks = _Blocks(cuts, mass, part.table((_KIND, ties), columns, build))
    state, out = start_state(start), np.zeros(start.size)
    _squares(
        out.size, 20 * size * out.size, part.rows, blocks, normalized(scores), ties, state, out
    )
    return out, state[:, 0]
