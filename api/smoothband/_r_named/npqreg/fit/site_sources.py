"""Sites as the sources of a fit: distinct rows of x, or Gauss's points where those crowd."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smoothband._r_named.npqreg.fit.site_counts import SiteTable
from smoothband._r_named.npqreg.model.boxes import Box, crowd, crowded, members
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband._r_named.npqreg.model.sites import Sites, Sparse, as_matrix, smooth_y, sparse
from smoothband._r_named.npqreg.model.sources import OnRows, Products, inner
from smoothband_engine.mixed.nodes import InterpolationNodes, gauss_points
from smoothband_engine.runtime.jit import Floats, Ints, floats
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: Bandwidths that a piece of y spans, and its nodes.
_Y_WIDTH, _Y_ORDER = 6.0, 24
#: The same for a box along each rich column, if x has one continuous column or more.
_X_WIDTHS, _X_ORDER = (3.5, 4.0), 16
#: A node of x costs as much as a row does, for every so many nodes of y that its box uses.
_Y_NODES_A_ROW = 250
#: The leverage of one row that is too much for nodes in x, and for nodes in y.
_LEVERAGE_X, _LEVERAGE_Y = 0.05, 0.98
#: A row is too heavy for its box from this share of the box's weight, and this many times its mean.
_HEAVY_SHARE, _HEAVY_MEANS = 0.005, 2.0
#: Nodes over this many bandwidths from a point may hold this much of its leverage.
_FAR, _FAR_LEVERAGE = 6.0, 0.01
#: Sources are worth using up to this share of the rows.
_WORTH = 0.7
#: Rows whose interpolation weights are held at once.
_ROWS = 4096


@dataclass(frozen=True)
class _Counts:
    """What some sources hold of their rows. Each table has one line a source."""

    x: Floats
    cell: Ints
    #: (3, sources) the sums of the weights to the powers 0, 1 and 2.
    sums: Floats
    #: The weight of a typical row, and of the heaviest over the leverage that it may have.
    typical: Floats
    strain: Floats
    #: The weights on the nodes of y and on its tied values; then, if they differ, their squares.
    matrices: list[Sparse]


class _Counter:
    """Counts the rows of a sample's sites and boxes."""

    def __init__(self, sites: Sites, nodes: InterpolationNodes, rich: list[int]) -> None:
        self.sites, self.nodes, self.rich, sample = sites, nodes, rich, sites.sample
        self.w = sample.weights if sample.weights.size else np.ones(sample.y.size)
        self.powers = [1, 1, 2] if sample.weights.size else [1, 1]
        atoms = np.searchsorted(sites.y, sample.atoms)
        shape = sites.y.size, atoms.size
        self._ties = sparse(np.ones(atoms.size), atoms, np.arange(atoms.size), shape)

    def _columns(self, rows: Ints) -> list[Sparse]:
        """Return where some rows count, in each table."""
        places = self.sites.place[rows]
        on_nodes = as_matrix(self.nodes, places)
        return [on_nodes, self._ties[places], on_nodes][: len(self.powers)]

    def apart(self, rows: Ints) -> _Counts:
        """Count the rows of some sites, each of which is its own source."""
        sites, w = self.sites, self.w[rows]
        kept, own = np.unique(sites.site[rows], return_inverse=True)
        sums = np.array([np.bincount(own, w**e) for e in range(4)])
        matrices = [
            sparse(w**e, own, np.arange(rows.size), (kept.size, rows.size)) @ columns
            for e, columns in zip(self.powers, self._columns(rows), strict=True)
        ]
        typical = sums[3] / sums[2]
        strain = np.where(sums[0] > 1, typical / _LEVERAGE_Y, 0)
        return _Counts(
            sites.x[:, kept], sites.cell[kept], floats(sums[:3]), typical, strain, matrices
        )

    def in_box(self, rows: Ints) -> _Counts:
        """Count the rows of a box on its nodes, which all have the same leverage."""
        from scipy.sparse import csr_array

        sample, w, points = self.sites.sample, self.w[rows], gauss_points(_X_ORDER)
        values = sample.x[:, rows][self.rich]
        box, totals = Box(values), list[Any]([0.0] * (1 + len(self.powers)))
        for block in even_blocks(rows.size, _ROWS):
            weights, own = box.weights(values[:, block], points), w[block]
            parts = [own ** np.arange(3)[:, None] @ weights]
            for e, columns in zip(self.powers, self._columns(rows[block]), strict=True):
                parts.append(columns.T @ (weights * own[:, None] ** e))
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        sums, *dense = map(np.asarray, totals)
        example, ones = rows[:1].repeat(sums.shape[1]), np.ones(sums.shape[1])
        x = sample.x[:, example]
        x[self.rich] = box.nodes(points)
        typical, strain = np.sum(w**3) / np.sum(w**2), w.max() / _LEVERAGE_X
        matrices = [csr_array(own.T) for own in dense]
        return _Counts(x, sample.cell[example], sums, typical * ones, strain * ones, matrices)


