"""Draw a figure with hvplot, in whichever of its back ends is in use."""

import html
import sys
from dataclasses import replace
from typing import Any

import holoviews as hv
import hvplot
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.plot.marks import GREY, INSIDE, Figure, HeatMap, Mark, Scene, segment
from smoothband._views.plot.text import literal, wrapped

_MATPLOTLIB = {"line_width": "linewidth", "line_dash": "linestyle"}
#: Options that style the curves alone.
_CURVE_STYLE = (
    "line_width",
    "line_dash",
    "linewidth",
    "linestyle",
    "alpha",
    "hover",
    "hover_tooltips",
)
_SIZES = {"width", "height", "frame_width", "frame_height", "responsive"}
#: The least width of a column of a matplotlib layout.
_PANEL_INCHES = 6.5
_METHODS = {"bars": "errorbars", "dots": "scatter", "diamonds": "scatter"}


def load_backend() -> None:
    """Load bokeh, unless the user has chosen a backend, and let a notebook display its plots."""
    # Importing hvplot loads bokeh's renderer. Only the extension tells a notebook of it.
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if not hv.Store.loaded_backends():
        hvplot.extension("bokeh", logo=False)
    elif shell and not getattr(hv.extension, "_loaded", False):
        hvplot.extension(hv.Store.current_backend, logo=False)


def plain(data: xr.DataArray, **defaults: Any) -> Any:
    """Return hvplot's own accessor for an array, with other defaults."""
    load_backend()
    return hvplot.hvPlot(data, **defaults)


def _matplotlib() -> bool:
    return hv.Store.current_backend == "matplotlib"


def _text(text: object) -> str:
    return literal(text, _matplotlib())


def _with_literal_labels(options: dict[str, Any]) -> dict[str, Any]:
    labels = options.keys() & {"xlabel", "ylabel", "clabel"}
    return options | {name: _text(options[name]) for name in labels}


def _title(text: object, width: int) -> str:
    """HoloViews takes a title for a format string."""
    return _text(wrapped(str(text), width)).replace("{", "{{").replace("}", "}}")


def _layer(mark: Mark, options: dict[str, Any], curve_style: dict[str, Any]) -> hv.Element:
    frame = mark.frame
    style = dict[str, Any](color=mark.colour, alpha=mark.alpha, label=_text(mark.label))
    if mark.kind == "line":
        style |= {"line_width": mark.size} | (
            {} if mark.dash == "solid" else {"line_dash": mark.dash}
        )
    elif mark.kind == "area":
        style |= {"line_width": 0, "stacked": False} | ({"y2": "upper"} if "upper" in frame else {})
    elif mark.kind == "bars":
        half = (frame["upper"] - frame["estimate"]) / 2
        frame = frame[[POINT]].assign(estimate=frame["upper"] - half, half=half)
        style["yerr1"] = "half"
    else:
        style |= {"size": mark.size} | ({"marker": "d"} if mark.kind == "diamonds" else {})
    style |= {"hover_cols": list(mark.hover)} | curve_style if mark.hover else {"hover": False}
    if _matplotlib() and hvplot.extension.compatibility != "bokeh":
        style = {_MATPLOTLIB.get(name, name): value for name, value in style.items()}
        if mark.kind in ("area", "bars"):
            style["facecolor" if mark.kind == "area" else "edgecolor"] = mark.colour
        if "size" in style:
            style["size"] *= 3
    draw = getattr(hvplot.hvPlot(frame), _METHODS.get(mark.kind, mark.kind))
    layer = draw(POINT, "estimate", **style | options)
    # matplotlib would read a legend entry that equals a dimension's name as its values.
    return (
        layer.relabel(f"{layer.label} ")
        if _matplotlib() and layer.get_dimension(layer.label)
        else layer
    )


def _make_room(plot: Any, _: Any) -> None:
    """Keep the panels of a matplotlib layout apart, whoever put it together."""
    axes = plot.handles["axis"]
    if (grid := axes.get_gridspec()) is not None:
        lines = max(axes.get_title().count("\n") + 1, 2)
        grid.update(hspace=max(grid.hspace or 0, 0.1 + 0.18 * lines))
        inches = axes.figure.get_size_inches()
        axes.figure.set_size_inches(inches * max(_PANEL_INCHES * grid.ncols / inches[0], 1))


_IN_LAYOUTS = {
    "hooks": [_make_room],
    "fontsize": {"title": 11, "labels": 10, "ticks": 9, "legend": 8},
}


def _corners(scene: Scene, options: dict[str, Any]) -> hv.Element:
    """Return two unseen dots that span a scene's limits.

    Unlike ``ylim``, they leave room for whatever the scene is overlaid with.
    """
    x = pd.concat([mark.frame[POINT] for mark in scene.marks])
    dots = Mark("dots", segment([x.min(), x.max()], scene.ylim), GREY, alpha=0.0)
    return _layer(dots, options, {})


