"""What a fit sums over: rows, or sites that each stand for many rows.

A fit needs functions of x at the *sources*, as (b, sources) arrays, and functions of y at the
*nodes*, as (b, nodes). For rows, both are the rows themselves. Sites have far fewer of each.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from smoothband._estimators.quantile.sample import MixedSample
from smoothband._estimators.quantile.sites import Sites, Sparse, as_matrix, chunks, smooth_y, sparse
from smoothband._estimators.quantile.tallies import SiteTable
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.mixed.nodes import Nodes, piece_nodes

#: Bandwidths that a piece of y or of x spans, and the nodes of each.
_WIDTH, _Y_ORDER, _X_ORDER = 2.0, 12, 14
#: Sites from which a piece of x is interpolated.
_CROWD = 48
#: The leverage of one row that is too much for nodes in x, and for nodes in y.
_LEVERAGE_X, _LEVERAGE_Y = 0.05, 0.98
#: Nodes over this many bandwidths from a point may hold this much of its leverage.
_FAR, _FAR_LEVERAGE = 6.0, 0.01


def inner(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each pair of lines."""
    return np.einsum("bn,bn->b", a, b)


class Products:
    """A function of the rows: a sum of products of one at the sites and one at the nodes.

    None stands for 1 at every node. It has the arithmetic of the array that it stands for.
    """

    __array_ufunc__ = None

    def __init__(self, terms: list[tuple[Any, Floats | None]]) -> None:
        merged: dict[int, tuple[Any, Floats | None]] = {}
        for factor, values in terms:
            known = merged.get(id(values))
            merged[id(values)] = (factor + known[0] if known else factor), values
        self.terms = list(merged.values())

    def __mul__(self, by: Any) -> "Products":
        return Products([(factor * by, values) for factor, values in self.terms])

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "Products":
        more = other.terms if isinstance(other, Products) else [(other, None)]
        return Products(self.terms + more)

    def __sub__(self, other: Any) -> "Products":
        return self + other * -1.0


#: A function of the rows, for each of b points: an array for rows, and `Products` for sites.
OnRows = Any


class Pool(Protocol):
    """The sources of a fit."""

    @property
    def x(self) -> Floats:
        """The (p, sources) continuous columns."""

    @property
    def cell(self) -> Ints:
        """Each source's cell."""

    @property
    def weights(self) -> Floats:
        """Each source's weight, or none if all are 1."""

    @property
    def y(self) -> Floats:
        """The nodes, in ascending order."""

    def take(self, sources: Ints) -> "Pool":
        """Return some of the sources, in ascending order."""

    def at_sources(self, values: Floats) -> Floats:
        """Return the weighted mean of some values over each source's rows."""

    def at_nodes(self, w: Floats) -> Floats:
        """Return the weights on the nodes that equal some on the sources."""

    def on_rows(self, values: Floats) -> OnRows:
        """Return values at the nodes as a function of the rows."""

    def length(self, psi: OnRows) -> Floats:
        """Return the norm of a function of the rows, each times its share of its source."""

    def over_rows(self, squares: Floats) -> Floats:
        """Sum squared weights over the rows, from those of the sources."""

    def of_one_row(self, share: Floats) -> Floats:
        """Return the share of one typical row, from its source's."""

    def sizes(self, share: Floats) -> tuple[Floats, Floats]:
        """Return Kish's effective number of rows, and what it would be without weights."""

    def jumps(self, share: Floats) -> Floats:
        """Return the share of the rows at each tied value of y."""

    def too_coarse(self, x: Floats, h: Floats, leverage: Floats) -> np.ndarray:
        """Tell at which points the sources cannot stand in for the rows."""


@dataclass(frozen=True)
class RowPool:
    """Rows in order of y."""

    x: Floats
    cell: Ints
    weights: Floats
    y: Floats
    #: The whole sample's `atoms`, and these rows' `typical`.
    atoms: Floats
    typical: Floats

    @classmethod
    def of(cls, sample: MixedSample) -> "RowPool":
        return cls(sample.x, sample.cell, sample.weights, sample.y, sample.atoms, sample.typical)

    def take(self, sources: Ints) -> "RowPool":
        weights, typical = (
            own[sources] if own.size else own for own in (self.weights, self.typical)
        )
        x = self.x.take(sources, axis=1)
        return RowPool(x, self.cell[sources], weights, self.y[sources], self.atoms, typical)

    def at_sources(self, values: Floats) -> Floats:
        return values

    at_nodes = on_rows = at_sources

    def of_one_row(self, share: Floats) -> Floats:
        return share * self.typical if self.typical.size else share

    def length(self, psi: OnRows) -> Floats:
        return np.sqrt(inner(psi, psi))

    def over_rows(self, squares: Floats) -> Floats:
        return squares.sum(axis=1)

    def sizes(self, share: Floats) -> tuple[Floats, Floats]:
        def kish(own: Floats) -> Floats:
            return np.abs(own).sum(axis=1) ** 2 / inner(own, own)

        size = kish(share)
        return size, kish(share / self.weights) if self.weights.size else size

    def jumps(self, share: Floats) -> Floats:
        running = np.zeros((len(share), self.y.size + 1))
        np.cumsum(share, axis=1, out=running[:, 1:])
        first, last = (np.searchsorted(self.y, self.atoms, side) for side in ("left", "right"))
        return running[:, last] - running[:, first]

    def too_coarse(self, x: Floats, h: Floats, leverage: Floats) -> np.ndarray:
        return np.zeros(len(x), bool)


