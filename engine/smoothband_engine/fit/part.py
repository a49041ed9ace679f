"""One sorted range of x: a whole sample in memory, or one partition of a larger one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, nearest_runs, windows
from smoothband_engine.data.neighbours import heavy_groups
from smoothband_engine.data.rows import NO_GROUPS, NOTHING, Rows
from smoothband_engine.data.spans import WHOLE, kth_distance, windows_in
from smoothband_engine.fit import factor
from smoothband_engine.runtime.jit import Floats, Ints, Mask, floats
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums import gaussian, overlaps, short, totals
from smoothband_engine.sums.scores import Scores, interleaved, on_same_windows, scatter
from smoothband_engine.sums.tree import NEIGHBOURS, NO_TREE, PLAIN, UNIT_NOISE, build_tree

#: Entries in the largest block of scores that is held at once.
BLOCK_ENTRIES = 1 << 20
#: A few spare powers cost less than building a tree twice.
_LEAST_DEGREE = 12
#: So many codes are counted in a table, however few the rows. Far more, or hashes, are sorted.
_FEW_CODES = 1 << 16


def typical(values: Floats) -> float:
    """Return a value near the median, cheaply. Subtracting it saves sums their digits."""
    probes = np.sort(values[:: max(values.size // 500, 1)])
    return float(probes[probes.size // 2])


def moments(values: Floats) -> tuple[float, float, float]:
    """Return an origin near the mean, the mean less that, and the sum of squared deviations."""
    origin, total, squares = typical(values), 0.0, 0.0
    # Small pieces keep the temporaries in the processor's cache.
    for start in range(0, values.size, 1 << 15):
        piece = values[start : start + (1 << 15)] - origin
        total, squares = total + piece.sum(), squares + np.einsum("i,i", piece, piece)
    return origin, total / values.size, max(squares - total * total / values.size, 0.0)


def renumbered(codes: Ints) -> tuple[Ints, Ints]:
    """Return the codes that occur, and each row's place among them."""
    if codes.min() < 0 or codes.max() > 4 * codes.size + _FEW_CODES:
        return np.unique(codes, return_inverse=True)
    occurs = np.bincount(codes) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]


class Stretch(NamedTuple):
    """The rows with low <= x < high, and how far they are moved along x."""

    low: float = -np.inf
    high: float = np.inf
    shift: float = 0.0


