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
#: The inches across and up that a layout engine will give to the text around axes.
_AROUND = np.array([0.95, 1.15])
#: A legend may lie over this share of a cloud of dots.
_STRAYS = 0.001
#: Axes narrower than this, in inches, have no width to give to a legend beside them.
NARROW = 4.5
#: A legend under axes narrower than this has smaller text. It may reach so far under their labels.
_CRAMPED, _UNDER_LABELS = 3.0, 0.4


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
    for own in (own for own in ax.collections if np.any(own.get_alpha() != 0)):
        if isinstance(own, PolyCollection | LineCollection):
            paths = (path.transformed(own.get_transform() + to_axes) for path in own.get_paths())
            filled = isinstance(own, PolyCollection)
            if any(len(path) > 1 and path.intersects_bbox(box, filled) for path in paths):
                return True
        elif _holds_dots(box, (own.get_offset_transform() + to_axes).transform(own.get_offsets())):
            return True
    others = (*ax.patches, *ax.texts, *ax.images)
    return any(own.get_window_extent().transformed(to_axes).overlaps(box) for own in others)


def _final_size(ax: Any) -> np.ndarray:
    """Return the pixels that axes will have, at least, once any layout engine has run."""
    canvas, cell = ax.figure, ax.get_subplotspec()
    if not canvas.get_layout_engine() or cell is None:
        return ax.bbox.size
    margins = canvas.subplotpars
    share = cell.get_position(canvas).size / (
        margins.right - margins.left,
        margins.top - margins.bottom,
    )
    return np.clip(share * canvas.bbox.size - _AROUND * canvas.dpi, 1, 1.1 * ax.bbox.size)


def inside(ax: Any, entries: Entries) -> bool:
    """Put the legend in an empty part of the axes, and tell whether there was one."""
    # Asking for the limits settles them, and so where everything lies.
    ax.get_xlim(), ax.get_ylim()
    legend = entries.on(ax, loc="upper right")
    margin = 0.9 * legend.get_texts()[0].get_size() * ax.figure.dpi / 72
    size = (legend.get_window_extent().size + margin) / _final_size(ax)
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
    width = min(_final_size(ax)[0], ax.bbox.width)
    if width < _CRAMPED * ax.figure.dpi and entries.fontsize == "small":
        entries = entries._replace(fontsize="x-small")
    for columns in range(min(len(entries.labels), 4), 0, -1):
        where = {"bbox_to_anchor": (0.5, 0), "bbox_transform": anchor, "ncols": columns}
        legend = entries.on(ax, loc="upper center", borderaxespad=0.2, **where)
        if (taken := legend.get_window_extent().width) <= width + _UNDER_LABELS * ax.figure.dpi:
            break
    if taken > width:
        legend.set_loc("upper right")
        legend.set_bbox_to_anchor((1, 0), anchor)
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
