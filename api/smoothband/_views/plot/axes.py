"""Draw a figure on matplotlib axes that the caller made."""

from typing import Any

import numpy as np

from smoothband._base.errors import listing, show, suggest
from smoothband._results.schema import POINT
from smoothband._views.plot.marks import (
    MARKERS,
    MOST_VECTOR_DOTS,
    Axis,
    Figure,
    HeatMap,
    Mark,
    Scene,
)
from smoothband._views.plot.period_axis import on_period_axis
from smoothband._views.plot.text import SHORT_LINE, kept_apart, literal, wrapped
from smoothband._views.plot.wishes import Wishes

#: Options that style the curves, by hvplot's names and by matplotlib's.
_CURVE_STYLE = {"line_width": "linewidth", "line_dash": "linestyle"} | {
    name: name for name in ("linewidth", "linestyle", "alpha")
}
_OF_AXES = ("title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "grid", "shared_axes")
_OF_HEAT_MAPS = ("cmap", "clim", "clabel", "colorbar")
_CORNERS = {"top": "upper", "bottom": "lower"}
#: Characters of a title or a label in an inch.
_IN_AN_INCH = 13


def read_axes(ax: Any) -> list[Any]:
    """Return the argument ``ax`` as a list, in reading order."""
    every = list(np.ravel(np.asarray(ax, dtype=object)))
    if not every or not all(hasattr(own, "fill_between") for own in every):
        raise TypeError(
            f"ax must be matplotlib axes, or an array of them; got {type(ax).__name__}."
        )
    return every


def _draw(ax: Any, mark: Mark, curve_style: dict[str, Any]) -> Any:
    x, y = mark.frame[POINT].to_numpy(), mark.frame["estimate"].to_numpy()
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha}
    if mark.kind == "area":
        return ax.fill_between(x, y, mark.frame.get("upper", 0), linewidth=0, **style)
    if mark.kind == "shape":
        return ax.fill(x, y, linewidth=0, **style)[0]
    if mark.kind == "bars":
        return ax.vlines(x, y, mark.frame["upper"], linewidth=1.2, **style)
    if mark.kind == "line":
        style |= {"linewidth": 0.8 * mark.size, "linestyle": mark.dash}
    else:
        marker = MARKERS.get(mark.kind, "o")
        style |= {
            "linestyle": "",
            "marker": marker,
            "markersize": 0.8 * mark.size**0.5,
            "markeredgewidth": float(mark.kind == "crosses"),
            "rasterized": len(x) > MOST_VECTOR_DOTS,
        }
        if not mark.hover and mark.kind == "dots":
            # The data lie under the intervals, which are collections and so are drawn first.
            style["zorder"] = 0.9 if mark.rows else 2
    return ax.plot(x, y, **style | (curve_style if mark.hover else {}))[0]


def _scene(ax: Any, scene: Scene, options: dict[str, Any]) -> None:
    curve_style = {ours: options[name] for name, ours in _CURVE_STYLE.items() if name in options}
    had_data, before = ax.has_data(), {"x": ax.get_xlim(), "y": ax.get_ylim()}
    # Marks that share a label share an entry, which shows the last of them.
    entries = {literal(mark.label, True): _draw(ax, mark, curve_style) for mark in scene.marks}
    for label in entries.keys() - {"", *ax.get_legend_handles_labels()[1]}:
        entries[label].set_label(label)
    for name, axis in (("x", scene.x), ("y", scene.y)):
        # A horizontal axis that is free, or that the caller has fixed, needs no help.
        if axis.limits or (had_data and name == "y"):
            ax.autoscale(axis=name)
            ends = [*(axis.limits or getattr(ax, f"get_{name}lim")())]
            # What the axes already showed stays in view.
            ends += before[name] if had_data else ()
            ax.set(**{f"{name}lim": (min(ends), max(ends))})


def _surface(ax: Any, surface: HeatMap, options: dict[str, Any]) -> Any:
    grid, cmap = (surface.columns, surface.rows, surface.values), options.get("cmap", surface.cmap)
    if surface.levels is None:
        mesh = ax.pcolormesh(*grid, cmap=cmap, shading="nearest", rasterized=True)
    else:
        mesh = ax.contourf(*grid, levels=surface.levels, cmap=cmap)
    mesh.set_clim(*surface.clim)
    mesh.set_clim(*options.get("clim", surface.clim))
    for x, y, colour, alpha, size, marker in surface.all_dots():
        shape = {"marker": marker, "linewidths": 0 if marker == "o" else 0.8}
        ax.scatter(
            x, y, size / 2, colour, alpha=alpha, rasterized=x.size > MOST_VECTOR_DOTS, **shape
        )
    for line in surface.outlines:
        ax.plot(line.x, line.y, color=line.colour, linewidth=0.8 * line.width)
        if line.at:
            box = {
                "boxstyle": "round,pad=0.12",
                "facecolor": "white",
                "linewidth": 0,
                "alpha": 0.85,
            }
            ax.text(*line.at, line.label, ha="center", va="center", size="x-small", bbox=box)
    if surface.equal:
        ax.set_aspect("equal")
    return mesh


