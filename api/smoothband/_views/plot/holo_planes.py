"""What HoloViews draws of a plane, beyond its colours: rows, contour lines and their labels."""

from typing import Any

import holoviews as hv

from smoothband._views.plot.holo_options import on_matplotlib
from smoothband._views.plot.marks import HeatMap


def filled(bands: hv.Element, surface: HeatMap) -> hv.Element:
    """Colour filled contours by their values, on a bar that has their steps if those are even."""
    assert surface.levels is not None
    steps = surface.levels.size - 1 if surface.colour_bar else None
    bands = bands.opts(color_levels=steps, show_legend=False)
    if not isinstance(bands, hv.Polygons):
        return bands
    return bands.opts(edgecolor="face", linewidth=0.2) if on_matplotlib() else bands


def over_plane(surface: HeatMap, dims: list[hv.Dimension]) -> list[hv.Element]:
    """Return the layers that lie over a map, on its own two dimensions."""
    layers: list[hv.Element] = []
    style: dict[str, Any]
    for x, y, colour, alpha, size, marker in surface.all_dots():
        style = {"color": colour, "alpha": alpha}
        if on_matplotlib():
            style |= {
                "s": size * (1.0 if marker == "x" else 0.5),
                "linewidth": 0,
                "marker": {"+": "P", "x": "X"}.get(marker, "o"),
            }
        else:
            style |= {"size": size**0.5} | (
                {"line_alpha": 0} if marker == "o" else {"marker": marker}
            )
        layers += [hv.Points((x, y), dims).opts(**style)] * bool(x.size)
    for line in (line for line in surface.outlines if line.x.size):
        style = {"color": line.colour, "linewidth" if on_matplotlib() else "line_width": line.width}
        layers.append(hv.Curve((line.x, line.y), dims[0], dims[1]).opts(**style))
    if labels := [(*line.at, line.label) for line in surface.outlines if line.at]:
        style = {"size": 8, "color": "black"}
        if not on_matplotlib():
            style = {"text_font_size": "8pt", "text_color": "black"}
            style |= {"background_fill_color": "white", "background_fill_alpha": 0.85}
        layers.append(hv.Labels(labels, dims, "share of the rows").opts(**style))
    return layers
