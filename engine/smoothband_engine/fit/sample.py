"""The sorted sample, which answers batches of questions about windows.

Every answer is put together from those of the sample's parts, so an estimator written against
`Sample` runs unchanged on one array or on partitions spread over a cluster.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.factor import Factors, invert
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.merge import merge
from smoothband_engine.fit.part import BLOCK_ENTRIES, Clustering, Part, Stretch
from smoothband_engine.fit.per_part import PerPart
from smoothband_engine.runtime.jit import Floats, Ints, Mask, floats
from smoothband_engine.runtime.lazy import lazy
from smoothband_engine.sums.scores import Scores

Answer = TypeVar("Answer")


def interpolated_quantiles(
    n: int | Ints, levels: Floats, at_ranks: Callable[[Ints], Floats]
) -> Floats:
    """Return quantiles of n values from their order statistics, as NumPy's default does."""
    position = levels * (n - 1)
    below = np.floor(position).astype(np.int64)
    low, high = at_ranks(np.array([below, np.minimum(below + 1, n - 1)]))
    share, gap = position - below, high - low
    return np.where(share < 0.5, low + gap * share, high - gap * (1 - share))


def mean_and_sd(sizes: Ints, moments: list[tuple[float, float, float]]) -> tuple[float, float]:
    """Return the mean and standard deviation of several pieces, from the `moments` of each."""
    origins, means, squares = np.array(moments).T
    means, n = means + (origins - origins[0]), sizes.sum()
    mean = sizes @ means / n
    return origins[0] + mean, math.sqrt((squares.sum() + sizes @ (means - mean) ** 2) / (n - 1))


def _nearest_in_part(
    part: Part, points: Floats, wanted: tuple[tuple[int, bool], ...]
) -> list[Floats]:
    return [part.nearest(points, k, distinct) for k, distinct in wanted]


def _kth_in_part(part: Part, points: Floats, wanted: tuple[tuple[int, bool], ...]) -> list[Floats]:
    return [part.kth_distance(points, k, distinct) for k, distinct in wanted]


def _first_values(part: Part, most: int) -> Floats:
    return part.distinct[:most]


def _factor_own_windows(part: Part, *request: Any) -> tuple[Ints, Factors]:
    factors, _ = part.factor(*request)
    own = np.flatnonzero(factors.size)
    return own, factors.take(own)


def _values_at(
    part: Part, ranks: Ints, starts: Ints, values: Callable[..., np.ndarray], args: tuple[Any, ...]
) -> np.ndarray:
    rows = ranks - starts[part.number]
    return values(part, rows[(rows >= 0) & (rows < part.rows.x.size)], *args)


