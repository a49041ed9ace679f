"""The covariances of groups that share clusters, from their loadings on all clusters."""

import numpy as np

from smoothband._core.uncertainty import Uncertainty, on_all_clusters
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, stack
from smoothband._run.estimator import Evaluated
from smoothband._run.groups import Groups
from smoothband_engine.runtime.jit import Floats

#: Loadings that are held at once, over all groups.
_BATCH = 1 << 24
#: The most loadings that are worth computing, and the most covariances that a result keeps.
_MOST_LOADINGS, _MOST_KEPT = 2_000_000_000, 10_000_000


def points_at_once(groups: int, points: int, clusters: int, joint: bool) -> int:
    """Return how many points to take at once for the groups' covariances; 0 to find none."""
    held = groups * clusters * points
    if groups**2 * points > _MOST_KEPT or held > _MOST_LOADINGS:
        return 0
    whole = points * (held <= 8 * _BATCH)
    return whole if joint else max(_BATCH // (groups * clusters), 1)


def axes_between_groups(groups: int, points: int, joint: bool) -> tuple[str, ...]:
    """Return the axes of two groups' covariance: across points too, if that is of modest size."""
    return (POINT, POINT_2) if joint and (groups * points) ** 2 <= _MOST_KEPT else (POINT,)


def _all_loadings(groups: Groups, parts: dict[int, Uncertainty]) -> Floats:
    """Return the (groups, points, sources times clusters) loadings. A failed group has none."""
    any_part = next(iter(parts.values()))
    sources = sorted({source for part in parts.values() for source in part.loadings})
    out = np.zeros((len(groups), any_part.se.size, len(sources), groups.clusters()))
    for k, part in parts.items():
        for source, lines in part.whole_loadings().items():
            if not groups.table.design:
                held = groups.sample(k).cluster_keys
                lines = on_all_clusters(lines, held, groups.grouping.cluster_keys)
            out[k, :, sources.index(source)] = lines
    return out.reshape(*out.shape[:2], -1)


def between_groups(groups: Groups, found: list[Evaluated | None], *, jump: bool) -> Fields:
    """Return the covariance of each pair of groups, for their curves or their jumps.

    That is taken across points too, if the curves have covariances and it is of modest size.
    """
    if layers := next((one.layers for one in found if one), None):
        each = [
            [one.layers[1][k] if one and one.layers else None for one in found]
            for k in range(len(layers[1]))
        ]
        return stack(layers[0], [between_groups(groups, layer, jump=jump) for layer in each])
    known = {k: one.uncertainties for k, one in enumerate(found) if one and one.uncertainties}
    out, shape = Fields(), groups.table.group_shape
    dims = (*groups.grouping.coords, *groups.grouping.pairs)
    for order, (_, _, cov) in enumerate(ESTIMATES if known else ()):
        parts = {k: both[order] for k, both in known.items()}
        lines = _all_loadings(groups, parts)
        joint = next(iter(parts.values())).cov is not None
        axes = () if jump else axes_between_groups(len(groups), lines.shape[1], joint)
        if POINT_2 in axes:
            products = np.tensordot(lines, lines, (2, 2)).swapaxes(1, 2)
        else:
            products = (lines.swapaxes(0, 1) @ lines.transpose(1, 2, 0)).transpose(1, 2, 0)
        sizes = (*shape, *shape, *[lines.shape[1]] * len(axes))
        out[f"{'jump_' * jump}group_{cov}"] = (*dims, *axes), products.reshape(sizes)
    return out
