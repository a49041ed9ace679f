"""A cube: many series along one dimension, with the other columns that each needs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from smoothband._base.errors import listing, show, suggest, warn
from smoothband._input.raw import find
from smoothband._input.terms import read_model

#: The arguments that hold a value for each row.
COLUMNS = ("x", "weights", "fweights", "cluster", "controls", "by", "exposure", "trials", "fuzzy")
#: Those that may hold several columns.
SEVERAL = ("controls", "by", "cluster")


@dataclass(frozen=True)
class Cube:
    """The values to fit, with their rows along the last dimension."""

    values: xr.DataArray
    #: For each argument, its columns. Each lies along the rows, and perhaps along other dimensions.
    columns: dict[str, list[xr.DataArray]]

    @property
    def dim(self) -> Hashable:
        """The dimension of the rows."""
        return self.values.dims[-1]

    @property
    def others(self) -> tuple[Hashable, ...]:
        """The dimensions that tell the series apart."""
        return self.values.dims[:-1]

    @property
    def varying(self) -> list[tuple[str, xr.DataArray]]:
        """The columns that differ from series to series, each with its argument."""
        return [(arg, own) for arg, found in self.columns.items() for own in found if own.ndim > 1]


def _of_dataset(dataset: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Return the variables along a dimension as one array, on the dimension ``outcome``."""
    along = {name: own for name, own in dataset.data_vars.items() if dim in own.dims}
    if len({frozenset(own.dims) for own in along.values()}) != 1:
        shapes = [f"{name} on {own.dims}" for name, own in along.items()]
        raise ValueError(
            f"The variables along {dim!r} must share their dimensions; got "
            f"{listing(shapes) or 'none'}. Select some."
        )
    if left := [name for name in dataset.data_vars if name not in along]:
        warn(f"{listing(left)} do not lie along {dim!r}, and are left out.")
    return dataset[list(along)].to_dataarray("outcome").drop_attrs(deep=False)


def _column(arg: str, value: Any, values: xr.DataArray, data: Any) -> xr.DataArray:
    """Return one argument as an array on the cube's dimensions, the rows last."""
    dim = values.dims[-1]
    if isinstance(value, str):
        known = {**values.coords, **(data if data is not None else {})}
        if value not in known:
            raise ValueError(
                f"{arg}={value!r} is no variable or coordinate.{suggest(value, known)}"
            )
        value = known[value]
    if not isinstance(value, xr.DataArray):
        (raw,) = find(arg, value, None)
        if len(raw.values) != values.shape[-1]:
            raise ValueError(
                f"{arg} must have one value for each of the {values.shape[-1]} steps of {dim!r}; "
                f"got {len(raw.values)}."
            )
        return xr.DataArray(xr.Variable([dim], raw.values), name=raw.name)
    if dim not in value.dims or not set(value.dims) <= set(values.dims):
        raise ValueError(
            f"{arg} must lie along {dim!r}, and along nothing but {listing(values.dims)}; "
            f"it lies along {listing(value.dims) or 'no dimension'}."
        )
    try:
        xr.align(values, value, join="exact", copy=False)
    except ValueError:
        raise ValueError(
            f"The coordinates of {arg} differ from the cube's. Align them first."
        ) from None
    return value.transpose(..., dim)


def _pieces(arg: str, value: Any) -> list[Any]:
    if isinstance(value, xr.Dataset):
        return list(value.data_vars.values())
    if hasattr(value, "columns"):
        return [value[name] for name in value.columns]
    several = arg in SEVERAL and isinstance(value, list | tuple)
    return list(value) if several and len(value) < 20 else [value]


def read_cube(cube: Any, dim: Hashable, data: Any, columns: Mapping[str, Any]) -> Cube:
    """Return the cube of a call. An x that is None among the ``columns`` is the coordinate."""
    columns = dict(columns)
    if data is not None and not isinstance(data, xr.Dataset):
        raise TypeError(f"With dim, data must be an xarray Dataset; got {type(data).__name__}.")
    if isinstance(cube, str) and data is not None:
        if cube not in data.variables and "x" in columns and columns["x"] is None:
            data, cube, columns["x"], scale, others, labels = read_model(cube, data)
            if scale:
                raise ValueError(
                    f"With dim, x is fitted as it is: assign its {scale} as a coordinate."
                )
            if labels or (others and columns["controls"] is not None):
                raise ValueError("With dim, name controls once, and give labels as text.")
            columns["controls"] = others or columns["controls"]
        if cube not in data.variables:
            raise ValueError(f"{cube!r} is no variable of data.{suggest(cube, data.variables)}")
        cube = data[cube]
    if not isinstance(cube, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"dim names a dimension of a DataArray or a Dataset; got {type(cube).__name__}. "
            "For a table, use by=."
        )
    if not isinstance(dim, Hashable) or dim not in cube.dims:
        raise ValueError(
            f"dim must be one of {listing(cube.dims)}; got {show(dim)}.{suggest(dim, cube.dims)}"
        )
    values = (_of_dataset(cube, dim) if isinstance(cube, xr.Dataset) else cube).transpose(..., dim)
    if values.dtype.kind not in "biuf" or not values.size:
        found = f"values of type {values.dtype}" if values.size else "an empty one"
        raise ValueError(f"With dim, the cube must hold numbers; got {found}.")
    if "x" in columns and columns["x"] is None:
        columns["x"] = values[dim]
    found_columns = {
        arg: [_column(arg, piece, values, data) for piece in _pieces(arg, value)]
        for arg, value in columns.items()
        if value is not None
    }
    if any(column.ndim > 1 for column in found_columns.get("by", ())):
        raise ValueError(f"With dim, by must lie along {dim!r} alone.")
    return Cube(values, found_columns)