def _colour_bars(drawn: list[tuple[Any, HeatMap]], options: dict[str, Any]) -> None:
    """Give the meshes of some heat maps one bar, or one each if their scales differ."""
    from smoothband._views.plot.mpl_ticks import tidy_ticks

    alike = len({(surface.clim, surface.clabel) for _, surface in drawn}) == 1
    for sharing in [drawn] if alike else [[own] for own in drawn]:
        (mesh, surface), axes = sharing[0], [own.axes for own, _ in sharing]
        label = _fitted(options.get("clabel", surface.clabel), mesh.axes, "y")
        under = any((own.values < mesh.norm.vmin).any() for _, own in sharing)
        over = any((own.values > mesh.norm.vmax).any() for _, own in sharing)
        extend = ("neither", "min", "max", "both")[under + 2 * over]
        beside = axes if len(axes) > 1 else axes[0]
        bar = mesh.figure.colorbar(mesh, ax=beside, label=label, extend=extend)
        tidy_ticks(bar.ax.yaxis)


def _characters(box: Any, along: str) -> int:
    """Return how many characters fit along a side of some axes, or of a figure."""
    pixels = box.bbox.width if along == "x" else box.bbox.height
    return int(_IN_AN_INCH * pixels / box.figure.dpi)


def _fitted(text: object, box: Any, along: str) -> str:
    """Wrap a text, which may reach a little past the ends of its axes."""
    return literal(wrapped(str(text), max(int(1.1 * _characters(box, along)), 20)), True)


def _set_title(ax: Any, title: str) -> None:
    narrow = _characters(ax, "x") < SHORT_LINE
    ax.set_title(_fitted(title, ax, "x"), fontsize="small" if narrow else "medium")


def _dress(ax: Any, name: str, axis: Axis) -> None:
    """Give the axis "x" or "y" its label, its ticks and the caller's limits."""
    from smoothband._views.plot.mpl_ticks import tidy_ticks

    own = getattr(ax, f"{name}axis")
    if axis.ticks:
        labels, angle = list(axis.ticks.values()), 0
        if name == "x":
            labels, angle = kept_apart(labels, 0.85 * _characters(ax, name))
        slanted = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"} if angle else {}
        own.set_ticks(list(axis.ticks), [literal(text, True) for text in labels], **slanted)
    tidy_ticks(own)
    ax.set(**{f"{name}label": _fitted(axis.label, ax, name)})
    if axis.fixed:
        ax.set(**{f"{name}lim": axis.fixed})


def _legend(axes: list[Any], owner: Any, place: Any) -> None:
    """Draw the legend of one Axes where the caller asked, or where it hides nothing on any."""
    from matplotlib.legend import Legend

    from smoothband._views.plot import mpl_legend as legends

    entries = legends.Entries(*owner.get_legend_handles_labels())
    if not place or not entries.labels:
        return
    if isinstance(place, str) and place not in ("right", "bottom", "best"):
        words = [_CORNERS.get(word, word) for word in place.replace("_", " ").split()]
        corner = " ".join([*words, "center"] if words in (["upper"], ["lower"]) else words)
        if (corner := "center left" if corner == "left" else corner) not in Legend.codes:
            raise ValueError(
                f"legend must be True, False, 'right', 'bottom' or a corner such as 'top_left'; "
                f"got {show(place)}."
            )
        entries.on(owner, loc=corner)
        return
    if place not in ("right", "bottom"):
        if any(
            legends.inside(ax, entries) for ax in (owner, *axes) if ax is owner or len(axes) > 1
        ):
            return
        inches = (owner.bbox.x1 - min(ax.bbox.x0 for ax in axes)) / owner.figure.dpi
        place = "right" if inches >= legends.NARROW else "bottom"
    ax, outside = (owner, legends.beside) if place == "right" else (axes[-1], legends.below)
    legends.give_room(ax, outside(ax, entries))


