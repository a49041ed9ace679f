"""Draw a figure with hvplot, in whichever of its back ends is in use."""

import html
import math
import sys
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import holoviews as hv
import hvplot
import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._results.schema import POINT
from smoothband._views.plot import holo_hooks as hooks
from smoothband._views.plot.contours import in_steps
from smoothband._views.plot.holo_options import (
    MATPLOTLIB_NAMES,
    on_matplotlib,
    sort_options,
    takes_matplotlib_names,
)
from smoothband._views.plot.holo_planes import filled, over_plane
from smoothband._views.plot.marks import (
    GREY,
    MARKERS,
    Figure,
    HeatMap,
    Mark,
    Scene,
    Slider,
    segment,
)
from smoothband._views.plot.text import SHORT_LINE, kept_apart, literal, wrapped

_SIZES = {"width", "height", "frame_width", "frame_height", "responsive"}
_METHODS = {"bars": "errorbars", "dots": "scatter", "diamonds": "scatter", "crosses": "scatter"}
#: A plot narrower than this, in pixels, has its legend below.
_NARROW = 520
#: The pixels of a character of a title, and what ticks and labels take of a panel's side.
_CHARACTER, _MARGIN = 6.5, 90
#: The pixels of a legend beside a panel, and of a colour bar.
_BESIDE, _COLOUR_BAR = 140, 30
#: The pixels of a row of a legend, and of the key before each entry.
_ROW, _KEY = 22, 32
#: The pixels of an entry in a legend's column, and the usual height of a plot.
_LINE, _HEIGHT = 21, 400
_POINTS_IN_A_PIXEL = 0.8
#: More cells than this are drawn as an image if they are evenly spaced, which is far quicker.
_MOST_QUADS = 5_000
_COMPACT_LEGEND = {
    "label_text_font_size": "9pt",
    "label_height": 16,
    "glyph_height": 16,
    "spacing": 5,
    "padding": 8,
    "margin": 4,
    "border_line_alpha": 0,
}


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


def _text(text: object) -> str:
    return literal(text, on_matplotlib())


def _title(text: object, width: int) -> str:
    """HoloViews takes a title for a format string."""
    return _text(wrapped(str(text), width)).replace("{", "{{").replace("}", "}}")


def _shape(mark: Mark) -> hv.Element:
    """Return a filled outline. hvplot draws those of maps only."""
    outline = {name: mark.frame[name].to_numpy() for name in (POINT, "estimate")}
    style = {"facecolor": mark.colour, "linewidth": 0}
    style = style if on_matplotlib() else {"fill_color": mark.colour, "line_alpha": 0}
    return hv.Polygons([outline], [*outline]).opts(alpha=mark.alpha, show_legend=False, **style)


def _layer(mark: Mark, options: dict[str, Any], curve_style: dict[str, Any]) -> hv.Element:
    if mark.kind == "shape":
        return _shape(mark)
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
        style |= {"size": mark.size} | (
            {"marker": MARKERS[mark.kind]} if mark.kind in MARKERS else {}
        )
    style |= {"hover_cols": list(mark.hover)} | curve_style if mark.hover else {"hover": False}
    if takes_matplotlib_names():
        style = {MATPLOTLIB_NAMES.get(name, name): value for name, value in style.items()}
        if mark.kind in ("area", "bars"):
            style["facecolor" if mark.kind == "area" else "edgecolor"] = mark.colour
    draw = getattr(hvplot.hvPlot(frame), _METHODS.get(mark.kind, mark.kind))
    # Sorting by date would undo the gaps and the steps of a line.
    layer = draw(POINT, "estimate", sort_date=False, **style | options)
    if on_matplotlib() and isinstance(layer, hv.Scatter):
        layer = layer.opts(s=_POINTS_IN_A_PIXEL**2 * mark.size, linewidth=0)
        layer = layer.opts(marker="X") if mark.kind == "crosses" else layer
    # matplotlib would read a legend entry that equals a dimension's name as its values.
    return (
        layer.relabel(f"{layer.label} ")
        if on_matplotlib() and layer.get_dimension(layer.label)
        else layer
    )


