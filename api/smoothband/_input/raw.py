"""Find the columns that a data argument stands for, whichever library holds them."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing, show, suggest
from smoothband._input.clock import Clock


@dataclass(frozen=True)
class Raw:
    """One column as the caller holds it."""

    arg: str
    #: A NumPy array, a pandas Series, or a dask array or Series.
    values: Any
    name: Hashable = None
    #: Row labels, where the object has them.
    index: pd.Index | None = None
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    #: The clock for its times, where it is one partition of a longer column.
    clock: Clock | None = None

    @property
    def title(self) -> str:
        """How messages refer to it."""
        return self.arg if self.name in (None, self.arg) else f"{self.arg} (column {self.name!r})"


def is_dask(value: Any) -> bool:
    """Tell whether a value is a dask collection, without importing dask."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(value)


def _foreign(value: Any) -> Any:
    """Wrap a polars or Arrow frame or column with narwhals; None for anything else."""
    if type(value).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "xarray"):
        return None
    import narwhals as nw

    wrapped = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("A lazy frame must be collected first: pass frame.collect().")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _from_narwhals(series: Any) -> Any:
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories, ordered=True))
    if dtype == nw.Datetime and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_float() or dtype.is_temporal() or not series.null_count():
        return series.to_numpy()
    # As floats, long integer labels would merge.
    return pd.Series(series.to_list(), dtype=object)


def is_frame(value: Any) -> bool:
    """Tell whether a value holds named columns."""
    return isinstance(value, Mapping) or (hasattr(value, "columns") and len(value.shape) == 2)


def as_frame(data: Any) -> Any:
    """Return ``data`` as something that is indexed by column name."""
    if isinstance(data, pd.DataFrame | Mapping):
        return data
    frame = data if is_dask(data) else _foreign(data)
    if not hasattr(frame, "columns"):
        raise TypeError(
            "data must be a pandas, polars or dask frame, an xarray Dataset or a dict; "
            f"got {type(data).__name__}."
        )
    return frame


def column_names(frame: Any) -> list[Hashable]:
    """List the names that a frame can be indexed by."""
    if isinstance(frame, xr.Dataset):
        return list(frame.variables)
    return list(frame if isinstance(frame, Mapping) else frame.columns)


def _look_up(arg: str, name: Hashable, frame: Any) -> list[Raw]:
    names = column_names(frame)
    if names.count(name) > 1:
        raise ValueError(f"{arg}={name!r} is ambiguous: data has several columns of that name.")
    if name in names:
        return [replace(raw, name=name) for raw in split(arg, frame[name])]
    if isinstance(frame, pd.DataFrame) and name in frame.index.names:
        return [Raw(arg, pd.Series(frame.index.get_level_values(name)), name, frame.index)]
    if is_dask(frame) and name == getattr(getattr(frame, "index", None), "name", None):
        return [Raw(arg, frame.index.to_series(), name)]
    raise ValueError(
        f"{arg}={name!r} is not a column of data.{suggest(name, names)} "
        f"Its columns are {listing(names)}."
    )


def _from_xarray(arg: str, value: xr.DataArray) -> list[Raw]:
    index = value.indexes.get(value.dims[0]) if value.ndim else None
    raws = split(arg, value.data)
    names = value[value.dims[1]].values if len(raws) > 1 and value.dims[1] in value.coords else None
    return [
        Raw(arg, raw.values, value.name if names is None else names[k], index, value.attrs)
        for k, raw in enumerate(raws)
    ]


def _from_array(arg: str, value: Any) -> list[Raw]:
    if value.ndim not in (1, 2):
        raise ValueError(f"{arg} must hold one value a row; got an array of shape {value.shape}.")
    columns = [value] if value.ndim == 1 else [value[:, k] for k in range(value.shape[1])]
    if isinstance(value, np.ma.MaskedArray):
        columns = [pd.Series(c.data).mask(np.ma.getmaskarray(c)) for c in columns]
    return [Raw(arg, column) for column in columns]


def _from_sequence(values: Sequence[Any]) -> np.ndarray:
    """Return plain numbers as such. NumPy would turn other mixtures into text or round them."""
    if set(map(type, values)) <= {int, float, np.float64}:
        numbers = np.array(values)
        if numbers.dtype.kind == "i" or (
            numbers.dtype.kind == "f" and not (abs(numbers) >= 2**53).any()
        ):
            return numbers
    return np.array(values, dtype=object)


def split(arg: str, value: Any) -> list[Raw]:
    """Return the columns of an array-like or frame."""
    if isinstance(value, np.ndarray):
        return _from_array(arg, np.asarray(value) if isinstance(value, np.matrix) else value)
    if isinstance(value, pd.Series):
        return [Raw(arg, value, value.name, value.index, value.attrs)]
    if isinstance(value, pd.DataFrame):
        return [raw for _, column in value.items() for raw in split(arg, column)]
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return [Raw(arg, pd.Series(value), getattr(value, "name", None))]
    if isinstance(value, xr.DataArray):
        return _from_xarray(arg, value)
    if isinstance(value, xr.Dataset):
        return [raw for column in value.data_vars.values() for raw in split(arg, column)]
    if isinstance(value, list | tuple | range):
        return _from_array(arg, _from_sequence(value))
    if is_dask(value):
        if hasattr(value, "columns") and value.ndim == 2:
            return [Raw(arg, value[name], name) for name in value.columns]
        return (
            _from_array(arg, value) if hasattr(value, "chunks") else [Raw(arg, value, value.name)]
        )
    if (foreign := _foreign(value)) is not None:
        columns = foreign.iter_columns() if hasattr(foreign, "columns") else [foreign]
        return [Raw(arg, _from_narwhals(column), column.name or None) for column in columns]
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return _from_array(arg, np.asarray(value))
    raise TypeError(
        f"{arg} must be an array, list, Series or, with data=, a column name; got {show(value)}."
    )


def find(arg: str, value: Any, frame: Any) -> list[Raw]:
    """Return the columns that an argument holds or names."""
    if isinstance(value, str) and frame is None:
        raise TypeError(f"{arg}={value!r} names a column, so pass the frame as data=.")
    if frame is not None:
        if isinstance(value, str | int | np.integer):
            return _look_up(arg, value, frame)
        names = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value)
        # A list of strings is names for x, and elsewhere may be one label a row.
        if names and value and (arg == "x" or set(value) <= set(column_names(frame))):
            return [raw for name in value for raw in _look_up(arg, name, frame)]
    return split(arg, value)
