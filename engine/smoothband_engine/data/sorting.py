"""A stable parallel sort that carries a second column along.

1. A sorted subsample gives buckets of about equal count, whatever the distribution.
2. Each share of the rows finds its buckets, by a table and a short search, and then scatters its
   rows straight into them.
3. Each bucket, now small enough for the cache, gets a counting sort on the bits of x. Crowded
   bins are sorted again in the same way, and an insertion pass finishes the rest.

Every round of step 3 settles at least five of the 64 bits, so no input takes more than 13. The
shares are fixed, so the number of threads changes nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothband_engine.data.rows import NOTHING
from smoothband_engine.runtime.jit import Floats, Ints, floats, parallel, step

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


class _Sort(NamedTuple):
    """What the three steps work on. Taking the same arguments, they share a compiled driver."""

    x: Floats
    #: The bits of x, and of the column that moves with it, which may be empty.
    bits: Ints
    carried: Ints
    #: Each row's bucket.
    bucket: Ints
    #: (shares, buckets) the rows of each; later, where the next of them goes.
    counts: Ints
    #: Those bits in their new order.
    new_bits: Ints
    new_carried: Ints


@step
def search(ordered: Floats, left: int, points: Floats, out: Ints) -> None:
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
        search(ordered, ordered.size, points[first : first + _LANES], out[first : first + _LANES])


def count_up_to(ordered: Floats, points: Floats) -> Ints:
    """Return ``np.searchsorted(ordered, points, "right")``, for points that are not NaN."""
    if max(ordered.size, points.size) < LEAST_ROWS:
        return np.searchsorted(ordered, points, "right")
    out = np.zeros(points.size, np.int64)
    _search_blocks(-(-points.size // _LANES), 60 * points.size, ordered, floats(points), out)
    return out


@parallel
def _classify(start: int, stop: int, sort: _Sort, splitters: _Splitters) -> None:
    x, bucket, found = sort.x, sort.bucket, np.empty(_LANES, np.int64)
    buckets = sort.counts.shape[1]
    # With few buckets, rows take turns among eight counters, or each would wait for the last.
    turns = 3 if buckets <= _FEW else 0
    for share in range(start, stop):
        lo, hi = x.size * share // _SHARES, x.size * (share + 1) // _SHARES
        own = np.empty(buckets << turns, np.int64)
        for k in range(own.size):
            own[k] = 0
        for first in range(lo, hi, _LANES):
            piece, ids = x[first : min(first + _LANES, hi)], bucket[first:]
            for i in range(piece.size):
                cell = (piece[i] - splitters.origin) * splitters.scale
                cell = cell if cell > 0.0 else 0.0
                cell = cell if cell < _CELLS - 1.0 else _CELLS - 1.0
                found[i] = splitters.before[np.uint64(np.int64(cell))]
            search(splitters.values, splitters.most, piece, found)
            for i in range(piece.size):
                ids[i] = found[i]
                own[np.uint64(found[i] << turns | i & (1 << turns) - 1)] += 1
        for k in range(own.size):
            sort.counts[share, k >> turns] += own[k]


@parallel
def _distribute(start: int, stop: int, sort: _Sort, _: _Splitters) -> None:
    n, carries = sort.x.size, sort.carried.size > 0
    for share in range(start, stop):
        lo, hi, own = n * share // _SHARES, n * (share + 1) // _SHARES, sort.counts[share]
        bits, carried, ids = sort.bits[lo:hi], sort.carried[lo:hi], sort.bucket[lo:hi]
        for i in range(bits.size):
            place = np.uint64(own[ids[i]])
            own[ids[i]] += 1
            sort.new_bits[place] = bits[i]
            if carries:
                sort.new_carried[place] = carried[i]


@step
def _key(bits: int) -> int:
    """Return an integer that is ordered as the float with these bits is. Both zeros give 0."""
    return bits if bits >= 0 else -(bits & 0x7FFFFFFFFFFFFFFF)


@step
def _spread_out(x: Ints, carried: Ints, spare: Ints, counts: Ints) -> int:
    """Sort the bits of some rows into bins of their range.

    If a bin is crowded, return how many there are, and leave the start of each in ``counts``.
    Return -1 if the rows are all equal, and else 0.
    """
    least = most = _key(x[0])
    for i in range(x.size):
        least, most = min(least, _key(x[i])), max(most, _key(x[i]))
    span, shift = np.uint64(most - least), np.uint64(0)
    if least == most:
        return -1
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
def _insert(x: Ints, carried: Ints) -> None:
    highest = _key(x[0])
    for i in range(x.size):
        value, key, j = x[i], _key(x[i]), i
        if key >= highest:
            highest = key
            continue
        own = carried[i] if carried.size else 0
        while j > 0 and _key(x[np.uint64(j - 1)]) > key:
            x[np.uint64(j)] = x[np.uint64(j - 1)]
            if carried.size:
                carried[np.uint64(j)] = carried[np.uint64(j - 1)]
            j -= 1
        x[j] = value
        if carried.size:
            carried[j] = own


@parallel
def _finish(start: int, stop: int, sort: _Sort, _: _Splitters) -> None:
    """Sort some buckets. The last share's counts have come to rest at the end of each."""
    x = sort.new_bits
    carried = sort.new_carried
    ends = sort.counts[-1]
    counts = np.empty((1 << _MOST_BITS) + 1, np.int64)
    for b in range(start, stop):
        first, last = ends[b - 1] if b else 0, ends[b]
        if first == last:
            continue
        spare = np.empty((3, last - first), np.int64)
        waiting = np.empty(((last - first) // _FEW + 1, 2), np.int64)
        waiting[0, 0], waiting[0, 1], depth, equal = first, last, 1, False
        while depth:
            depth -= 1
            lo, hi = waiting[depth, 0], waiting[depth, 1]
            bins = _spread_out(x[lo:hi], carried[lo:hi], spare, counts)
            equal = bins < 0 and hi - lo == last - first
            for k in range(bins):
                if counts[k + 1] - counts[k] > _FEW:
                    waiting[depth, 0], waiting[depth, 1] = lo + counts[k], lo + counts[k + 1]
                    depth += 1
        if not equal:
            _insert(x[first:last], carried[first:last])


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


def _read_only(values: Floats | Ints) -> Ints:
    """Return a column's bits in the one array type that needs no copy of any caller's."""
    view = np.ascontiguousarray(values).view(np.int64)
    view.flags.writeable = False
    return view if view.flags.aligned else _read_only(view.copy())


def sort_with(x: Floats, carried: NDArray[Any] = NOTHING) -> tuple[Floats, NDArray[Any]]:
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
    bits, splitters = _read_only(x), _splitters(probes)
    counts = np.zeros((_SHARES, splitters.values.size - splitters.most + 1), np.int64)
    out = np.empty(n, np.int64), np.empty(carried.size, np.int64)
    sort = _Sort(bits.view(float), bits, _read_only(carried), np.empty(n, np.uint16), counts, *out)
    _classify(_SHARES, 5 * n, sort, splitters)
    counts[:] = counts.T.cumsum().reshape(counts.T.shape).T - counts
    _distribute(_SHARES, 5 * n, sort, splitters)
    _finish(counts.shape[1], 10 * n, sort, splitters)
    return out[0].view(float), out[1].view(carried.dtype)
