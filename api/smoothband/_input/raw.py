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

_FEW_LABELS = 100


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
    #: False for one partition, which cannot tell what values the column holds.
    whole: bool = True
    #: The transformation on whose scale an x is fitted.
    scale: str | None = None
    #: Whether each of its partitions is to be read as labels, whatever their type.
    labels: bool = False
    #: For a control of a formula, the levels of the columns that its interactions test.
    interacted_levels: Mapping[str, list[str]] | None = None
    #: For a smooth control on a circle, the period as the formula gives it.
    period: str | float | None = None

    @property
    def title(self) -> str:
        """How messages refer to it."""
        if self.name is None or self.name == self.arg:
            return self.arg
        return f"{self.arg} (column {show(self.name)})"


def is_dask(value: Any) -> bool:
    """Tell a dask collection without using dask, which another thread may be importing."""
    if isinstance(value, xr.Dataset):
        return any(map(is_dask, value.data_vars.values()))
    if isinstance(value, xr.DataArray):
        return value.chunks is not None
    return hasattr(type(value), "__dask_graph__")


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _foreign(value: Any) -> Any:
    """Wrap a polars or Arrow frame or column with narwhals; None for anything else."""
    if _library(value) in ("builtins", "numpy", "pandas", "xarray"):
        return None
    import narwhals as nw

    if _library(value) == "pyarrow" and type(value).__name__ == "RecordBatch":
        value = sys.modules["pyarrow"].table(value)
    wrapped = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("A lazy frame must be collected first: pass frame.collect().")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def from_arrow(array: Any) -> pd.Series:
    """Return an Arrow column with its order, its time zone, and every digit of its integers."""
    pa, ordered = sys.modules["pyarrow"], getattr(array.type, "ordered", None)
    if ordered is not None and str(array.type.value_type) == "string_view":
        # Arrow can neither decode such a dictionary nor convert it.
        array = array.cast(pa.dictionary(pa.int64(), pa.large_string(), ordered))
    if ordered is False:
        array = array.cast(array.type.value_type)
    return array.to_pandas(date_as_object=False, integer_object_nulls=True)


def _from_narwhals(series: Any) -> Any:
    import narwhals as nw

    if _library(series.to_native()) == "pyarrow":
        return from_arrow(series.to_native())
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories, ordered=True))
    if dtype == nw.Datetime and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        return _from_sequence(series.to_list())
    if dtype.is_float() or dtype.is_temporal() or not series.null_count():
        return series.to_numpy()
    # As floats, long integer labels would merge.
    return pd.Series(series.to_list(), dtype=object)


def is_frame(value: Any) -> bool:
    """Tell whether a value holds named columns."""
    if isinstance(value, Mapping) or type(value).__name__ == "LazyFrame":
        return True
    return hasattr(value, "columns") and len(value.shape) == 2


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


def known_labels(frame: Any) -> list[Hashable]:
    """List the labels that name a column of a frame, or a level of its index."""
    return column_names(frame) + list(frame.index.names if isinstance(frame, pd.DataFrame) else ())


def _look_up(arg: str, name: Hashable, frame: Any) -> list[Raw]:
    names = column_names(frame)
    name = name.item() if isinstance(name, np.str_ | np.number) else name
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
    if _library(value) == "pyarrow" and hasattr(value, "null_count"):
        return [Raw(arg, from_arrow(value))]
    if (foreign := _foreign(value)) is not None:
        columns = foreign.iter_columns() if hasattr(foreign, "columns") else [foreign]
        return [Raw(arg, _from_narwhals(column), column.name or None) for column in columns]
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return _from_array(arg, np.asarray(value))
    raise TypeError(
        f"{arg} must be an array, list, Series or, with data=, a column name; got {show(value)}."
    )


def labels_in(arg: str, value: Any, frame: Any) -> list[Hashable] | None:
    """Return the labels of the columns that an argument names, or None if it holds values."""
    if frame is None:
        if isinstance(value, str):
            raise TypeError(f"{arg}={show(value)} names a column, so pass the frame as data=.")
        return None
    if value is not None and pd.api.types.is_scalar(value):
        return [value]
    if (
        not isinstance(value, list | tuple | range | pd.Index | np.ndarray)
        or getattr(value, "ndim", 1) != 1
    ):
        return None
    names = known_labels(frame)
    # One value a row is far longer than any list of labels, and is not worth searching.
    if not 0 < len(value) <= max(len(names), _FEW_LABELS):
        return None
    if not all(isinstance(label, Hashable) for label in value):
        return None
    if isinstance(value, tuple) and value in set(names):
        return [value]
    labels = list(value)
    one_a_row = isinstance(frame, pd.DataFrame) and len(labels) == len(frame)
    if all(isinstance(label, str) for label in labels):
        # x holds no text, so its strings are names even if misspelt. Others may be labels.
        named = (
            (arg in ("x", "s", "surfaces") or (arg == "controls" and not one_a_row))
            or set(labels) <= set(names)
            or (set(labels) & set(names) and not one_a_row)
        )
        return labels if named else None
    return labels if set(labels) <= set(names) and not one_a_row else None


def find(arg: str, value: Any, frame: Any) -> list[Raw]:
    """Return the columns that an argument holds or names."""
    if (labels := labels_in(arg, value, frame)) is None:
        return split(arg, value)
    return [raw for label in labels for raw in _look_up(arg, label, frame)]


def own_axis(series: pd.Series | xr.DataArray) -> pd.Series | xr.DataArray:
    """Return the index of a Series, or the coordinate of a DataArray, as a column beside it."""
    if isinstance(series, xr.DataArray):
        if series.ndim != 1:
            raise ValueError(
                f"y lies along {listing(series.dims) or 'no dimension'}, so name the dimension to "
                "fit along as dim=, or pass its coordinate as x."
            )
        axis = series[series.dims[0]]
        return (
            axis.reset_coords(drop=True).chunk(series.variable.chunksizes)
            if series.chunks
            else axis
        )
    if series.index.nlevels > 1:
        raise ValueError(
            f"The index of y has the levels {listing(series.index.names)}, so pass one as x, or "
            "use data=y.reset_index()."
        )
    timed = isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    unnamed = timed and series.index.name is None and series.name != "time"
    return series.index.to_series(name="time" if unnamed else None)
