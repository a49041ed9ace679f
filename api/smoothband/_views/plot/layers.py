"""Draw one layer with hvplot, whose styles have other names under matplotlib."""

import sys
from typing import Any

import holoviews as hv
import hvplot
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT

_MATPLOTLIB = {"line_width": "linewidth", "line_dash": "linestyle"}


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


def layer(kind: str, frame: pd.DataFrame, **style: Any) -> hv.Element:
    """Draw a frame's ``estimate`` against its ``eval_point``. Styles are named as in bokeh."""
    if hv.Store.current_backend == "matplotlib" and hvplot.extension.compatibility != "bokeh":
        style = {_MATPLOTLIB.get(name, name): value for name, value in style.items()}
        if kind in ("area", "errorbars"):
            style["facecolor" if kind == "area" else "edgecolor"] = style["color"]
        if "size" in style:
            style["size"] *= 3
    return getattr(hvplot.hvPlot(frame), kind)(POINT, "estimate", **style)


def stacked(panels: list[hv.Overlay]) -> hv.Layout:
    """Set panels one above another, with room between them."""
    layout = hv.Layout(panels).cols(1)
    if hv.Store.current_backend == "matplotlib":
        return layout.opts(fig_size=220, vspace=0.5, sublabel_format="")
    return layout