def _overlaid(layers: list[hv.Element], options: dict[str, Any], *more: Any) -> hv.Overlay:
    """Overlay some layers. The first finishes their figure, whatever else is drawn in it."""
    layers[0].opts(
        hooks=[hooks.finish_matplotlib if on_matplotlib() else hooks.finish_bokeh, *more]
    )
    overlay = hv.Overlay(layers).opts(title=options["title"])
    if on_matplotlib():
        return overlay.opts(hooks=[hooks.make_room], fontsize=options["fontsize"])
    return overlay


def _characters(options: dict[str, Any], side: str, margin: int) -> int:
    """Return how many characters fit along the "width" or the "height" of a panel."""
    pixels = options.get(f"frame_{side}") or options.get(side, 720) - margin
    return max(int(pixels / _CHARACTER), 20)


def _fonts(characters: int) -> dict[str, Any]:
    """Return the sizes of a panel's text. A narrow one has a smaller title."""
    narrow = characters < SHORT_LINE
    if on_matplotlib():
        return {"title": 10 if narrow else 11, "labels": 10, "ticks": 9, "legend": 8}
    return {"title": "9pt" if narrow else "10pt"}


def _of_axes(scene: Scene | HeatMap, options: dict[str, Any], margin: int) -> dict[str, Any]:
    """Return hvplot's options for a title and both axes. The margin is the pixels beside them."""
    room = {
        "x": _characters(options, "width", margin),
        "y": _characters(options, "height", _MARGIN),
    }
    own: dict[str, Any] = {"title": _title(scene.title, room["x"])}
    own["fontsize"] = _fonts(room["x"])
    for name, axis in (("x", scene.x), ("y", scene.y)):
        own[f"{name}label"] = _text(wrapped(axis.label, room[name]))
        own |= {f"log{name}": True} if axis.log else {}
        if axis.fixed:
            # With matplotlib, HoloViews knows NumPy's times alone.
            own[f"{name}lim"] = tuple(getattr(end, "asm8", end) for end in axis.fixed)
        labels = list(axis.ticks.values())
        if labels and name == "x":
            labels, own["rot"] = kept_apart(labels, 0.85 * room[name])
        if labels:
            own[f"{name}ticks"] = list(zip(axis.ticks, map(_text, labels), strict=True))
    return own


def _corners(scene: Scene, options: dict[str, Any]) -> hv.Element:
    """Return two unseen dots that span a scene's limits.

    Unlike ``xlim`` and ``ylim``, they leave room for whatever the scene is overlaid with.
    """
    x = pd.concat([mark.frame[POINT] for mark in scene.marks])
    y = pd.Series(np.concatenate([mark.heights() for mark in scene.marks]))
    ends = [
        axis.limits or (own[axis.shows(own)].min(), own[axis.shows(own)].max())
        for axis, own in ((scene.x, x), (scene.y, y))
    ]
    return _layer(Mark("dots", segment(*ends), GREY, alpha=0.0), options, {})


def _dimension_labels(scene: Scene) -> dict[str, str]:
    """Return the labels that name the hover's lines, and link only like axes in a layout."""
    names = {POINT: _text(scene.x.label or " "), "estimate": _text(scene.y.label or " ")}
    taken = {name for mark in scene.marks for name in mark.hover}
    if len({*names.values(), *taken}) < len(taken) + 2:
        names = {name: f"{words} " + " " * k for k, (name, words) in enumerate(names.items())}
    return names | {end: f"{_text(scene.y.label)}, {end}" for end in ("lower", "upper")}


