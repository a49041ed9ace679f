"""The unit of x in a slope, such as a decade."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothband._base.errors import listing, show
from smoothband._input.columns import Column
from smoothband._input.grid import along
from smoothband._input.period import NAMED
from smoothband._results.schema import length_units

_YEARS = {"century": 100, "decade": 10, "year": 1, "month": 1 / 12}
_DAYS = {"week": 7, "day": 1, "hour": 1 / 24}
#: The days in a year, in the calendars of climate models.
_YEAR_IN = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Per(NamedTuple):
    """A length along x."""

    #: In the units in which x is fitted, which for times are days.
    length: float
    label: str

    @classmethod
    def read(cls, column: Column, value: Any) -> "Per | None":
        """Read the option: a name, a duration or a number."""
        if value is None:
            return None
        if isinstance(value, str) and (name := value.lower()) in _YEARS | _DAYS:
            if not column.clock:
                raise ValueError(
                    f"per={show(value)} needs dates, and {column.title} holds numbers. Pass a "
                    "length in its units, such as per=10 for a decade of years."
                )
            year = _YEAR_IN.get(str(column.clock.calendar), NAMED["year"])
            return cls(_YEARS[name] * year if name in _YEARS else _DAYS[name], name)
        named = isinstance(value, str) and not any(map(str.isdigit, value))
        if named or isinstance(value, bool | np.bool_) or np.ndim(value):
            raise ValueError(
                f"per must be {listing(_YEARS | _DAYS, 7)}, a duration or a number; "
                f"got {show(value)}."
            )
        length = float(along(column, "per", value, length=True)[0])
        if column.clock and length < 1:
            return cls(length, f"{pd.Timedelta(days=length).round('us').total_seconds():g} s")
        return cls(length, f"{length:g} {length_units(column.units) or ''}".strip())

    def of(self, column: Column) -> Column:
        """Return a column with this as its units, to label a slope."""
        return replace(column, units=self.label)
