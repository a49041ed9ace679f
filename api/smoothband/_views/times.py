"""Times as a table prints them."""

import datetime

import pandas as pd

from smoothband._input.clock import is_cftime

#: The units to which times may be rounded, from the coarsest.
_UNITS = "1D", "1min", "1s", "1ms"
#: A unit is at most this share of the least step between two times.
_SHARE_OF_STEP = 0.1


def rounded_times(times: pd.Series) -> pd.Series:
    """Round times with fractions of a second, as a default grid's are, to a unit that suits them.

    Other values come back as they are.
    """
    if not (times.dtype.kind in "mM" or is_cftime(times)) or times.isna().any():
        return times
    durations = times.dtype.kind == "m"
    past_midnight = pd.to_timedelta(times if durations else times.map(_time_of_day))
    distinct = times.drop_duplicates().sort_values().to_numpy(object)
    if distinct.size < 2 or past_midnight.equals(past_midnight.dt.round("1s")):
        return times
    step = min(distinct[1:] - distinct[:-1])
    unit = next((unit for unit in _UNITS if pd.Timedelta(unit) <= _SHARE_OF_STEP * step), None)
    if unit is None:
        return times
    if times.dtype.kind == "M" and unit == "1D":
        return times.dt.tz_localize(None).dt.round(unit)
    moves = past_midnight.dt.round(unit) - past_midnight
    if times.dtype.kind in "mM":
        return times + moves
    moved = [time + move.to_pytimedelta() for time, move in zip(times, moves, strict=True)]
    return pd.Series(moved, times.index, object)


def _time_of_day(time: datetime.datetime) -> datetime.timedelta:
    return datetime.timedelta(
        hours=time.hour, minutes=time.minute, seconds=time.second, microseconds=time.microsecond
    )
