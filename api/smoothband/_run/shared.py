"""Noise that two curves share, because a cluster has rows in both.

An estimator that is given the keys of a call's clusters adds its *loadings* to its fields: each
cluster's total score at each point. Their products give the correlation between any two curves.
Loadings never reach a result.
"""

from math import prod

import numpy as np

from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields
from smoothband_engine.runtime.jit import Floats, Ints

#: The loadings of the two `ESTIMATES`, and their second dimension.
LOADINGS, SOURCE = ("loading", "loading_rbc"), "source"
#: Loadings that are held at once, over all groups.
_BATCH = 1 << 24
#: The most loadings that are worth computing, and the most covariances that a result keeps.
_MOST_LOADINGS, _MOST_KEPT = 2_000_000_000, 10_000_000


def loadings(k: int, totals: Floats, own: Ints, keys: Ints) -> Fields:
    """Return estimate k's totals in the clusters ``own``, as loadings on all of ``keys``."""
    out = np.zeros((len(totals), keys.size))
    out[:, np.searchsorted(keys, own)] = totals
    return {LOADINGS[k]: ((POINT, SOURCE), out)}


def without_loadings(fields: Fields) -> Fields:
    """Return the fields that belong in a result."""
    return {name: own for name, own in fields.items() if SOURCE not in own[0]}


def scaled(loading: Floats, se: Floats) -> Floats:
    """Give each point's loadings the length of its standard error."""
    length = np.sqrt(np.square(loading).sum(axis=-1))
    return np.nan_to_num(loading * np.where(length > 0, se / length, 0.0)[..., None])


def points_at_once(groups: int, points: int, clusters: int, joint: bool) -> int:
    """Return how many points to take at once for the groups' covariances; 0 to find none."""
    held = groups * clusters * points
    if groups**2 * points > _MOST_KEPT or held > _MOST_LOADINGS:
        return 0
    whole = points * (held <= 8 * _BATCH)
    return whole if joint else max(_BATCH // (groups * clusters), 1)


def between_groups(fields: Fields, dims: tuple[str, ...], pairs: tuple[str, ...]) -> Fields:
    """Replace the loadings among stacked fields by the covariance of each pair of groups.

    That is taken across points too, if the curves have covariances and it is of modest size.
    """
    out, shape = without_loadings(fields), fields["status"][1].shape[: len(dims)]
    for prefix in ("", "jump_"):
        for name, (_, se, cov) in zip(LOADINGS, ESTIMATES, strict=True):
            if prefix + name not in fields:
                continue
            lines = scaled(fields[prefix + name][1], fields[prefix + se][1])
            lines = lines.reshape(prod(shape), -1, lines.shape[-1])
            axes: tuple[str, ...] = () if prefix else (POINT,)
            if axes and cov in fields and prod(lines.shape[:2]) ** 2 <= _MOST_KEPT:
                axes = POINT, POINT_2
                products = np.tensordot(lines, lines, (2, 2)).swapaxes(1, 2)
            else:
                products = (lines.swapaxes(0, 1) @ lines.transpose(1, 2, 0)).transpose(1, 2, 0)
            sizes = (*shape, *shape, *[lines.shape[1]] * len(axes))
            out[f"{prefix}group_{cov}"] = (*dims, *pairs, *axes), products.reshape(sizes)
    return out