def _without_heavy(sites: Sites, boxes: list[Ints]) -> list[Ints]:
    """Take out of each box the sites that hold a heavy row.

    One such row has too much leverage for the nodes, and would send every point near it to the
    rows. As a source of its own it has its exact leverage.
    """
    weights, largest = sites.sample.weights, np.zeros(sites.size)
    np.maximum.at(largest, sites.site, weights)
    totals, kept = np.bincount(sites.site, weights), []
    for own in boxes:
        share = max(_HEAVY_SHARE, _HEAVY_MEANS / sites.counts[own].sum())
        kept.append(own[largest[own] <= share * totals[own].sum()])
    return kept


def _worthwhile(sites: Sites, nodes: InterpolationNodes, box: Ints, size: int) -> np.ndarray:
    """Tell which sites cost less in their box, of so many nodes, than apart. -1 is no box."""
    own, count = box[sites.site] + 1, nodes.at.size
    pairs = pd.unique(own * count + nodes.first[sites.place])
    spans = np.diff(starts := np.unique(nodes.first), append=count)
    used = np.bincount(pairs // count, spans[np.searchsorted(starts, pairs % count)])
    pays = np.bincount(own) > size * used / _Y_NODES_A_ROW
    return (box >= 0) & pays[box + 1]


def _share_out(
    sites: Sites, nodes: InterpolationNodes, bw: Floats
) -> tuple[list[int], list[list[Ints]]]:
    """Return the rich columns, and batches of rows: of lone sites, other sites, and boxes."""
    sample = sites.sample
    widths = _X_WIDTHS[len(sample.x) > 1] * np.minimum(bw[sample.widths[1:]], 2 * sample.sds[1:])
    rich, boxes = crowded(np.vstack([sites.x, sites.cell]), dict(enumerate(widths)), _X_ORDER)
    if sample.weights.size:
        least = crowd(_X_ORDER, len(rich))
        boxes = [own for own in _without_heavy(sites, boxes) if own.size >= least]
    box = np.full(sites.size, -1)
    for k, own in enumerate(boxes):
        box[own] = k
    worth = _worthwhile(sites, nodes, box, _X_ORDER ** len(rich))
    # Sites that stay apart are taken in batches, so that the weights of few rows are held at once.
    shared = sites.counts > 1
    batch = np.where(shared, np.cumsum(sites.counts * shared), np.cumsum(~shared)) // (16 * _ROWS)
    step = int(batch.max()) + 1
    label = np.where(worth, 2 * step + box, shared * step + batch).astype(np.int64)
    batches: list[list[Ints]] = [[], [], []]
    for rows in members(label[sites.site]):
        batches[min(label[sites.site[rows[0]]] // step, 2)].append(rows)
    return rich, batches


@dataclass(frozen=True)
class SiteSources:
    """Sources that each have counts of y.

    A lone row's values are squared as they stand, since its leverage would magnify the error of
    a square at the nodes. An interpolating source can have a negative weight. Every amount
    below is over its source's weight.
    """

    x: Floats
    cell: Ints
    weights: Floats
    y: Floats
    #: The rows' weights, on the nodes and on the tied values of y.
    counts: SiteTable
    ties: SiteTable
    #: Their squares, over the square of the source's; None without weights.
    squares: SiteTable | None
    #: (4, sources) the number of rows; the sum of ``squares``; the weight of a typical row; and
    #: that of the heaviest, over the leverage that it may have.
    amounts: Floats
    #: The sources of one row each come first, and those that interpolate last.
    lone: slice
    interpolating: slice

    @classmethod
    def of(cls, sample: MixedSample, bw: Floats) -> "SiteSources | None":
        """Return the sites for a fixed Gaussian kernel in x, unless that would save little."""
        from scipy.sparse import vstack

        sites = Sites(sample)
        nodes = sites.y_nodes(_Y_WIDTH * bw[0] if smooth_y(sample) else 0.0, _Y_ORDER)
        rich, (lone, shared, boxes) = _share_out(sites, nodes, bw)
        n_lone = sum(rows.size for rows in lone)
        n_apart = n_lone + sum(np.unique(sites.site[rows]).size for rows in shared)
        if n_apart + len(boxes) * _X_ORDER ** len(rich) > _WORTH * sample.y.size:
            return None
        counter = _Counter(sites, nodes, rich)
        parts = map_on_threads(counter.apart, lone + shared) + map_on_threads(counter.in_box, boxes)
        x, cell, (count, total, square), typical, strain = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("x", "cell", "sums", "typical", "strain")
        )
        total[total == 0] = 1e-100
        tables = []
        for power in counter.powers:
            matrix = vstack([part.matrices.pop(0) for part in parts], format="csr")
            matrix.data *= (total**-power).repeat(np.diff(matrix.indptr))
            tables.append(SiteTable(matrix, n_apart))
        amounts = np.array([count, square / total, typical, strain]) / total
        counts, ties, *squares = tables
        ends = slice(n_lone), slice(n_apart, None)
        return cls(
            x, cell, total, nodes.at, counts, ties, next(iter(squares), None), amounts, *ends
        )

    def take(self, sources: Ints) -> "SiteSources":
        counts, squares = self.counts.take(sources), self.squares and self.squares.take(sources)
        used = counts.used() | squares.used() if squares else counts.used()
        return replace(
            self,
            y=self.y[used],
            x=self.x.take(sources, axis=1),
            cell=self.cell[sources],
            weights=self.weights[sources],
            counts=counts.on(used),
            ties=self.ties.take(sources),
            squares=squares and squares.on(used),
            amounts=self.amounts[:, sources],
            lone=slice(np.searchsorted(sources, self.lone.stop)),
            interpolating=slice(np.searchsorted(sources, self.interpolating.start), None),
        )

    def at_sources(self, values: Floats) -> Floats:
        return self.counts.at_sources(values)

    def at_nodes(self, w: Floats) -> Floats:
        return self.counts.at_nodes(w)

    def on_rows(self, values: Floats) -> OnRows:
        return Products([(np.ones((len(values), 1)), values)])

    def mean_square(self, share: Floats, values: Floats) -> Floats:
        lone, rest = self.lone, slice(self.lone.stop, None)
        alone = inner(share[:, lone], self.at_sources(values)[:, lone] ** 2)
        return alone + inner(share[:, rest], self.counts.at_sources(values, values)[:, rest])

    @cached_property
    def _inverse(self) -> Floats:
        return 1 / self.weights

    def _square_sums(self, *factors: Floats | None) -> Floats:
        """Sum a product over each source's rows, each times the square of its share of it."""
        if not (values := [factor for factor in factors if factor is not None]):
            return self.amounts[1]
        if self.squares is None:
            return self.counts.at_sources(*values) * self._inverse
        return self.squares.at_sources(*values)

    def length(self, psi: OnRows) -> Floats:
        lone, rest = self.lone, slice(self.lone.stop, None)
        alone, total = np.zeros(1), np.zeros(1)
        terms = [(np.broadcast_to(a, (len(a), self.cell.size)), u) for a, u in psi.terms]
        for i, (a, u) in enumerate(terms):
            alone = alone + a[:, lone] * (1 if u is None else self.at_sources(u)[:, lone])
            for j, (b, v) in enumerate(terms[: i + 1]):
                sums = np.broadcast_to(self._square_sums(u, v), a.shape)
                total = total + (1 + (j < i)) * inner(a[:, rest], b[:, rest], sums[:, rest])
        return np.sqrt(np.maximum(total, 0) + inner(alone, alone))

    def over_rows(self, squares: Floats) -> Floats:
        return squares @ self.amounts[1]

    def of_one_row(self, share: Floats) -> Floats:
        return share * self.amounts[2]

    def sizes(self, share: Floats) -> tuple[Floats, Floats]:
        rows, squares = self.amounts[0], share * share
        return 1 / self.over_rows(squares), (share @ rows) ** 2 / (squares @ (rows * self._inverse))

    def jumps(self, share: Floats) -> Floats:
        return self.ties.at_nodes(share)

    def too_coarse(self, x: Floats, h: Floats, leverage: Floats) -> np.ndarray:
        nodes = self.x[:, self.interpolating]
        far = np.zeros((len(x), nodes.shape[1]), bool)
        for k, column in enumerate(nodes):
            far |= np.abs(x[:, k, None] - column) > _FAR * h[:, k, None]
        remote = inner(np.abs(leverage[:, self.interpolating]), far) > _FAR_LEVERAGE
        return remote | ((leverage * self.amounts[3]).max(axis=1) > 1)
