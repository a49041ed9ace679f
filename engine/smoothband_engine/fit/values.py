"""What the rows at each value of x hold, for a bounded number of values.

Which values are taken depends on their ranks alone, so partitions give the same table.
"""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, floats

#: A sample with more values is represented by so many runs of consecutive values, of this length.
_RUNS, _RUN = 40, 100
MOST_VALUES = _RUNS * _RUN
#: Rows whose temporaries stay in the processor's cache.
_PIECE = 1 << 15
#: The share of a mean that adding up its rows may lose.
_ROUNDING = 1e-12


class Values(NamedTuple):
    """Some values of x in order, and the rows at each."""

    x: Floats
    #: Values with one number here are consecutive in the sample.
    run: Floats
    counts: Floats
    #: The sum of the weights, and of their squares.
    weights: Floats
    squares: Floats
    #: The weighted mean of y, and sum of its squared deviations. Both are 0 if there is no y.
    means: Floats
    deviations: Floats

    @property
    def plain(self) -> bool:
        """Whether each value is one row of weight 1."""
        return not self.weights.strides[0] or bool(
            (self.weights == 1).all() and (self.counts == 1).all()
        )

    @classmethod
    def joined(cls, tables: list["Values"]) -> "Values":
        """Join the tables of consecutive samples, whose runs stay apart."""
        apart = [table._replace(run=table.run + k * _RUNS) for k, table in enumerate(tables)]
        return cls(*map(np.concatenate, zip(*apart, strict=True)))


def _repeats(part: Part) -> int:
    x = part.rows.x
    return 0 if part.untied else int(np.count_nonzero(x[1:] == x[:-1]))


def repeats(sample: Sample) -> int:
    """Count the rows whose x an earlier row has."""
    return sum(sample.each(_repeats))


def _spans(part: Part, least: int) -> tuple[Ints, Ints]:
    """Return the first row and the count of each value that has at least so many rows."""
    starts = part.group_starts()
    starts = np.arange(part.rows.x.size) if starts is None else starts
    counts = np.diff(starts, append=part.rows.x.size)
    return (starts, counts) if least == 1 else (starts[counts >= least], counts[counts >= least])


def _count(part: Part, least: int) -> int:
    return _spans(part, least)[0].size


def _sums(rows: Rows, starts: Ints, counts: Ints) -> Floats:
    """Return the last four lines of `Values` for some spans of rows."""
    firsts, size = np.cumsum(counts) - counts, counts.sum()
    held: slice | Ints = slice(starts[0], starts[0] + size)
    if starts[-1] + counts[-1] - starts[0] > size:
        held = np.arange(size) + (starts - firsts).repeat(counts)
    w = rows.w[held] if rows.w.size else None
    weights, squares = (
        [counts] * 2 if w is None else (np.add.reduceat(v, firsts) for v in (w, w * w))
    )
    if not rows.y.size:
        return np.array([weights, squares, 0.0 * counts, 0.0 * counts])
    y = rows.y[held]
    means = np.add.reduceat(y if w is None else w * y, firsts) / weights
    gaps = np.square(y - means.repeat(counts))
    # Copies differ from their mean by rounding alone.
    gaps *= gaps > _ROUNDING**2 * y * y
    return np.array(
        [weights, squares, means, np.add.reduceat(gaps if w is None else w * gaps, firsts)]
    )


def _table(part: Part, least: int, ranks: Ints, before: Ints) -> Floats:
    starts, counts = _spans(part, least)
    here = ranks - before[part.number]
    here = here[(here >= 0) & (here < starts.size)]
    starts, counts = starts[here], counts[here]
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PIECE)) + 1
    pieces = zip(np.split(starts, cuts), np.split(counts, cuts), strict=True)
    sums = [_sums(part.rows, *piece) for piece in pieces] if here.size else [np.empty((4, 0))]
    return np.vstack([part.rows.x[starts], counts, np.hstack(sums)])


def tabulate_values(sample: Sample, *, least: int) -> Values:
    """Return the values that have at least so many rows, or runs of them spread over the sample."""
    sizes = np.array(sample.each(_count, least))
    ranks = np.arange(min(sizes.sum(), MOST_VALUES))
    if sizes.sum() > ranks.size:
        firsts = np.linspace(0, sizes.sum() - _RUN, _RUNS).astype(np.int64)
        ranks = (firsts[:, None] + np.arange(_RUN)).ravel()
    x, *lines = np.hstack(sample.each(_table, least, ranks, np.cumsum(sizes) - sizes))
    return Values(x, np.cumsum(np.diff(ranks, prepend=-1) > 1), *lines)


def count_values(sample: Sample) -> int:
    """Count the distinct values."""
    return sample.n - repeats(sample)


def _every(part: Part) -> Values:
    rows, zeros = part.rows, np.broadcast_to(0.0, part.rows.x.size)
    if part.group_starts() is not None:
        starts, counts = _spans(part, 1)
        return Values(
            rows.x[starts], zeros[: starts.size], floats(counts), *_sums(rows, starts, counts)
        )
    ones = np.broadcast_to(1.0, rows.x.size)
    weights, squares = (rows.w, rows.w**2) if rows.w.size else (ones, ones)
    return Values(rows.x, zeros, ones, weights, squares, rows.y, zeros)


def every_value(sample: Sample) -> Values:
    """Return all values, however many."""
    tables = sample.each(_every)
    return tables[0] if len(tables) == 1 else Values.joined(tables)


def shared_weights(part: Part, knots: Floats, variance: Floats, seen: Floats) -> Part | None:
    """Return one row for each tied value, whose squared weight is the variance that it adds.

    The rows of a value share noise of some ``variance``, which is linear between ``knots``. That
    adds the square of their total weight, less what the variance by row or by cluster already
    holds: the squares of the value's clusters, or without clusters a share of those of its rows.
    ``seen`` gives that share by the number of rows, its last entry for all larger numbers.
    """
    starts = part.group_starts()
    if starts is None:
        return None
    x, w = part.rows.x, part.rows.w
    counts = np.diff(starts, append=x.size)
    total = np.add.reduceat(w, starts) if w.size else counts
    if part.cluster is None:
        held = (np.add.reduceat(w * w, starts) if w.size else counts) * seen.take(
            counts, mode="clip"
        )
    else:
        width = int(part.cluster.max()) + 1
        value = np.arange(starts.size).repeat(counts)
        cells, cell = np.unique(value * width + part.cluster, return_inverse=True)
        held = floats(np.bincount(cells // width, np.bincount(cell, w if w.size else None) ** 2))
    pairs = np.square(total, dtype=float) - held
    # Where one cluster holds all of a value's rows, the difference is rounding.
    added = np.where(pairs > 1e-9 * held, pairs, 0.0) * np.interp(x[starts], knots, variance)
    kept = added > 0
    return Part(Rows(x[starts][kept], w=np.sqrt(added[kept]))) if kept.any() else None
