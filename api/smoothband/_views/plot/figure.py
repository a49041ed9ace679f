"""Describe a result's figure: its facets and panels, their limits and their titles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.errors import listing, suggest, warn
from smoothband._results.schema import POINT
from smoothband._views.frames import level_of, main_variable, row_dims, to_frame, with_points
from smoothband._views.periodic import season_as_curve, seasons_of
from smoothband._views.plot.backdrop import backdrop
from smoothband._views.plot.colours import PALETTE, Looks
from smoothband._views.plot.curves import Style, curve_marks, guides
from smoothband._views.plot.marks import Figure, HeatMap, Mark, Scene
from smoothband._views.plot.panels import Panel, label_names, panels
from smoothband._views.plot.text import axis_label
from smoothband._views.predict import REGRESSIONS

#: Facets along ``col`` alone wrap after so many.
_WRAP = 3
#: Flags that put a point in doubt, and never send it far from the data.
_TAME = {"", "oversmoothed", "mass_point", "boundary", "bandwidth_raised", "few_clusters"}
#: Limits are set only if some mark reaches this many times the height of what matters beyond it.
_TOO_FAR = 0.3


@dataclass(frozen=True)
class Wishes:
    """The arguments of `Accessor.plot` that shape the figure."""

    ci: str | None
    band: bool | None
    data: Any
    x: str | None
    gradients: bool
    kind: str | None
    label: str | None
    row: str | None
    col: str | None
    colour: Any
    #: Whether there is room for a panel for each season.
    seasons: bool


def _what_matters(
    result: xr.Dataset, panel: Panel, style: Style, data: list[Mark]
) -> tuple[float, float]:
    """Return the heights of the sound points with their intervals, and of the bulk of the data."""
    frame = panel.frame.dropna(subset="estimate")
    sound = frame[np.array([_TAME.issuperset(own.split(", ")) for own in frame["flags"]], bool)]
    ends = ["lower", "upper"] * bool(style.ci) + ["band_lower", "band_upper"] * style.band
    if 4 * len(sound) >= len(frame):
        frame, heights = sound, sound["estimate"].to_numpy()
    else:
        # With few sound points to go by, the bulk of all must do.
        low, high = frame["estimate"].quantile([0.1, 0.9])
        heights = frame["estimate"].clip(2 * low - high, 2 * high - low).to_numpy()
    if (spans := frame.filter(ends).dropna()).size:
        # A few intervals that are far wider than the rest may run off the axes.
        room = np.ptp(heights) / 4 + (spans.max(axis=1) - spans.min(axis=1)).median()
        heights = np.append(
            heights, spans.to_numpy().clip(heights.min() - room, heights.max() + room)
        )
    for mark in data:
        if (own := mark.heights()).size:
            rows = mark.kind == "dots" and "binned" not in "".join(other.label for other in data)
            heights = np.append(
                heights, np.quantile(own, [0.02, 0.98]) if rows else [own.min(), own.max()]
            )
    from_zero = "contrast" in result.attrs or any(mark.kind != "dots" for mark in data)
    heights = np.append(heights, [0.0] * (from_zero or not heights.size))
    return float(heights.min()), float(heights.max())


def _limits(marks: list[Mark], low: float, high: float, always: bool) -> tuple[float, float] | None:
    every, span = np.concatenate([mark.heights() for mark in marks]), high - low
    beyond = max(low - every.min(initial=low), every.max(initial=high) - high) > _TOO_FAR * span
    return (low - 0.08 * span, high + 0.08 * span) if span > 0 and (beyond or always) else None


def _capital(text: str) -> str:
    """Capitalize a word of ours, and leave a user's name as it is."""
    ours = text.startswith(("density of", "share with", "bandwidth", "quantile", "gradient of"))
    return text[0].upper() + text[1:] if ours else text


def _title(result: xr.Dataset, panel: Panel, style: Style, gradients: bool) -> str:
    method = result.attrs.get("method")
    subject = result[main_variable(result)].attrs.get("long_name", "estimate")
    if "contrast" in result.attrs:
        subject = f"Difference in {subject}"
    elif gradients:
        subject = panel.ylabel
    elif method == "npqreg" and "tau" in result.coords:
        tau = f" (tau = {float(result['tau'].max()):g})" if result["tau"].size == 1 else "s"
        subject = f"Quantile{tau} of {subject} by {panel.xlabel}"
    elif method in REGRESSIONS:
        plain = not result.attrs.get("deriv") and "y_levels" not in result.attrs
        kind = "Trend of " if "season" in result.attrs else "Mean of "
        subject = f"{kind * plain}{subject} by {panel.xlabel}"
    subject = _capital(subject)
    subject += ", controls at their means" * ("controls" in result.attrs)
    subject += f", at {panel.held}" * bool(panel.held)
    if not style.ci or "lower" not in panel.frame:
        return subject
    robust = "ci_rbc" in result and result.attrs.get("bias_corrected", 1) and not gradients
    kind = "robust bias-corrected" if robust else "conventional"
    return f"{subject}\n{style.percent} {kind} intervals"


