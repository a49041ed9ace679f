"""A stable parallel sort that carries a second column along.

1. A sorted subsample gives buckets of about equal count, whatever the distribution.
2. Each share of the rows finds its buckets, by a table and a short search, and then scatters its
   rows straight into them.
3. Each bucket, now small enough for the cache, gets a counting sort on the bits of x. Crowded
   bins are sorted again in the same way, and an insertion pass finishes the rest.

Every round of step 3 settles at least five of the 64 bits, so no input takes more than 13. The
shares are fixed, so the number of threads changes nothing.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.jit import Floats, Ints, floats, parallel, step
from smoothband_engine.rows import NOTHING

#: NumPy sorts fewer rows than this sooner than threads wake, and needs no compiling.
LEAST_ROWS = 1 << 15
_BUCKET_ROWS, _MOST_BUCKETS, _PROBES_A_BUCKET = 4096, 4096, 8
_SHARES = 16
#: The share of the subsample that repeats, if ties are heavy.
_TIED = 1 / 32
#: A bin of at most this many rows is left to the insertion pass.
_FEW = 24
_MOST_BITS = 14
_LANES, _CELLS = 256, 1 << 14


class _Columns(NamedTuple):
    x: Floats
    #: Moves with x. It may be empty.
    carried: Floats


class _Splitters(NamedTuple):
    """The values between buckets, and a table that finds the few near any x."""

    #: Ascending, and padded with infinities.
    values: Floats
    #: For each of some cells of equal length, the splitters in the cells before it.
    before: Ints
    #: Where the first cell starts, and cells in a unit of x.
    origin: float
    scale: float
    #: The most splitters in one cell.
    most: int


@step
def _search(ordered: Floats, left: int, points: Floats, out: Ints) -> None:
    """Add to ``out`` how many of the next ``left`` values from there are at most each point.

    All points take each step together and without a branch, so that their loads overlap.
    """
    while left > 0:
        half = max(left >> 1, 1)
        ahead = ordered[half - 1 :]
        for i in range(points.size):
            out[i] += half * (ahead[np.uint64(out[i])] <= points[i])
        left -= half


@parallel
def _search_blocks(start: int, stop: int, ordered: Floats, points: Floats, out: Ints) -> None:
    for first in range(start * _LANES, stop * _LANES, _LANES):
        _search(ordered, ordered.size, points[first : first + _LANES], out[first : first + _LANES])


def count_up_to(ordered: Floats, points: Floats) -> Ints:
    """Return ``np.searchsorted(ordered, points, "right")``, for points that are not NaN."""
    if ordered.size < LEAST_ROWS:
        return np.searchsorted(ordered, points, "right")
    out = np.zeros(points.size, np.int64)
    _search_blocks(-(-points.size // _LANES), 60 * points.size, ordered, floats(points), out)
    return out


@parallel
def _classify(
    start: int, stop: int, x: Floats, splitters: _Splitters, bucket: Ints, counts: Ints
) -> None:
    found = np.empty(_LANES, np.int64)
    for share in range(start, stop):
        lo, hi, own = x.size * share // _SHARES, x.size * (share + 1) // _SHARES, counts[share]
        for first in range(lo, hi, _LANES):
            piece, ids = x[first : min(first + _LANES, hi)], bucket[first:]
            for i in range(piece.size):
                cell = (piece[i] - splitters.origin) * splitters.scale
                cell = cell if cell > 0.0 else 0.0
                cell = cell if cell < _CELLS - 1.0 else _CELLS - 1.0
                found[i] = splitters.before[np.uint64(np.int64(cell))]
            _search(splitters.values, splitters.most, piece, found)
            for i in range(piece.size):
                ids[i] = found[i]
                own[np.uint64(found[i])] += 1


@parallel
def _distribute(
    start: int, stop: int, rows: _Columns, bucket: Ints, places: Ints, out: _Columns
) -> None:
    n, carries = rows.x.size, rows.carried.size > 0
    for share in range(start, stop):
        lo, hi, own = n * share // _SHARES, n * (share + 1) // _SHARES, places[share]
        x, carried, ids = rows.x[lo:hi], rows.carried[lo:hi], bucket[lo:hi]
        for i in range(x.size):
            place = np.uint64(own[ids[i]])
            own[ids[i]] += 1
            out.x[place] = x[i]
            if carries:
                out.carried[place] = carried[i]


@step
def _key(bits: int) -> int:
    """Return an integer that is ordered as the float with these bits is. Both zeros give 0."""
    return bits if bits >= 0 else -(bits & 0x7FFFFFFFFFFFFFFF)


@step
def _spread_out(x: Ints, carried: Ints, spare: Ints, counts: Ints) -> int:
    """Sort the bits of some rows into bins of their range.

    If a bin is crowded, return how many there are, and leave the start of each in ``counts``.
    """
    least = most = _key(x[0])
    for i in range(x.size):
        least, most = min(least, _key(x[i])), max(most, _key(x[i]))
    span, shift = np.uint64(most - least), np.uint64(0)
    if least == most:
        return 0
    while span >> shift >= np.uint64(min(max(4 * x.size, 64), 1 << _MOST_BITS)):
        shift += np.uint64(1)
    bins, held, held_carried, own = int(span >> shift) + 1, spare[0], spare[1], spare[2]
    for k in range(bins):
        counts[k] = 0
    for i in range(x.size):
        held[i], own[i] = x[i], np.uint64(_key(x[i]) - least) >> shift
    for i in range(carried.size):
        held_carried[i] = carried[i]
    # Each row notes its rank in its bin, so that placing the rows waits on no counter.
    fullest = 0
    for i in range(x.size):
        rank = counts[np.uint64(own[i])]
        counts[np.uint64(own[i])], fullest = rank + 1, max(fullest, rank)
        own[i] |= rank << _MOST_BITS
    total = 0
    for k in range(bins):
        counts[k], total = total, total + counts[k]
    counts[bins] = total
    for i in range(x.size):
        place = np.uint64(counts[own[i] & (1 << _MOST_BITS) - 1] + (own[i] >> _MOST_BITS))
        x[place] = held[i]
        if carried.size:
            carried[place] = held_carried[i]
    return bins if fullest >= _FEW else 0


@step
def _insert(x: Floats, carried: Floats) -> None:
    for i in range(1, x.size):
        value, j = x[np.uint64(i)], i
        if x[np.uint64(i - 1)] <= value:
            continue
        own = carried[i] if carried.size else 0.0
        while j > 0 and x[np.uint64(j - 1)] > value:
            x[np.uint64(j)] = x[np.uint64(j - 1)]
            if carried.size:
                carried[np.uint64(j)] = carried[np.uint64(j - 1)]
            j -= 1
        x[j] = value
        if carried.size:
            carried[j] = own


@parallel
def _finish(start: int, stop: int, rows: _Columns, x: Ints, carried: Ints, ends: Ints) -> None:
    """Sort some buckets. ``x`` and ``carried`` are the rows' own memory, read as integers."""
    largest = 0
    for b in range(start, stop):
        largest = max(largest, ends[b + 1] - ends[b])
    spare, counts = np.empty((3, largest), np.int64), np.empty((1 << _MOST_BITS) + 1, np.int64)
    waiting = np.empty((largest // _FEW + 1, 2), np.int64)
    for b in range(start, stop):
        waiting[0, 0], waiting[0, 1] = ends[b], ends[b + 1]
        depth = int(ends[b + 1] - ends[b] > _FEW)
        while depth:
            depth -= 1
            lo, hi = waiting[depth, 0], waiting[depth, 1]
            for k in range(_spread_out(x[lo:hi], carried[lo:hi], spare, counts)):
                if counts[k + 1] - counts[k] > _FEW:
                    waiting[depth, 0], waiting[depth, 1] = lo + counts[k], lo + counts[k + 1]
                    depth += 1
        _insert(rows.x[ends[b] : ends[b + 1]], rows.carried[ends[b] : ends[b + 1]])


def is_sorted(x: Floats) -> bool:
    """Tell whether x ascends. A few probes settle that for most samples that do not."""
    probes = x[:: max(x.size // 64, 1)]
    return bool((probes[1:] >= probes[:-1]).all() and (x[1:] >= x[:-1]).all())


def _probes(x: Floats) -> Floats:
    """Return a sorted subsample."""
    buckets = min(1 << (x.size // _BUCKET_ROWS).bit_length(), _MOST_BUCKETS)
    # Steps of the golden ratio keep the subsample from falling in step with a periodic x.
    places = np.arange(buckets * _PROBES_A_BUCKET) * 0.6180339887498949 % 1
    return np.sort(x[(places * x.size).astype(np.int64)])


def _splitters(probes: Floats) -> _Splitters:
    values = probes[_PROBES_A_BUCKET::_PROBES_A_BUCKET]
    with np.errstate(all="ignore"):
        # A value that fills buckets gets one to itself, which then needs no sorting.
        tied = values[1:][values[1:] == values[:-1]]
        values = np.unique(np.concatenate([values, np.nextafter(tied, np.inf)]))
        scale = _CELLS / (values[-1] - values[0])
        cells = np.fmin(np.fmax((values - values[0]) * scale, 0), _CELLS - 1).astype(np.int64)
    counts = np.bincount(cells, minlength=_CELLS)
    before, most = (counts.cumsum() - counts).astype(np.uint16), int(counts.max())
    return _Splitters(np.append(values, np.full(most, np.inf)), before, values[0], scale, most)


def _read_only(values: Floats) -> Floats:
    """Return the one array type that takes any caller's column without a copy."""
    view = np.ascontiguousarray(values).view(float)
    view.flags.writeable = False
    return view if view.flags.aligned else _read_only(view.copy())


def sort_with(x: Floats, carried: Floats = NOTHING) -> tuple[Floats, Floats]:
    """Return finite x sorted stably, and any eight-byte column in the same order, in new arrays."""
    if is_sorted(x):
        return x.copy(), carried.copy()
    n, probes = x.size, _probes(x) if x.size >= LEAST_ROWS else x[:0]
    # With nothing to carry, NumPy is the quicker on heavy ties too.
    if not carried.size and _TIED * probes.size <= np.count_nonzero(probes[1:] == probes[:-1]):
        return np.sort(x), carried
    if n < LEAST_ROWS:
        # The stable sort is several times slower, and differs only on ties.
        order = np.argsort(x)
        order = order if np.all(x[order[1:]] > x[order[:-1]]) else np.argsort(x, kind="stable")
        return x[order], carried[order]
    rows, splitters = _Columns(_read_only(x), _read_only(carried)), _splitters(probes)
    bucket = np.empty(n, np.uint16)
    counts = np.zeros((_SHARES, splitters.values.size - splitters.most + 1), np.int64)
    _classify(_SHARES, 5 * n, rows.x, splitters, bucket, counts)
    ends = np.append(0, counts.sum(axis=0).cumsum())
    out = _Columns(np.empty(n), np.empty(carried.size))
    _distribute(_SHARES, 5 * n, rows, bucket, ends[:-1] + counts.cumsum(axis=0) - counts, out)
    _finish(ends.size - 1, 10 * n, out, out.x.view(np.int64), out.carried.view(np.int64), ends)
    return out.x, out.carried.view(carried.dtype)
