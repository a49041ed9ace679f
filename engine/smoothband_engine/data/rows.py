"""The sorted rows as compiled loops see them, and small steps on one block of them."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats, step, summing

#: Rows in a leaf of the tree of sums, and in one step of a direct pass.
BLOCK = 256
NOTHING = np.empty(0)
NO_GROUPS = np.empty((4, 0))


class Rows(NamedTuple):
    """Rows sorted by x.

    A table of groups of equal x has one column a group: x, first row, size, and sum of y.
    """

    x: Floats
    #: Centred, so that sums of it lose no digits. Empty if there is no response.
    y: Floats = NOTHING
    #: Empty for unit weights.
    w: Floats = NOTHING
    #: How many neighbours a nearest-neighbour residual seeks.
    matches: int = 0
    #: The groups that are too large to add up each time they are met.
    heavy: Floats = NO_GROUPS
    #: The ``matches`` groups before these rows and those after, held by other partitions.
    #: Where there is none, x is NaN.
    halo: Floats = NO_GROUPS
    #: Two neighbours are equally near if their distances differ by this share of x, or by less.
    slack: float = 0.0


@step
def frame(x: Floats, lo: int, hi: int) -> tuple[float, float]:
    """Return a centre and scale that take x[lo:hi] into [-1, 1]; the scale is 0 for one value.

    The centre is the median, which keeps powers of skewed x well conditioned.
    """
    centre = x[(lo + hi) >> 1]
    return centre, max(centre - x[lo], x[hi - 1] - centre)


@step
def rescale(x: Floats, centre: float, scale: float, out: Floats) -> None:
    """Write (x - centre) / scale to the start of ``out``; a scale of 0 gives 0."""
    inverse = 1.0 / scale if scale > 0.0 else 0.0
    for i in range(x.size):
        out[i] = (x[i] - centre) * inverse


@step
def fill(out: Floats, value: float) -> None:
    """Set every entry. Slice assignment would compile far more slowly."""
    for i in range(out.size):
        out[i] = value


@step
def multiply(out: Floats, by: Floats) -> None:
    """Multiply the start of ``out`` by ``by``, entry by entry."""
    for i in range(by.size):
        out[i] *= by[i]


@step
def add_multiple(out: Floats, factor: float, line: Floats) -> None:
    """Add factor * line to ``out``."""
    for i in range(out.size):
        out[i] += factor * line[i]


@summing
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product of ``a`` with the start of ``b``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
