"""Draw panels with hvplot."""

from itertools import cycle
from typing import Any

import holoviews as hv
import hvplot
import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._results.schema import POINT
from smoothband._views.frames import main_variable, to_frame, with_points
from smoothband._views.plot import text
from smoothband._views.plot.backdrop import GREY, atoms_on_axis, backdrop, cutoff_on_axis
from smoothband._views.plot.layers import layer, load_backend, stacked
from smoothband._views.plot.panels import Panel, panels

#: Okabe and Ito's colour-blind-safe colours, the darkest first.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
_LINE_STYLE = (
    "line_width", "line_dash", "linewidth", "linestyle", "alpha", "hover", "hover_tooltips",
)  # fmt: skip
_DEFAULTS = {"legend": "right", "padding": (0.02, 0.06)}
_HOVER = ("lower", "upper", "h", "eff_n", "flags")


def _interval(
    frame: pd.DataFrame,
    how: str,
    ends: tuple[str, str],
    style: dict[str, Any],
    dash: str = "dashed",
) -> list[Any]:
    lower, upper = (frame[end] for end in ends)
    style = style | {"hover": False}
    if how == "lines":
        lines = (frame[[POINT]].assign(estimate=end) for end in (lower, upper))
        style |= {"line_width": 1, "line_dash": dash}
        return [layer("line", line, **style) for line in lines]
    if how == "bars":
        bars = (
            frame[[POINT]].assign(estimate=(lower + upper) / 2, half=(upper - lower) / 2).dropna()
        )
        drawn = layer("errorbars", bars, yerr1="half", **style)
        return [drawn] if len(bars) else []
    # One area for each unbroken run, since a polygon cannot hold a gap.
    known = lower.notna() & upper.notna()
    runs = frame[[POINT]].assign(estimate=lower, upper=upper)[known].groupby((~known).cumsum())
    style |= {"alpha": 0.2, "line_width": 0, "stacked": False}
    return [layer("area", run, y2="upper", **style) for _, run in runs]


def _curve(
    frame: pd.DataFrame,
    ci: str | None,
    band: bool,
    labels: tuple[str, str, str],
    style: dict[str, Any],
    line_style: dict[str, Any],
) -> tuple[list[Any], Any]:
    """Return one curve's intervals, and its line."""
    dots = len(frame) == 1 or frame[POINT].dtype.kind not in "iufM"
    behind = []
    if ci and "lower" in frame:
        how = "bars" if dots else ci
        behind += _interval(frame, how, ("lower", "upper"), style | {"label": labels[1]})
    if band:
        ends = "band_lower", "band_upper"
        behind += _interval(frame, "lines", ends, style | {"label": labels[2]}, "dotted")
    hover = [name for name in _HOVER if name in frame]
    style = style | {"label": labels[0], "hover_cols": hover} | line_style
    shown = frame[[POINT, "estimate", *hover]]
    if dots:
        return behind, layer("scatter", shown, **{"size": 45} | style)
    return behind, layer("line", shown, **{"line_width": 2} | style)


def _atoms(result: xr.Dataset, panel: Panel, options: dict[str, Any]) -> list[Any]:
    """Mark each atom near the curve by an upright line, with its shares in the legend."""
    if "atom_share" not in result.data_vars:
        return []
    positions, axis, lines = atoms_on_axis(result), panel.frame[POINT], []
    shares = result["atom_share"].transpose("atom", ..., missing_dims="ignore").values
    span, top = axis.max() - axis.min(), panel.frame["estimate"].max()
    for at, own in zip(positions, shares.reshape(len(positions), -1), strict=True):
        if axis.min() - span / 2 <= at <= axis.max() + span / 2:
            name = f"{at:g}" if isinstance(at, float) else str(at)
            label = f"atom at {name}: " + ", ".join(f"{share:.1%}" for share in own)
            style = {"color": "black", "line_dash": "dashed", "label": label, "hover": False}
            line = pd.DataFrame({POINT: [at, at], "estimate": [0.0, top]})
            lines.append(layer("line", line, **options | style))
    return lines


def _cutoff(result: xr.Dataset, panel: Panel, options: dict[str, Any]) -> list[Any]:
    """Mark the cutoff by an upright line, as tall as the curve's intervals."""
    if "cutoff" not in result.coords:
        return []
    at, heights = cutoff_on_axis(result), panel.frame.filter(["estimate", "lower", "upper"]).stack()
    if not panel.frame[POINT].min() <= at <= panel.frame[POINT].max():
        return []
    line = pd.DataFrame({POINT: [at, at], "estimate": [heights.min(), heights.max()]})
    style = {
        "color": GREY,
        "line_dash": "dashed",
        "line_width": 1,
        "label": "cutoff",
        "hover": False,
    }
    return [layer("line", line, **options | style)]


