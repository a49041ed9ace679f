"""The default grid of `smooth` and `density`."""

from collections.abc import Callable

import numpy as np

from smoothband_engine.runtime.jit import Floats

SIZE = 200
#: The share of rows at each end that may be strays, and the most ranks that are examined there.
_TAIL, _TAIL_RANKS = 0.02, 256
#: So many may be strays in a small sample too, up to a tenth of it.
_FEW_STRAYS = 3
#: Rows are strays if a gap this share as long as all the rest sets them apart.
_GAP = 0.5
#: If all other rows have one value, this share of the distinct values in a tail are no strays.
_KEPT_OF_TAIL = 0.9


def _last_of_bulk(tail: Floats, other_end: float) -> float:
    """Return the last of the outward values ``tail`` that no wide gap sets apart."""
    spans = np.abs(tail[:-1] - other_end)
    apart = (np.abs(np.diff(tail)) > _GAP * spans) & (spans > 0)
    if tail[0] == other_end:
        # The bulk is one value, so all that a curve can show lies in the tail.
        distinct = np.cumsum(np.diff(tail, prepend=tail[0]) != 0)
        apart &= distinct[:-1] >= _KEPT_OF_TAIL * (distinct[-1] - 1)
    return tail[apart.argmax()] if apart.any() else tail[-1]


def default_grid(
    quantiles: Callable[[Floats], Floats],
    n: int,
    size: int,
    ends: tuple[float, float] | None = None,
) -> Floats:
    """Return distinct points over the bulk of n rows, spaced half by rank and half by length.

    They run on to ``ends``, except past strays.
    """
    strays = min(max(int(np.ceil(_TAIL * n)), _FEW_STRAYS), n // 10)
    outward = np.unique(np.linspace(0, strays, _TAIL_RANKS).round())[::-1] / (n - 1)
    levels = np.concatenate([outward, 1 - outward, np.linspace(0, 1, 101)])
    left, right, percentiles = np.split(quantiles(levels), [outward.size, 2 * outward.size])
    low, high = _last_of_bulk(left, right[0]), _last_of_bulk(right, left[0])
    if size == 1:
        return percentiles[50:51]
    knots = np.unique(np.clip(percentiles, low, high))
    ranks = np.linspace(0, 1, knots.size)
    if ends:
        low, high = ends[0] if low == left[-1] else low, ends[1] if high == right[-1] else high
        knots, ranks = np.r_[low, knots, high], np.r_[0, ranks, 1]
    position = ranks + (knots - low) / (high - low)
    return np.unique(np.interp(np.linspace(0, 2, size), position, knots))
