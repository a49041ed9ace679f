"""How much lies at each value of x, and up to any point.

An *amount* is three numbers: rows, their mass, and their squared mass.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import first_at_least
from smoothband_engine.data.spans import ranks_in, span_of
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Mask, compiled, floats, step

#: A spike holds this many times the rows of each neighbour, and as many rows more.
SPIKE_RATIO = 5
#: The neighbours on each side that it is compared with.
_NEIGHBOURS = 2


def _masses(part: Part) -> Floats:
    """Return each row's mass, or one mass for all."""
    return part.mass if part.mass.size else part.rows.w if part.rows.w.size else np.ones(1)


@step
def _first_above(x: Floats, value: float, lo: int) -> int:
    """Return the first position from lo on whose x is above a value."""
    if lo == x.size or x[lo] > value:
        return lo
    return first_at_least(x, np.nextafter(value, np.inf), lo, x.size)


@compiled
def _amounts(
    every: Floats,
    masses: Floats,
    spans: Ints,
    points: Floats,
    rows: Ints,
    spread: bool,
    out: Floats,
) -> None:
    """Write the amount up to each point: as `running` does if ``spread``, and else as `counted`.

    ``rows`` counts those of its segment at or below each point.
    """
    before, start = np.zeros((2, every.size * (masses.size > 1) + 1)), 0
    while start < points.size:
        low, high, stop = span_of(spans, every.size, points.size, start)
        x, mass = every[low:high], masses[low:high]
        for i in range(mass.size if masses.size > 1 else 0):
            before[0, i + 1] = before[0, i] + mass[i]
            before[1, i + 1] = before[1, i] + mass[i] * mass[i]
        for j in range(start, stop):
            first = up_to = last = rows[j]
            share = 0.0
            if spread:
                up_to = up_to or _first_above(x, x[0], 1)
                below, above = x[up_to - 1], x[min(up_to, x.size - 1)]
                first, last = up_to - 1, _first_above(x, above, min(up_to + 1, x.size))
                if first and x[first - 1] == below:
                    first = first_at_least(x, below, 0, first)
                share = max(points[j] - below, 0.0) / (above - below) if above > below else 0.0
            out[0, j] = (first + up_to + share * (last - first)) / 2
            if masses.size == 1:
                out[1, j], out[2, j] = out[0, j] * masses[0], out[0, j] * masses[0] ** 2
            for k in range(2 if masses.size > 1 else 0):
                inside = before[k, last] - before[k, first]
                out[k + 1, j] = (before[k, first] + before[k, up_to] + share * inside) / 2
        start = stop


def _amounts_at(part: Part, points: Floats, spread: bool) -> Floats:
    x, flat, out = part.rows.x, floats(points).ravel(), np.empty((3, points.size))
    _amounts(x, floats(_masses(part)), part.spans, flat, ranks_in(x, part.spans, flat), spread, out)
    return out.reshape(3, *points.shape)


