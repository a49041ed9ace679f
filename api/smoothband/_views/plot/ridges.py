"""Densities as shapes: filled, stacked as ridgelines, or mirrored as violins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import limits
from smoothband._results.schema import POINT
from smoothband._views.plot.colours import PALETTE, Look, Looks, hues
from smoothband._views.plot.curves import Style, areas, marks_of_curve
from smoothband._views.plot.guides import guides
from smoothband._views.plot.marks import GREY, Axis, Mark, Scene, segment
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.positions import as_numbers
from smoothband._views.plot.wishes import Wishes

#: The height of the highest ridge, and half the width of the widest violin, in rows or columns.
_RIDGE, _VIOLIN = 1.7, 0.48
#: The opacity of the area under a density, and of its interval over that.
_FILL, _INTERVAL = 0.15, 0.3
#: More ridges or violins than this could not be read; and an axis names at most so many.
_MOST, _MOST_NAMED = 60, 24
_HEIGHTS = ["estimate", "lower", "upper", "band_lower", "band_upper"]


def require_density(result: xr.Dataset, option: str) -> None:
    """Refuse a curve whose area means nothing."""
    label = result["estimate"].attrs.get("long_name", "") if "estimate" in result else ""
    if not label.startswith("density of") or {"contrast", "relative_to"} & result.attrs.keys():
        raise ValueError(f"{option} draws densities, such as those of density(..., by=...).")


def _under(frame: pd.DataFrame, base: float, colour: str) -> list[Mark]:
    span = frame[[POINT]].assign(estimate=base, upper=frame["estimate"])
    return areas(span, span["upper"].notna(), Look(colour, ""), _FILL)


def fills(panel: Panel, looks: Looks) -> list[Mark]:
    """Return the area under each of a panel's densities."""
    curves = panel.frame.groupby(["group", "level"], sort=False)
    return [
        mark
        for (group, level), frame in curves
        for mark in _under(frame, 0.0, looks.of(str(group), str(level))[0])
    ]


def highest(panel: Panel, style: Style) -> float:
    """Return the height that a panel's densities need, with any intervals."""
    top = panel.frame["estimate"].max()
    drawn = ["estimate", *["upper"] * bool(style.ci), *["band_upper"] * style.band]
    return min(panel.frame.filter(drawn).max(axis=None), 1.5 * top)


def _turned(mark: Mark) -> Mark:
    """Return a mark with its two axes exchanged."""
    frame = mark.frame
    if mark.kind != "area":
        return replace(mark, frame=frame.rename(columns={POINT: "estimate", "estimate": POINT}))
    across = pd.concat([frame["estimate"], frame["upper"][::-1]], ignore_index=True)
    along = pd.concat([frame[POINT], frame[POINT][::-1]], ignore_index=True)
    return replace(mark, kind="shape", frame=segment(across, along), label="")


def _in_days(marks: list[Mark], axis: Axis) -> tuple[list[Mark], Axis]:
    """Return dates as numbers under dated ticks, since HoloViews fills no outline of dates."""
    dates = pd.concat([mark.frame[POINT] for mark in marks])
    origin, span = dates.min(), dates.max() - dates.min()
    unit = next((unit for unit in ("D", "h", "min") if span > pd.Timedelta(10, unit)), "ms")
    ticks = pd.Series(pd.date_range(origin, dates.max(), 5).round(unit))
    asked = axis.asked and as_numbers(pd.Series(axis.asked, dtype=dates.dtype), origin)
    ends: Any = None if asked is None else tuple(None if np.isnan(end) else end for end in asked)
    labels = dict(zip(as_numbers(ticks, origin).tolist(), ticks.astype(str), strict=True))
    frames = (m.frame.assign(**{POINT: as_numbers(m.frame[POINT], origin)}) for m in marks)
    moved = [replace(mark, frame=frame) for mark, frame in zip(marks, frames, strict=True)]
    return moved, Axis(axis.label, asked=ends, ticks=labels)


@dataclass(frozen=True)
class Ridges:
    """One panel's densities, each on a line of its own."""

    result: xr.Dataset
    panel: Panel
    style: Style
    wishes: Wishes
    #: The `highest` of all panels.
    top: float
    #: Whether they are violins.
    upright: bool

    def _marks(self, frame: pd.DataFrame, base: float, colour: str) -> list[Mark]:
        """Return one density on its base, and for a violin its mirror image."""
        behind, front = list[Mark](), list[Mark]()
        for reach in (_VIOLIN, -_VIOLIN) if self.upright else (_RIDGE,):
            heights = base + reach / self.top * frame.filter(_HEIGHTS).clip(0, self.top)
            scaled = frame.assign(**heights.to_dict("series"))
            interval, line = marks_of_curve(scaled, Look(colour, ""), self.style, False, _INTERVAL)
            behind, front = behind + _under(scaled, base, colour) + interval, front + line
        # Hovering shows the density itself, beside the height at which it is drawn.
        return behind + [
            replace(
                mark,
                size=1.3,
                frame=mark.frame.assign(density=frame["estimate"]),
                hover=("density",),
            )
            if mark.hover
            else mark
            for mark in front
        ]

    def _names(self, curves: list[tuple[str, ...]]) -> tuple[str, list[str]]:
        """Return what tells the densities apart, and the label of each."""
        names = [", ".join(filter(None, pair)) for pair in curves]
        starts = {name.partition(" = ")[0] for name in names}
        if len(starts) > 1 or any(name.count(" = ") != 1 for name in names):
            return "", names
        return (label := starts.pop()), [name.removeprefix(f"{label} = ") for name in names]

    def scene(self, along: Axis) -> Scene:
        """Lay them out, from the top down or from the left, along an axis of the variable."""
        frame, wishes = self.panel.frame, self.wishes
        curves = {
            (*map(str, key),): own for key, own in frame.groupby(["group", "level"], sort=False)
        }
        limits.check("The number of ridges or violins", len(curves), _MOST, "Select some first.")
        bases = np.arange(len(curves), dtype=float)[:: 1 if self.upright else -1]
        # Their places tell them apart, so many need no colours of their own.
        many = len(curves) > len(PALETTE) and wishes.colour is None
        colours = hues(len(curves), PALETTE[0] if many else wishes.colour)
        marks = [
            mark
            for own, base, colour in zip(curves.values(), bases, colours, strict=True)
            for mark in self._marks(own, base, colour)
        ]
        ends = (-0.6, len(curves) - 0.4) if self.upright else (-0.2, len(curves) - 0.7 + _RIDGE)
        reached = np.concatenate([bases, *(mark.heights() for mark in marks)])
        ends = ends[0], min(ends[1], max(reached.max() + 0.1, len(curves) - 0.4))
        marks += guides(self.result, self.panel, Looks(frame, GREY), along, ends)
        marks = [replace(mark, label=mark.label + mark.note, note="") for mark in marks]
        label, names = self._names([*curves])
        step = -(-len(names) // _MOST_NAMED)
        ticks = dict(zip(bases[::step].tolist(), names[::step], strict=True))
        across = wishes.axis(wishes.vertical, Axis(label, limits=ends, ticks=ticks), bases)
        if self.upright:
            marks, along = (
                _in_days(marks, along) if frame[POINT].dtype.kind == "M" else (marks, along)
            )
            return Scene([*map(_turned, marks)], across, along, "")
        return Scene(marks, along, across, "")
