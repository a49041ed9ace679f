"""xarray variables, which are paired by their dimensions and not by position.

The dimensions of x tell rows apart, so a field of several is flattened. Other arguments are
broadcast against those. Each further dimension of y becomes a column of ``by``.
"""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing
from smoothband._input.raw import Raw, find, labels_in

Arrays = dict[str, list[xr.DataArray]]
#: A longer list holds values, and no names.
_MOST_NAMES = 100


def with_date_parts(frame: Any, arguments: Iterable[Any]) -> Any:
    """Add the parts of xarray's dates that some arguments name, such as ``"time.year"``."""
    if not isinstance(frame, Mapping):
        return frame
    parts = {}
    for value in arguments:
        for name in value[:_MOST_NAMES] if isinstance(value, list | tuple) else [value]:
            if not isinstance(name, str) or name in frame:
                continue
            base = name.partition(".")[0]
            if base in frame and isinstance(dates := frame[base], xr.DataArray):
                with suppress(AttributeError, KeyError):
                    part = xr.Dataset({base: dates.variable})[name]
                    parts[name] = xr.DataArray(part.variable, dates.coords, name=name)
    if not parts:
        return frame
    return frame.assign(parts) if isinstance(frame, xr.Dataset) else {**frame, **parts}


def variables_in(arg: str, value: Any, frame: Any) -> list[xr.DataArray]:
    """Return the xarray variables that an argument holds or names, if it has nothing else."""
    if isinstance(value, xr.DataArray):
        return [value]
    if isinstance(value, xr.Dataset):
        return list(value.data_vars.values())
    labels = labels_in(arg, value, frame) if isinstance(frame, Mapping) else None
    found = {label: frame.get(label) for label in labels or ()}
    if not all(isinstance(own, xr.DataArray) for own in found.values()):
        return []
    return [own.rename(label) for label, own in found.items()]


def flattened(array: xr.DataArray, sizes: Mapping[Hashable, int]) -> Any:
    """Return a variable's value at each cell of some dimensions, with the last varying fastest."""
    if not isinstance(array.data, pd.api.extensions.ExtensionArray):
        return array.variable.set_dims(sizes).transpose(*sizes).data.ravel()
    # Broadcasting goes through NumPy, which knows no time zone and no order of categories.
    places = xr.DataArray(np.arange(array.size), dims=array.dims)
    return pd.Series(array.data.take(flattened(places, sizes)))


def _mismatch(arg: str, array: xr.DataArray, dims: list[Hashable]) -> ValueError:
    return ValueError(
        f"{arg} lies along {listing(array.dims)} and the rows along {listing(dims)}, so they "
        "cannot be paired. Select or rename a dimension, or pass .values to pair by position."
    )


def _require_one_dimension(arrays: Arrays) -> None:
    # xarray's own default name says nothing of what a dimension is.
    named = [
        (arg, a) for arg, own in arrays.items() for a in own if a.ndim and a.dims[0] != "dim_0"
    ]
    for arg, array in named:
        if array.dims[0] != named[0][1].dims[0]:
            raise _mismatch(arg, array, [named[0][1].dims[0]])


def _along_own_dimension(
    arg: str, raw: Raw, field: xr.DataArray, among: Iterable[Hashable]
) -> xr.DataArray:
    """Put a plain column on the one dimension of a field that is as long."""
    dims = [dim for dim in among if field.sizes[dim] == len(raw.values)]
    if len(dims) != 1:
        raise ValueError(
            f"{arg} has no dimension, so it cannot be paired with a field on "
            f"{listing(field.dims)}. Pass it as a DataArray, or stack the field first."
        )
    return xr.DataArray(np.asarray(raw.values), dims=dims, name=raw.name)


def find_gridded(
    arguments: Mapping[str, Any], frame: Any, several: str
) -> dict[str, list[Raw]] | None:
    """Return every argument's columns if some argument is a field, and otherwise None.

    The argument named by ``several`` is no field if it alone holds rows by columns.
    """
    arrays = {
        arg: own for arg, value in arguments.items() if (own := variables_in(arg, value, frame))
    }
    fields = [a for own in arrays.values() for a in own if prod(a.shape[1:]) > 1]
    if len(fields) == 1 and fields[0].ndim == 2 and fields[0] is arrays.get(several, [None])[0]:
        fields = []
    if not fields or "x" not in arguments:
        _require_one_dimension(arrays)
        return None
    for arg in sorted(arguments.keys() - arrays.keys(), key=lambda arg: arg != "x"):
        among = arrays["x"][0].dims if "x" in arrays else fields[0].dims
        raws = find(arg, arguments[arg], frame)
        arrays[arg] = [_along_own_dimension(arg, raw, fields[0], among) for raw in raws]
    rows = list(dict.fromkeys(dim for array in arrays["x"] for dim in array.dims))
    y = arrays.get("y", arrays["x"])[0]
    further = [dim for dim in y.dims if dim not in rows]
    for arg, own in arrays.items():
        for array in own:
            if not set(array.dims) <= {*rows, *further} or (
                arg == "y" and not set(rows) <= set(y.dims)
            ):
                raise _mismatch(arg, array, rows)
    for dim in further:
        if dim in y.indexes and (repeated := y.indexes[dim].duplicated()).any():
            raise ValueError(
                f"The labels of {dim!r} must be unique, but {listing(y.indexes[dim][repeated])} "
                "appears more than once, and its series would be pooled. Relabel them first."
            )
    if further:
        arrays["by"] = [*arrays.get("by", []), *(y[dim] for dim in further)]
    try:
        aligned = xr.align(*(a for own in arrays.values() for a in own), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"The coordinates of {' and '.join(arrays)} differ. Align them first."
        ) from error
    sizes = {dim: next(a.sizes[dim] for a in aligned if dim in a.dims) for dim in (*further, *rows)}
    return {
        arg: [Raw(arg, flattened(a, sizes), a.name, None, a.attrs) for a in arrays[arg]]
        for arg in dict.fromkeys([*arguments, *arrays])
    }
