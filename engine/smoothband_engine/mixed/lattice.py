"""Sums of a product kernel on a tensor lattice, one axis at a time, and their derivatives.

A lattice array has one line a node, the last axis fastest, and one column a channel. A *term*
gives each axis an exponent e, which multiplies its Gaussian kernel by the distance to the e.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smoothband_engine.mixed.nodes import spline_filter
from smoothband_engine.runtime.jit import Floats, Ints, floats

#: Bandwidths past which the kernel is taken for 0, on an axis of more than one block.
REACH = 8.5
#: Target nodes in one product.
BLOCK_NODES = 96
Term = tuple[int, ...]


class Block(NamedTuple):
    """The kernel from some nodes of an axis to all those within their reach."""

    targets: slice
    sources: slice
    #: (exponents, targets, sources) the kernel, and the same block of its transpose.
    forth: Floats
    back: Floats
    #: (exponents, parameters, targets, sources)
    slopes: Floats


class LatticeAxis(NamedTuple):
    """One axis of the lattice."""

    size: int
    blocks: list[Block]
    #: Where the parameters of its kernel stand in a gradient.
    parameters: Ints


def table_axis(kernel: Floats, slopes: Floats, parameters: Ints) -> LatticeAxis:
    """Return the axis of a kernel that is given between all its nodes."""
    whole = slice(0, len(kernel))
    block = Block(whole, whole, kernel[None], kernel.T[None], slopes[None])
    return LatticeAxis(len(kernel), [block], parameters)


def gaussian_terms(d: Floats, h: float, most: int) -> Floats:
    """Return d^e exp(-d^2 / 2h^2) for each e up to ``most``, and its slope in log h."""
    square = np.minimum(np.abs(d) / h, 40.0) ** 2
    values = [np.exp(-0.5 * square) * (square < 1400)]
    for _ in range(most):
        values.append(values[-1] * d)
    return np.array([values, values * square])


def spline_terms(step: float, h: float, most: int, order: int, span: int) -> Floats:
    """Return `gaussian_terms` between B-splines, at the lags from -span - 1 to span + 1."""
    taps = spline_filter(order)
    reach = span + taps.size // 2
    plain = gaussian_terms(floats(np.arange(-reach, reach + 1) * step), h, most)
    filtered = np.apply_along_axis(np.convolve, -1, plain, taps, "valid")
    return np.pad(filtered, [(0, 0), (0, 0), (1, 1)])


def banded_axis(
    at: Floats, reach: float, terms: Callable[[Floats], Floats], parameter: int
) -> LatticeAxis:
    """Return a continuous axis. ``terms`` gives `gaussian_terms` for differences of ``at``."""
    blocks = []
    for start in range(0, at.size, BLOCK_NODES):
        targets = slice(start, min(start + BLOCK_NODES, at.size))
        ends = at[start] - reach, at[targets.stop - 1] + reach
        sources = slice(np.searchsorted(at, ends[0]), np.searchsorted(at, ends[1], "right"))
        forth, slopes = map(floats, terms(at[sources] - at[targets, None]))
        back = forth * (-1.0) ** np.arange(len(forth))[:, None, None]
        blocks.append(Block(targets, sources, forth, back, slopes[:, None]))
    return LatticeAxis(at.size, blocks, np.array([parameter]))


class KernelSums:
    """The kernel sums of a lattice array, for each of some terms.

    Each product moves its axis from the front to the back, which makes it one call to BLAS.
    """

    def __init__(self, axes: Sequence[LatticeAxis], terms: Sequence[Term], values: Floats) -> None:
        self.axes, self.terms, self._inputs = axes, terms, []
        stage: dict[Term, Floats] = {(): values}
        for k, axis in enumerate(axes):
            inputs = {head: array.reshape(axis.size, -1) for head, array in stage.items()}
            self._inputs.append(inputs)
            stage = {}
            for head in dict.fromkeys(term[: k + 1] for term in terms):
                source = inputs[head[:-1]]
                out = stage[head] = np.empty(source.shape[::-1])
                for block in axis.blocks:
                    kernel = block.forth[head[-1]]
                    np.matmul(source[block.sources].T, kernel.T, out=out[:, block.targets])
        #: (terms, nodes, channels)
        self.sums = np.empty((len(terms), *values.shape))
        for out, term in zip(self.sums, terms, strict=True):
            out[:] = stage[term].reshape(values.shape[::-1]).T

    def pull_back(self, pulls: Floats, gradient: Floats) -> Floats:
        """Differentiate the inner product of ``pulls`` with the sums.

        Add its slope in the kernels' parameters to ``gradient``, and return that in the values.
        """
        stage = {term: floats(pull.T) for term, pull in zip(self.terms, pulls, strict=True)}
        for axis, inputs in zip(self.axes[::-1], self._inputs[::-1], strict=True):
            earlier: dict[Term, Floats] = {}
            for (*start, e), array in stage.items():
                head, pull = tuple(start), array.reshape(-1, axis.size).T
                out = np.empty(pull.shape)
                for block in axis.blocks:
                    np.matmul(block.back[e], pull[block.sources], out=out[block.targets])
                    by_entry = pull[block.targets] @ inputs[head][block.sources].T
                    gradient[axis.parameters] += np.tensordot(block.slopes[e], by_entry)
                earlier[head] = np.add(out, earlier[head], out=out) if head in earlier else out
            stage = earlier
        return stage[()].reshape(pulls.shape[1:])