def _check(figure: Figure, axes: list[Any], options: dict[str, Any], wishes: Wishes) -> None:
    """Refuse axes that do not suit the figure, and options that matplotlib axes cannot take."""
    count = len(figure.scenes)
    if len(axes) < count or (len(axes) > count and not figure.facets):
        raise ValueError(
            f"This plot has {count} panel{'s' * (count > 1)}, and ax holds {len(axes)}. Pass axes "
            "for each, or choose one panel with x= or .sel()."
        )
    heat = [isinstance(scene, HeatMap) for scene in figure.scenes]
    known = (
        *_OF_AXES,
        *_OF_HEAT_MAPS * any(heat),
        *("legend", "color", *_CURVE_STYLE) * (not all(heat)),
    )
    if unknown := sorted(options.keys() - known):
        raise TypeError(
            f"With ax, plot takes {listing(known, 20)}; got {listing(unknown)}."
            + suggest(unknown[0], known)
        )
    grid = axes[0].get_gridspec()
    agrees = wishes.col_wrap is None or (grid is not None and grid.ncols == wishes.col_wrap)
    wishes.unused("with ax, whose axes are laid out already", col_wrap=not agrees)


def _panel(ax: Any, scene: Scene | HeatMap, options: dict[str, Any], zone: Any) -> Any:
    """Draw one scene with its axes and its title, and return its mesh if it has one."""
    scene = on_period_axis(scene, ax, zone) if isinstance(scene, Scene) else scene
    inverted = [axis for axis in (ax.xaxis, ax.yaxis) if axis.get_inverted()]
    for name, axis in (("x", scene.x), ("y", scene.y)):
        if axis.log and getattr(ax, f"get_{name}scale")() != "log":
            ax.set(**{f"{name}scale": "log"})
    places = scene.columns if isinstance(scene, HeatMap) else scene.marks[0].frame[POINT]
    if zone and places.dtype.kind == "M" and not ax.xaxis.have_units():
        ax.xaxis_date(zone)
    mesh = None
    if isinstance(scene, HeatMap):
        mesh = _surface(ax, scene, options)
    else:
        _scene(ax, scene, options)
    for own in inverted:
        own.set_inverted(True)
    _dress(ax, "x", scene.x)
    _dress(ax, "y", scene.y)
    _set_title(ax, scene.title)
    if "grid" in options:
        ax.grid(options["grid"])
    return mesh


def _heading(figure: Figure, axes: list[Any], wishes: Wishes) -> None:
    """Title the facets as one if the canvas is theirs alone, or else over the first of them."""
    canvas = axes[0].figure
    if set(canvas.axes) == set(axes) and (wishes.title is not None or not canvas.get_suptitle()):
        canvas.suptitle(_fitted(figure.title, canvas, "x"), fontsize="medium")
    elif wishes.title:
        _set_title(axes[0], f"{wishes.title}\n{figure.scenes[0].title}")


def _label_the_edges(axes: list[Any]) -> None:
    """Drop the label that the facet to the left repeats, and the one that the facet below does."""
    placed = [ax for ax in axes if ax.get_subplotspec() is not None]
    cells = {
        (ax.get_subplotspec().rowspan[0], ax.get_subplotspec().colspan[0]): ax for ax in placed
    }
    labels = {cell: (ax.get_xlabel(), ax.get_ylabel()) for cell, ax in cells.items()}
    for (row, column), ax in cells.items():
        if labels.get((row + 1, column), (None, None))[0] == labels[row, column][0]:
            ax.set_xlabel("")
        if labels.get((row, column - 1), (None, None))[1] == labels[row, column][1]:
            ax.set_ylabel("")


def on_axes(figure: Figure, axes: list[Any], options: dict[str, Any], wishes: Wishes) -> None:
    """Draw each scene on its own Axes. Those that are left over from facets are hidden."""
    _check(figure, axes, options, wishes)
    used = axes[: len(figure.scenes)]
    scenes: list[Scene | HeatMap] = [*figure.scenes]
    meshes = [_panel(ax, own, options, wishes.zone) for ax, own in zip(used, scenes, strict=True)]
    for spare in axes[len(used) :]:
        spare.set_visible(spare.has_data())
    if figure.facets:
        _heading(figure, axes, wishes)
        _label_the_edges(used)
    maps = [pair for pair in zip(meshes, scenes, strict=True) if isinstance(pair[1], HeatMap)]
    if maps and options.get("colorbar", getattr(maps[0][1], "colour_bar", True)):
        _colour_bars(maps, options)  # type: ignore[arg-type]
    for ax, scene in zip(used, scenes, strict=True):
        if isinstance(scene, Scene) and scene.legend:
            _legend(used if figure.facets else [ax], ax, options.get("legend", True))
