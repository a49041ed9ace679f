"""Where values of any type lie along an axis."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.clock import as_years, is_cftime
from smoothband._input.columns import as_series
from smoothband._views.frames import zoned_values
from smoothband._views.plot.text import axis_label

_DAY = pd.Timedelta(days=1)


def as_drawn(values: Any, zone: Any = None) -> pd.Series:
    """Return values as they are drawn. Zoned times show the clock of ``zone``, or their own."""
    series = as_series(values).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = as_series(series.astype(object))
    if is_cftime(series):
        return as_years(series)
    if series.dtype.kind == "m":
        return series / pd.Timedelta(days=1)
    if series.dtype.kind == "M":
        series = series.dt.tz_convert(zone) if zone and series.dt.tz else series
        return series.dt.tz_localize(None)
    if pd.api.types.infer_dtype(series) == "decimal":
        return series.astype(float)
    return series.infer_objects()


def as_numbers(drawn: pd.Series, origin: Any) -> np.ndarray:
    """Return drawn values as floats. Dates become days from an ``origin``, which others ignore."""
    return ((drawn - origin) / _DAY if drawn.dtype.kind == "M" else drawn).to_numpy(float)


def from_numbers(numbers: np.ndarray, origin: Any) -> np.ndarray:
    """Undo `as_numbers`."""
    dates = isinstance(origin, pd.Timestamp)
    return (origin + pd.to_timedelta(numbers, unit="D")).to_numpy() if dates else numbers


def on_axis(coordinate: xr.DataArray) -> pd.Series:
    """Return where a coordinate of a result, such as its cutoff, lies on the plot's axis."""
    return as_drawn(zoned_values(coordinate))


def drawn_label(coordinate: xr.DataArray) -> str:
    """Return the label of a coordinate's axis, with any unit that drawing gives it."""
    values = pd.Series(coordinate.values.ravel()).dropna()
    unit = " (year)" if is_cftime(values) else " (day)" if values.dtype.kind == "m" else ""
    return axis_label(coordinate) + unit


def zone_of(result: xr.Dataset) -> Any:
    """Return the time zone of a result's times, or None."""
    zoned = [own for own in result.coords.values() if "timezone" in own.attrs]
    return zoned_values(zoned[0]).dt.tz if zoned else None


def as_instants(result: xr.Dataset) -> xr.Dataset:
    """Return a result whose zoned times are drawn in UTC, as matplotlib's are."""
    in_utc = {
        name: own.assign_attrs(timezone="UTC", units=own.attrs["timezone"]).variable
        for name, own in result.coords.items()
        if "timezone" in own.attrs
    }
    return result.assign_coords(in_utc)
