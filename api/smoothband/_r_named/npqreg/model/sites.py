"""Merge the rows that share their x, and count their y on a few nodes."""

from typing import Any

import numpy as np

from smoothband._r_named.npqreg.model.sample import MixedSample, number_rows
from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband_engine.mixed.nodes import InterpolationNodes, piece_nodes, run_starts
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks

#: A SciPy sparse array in CSR form. SciPy is slow to import, so it is not named here.
Sparse = Any
#: Rows whose interpolation weights stay in the cache.
CHUNK = 1 << 16


def sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """Return the matrix that adds up values at their rows and columns."""
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=shape)


def chunks(count: int) -> list[slice]:
    """Cut rows into chunks."""
    return even_blocks(count, CHUNK)


def as_matrix(nodes: InterpolationNodes, values: Ints) -> Sparse:
    """Return the (values, nodes) matrix of the weights of some values."""
    from scipy.sparse import csr_array

    weights, size = nodes.weights(values), nodes.at.size
    order = weights.shape[1]
    columns = np.minimum(nodes.first[values, None] + np.arange(order), size - 1).astype(np.int32)
    starts = np.arange(values.size + 1, dtype=np.int32) * order
    matrix = csr_array((weights.ravel(), columns.ravel(), starts), shape=(values.size, size))
    matrix.eliminate_zeros()
    return matrix


def gaussian_kernel(settings: QuantileSettings) -> bool:
    """Tell whether the kernel of a continuous column is Gaussian, of order 2 and of one width."""
    return (settings.bwtype, settings.cxkertype, settings.cxkerorder) == ("fixed", "gaussian", 2)


def gaussian_x(sample: MixedSample) -> bool:
    """Tell whether every continuous column, if there is any, has the `gaussian_kernel`."""
    return not len(sample.x) or gaussian_kernel(sample.settings)


def smooth_y(sample: MixedSample) -> bool:
    """Tell whether G is smooth in a row's y, so that nodes can stand in for it."""
    return (sample.settings.bwtype, sample.settings.cykertype) == ("fixed", "gaussian")


class Sites:
    """The distinct rows of x."""

    def __init__(self, sample: MixedSample) -> None:
        self.sample = sample
        #: Each row's site, and a row of each site.
        self.site, self.example = number_rows([sample.cell, *sample.x], sample.y.size)
        self.x, self.cell = sample.x[:, self.example], sample.cell[self.example]
        self.size, self.counts = self.example.size, np.bincount(self.site).astype(float)
        #: The distinct values of y, and each row's place among them.
        self.y, self.place = np.unique(sample.y, return_inverse=True)

    def y_nodes(self, width: float, order: int, *cuts: Ints) -> InterpolationNodes:
        """Return nodes for pieces of y of a width, which also end wherever one of ``cuts`` moves.

        With a width of 0, each value is a node.
        """
        pieces = np.floor((self.y - self.y[self.y.size // 2]) / width) if width else self.y
        return piece_nodes(self.y, run_starts(pieces, *cuts), order)