def _scenes(result: xr.Dataset, wishes: Wishes) -> Iterator[tuple[Scene, float, float]]:
    """Yield the scene of each panel, with the heights that matter in it."""
    shown = panels(result, wishes.x, wishes.gradients)
    has_band = all("band_lower" in panel.frame for panel in shown)
    if wishes.band and not has_band:
        raise ValueError("There is no uniform band along this axis: fit its points with band=True.")
    percent = f"{100 * level_of(result):g}%"
    style = Style(
        wishes.ci,
        has_band if wishes.band is None else wishes.band,
        str(wishes.label or ""),
        percent,
    )
    for panel in shown:
        looks = Looks(panel.frame, wishes.colour)
        data = [] if wishes.data is None else backdrop(result, panel, wishes.data, looks)
        heights = _what_matters(result, panel, style, data)
        marks = data + curve_marks(panel, looks, style) + guides(result, panel, heights)
        title = _title(result, panel, style, wishes.gradients)
        if panel.frame["estimate"].isna().all():
            flags = "; ".join(sorted(set(panel.frame["flags"]) - {""}))
            title = f"Nothing to draw: every estimate is NaN ({flags})"
            warn(title)
        yield Scene(marks, panel.xlabel, panel.ylabel, title, ticks=panel.ticks), *heights


def _season_scenes(result: xr.Dataset, wishes: Wishes) -> Iterator[Scene]:
    """Yield a scene for each season."""
    style = Style(wishes.ci, False, str(wishes.label or ""), f"{100 * level_of(result):g}%")
    for period, season in seasons_of(result):
        (panel,) = panels(season_as_curve(result, period, season), None, False)
        marks = curve_marks(panel, Looks(panel.frame, wishes.colour), style)
        yield Scene(marks, panel.xlabel, panel.ylabel, f"Season of {period}")


def _surface(result: xr.Dataset) -> HeatMap:
    main = main_variable(result)
    if set(result[main].dims) != {"given", POINT}:
        raise ValueError(
            "A heat map needs several given, of one group: select a group, or pass col=."
        )
    described = [c for c in result.coords.values() if c.dims == ("given",) and c.name != "given"]
    varying = [c for c in described if np.unique(c.values).size > 1]
    axis = varying[0] if len(varying) == 1 else result["given"]
    table = to_frame(result).groupby([POINT, axis.name])[main].first().unstack()
    x, y, colour = (axis_label(own) for own in (axis, result[POINT], result[main]))
    return HeatMap(
        table.columns.to_numpy(),
        table.index.to_numpy(),
        table.to_numpy(),
        x,
        y,
        colour,
        _capital(colour),
    )


def _facets(result: xr.Dataset, wishes: Wishes) -> tuple[list[tuple[str, xr.Dataset]], int]:
    """Return each facet's name and its part of the result, and how many stand in a row."""
    known = {str(dim): dim for dim in row_dims(result) if dim != POINT}
    known |= {result[dim].attrs.get("long_name", name): dim for name, dim in known.items()}
    dims = []
    for arg, name in (("row", wishes.row), ("col", wishes.col)):
        if name is not None and (name not in known or known[name] in dims):
            offer = listing(own for own in known if known[own] not in dims) or "fit with by="
            hint = suggest(name, known.keys() - {name})
            raise ValueError(f"{arg}={name!r} must name a dimension of the curves: {offer}.{hint}")
        dims += [] if name is None else [known[name]]
    sizes, facets = [result.sizes[dim] for dim in dims], []
    limits.check("The number of facets", int(np.prod(sizes)), limits.FACETS, "Select some first.")
    for places in product(*map(range, sizes)):
        own = result.isel({dim: [k] for dim, k in zip(dims, places, strict=True)})
        name = label_names(own, to_frame(own)[:1], dims)[0] if dims else ""
        facets.append((name, own.squeeze(dims)))
    return facets, 1 if wishes.col is None else sizes[-1] if wishes.row else min(sizes[0], _WRAP)


def _heat_maps(facets: list[tuple[str, xr.Dataset]], columns: int, wishes: Wishes) -> Figure:
    checks.unused(
        "on a heat map",
        ci=wishes.ci in ("lines", "bars"),
        band=bool(wishes.band),
        data=wishes.data is not None,
        x=wishes.x is not None,
        gradients=wishes.gradients,
        label=bool(wishes.label),
        color=wishes.colour is not None,
    )
    scenes: list[Scene | HeatMap] = []
    for name, own in facets:
        surface = _surface(own)
        scenes.append(replace(surface, title=name or surface.title))
    return Figure(scenes, columns, len(facets) > 1)


def describe_figure(result: xr.Dataset, wishes: Wishes) -> Figure:
    """Decide what any result's figure shows."""
    if wishes.gradients and wishes.data is not None:
        raise ValueError("data cannot be drawn behind gradients, which are on another scale.")
    facets, columns = _facets(with_points(result), wishes)
    first = facets[0][1]
    curves = set(first[main_variable(first)].dims) == {"given", POINT}
    many = curves and first.sizes["given"] > len(PALETTE)
    if wishes.kind == "heatmap" or (many and wishes.kind is None):
        return _heat_maps(facets, columns, wishes)
    found = [(name, *scene) for name, own in facets for scene in _scenes(own, wishes)]
    if len(facets) > 1 and len(found) > len(facets):
        raise ValueError("Facets show one column at a time: choose it with x=.")
    scenes: list[Scene | HeatMap] = []
    for k, (name, scene, low, high) in enumerate(found):
        if len(facets) > 1:
            low, high = min(own[2] for own in found), max(own[3] for own in found)
            scene = replace(scene, title=name, legend=k == min(columns, len(found)) - 1)
        scenes.append(replace(scene, ylim=_limits(scene.marks, low, high, len(facets) > 1)))
    if wishes.seasons and len(facets) == 1:
        scenes += _season_scenes(first, wishes)
    return Figure(scenes, columns, len(facets) > 1, found[0][1].title * (len(facets) > 1))
