"""The sites of a search, each of which has one x and one weight.

Leaving a row out takes its own weight from the sums, so rows of unequal weight have unequal fits.
But a row's score is a smooth function of its weight while that is a small share of all the weight
at its x. Such *light* rows are pooled, and scored at a few nodes of the weight.
"""

from functools import cached_property

import numpy as np

from smoothband._r_named.npqreg.model.sample import MixedSample, number_rows
from smoothband._r_named.npqreg.model.sites import CHUNK, Sites, Sparse, as_matrix, sparse
from smoothband_engine.mixed.nodes import InterpolationNodes, gauss_points, lagrange_weights
from smoothband_engine.runtime.jit import Floats, Ints, floats
from smoothband_engine.runtime.threads import even_blocks

#: The greatest share of the weight at its x that a light row has, and the nodes of a pool. That
#: share bounds the leverage at any bandwidth, and so the relative error of a score: about 2e-6.
_LIGHT, _ORDER = 0.02, 3
#: The distinct weights from which a pool is worth its nodes.
_LEAST_WEIGHTS = 3 * _ORDER


def _pools(distinct: Sites, weights: Floats) -> tuple[Ints, np.ndarray]:
    """Number the pools: the light rows at one x, or else the rows with one x and one weight.

    Also tell which rows are in a pool of the first kind.
    """
    site = distinct.site
    light = weights <= _LIGHT * np.bincount(site, weights)[site]
    equal, example = number_rows([site, weights], site.size)
    mixed = light & (np.bincount(site[example], light[example]) >= _LEAST_WEIGHTS)[site]
    return number_rows([np.where(mixed, equal.size + site, equal)], site.size)[0], mixed


class ScoredSites:
    """One site for each pool of equal weights, and `_ORDER` sites for each pool of mixed ones."""

    def __init__(self, sample: MixedSample) -> None:
        self.sample, self.distinct = sample, Sites(sample)
        n = sample.y.size
        if sample.weights.size:
            weights = sample.weights
            pool, mixed = _pools(self.distinct, weights)
        else:
            weights, pool, mixed = np.ones(n), self.distinct.site, np.zeros(n, bool)
        rows = np.bincount(pool)
        example = np.empty(rows.size, np.int64)
        example[pool] = np.arange(n)
        orders = np.where(mixed[example], _ORDER, 1)
        #: Each site's pool, and the first site of each row's.
        self._pool, self.first = (
            np.arange(rows.size).repeat(orders),
            (orders.cumsum() - orders)[pool],
        )
        example = example[self._pool]
        self.size, self.x, self.cell = example.size, sample.x[:, example], sample.cell[example]
        #: The weight of one row at each site, and the rows in its pool.
        self.weight, self.rows = weights[example], rows[self._pool].astype(float)
        place, shape = self.distinct.place, (self.size, self.distinct.y.size)
        self._by_value = sparse(np.ones(n)[~mixed], self.first[~mixed], place[~mixed], shape)
        if mixed.any():
            at = self.first[mixed, None] + np.arange(_ORDER)
            self.weight[at], counts = _weight_nodes(pool[mixed], weights[mixed])
            self._by_value += sparse(counts.ravel(), at.ravel(), place[mixed].repeat(_ORDER), shape)
        #: How many rows each site counts as.
        self.counts = self._by_value.sum(axis=1)

    @cached_property
    def columns(self) -> list[tuple[Floats, Ints]]:
        """The distinct values of each continuous column, and each site's place among them."""
        return [np.unique(column, return_inverse=True) for column in self.x]

    def pool_total(self, values: np.ndarray) -> Floats:
        """Return at each site the sum of some values over the sites of its pool."""
        return floats(np.bincount(self._pool, values)[self._pool])

    def on_nodes(self, nodes: InterpolationNodes) -> Sparse:
        """Return the (sites, nodes) matrix that counts the rows on some nodes of y."""
        from scipy.sparse import csr_array, vstack

        def count(sites: slice) -> Sparse:
            own = by_value[sites]
            starts, places = own.indptr.astype(np.int32), np.arange(own.nnz, dtype=np.int32)
            return csr_array((own.data, places, starts)) @ as_matrix(nodes, own.indices)

        by_value = self._by_value
        step = -(-self.size * CHUNK // by_value.nnz)
        return vstack([count(sites) for sites in even_blocks(self.size, step)], format="csr")


def _weight_nodes(pool: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Return the (rows, nodes) weights at the nodes of each row's pool, and its count at each.

    A row's counts times the nodes add up to its own weight, so kernel sums stay exact.
    """
    largest, points = np.zeros(pool.max() + 1), gauss_points(_ORDER)
    np.maximum.at(largest, pool, weights)
    nodes = largest[pool, None] * (1 + points) / 2
    shares = lagrange_weights(2 * weights / largest[pool] - 1, points)
    return nodes, shares * weights[:, None] / nodes