def _overlay(scene: Scene, options: dict[str, Any], facet: bool) -> hv.Overlay:
    own: dict[str, Any] = {"xlabel": _text(scene.xlabel), "ylabel": _text(scene.ylabel)}
    limited = scene.ylim is not None and not options.get("logy") and "ylim" not in options
    own["padding"] = 0.02, 0.0 if limited else 0.06
    own |= {"ylim": scene.ylim} if limited and facet else {}
    if scene.ticks:
        own |= {
            "xticks": list(enumerate(map(_text, scene.ticks))),
            "xlim": (-0.5, len(scene.ticks) - 0.5),
        }
    options = own | _with_literal_labels(options)
    title = options["title"] = _title(
        options.get("title", scene.title),
        45 if _matplotlib() else options.get("width", 720) // 10,
    )
    curve_style = {key: options.pop(key) for key in _CURVE_STYLE if key in options}
    # Labelled dimensions name the hover's lines, and link only like axes in a layout.
    names = {POINT: own["xlabel"], "estimate": own["ylabel"]}
    taken = {name for mark in scene.marks for name in mark.hover}
    if len({*names.values(), *taken}) < len(taken) + 2:
        names = {name: f"{words} " + " " * k for k, (name, words) in enumerate(names.items())}
    names |= {end: f"{own['ylabel']}, {end}" for end in ("lower", "upper")}
    marks, curves = scene.marks, {mark.label for mark in scene.marks if mark.hover}
    if _matplotlib():
        # An entry shows the first of its marks, which should be the curve.
        marks = [
            own if own.hover or own.label not in curves else replace(own, label="") for own in marks
        ]
    layers = [_layer(mark, options, curve_style).redim.label(**names) for mark in marks]
    if limited and not facet:
        frame = _corners(scene, options).redim.label(**names)
        layers = [frame, *(layer.opts(apply_ranges=False) for layer in layers)]
    # hvplot's legend option reaches no overlay that is made of lines alone.
    place = options["legend"]
    legend: dict[str, Any] = {"show_legend": bool(place) and scene.legend}
    usual = (
        "best"
        if _matplotlib() and len({mark.label for mark in scene.marks} - {""}) <= INSIDE
        else "right"
    )
    legend["legend_position"] = place if isinstance(place, str) else usual
    if _matplotlib():
        legend |= _IN_LAYOUTS | {"legend_opts": {"frameon": False}}
        layers = [layer.opts(axiswise=not facet) for layer in layers]
    return hv.Overlay(layers).opts(title=title, **legend)


def _heat_map(surface: HeatMap, options: dict[str, Any]) -> hv.Overlay:
    values = xr.DataArray(surface.values, {POINT: surface.y, "given": surface.x}, name="estimate")
    labels = {name: _text(getattr(surface, name)) for name in ("xlabel", "ylabel", "clabel")}
    options = _with_literal_labels(options) | {
        "title": _title(options.get("title", surface.title), 70)
    }
    mesh = hvplot.hvPlot(values).quadmesh(
        "given", POINT, "estimate", **{"cmap": "viridis"} | labels | options
    )
    # Each cell's outline takes its own colour, or the background would show between them.
    seams = {"edgecolors": "face", "axiswise": True} if _matplotlib() else {"hooks": [_close_seams]}
    return hv.Overlay([mesh.opts(**seams)]).opts(
        title=options["title"], **_IN_LAYOUTS if _matplotlib() else {}
    )


def _close_seams(plot: Any, _: Any) -> None:
    glyph = plot.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1, line_width=1)


def with_hvplot(figure: Figure, options: dict[str, Any]) -> Any:
    """Return an Overlay, or a Layout of several."""
    load_backend()
    several, drawn = len(figure.scenes) > 1, []
    heading = options.pop("title") if figure.facets and "title" in options else figure.title
    free_height = "height" in options and options["height"] is None
    options = {name: own for name, own in options.items() if name != "height" or not free_height}
    for scene in figure.scenes:
        size = {"width": 720 if figure.columns == 1 else 360, "height": 300 if several else 400}
        if options.get("responsive") or "frame_width" in options:
            del size["width"]
        if free_height:
            del size["height"]
        if isinstance(scene, HeatMap):
            drawn.append(_heat_map(scene, size | options))
            continue
        if figure.columns > 1 and not _matplotlib() and not _SIZES & options.keys():
            # The facet with the legend is as wide inside as the others.
            size = {"frame_width": 260, "frame_height": 210}
        drawn.append(_overlay(scene, size | {"legend": True} | options, figure.facets))
    if not several:
        return drawn[0]
    # bokeh writes a layout's title into the page as HTML.
    heading = _title(str(heading).replace("\n", ", with "), 200)
    layout = hv.Layout(drawn).cols(figure.columns)
    layout = layout.opts(title=heading if _matplotlib() else html.escape(heading))
    return (
        layout.opts(fig_size=220 if figure.columns == 1 else 100, sublabel_format="")
        if _matplotlib()
        else layout
    )