def _sources(sites: Sites, bw: Floats) -> tuple[Nodes, Floats, Ints]:
    """Put nodes in place of the sites that crowd along the column with the most values.

    Return those nodes, the x of all sources, and a site of each.
    """
    sample, every = sites.sample, np.arange(sites.size)
    if not len(sites.x):
        return Nodes(every, every, np.full(sites.size, np.nan), 1), sites.x, every
    k = sample.richest
    x, width = sites.x[k], _WIDTH * min(bw[sample.widths[1 + k]], 2 * sample.sds[1 + k])
    piece = sites.sharing(k, np.floor((x - np.median(x)) / width))
    nodes, example = piece_nodes(x, piece, _X_ORDER, _CROWD)
    sources = sites.x.take(example, axis=1)
    sources[k] = nodes.at
    return nodes, sources, example


def _tally(
    sites: Sites, sources: Nodes, amounts: Floats, columns: Callable[[Ints], Sparse]
) -> Sparse:
    """Add up an amount for each row, by source and by the columns of the row's value of y."""
    return sum(
        as_matrix(sources, sites.site[rows], amounts[rows]).T.tocsr() @ columns(sites.place[rows])
        for rows in chunks(amounts.size)
    )


@dataclass(frozen=True)
class SitePool:
    """Distinct rows of x, or Gauss's points where those crowd, each with a tally of y.

    An interpolating source can have a negative weight. Every amount below is over that weight.
    """

    x: Floats
    cell: Ints
    weights: Floats
    y: Floats
    #: The rows' weights, on the nodes and on the tied values of y.
    tally: SiteTable
    ties: SiteTable
    #: Their squares, over the square of the source's; None without weights.
    squares: SiteTable | None
    #: (5, sources) the number of rows; the sum of ``squares``; the weight of a typical row; that
    #: of the heaviest, over the leverage that it may have; and 1 if x is interpolated.
    amounts: Floats

    @classmethod
    def of(cls, sample: MixedSample, bw: Floats) -> "SitePool | None":
        """Pool a sample for a fixed Gaussian kernel in x, unless that would save little."""
        sites, weighted = Sites(sample, by_weight=False), sample.weights.size > 0
        sources, x, example = _sources(sites, bw)
        if 2 * example.size > sample.y.size:
            return None
        w, every = sample.weights if weighted else np.ones(sample.y.size), np.arange(example.size)
        powers = np.array([np.bincount(sites.site, w**e) for e in range(4)])
        blocks = (np.arange(block.start, block.stop) for block in chunks(sites.size))
        count, total, square = np.sum(
            [powers[:3, block] @ as_matrix(sources, block) for block in blocks], axis=0
        )
        total[total == 0] = 1e-100
        nodes = sites.y_nodes(_WIDTH * bw[0] if smooth_y(sample) else 0.0, _Y_ORDER)
        atoms = np.searchsorted(sites.y, sample.atoms)
        pick = sparse(np.ones(atoms.size), atoms, np.arange(atoms.size), (sites.y.size, atoms.size))

        def tally(power: int, columns: Callable[[Ints], Sparse]) -> SiteTable:
            scale = sparse(total**-power, every, every, (every.size,) * 2)
            return SiteTable(scale @ _tally(sites, sources, w**power, columns))

        # The sites that share their nodes are known by the first of those.
        own, interpolated = sources.first[example], ~np.isnan(sources.place[example])
        squares, cubes = (np.bincount(sources.first, power)[own] for power in powers[2:])
        heaviest, typical = np.zeros(example.size), cubes / squares
        np.maximum.at(heaviest, sources.first[sites.site], w)
        strain = np.where(interpolated, heaviest[own] / _LEVERAGE_X, typical / _LEVERAGE_Y)
        return cls(
            x,
            sites.cell[example],
            total,
            nodes.at,
            tally(1, partial(as_matrix, nodes)),
            tally(1, lambda values: pick[values]),
            tally(2, partial(as_matrix, nodes)) if weighted else None,
            np.vstack([np.array([count, square / total, typical, strain]) / total, interpolated]),
        )

    def take(self, sources: Ints) -> "SitePool":
        return replace(
            self,
            x=self.x.take(sources, axis=1),
            cell=self.cell[sources],
            weights=self.weights[sources],
            tally=self.tally.take(sources),
            ties=self.ties.take(sources),
            squares=self.squares and self.squares.take(sources),
            amounts=self.amounts[:, sources],
        )

    def at_sources(self, values: Floats) -> Floats:
        return self.tally.at_sources(values)

    def at_nodes(self, w: Floats) -> Floats:
        return self.tally.at_nodes(w)

    def on_rows(self, values: Floats) -> OnRows:
        return Products([(np.ones((len(values), 1)), values)])

    @cached_property
    def _inverse(self) -> Floats:
        return 1 / self.weights

    def _square_sums(self, values: Floats) -> Floats:
        if self.squares is None:
            return self.at_sources(values) * self._inverse
        return self.squares.at_sources(values)

    def length(self, psi: OnRows) -> Floats:
        total = 0.0
        for i, (a, u) in enumerate(psi.terms):
            for j, (b, v) in enumerate(psi.terms[: i + 1]):
                values = v if u is None else u if v is None else u * v
                sums = self.amounts[1] if values is None else self._square_sums(values)
                total = total + (1 + (j < i)) * inner(a * sums, b)
        return np.sqrt(np.maximum(total, 0))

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
        strain, interpolated = self.amounts[3], self.amounts[4] > 0
        coarse = (leverage * strain).max(axis=1) > 1
        if interpolated.any():
            distances = np.abs(x[:, :, None] - self.x[:, interpolated]) / h[:, :, None]
            far = (distances > _FAR).any(axis=1)
            coarse |= inner(np.abs(leverage[:, interpolated]), far) > _FAR_LEVERAGE
        return coarse
