"""The stored covariances between groups that share clusters, whatever xarray did to the labels."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from smoothband._results.schema import POINT, POINT_2, group_key, label_key
from smoothband._views.frames import require_points
from smoothband_engine.runtime.jit import Floats


def _keys(result: xr.Dataset, role: str, dim: Hashable, along: Hashable) -> Floats | None:
    """Return the keys of the groups along a dimension, or of the one that was selected."""
    for variable in result.data_vars.values():
        if variable.attrs.get(role) == dim:
            # where and concat spread a variable over other dimensions.
            spread = [other for other in variable.dims if other != along]
            return np.ravel(variable.max(spread) if spread and variable.size else variable)
    if along not in result.coords:
        return None
    # A result of an earlier release has only its labels to go by.
    return np.array([group_key(label_key(label)) for label in np.ravel(result[along])], float)


def _lost(dim: Hashable) -> ValueError:
    return ValueError(
        f"The groups of {dim!r} share clusters, and their covariances no longer match their "
        "labels: a group was relabelled, renamed, selected away or taken from another fit. Take "
        "the contrast of the result as it was fitted."
    )


def partners_in(result: xr.Dataset) -> dict[Hashable, Hashable]:
    """Return the second dimension of the covariances for each dimension of the groups."""
    found = {c.attrs["pairs_with"]: n for n, c in result.coords.items() if "pairs_with" in c.attrs}
    for variable in result.data_vars.values():
        # A second dimension that was given new labels has lost its own attributes.
        if "partner_key_of" in variable.attrs and variable.ndim:
            along = variable.dims[0] if variable.ndim == 1 else variable.attrs["along"]
            found.setdefault(variable.attrs["partner_key_of"], along)
    return found


def spanned(result: xr.Dataset, by: str, positions: list[int]) -> bool:
    """Tell whether some cluster has rows in two groups, or may have."""
    spans = json.loads(result.attrs.get("groups_sharing_clusters", "[]"))
    spans = spans[by] if isinstance(spans, dict) else spans
    if spans and "group_cov" not in result.data_vars and "dim" in result.attrs:
        return True
    keyed = any(own.attrs.get("key_of") == by for own in result.data_vars.values())
    # New labels come without the attributes of the old.
    if spans and not keyed and "long_name" not in result[by].attrs:
        raise _lost(by)
    keys = _keys(result, "key_of", by, by)
    assert keys is not None
    return any(set(keys[positions]) <= set(map(group_key, span)) for span in spans)


class Pairs:
    """The covariances of two groups, given by their positions along one dimension."""

    def __init__(self, result: xr.Dataset, by: str, positions: list[int]) -> None:
        self.by, self.partners = by, partners_in(result)
        if "group_cov" in result.data_vars and by not in self.partners:
            raise _lost(by)
        result = result.isel({by: positions})
        for dim, partner in list(self.partners.items()):
            result = self._in_step(result, dim, partner)
        self.result = result

    def _in_step(self, result: xr.Dataset, dim: Hashable, partner: Hashable) -> xr.Dataset:
        """Give a second dimension the groups of its first, in their order."""
        own, held = _keys(result, "key_of", dim, dim), _keys(result, "partner_key_of", dim, partner)
        if own is None or held is None or partner not in result.dims:
            raise _lost(dim)
        # A join with another fit leaves NaN among the keys.
        matches = own[:, None] == held
        if (matches.sum(axis=1) != 1).any() or np.unique(own).size < own.size:
            raise _lost(dim)
        places = matches.argmax(axis=1)
        if dim in result.dims:
            return result.isel({partner: places})
        del self.partners[dim]
        return result.isel({partner: places[0]}, drop=True)

    def _block(self, name: str, i: int, j: int) -> xr.Variable:
        return self.result[name].variable.isel({self.by: i, self.partners[self.by]: j})

    def cross(
        self, name: str, se: xr.Variable, per: list[xr.Variable] | None = None
    ) -> xr.Variable:
        """Return the covariance of a with b plus that of b with a, for the same other groups.

        It must be known wherever their errors ``se`` are. With ``per``, it is that of each
        estimate over one of those.
        """
        blocks = [self._block(name, 0, 1), self._block(name, 1, 0)]
        for dim, partner in self.partners.items():
            if dim != self.by:
                blocks = [diagonal(block, dim, partner) for block in blocks]
        if per:
            second = on_second_axis if POINT_2 in blocks[0].dims else lambda values: values
            blocks = [blocks[k] / (per[k] * second(per[1 - k])) for k in (0, 1)]
        both = blocks[0] + blocks[1]
        if POINT_2 in both.dims and POINT not in both.dims:
            require_points(self.result, "contrast")
            (place,) = self.result.indexes[POINT_2].get_indexer(np.ravel(self.result[POINT]))
            both = both.isel({POINT_2: place})
        if (diagonal(both, POINT, POINT_2).isnull() & se.notnull()).any():
            raise _lost(self.by)
        return both

    def of_contrasts(self, name: str) -> xr.Variable:
        """Return the covariances between the contrasts of the other groups."""
        blocks = [self._block(name, i, j) for i in (0, 1) for j in (0, 1)]
        return blocks[0] - blocks[1] - blocks[2] + blocks[3]

    def keys_of_others(self) -> dict[Any, xr.Variable]:
        """Return the variables that label those covariances."""
        others = self.partners.keys() - {self.by}
        return {
            name: own.isel({self.by: 0}, missing_dims="ignore")
            for name, own in self.result.variables.items()
            if own.attrs.get("key_of", own.attrs.get("partner_key_of")) in others
        }


def on_second_axis(variable: xr.Variable) -> xr.Variable:
    """Return a variable of the points along the second axis of a covariance."""
    return xr.Variable([POINT_2 if dim == POINT else dim for dim in variable.dims], variable.data)


def diagonal(variable: xr.Variable, dim: Hashable, second: Hashable) -> xr.Variable:
    """Return the entries at equal positions along two dimensions, if it has the second."""
    if second not in variable.dims:
        return variable
    places = xr.Variable([dim], np.arange(variable.sizes[dim]))
    return variable.isel({dim: places, second: places})
