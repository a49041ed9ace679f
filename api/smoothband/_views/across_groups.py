"""The curves of all groups as one, with their joint covariance, for a test across them."""

import json
from math import prod

import numpy as np
import xarray as xr

from smoothband._base import limits
from smoothband._results.schema import POINT, POINT_2, group_dims
from smoothband._views.pairs import Pairs
from smoothband_engine.runtime.jit import Floats, Matrix


def dims_of_groups(result: xr.Dataset, null: str) -> list[str]:
    """Return the dimensions along which curves are compared, or refuse a single curve."""
    dims = [dim for dim in group_dims(result.attrs) if dim in result.dims]
    if (groups := prod(result.sizes[dim] for dim in dims)) < 2:
        raise ValueError(f"A test of {null!r} needs the curves of several groups: fit with by=.")
    remedy = "Select fewer groups or points."
    size = groups * result.sizes[POINT]
    limits.check("Groups times points in one test", size, limits.COVARIANCE_POINTS, remedy)
    return dims


def covariance_between(result: xr.Dataset, dims: list[str], cov: str) -> tuple[xr.Variable, list]:
    """Return the groups' covariances with their core dimensions, or 0 if they share no cluster."""
    spans = json.loads(result.attrs.get("groups_sharing_clusters", "[]"))
    if not (any(spans.get(dim) for dim in dims) if isinstance(spans, dict) else spans):
        return xr.Variable((), 0.0), []
    name = f"group_{cov}"
    if name not in result.data_vars or POINT_2 not in result[name].dims:
        raise ValueError(
            "Clusters span these groups, and the test needs their covariance, which this result "
            "does not hold. Fit with by=, one way of clustering, and fewer groups or points."
        )
    pairs = Pairs(result, dims[0], list(range(result.sizes[dims[0]])))
    partners = [pairs.partners[dim] for dim in dims]
    return pairs.result[name].variable, [*dims, POINT, *partners, POINT_2]


def joint_covariance(within: Floats, between: Floats) -> Matrix:
    """Join each group's own covariance with those between groups, points running fastest."""
    points = within.shape[-1]
    within = within.reshape(-1, points, points)
    each, shape = np.arange(len(within)), (len(within), points) * 2
    joint = np.array(between).reshape(shape) if np.ndim(between) else np.zeros(shape)
    joint[each, :, each] = within
    return joint.reshape(within.size // points, -1)


def terms_of_null(groups: int, points: int, null: str) -> Matrix:
    """Return the columns that a null leaves free: one curve, and if parallel each group's level."""
    curve = np.tile(np.eye(points), (groups, 1))
    return (
        np.hstack([curve, np.eye(groups).repeat(points, axis=0)]) if null == "parallel" else curve
    )
