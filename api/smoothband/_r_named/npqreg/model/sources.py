"""What a fit sums over: rows, or sites that each stand for many rows.

A fit needs functions of x at the *sources*, as (b, sources) arrays, and functions of y at the
*nodes*, as (b, nodes). For rows, both are the rows themselves. Sites have far fewer of each.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from smoothband._core.uncertainty import kish
from smoothband._r_named.npqreg.model.sample import MixedSample
from smoothband_engine.runtime.jit import Floats, Ints


def inner(*factors: Floats) -> Floats:
    """Return the sum along each line of the product of some arrays."""
    return np.einsum(",".join(["bn"] * len(factors)) + "->b", *factors)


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


class Sources(Protocol):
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

    def take(self, sources: Ints) -> "Sources":
        """Return some of the sources, in ascending order."""

    def at_sources(self, values: Floats) -> Floats:
        """Return the weighted mean of some values over each source's rows."""

    def at_nodes(self, w: Floats) -> Floats:
        """Return the weights on the nodes that equal some on the sources."""

    def on_rows(self, values: Floats) -> OnRows:
        """Return values at the nodes as a function of the rows."""

    def mean_square(self, share: Floats, values: Floats) -> Floats:
        """Return the mean over the rows of the square of some values, under the sources' shares."""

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
class RowSources:
    """Rows in order of y."""

    x: Floats
    cell: Ints
    weights: Floats
    y: Floats
    #: The whole sample's `atoms`, and these rows' `typical`.
    atoms: Floats
    typical: Floats

    @classmethod
    def of(cls, sample: MixedSample) -> "RowSources":
        return cls(sample.x, sample.cell, sample.weights, sample.y, sample.atoms, sample.typical)

    def take(self, sources: Ints) -> "RowSources":
        weights, typical = (
            own[sources] if own.size else own for own in (self.weights, self.typical)
        )
        x = self.x.take(sources, axis=1)
        return RowSources(x, self.cell[sources], weights, self.y[sources], self.atoms, typical)

    def at_sources(self, values: Floats) -> Floats:
        return values

    at_nodes = on_rows = at_sources

    def of_one_row(self, share: Floats) -> Floats:
        return share * self.typical if self.typical.size else share

    def mean_square(self, share: Floats, values: Floats) -> Floats:
        return inner(share, values, values)

    def length(self, psi: OnRows) -> Floats:
        return np.sqrt(inner(psi, psi))

    def over_rows(self, squares: Floats) -> Floats:
        return squares.sum(axis=1)

    def sizes(self, share: Floats) -> tuple[Floats, Floats]:
        size = kish(share)
        return size, kish(share / self.weights) if self.weights.size else size

    def jumps(self, share: Floats) -> Floats:
        running = np.zeros((len(share), self.y.size + 1))
        np.cumsum(share, axis=1, out=running[:, 1:])
        first, last = (np.searchsorted(self.y, self.atoms, side) for side in ("left", "right"))
        return running[:, last] - running[:, first]

    def too_coarse(self, x: Floats, h: Floats, leverage: Floats) -> np.ndarray:
        return np.zeros(len(x), bool)