def _running(part: Part, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the part's ends, its total amount, and its `running` amount from end to end.

    The last is at the two ends, and then at the points between them.
    """
    x, ends = part.rows.x, part.rows.x[[0, -1]]
    points = np.append(ends, points[~((points < x[0]) | (points > x[-1]))])
    return ends, _amounts_at(part, ends[1:], False)[:, 0], _amounts_at(part, points, True)


def running(sample: Sample, points: Floats) -> Floats:
    """Return the amount up to each point, spreading half of a value's own to either side of it.

    The result is linear between neighbouring values, so that rounded data show no steps, and
    constant beyond the ends of the data.
    """
    if sample.sizes.size == 1:
        return sample.each(_amounts_at, points, True)[0]
    flat = points.ravel().clip(sample.lowest, sample.highest)
    ends, totals, inside = zip(*sample.each(_running, flat), strict=True)
    earlier = (np.cumsum(totals, axis=0) - totals)[:, :, None]
    at_ends = np.hstack([own[:, :2] + shift for own, shift in zip(inside, earlier, strict=True)])
    out = np.array([np.interp(flat, np.ravel(ends), line) for line in at_ends])
    for (low, high), own, shift in zip(ends, inside, earlier, strict=True):
        out[:, ~((flat < low) | (flat > high))] = own[:, 2:] + shift
    return out.reshape(3, *points.shape)


def counted(sample: Sample, points: Floats) -> Floats:
    """Return the amount at or below each point."""
    return np.sum(sample.each(_amounts_at, points, False), axis=0)


class Tally(NamedTuple):
    """Distinct values in order, and what each holds."""

    values: Floats
    counts: Floats
    masses: Floats
    squares: Floats

    def take(self, which: Ints | Mask | slice) -> "Tally":
        """Return some of the values."""
        return Tally(*(line[which] for line in self))

    def without(self, values: Floats) -> "Tally":
        """Return the other values."""
        return self.take(~np.isin(self.values, values))


def _of_spans(part: Part, first: Ints, last: Ints) -> Floats:
    """Return the lines of a tally, for some spans of rows with one value each."""
    mass, counts = _masses(part), last - first
    if mass.size == 1:
        return np.array([part.rows.x[first], counts, counts * mass, counts * mass**2])
    ends = np.column_stack([first, last]).ravel()
    sums = (np.add.reduceat(np.append(line, 0.0), ends)[::2] for line in (mass, mass * mass))
    return np.array([part.rows.x[first], counts, *sums])


def _at_values(part: Part, values: Floats) -> Floats:
    first, last = (np.searchsorted(part.rows.x, values, side) for side in ("left", "right"))
    return _of_spans(part, first[last > first], last[last > first])


def tally_at(sample: Sample, values: Floats) -> Tally:
    """Tally those of some values that occur."""
    return Tally(*np.hstack(sample.each(_at_values, values)))


def _tied_counts(part: Part) -> tuple[Ints, Ints]:
    starts = part.group_starts()
    starts = np.empty(0, np.int64) if starts is None else starts
    return starts, np.diff(starts, append=part.rows.x.size)


def _values_by_count(part: Part) -> Ints:
    return np.bincount(np.log2(_tied_counts(part)[1]).astype(np.int64), minlength=64)


def _with_rows(part: Part, least: int) -> Floats:
    starts, counts = _tied_counts(part)
    return _of_spans(part, starts[counts >= least], (starts + counts)[counts >= least])


def commonest(sample: Sample, most: int) -> Tally:
    """Tally the tied values with at least 2, 4, 8 ... rows, whichever leaves at most ``most``."""
    at_least = np.cumsum(np.sum(sample.each(_values_by_count), axis=0)[::-1])[::-1]
    return Tally(*np.hstack(sample.each(_with_rows, 2 ** max(int(np.argmax(at_least <= most)), 1))))


def spikes(counts: Floats | Ints) -> Mask:
    """Tell which values hold far more rows than any of their neighbours."""
    if counts.max(initial=0) < SPIKE_RATIO:
        return np.zeros(counts.shape, bool)
    padded, around = np.pad(counts, _NEIGHBOURS), np.zeros_like(counts)
    for shift in range(2 * _NEIGHBOURS + 1):
        if shift != _NEIGHBOURS:
            np.maximum(around, padded[shift : shift + counts.size], out=around)
    return counts >= SPIKE_RATIO * (around + 1)


def _tally(part: Part, most: int) -> tuple[Floats, Mask, int, int]:
    """Tally every value, or if there are too many, those that may be spikes and their neighbours.

    Also return which may be spikes, the number of values, and the most rows at one.
    """
    x, mass, starts = part.rows.x, _masses(part), part.group_starts()
    if starts is None and x.size > most:
        ends = np.r_[:_NEIGHBOURS, x.size - _NEIGHBOURS : x.size]
        own = np.broadcast_to(mass, x.shape)[ends]
        return np.array([x[ends], own**0, own, own**2]), np.zeros(ends.size, bool), x.size, 1
    starts = np.arange(x.size) if starts is None else starts
    counts = np.diff(starts, append=x.size)
    sums = (np.add.reduceat(m, starts) if m.size > 1 else counts * m for m in (mass, mass * mass))
    lines, likely = [x[starts], counts, *sums], spikes(counts)
    if starts.size <= most:
        return np.array(lines), likely, starts.size, counts.max()
    # Values at the ends are the neighbours of another part's.
    kept = np.convolve(likely, np.ones(2 * _NEIGHBOURS + 1, bool), "same")
    kept[:_NEIGHBOURS] = kept[-_NEIGHBOURS:] = True
    return np.array([line[kept] for line in lines]), likely[kept], starts.size, counts.max()


class Ties(NamedTuple):
    """The tied values of a sample."""

    #: The number of distinct values.
    distinct: int
    #: The most rows at one value.
    largest: int
    spikes: Tally
    #: Every value, unless there are too many.
    every: Tally | None


def ties(sample: Sample, most: int = 2 * _NEIGHBOURS) -> Ties:
    """Find the spikes, and tally every value if there are at most ``most``."""
    tables, likely, distinct, largest = zip(*sample.each(_tally, most), strict=True)
    tally = Tally(*np.concatenate(tables, axis=1))
    found = tally.take(np.concatenate(likely) & spikes(tally.counts))
    return Ties(sum(distinct), int(max(largest)), found, tally if sum(distinct) <= most else None)
