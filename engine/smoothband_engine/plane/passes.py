"""What no moments can give, from a pass over the rows of each window."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import NOTHING
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel, after, rows_of, visit, weight
from smoothband_engine.plane.moments import add_quadratic
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats, fused, parallel, step

#: The rows whose temporaries stay in the processor's cache.
_IN_CACHE = 1024
#: The most weights of windows times rows that are held at once.
_ENTRIES = 1 << 21


class Polynomials(NamedTuple):
    """For each window, the kernel times a polynomial, and times any residual from another."""

    windows: Matrix
    #: (windows, terms) the coefficients of both. Without a residual, the second is empty.
    weights: Matrix
    fitted: Matrix

    @classmethod
    def of(cls, windows: Matrix, weights: Matrix, fitted: Matrix | None = None) -> "Polynomials":
        """Give each array the one type that the loops are compiled for."""
        return cls(
            floats(windows), floats(weights), floats(weights[:0] if fitted is None else fitted)
        )

    def take(self, which: Ints | slice) -> "Polynomials":
        """Return those of some windows."""
        fitted = self.fitted[which] if self.fitted.size else None
        return Polynomials.of(self.windows[which], self.weights[which], fitted)


class _Scattered(NamedTuple):
    factors: Floats
    y: Floats
    #: Empty if each row is its own unit.
    units: Ints


@fused
def _height(terms: Floats, u: float, v: float) -> float:
    return terms[0] + u * (terms[1] + terms[3] * u + terms[4] * v) + v * (terms[2] + terms[5] * v)


@step
def _score(
    a: Floats,
    b: Floats,
    factors: Floats,
    scores: Polynomials,
    k: int,
    kernel: ProductKernel,
    out: Floats,
) -> None:
    window, terms = scores.windows[k], scores.weights[k]
    x, y, across, up = window[0], window[1], 1.0 / window[2], 1.0 / window[3]
    for i in range(a.size):
        u, v = (a[i] - x) * across, (b[i] - y) * up
        out[i] = factors[i] * weight(kernel, u, v) * _height(terms, u, v)


@step
def _times_residual(
    a: Floats, b: Floats, y: Floats, window: Floats, terms: Floats, out: Floats
) -> None:
    centre, middle, across, up = window[0], window[1], 1.0 / window[2], 1.0 / window[3]
    for i in range(a.size):
        out[i] *= y[i] - _height(terms, (a[i] - centre) * across, (b[i] - middle) * up)


@parallel
def _scatter(
    start: int,
    stop: int,
    cloud: BoxedRows,
    rows: _Scattered,
    scores: Polynomials,
    kernel: ProductKernel,
    out: Matrix,
) -> None:
    line = np.empty(_IN_CACHE)
    for k in range(start, stop):
        window, total = scores.windows[k], out[k]
        node = visit(cloud.boxes, 1, window, False)
        while node:
            begin, end = rows_of(cloud, abs(node))
            for first in range(begin, end, _IN_CACHE):
                at = slice(first, min(first + _IN_CACHE, end))
                a, b, units = cloud.a[at], cloud.b[at], rows.units[at]
                values = line if rows.units.size else total[at]
                _score(a, b, rows.factors[at], scores, k, kernel, values)
                if scores.fitted.size:
                    _times_residual(a, b, rows.y[at], window, scores.fitted[k], values)
                for i in range(units.size):
                    total[np.uint64(units[i])] += values[i]
            node = visit(cloud.boxes, after(abs(node)), window, False)


def by_unit(
    cloud: BoxedRows,
    scores: Polynomials,
    kernel: ProductKernel,
    factors: Floats,
    y: Floats,
    units: Ints,
    count: int,
) -> Matrix:
    """Return the (windows, units) totals of the scores, each times its row's factor."""
    out = np.zeros((len(scores.windows), count))
    rows = _Scattered(floats(factors), floats(y), np.require(units, np.int64, ["C", "W"]))
    _scatter(len(out), len(out) * cloud.a.size / 4, cloud, rows, scores, kernel, out)
    return out


def by_row(
    cloud: BoxedRows, scores: Polynomials, kernel: ProductKernel, factors: Floats
) -> Iterator[tuple[Ints, slice, Matrix]]:
    """Yield some windows, a run of rows, and their weights. All that are left out are 0."""
    centres, h = np.hsplit(scores.windows, 2)
    size = int(np.clip(_ENTRIES // max(len(h), 1), _IN_CACHE // 4, 8 * _IN_CACHE))
    for first in range(0, cloud.a.size, size):
        rows = slice(first, first + size)
        run = BoxedRows.of(cloud.a[rows], cloud.b[rows])
        low, high = run.boxes[1].reshape(2, 2).T
        reached = np.flatnonzero(((low - centres <= h) & (centres - high <= h)).all(axis=1))
        if reached.size:
            alone = np.empty(0, np.int64), run.a.size
            yield (
                reached,
                rows,
                by_unit(run, scores.take(reached), kernel, factors[rows], NOTHING, *alone),
            )


class PlaneEvents(NamedTuple):
    """Counts whose mean is their size times the inverse link of a plane plus their shift."""

    counts: Floats
    sizes: Floats
    shifts: Floats
    weights: Floats
    logit: bool


@parallel
def _likelihood(
    start: int,
    stop: int,
    cloud: BoxedRows,
    events: PlaneEvents,
    planes: Polynomials,
    kernel: ProductKernel,
    out: Floats,
) -> None:
    information, score = np.empty(_IN_CACHE), np.empty(_IN_CACHE)
    for k in range(start, stop):
        window, terms = planes.windows[k], planes.weights[k]
        x, y, across, up = window[0], window[1], 1.0 / window[2], 1.0 / window[3]
        node = visit(cloud.boxes, 1, window, False)
        while node:
            begin, end = rows_of(cloud, abs(node))
            for first in range(begin, end, _IN_CACHE):
                at = slice(first, min(first + _IN_CACHE, end))
                a, b = cloud.a[at], cloud.b[at]
                for i in range(a.size):
                    row, link = first + i, _height(terms, (a[i] - x) * across, (b[i] - y) * up)
                    # A row outside the window has no weight, but must not overflow.
                    mean = slope = np.exp(min(link + events.shifts[row], 300.0))
                    if events.logit:
                        rest = 1.0 / (1.0 + mean)
                        mean, slope = mean * rest, mean * rest * rest
                    information[i] = events.weights[row] * events.sizes[row] * slope
                    score[i] = events.weights[row] * (events.counts[row] - events.sizes[row] * mean)
                add_quadratic(a, b, information[: a.size], window, kernel, out[0, k])
                add_quadratic(a, b, score[: a.size], window, kernel, out[1, k])
            node = visit(cloud.boxes, after(abs(node)), window, False)


def likelihood_sums(
    cloud: BoxedRows, events: PlaneEvents, planes: Polynomials, kernel: ProductKernel
) -> Floats:
    """Return the (2, windows, i, j) sums of the information and of the score, at some planes."""
    count = len(planes.windows)
    out = np.zeros((2, count, 3, 3))
    _likelihood(count, 2 * count * cloud.a.size, cloud, events, planes, kernel, out)
    return out
