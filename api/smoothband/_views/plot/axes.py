"""Draw a figure on matplotlib axes that the caller made."""

from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import listing
from smoothband._results.schema import POINT
from smoothband._views.frames import zoned_values
from smoothband._views.plot.marks import INSIDE, Figure, HeatMap, Mark, Scene
from smoothband._views.plot.text import literal, wrapped

#: Options that style the curves, by hvplot's names and by matplotlib's.
_CURVE_STYLE = {"line_width": "linewidth", "line_dash": "linestyle"} | {
    name: name for name in ("linewidth", "linestyle", "alpha")
}
_OF_AXES = ("title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "grid")
_CORNERS = {"top": "upper", "bottom": "lower"}
#: Characters of a title in an inch.
_IN_AN_INCH = 13


def as_instants(result: xr.Dataset) -> tuple[xr.Dataset, Any]:
    """Return a result whose zoned times are drawn in UTC, as matplotlib's are, and their zone."""
    zoned = {name: own for name, own in result.coords.items() if "timezone" in own.attrs}
    if not zoned:
        return result, None
    zone = zoned_values(next(iter(zoned.values()))).dt.tz
    in_utc = {
        name: own.assign_attrs(timezone="UTC", units=own.attrs["timezone"]).variable
        for name, own in zoned.items()
    }
    return result.assign_coords(in_utc), zone


def _draw(ax: Any, mark: Mark, curve_style: dict[str, Any]) -> Any:
    x, y = mark.frame[POINT].to_numpy(), mark.frame["estimate"].to_numpy()
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha}
    if mark.kind == "area":
        return ax.fill_between(x, y, mark.frame.get("upper", 0), linewidth=0, **style)
    if mark.kind == "bars":
        return ax.vlines(x, y, mark.frame["upper"], linewidth=1.2, **style)
    if mark.kind == "line":
        style |= {"linewidth": 0.8 * mark.size, "linestyle": mark.dash}
    else:
        marker = "d" if mark.kind == "diamonds" else "o"
        style |= {
            "linestyle": "",
            "marker": marker,
            "markersize": 0.8 * mark.size**0.5,
            "markeredgewidth": 0,
        }
    return ax.plot(x, y, **style | (curve_style if mark.hover else {}))[0]


def _scene(ax: Any, scene: Scene, options: dict[str, Any]) -> None:
    curve_style = {ours: options[name] for name, ours in _CURVE_STYLE.items() if name in options}
    before = ax.get_ylim() if ax.has_data() else ()
    # Marks that share a label share an entry, which shows the last of them.
    entries = {literal(mark.label, True): _draw(ax, mark, curve_style) for mark in scene.marks}
    for label in entries.keys() - {"", *ax.get_legend_handles_labels()[1]}:
        entries[label].set_label(label)
    if scene.ticks:
        ax.set_xticks(range(len(scene.ticks)), [literal(own, True) for own in scene.ticks])
        ax.set_xlim(-0.5, len(scene.ticks) - 0.5)
    if before or scene.ylim:
        # What the axes already showed stays in view.
        ax.autoscale(axis="y")
        ends = [*before, *(scene.ylim if scene.ylim and not options.get("logy") else ax.get_ylim())]
        ax.set_ylim(min(ends), max(ends))
    if (
        (place := options.get("legend", True))
        and scene.legend
        and ax.get_legend_handles_labels()[1]
    ):
        where: dict[str, Any] = {}
        if place == "right" or (place is True and len(ax.get_legend_handles_labels()[1]) > INSIDE):
            where = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        elif isinstance(place, str):
            words = [_CORNERS.get(word, word) for word in place.replace("_", " ").split()]
            where = {
                "loc": " ".join([*words, "center"] if words in (["upper"], ["lower"]) else words)
            }
        ax.legend(frameon=False, fontsize="small", **where)


def _surface(ax: Any, surface: HeatMap, options: dict[str, Any]) -> None:
    style = {"cmap": options.get("cmap", "viridis"), "shading": "nearest", "rasterized": True}
    mesh = ax.pcolormesh(surface.x, surface.y, surface.values, **style)
    ax.figure.colorbar(mesh, ax=ax, label=literal(options.get("clabel", surface.clabel), True))


def on_axes(figure: Figure, ax: Any, options: dict[str, Any], zone: Any) -> Any:
    """Draw on one Axes for each scene, and return what was passed. Ticks of time use ``zone``."""
    every = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(hasattr(own, "fill_between") for own in every):
        raise TypeError(
            f"ax must be matplotlib axes, or an array of them; got {type(ax).__name__}."
        )
    if len(every) != len(figure.scenes):
        raise ValueError(
            f"This plot has {len(figure.scenes)} panels, and ax holds {len(every)}. Pass axes for "
            "each, or choose one panel with x= or .sel()."
        )
    heat = isinstance(figure.scenes[0], HeatMap)
    known = (*_OF_AXES, *(("cmap", "clabel") if heat else ("legend", *_CURVE_STYLE)))
    if unknown := options.keys() - known:
        raise TypeError(f"With ax, plot takes {listing(known, 20)}; got {listing(unknown)}.")
    for own, scene in zip(every, figure.scenes, strict=True):
        for axis in "xy":
            if options.get(f"log{axis}"):
                own.set(**{f"{axis}scale": "log"})
        inverted = [axis for axis in (own.xaxis, own.yaxis) if axis.get_inverted()]
        if isinstance(scene, HeatMap):
            _surface(own, scene, options)
        else:
            dates = any(mark.frame[POINT].dtype.kind == "M" for mark in scene.marks)
            if zone and dates and not own.xaxis.have_units():
                own.xaxis_date(zone)
            _scene(own, scene, options)
        for axis in inverted:
            axis.set_inverted(True)
        inches = own.get_position().width * own.figure.bbox.width / own.figure.dpi
        title = wrapped(str(options.get("title", scene.title)), max(int(_IN_AN_INCH * inches), 20))
        own.set_title(literal(title, True), fontsize="medium")
        own.set(
            **{
                name: literal(options.get(name, getattr(scene, name)), True)
                for name in ("xlabel", "ylabel")
            }
        )
        own.set(**{name: options[name] for name in ("xlim", "ylim") if name in options})
        if "grid" in options:
            own.grid(options["grid"])
    return ax