def _overlay(
    result: xr.Dataset,
    panel: Panel,
    ci: str | None,
    band: bool,
    data: Any,
    label: str | None,
    options: dict[str, Any],
) -> hv.Overlay:
    options = {"xlabel": panel.xlabel, "ylabel": panel.ylabel} | options
    line_style = {key: options.pop(key) for key in _LINE_STYLE if key in options}
    colours = options.pop("color", PALETTE)
    percent = f"{100 * result.attrs.get('level', 0.95):g}%"
    behind = [] if data is None else [backdrop(result, panel, data, options)]
    lines: list[Any] = []
    curves = panel.frame.groupby("curve", sort=False)
    for (name, frame), colour in zip(
        curves, cycle([colours] if isinstance(colours, str) else colours)
    ):
        name = ", ".join(part for part in (text.literal(label or ""), str(name)) if part)
        labels = (name,) * 3 if name else ("estimate", f"{percent} interval", f"{percent} band")
        own, line = _curve(frame, ci, band, labels, options | {"color": colour}, line_style)
        behind, lines = behind + own, [*lines, line]
    lines += _atoms(result, panel, options) + _cutoff(result, panel, options)
    doubtful = panel.frame[(panel.frame["flags"] != "") & panel.frame["estimate"].notna()]
    if len(doubtful):
        style = {
            "marker": "d",
            "color": "black",
            "size": 60,
            "label": "doubtful",
            "hover": False,
        }
        lines.append(layer("scatter", doubtful, **style | options))
    # Labelled dimensions name the hover's lines, and link only like axes in a layout.
    names = {POINT: panel.xlabel, "estimate": panel.ylabel}
    if len({panel.xlabel, panel.ylabel, *_HOVER}) < len(_HOVER) + 2:
        names = {name: f"{words} " + " " * k for k, (name, words) in enumerate(names.items())}
    names |= {end: f"{panel.ylabel}, {end}" for end in ("lower", "upper")}
    layers = [text.legible(own.redim.label(**names)) for own in behind + lines]
    # hvplot's legend option reaches no overlay that is made of lines alone.
    place = options["legend"]
    legend = {"legend_position": place} if isinstance(place, str) else {"show_legend": bool(place)}
    return hv.Overlay(layers).opts(title=options["title"], **legend)


def _heat_map(result: xr.Dataset, options: dict[str, Any]) -> Any:
    main = main_variable(result)
    if set(result[main].dims) != {"given", POINT}:
        raise ValueError(
            "A heat map needs one curve for each of several given; select a group first."
        )
    described = [c for c in result.coords.values() if c.dims == ("given",) and c.name != "given"]
    varying = [c for c in described if np.unique(c.values).size > 1]
    axis = varying[0] if len(varying) == 1 else result["given"]
    frame = to_frame(result).groupby([POINT, axis.name])[main].first().rename("estimate")
    surface = frame.rename_axis([POINT, "given"]).to_xarray()
    labels = {"xlabel": text.axis_label(axis), "ylabel": text.axis_label(result[POINT])}
    style = {"cmap": "viridis", "clabel": text.axis_label(result[main]), **labels}
    mesh = hvplot.hvPlot(surface).quadmesh("given", POINT, "estimate", **style | options)
    return hv.Overlay([mesh]).opts(title=options["title"])


def _default_title(result: xr.Dataset, shown: list[Panel], ci: str | None, gradients: bool) -> str:
    if not any(panel.frame["estimate"].notna().any() for panel in shown):
        flags = sorted({flag for panel in shown for flag in panel.frame["flags"] if flag})
        words = f"Nothing to draw: every estimate is NaN ({'; '.join(flags)})"
        warn(words)
        return words
    if not ci or "lower" not in shown[0].frame:
        return ""
    robust = "ci_rbc" in result and result.attrs.get("bias_corrected", 1) and not gradients
    percent = f"{100 * result.attrs.get('level', 0.95):g}%"
    return f"{percent} {'robust bias-corrected' if robust else 'conventional'} intervals"


def plot(
    result: xr.Dataset,
    ci: str | None,
    band: bool | None,
    data: Any,
    x: str | None,
    gradients: bool,
    kind: str | None,
    label: str | None,
    options: dict[str, Any],
) -> Any:
    """Draw any result. See `Accessor.plot`."""
    load_backend()
    result = with_points(result)
    ci = checks.choice("ci", ci, ("area", "lines", "bars")) if ci else None
    shown = panels(result, x, checks.flag("gradients", gradients))
    has_band = all("band_lower" in panel.frame for panel in shown)
    if band and not has_band:
        raise ValueError("There is no uniform band along this axis: fit its points with band=True.")
    if gradients and data is not None:
        raise ValueError("data cannot be drawn behind gradients, which are on another scale.")
    surface = set(result[main_variable(result)].dims) == {"given", POINT}
    several = surface and result.sizes["given"] > len(PALETTE)
    heat = checks.choice("kind", kind, ("lines", "heatmap")) == "heatmap" if kind else several
    default = _default_title(result, shown, None if heat else ci, gradients)
    options = options | {"title": text.title(options.get("title", default))}
    if heat:
        checks.unused("on a heat map", data=data is not None, band=bool(band), label=bool(label))
        return _heat_map(result, options)
    band = has_band if band is None else checks.flag("band", band)
    options = {"width": 720, "height": 380 if len(shown) == 1 else 280, **_DEFAULTS} | options
    if options.get("responsive") or "frame_width" in options:
        del options["width"]
    overlays = [_overlay(result, panel, ci, band, data, label, options) for panel in shown]
    return overlays[0] if len(overlays) == 1 else stacked(overlays)
