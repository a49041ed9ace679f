"""Names and values as plot text, kept from being read as formulas or templates."""

import re
import textwrap
from collections.abc import Collection

import numpy as np
import xarray as xr

from smoothband._views.frames import distinct_text, zoned_values
from smoothband._views.printed import one_line

# The word joiner takes no room, and keeps a delimiter from being read as one.
_JOINER = "\u2060"
_UNBROKEN = "\u00a0=\u00a0"
#: Ticks are written in full between these sizes. Commas start above any year.
SMALLEST_IN_FULL, COMMAS_FROM, LARGEST_IN_FULL = 1e-6, 1e4, 1e12
#: A panel with room for fewer characters than this is narrow, and has a smaller title.
SHORT_LINE = 42
#: An axis of labels names at most so many.
_MOST_LABELS = 20


def literal(text: object, matplotlib: bool) -> str:
    """Return text that matplotlib, or else bokeh, draws as it stands."""
    text = "\n".join(map(one_line, str(text).split("\n")))
    if matplotlib:
        text = text.replace("$", r"\$")
        # A legend skips any label that starts with an underscore.
        return f" {text}" if text.startswith("_") else text
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", rf"\1{_JOINER}", text)


def wrapped(text: str, width: int) -> str:
    """Break each line of a title at a width, but not between a name and its value."""
    lines = text.replace(" = ", _UNBROKEN).split("\n")
    filled = (
        textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines
    )
    return "\n".join(filled).replace(_UNBROKEN, " = ")


def name_of(variable: xr.DataArray) -> str:
    """Return a variable's long name."""
    return str(variable.attrs.get("long_name", variable.name))


def axis_label(variable: xr.DataArray) -> str:
    """Return a variable's long name with its units."""
    name = name_of(variable)
    units = variable.attrs.get("units") or variable.attrs.get("timezone")
    return f"{name} ({units})" if units else name


def labels_of(coordinate: xr.DataArray) -> list[str]:
    """Write a coordinate's values briefly, yet so that they can be told apart."""
    if coordinate.attrs.get("timezone") == "UTC":
        # Times that are drawn in UTC keep their own zone as their units.
        coordinate = coordinate.assign_attrs(timezone=coordinate.attrs.get("units", "UTC"))
    values = zoned_values(coordinate)
    if values.dtype.kind == "M" or (len(values) and hasattr(values[0], "calendar")):
        for form in ("%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S"):
            texts = values.map(lambda time, form=form: time.strftime(form), na_action="ignore")
            if texts.nunique() == values.nunique():
                return list(texts.map(str))
    return list(distinct_text(values))


def one_label(coordinate: xr.DataArray) -> str:
    """Write a coordinate that has one value, with its name."""
    return f"{name_of(coordinate)} = {labels_of(coordinate)[0]}"


def numbered(labels: list[str], most: int = _MOST_LABELS) -> dict[float, str]:
    """Return the ticks of an axis whose labels lie at 0, 1, 2 and so on."""
    step = -(-len(labels) // most)
    return {k: labels[k] for k in range(0, len(labels), step)}


def kept_apart(labels: Collection[str], characters: float) -> tuple[list[str], int]:
    """Return labels for an axis with room for so many characters, wrapped or else with an angle."""
    each = int(characters / max(len(labels), 1)) - 1
    broken = [wrapped(label, max(each, 1)).split("\n") for label in labels]
    if all(len(lines) <= 2 and max(map(len, lines)) <= each for lines in broken):
        return ["\n".join(lines) for lines in broken], 0
    return list(labels), 45 if each >= 3 else 90


def tick_numbers(ticks: Collection[float], log: bool) -> list[str]:
    """Write ticks as 300,000 or 0.0025. On a linear axis they all have as many decimals."""
    top = max(map(abs, ticks), default=0.0)
    least = min(ticks, default=1.0) if log else top or 1.0
    if top >= LARGEST_IN_FULL or least < SMALLEST_IN_FULL:
        rounded = (tick if log or abs(tick) > 1e-12 * top else 0 for tick in ticks)
        return [
            re.sub(r"\.?0*e\+?(-?)0?", r"e\1", f"{own:.11e}") if own else "0" for own in rounded
        ]
    # The caller's own ticks, such as thirds, may have no last digit.
    step = np.diff(np.unique(list(ticks))).min(initial=top)
    needed = [
        next(
            k
            for k in range(20)
            if abs(round(tick, k) - tick) <= 2e-4 * (min(tick, step) if log else step)
        )
        for tick in map(float, ticks)
    ]
    decimals = needed if log else np.full(len(needed), max(needed, default=0))
    comma = "," * int(top >= COMMAS_FROM)
    return [f"{tick:z{comma}.{k}f}" for tick, k in zip(ticks, decimals, strict=True)]
