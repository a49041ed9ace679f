"""A cube: many series along one dimension, each of which is read as a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, show, suggest, warn
from smoothband._input.columns import Column, Role, as_labels, convert
from smoothband._input.gridded import variables_in, with_date_parts
from smoothband._input.raw import Raw, find, split
from smoothband._input.reader import Raws
from smoothband._input.table import (
    ROLES,
    Table,
    convert_columns,
    design_columns,
    drop_incomplete,
    report_dropped,
)

_ROLES = ROLES | {"x": Role.AXIS}


def coordinate_along(values: Any, data: Any, dim: Hashable) -> xr.DataArray:
    """Return the coordinate of the rows, or refuse what is no cube along that dimension."""
    if data is not None and not isinstance(data, xr.Dataset):
        raise TypeError(f"With dim, data must be an xarray Dataset; got {type(data).__name__}.")
    first = values[0] if isinstance(values, list | tuple) and values else values
    cube = data if isinstance(first, str) and data is not None else first
    if not isinstance(cube, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"dim names a dimension of a DataArray or a Dataset; got {type(cube).__name__}. "
            "For a table, use by=."
        )
    _require_dim(cube, dim)
    return cube[dim]


def _require_dim(cube: xr.DataArray | xr.Dataset, dim: Hashable) -> None:
    if not isinstance(dim, Hashable) or dim not in cube.dims:
        raise ValueError(
            f"dim must be one of {listing(cube.dims)}; got {show(dim)}.{suggest(dim, cube.dims)}"
        )


def series_of(dataset: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Return the variables along a dimension as one array, on the dimension ``outcome``."""
    # The CF conventions name the variable that holds the two ends of each of a coordinate's cells.
    cell_bounds = {
        described.get(key)
        for coordinate in dataset.coords.values()
        for described in (coordinate.attrs, coordinate.encoding)
        for key in ("bounds", "climatology")
    }
    names = [name for name in dataset.data_vars if name not in cell_bounds]
    if left_out := [name for name in names if dim not in dataset[name].dims]:
        warn(f"{listing(left_out)} do not lie along {dim!r}, and are left out.")
    return _as_outcomes({name: dataset[name] for name in names if name not in left_out}, dim)


def _as_outcomes(arrays: Mapping[Hashable, xr.DataArray], dim: Hashable) -> xr.DataArray:
    if len({frozenset(array.dims) for array in arrays.values()}) != 1:
        shapes = [f"{name} on {array.dims}" for name, array in arrays.items()]
        raise ValueError(
            f"The variables along {dim!r} must share their dimensions; got "
            f"{listing(shapes) or 'none'}. Select some."
        )
    for name, array in arrays.items():
        _require_aligned(show(name), array, next(iter(arrays.values())))
    return xr.Dataset(arrays).to_dataarray("outcome").drop_attrs(deep=False)


def find_in_cube(values: Any, steps: int, arg: str, value: Any, frame: Any) -> list[Raw]:
    """Return the columns that an argument holds or names, with xarray's variables kept whole.

    The coordinates of the cube ``values`` can be named too.
    """
    listed = isinstance(value, list | tuple) and len(value) != steps
    if isinstance(values, xr.DataArray) and (listed or isinstance(value, str)):
        named = all(isinstance(name, str) for name in (value if listed else [value]))
        coordinates = {name: values[name] for name in (*values.dims, *values.coords)}
        frame = with_date_parts({**coordinates, **(frame or {})}, [value]) if named else frame
    if arrays := variables_in(arg, value, frame):
        return [Raw(arg, array, array.name, attrs=array.attrs) for array in arrays]
    return find(arg, value, frame)


@dataclass(frozen=True)
class SeriesReader:
    """Makes a table of one series' own columns, and of those that all series share."""

    #: For each argument, its converted columns; and for one that differs by series, how to read it.
    columns: dict[str, list[Column | Raw]]
    steps: int

    def with_varying(self, converted: Sequence[Column]) -> Table:
        """Return all rows, given the `varying` columns."""
        each = iter(converted)
        columns = {
            arg: [next(each) if isinstance(column, Raw) else column for column in of_arg]
            for arg, of_arg in self.columns.items()
        }
        return Table(columns, self.steps)

    @property
    def varying(self) -> list[Raw]:
        """The columns that differ by series, in the order in which `table` takes their values."""
        return [raw for of_arg in self.columns.values() for raw in of_arg if isinstance(raw, Raw)]

    def table(self, values: Sequence[np.ndarray]) -> Table:
        """Return one series' complete rows."""
        converted = [
            convert_columns({raw.arg: [_holding(raw, of_series)]})[raw.arg]
            for raw, of_series in zip(self.varying, values, strict=True)
        ]
        table, culprits = drop_incomplete(self.with_varying(converted))
        report_dropped(table, culprits)
        return table


def _holding(raw: Raw, values: np.ndarray) -> Raw:
    raw = replace(raw, values=values)
    return as_labels(raw) if raw.labels else raw


