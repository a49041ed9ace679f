"""Users' names as plot text, kept from being read as formulas or templates."""

import re

import holoviews as hv
import xarray as xr

# The word joiner takes no room, and keeps a delimiter from being read as one.
_JOINER = "\u2060"


def literal(text: object) -> str:
    """Return text that the current backend draws as it stands."""
    text = str(text)
    if hv.Store.current_backend == "matplotlib":
        text = text.replace("$", r"\$")
        # A legend skips any label that starts with an underscore.
        return f" {text}" if text.startswith("_") else text
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", rf"\1{_JOINER}", text)


def legible(layer: hv.Element) -> hv.Element:
    """Keep matplotlib from reading a legend entry that equals a dimension's name as its values."""
    clash = hv.Store.current_backend == "matplotlib" and layer.get_dimension(layer.label)
    return layer.relabel(f"{layer.label} ") if clash else layer


def title(text: object) -> str:
    """Like `literal`, for a title, which HoloViews treats as a format string."""
    return literal(text).replace("{", "{{").replace("}", "}}")


def axis_label(variable: xr.DataArray) -> str:
    """Return a variable's long name with its units."""
    name = variable.attrs.get("long_name", variable.name)
    units = variable.attrs.get("units") or variable.attrs.get("timezone")
    return literal(f"{name} ({units})" if units else name)
