"""Inner products of scores across points, from the tree.

The edges of all windows cut the rows into segments. On each, every point's score is a polynomial
times a residual that all points share, so a segment's sums of powers give its share of every
product. Short segments, which hold the rows whose neighbours depend on the window, go row by row.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, has_corner, windows
from smoothband_engine.data.rows import BLOCK, Rows, frame, multiply
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel
from smoothband_engine.sums.scores import WORK_LINES, Scores, block_scores, defined
from smoothband_engine.sums.totals import weight_polynomial
from smoothband_engine.sums.tree import MAGNIFICATION, NEIGHBOURS, PLAIN, UNIT_NOISE, gather

#: The tree pays once there are so many rows, and so many for each point.
_LEAST_ROWS, _ROWS_A_POINT = 64 * BLOCK, 200
#: Segments that are taken at once. Few windows reach so few of them.
_RUN = 96


class _Segments(NamedTuple):
    #: (segments, 2) the first and one-past-last row of each.
    spans: Ints
    #: For each point, the rows of each term's window and of the whole, and its own place.
    ends: Ints
    #: (segments, 2 k - 1) the sums of powers of each segment.
    sums: Floats
    #: (m, segments, k) each point's polynomial there; on a short segment, its scores.
    lines: Floats


def pays(rows: Rows, scores: Scores) -> bool:
    """Tell whether the tree can give these products, and is the quicker way."""
    # Plain scores carry their weights twice in a product, and their tree holds them once.
    shared = scores.residual in (NEIGHBOURS, UNIT_NOISE) or (
        scores.residual == PLAIN and not rows.w.size
    )
    return (
        shared
        and scores.kernel != GAUSSIAN
        and rows.x.size >= max(_ROWS_A_POINT * scores.point.size, _LEAST_ROWS)
    )


@parallel
def _describe(
    start: int, stop: int, rows: Rows, tree: Floats, scores: Scores, out: _Segments
) -> None:
    terms = out.lines.shape[2]
    work, p = np.empty((WORK_LINES, BLOCK)), np.empty((2, terms))
    for s in range(start, stop):
        lo, hi = out.spans[s, 0], out.spans[s, 1]
        centre, scale = frame(rows.x, lo, hi)
        if hi - lo > terms:
            gather(rows, tree, scores.residual, lo, hi, centre, scale, out.sums[s : s + 1], work)
        for j in range(scores.point.size):
            ends, line = out.ends[j], out.lines[j, s]
            if not (defined(scores, j) and ends[-3] <= lo < ends[-2]):
                continue
            if hi - lo > terms:
                weight_polynomial(scores, j, ends, lo, lo < ends[-1], centre, scale, p)
                for k in range(terms):
                    line[k] = p[0, k]
            else:
                block_scores(rows, scores, j, lo, line[: hi - lo], work)
                multiply(line, rows.w[lo:hi])


def gram(rows: Rows, tree: Floats, scores: Scores) -> Floats | None:
    """Return the inner products of the points' scores, or None if too many digits cancel."""
    x, (m, _, terms) = rows.x, scores.weight.shape
    widths = [*scores.bandwidth.T, scores.reach]
    edges = [end for h in widths for end in windows(x, scores.kernel, scores.point, floats(h))]
    corner = np.searchsorted(x, scores.point) if has_corner(scores.kernel) else edges[-1]
    ends = np.column_stack([*edges, corner])
    # The rows at a window's edges are cut into segments short enough to go row by row.
    depth = np.append(np.arange(0, rows.matches, terms), rows.matches)[:, None]
    near = np.clip([edges[-2] + depth, edges[-1] - depth], edges[-2], edges[-1])
    cuts = np.unique(np.concatenate([ends.ravel(), near.ravel()]))
    spans = np.column_stack([cuts[:-1], cuts[1:]])
    out, gross = np.zeros((m, m)), np.zeros(m)
    for first in range(0, len(spans), _RUN):
        own = spans[first : first + _RUN]
        active = np.flatnonzero((edges[-2] < own[-1, 1]) & (edges[-1] > own[0, 0]))
        sums, lines = np.zeros((len(own), 2 * terms - 1)), np.zeros((active.size, len(own), terms))
        block = _Segments(own, ends[active], sums, lines)
        _describe(
            len(own), len(own) * (2000 + 20 * len(lines)), rows, tree, scores.take(active), block
        )
        hankel = sums[:, np.add.outer(np.arange(terms), np.arange(terms))]
        hankel[own[:, 1] - own[:, 0] <= terms] = np.eye(terms)
        lengths = np.sqrt(np.abs(np.diagonal(hankel, axis1=1, axis2=2)))
        gross[active] += np.square(np.einsum("msk,sk->ms", np.abs(lines), lengths)).sum(axis=1)
        weighted = (lines.swapaxes(0, 1) @ hankel).swapaxes(0, 1)
        out[np.ix_(active, active)] += np.tensordot(weighted, lines, ((1, 2), (1, 2)))
    return None if (gross > MAGNIFICATION * np.diagonal(out)).any() else (out + out.T) / 2
