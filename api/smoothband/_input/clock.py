"""Dates and durations, which are fitted in days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smoothband_engine.jit import Floats

_DAY = np.timedelta64(1, "D")
_MICROSECONDS_A_DAY = 86_400e6


def naive(times: pd.Series) -> np.ndarray:
    """Return times as a NumPy array, in UTC if they have a zone."""
    return (times.dt.tz_convert(None) if getattr(times.dtype, "tz", None) else times).to_numpy()


@dataclass(frozen=True)
class Clock:
    """Converts one column's times to days and back."""

    #: Day 0: the earliest date, so that days keep their digits, or a duration of 0.
    origin: Any
    zone: str | None = None

    @classmethod
    def of(cls, times: pd.Series) -> "Clock":
        """Return the clock for a Series of dates or durations."""
        if times.dtype.kind == "m":
            return cls(np.timedelta64(0, "us"))
        known, zone = naive(times.dropna()), getattr(times.dtype, "tz", None)
        origin = known.min() if known.size else np.datetime64(0, "us")
        return cls(origin.astype("datetime64[us]"), None if zone is None else str(zone))

    @property
    def dates(self) -> bool:
        """Whether the column holds dates rather than durations."""
        return isinstance(self.origin, np.datetime64)

    def days(self, times: pd.Series) -> Floats:
        """Return days from the origin, NaN for a missing time."""
        return (naive(times) - self.origin) / _DAY

    def times(self, days: Floats) -> np.ndarray:
        """Return times to the microsecond, in UTC: netCDF and Zarr store no zone."""
        return self.origin + np.round(days * _MICROSECONDS_A_DAY).astype("timedelta64[us]")
