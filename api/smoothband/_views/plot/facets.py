"""Split a result into the parts that get a panel each."""

from collections.abc import Hashable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import limits
from smoothband._results.schema import POINT
from smoothband._views.frames import row_dims, tidied, zoned_values
from smoothband._views.plot.panels import curve_dims, dimension_named, is_fan, label_names
from smoothband._views.plot.text import one_label
from smoothband._views.plot.wishes import Wishes

#: Facets along ``col`` alone wrap after so many.
_WRAP = 3
#: So many groups get a fan each, unasked.
_MOST_FANS = 8


class Facet(NamedTuple):
    """The part of a result in one panel."""

    name: str
    result: xr.Dataset

    def shares_scale(self, other: "Facet", wishes: Wishes) -> bool:
        """Tell whether two facets have one scale of heights or colours. Outcomes do not."""
        alike = self.result.attrs.get("y_name") == other.result.attrs.get("y_name")
        return other is self or (wishes.shared and alike)


def _unasked(result: xr.Dataset, wishes: Wishes) -> list[Hashable]:
    """Return the dimension that is better apart: outcomes differ in units, and fans overlap."""
    groups = [dim for dim in curve_dims(result)[0] if result.sizes[dim] > 1]
    if "outcomes" in result.attrs and "outcome" in groups and wishes.x != "outcome":
        groups = ["outcome"]
    elif not is_fan(result) or len(groups) != 1 or result.sizes[groups[0]] > _MOST_FANS:
        return []
    size = result.sizes[groups[0]]
    return groups if wishes.has_room(size) and size <= limits.FACETS and not wishes.kind else []


def _name(part: xr.Dataset, dim: Hashable) -> str:
    """Name the one label that a part has along a dimension."""
    if dim == POINT:
        return one_label(part[POINT])
    names = [dim, *(name for name, own in part.coords.items() if own.dims == (dim,))]
    frame = pd.DataFrame({name: zoned_values(part[name]) for name in names})
    return label_names(part, frame, [dim])[0]


def split(result: xr.Dataset, wishes: Wishes) -> tuple[list[Facet], int]:
    """Return the facets in reading order, and how many stand in a row."""
    # A cube has a map at each of its points.
    free = [dim for dim in row_dims(result) if dim != POINT or "dim" in result.attrs]
    dims: list[Hashable] = []
    for arg, name in (("row", wishes.row), ("col", wishes.col)):
        if name is not None:
            dims.append(dimension_named(result, arg, name, [d for d in free if d not in dims]))
    dims = dims or _unasked(result, wishes)
    sizes, facets = [result.sizes[dim] for dim in dims], []
    limits.check("The number of facets", int(np.prod(sizes)), limits.FACETS, "Select some first.")
    for places in product(*map(range, sizes)):
        part = result.isel({dim: [k] for dim, k in zip(dims, places, strict=True)})
        name = ", ".join(_name(part, dim) for dim in dims)
        facets.append(Facet(name, tidied(part.squeeze([dim for dim in dims if dim != POINT]))))
    if not facets:
        raise ValueError(f"This result has no labels along {dims[0]!r} to give a panel.")
    if wishes.row is not None and wishes.col is not None:
        wishes.unused("beside both row and col", col_wrap=wishes.col_wrap is not None)
        return facets, sizes[-1]
    return facets, wishes.col_wrap or (1 if wishes.row or not dims else _WRAP)
