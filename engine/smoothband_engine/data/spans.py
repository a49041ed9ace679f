"""Rows in *segments*, each sorted by x on its own, and the searches within them.

*Spans* hold the first and the one-past-last row of each segment, and may name one several times.
The points of a question are dealt evenly among the spans, in order. Rows that come without spans
are one segment.
"""

import numpy as np

from smoothband_engine.data.kernels import count_distinct, find_windows, nearest_run
from smoothband_engine.data.sorting import count_up_to, search
from smoothband_engine.runtime.jit import Floats, Ints, compiled, floats, step

#: The spans of rows that are one segment.
WHOLE = np.empty((0, 2), np.int64)


@step
def span_of(spans: Ints, rows: int, points: int, j: int) -> tuple[int, int, int]:
    """Return the rows of point j's segment, and the first point that has another."""
    if not spans.shape[0]:
        return 0, rows, points
    each = points // spans.shape[0]
    return spans[j // each, 0], spans[j // each, 1], (j // each + 1) * each


@step
def find_in_spans(
    x: Floats, spans: Ints, kernel: int, points: Floats, h: Floats, start: int, out: Ints
) -> None:
    """Write the first and the one-past-last row of each window, from point ``start`` on."""
    j, stop = start, start + out.shape[1]
    while j < stop:
        first, last, end = span_of(spans, x.size, points.size, j)
        end = min(end, stop)
        lo, hi = out[0][j - start : end - start], out[1][j - start : end - start]
        find_windows(x[first:last], kernel, points[j:end], h[j:end], lo, hi)
        for k in range(lo.size):
            lo[k], hi[k] = lo[k] + first, hi[k] + first
        j = end


@compiled
def _windows(
    x: Floats, spans: Ints, kernel: int, points: Floats, h: Floats, most: int, out: Ints
) -> None:
    find_in_spans(x, spans, kernel, points, h, 0, out)
    for j in range(points.size):
        out[2, j] = count_distinct(x, out[0, j], out[1, j], most)


def windows_in(x: Floats, spans: Ints, kernel: int, points: Floats, h: Floats, most: int) -> Ints:
    """Return each window's first row, its one-past-last, and its distinct x up to ``most``."""
    out = np.empty((3, points.size), np.int64)
    _windows(x, spans, kernel, floats(points).ravel(), floats(h).ravel(), most, out)
    return out.reshape(3, *points.shape)


@compiled
def _nearest(x: Floats, spans: Ints, points: Floats, k: int, out: Floats) -> None:
    start = 0
    while start < points.size:
        first, last, stop = span_of(spans, x.size, points.size, start)
        segment, count, run = x[first:last], min(k, last - first), 0
        for j in range(start, stop):
            point, walked = points[j], 0
            # Points mostly ascend by a few rows, so the last one's run is walked from first.
            while walked < 16 and run + count < segment.size:
                if not point - segment[run] > segment[run + count] - point:
                    break
                run, walked = run + 1, walked + 1
            if walked == 16 or j == start or not point >= points[j - 1]:
                run = nearest_run(segment, point, count)
            out[j] = max(abs(segment[run] - point), abs(segment[run + count - 1] - point))
        start = stop


def kth_distance(x: Floats, spans: Ints, points: Floats, k: int) -> Floats:
    """Return the distance from each point to the k-th nearest x, or else to the farthest."""
    out = np.empty(points.size)
    _nearest(x, spans, floats(points).ravel(), k, out)
    return out.reshape(points.shape)


@compiled
def _ranks(x: Floats, spans: Ints, points: Floats, out: Ints) -> None:
    start = 0
    while start < points.size:
        first, last, stop = span_of(spans, x.size, points.size, start)
        search(x[first:last], last - first, points[start:stop], out[start:stop])
        start = stop


def ranks_in(x: Floats, spans: Ints, points: Floats) -> Ints:
    """Count the rows of its segment that lie at or below each point."""
    if not spans.size:
        return count_up_to(x, points)
    out = np.zeros(points.size, np.int64)
    _ranks(x, spans, points, out)
    return out
