"""Ticks for matplotlib that are chosen as they are drawn, so that their labels never collide."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker

from smoothband._views.plot.text import tick_numbers

#: The width of a digit, the height of a line, and the least gap between labels, in font sizes.
_DIGIT, _LINE, _GAP = 0.64, 1.2, 0.9
#: More ticks than this are clutter, even where they fit.
_MOST_TICKS = 9
_SECOND = 1 / 86_400
#: A tick whose first field is past its start has the second text, with the third for context.
_DATE_FORMS = (
    ("microsecond", 0, "%S.%f", "%H:%M"),
    ("second", 0, "%H:%M:%S", "%b %d, %Y"),
    ("minute", 0, "%H:%M", "%b %d, %Y"),
    ("hour", 0, "%H:%M", "%b %d, %Y"),
    ("day", 1, "%b %d", "%Y"),
    ("month", 1, "%b", "%Y"),
)


class Numbers(ticker.ScalarFormatter):
    """Writes 300,000, with no offset or power of ten, until ``ticklabel_format`` asks for one."""

    in_full = True

    def set_scientific(self, b: bool) -> None:
        """Leave the writing to matplotlib, or take it back."""
        super().set_scientific(b)
        self.in_full = not b

    def get_offset(self) -> str:
        """Return the text at the end of the axis."""
        return "" if self.in_full else super().get_offset()

    def format_ticks(self, values: Any) -> list[str]:
        """Write all ticks alike."""
        if not self.in_full:
            return super().format_ticks(values)
        log = self.axis.get_scale() == "log"  # type: ignore[union-attr]
        return [self.fix_minus(own) for own in tick_numbers(values, log)]


class Dates(ticker.Formatter):
    """Writes the part of a time that changes, and the rest under the first tick that it suits."""

    def __init__(self, zone: Any) -> None:
        self.zone = zone

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{dates.num2date(x, self.zone):%Y-%m-%d %H:%M:%S}"

    def format_ticks(self, values: Any) -> list[str]:
        """Write all ticks alike."""
        times = [dates.num2date(own, self.zone) for own in values]
        for name, start, form, context in _DATE_FORMS:
            if any(getattr(time, name) != start for time in times):
                return self._with_context(times, form, context)
        return [str(time.year) for time in times]

    @staticmethod
    def _with_context(times: list[datetime.datetime], form: str, context: str) -> list[str]:
        labels, contexts = list[str](), [time.strftime(context) for time in times]
        # A whole date under the first tick would crowd one that soon follows.
        crowded = "," in context and len(set(contexts[:3])) > 1
        before = contexts[0] if crowded else ""
        for time, under in zip(times, contexts, strict=True):
            text = time.strftime(form)
            text = text.rstrip("0").rstrip(".") if "%f" in form else text
            if under != before:
                # The year of a few hours is told once.
                told = any("\n" in label for label in labels)
                text += "\n" + (under.split(",")[0] if told else under)
            labels.append(text)
            before = under
        return labels


def _date_steps(zone: Any) -> Iterator[tuple[float, Any]]:
    """Yield the round steps of time in days, from the shortest, each with its locator."""
    for power in range(6):
        for step in (10**power, 2 * 10**power, 5 * 10**power):
            yield step * _SECOND / 1e6, dates.MicrosecondLocator(step, zone)
    for unit, locator in ((_SECOND, dates.SecondLocator), (60 * _SECOND, dates.MinuteLocator)):
        for step in (1, 2, 5, 10, 15, 30):
            yield step * unit, locator(range(0, 60, step), tz=zone)
    for step in (1, 2, 3, 6, 12):
        yield step / 24, dates.HourLocator(range(0, 24, step), tz=zone)
    for step, last in ((1, 31), (2, 29), (4, 25), (7, 22), (14, 15)):
        yield step, dates.DayLocator(range(1, last + 1, step), tz=zone)
    for step in (1, 2, 3, 4, 6):
        yield 30.4 * step, dates.MonthLocator(range(1, 13, step), tz=zone)
    for step in (1, 2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000, 2000):
        yield 365.25 * step, dates.YearLocator(step, tz=zone)


def _on_linear_axis(low: float, high: float, most: int, options: dict[str, Any]) -> Iterator[Any]:
    for count in range(most - 1, 0, -1):
        locator = ticker.MaxNLocator(count, steps=[1, 2, 5, 10])
        locator.set_params(**options)
        yield locator.tick_values(low, high)


def _on_log_axis(low: float, high: float) -> Iterator[Any]:
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3)):
        yield np.outer(10**powers, multiples).ravel()
    for stride in range(1, powers.size):
        yield 10 ** powers[powers % stride == 0]


class Spaced(ticker.Locator):
    """Takes the closest round ticks whose labels stay apart on the axis as it is now."""

    def __init__(self, times: bool, zone: Any) -> None:
        self.times, self.zone = times, zone
        self.most, self.options = _MOST_TICKS, dict[str, Any]()

    def set_params(self, **options: Any) -> None:
        """Take what ``locator_params`` passes: a number of ticks, and options of `MaxNLocator`."""
        bins, ticks = options.pop("nbins", None), options.pop("numticks", None)
        # This refuses an unknown option now, and not when the figure is drawn.
        ticker.MaxNLocator(bins or "auto", **options)
        self.options |= options
        if bins is not None or ticks is not None:
            self.most = _MOST_TICKS if "auto" in (bins, ticks) else max(int(ticks or bins + 1), 2)

    def __call__(self) -> Sequence[float]:
        return self.tick_values(*self.axis.get_view_interval())  # type: ignore[union-attr]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Widen an empty range as the usual locator would."""
        if self.times:
            return dates.AutoDateLocator().nonsingular(v0, v1)
        if self.axis.get_scale() != "log":  # type: ignore[union-attr]
            return super().nonsingular(v0, v1)
        usual = ticker.LogLocator()
        usual.set_axis(self.axis)
        return usual.nonsingular(v0, v1)

    def _choices(self, axis: Any, low: float, high: float) -> Iterator[Any]:
        if not self.times:
            if axis.get_scale() == "log" and high >= 5 * low:
                yield from _on_log_axis(low, high)
            else:
                yield from _on_linear_axis(low, high, self.most, self.options)
            return
        for days, locator in _date_steps(self.zone):
            if high - low <= self.most * days:
                locator.set_axis(axis)
                yield locator()

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        """Return the ticks between two values."""
        low, high = sorted((vmin, vmax))
        slack, last = 1e-10 * (high - low), [low]
        for ticks in self._choices(self.axis, low, high):
            ticks = [own for own in ticks if low - slack <= own <= high + slack]
            if not ticks:
                continue
            if len(ticks) <= self.most and self._apart(self.axis, ticks, low, high):
                return ticks
            last = ticks
        return last[:1]

    def _apart(self, axis: Any, ticks: list[float], low: float, high: float) -> bool:
        across, box = axis.axis_name == "x", axis.axes.bbox
        size = axis.majorTicks[0].label1.get_size() * axis.axes.figure.dpi / 72
        start, end, *places = axis.get_transform().transform(np.array([low, high, *ticks]))
        steps = np.diff(places) / (end - start) * (box.width if across else box.height) / size
        labels = [own.split("\n") for own in axis.get_major_formatter().format_ticks(ticks)]
        if not across:
            lines = np.array([_LINE * len(own) for own in labels])
            return bool((steps >= (lines[1:] + lines[:-1] + _GAP) / 2).all())
        # Each line of the labels must keep clear of the next label that has such a line.
        for line in range(max(map(len, labels))):
            has = np.flatnonzero([len(own) > line for own in labels])
            widths = np.array([_DIGIT * len(labels[k][line]) for k in has])
            gaps = np.diff(np.append(0, np.cumsum(steps))[has])
            if (gaps < (widths[1:] + widths[:-1]) / 2 + _GAP).any():
                return False
        return True


_USUAL_LOCATORS = (ticker.AutoLocator, ticker.LogLocator)
_USUAL_FORMATTERS = (ticker.ScalarFormatter, ticker.LogFormatterSciNotation)
#: What HoloViews gives any axis of times.
_HOLOVIEWS_DATES = "%Y-%m-%d %H:%M:%S"


def tidy_ticks(axis: Any) -> None:
    """Give an axis our ticks and their labels, except where the caller has chosen others."""
    locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
    if axis.get_scale() not in ("linear", "log"):
        return
    times = isinstance(locator, dates.DateLocator) or isinstance(
        formatter, dates.AutoDateFormatter | dates.DateFormatter
    )
    zone = getattr(locator, "tz", None)
    if type(locator) in _USUAL_LOCATORS or isinstance(locator, dates.AutoDateLocator):
        axis.set_major_locator(Spaced(times, zone))
    usual = type(formatter) in _USUAL_FORMATTERS or isinstance(formatter, dates.AutoDateFormatter)
    if usual or getattr(formatter, "fmt", "") == _HOLOVIEWS_DATES:
        axis.set_major_formatter(Dates(zone) if times else Numbers())
        axis.set_minor_formatter(ticker.NullFormatter())
