"""Sort the caller's options for hvplot, which would warn of a wrong one on every layer."""

from typing import Any

import holoviews as hv
import hvplot

from smoothband._base import checks
from smoothband._base.errors import show, suggest, warn

#: hvplot's own names for what shapes any panel.
_OF_PANELS = {
    *("width", "height", "frame_width", "frame_height", "aspect", "data_aspect", "padding"),
    *("xticks", "yticks", "xformatter", "yformatter", "xaxis", "yaxis", "rot", "invert"),
    *("flip_xaxis", "flip_yaxis", "grid", "bgcolor", "fontsize", "fontscale", "shared_axes"),
    "backend_opts",
}
_OF_BOKEH = {
    *("responsive", "min_width", "max_width", "min_height", "max_height", "autorange"),
    *("hover", "hover_tooltips", "hover_formatters", "tools", "toolbar", "autohide_toolbar"),
}
_OF_LINES = {"legend", "legend_cols", "legend_opts"}
_OF_HEAT_MAPS = {
    *("cmap", "colormap", "clim", "clabel", "cnorm", "cticks", "colorbar", "logz", "dynamic"),
    *("geo", "crs", "projection", "project", "coastline", "features", "global_extent", "tiles"),
    "rasterize",
}
#: Those that go to the curves, and not to their intervals or the data.
_OF_CURVES = {"line_width", "line_dash", "linewidth", "linestyle", "alpha"}
_HOVERING = {"hover", "hover_tooltips", "hover_formatters"}
_PLACES = ("right", "left", "top", "bottom", "top_right", "top_left", "bottom_right", "bottom_left")
#: The styles of a line that the two back ends name differently.
MATPLOTLIB_NAMES = {"line_width": "linewidth", "line_dash": "linestyle"}


def on_matplotlib() -> bool:
    """Tell whether hvplot draws with matplotlib."""
    return hv.Store.current_backend == "matplotlib"


def takes_matplotlib_names() -> bool:
    """Tell whether hvplot expects styles under matplotlib's names, and not bokeh's."""
    return on_matplotlib() and hvplot.extension.compatibility != "bokeh"


def _styles(element: type) -> set[str]:
    backend = "matplotlib" if takes_matplotlib_names() else "bokeh"
    return set(hv.Store.registry[backend][element].style_opts)


def sort_options(options: dict[str, Any], heat: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of every layer and those of the curves, and warn once of the rest."""
    styles = _styles(hv.QuadMesh) if heat else _styles(hv.Curve) | _OF_CURVES
    known = _OF_PANELS | _OF_BOKEH | styles | (_OF_HEAT_MAPS if heat else _OF_LINES)
    if unknown := [name for name in options if name not in known]:
        ours = ("title", "xlabel", "ylabel", "xlim", "ylim", "color", "bins", "col_wrap", "data")
        hint = suggest(unknown[0], [*known, *ours]) if unknown[0] not in _OF_HEAT_MAPS else ""
        verb = "has" if len(unknown) == 1 else "have"
        warn(
            f"{', '.join(unknown)} {verb} no effect on {'a heat map' if heat else 'curves'}.{hint}"
        )
    if on_matplotlib():
        known -= _OF_BOKEH
        checks.unused("with matplotlib", **{name: name in _OF_BOKEH for name in options})
    kept = {name: own for name, own in options.items() if name in known}
    if isinstance(place := kept.get("legend"), str) and place not in (*_PLACES, "best"):
        raise ValueError(
            f"legend must be True, False, a side such as 'right', or a corner such as 'top_left'; "
            f"got {show(place)}."
        )
    of_curves = {} if heat else {n: kept.pop(n) for n in list(kept) if n in styles | _HOVERING}
    if not takes_matplotlib_names():
        bokeh_names = {theirs: ours for ours, theirs in MATPLOTLIB_NAMES.items()}
        of_curves = {bokeh_names.get(name, name): own for name, own in of_curves.items()}
    return kept, of_curves
