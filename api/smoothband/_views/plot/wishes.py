"""The caller's choices, checked, and the warnings about those that cannot be met."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.errors import show, warn
from smoothband._views.plot.marks import Axis, Limits

_MOST_BINS = 10_000

Kind = Literal["lines", "heatmap", "contours", "ridge", "violin"]


class AxisWishes(NamedTuple):
    """The options for one axis. None leaves the choice to us."""

    name: str
    label: str | None
    limits: Limits | None
    log: bool | None

    @classmethod
    def taken_from(cls, options: dict[str, Any], name: str) -> "AxisWishes":
        """Remove the options of the axis "x" or "y" from the others."""
        label, ends, log = (
            options.pop(key, None) for key in (f"{name}label", f"{name}lim", f"log{name}")
        )
        if ends is not None and (isinstance(ends, str) or np.shape(ends) != (2,)):
            raise ValueError(
                f"{name}lim must be two values, either of which may be None; got {show(ends)}."
            )
        if ends is not None:
            low, high = (None if pd.isna(end) else end for end in ends)
            ends = low, high
        return cls(name, None if label is None else str(label), ends, log and bool(log))


def read_bins(bins: Any) -> int | None:
    """Return the number of bins: 0 for none, and None to let the data decide."""
    if bins is None or bins is False:
        return None if bins is None else 0
    count = checks.integer("bins", bins)
    limits.check("bins", count, _MOST_BINS, "Pass bins=0 to draw the rows themselves.")
    return count


def read_stipple(stipple: Any) -> bool | float | xr.DataArray | None:
    """Return None for no marks, True for the usual ones, a value, or the places themselves."""
    if stipple is None or isinstance(stipple, bool | np.bool_):
        return True if stipple else None
    if not isinstance(stipple, xr.DataArray):
        return checks.real("stipple", stipple)
    if stipple.dtype != bool:
        raise TypeError(
            "stipple must be True, a number, or a DataArray of True and False such as "
            f"significant() gives; got one of {stipple.dtype}."
        )
    return stipple


@dataclass(frozen=True)
class Wishes:
    """The arguments of `Accessor.plot` that shape the figure."""

    ci: str | None
    band: bool | None
    data: Any
    bins: int | None
    x: str | None
    gradients: bool
    kind: str | None
    fill: bool
    #: What is marked on a map, as `read_stipple` gives it.
    stipple: bool | float | xr.DataArray | None
    label: str
    row: str | None
    col: str | None
    col_wrap: int | None
    colour: Any
    title: str | None
    horizontal: AxisWishes
    vertical: AxisWishes
    #: Whether facets have one scale.
    shared: bool
    #: How many matplotlib axes the caller gave, if any.
    room: int | None
    #: The time zone of the result, if it has one.
    zone: Any
    #: Whether even a few rows go in bins, as those of another facet on the same scale do.
    binned: bool = False
    _said: set[str] = field(default_factory=set)

    def warn(self, message: str) -> None:
        """Warn once, however many panels give cause."""
        if message not in self._said:
            self._said.add(message)
            warn(message)

    def unused(self, reason: str, **were_set: bool) -> None:
        """Warn once of each option that was set though it can have no effect."""
        fresh = {name: True for name, own in were_set.items() if own and name not in self._said}
        self._said.update(fresh)
        checks.unused(reason, **fresh)

    def has_room(self, panels: int) -> bool:
        """Tell whether so many panels can be drawn."""
        return self.room is None or self.room >= panels

    def axis(self, wished: AxisWishes, ours: Axis, values: Any) -> Axis:
        """Return an axis for some values, with the caller's choices in place of ours."""
        dates, asked = values.dtype.kind == "M", wished.limits
        log = ours.log if wished.log is None else wished.log
        if log and (dates or ours.ticks):
            self.unused("on an axis of dates, labels or a circle", **{f"log{wished.name}": True})
            log = False
        if asked is not None and dates:
            asked = self._time(asked[0]), self._time(asked[1])
        label = ours.label if wished.label is None else wished.label
        return Axis(label, log, ours.limits, asked, {} if asked and not ours.limits else ours.ticks)

    def _time(self, value: Any) -> pd.Timestamp | None:
        """Return a limit as times are drawn: in UTC on matplotlib axes, or else by the clock."""
        if value is None:
            return None
        # A number is a position on an axis of matplotlib's, in days.
        time = pd.Timestamp(value, unit="D") if isinstance(value, float) else pd.Timestamp(value)
        if self.zone is not None and not isinstance(value, float):
            time = time.tz_convert(self.zone) if time.tz else time.tz_localize(self.zone)
            time = time if self.room is None else time.tz_convert("UTC")
        return time.tz_localize(None)