@dataclass(frozen=True)
class Cube:
    """The values to fit, with their rows along the last dimension, and their other columns."""

    values: xr.DataArray
    reader: SeriesReader
    #: The values of each of the reader's varying columns, with the rows last.
    arrays: list[xr.DataArray]

    @property
    def dim(self) -> Hashable:
        """The dimension of the rows."""
        return self.values.dims[-1]

    @property
    def others(self) -> tuple[Hashable, ...]:
        """The dimensions that tell the series apart."""
        return self.values.dims[:-1]

    @property
    def is_lazy(self) -> bool:
        """Whether some column that differs by series is a dask array."""
        return any(array.chunks for array in self.arrays)

    def all_x(self) -> Column | None:
        """Return the x of all series, one after another if they differ, unless that is lazy."""
        if isinstance(x := self.reader.columns["x"][0], Column):
            return x
        (array,) = (a for raw, a in zip(self.reader.varying, self.arrays, strict=True) if raw is x)
        return None if array.chunks else convert(_holding(x, array.values.ravel()), Role.AXIS)

    def known_rows(self, x: Column | None = None) -> Table:
        """Return the rows that the shared columns leave complete. Other columns are unknown.

        Given `all_x`, that is known too, and the shared columns repeat beside it.
        """
        reader, steps = self.reader, self.reader.steps
        whole = reader.with_varying(list(map(_unknown, reader.varying, self.arrays)))
        shared = {
            arg: known
            for arg, of_arg in reader.columns.items()
            if (known := [column for column in of_arg if isinstance(column, Column)])
        }
        rows = drop_incomplete(Table(shared, steps))[0].positions()
        counts = whole["fweights"].name if "fweights" in whole else None
        columns = {arg: of_arg for arg, of_arg in whole.columns.items() if arg != "fweights"}
        every = Table(columns, steps, fweights=counts, sampled=design_columns(whole))
        if x is None or "x" in shared:
            return every.take(rows)
        rows = (np.arange(0, x.values.size, steps)[:, None] + rows).ravel()
        rows = rows[~np.isnan(x.values[rows])]
        table = every.take(rows % steps)
        return replace(table, columns=table.columns | {"x": [x.take(rows)]})


def _unknown(raw: Raw, array: xr.DataArray) -> Column:
    """Return what describes a column that differs by series, with no value at any row."""
    steps, role = array.shape[-1], _ROLES[raw.arg]
    if role is Role.CONTROL and (raw.labels or array.dtype.kind not in "biuf"):
        raise ValueError(
            f"The levels of {raw.title} label the result. So with dim, labels among the controls "
            f"must lie along {array.dims[-1]!r} alone."
        )
    column = convert(_holding(raw, np.empty(0, array.dtype if not raw.clock else float)), role)
    if raw.clock:
        column = replace(column, clock=raw.clock, units="day")
    return replace(column, values=np.full(steps, np.nan if column.levels is None else -1))


def _require_aligned(title: str, array: xr.DataArray, values: xr.DataArray) -> None:
    try:
        xr.align(values, array, join="exact", copy=False)
    except ValueError:
        raise ValueError(
            f"The coordinates of {title} differ from the cube's. Align them first."
        ) from None


def _on_cube(raw: Raw, values: xr.DataArray) -> xr.DataArray:
    """Return a variable with the rows last, or refuse one that lies along other dimensions."""
    array, dim = raw.values, values.dims[-1]
    if dim not in array.dims or not set(array.dims) <= set(values.dims):
        raise ValueError(
            f"{raw.arg} must lie along {dim!r}, and along nothing but {listing(values.dims)}; "
            f"it lies along {listing(array.dims) or 'no dimension'}."
        )
    _require_aligned(raw.arg, array, values)
    return array.transpose(..., dim)


def _shared(raw: Raw, values: xr.DataArray) -> Column:
    """Convert a column that has one value for each step."""
    if isinstance(raw.values, xr.DataArray):
        raw = _holding(raw, split(raw.arg, _on_cube(raw, values).compute())[0].values)
    if len(raw.values) != values.shape[-1]:
        raise ValueError(
            f"{raw.arg} must have one value for each of the {values.shape[-1]} steps of "
            f"{values.dims[-1]!r}; got {len(raw.values)}."
        )
    return convert_columns({raw.arg: [raw]})[raw.arg]


def _without_values(raw: Raw, array: xr.DataArray) -> Raw:
    """Return how to read one series' values. All series' times count from one origin."""
    clock = None
    if raw.arg in ("x", "time", "s") and array.dtype.kind not in "biuf":
        known = np.empty(0, array.dtype) if array.chunks else array.values.ravel()
        clock = convert(replace(raw, values=known), Role.AXIS).clock
    return replace(raw, values=None, clock=clock)


def read_cube(raws: Raws, main: str, dim: Hashable) -> Cube:
    """Return the cube of a call, whose series are the argument ``main``."""
    fitted, *others = raws[main]
    if others:
        fitted = Raw(main, _as_outcomes({raw.name: raw.values for raw in raws[main]}, dim))
    _require_dim(fitted.values, dim)
    values = fitted.values.transpose(..., dim)
    if values.dtype.kind not in "biuf" or not values.size:
        got = f"values of type {values.dtype}" if values.size else "an empty one"
        raise ValueError(f"With dim, the cube must hold numbers; got {got}.")
    columns: dict[str, list[Column | Raw]] = {main: [replace(fitted, values=None)]}
    arrays = [values]
    for raw in (raw for arg, of_arg in raws.items() if arg != main for raw in of_arg):
        if not isinstance(raw.values, xr.DataArray) or raw.values.ndim == 1:
            columns.setdefault(raw.arg, []).append(_shared(raw, values))
            continue
        arrays.append(_on_cube(raw, values))
        if raw.arg == "by":
            raise ValueError(f"With dim, by must lie along {dim!r} alone.")
        columns.setdefault(raw.arg, []).append(_without_values(raw, arrays[-1]))
    return Cube(values, SeriesReader(columns, values.shape[-1]), arrays)
