"""Lay the sites on a lattice: an axis for each group of categorical columns and each other one."""

from functools import partial
from itertools import product
from math import floor, log2, prod
from typing import NamedTuple

import numpy as np

from smoothband._r_named.npqreg.model.kernel_cdf import KernelCdf
from smoothband._r_named.npqreg.model.sample import number_rows
from smoothband._r_named.npqreg.model.sites import chunks
from smoothband._r_named.npqreg.search.scored_sites import ScoredSites
from smoothband_engine.mixed import lattice
from smoothband_engine.mixed.lattice import LatticeAxis, banded_axis, gaussian_terms, spline_terms
from smoothband_engine.mixed.nodes import run_starts, spline_weights, spline_with_itself
from smoothband_engine.mixed.stencils import Stencils
from smoothband_engine.runtime.jit import Floats, Ints

#: Combinations of levels on one axis: few where the columns cross fully, many where they do not.
_GROUP_SIZES = 32, 2000
#: A product along an axis costs about as much as if the axis had this many more nodes.
OVERHEAD = 30
#: Steps from the median, past which a position is too coarse and its site is scored directly.
_FARTHEST = 1e9
#: Lags in the table of a spline axis.
MOST_LAGS = 20_000


def rung(value: float, unit: float, rungs: int) -> float:
    """Round down to a ladder with so many rungs to a doubling, so that nodes can be kept."""
    return unit * 2 ** (floor(rungs * log2(value / unit) + 0.01) / rungs)


class Group(NamedTuple):
    """Categorical columns that share an axis, whose nodes are their observed combinations."""

    columns: list[int]
    #: (nodes, columns) the levels of each node, and (cells,) the node of each cell.
    levels: Ints
    node: Ints

    @classmethod
    def of(cls, cells: Ints, columns: list[int]) -> "Group":
        """Return the axis of some columns."""
        node, example = number_rows(cells[:, columns].T, len(cells))
        return cls(columns, cells[example][:, columns], node)

    def axis(self, model: KernelCdf) -> LatticeAxis:
        """Return the kernel, scaled to 1 from a node to itself, which changes no fit."""
        values, slopes = [], []
        for k, level in zip(self.columns, self.levels.T, strict=True):
            own, pairs = model.tables[k].diagonal()[:, None], np.ix_(level, level)
            value = model.tables[k] / own
            values.append(value[pairs])
            slope = model.slopes[k] - value * model.slopes[k].diagonal()[:, None]
            slopes.append((slope / own)[pairs])
        each = [prod([*values[:k], slope, *values[k + 1 :]]) for k, slope in enumerate(slopes)]
        parameters = 1 + model.sample.categorical[self.columns]
        return lattice.table_axis(np.asarray(prod(values)), np.array(each), parameters)


def group_columns(cells: Ints) -> list[Group]:
    """Return the cheaper of two ways to share out the categorical columns."""

    def up_to(size: int) -> list[Group]:
        groups: list[Group] = []
        for k in range(cells.shape[1]):
            wider = Group.of(cells, [*groups[-1].columns, k]) if groups else None
            if wider and len(wider.levels) <= size:
                groups[-1] = wider
            else:
                groups.append(Group.of(cells, [k]))
        return groups

    def cost(groups: list[Group]) -> int:
        sizes = [len(group.levels) for group in groups]
        return prod(sizes) * sum(size + OVERHEAD for size in sizes)

    return min(map(up_to, _GROUP_SIZES), key=cost)


class Ruler:
    """The nodes of one continuous column: B-splines a step apart, or its values if fewer."""

    def __init__(self, sites: ScoredSites, k: int, step: float, order: int, few: int) -> None:
        (values, place), self.step, self.order = sites.columns[k], step, order
        self.parameter, self.exact = sites.sample.widths[1 + k], True
        #: The nodes, each site's first, and the sites that lie too far for any.
        self.at, self.first, self.lost = values, place, np.zeros(sites.size, bool)
        if values.size > few:
            positions = (values - values[values.size // 2]) / step
            below = np.floor(positions.clip(-_FARTHEST, _FARTHEST))
            at = np.unique(below[run_starts(below), None] + np.arange(order))
            if at.size < values.size:
                self.at, self.first, self.exact = at, np.searchsorted(at, below)[place], False
                self.lost = (np.abs(positions) > _FARTHEST)[place]
                self.fractions = (positions - below).clip(0, 1)[place]
        self.size, self.width = self.at.size, 1 if self.exact else order

    def reach(self, h: float) -> float:
        """Return how far the kernel reaches, in the units of the nodes."""
        at = self.at
        if self.exact:
            return np.inf if at.size <= 2 * lattice.BLOCK_NODES else lattice.REACH * h
        return min(np.ceil(lattice.REACH * h / self.step) + self.order // 2, at[-1] - at[0])

    def band(self, h: float) -> float:
        """Return how many nodes enter the product for one of them, on average."""
        at = self.at
        ahead = np.searchsorted(at, at + self.reach(h), "right") - np.arange(at.size)
        return min(2 * ahead.mean() + lattice.BLOCK_NODES, at.size)

    def axis(self, h: float, most: int) -> tuple[LatticeAxis, list[Floats | float]]:
        """Return the kernel for distances in steps, and each term from a site to itself.

        That is taken as the lattice sees it, so that leaving a row out removes its error too.
        """
        reach, width, at = self.reach(h), h / self.step, self.at
        if self.exact:
            axis = banded_axis(
                at, reach, lambda d: gaussian_terms(d / self.step, width, most), self.parameter
            )
            return axis, [float(e == 0) for e in range(most + 1)]
        table = spline_terms(1.0, width, most, self.order, int(reach))
        terms = partial(_at_lags, table)
        within = terms(np.arange(self.order) - np.arange(self.order)[:, None])[0]
        own: list[Floats | float] = [
            0.0 if e % 2 else spline_with_itself(self.fractions, kernel)
            for e, kernel in enumerate(within)
        ]
        return banded_axis(at, reach, terms, self.parameter), own


def _at_lags(table: Floats, lags: Floats | Ints) -> Floats:
    return table.take(lags.astype(np.int64) + table.shape[-1] // 2, axis=-1, mode="clip")


def stencils(sites: ScoredSites, groups: list[Group], rulers: list[Ruler]) -> Stencils:
    """Return where the sites lie on the lattice of these axes."""
    first, offsets = np.zeros(sites.size, np.int64), np.zeros(1, np.int64)
    for group in groups:
        first = first * len(group.levels) + group.node[sites.cell]
    for ruler in rulers:
        first = first * ruler.size + ruler.first
        offsets = np.add.outer(offsets * ruler.size, np.arange(ruler.width))
    splines = [ruler for ruler in rulers if not ruler.exact]
    weights = np.empty((len(splines), sites.size, splines[0].order if splines else 0))
    for (out, ruler), block in product(zip(weights, splines, strict=True), chunks(sites.size)):
        out[block] = spline_weights(ruler.fractions[block], ruler.order)
    return Stencils(first, offsets.ravel(), weights)
