"""Place a matplotlib legend where it hides nothing: in an empty corner, or else outside."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.transforms import Bbox, ScaledTranslation

#: Where a legend may lie inside the axes, with the shares of the spare width and height before it.
_PLACES = {
    "upper right": (1, 1),
    "upper left": (0, 1),
    "lower right": (1, 0),
    "lower left": (0, 0),
    "upper center": (0.5, 1),
    "lower center": (0.5, 0),
    "center right": (1, 0.5),
    "center left": (0, 0.5),
}
#: A layout engine may yet shrink the axes to this share of their size.
_SHRUNK = 0.8
#: A legend may lie over this share of a cloud of dots.
_STRAYS = 0.001
#: Axes narrower than this, in inches, have no width to give to a legend beside them.
NARROW = 4.5


class Entries(NamedTuple):
    """What a legend shows, and how."""

    handles: list[Any]
    labels: list[str]
    fontsize: Any = "small"

    def on(self, ax: Any, **where: Any) -> Any:
        """Draw the legend of some axes."""
        style = {"frameon": False, "fontsize": self.fontsize, "columnspacing": 1.0}
        legend = ax.legend(self.handles, self.labels, handlelength=1.6, **style | where)
        for handle in legend.legend_handles:
            # One faint dot of a cloud would not be seen.
            if isinstance(handle, PathCollection) or handle.get_linestyle() == "None":
                handle.set_alpha(max(handle.get_alpha() or 1, 0.6))
        return legend


def _holds_dots(box: Bbox, dots: np.ndarray) -> bool:
    return box.padded(0.015).count_contains(dots) > _STRAYS * len(dots)


def _hides_something(ax: Any, box: Bbox) -> bool:
    """Tell whether anything is drawn in a box, given in shares of the axes."""
    to_axes = ax.transAxes.inverted()
    for line in ax.lines:
        path = line.get_path().transformed(line.get_transform() + to_axes)
        if line.get_linestyle() == "None":
            if _holds_dots(box, path.vertices):
                return True
        elif np.isfinite(path.vertices).all(axis=1).any() and path.intersects_bbox(box, False):
            return True
    for own in ax.collections:
        if isinstance(own, PolyCollection | LineCollection):
            paths = (path.transformed(own.get_transform() + to_axes) for path in own.get_paths())
            filled = isinstance(own, PolyCollection)
            if any(len(path) > 1 and path.intersects_bbox(box, filled) for path in paths):
                return True
        elif _holds_dots(box, (own.get_offset_transform() + to_axes).transform(own.get_offsets())):
            return True
    others = (*ax.patches, *ax.texts, *ax.images)
    return any(own.get_window_extent().transformed(to_axes).overlaps(box) for own in others)


def inside(ax: Any, entries: Entries) -> bool:
    """Put the legend in an empty part of the axes, and tell whether there was one."""
    # Asking for the limits settles them, and so where everything lies.
    ax.get_xlim(), ax.get_ylim()
    legend = entries.on(ax, loc="upper right")
    margin = 1.5 * legend.get_texts()[0].get_size() * ax.figure.dpi / 72 / 2
    room = ax.bbox.size * (_SHRUNK if ax.figure.get_layout_engine() else 1)
    size = (legend.get_window_extent().size + margin) / room
    for place, shares in _PLACES.items() if (size < 1).all() else ():
        if not _hides_something(ax, Bbox.from_bounds(*(1 - size) * shares, *size)):
            legend.set_loc(place)
            return True
    legend.remove()
    return False


def beside(ax: Any, entries: Entries) -> Any:
    """Put the legend to the right of the axes, in as many columns as their height needs."""
    for columns in range(1, 4):
        legend = entries.on(ax, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
        if legend.get_window_extent().height <= 1.1 * ax.bbox.height:
            break
    return legend


def below(ax: Any, entries: Entries) -> Any:
    """Put the legend under the axes' label, in as many columns as their width allows."""
    labels = ax.xaxis.get_tightbbox()
    drop = max(ax.bbox.y0 - labels.y0, 0) / ax.figure.dpi if labels else 0
    anchor = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    for columns in range(min(len(entries.labels), 4), 0, -1):
        where = {"bbox_to_anchor": (0.5, 0), "bbox_transform": anchor, "ncols": columns}
        legend = entries.on(ax, loc="upper center", borderaxespad=0.2, **where)
        if legend.get_window_extent().width <= 1.05 * ax.bbox.width:
            break
    return legend


def give_room(ax: Any, legend: Any) -> None:
    """Shrink axes by what a legend outside them takes, if no layout engine will."""
    if ax.figure.get_layout_engine() or ax.get_subplotspec() is None:
        return
    taken = legend.get_window_extent()
    to_the_right = taken.x0 >= ax.bbox.x1
    width, height = taken.size / ax.figure.bbox.size
    left, bottom, right, top = ax.get_subplotspec().get_position(ax.figure).extents
    if to_the_right:
        right = max(right - width, (left + right) / 2)
    else:
        labels = max((ax.bbox.y0 - taken.y1) / ax.figure.bbox.height - bottom, 0)
        bottom = min(bottom + height + labels, (bottom + top) / 2)
    ax.set_position(Bbox.from_extents(left, bottom, right, top))
    # Setting a position takes axes out of any layout that the caller asks for later.
    ax.set_in_layout(True)
