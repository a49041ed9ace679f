"""The factors of windows that reach into several parts, from the factor in each."""

import numpy as np

from smoothband_engine.fit.factor import Factors, empty_factors
from smoothband_engine.runtime.jit import Ints


def merge(pieces: list[tuple[Ints, Factors]], m: int) -> Factors:
    """Combine the factors of m windows over disjoint ranges of x.

    Each piece lists the windows that reach into its range, and holds their factors only.
    """
    shape = pieces[0][1].r.shape[1:]
    out = empty_factors(m, shape)
    touched = np.bincount(np.concatenate([own for own, _ in pieces]), minlength=m)
    shared, padded = np.flatnonzero(touched > 1), []
    for windows, piece in pieces:
        out.put(windows, piece)
        own = touched[windows] > 1
        padded.append(empty_factors(shared.size, shape))
        padded[-1].put(np.searchsorted(shared, windows[own]), piece.take(own))
    if shared.size:
        out.put(shared, _merge_aligned(padded))
    return out


def _merge_aligned(pieces: list[Factors]) -> Factors:
    sizes = np.array([piece.size for piece in pieces])
    frames = np.array([piece.frame for piece in pieces])
    r = np.array([piece.r for piece in pieces])
    centres, scales = frames[..., 0], frames[..., 1]
    weight = np.cumsum(r[..., 0, 0] ** 2, axis=0)
    median = np.argmax(weight >= weight[-1] / 2, axis=0)
    centre = centres[median, np.arange(median.size)]
    distinct = np.array([piece.distinct for piece in pieces])
    offsets = np.where(sizes > 0, centres - centre, 0.0)
    scales = np.where(distinct > 1, scales, 0.0)
    scale = (np.abs(offsets) + scales).max(axis=0)
    scale[scale == 0] = 1.0
    # Column k of `change` holds the coefficients of (shift + ratio t)^k; y stays as it is.
    shift, ratio = (offsets / scale)[..., None], (scales / scale)[..., None]
    columns = r.shape[-1]
    change = np.zeros((*sizes.shape, columns, columns))
    change[..., 0, 0] = change[..., -1, -1] = 1.0
    for k in range(1, columns - 1):
        change[..., :, k] = shift * change[..., :, k - 1]
        change[..., 1:, k] += ratio * change[..., :-1, k - 1]
    stacked = np.concatenate(list(r @ change), axis=1)
    merged = np.asarray(np.linalg.qr(stacked, mode="r"))[:, : r.shape[2]]
    merged *= np.where(np.diagonal(merged, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, :, None]
    frame = np.column_stack([centre, scale])
    return Factors(sizes.sum(axis=0), distinct.sum(axis=0), frame, np.ascontiguousarray(merged))
