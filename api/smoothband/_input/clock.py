"""Dates and durations, which are fitted in days."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smoothband._base.errors import warn
from smoothband._results.schema import zone_in_path
from smoothband_engine.runtime.jit import Floats

_DAY = np.timedelta64(1, "D")
_MICROSECONDS_A_DAY = 86_400e6
#: In days. A result stores its times to this.
MICROSECOND = 1 / _MICROSECONDS_A_DAY


def naive(times: pd.Series) -> np.ndarray:
    """Return times as a NumPy array, in UTC if they have a zone."""
    return (times.dt.tz_convert(None) if getattr(times.dtype, "tz", None) else times).to_numpy()


def is_cftime(series: pd.Series) -> bool:
    """Tell whether a column holds the dates of a climate model's calendar."""
    known = series.dropna() if series.dtype == object else series[:0]
    return len(known) > 0 and type(known.iloc[0]).__module__.startswith("cftime")


def _zone_name(times: pd.Series) -> str:
    """Return a name under which pandas finds a Series' time zone again, on any machine."""
    zone, known = times.dt.tz, times.dropna()
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    # A zone of dateutil's knows only the file that it was read from.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or zone_in_path(str(zone))
    with suppress(KeyError, ValueError):
        if known.dt.tz_convert(name).dt.tz_localize(None).equals(known.dt.tz_localize(None)):
            return name
    warn("The time zone has no name that a result can store, so its times are given in UTC.")
    return "UTC+00:00"


@dataclass(frozen=True)
class Clock:
    """Converts one column's times to days and back."""

    #: Day 0: the earliest date, so that days keep their digits, or a duration of 0.
    origin: Any
    zone: str | None = None

    @classmethod
    def of(cls, times: pd.Series) -> "Clock":
        """Return the clock for a Series of dates or durations."""
        if is_cftime(times):
            return cls(times.dropna().min())
        if times.dtype.kind == "m":
            return cls(np.timedelta64(0, "us"))
        known, zone = naive(times.dropna()), getattr(times.dtype, "tz", None)
        origin = known.min() if known.size else np.datetime64(0, "us")
        return cls(origin.astype("datetime64[us]"), None if zone is None else _zone_name(times))

    @property
    def dates(self) -> bool:
        """Whether the column holds dates rather than durations."""
        return not isinstance(self.origin, np.timedelta64)

    @property
    def calendar(self) -> str | None:
        """The calendar of cftime dates, and None for NumPy's times."""
        return getattr(self.origin, "calendar", None)

    @property
    def days_since_1970(self) -> float:
        """Where the origin of dates lies, on a scale that all clocks of its calendar share."""
        if self.calendar:
            start = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
            return (self.origin - self.origin.replace(year=1970, **start)) / datetime.timedelta(1)
        return float((self.origin - np.datetime64(0, "us")) / _DAY)

    def days(self, times: pd.Series) -> Floats:
        """Return days from the origin, NaN for a missing time."""
        if self.calendar:
            day = datetime.timedelta(days=1)
            return np.array([np.nan if pd.isna(t) else (t - self.origin) / day for t in times])
        return (naive(times) - self.origin) / _DAY

    def times(self, days: Floats) -> np.ndarray:
        """Return times to the microsecond, in UTC: netCDF and Zarr store no zone."""
        steps = np.round(days * _MICROSECONDS_A_DAY).astype("timedelta64[us]")
        if self.calendar:
            return np.array(
                [None if step is None else self.origin + step for step in steps.tolist()], object
            )
        return self.origin + steps


def as_years(times: pd.Series) -> pd.Series:
    """Return cftime dates as years with fractions, which any plot can draw."""

    def year(time: Any) -> float:
        start = time.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return time.year + (time - start) / (start.replace(year=time.year + 1) - start)

    return times.map(year, na_action="ignore").astype(float)
