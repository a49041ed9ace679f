"""Give each curve of a panel its colour and its entry in the legend.

Groups differ in hue. Quantiles and conditioning points, which have an order, are shades of it.
"""

import colorsys
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothband._base.errors import show
from smoothband._views.plot.marks import GREY

#: Okabe and Ito's colour-blind-safe colours, the darkest first.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
#: The legend names every hue and every shade up to the first number, which is the hours of a day.
#: Of more it names as many as the second, and says so.
_ALL_ENTRIES, _SOME_ENTRIES = 24, 10


def _hex(*channels: float) -> str:
    return "#" + "".join(f"{round(255 * own):02X}" for own in channels)


def _is_rgb(colour: Any) -> bool:
    listed = isinstance(colour, tuple | list | np.ndarray)
    return listed and len(colour) in (3, 4) and all(isinstance(own, Real) for own in colour)


def _one_colour(colour: Any) -> str:
    """Return a CSS name or a code, which every back end knows."""
    if _is_rgb(colour) and min(colour) >= 0 and max(colour) <= 255:
        # matplotlib's run up to 1, and bokeh's up to 255.
        top = 255 if max(colour[:3]) > 1 else 1
        return _hex(*(own / top for own in colour[:3]), *(min(own, 1) for own in colour[3:]))
    if not isinstance(colour, str):
        raise TypeError(
            f"color must be a name, a code such as '#0072B2', an RGB tuple, or a list or cycle of "
            f"them; got {show(colour)}."
        )
    if not colour.startswith("#"):
        with suppress(ImportError, ValueError):
            from matplotlib import colors

            return colour if colour in colors.CSS4_COLORS else colors.to_hex(colour)
    return colour


def read_colours(chosen: Any) -> str | list[str] | None:
    """Return the option ``color`` as one colour or a list of them."""
    if chosen is None:
        return None
    if isinstance(chosen, str) or _is_rgb(chosen):
        return _one_colour(chosen)
    # The cycles of HoloViews and matplotlib. Iterating over the first would never end.
    if hasattr(chosen, "by_key"):
        chosen = chosen.by_key().get("color", [])
    elif type(chosen).__module__.startswith("holoviews"):
        chosen = getattr(chosen, "values", chosen)
    if not isinstance(chosen, list | tuple | np.ndarray | pd.Series | pd.Index) or not len(chosen):
        return _one_colour(chosen)
    return [_one_colour(colour) for colour in chosen]


def hues(count: int, chosen: str | Sequence[str] | None) -> list[str]:
    """Return so many colours: the caller's in turn, or ones that all differ."""
    if chosen is not None:
        return list(np.resize([chosen] if isinstance(chosen, str) else list(chosen), count))
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    wheel = np.linspace(0.72, 0, count)
    return [
        _hex(*colorsys.hls_to_rgb(hue, 0.36 + 0.12 * (k % 2), 0.75)) for k, hue in enumerate(wheel)
    ]


def shade(colour: str, place: int, count: int) -> str:
    """Return one of some shades of a colour, from light to dark."""
    if count == 1:
        return colour
    if not colour.startswith("#"):
        from bokeh.colors import named

        if not hasattr(named, colour):
            raise ValueError(
                f"color must be a CSS name or a code such as '#0072B2'; got {colour!r}."
            )
        colour = getattr(named, colour).to_hex()
    code = colour[1:] if len(colour) > 5 else "".join(2 * digit for digit in colour[1:])
    hue, _, saturation = colorsys.rgb_to_hls(*(own / 255 for own in bytes.fromhex(code[:6])))
    return _hex(*colorsys.hls_to_rgb(hue, 0.68 - 0.5 * place / (count - 1), 0.8 * saturation))


def _named(names: pd.Index) -> set[str]:
    """Return the names that the legend has room for, evenly spread."""
    count = names.size if names.size <= _ALL_ENTRIES else _SOME_ENTRIES
    return set(names[np.linspace(0, names.size - 1, count).round().astype(int)])


class Look(NamedTuple):
    """How one curve is told from the others."""

    colour: str
    label: str


class Looks:
    """The looks of a panel's curves, from its columns ``group`` and ``level``."""

    def __init__(self, frame: pd.DataFrame, chosen: str | Sequence[str] | None) -> None:
        self.groups, self.levels = (pd.Index(frame[name].unique()) for name in ("group", "level"))
        #: A list of colours for curves that differ only in level is theirs, one each.
        self._listed = self.groups.size == 1 and not isinstance(chosen, str | None)
        self._hues = hues(self.levels.size if self._listed else self.groups.size, chosen)
        #: The colour for curves that are too many to tell apart.
        self.first = hues(1, chosen)[0]
        self._shown = _named(self.groups) | _named(self.levels)

    def hue(self, group: str) -> str:
        """Return a group's colour, or grey if no curve is that group's alone."""
        return self._hues[self.groups.get_loc(group)] if group in self.groups else GREY

    def of(self, group: str, level: str) -> Look:
        """Return a curve's look. With several groups, the legend names the middle one of each."""
        place = self.levels.get_loc(level)
        colour = (
            self._hues[place] if self._listed else shade(self.hue(group), place, self.levels.size)
        )
        if self.groups.size == 1:
            return Look(colour, ", ".join(filter(None, (group, level))) * (level in self._shown))
        return Look(colour, group * (group in self._shown and place == self.levels.size // 2))

    def unnamed(self) -> str:
        """Return the entry that tells of the curves that the legend has no room for, if any."""
        count = sum(name not in self._shown for name in (*self.groups, *self.levels))
        return f"and {count} between these" if count else ""

    def level_keys(self) -> list[Look]:
        """Return grey entries for the levels, if several groups have them."""
        count = self.levels.size
        if min(self.groups.size, count) == 1:
            return []
        return [
            Look(shade("#808080", k, count), own)
            for k, own in enumerate(self.levels)
            if own in self._shown
        ]