def _legend(scene: Scene, options: dict[str, Any], facet: bool) -> tuple[dict[str, Any], int]:
    """Return the overlay's options for its legend, and the pixels that this takes under it."""
    # hvplot's legend option reaches no overlay that is made of lines alone.
    place = options.get("legend", True)
    shown = bool(place) and scene.legend
    chosen = isinstance(place, str) and place != "best"
    if on_matplotlib():
        # A legend that is "best" is made anew where it hides nothing, without the caller's style.
        usual = "right" if options.keys() & {"legend_cols", "legend_opts"} else "best"
        own = {"legend_position": place if chosen else usual, "legend_opts": {"frameon": False}}
    else:
        narrow = "width" in options and (facet or options["width"] < _NARROW)
        place = place if chosen else "bottom" if narrow else "right"
        own = {"legend_position": place, "legend_opts": _COMPACT_LEGEND}
    own["legend_opts"] = own["legend_opts"] | options.get("legend_opts", {})
    columns, under = options.get("legend_cols"), 0
    if shown and scene.entries and place in ("bottom", "top") and not on_matplotlib():
        widest = _CHARACTER * max(map(len, scene.entries)) + _KEY
        columns = columns or max(int((options.get("width", 720) - _MARGIN) / widest), 1)
        under = _ROW * (math.ceil(len(scene.entries) / columns) + 1)
    elif not on_matplotlib():
        # bokeh cuts off the entries that reach below the plot.
        height = options.get("frame_height") or (options.get("height") or _HEIGHT) - _MARGIN
        needed = math.ceil(len(scene.entries) / max(height // _LINE, 1))
        columns = columns or (needed if needed > 1 else None)
    return own | {"show_legend": shown} | ({"legend_cols": columns} if columns else {}), under


def _marks_to_draw(scene: Scene) -> list[Mark]:
    """Return a scene's marks as the back end needs them for a right legend."""
    marks, curves = scene.marks, {mark.label for mark in scene.marks if mark.hover}
    if on_matplotlib():
        # An entry shows the first of its marks, which should be the curve.
        return [
            own if own.hover or own.label not in curves else replace(own, label="") for own in marks
        ]
    if not scene.named or any(_METHODS.get(own.kind) == "scatter" for own in marks):
        return marks
    # Once an overlay is overlaid again, only dots can say where its legend goes. Curves with
    # names of their own are likely to be, so they get unseen dots if they have no others.
    return [Mark("dots", marks[0].frame[:1], GREY).as_key(), *marks]


def _overlay(
    scene: Scene, options: dict[str, Any], curve_style: dict[str, Any], facet: bool
) -> hv.Overlay:
    legend, _ = _legend(scene, options, facet)
    beside = legend["show_legend"] and legend["legend_position"] in ("right", "left")
    usual = _of_axes(scene, options, _MARGIN + _BESIDE * beside)
    ours = {
        f"{name}lim": axis.limits
        for name, axis in (("x", scene.x), ("y", scene.y))
        if axis.limits and not axis.asked
    }
    usual["padding"] = 0.0 if "xlim" in ours else 0.02, 0.0 if "ylim" in ours else 0.06
    given = {name: own for name, own in options.items() if not name.startswith("legend")}
    options = usual | (ours if facet else {}) | given
    layers = [_layer(mark, options, curve_style) for mark in _marks_to_draw(scene)]
    if ours and not facet:
        layers = [_corners(scene, options), *(layer.opts(apply_ranges=False) for layer in layers)]
    names = _dimension_labels(scene)
    layers = [layer.redim.label(**names) for layer in layers]
    for layer in layers:
        if on_matplotlib():
            layer.opts(axiswise=not (facet and options.get("shared_axes", True)))
        elif isinstance(layer, hv.Scatter):
            layer.opts(legend_position=legend["legend_position"])
    return _overlaid(layers, options).opts(**legend)


def _evenly_spaced(places: np.ndarray) -> bool:
    steps = np.diff(places).astype(float)
    return bool(np.ptp(steps) <= 1e-4 * steps.mean())


def _heat_map(surface: HeatMap, options: dict[str, Any], *places: int) -> hv.Overlay:
    """Draw a heat map at a place along each of its sliders."""
    surface = surface.at(places)
    # HoloViews fills no contours on dates, so small cells in steps of colour stand in.
    in_cells = surface.levels is None or "M" in (
        surface.columns.dtype.kind,
        surface.rows.dtype.kind,
    )
    surface = in_steps(surface) if in_cells and surface.levels is not None else surface
    coords = {POINT: surface.rows, "given": surface.columns}
    own = {"clim": surface.clim} | ({} if "colormap" in options else {"cmap": surface.cmap})
    options = own | _of_axes(surface, options, _MARGIN + _COLOUR_BAR) | options
    clabel = str(options.get("clabel", surface.clabel))
    options["clabel"] = _text(wrapped(clabel, _characters(options, "height", _MARGIN // 2)))
    even = all(map(_evenly_spaced, coords.values())) and not (surface.x.log or surface.y.log)
    as_image = even and surface.values.size > _MOST_QUADS
    plotter = hvplot.hvPlot(xr.DataArray(surface.values, coords, name="estimate"))
    draw = plotter.image if as_image else plotter.quadmesh
    if surface.levels is not None and not in_cells:
        draw = partial(plotter.contourf, levels=surface.levels.tolist())
    options = (
        {"colorbar": surface.colour_bar} | ({"data_aspect": 1} if surface.equal else {}) | options
    )
    mesh = draw("given", POINT, "estimate", **options)
    labels = (options[f"{name}label"] + " " * k for k, name in enumerate("xyc"))
    mesh = mesh.redim.label(**dict(zip(("given", POINT, "estimate"), labels, strict=True)))
    over, quads = over_plane(surface, mesh.kdims), isinstance(mesh, hv.QuadMesh)
    mesh = mesh if surface.levels is None else filled(mesh, surface)
    if on_matplotlib():
        seams = {"edgecolors": "face"} if quads else {}
        return _overlaid([mesh.opts(axiswise=True, **seams), *over], options)
    mesh = mesh.opts(colorbar_opts={"width": 12})
    return _overlaid(
        [mesh, *over], options, *[hooks.close_seams] * (not isinstance(mesh, hv.Image))
    )


def _slider(slider: Slider, before: tuple[Slider, ...]) -> hv.Dimension:
    """Return a dimension that counts a slider's labels, and starts in their middle."""
    # Panel writes a slider's name and its value into the page as HTML.
    labels = [html.escape(own) for own in slider.labels]
    return hv.Dimension(
        f"slider_{len(before)}",
        label=html.escape(slider.name) + " " * sum(own.name == slider.name for own in before),
        values=list(range(len(labels))),
        default=len(labels) // 2,
        value_format=labels.__getitem__,
    )


def _sliding(surface: HeatMap, options: dict[str, Any]) -> Any:
    """Return a heat map. With sliders, each frame is drawn when it is asked for."""
    options = dict(options)
    dynamic, draw = options.pop("dynamic", True), partial(_heat_map, surface, options)
    if not surface.sliders:
        return draw()
    dims = [_slider(slider, surface.sliders[:k]) for k, slider in enumerate(surface.sliders)]
    if dynamic:
        return hv.DynamicMap(draw, kdims=dims)
    return hv.HoloMap({own: draw(*own) for own in product(*(dim.values for dim in dims))}, dims)


def _sized(scene: Scene | HeatMap, figure: Figure, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with a panel's size filled in."""
    if figure.columns > 1 and not on_matplotlib() and not _SIZES & options.keys():
        # The facet with the legend is as wide inside as the others.
        return {"frame_width": 260, "frame_height": 210} | options
    width = options.get("width", 720 if figure.columns == 1 else 360)
    size = {"width": width, "height": 300 if len(figure.scenes) > 1 or width < _NARROW else _HEIGHT}
    if options.get("responsive") or "frame_width" in options:
        del size["width"]
    if isinstance(scene, Scene):
        size["height"] += _legend(scene, size | options, figure.facets)[1]
    if "frame_height" in options:
        del size["height"]
    size |= options
    return {name: own for name, own in size.items() if name != "height" or own is not None}


def with_hvplot(figure: Figure, options: dict[str, Any]) -> Any:
    """Return an Overlay, a DynamicMap of them, or a Layout of several."""
    load_backend()
    # Among a model's curves, a surface takes only the options of any panel.
    first = min(figure.scenes, key=lambda scene: isinstance(scene, HeatMap))
    options, curve_style = sort_options(options, isinstance(first, HeatMap))
    of_maps = {name: value for name, value in options.items() if not name.startswith("legend")}
    if isinstance(first, HeatMap) and not first.sliders:
        checks.unused("without a slider", dynamic="dynamic" in options)
    drawn = [
        _sliding(scene, _sized(scene, figure, of_maps))
        if isinstance(scene, HeatMap)
        else _overlay(scene, _sized(scene, figure, options), curve_style, figure.facets)
        for scene in figure.scenes
    ]
    if len(drawn) == 1:
        return drawn[0]
    layout = hv.Layout(drawn).cols(figure.columns)
    if on_matplotlib():
        heading = _title(figure.title, 42 * figure.columns)
        size = 220 if figure.columns == 1 and "width" not in options else 100
        return layout.opts(title=heading, fig_size=size, sublabel_format="", fontsize=11)
    # bokeh writes a layout's title into the page as HTML.
    heading = html.escape(_title(figure.title, 42 * figure.columns)).replace("\n", "<br>")
    shared = options.get("shared_axes", True)
    return layout.opts(title=heading, fontsize={"title": "10pt"}, shared_axes=shared)
