"""A panel's curves as marks: lines, intervals, doubtful stretches and a fan's ranges."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smoothband._results.schema import POINT
from smoothband._views.plot.colours import Look, Looks
from smoothband._views.plot.marks import GREY, Mark, segment
from smoothband._views.plot.panels import Panel

_HOVER = ("curve", "label", "lower", "upper", "h", "eff_n", "flags")
#: How much of its colour a doubtful stretch keeps.
_FADED = 0.35
#: The width that the curves share at one label of a categorical axis.
_DODGE = 0.5
#: More curves than this are a crowd: thin lines of one colour, without intervals.
MOST_CURVES = 60
#: A line is no darker where it crosses itself, so a crowd is dealt into so many.
_LAYERS = 8
#: How much colour each range of a fan adds, and each interval that lies on those.
_RANGE, _ON_FAN = 0.1, 0.3
#: If over this share of a fan's intervals overlap the next, each curve gets so many bars instead.
_OVERLAP, _FEW_BARS = 0.25, 5


@dataclass(frozen=True)
class Style:
    """The caller's choices."""

    ci: str | None
    band: bool
    label: str
    percent: str
    #: Whether the levels are quantiles that are read from the top down.
    fan: bool = False


def _span(frame: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    return frame[[POINT]].assign(estimate=frame[f"{prefix}lower"], upper=frame[f"{prefix}upper"])


def _edges(span: pd.DataFrame, look: Look, dash: str) -> list[Mark]:
    return [
        Mark("line", segment(span[POINT], span[end]), *look, dash=dash)
        for end in ("estimate", "upper")
    ]


def areas(span: pd.DataFrame, shown: pd.Series, look: Look, alpha: float) -> list[Mark]:
    """Return one area for each unbroken run, since a polygon cannot hold a gap."""
    shown = shown & span.notna().all(axis=1)
    return [Mark("area", run, *look, alpha) for _, run in span[shown].groupby((~shown).cumsum())]


def _beside(mask: pd.Series) -> pd.Series:
    return mask.shift(1, fill_value=False) | mask.shift(-1, fill_value=False)


def marks_of_curve(
    frame: pd.DataFrame, look: Look, style: Style, dots: bool, alpha: float
) -> tuple[list[Mark], list[Mark]]:
    """Return what lies behind one curve, and the curve."""
    alone = look.label == "estimate"
    interval, band = (
        look._replace(label=f"{style.percent} {own}") if alone else look
        for own in ("interval", "band")
    )
    doubtful = ~frame["flags"].isin(("", "interpolated")) & frame["estimate"].notna()
    faded = doubtful & _beside(doubtful) & (not dots)
    reach, behind = faded | _beside(faded), []
    if style.ci and "lower" in frame:
        span = _span(frame)
        if dots or style.ci == "bars":
            behind += [Mark("bars", span.dropna(), *interval)] * bool(len(span.dropna()))
        elif style.ci == "lines":
            behind += _edges(span, interval, "dashed")
        else:
            behind += areas(span, reach, look._replace(label=""), alpha * _FADED) + areas(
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


def _ranges(panel: Panel, colour: str) -> list[Mark]:
    """Shade from the lowest quantile to the highest, from the second to the second, and so on."""
    curves = [own.reset_index() for _, own in panel.frame.groupby("level", sort=False)]
    marks = []
    for low, high in zip(curves[: len(curves) // 2], reversed(curves), strict=False):
        span = low[[POINT, "estimate"]].assign(upper=high["estimate"])
        marks += areas(span, span[POINT].notna(), Look(colour, ""), _RANGE)
    return marks


def _overlapping(panel: Panel) -> bool:
    """Tell whether the intervals of a fan's neighbouring curves mostly run into each other."""
    if "lower" not in panel.frame:
        return False
    below = panel.frame.groupby(["group", POINT], sort=False)["upper"].shift()
    return bool((panel.frame["lower"] < below)[below.notna()].mean() > _OVERLAP)


def _staggered(frame: pd.DataFrame, place: float, log: bool) -> pd.DataFrame:
    """Return a few of a curve's points, shifted by its place among the curves, from 0 to 1."""
    x = frame[POINT].to_numpy().astype(float)
    x = np.log(x) if log else x
    wanted = x[0] + (x[-1] - x[0]) * (np.arange(_FEW_BARS) + 0.25 + 0.7 * place) / _FEW_BARS
    return frame.iloc[np.unique(np.abs(x - wanted[:, None]).argmin(axis=1))]


def count_curves(panel: Panel) -> int:
    """Return how many curves a panel holds."""
    return len(panel.frame[["group", "level"]].drop_duplicates())


def _crowd(panel: Panel, looks: Looks, style: Style) -> list[Mark]:
    """Return all curves as a few lines with gaps, since a back end takes long over each layer."""
    frame, count = panel.frame.reset_index(drop=True), count_curves(panel)
    frame["curve"] = (frame["group"] + ", " + frame["level"]).str.strip(", ")
    gaps = frame.drop_duplicates("curve", keep="last").assign(estimate=np.nan)
    hover = tuple(name for name in _HOVER if name in frame)
    lines = pd.concat([frame, gaps]).sort_index(kind="stable")[[POINT, "estimate", *hover]]
    dots = panel.apart or bool(panel.ticks) or len(frame) == count
    label = style.label or f"{count:,} {'estimates' if dots else 'curves'}"
    look = Mark("line", lines, looks.first, label, 0.25, 0.7, hover=hover)
    look = replace(look, kind="dots", alpha=0.5, size=16) if dots else look
    layers = lines.groupby(pd.factorize(lines["curve"])[0] % _LAYERS)
    return [replace(look, frame=own) for _, own in layers]


def _dodged(panel: Panel, frame: pd.DataFrame, place: float) -> pd.DataFrame:
    """Move one curve's dots aside from the others'. Its place among them is from 0 to 1."""
    if panel.ticks:
        frame = frame.assign(label=[panel.ticks[int(own)] for own in frame[POINT]])
    step = 1 if panel.ticks else panel.frame[POINT].drop_duplicates().sort_values().diff().min()
    return frame.assign(**{POINT: frame[POINT] + _DODGE * (place - 0.5) * step})


def curve_marks(panel: Panel, looks: Looks, style: Style) -> list[Mark]:
    """Return all intervals, then the curves, then the entries that only the legend shows."""
    if count_curves(panel) > MOST_CURVES:
        return _crowd(panel, looks, style)
    curves = list(panel.frame.groupby(["group", "level"], sort=False))
    behind, front, several = list[Mark](), list[Mark](), len(curves) > 1
    alpha, downwards = 0.2 if len(curves) <= 4 else 0.12, -1 if style.fan else 1
    if style.fan and looks.groups.size == 1:
        behind, alpha = _ranges(panel, looks.hue(looks.groups[0])), _ON_FAN
    few_bars = style.fan and (style.ci == "bars" or (style.ci == "area" and _overlapping(panel)))
    style = replace(style, ci=None) if few_bars else style
    for k, ((group, level), frame) in enumerate(curves[::downwards]):
        colour, name = looks.of(str(group), str(level))
        name = ", ".join(filter(None, (style.label, name))) if name or not several else ""
        if several:
            frame = frame.assign(curve=", ".join(filter(None, (str(group), str(level)))))
        if apart := panel.apart or bool(panel.ticks):
            frame = _dodged(panel, frame, (k + 0.5) / len(curves))
        # A key to lone dots with bars would pass for one more of them.
        look = Look(colour, name or "estimate" * (not several and not panel.apart))
        if few_bars and "lower" in frame:
            bars = _span(_staggered(frame, 1 - k / (len(curves) - 1), panel.log)).dropna()
            behind += [Mark("bars", bars, colour)] * bool(len(bars))
        own = marks_of_curve(frame, look, style, apart or len(frame) == 1, alpha)
        behind, front = behind + own[0], front + own[1]
    blank = panel.frame[[POINT]][:1].assign(estimate=np.nan)
    keys = [Mark("line", blank, *look, size=2) for look in looks.level_keys()[::downwards]]
    if unnamed := looks.unnamed():
        keys.append(Mark("line", blank, GREY, unnamed))
    if style.band and (several or style.label):
        keys.append(Mark("line", blank, GREY, f"{style.percent} band", dash="dotted"))
    if any(mark.hover and mark.alpha == _FADED for mark in front):
        keys.append(Mark("line", blank, GREY, "doubtful (faded)", _FADED, 2))
    front.sort(key=lambda mark: mark.kind == "diamonds")
    return behind + front + keys
