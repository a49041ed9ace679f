"""The period of a season or of a circle, and where in it each x falls."""

import datetime
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from smoothband._base.errors import listing, show
from smoothband._input.clock import MICROSECOND, Clock
from smoothband._input.columns import Column
from smoothband._input.grid import along
from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats

#: Each period that has a name, in days.
NAMED = {"year": 365.25, "week": 7.0, "day": 1.0}
_DAY = np.timedelta64(1, "D")
#: A Monday's midnight, from which periods of a fixed length are counted.
_EPOCH = np.datetime64("1970-01-05", "us")
#: Monthly times lie within this share of a month of one day of it.
_SAME_DAY = 0.15
#: The first so many rows rule out most dates that are not monthly.
_HEAD = 1000
#: A period is a whole number of microseconds over at most this, as 1/60 of a second is.
_FINEST_FRACTION = 10_000


def _local_days(clock: Clock, days: Floats) -> Floats:
    """Return days from the clock's origin, as a wall clock in its zone shows them."""
    if clock.zone is None:
        return days
    local = pd.DatetimeIndex(clock.times(days), tz="UTC").tz_convert(clock.zone).tz_localize(None)
    return (local.to_numpy() - clock.origin) / _DAY


def _calendar_units(clock: Clock, days: Floats, months: int) -> Floats:
    """Return dates in years or in months, with their fractions, from the start of some year."""
    known = days[np.isfinite(days)]
    first, last = clock.times(np.array([known.min(initial=0) - 1, known.max(initial=0) + 1]))
    if clock.calendar:
        midnight = {"day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
        years = [y for y in range(first.year, last.year + 2) if y or first.has_year_zero]
        starts = [
            first.replace(year=y, month=m, **midnight) for y in years for m in range(1, 13, months)
        ]
        edges = np.array([(start - clock.origin) / datetime.timedelta(days=1) for start in starts])
    else:
        first, last = (end.astype("datetime64[Y]") for end in (first, last))
        count = 12 * int((last - first).astype(np.int64)) + 24
        starts_at = first + np.arange(0, count, months).astype("timedelta64[M]")
        edges = (starts_at.astype("datetime64[us]") - clock.origin) / _DAY
    return np.interp(days, edges, np.arange(edges.size))


def _origin(clock: Clock, length: float) -> float:
    """Return the days from the start of a period to day 0.

    Periods are counted from a midnight, and if the calendar has weeks a Monday's. The arithmetic is
    exact, since a short period has repeated billions of times since then.
    """
    if clock.calendar:
        epoch = clock.origin.replace(
            year=1970, month=1, day=5, hour=0, minute=0, second=0, microsecond=0
        )
        microseconds = (clock.origin - epoch) // datetime.timedelta(microseconds=1)
    else:
        microseconds = int((clock.origin - _EPOCH) // np.timedelta64(1, "us"))
    period = Fraction(length / MICROSECOND).limit_denominator(_FINEST_FRACTION)
    return float(microseconds % period / period) * length


def _head(table: Table, of: str, number: int) -> Floats:
    return table.columns[of][number].values[:_HEAD]


def _places_in_month(table: Table, of: str, number: int) -> tuple[float, float]:
    """Return the earliest and the latest share of its month at which a date lies."""
    column = table.columns[of][number]
    assert column.clock is not None
    days = _local_days(column.clock, np.unique(column.values))
    places = _calendar_units(column.clock, days, 1) % 1
    return places.min(), places.max()


def _is_monthly(table: Table, of: str, number: int) -> bool:
    """Tell whether the dates of a column each stand for their month."""
    first = np.concatenate(table.each(_head, of, number))[:_HEAD]
    if np.diff(np.unique(first)).min(initial=31) < 27:
        return False
    return bool(np.ptp(table.each(_places_in_month, of, number)) < _SAME_DAY)


@dataclass(frozen=True)
class Period:
    """A length after which something repeats."""

    #: One of `NAMED`, or the length in the units of x.
    label: str | float
    #: Whether the dates of a year stand for whole months, which then count as equally long.
    monthly: bool = False

    @classmethod
    def read(cls, table: Table, arg: str, value: Any, of: str = "x", number: int = 0) -> "Period":
        """Read an option for a table's x, or another column: a name, a duration or a number."""
        column = table.columns[of][number]
        if isinstance(value, str) and (name := value.lower()) in NAMED:
            if not column.clock:
                raise ValueError(
                    f"{arg}={show(value)} needs dates, and {column.title} holds numbers. Pass the "
                    f"period in its units, such as {arg}=12 for months or {arg}=1 for years."
                )
            of_years = name == "year" and column.clock.dates
            return cls(name, of_years and _is_monthly(table, of, number))
        named = isinstance(value, str) and not any(map(str.isdigit, value))
        if named or isinstance(value, bool | np.bool_) or np.ndim(value):
            raise ValueError(
                f"{arg} must be {listing(NAMED)}, a duration or a number; got {show(value)}."
            )
        return cls(float(along(column, arg, value, length=True)[0]))

    def __str__(self) -> str:
        return f"a {self.label}" if isinstance(self.label, str) else f"period {self.label:g}"

    @property
    def length(self) -> float:
        """In the units of x, which for times are days."""
        return NAMED[self.label] if isinstance(self.label, str) else self.label

    def phase(self, column: Column) -> Floats:
        """Return the share of its period that has passed at each value."""
        clock, x = column.clock, column.values
        if clock and clock.dates:
            # People live by the clock, and tides do not.
            ratio = max(self.length, 1 / self.length)
            if self.label == "year" or abs(ratio - round(ratio)) < 1e-9:
                x = _local_days(clock, x)
            if self.monthly:
                return np.floor(_calendar_units(clock, x, 1)) % 12 / 12
            if self.label == "year":
                return _calendar_units(clock, x, 12) % 1
            x = x + _origin(clock, self.length)
        return x / self.length % 1

    @property
    def span(self) -> float:
        """The length in the units in which dates are placed within it: hours for a day."""
        return 24.0 if self.label == "day" else self.length

    def axis(self, column: Column) -> Column:
        """Return dates as places within the period, which are plain numbers."""
        unit = "hour" if self.label == "day" else "day"
        within = self.label if isinstance(self.label, str) else "period"
        # Rounding keeps the times that fall at one place exactly tied. It keeps seven decimals of
        # the unit, or of the period if that is shorter.
        size = min(self.span, 1.0)
        values = np.round(self.phase(column) * (self.span / size), 7) * size % self.span
        return replace(
            column, values=values, clock=None, units=unit, long_name=f"time of the {within}"
        )


def wrapped(x: Floats, start: float, length: float, largest: float = 0.0) -> Floats:
    """Return positions on a circle, from ``start`` on. Those already there keep their digits.

    The others are rounded to what the greatest size leaves: that of x, or of ``largest``.
    """
    turns = np.floor((x - start) / length)
    if not (np.abs(turns) > 0).any():
        return x
    digits = 12 - int(np.log10(max(np.nanmax(np.abs(x)), length, largest)))
    moved = np.round(x - turns * length, digits)
    moved = np.where(moved >= start + length, start, np.maximum(moved, start))
    return np.where(turns == 0, x, moved)
