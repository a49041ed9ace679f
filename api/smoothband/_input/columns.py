"""Convert one raw column to numbers or to codes of labels."""

import datetime
import decimal
import numbers
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import show, warn
from smoothband._input.clock import Clock, is_cftime
from smoothband._input.raw import Raw, from_arrow, is_dask
from smoothband._input.scales import Scale, rescaled
from smoothband_engine.runtime.frozen import changed
from smoothband_engine.runtime.jit import Floats, floats

_NUMBER = re.compile(r"\s*[-+$]?[\d.,]+(e[-+]?\d+)?\s*%?\s*", re.IGNORECASE)
#: What files write for a missing number.
_MISSING = re.compile(r"\W*|\s*(\.[a-z]|#?n\.?/?a\.?|nan|null|none|missing)\s*", re.IGNORECASE)
#: Labels look like a column of numbers if so many spell one.
_MANY_NUMBERS = 10


class Role(Enum):
    """What an argument may hold."""

    NUMBER = auto()
    #: Numbers, durations, or two labels that stand for 0 and 1.
    RESPONSE = auto()
    #: Numbers, dates or durations.
    AXIS = auto()
    LABEL = auto()
    #: An axis or labels, as the column's type decides.
    MIXED = auto()
    #: Numbers or labels, likewise.
    CONTROL = auto()


@dataclass(frozen=True)
class Column:
    """A converted column: float64 with NaN for missing, or codes of ``levels`` with -1."""

    arg: str
    values: np.ndarray
    #: The caller's name for it, if any.
    own_name: Hashable
    #: How messages refer to it.
    title: str
    long_name: str | None = None
    units: str | None = None
    clock: Clock | None = None
    levels: pd.Index | None = None
    ordered: bool = False
    #: For a response of two labels, those that became 0 and 1.
    coded: tuple[str, str] | None = None
    #: For an x whose values were transformed, how.
    scale: Scale | None = None
    #: As in `Raw`.
    interacted_levels: Mapping[str, list[str]] | None = None
    period: str | float | None = None

    @property
    def name(self) -> str:
        """The caller's name for it, or else the argument's."""
        return self.arg if self.own_name is None else str(self.own_name)

    @property
    def label(self) -> str:
        """What tables and plots call it."""
        return self.long_name or self.name

    def missing(self) -> np.ndarray | None:
        """Return a mask of the missing rows, or None if there are none."""
        # A sum is quicker than a mask, and is NaN if any value is.
        if self.levels is None and not np.isnan(self.values.sum()):
            return None
        mask = np.isnan(self.values) if self.levels is None else self.values < 0
        return mask if mask.any() else None

    def without_rows(self) -> "Column":
        """Return what describes the column, with none of its values."""
        return replace(self, values=np.empty(0, self.values.dtype))

    def take(self, rows: np.ndarray | slice) -> "Column":
        """Return some of the rows."""
        return changed(self, values=self.values[rows])


def _all_text(series: pd.Series) -> bool:
    return pd.api.types.infer_dtype(series, skipna=False) == "string"


def _from_objects(series: pd.Series) -> pd.Series:
    """Give a Series of Python objects the type that its known values share, if they share one."""
    if _all_text(series):
        return series
    known = series.notna()
    kind = pd.api.types.infer_dtype(series[known])
    series = series.where(known, None)
    if kind in ("datetime", "datetime64", "date"):
        zone = getattr(series[known].iloc[0], "tzinfo", None)
        if any((getattr(t, "tzinfo", None) is None) != (zone is None) for t in series[known]):
            return series
        times = pd.to_datetime(series, utc=True)
        return times.dt.tz_convert(zone)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(series)
    return series.astype("boolean") if kind == "boolean" else series