class Sample:
    """Non-empty parts in order of x. This class holds one, in memory."""

    #: Rows in each part.
    sizes: Ints
    lowest: float
    highest: float
    #: What was subtracted from y.
    offset: float
    #: Where each row stood in the caller's input, if that was asked for.
    positions: Ints | None = None
    in_memory = True

    def __init__(self, part: Part, offset: float = 0.0) -> None:
        self.part, self.offset = part, offset
        self.sizes = np.array([part.rows.x.size])
        self.lowest, self.highest = float(part.rows.x[0]), float(part.rows.x[-1])

    @classmethod
    def of(cls, x: Floats, weights: Floats | None = None) -> "Sample":
        """Return rows in memory with no y, whose x must ascend."""
        return cls(Part(Rows(x) if weights is None else Rows(x, w=weights)))

    @property
    def rows(self) -> Rows:
        """The rows in memory, as the compiled loops take them."""
        return self.part.rows

    @property
    def x(self) -> Floats:
        """The ascending x of rows in memory."""
        return self.part.rows.x

    @property
    def y(self) -> Floats:
        """Their y, less the `offset`."""
        return self.part.rows.y

    @property
    def weights(self) -> Floats:
        """Their weights, or an empty array if all are equal."""
        return self.part.rows.w

    @property
    def mass(self) -> Floats:
        """Their masses in an empirical CDF, or one mass for all."""
        return self.part.mass

    @property
    def cluster(self) -> Ints | None:
        """Their clusters, as places in `cluster_keys`, if they have any."""
        return self.part.cluster

    @property
    def has_ties(self) -> bool:
        """Whether some of them share their x."""
        return self.part.group_starts() is not None

    @property
    def distinct(self) -> Floats:
        """The distinct values of their x."""
        return self.part.distinct

    def column(self, name: str) -> np.ndarray:
        """Return one of the further columns that were sorted with them."""
        return self.part.columns[name]

    def clustered_by(self, clustering: Clustering) -> "Sample":
        """Return the same rows with other clusters. None keeps those that they have."""
        if clustering is not None and clustering not in self._by_clustering:
            self._by_clustering[clustering] = self.rebuilt(Part.clustered_by, clustering)
        return self if clustering is None else self._by_clustering[clustering]

    @lazy
    def _by_clustering(self) -> dict[Clustering, "Sample"]:
        return {}

    def count_labels(self, name: str) -> int:
        """Count the distinct values in a column of labels, without gathering them."""
        return self.clustered_by(name).clusters

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Return ``ask(part, *args)`` for every part: one round trip, on a cluster."""
        return [ask(self.part, *args)]

    def together(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Return the results of independent jobs. On a cluster they share their round trips."""
        return [job() for job in jobs]

    def for_each(
        self, step: Callable[..., Answer], items: Iterable[Any], *args: Any
    ) -> list[Answer]:
        """Return ``step(item, *args)`` for each item, as jobs that run `together`."""
        results = []
        for item in items:
            results.append(step(item, *args))
        return results

    def per_part(self, make: Callable[..., Answer], *args: Any) -> PerPart[Answer]:
        """Return ``make(part, *args)`` for every part, left where that part lies."""
        return PerPart(make(self.part, *args))

    def rebuilt(
        self, change: Callable[..., Part], *args: Any, offset: float | None = None
    ) -> "Sample":
        """Return the sample whose parts are ``change(part, *args)``, with the same x.

        ``offset`` is what has been subtracted from a new y, if not the same as from the old.
        """
        return Sample(change(self.part, *args), self.offset if offset is None else offset)

    def with_parts(self, parts: PerPart[Part]) -> "Sample":
        """Return the sample of some parts that were made from these, with the same x."""
        (part,) = parts.each(lambda part: part)
        return Sample(part, self.offset)

    def with_response(self, y: Floats, w: Floats | None = None, offset: float = 0.0) -> "Sample":
        """Return the same rows in memory with another y less its offset, and any other weights."""
        return Sample(self.part.with_response(y, w), offset)

    def rearranged(self, stretches: list[Stretch]) -> "Sample":
        """Return some stretches of x one after another, each at its new place."""
        part = self.part.rearranged(stretches)
        assert part is not None
        return Sample(part, self.offset)

    def subset(self, change: Callable[..., Part | None], *args: Any) -> "Sample | None":
        """Return the sample of the rows that ``change(part, *args)`` leaves, if it leaves any."""
        part = change(self.part, *args)
        return Sample(part, self.offset) if part else None

    @property
    def once(self) -> "Sample":
        """The rows without any that a circle repeats."""
        return self

    @lazy
    def n(self) -> int:
        """The number of rows."""
        return int(self.sizes.sum())

    @property
    def starts(self) -> Ints:
        """The rank of each part's first row."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def range(self) -> float:
        """The greatest x less the least."""
        return self.highest - self.lowest

    @lazy
    def sd_x(self) -> float:
        """The standard deviation of x."""
        return mean_and_sd(self.sizes, self.each(Part.moments, "x"))[1]

    @lazy
    def sd_y(self) -> float:
        """The standard deviation of y."""
        return mean_and_sd(self.sizes, self.each(Part.moments, "y"))[1]

    @lazy
    def robust_sd_x(self) -> float:
        """The smaller of sd(x) and IQR / 1.349, unless that is 0."""
        quartiles = partial(self.quantiles, np.array([0.25, 0.75]))
        (low, high), sd = self.together(quartiles, lambda: self.sd_x)
        return min(sd, (high - low) / 1.349) if high > low else sd

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of x."""
        return interpolated_quantiles(self.n, levels, self.at_ranks)

    def at_ranks(self, ranks: Ints) -> Floats:
        """Return the x of the rows with some ranks, counted from 0."""
        return np.sum(self.each(Part.at_ranks, ranks, self.starts), axis=0)

    def first_values(self, count: int) -> Floats:
        """Return so many of the least distinct x. If there are fewer, the last is repeated."""
        values = np.concatenate(self.each(_first_values, count))
        return values.take(np.arange(count), mode="clip")

    def count_below(self, points: Floats) -> Ints:
        """Count the rows whose x is less than each point."""
        return np.sum(self.each(Part.count_below, points), axis=0)

    def values_at(self, ranks: Ints, values: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """Return ``values(part, rows, *args)`` of the rows with some ascending ranks.

        ``rows`` are their places in the part, which lie along the last axis of the answer.
        """
        return np.concatenate(self.each(_values_at, ranks, self.starts, values, args), axis=-1)

    def nearest(self, points: Floats, k: int, *, distinct: bool = False) -> Floats:
        """Return the distance to the k-th nearest row or distinct value, or else the farthest."""
        return self._nearest(points, (k, distinct))[0]

    def reach(self, points: Floats, rows: int, values: int) -> list[Floats]:
        """Return the distances to the ``rows``-th nearest row and ``values``-th nearest value."""
        return self._nearest(points, (rows, False), (values, True))

    def gap_and_reach(self, points: Floats, rows: int, values: int) -> list[Floats]:
        """Return the distance to the nearest row, and then the `reach`."""
        return self._nearest(points, (1, False), (rows, False), (values, True))

    def _nearest(self, points: Floats, *wanted: tuple[int, bool]) -> list[Floats]:
        if self.sizes.size == 1:
            return self.each(_kth_in_part, points, wanted)[0]
        answers = self.each(_nearest_in_part, points, wanted)
        out = []
        for (k, _), *pieces in zip(wanted, *answers, strict=True):
            distances = np.concatenate(pieces)
            rank = min(k, len(distances)) - 1
            out.append(np.partition(distances, rank, axis=0)[rank])
        return out

    def by_segment(self, values: np.ndarray) -> np.ndarray:
        """Return values at some points with a line for each segment, if there are several."""
        return values

    def of_points(self, kept: Mask) -> "Sample":
        """Return the sample for questions about only some of the points, in their order."""
        return self

    def farthest(self, points: Floats) -> Floats:
        """Return the distance to the farthest row."""
        return np.maximum(np.abs(points - self.lowest), np.abs(points - self.highest))

    def count(self, kernel: int, points: Floats, h: Floats) -> Ints:
        """Count the rows of positive kernel weight."""
        return np.sum(self.each(Part.count, kernel, points, h), axis=0)

    def count_distinct(self, kernel: int, points: Floats, h: Floats, most: int) -> Ints:
        """Count the distinct x of positive kernel weight, exactly while fewer than ``most``."""
        return np.sum(self.each(Part.count_distinct, kernel, points, h, most), axis=0)

    def fit(
        self,
        kernel: int,
        points: Floats,
        h: Floats | float,
        order: int,
        extra: int = 0,
        *,
        weighted: bool = True,
    ) -> LocalFit:
        """Fit every order up to ``order``, ready for `LocalFit.leak` of ``extra`` more powers."""
        points, h = floats(points).reshape(-1), np.full(points.shape, h, dtype=float).reshape(-1)
        request = kernel, points, h, order, extra, weighted
        if self.sizes.size == 1:
            ((factors, inverses),) = self.each(Part.factor, *request)
        else:
            factors = merge(self.each(_factor_own_windows, *request), points.size)
            inverses = invert(factors)
        return LocalFit(kernel, points, h, factors, *inverses, self._offsets(points.size))

    def _offsets(self, points: int) -> Floats | float:
        return self.offset

    def totals(
        self, batch: list[Scores], *, squared: bool = True, weighted: bool = True
    ) -> list[Floats]:
        """Sum the squares of each set of scores, or else the scores."""
        first, *others = self.each(Part.totals, batch, squared, weighted)
        return [sum((other[k] for other in others), own) for k, own in enumerate(first)]

    def gram(self, scores: Scores) -> Floats:
        """Return the inner products of the points' scores."""
        return np.sum(self.each(Part.gram, scores), axis=0)

    @lazy
    def cluster_keys(self) -> Ints:
        """What identifies each cluster, in ascending order."""
        assert self.part.cluster_keys is not None
        return self.part.cluster_keys

    @property
    def clusters(self) -> int:
        """The number of clusters."""
        return self.cluster_keys.size

    def by_cluster(self, ask: Callable[..., Floats], *args: Any) -> Floats:
        """Add up ``ask(part, *args)``, whose columns are the part's clusters."""
        return ask(self.part, *args)

    def cluster_totals(self, scores: Scores) -> Floats:
        """Sum scores within clusters, as `scatter` does."""
        return self.by_cluster(Part.cluster_totals, scores)

    def cluster_batches(self, m: int, copies: int = 1) -> Iterator[slice]:
        """Cut m points into batches of which so many sets of cluster totals are of modest size."""
        size = max(4 * BLOCK_ENTRIES // (copies * self.clusters), 1)
        return (slice(start, start + size) for start in range(0, m, size))