@dataclass
class Part:
    """Rows sorted by x, with trees of sums built on demand. Equal x never span two parts."""

    rows: Rows
    #: Position among the sample's parts, in order of x.
    number: int = 0
    #: Each row's cluster, numbered from 0 within this part.
    cluster: Ints | None = None
    #: What identifies each of those clusters across parts and groups, in ascending order.
    cluster_keys: Ints | None = None
    #: Each row's mass in the empirical CDF, or one mass for all.
    mass: Floats = field(default_factory=lambda: NOTHING)
    #: Whether x is known to have no ties.
    untied: bool = field(default=False, repr=False)
    #: For rows that are many segments: the spans of all, and those that the points are dealt among.
    segments: Ints = field(default_factory=lambda: WHOLE, repr=False)
    spans: Ints = field(default_factory=lambda: WHOLE, repr=False)
    #: Further values of each row, by name, such as a control or an exposure.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    #: The bytes that it shares with the part that it was made from.
    borrowed: int = field(default=0, init=False, repr=False)
    _trees: dict[tuple[Any, ...], Floats] = field(default_factory=dict, init=False, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays can arrive from another process read-only, which would compile every loop anew.
        def writable(value: Any) -> Any:
            return np.require(value, requirements="W") if isinstance(value, np.ndarray) else value

        self.__dict__.update({name: writable(value) for name, value in state.items()})
        self.rows, self.borrowed = Rows(*map(writable, self.rows)), 0
        self._trees = {key: writable(tree) for key, tree in self._trees.items()}

    def arrays(self) -> list[np.ndarray]:
        """Return all that it holds of any size."""
        arrays = *self.rows, self.cluster, self.mass, *self.columns.values(), *self._trees.values()
        return [array for array in arrays if isinstance(array, np.ndarray)]

    def __sizeof__(self) -> int:
        # dask decides what to spill by this.
        return sum(array.nbytes for array in self.arrays()) - self.borrowed

    def placed(self, number: int, halo: Floats) -> "Part":
        """Return this part, trees and all, knowing its position and its neighbours' groups."""
        return self._with_same_sums(rows=self.rows._replace(halo=floats(halo)), number=number)

    def with_columns(self, columns: Mapping[str, np.ndarray]) -> "Part":
        """Return this part with further columns."""
        return self._with_same_sums(columns={**self.columns, **columns})

    def clustered_by(self, clustering: "Clustering") -> "Part":
        """Return this part with other clusters."""
        assert clustering is not None
        codes = self.columns[clustering] if isinstance(clustering, str) else clustering(self)
        keys, cluster = renumbered(codes)
        return self._with_same_sums(cluster=cluster, cluster_keys=keys)

    def among(self, spans: Ints) -> "Part":
        """Return this part, trees and all, with its points dealt among other spans."""
        return self._with_same_sums(spans=spans)

    def _with_same_sums(self, **changes: Any) -> "Part":
        part = replace(self, **changes)
        part._trees = self._trees
        return part

    def _view(self, kind: int, degree: int | None, weighted: bool) -> tuple[Rows, Floats]:
        rows = self.rows if weighted else self.rows._replace(w=NOTHING)
        if degree is None:
            return rows, NO_TREE
        if kind == UNIT_NOISE and not rows.w.size:
            kind = PLAIN
        build = partial(build_tree, rows, kind, max(degree, _LEAST_DEGREE), self.segments)
        return rows, self.table((kind, rows.w.size > 0), degree + 3, build)

    @cached_property
    def _longest(self) -> int:
        """The rows of the longest segment."""
        return int(np.diff(self.segments).max()) if self.segments.size else self.rows.x.size

    @property
    def _is_small(self) -> bool:
        return self._longest <= short.SMALL_SAMPLE and not self.rows.halo.size

    def _row_factors(self, kind: int, weighted: bool) -> Floats:
        """Return what short windows are summed from, or nothing if the sample is large."""
        if not self._is_small:
            return NOTHING
        rows = self._view(kind, None, weighted)[0]
        key = "rows", kind if rows.w.size or kind == NEIGHBOURS else PLAIN, rows.w.size > 0
        if key not in self._trees:
            self._trees[key] = short.row_factors(rows, kind, self.segments)
        return self._trees[key]

    def table(self, key: tuple[int, bool], columns: int, build: Callable[[], Floats]) -> Floats:
        """Return the table of sums kept under a key, built anew if it has too few columns."""
        held = self._trees.get(key)
        if held is None or held.shape[2] < columns:
            held = self._trees[key] = build()
        return held

    def kept(self, key: tuple[Any, ...], build: Callable[[], np.ndarray]) -> np.ndarray:
        """Return any array that is built once for these rows."""
        if key not in self._trees:
            self._trees[key] = build()
        return self._trees[key]

    def group_starts(self) -> Ints | None:
        """Return the first row of each group of equal x, or None if no x is tied."""
        if not self.untied:
            new = self.rows.x[1:] != self.rows.x[:-1]
            new[self.segments[1:, 0] - 1] = True
            if not new.all():
                return np.flatnonzero(np.append(True, new))
            self.untied = True
        return None

    @cached_property
    def distinct(self) -> Floats:
        """The distinct values of x."""
        return self.rows.x if self._firsts is None else self.rows.x[self._firsts]

    @cached_property
    def _firsts(self) -> Ints | None:
        return self.group_starts()

    @cached_property
    def _running_squares(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.mass**2)])

    def squared_mass(self, rows: Ints | int) -> Floats:
        """Return the sum of squared masses of the first so many rows."""
        return self._running_squares[rows] if self.mass.size > 1 else rows * self.mass**2

    def moments(self, column: str) -> tuple[float, float, float]:
        """Return the `moments` of x or y."""
        return moments(getattr(self.rows, column))

    def at_ranks(self, ranks: Ints, starts: Ints) -> Floats:
        """Return x at those ranks of the whole sample that fall here, and 0 at the others."""
        x, own = self.rows.x, ranks - starts[self.number]
        return np.where((own >= 0) & (own < x.size), x.take(own, mode="clip"), 0.0)

    def nearest(self, points: Floats, k: int, distinct: bool) -> Floats:
        """Return the distances to the k nearest rows or values, along a first axis."""
        x = self.distinct if distinct else self.rows.x
        offsets = np.arange(min(k, x.size))
        return np.abs(x[offsets[:, None] + nearest_runs(x, floats(points), offsets.size)] - points)

    def kth_distance(self, points: Floats, k: int, distinct: bool) -> Floats:
        """Return the distance to the k-th nearest row or value, or else to the farthest."""
        if not distinct or self._firsts is None:
            return kth_distance(self.rows.x, self.spans, points, k)
        return kth_distance(self.distinct, self.spans_of_values, points, k)

    @property
    def spans_of_values(self) -> Ints:
        """The `spans`, counted in distinct values and not in rows."""
        return self.spans if self._firsts is None else np.searchsorted(self._firsts, self.spans)

    def take(self, kept: Ints | Mask | slice, x: Floats | None = None) -> "Part | None":
        """Return some rows with all that travels with them, at new places ``x`` if given."""
        x = self.rows.x[kept] if x is None else x
        if not x.size:
            return None
        y, w, mass = (
            line[kept] if line.size == self.rows.x.size else line
            for line in (self.rows.y, self.rows.w, self.mass)
        )
        columns = {name: values[kept] for name, values in self.columns.items()}
        part = Part(
            Rows(x, y, w, self.rows.matches, slack=self.rows.slack), mass=mass, columns=columns
        ).with_response(y)
        if self.cluster is not None and self.cluster_keys is not None:
            held, part.cluster = renumbered(self.cluster[kept])
            part.cluster_keys = self.cluster_keys[held]
        return part

    def without(self, values: Floats) -> "Part | None":
        """Return the part less its rows at some values of x, or None if no row is left."""
        return self.take(~np.isin(self.rows.x, values))

    def between(self, low: float, high: float) -> "Part | None":
        """Return the rows with low <= x < high, or None if there are none."""
        return self.take(slice(*np.searchsorted(self.rows.x, [low, high])))

    def rearranged(self, stretches: list[Stretch]) -> "Part | None":
        """Return some stretches one after another, each at its new place. x must still ascend."""
        x = self.rows.x
        spans = [slice(*np.searchsorted(x, stretch[:2])) for stretch in stretches]
        places = [x[span] + stretch.shift for span, stretch in zip(spans, stretches, strict=True)]
        return self.take(spans[0] if len(spans) == 1 else np.r_[*spans], np.concatenate(places))

    def with_response(self, y: Floats, w: Floats | None = None) -> "Part":
        """Return the same rows with another y, and any other weights."""
        heavy = heavy_groups(self.rows.x, y) if self.rows.matches else NO_GROUPS
        w = self.rows.w if w is None else w
        return replace(self, rows=self.rows._replace(y=y, w=w, heavy=heavy))

    def windows(self, kernel: int, points: Floats, h: Floats, most: int = 0) -> Ints:
        """Return each window's first row, its one-past-last, and its distinct x up to ``most``."""
        return windows_in(self.rows.x, self.spans, kernel, points, h, most)

    def count(self, kernel: int, points: Floats, h: Floats) -> Ints:
        """Count the rows in each window."""
        lo, hi, _ = self.windows(kernel, points, h)
        return hi - lo

    def count_distinct(self, kernel: int, points: Floats, h: Floats, most: int) -> Ints:
        """Count the distinct x in each window, stopping at ``most``."""
        return self.windows(kernel, points, h, most)[2]

    def ends(self, points: int) -> Ints:
        """Return the first and the one-past-last row of the segment of each of so many points."""
        if not self.spans.size:
            return np.array([0, self.rows.x.size])
        return self.spans.repeat(points // len(self.spans), axis=0).T

    def count_below(self, points: Floats) -> Ints:
        """Count the rows with x less than each point."""
        return np.searchsorted(self.rows.x, points)

    def count_up_to(self, points: Floats) -> Ints:
        """Count the rows with x at most each point."""
        return np.searchsorted(self.rows.x, points, "right")

    def factor(
        self, kernel: int, points: Floats, h: Floats, order: int, extra: int, weighted: bool
    ) -> tuple[factor.Factors, factor.Inverses]:
        """Factor each window's least-squares problem."""
        degree: int | None = factor.factor_degree(order, extra)
        if kernel == GAUSSIAN:
            helps = self.rows.x.size >= gaussian.LEAST_ROWS and not self.spans.size
            degree = factor.factor_degree(order, extra) + gaussian.TAYLOR_DEGREE if helps else None
        low = order + extra < short.FIT_TERMS and kernel != GAUSSIAN and self.rows.y.size > 0
        weights = self._row_factors(PLAIN, weighted) if low else NOTHING
        all_short = weights.size and self._longest <= short.SHORT_WINDOW
        rows, tree = self._view(PLAIN, None if all_short else degree, weighted)
        request = factor.KernelWindows(kernel, floats(points), floats(h), self.spans, weights)
        return factor.factor(rows, tree, request, order, extra)

    def totals(self, batch: list[Scores], squared: bool, weighted: bool) -> list[Floats]:
        """Sum each of several sets of scores, or their squares."""
        if not (squared and self._is_small and all(map(short.suits, batch))):
            return self._totals_from_tree(batch, squared, weighted)
        rows, out = self._view(PLAIN, None, weighted)[0], dict[int, Floats]()
        by_windows: dict[tuple[int, ...], list[int]] = {}
        for k, scores in enumerate(batch):
            by_windows.setdefault((scores.kernel, id(scores.point), id(scores.reach)), []).append(k)
        for members in by_windows.values():
            run, factors = (
                [batch[k] for k in members],
                partial(self._row_factors, weighted=weighted),
            )
            sums, long = short.squared_totals(rows, self.spans, run, factors)
            if long.size:
                part = (
                    self.among(self.ends(sums[0].size).T[long].copy()) if self.spans.size else self
                )
                points, reach = run[0].point[long], run[0].reach[long]
                run = [scores.take(long)._replace(point=points, reach=reach) for scores in run]
                for line, rest in zip(
                    sums, part._totals_from_tree(run, True, weighted), strict=True
                ):
                    line[long] = rest
            out.update(zip(members, sums, strict=True))
        return [out[k] for k in range(len(batch))]

    def _totals_from_tree(self, batch: list[Scores], squared: bool, weighted: bool) -> list[Floats]:
        runs = [batch[:1]]
        for scores in batch[1:]:
            if on_same_windows(runs[-1][0], scores) and scores.kernel != GAUSSIAN:
                runs[-1].append(scores)
            else:
                runs.append([scores])
        joined = [normalized(interleaved(run)) for run in runs]
        smooth = [
            None if self.spans.size else totals.gaussian_degree(self.rows, scores, squared)
            for scores in joined
        ]
        degrees = [totals.totals_degree(scores, squared) for scores in joined] + smooth
        degree = max((d for d in degrees if d is not None), default=None)
        out: list[Floats] = []
        for run, scores, own in zip(runs, joined, smooth, strict=True):
            rows, tree = self._view(scores.residual, degree, weighted)
            if own is None:
                sums = totals.totals(rows, tree, scores, squared, self.spans)
            else:
                sums = totals.gaussian_totals(rows, tree, scores)
            out.extend(sums[k :: len(run)] for k in range(len(run)))
        return out

    def cluster_totals(self, scores: Scores) -> Floats:
        """Sum scores within each cluster."""
        assert self.cluster is not None
        return scatter(self.rows, normalized(scores), 0, self.cluster, int(self.cluster.max()) + 1)

    def gram(self, scores: Scores) -> Floats:
        """Return the inner products of the points' scores."""
        scores, out = normalized(scores), None
        if overlaps.pays(self.rows, scores):
            rows, tree = self._view(scores.residual, totals.totals_degree(scores, True), True)
            with serial_blas:
                out = overlaps.gram(rows, tree, scores)
        out = self._gram_by_rows(scores) if out is None else out
        failed = np.isnan(np.diagonal(out) + scores.weight[:, :, 2].sum(axis=1))
        out[failed], out[:, failed] = np.nan, np.nan
        return out

    def _gram_by_rows(self, scores: Scores) -> Floats:
        lo, hi = windows(self.rows.x, scores.kernel, scores.point, scores.reach)
        out = np.zeros((lo.size, lo.size))
        width = max(min(BLOCK_ENTRIES // lo.size, self.rows.x.size), 1)
        columns = np.arange(width)
        for start in range(lo.min(), hi.max(), width):
            active = np.flatnonzero((lo < start + width) & (hi > start))
            block = scatter(self.rows, scores.take(active), start, columns, width)
            out[np.ix_(active, active)] += block @ block.T
        return out


def normalized(scores: Scores) -> Scores:
    """Give every array of the scores the one type that loops are compiled for."""
    return Scores(*(floats(f) if isinstance(f, np.ndarray) else f for f in scores))  # type: ignore[arg-type]


#: The column that holds each row's cluster, or what computes it. None means their first clusters.
Clustering = str | Callable[[Part], Ints] | None
