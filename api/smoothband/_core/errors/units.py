"""Sets of rows whose noise is independent: clusters, or the rows at each value of x."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from smoothband_engine.fit.part import Clustering, Part
from smoothband_engine.runtime.jit import Ints


class Units(NamedTuple):
    """The units of one group."""

    size: int
    #: What identifies each cluster, in ascending order. None if the units are the values of x,
    #: which never reach over two parts.
    keys: Ints | None = None
    #: What gives the clusters, if they are not the rows' first.
    clustering: Clustering = None

    def of(self, part: Part) -> tuple[np.ndarray, Ints]:
        """Return what identifies the units of one part, and each row's place among them."""
        if self.keys is None:
            x = part.rows.x
            return part.distinct, np.cumsum(np.diff(x, prepend=x[0]) > 0)
        part = part if self.clustering is None else part.clustered_by(self.clustering)
        assert part.cluster_keys is not None and part.cluster is not None
        return part.cluster_keys, part.cluster


#: Some levels, and the one unit that holds each.
Holders = tuple[Ints, np.ndarray]


def holders(codes: Ints, units: np.ndarray) -> Holders | None:
    """Return the unit of each level that occurs, unless some level lies in two."""
    holder = np.empty(codes.max() + 1, units.dtype)
    holder[codes] = units
    if (holder[codes] != units).any():
        return None
    levels = np.flatnonzero(np.bincount(codes))
    return levels, holder[levels]


def within_units(by_part: Iterable[Holders | None]) -> Holders | None:
    """Join the `holders` in each part, unless some level lies in two units."""
    known = []
    for of_part in by_part:
        if of_part is None:
            return None
        known.append(of_part)
    return holders(*map(np.concatenate, zip(*known, strict=True)))