def as_series(values: Any) -> pd.Series:
    """Return a column as a Series whose dtype tells numbers, times and labels apart."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    series = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if isinstance(series.dtype, pd.ArrowDtype):
        arrow = series.array.__arrow_array__()
        if series.dtype.kind in "mM" or hasattr(arrow.type, "ordered"):
            series = from_arrow(arrow)
    return _from_objects(series) if series.dtype == object else series


def _text_error(title: str, texts: pd.Series) -> ValueError:
    unreadable = texts[pd.to_numeric(texts, errors="coerce").isna()]
    # Among dates or amounts, a word such as "Total" is why the column was read as text.
    words = unreadable[~unreadable.map(str).str.contains(r"\d").to_numpy(bool)]
    example = next(some for some in (words, unreadable, texts) if len(some)).iloc[0]
    return ValueError(
        f"{title} must be numeric, but holds text such as {show(example)}. Convert it first: "
        "pd.to_numeric or pd.to_datetime, or read_csv's decimal=, thousands= and na_values=."
    )


def _to_floats(title: str, series: pd.Series) -> Floats:
    if series.dtype.kind in "mM":
        raise ValueError(
            f"{title} must be numeric, but holds dates or durations. Convert it first: subtract a "
            "start from dates, and take .dt.total_seconds() of durations."
        )
    if series.dtype.kind == "c":
        raise TypeError(f"{title} must hold real numbers, but holds complex ones.")
    if series.dtype.kind not in "biuf":
        known = series.dropna().astype(object)
        kinds = set(map(type, known))
        if any(issubclass(kind, str | bytes) for kind in kinds):
            raise _text_error(title, known[[isinstance(v, str | bytes) for v in known]])
        for kind in kinds:
            if not issubclass(kind, numbers.Real | decimal.Decimal | np.bool_):
                example = next(value for value in known if type(value) is kind)
                zones = " Dates must all have a time zone, or none, and not be mixed with numbers."
                hint = zones if isinstance(example, datetime.date) else ""
                raise TypeError(f"{title} must be numeric, but holds {show(example)}.{hint}")
        series = series.astype(object).where(series.notna(), np.nan)
    return series.to_numpy(dtype=float, na_value=np.nan)


def label_codes(series: pd.Series) -> dict[str, Any]:
    """Return the fields of a `Column` of labels."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, levels = series.cat.codes.to_numpy(np.int64), series.cat.categories
        return {"values": codes, "levels": levels, "ordered": bool(series.cat.ordered)}
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "f":
        series = series.astype(float)  # Arrow tells NaN from null, and we do not
    try:
        codes, levels = pd.factorize(series, sort=True)
    except TypeError:  # Labels of types that cannot be compared keep their order of arrival.
        codes, levels = pd.factorize(series)
    return {"values": codes.astype(np.int64, copy=False), "levels": pd.Index(list(levels))}


def as_labels(raw: Raw) -> Raw:
    """Return a column that will be read as labels, whatever its type."""
    if is_dask(raw.values) or isinstance(raw.values, xr.DataArray):
        return replace(raw, labels=True)
    return replace(raw, values=as_series(raw.values).astype("category"))


def _holds_labels(series: pd.Series) -> bool:
    if series.dtype != object:
        return series.dtype.kind not in "iufcmM" and "decimal" not in str(series.dtype)
    return _all_text(series) or all(isinstance(v, str | bytes) for v in series.dropna().unique())


def _two_labels(raw: Raw, series: pd.Series) -> pd.Categorical | None:
    """Return a column as a categorical if it has two labels, and neither spells a number."""
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if not (categorical or (raw.whole and series.dtype.kind in "OU" and _holds_labels(series))):
        return None
    labels = pd.Categorical(series)
    if raw.whole and len(labels.categories) > 2:
        labels = labels.remove_unused_categories()
    words = all(isinstance(v, str) and not _NUMBER.fullmatch(v) for v in labels.categories)
    return labels if len(labels.categories) == 2 and words else None


def check_text_control(title: str, levels: pd.Index) -> None:
    """Refuse numbers that a mark for missing values made text, and warn of others that may be."""
    numbers = [own for own in map(str, levels) if _NUMBER.fullmatch(own) and re.search(r"\d", own)]
    words = sorted(set(map(str, levels)) - set(numbers))
    if len(numbers) <= len(words):
        return
    remedy = (
        "Convert it with pd.to_numeric or read_csv's na_values=, decimal= and thousands=. For "
        "fixed effects, write factor(...) or pass a categorical."
    )
    if words and all(map(_MISSING.fullmatch, words)):
        raise ValueError(f"{title} holds numbers, but {show(words[0])} has made it text. {remedy}")
    odd = words or [own for own in numbers if not own.strip().isdigit()]
    if odd and len(numbers) >= _MANY_NUMBERS * max(len(words), 1):
        warn(
            f"{title} looks like numbers, but is text such as {show(odd[0])}, so each of its "
            f"{len(levels):,} values is a fixed effect. {remedy}"
        )


def coded_as(raw: Raw, labels: list[str]) -> Floats:
    """Return new rows of a response of two labels as the 0 and 1 that a fit gave them."""
    series = as_series(raw.values)
    if series.dtype.kind in "biuf":
        return convert(raw, Role.NUMBER).values
    codes, found = pd.factorize(series)
    places = pd.Index(labels).get_indexer(pd.Index([str(label) for label in found]))
    if (places < 0).any():
        raise ValueError(
            f"{raw.title} holds {show(found[places.argmin()])}, and the fit knows only "
            f"{labels[0]!r} and {labels[1]!r}."
        )
    return np.append(places, np.nan)[codes]


def _without_categories(title: str, series: pd.Series) -> pd.Series:
    """Return the values of a categorical of numbers or times."""
    texts = [
        level
        for level in series.cat.remove_unused_categories().cat.categories
        if isinstance(level, str)
    ]
    if words := [text for text in texts if not _NUMBER.fullmatch(text)]:
        raise ValueError(
            f"{title} must be numeric, but is categorical, with text such as {show(words[0])}. For "
            "Stata's value labels, read the file with convert_categoricals=False. For the ranks of "
            "the categories, pass .cat.codes, which gives -1 where a value is missing."
        )
    return as_series(series.astype(object))


def on_scale(column: Column, name: str) -> Column:
    """Return an x as it is fitted, on the scale of a transformation."""
    if column.clock:
        raise ValueError(
            f"{column.title} holds times, which have no {name}. Convert it to numbers."
        )
    scale, values = (
        Scale(name, column.label, column.units),
        rescaled(name, column.values, column.title),
    )
    return replace(
        column, values=values, scale=scale, long_name=f"{name}({column.label})", units=None
    )


