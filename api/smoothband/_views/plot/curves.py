"""A panel's curves as marks: lines, intervals, doubtful stretches and guides."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.backdrop import on_axis
from smoothband._views.plot.colours import Look, Looks
from smoothband._views.plot.marks import GREY, Mark, segment
from smoothband._views.plot.panels import Panel

_HOVER = ("curve", "label", "lower", "upper", "h", "eff_n", "flags")
#: How much of its colour a doubtful stretch keeps.
_FADED = 0.35
#: The width that the curves share at one label of a categorical axis.
_DODGE = 0.5


@dataclass(frozen=True)
class Style:
    """The caller's choices."""

    ci: str | None
    band: bool
    label: str
    percent: str


def _span(frame: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    return frame[[POINT]].assign(estimate=frame[f"{prefix}lower"], upper=frame[f"{prefix}upper"])


def _edges(span: pd.DataFrame, look: Look, dash: str) -> list[Mark]:
    return [
        Mark("line", segment(span[POINT], span[end]), *look, dash=dash)
        for end in ("estimate", "upper")
    ]


def _areas(span: pd.DataFrame, shown: pd.Series, look: Look, alpha: float) -> list[Mark]:
    """Return one area for each unbroken run, since a polygon cannot hold a gap."""
    shown = shown & span.notna().all(axis=1)
    return [Mark("area", run, *look, alpha) for _, run in span[shown].groupby((~shown).cumsum())]


def _beside(mask: pd.Series) -> pd.Series:
    return mask.shift(1, fill_value=False) | mask.shift(-1, fill_value=False)


def _curve(
    frame: pd.DataFrame, look: Look, style: Style, dots: bool, alpha: float
) -> tuple[list[Mark], list[Mark]]:
    """Return what lies behind one curve, and the curve."""
    alone = look.label == "estimate"
    interval, band = (
        look._replace(label=f"{style.percent} {own}") if alone else look
        for own in ("interval", "band")
    )
    doubtful = (frame["flags"] != "") & frame["estimate"].notna()
    faded = doubtful & _beside(doubtful) & (not dots)
    reach, behind = faded | _beside(faded), []
    if style.ci and "lower" in frame:
        span = _span(frame)
        if dots or style.ci == "bars":
            behind += [Mark("bars", span.dropna(), *interval)] * bool(len(span.dropna()))
        elif style.ci == "lines":
            behind += _edges(span, interval, "dashed")
        else:
            behind += _areas(span, reach, look._replace(label=""), alpha * _FADED) + _areas(
                span, ~faded, interval, alpha
            )
    if style.band:
        behind += _edges(_span(frame, "band_"), band, "dotted")
    hover = tuple(name for name in _HOVER if name in frame)
    line = frame[[POINT, "estimate", *hover]]
    if dots:
        front = [Mark("dots", line, *look, size=45, hover=hover)]
    else:
        sound = line.assign(estimate=line["estimate"].mask(faded))
        pale = line.assign(estimate=line["estimate"].where(reach))
        front = [Mark("line", pale, look.colour, alpha=_FADED, size=2, hover=hover)] * bool(
            faded.any()
        )
        front.append(Mark("line", sound, *look, size=2, hover=hover))
    lone = frame.loc[doubtful & ~faded, [POINT, "estimate"]]
    return behind, front + [Mark("diamonds", lone, "black", "doubtful", size=45)] * bool(len(lone))


def curve_marks(panel: Panel, looks: Looks, style: Style) -> list[Mark]:
    """Return all intervals, then the curves, then the entries that only the legend shows."""
    curves = panel.frame.groupby(["group", "level"], sort=False)
    behind, front, several = list[Mark](), list[Mark](), len(curves) > 1
    for k, ((group, level), frame) in enumerate(curves):
        colour, name = looks.of(str(group), str(level))
        name = ", ".join(filter(None, (style.label, name))) if name or not several else ""
        if several:
            frame = frame.assign(curve=", ".join(filter(None, (str(group), str(level)))))
        if panel.ticks:
            shift = _DODGE * ((k + 0.5) / len(curves) - 0.5)
            frame = frame.assign(
                label=[panel.ticks[int(own)] for own in frame[POINT]],
                **{POINT: frame[POINT] + shift},
            )
        look = Look(colour, name or "estimate" * (not several))
        dots = bool(panel.ticks) or len(frame) == 1
        own = _curve(frame, look, style, dots, 0.2 if len(curves) <= 4 else 0.12)
        behind, front = behind + own[0], front + own[1]
    blank = panel.frame[[POINT]][:1].assign(estimate=np.nan)
    keys = [Mark("line", blank, *look, size=2) for look in looks.level_keys()]
    if style.band and (several or style.label):
        keys.append(Mark("line", blank, GREY, f"{style.percent} band", dash="dotted"))
    if any(mark.hover and mark.alpha == _FADED for mark in front):
        keys.append(Mark("line", blank, GREY, "doubtful (faded)", _FADED, 2))
    front.sort(key=lambda mark: mark.kind == "diamonds")
    return behind + front + keys


def guides(result: xr.Dataset, panel: Panel, heights: tuple[float, float]) -> list[Mark]:
    """Return the lines that help to read the curves: zero, a cutoff, and a density's atoms."""
    low, high, marks = panel.frame[POINT].min(), panel.frame[POINT].max(), []
    if "contrast" in result.attrs:
        ends = [low - 0.5, high + 0.5] if panel.ticks else [low, high]
        marks.append(Mark("line", segment(ends, [0.0, 0.0]), "black", size=0.8))
    if has_cutoff(result) and low <= (at := on_axis(result["cutoff"])[0]) <= high:
        marks.append(Mark("line", segment([at, at], heights), GREY, "cutoff", dash="dashed"))
    if "atom_share" in result.data_vars:
        atoms = on_axis(result["atom"])
        shares = result["atom_share"].transpose("atom", ..., missing_dims="ignore").values
        for at, own in zip(atoms, shares.reshape(len(atoms), -1), strict=True):
            if low - (high - low) / 2 <= at <= high + (high - low) / 2:
                listed = [
                    f"{share:.1%}" for share in (own if own.size <= 3 else (own.min(), own.max()))
                ]
                label = f"atom at {format(at, 'g') if isinstance(at, float) else at}: "
                label += (", " if own.size <= 3 else " to ").join(listed)
                marks.append(
                    Mark(
                        "line", segment([at, at], [0.0, heights[1]]), "black", label, dash="dashed"
                    )
                )
    return marks