def convert(raw: Raw, role: Role) -> Column:
    """Convert a column for its role."""
    if raw.scale:
        return on_scale(convert(replace(raw, scale=None), role), raw.scale)
    names = {key: str(raw.attrs[key]) for key in ("long_name", "units") if key in raw.attrs}
    known: dict[str, Any] = {"arg": raw.arg, "own_name": raw.name, "title": raw.title, **names}
    known |= {"interacted_levels": raw.interacted_levels, "period": raw.period}
    dtype = raw.values.dtype
    if role != Role.LABEL and isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        values = np.asarray(raw.values, dtype=float)
    else:
        series = as_series(raw.values)
        either = role == Role.MIXED or (role == Role.CONTROL and series.dtype.kind != "b")
        if role == Role.LABEL or (either and _holds_labels(series)):
            column = Column(**known, **label_codes(series))
            if role == Role.CONTROL and raw.whole and series.dtype != "category":
                assert column.levels is not None
                check_text_control(raw.title, column.levels)
            return column
        if role == Role.RESPONSE and (labels := _two_labels(raw, series)) is not None:
            zero, one = map(str, labels.categories)
            subject = known.get("long_name") or (raw.arg if raw.name is None else raw.name)
            known |= {"long_name": f"share with {subject} = {one}", "coded": (zero, one)}
            return Column(**known, values=np.where(labels.codes < 0, np.nan, labels.codes))
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = _without_categories(raw.title, series)
        dates = series.dtype.kind == "M" or is_cftime(series)
        if (dates and role in (Role.AXIS, Role.MIXED)) or (
            series.dtype.kind == "m" and role not in (Role.NUMBER, Role.CONTROL)
        ):
            clock = raw.clock or Clock.of(series)
            known["units"] = "day"
            return Column(**known, values=clock.days(series), clock=clock)
        values = _to_floats(raw.title, series)
    if not np.isfinite(values.sum()) and np.isinf(values).any():
        remedy = " Replace infinite values with NaN to drop their rows." if raw.arg in "xy" else ""
        row = np.argmax(np.isinf(values))
        raise ValueError(f"{raw.title} must be finite, but row {row} is infinite.{remedy}")
    return Column(**known, values=np.ascontiguousarray(values))


def _in_calendar(column: Column, arg: str, series: pd.Series) -> Floats:
    """Convert dates of a cftime column's calendar, or their ISO strings."""
    assert column.clock is not None
    calendar = str(column.clock.calendar)

    def read(date: Any) -> Any:
        if isinstance(date, str):
            date = xr.date_range(date, periods=1, calendar=calendar, use_cftime=True)[0]
        if not pd.isna(date) and getattr(date, "calendar", None) != calendar:
            raise ValueError(
                f"{arg} must be ISO strings or cftime dates in the {calendar} calendar of "
                f"{column.title}; got {show(date)}."
            )
        return date

    return floats(column.clock.days(series.astype(object).map(read)))


def in_units_of(column: Column, raw: Raw, *, length: bool = False) -> Floats:
    """Convert positions on a numeric column's axis, or with ``length`` distances along it."""
    clock = column.clock
    if clock is None:
        values = floats(convert(raw, Role.NUMBER).values)
        return (
            rescaled(column.scale.name, values, raw.arg) if column.scale and not length else values
        )
    series = as_series(raw.values)
    dates = clock.dates and not length
    if clock.calendar and dates:
        return _in_calendar(column, raw.arg, series)
    if pd.api.types.infer_dtype(series) == "string":
        if not dates and (bare := series[series.str.fullmatch(_NUMBER.pattern, na=False)]).size:
            raise ValueError(
                f"{raw.arg}={show(bare.iloc[0])} has no unit. Pass a duration such as "
                f"'{bare.iloc[0].strip()}D', or a number of days without quotes."
            )
        try:
            series = pd.to_datetime(series, format="ISO8601") if dates else pd.to_timedelta(series)
        except ValueError:
            form = "dates such as '2020-01-31'" if dates else "durations such as '7D'"
            raise ValueError(f"{raw.arg} must be {form}; got {show(series.iloc[0])}.") from None
    if not dates and series.dtype.kind != "M":
        return floats(convert(replace(raw, values=series), Role.AXIS).values)
    if not dates or series.dtype.kind != "M":
        wanted = "dates" if dates else "a duration or a number of days"
        raise ValueError(
            f"{raw.arg} must be {wanted}, since {column.title} holds times; "
            f"got {show(series.iloc[0])}."
        )
    zoned = getattr(series.dtype, "tz", None) is not None or "timezone" in raw.attrs
    if zoned != (clock.zone is not None) and clock.zone != "UTC":
        raise ValueError(
            f"{raw.arg} and {column.title} must both have a time zone, or neither; "
            f"{column.name}'s is {clock.zone}. Use tz_localize on {raw.arg}."
        )
    return floats(clock.days(series))
