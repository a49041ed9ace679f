"""Describe a result's figure: its facets and panels, with their marks, axes and titles."""

from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from smoothband._results.plane import plane_axes
from smoothband._results.schema import POINT
from smoothband._views.frames import is_ratio, level_of, row_dims, with_points
from smoothband._views.periodic import season_as_curve, seasons_of
from smoothband._views.plot import view
from smoothband._views.plot.backdrop import backdrop
from smoothband._views.plot.colours import PALETTE, Looks
from smoothband._views.plot.curves import MOST_CURVES, Style, count_curves, curve_marks
from smoothband._views.plot.estimates import estimates_panel, is_estimates
from smoothband._views.plot.facets import Facet, split
from smoothband._views.plot.guides import guides
from smoothband._views.plot.heat_maps import heat_maps, wants_heat_map
from smoothband._views.plot.legends import with_one_legend, with_own_legend
from smoothband._views.plot.marks import Axis, Figure, HeatMap, Scene
from smoothband._views.plot.panels import Panel, is_fan, panels
from smoothband._views.plot.planes import plane_figure, plane_map
from smoothband._views.plot.ridges import Ridges, fills, highest, require_density
from smoothband._views.plot.titles import quantity_name, subject_of, title_of
from smoothband._views.plot.wishes import AxisWishes, Wishes


class _Draft(NamedTuple):
    """A scene that has no vertical limits yet, and the heights that matter in it."""

    scene: Scene
    heights: tuple[float, float]
    #: Whether its dots are summaries of bins, and not rows.
    binned: bool


def _panels(result: xr.Dataset, wishes: Wishes) -> list[Panel]:
    """Return a facet's panels. Many cells of a cube at one point are estimates, and not curves."""
    cells = [result.sizes[dim] for dim in row_dims(result) if dim != POINT]
    one_point = "dim" in result.attrs and result.sizes.get(POINT) == 1
    if not is_estimates(result) and not (one_point and max(cells, default=0) > len(PALETTE)):
        return panels(result, wishes.x, wishes.gradients)
    wishes.unused("on estimates that lie on no curve", gradients=wishes.gradients)
    return [estimates_panel(result, wishes.x)]


def _style(result: xr.Dataset, panel: Panel, wishes: Wishes) -> Style:
    """Return how to draw a panel's intervals, and warn if that is not as the caller asked."""
    has_band, chosen = "band_lower" in panel.frame, wishes.ci in ("lines", "bars")
    if wishes.band and not has_band:
        raise ValueError("There is no uniform band along this axis: fit its points with band=True.")
    ci, band = wishes.ci, has_band if wishes.band is None else wishes.band
    if count_curves(panel) > MOST_CURVES:
        several = isinstance(wishes.colour, list)
        wishes.unused(f"on over {MOST_CURVES} curves", ci=chosen, band=bool(wishes.band))
        wishes.unused(f"after its first, on over {MOST_CURVES} curves", color=several)
        ci, band = None, False
    elif "lower" not in panel.frame:
        wishes.unused("on a result without intervals", ci=chosen)
    elif panel.apart or panel.ticks:
        wishes.unused("on separate estimates, whose intervals are bars", ci=ci == "lines")
    # The slopes of quantiles are in no order, so nothing lies between two of them.
    fan = is_fan(result) and not panel.apart and not result.attrs.get("deriv")
    return Style(ci, band, wishes.label, f"{100 * level_of(result):g}%", fan)


def _draft(result: xr.Dataset, panel: Panel, x: Axis, wishes: Wishes) -> _Draft:
    style, looks = _style(result, panel, wishes), Looks(panel.frame, wishes.colour)
    usual = Axis(quantity_name(panel.ylabel), is_ratio(result))
    y = wishes.axis(wishes.vertical, usual, panel.frame["estimate"])
    data = [] if wishes.data is None else backdrop(result, panel, looks, x, wishes)
    tame = [mark for mark in data if mark.kind != "crosses"]
    heights = view.heights_that_matter(result, panel, tame, style=style, x=x, log=y.log)
    if wishes.fill:
        require_density(result, "fill=True")
        data, heights = data + fills(panel, looks), (heights[0] * y.log, heights[1])
    marks = data + curve_marks(panel, looks, style) + guides(result, panel, looks, x, heights)
    title = title_of(result, panel, style, wishes.gradients)
    if panel.frame["estimate"].isna().all():
        flags = "; ".join(sorted(set(panel.frame["flags"]) - {""}))
        title = f"Nothing to draw: every estimate is NaN ({flags})"
        wishes.warn(title)
    named = bool(wishes.label) or looks.groups.size > 1
    binned = any(mark.kind == "dots" for mark in data) and not any(mark.rows for mark in data)
    return _Draft(Scene(marks, x, y, title, named=named), heights, binned)


def _limited(draft: _Draft, sharing: list[_Draft]) -> Scene:
    """Return a scene with vertical limits that suit all the drafts that share them."""
    scene, ends = draft.scene, [end for own in sharing for end in own.heights]
    always = len(sharing) > 1 or bool(scene.x.asked or (scene.x.limits and not scene.x.ticks))
    limits = view.vertical_limits(
        scene.marks, (min(ends), max(ends)), log=scene.y.log, always=always
    )
    y = replace(scene.y, limits=limits)
    return replace(
        scene, y=y, marks=[view.at_the_edge(view.above_zero(mark, y), y) for mark in scene.marks]
    )


def _lone_scenes(result: xr.Dataset, wishes: Wishes) -> list[Scene]:
    """Return the scenes of a result without facets: one, or one for each of its columns."""
    scenes = []
    for panel in _panels(result, wishes):
        draft = _draft(result, panel, view.horizontal_axis([(result, panel)], wishes), wishes)
        scene = with_own_legend(_limited(draft, [draft]))
        scenes.append(scene if wishes.title is None else replace(scene, title=wishes.title))
    return scenes


def _facet_scenes(
    result: xr.Dataset, facets: list[Facet], columns: int, wishes: Wishes
) -> tuple[list[Scene], str]:
    """Return a scene for each facet, and the title of all."""
    parts = [(own.result, panel) for own in facets for panel in _panels(own.result, wishes)]
    if len(parts) > len(facets):
        raise ValueError("Facets show one column at a time: choose it with x=.")
    x = view.horizontal_axis(parts, wishes)
    drafts = [(own, _draft(*part, x, wishes)) for own, part in zip(facets, parts, strict=True)]
    # Single rows scatter far more than the means of bins, and would set the scale of all facets.
    in_bins = [facet for facet, draft in drafts if draft.binned]
    for k, (facet, draft) in enumerate(drafts):
        if not draft.binned and any(facet.shares_scale(other, wishes) for other in in_bins):
            drafts[k] = facet, _draft(*parts[k], x, replace(wishes, binned=True))
    scenes = []
    for facet, draft in drafts:
        sharing = [other for own, other in drafts if facet.shares_scale(own, wishes)]
        scenes.append(replace(_limited(draft, sharing), title=facet.name))
    panel = parts[0][1]
    title = title_of(result, panel, _style(result, panel, wishes), wishes.gradients)
    # The legend ends the first row, or else the one column.
    scenes = with_one_legend(scenes, (columns if 1 < columns < len(scenes) else len(scenes)) - 1)
    return scenes, title if wishes.title is None else wishes.title


def _season_scenes(facet: Facet, wishes: Wishes) -> list[Scene]:
    """Return a scene for each season. The caller's axes and title are those of the trend."""
    scenes = []
    for period, season in seasons_of(facet.result):
        curve = season_as_curve(facet.result, period, season)
        (panel,) = panels(curve, None, False)
        style = replace(_style(curve, panel, replace(wishes, band=False)), fan=False)
        marks = curve_marks(panel, Looks(panel.frame, wishes.colour), style)
        title = ", ".join(filter(None, (f"Season of {period}", facet.name)))
        scenes.append(Scene(marks, Axis(panel.xlabel), Axis(panel.ylabel), title, not facet.name))
    return scenes


def _lines(result: xr.Dataset, facets: list[Facet], columns: int, wishes: Wishes) -> Figure:
    if faceted := len(facets) > 1:
        scenes, title = _facet_scenes(result, facets, columns, wishes)
    else:
        scenes, title = _lone_scenes(facets[0].result, wishes), ""
    # Each season is a row under the trends, if those are one row.
    if len(facets) <= columns and wishes.has_room(len(scenes) + 1):
        by_period = zip(*(_season_scenes(facet, wishes) for facet in facets), strict=True)
        seasons = [scene for row in by_period for scene in row]
        if seasons and (not faceted or wishes.has_room(len(scenes) + len(seasons))):
            scenes, columns = scenes + seasons, len(facets) if faceted else columns
    return Figure(scenes, columns, faceted, title)


def _side_by_side(result: xr.Dataset, facets: list[Facet], columns: int, wishes: Wishes) -> Figure:
    """Return ridgelines or violins, on one scale in all facets."""
    require_density(result, f'kind="{wishes.kind}"')
    wishes.unused(
        "on ridges and violins",
        data=wishes.data is not None,
        gradients=wishes.gradients,
        label=bool(wishes.label),
        ci=wishes.ci == "bars",
    )
    parts = [(own.result, panel) for own in facets for panel in panels(own.result, wishes.x, False)]
    if upright := wishes.kind == "violin":
        wishes = replace(wishes, horizontal=wishes.vertical, vertical=wishes.horizontal)
    style = _style(*parts[0], replace(wishes, ci="area" if wishes.ci == "bars" else wishes.ci))
    x, top = view.horizontal_axis(parts, wishes), max(highest(panel, style) for _, panel in parts)
    title = title_of(*parts[0], style, False) if wishes.title is None else wishes.title
    scenes = [
        replace(
            Ridges(part, panel, style, wishes, top, upright).scene(x),
            title=facet.name if len(facets) > 1 else title,
        )
        for facet, (part, panel) in zip(facets, parts, strict=True)
    ]
    return Figure(scenes, columns, len(facets) > 1, title * (len(facets) > 1))


def describe_figure(result: xr.Dataset, wishes: Wishes) -> Figure:
    """Decide what any result's figure shows."""
    if wishes.gradients and wishes.data is not None:
        raise ValueError("data cannot be drawn behind gradients, which are on another scale.")
    wishes.unused("without data", bins=wishes.bins is not None and wishes.data is None)
    if "plane" in result.attrs:
        return plane_figure(result, wishes)
    if wishes.kind == "contours":
        raise ValueError('kind="contours" needs a surface or a joint density.')
    result = with_points(result)
    facets, columns = split(result, wishes)
    if wishes.kind == "heatmap" or (wishes.kind is None and wants_heat_map(facets[0].result)):
        figure = heat_maps(result, wishes)
    elif wishes.stipple is not None:
        raise ValueError(
            "stipple needs a map: that of a surface, a joint density, or the cells of a cube."
        )
    elif wishes.kind in ("ridge", "violin"):
        figure = _side_by_side(result, facets, columns, wishes)
    else:
        figure = _lines(result, facets, columns, wishes)
    if len(figure.scenes) == 1:
        wishes.unused("on one panel; pass col= too", col_wrap=wishes.col_wrap is not None)
    return replace(figure, columns=min(figure.columns, len(figure.scenes)))


def _map_of_term(name: str, term: xr.Dataset, wishes: Wishes) -> HeatMap:
    if set(row_dims(term)) != set(plane_axes(term.attrs)):
        raise ValueError(f"The surface {name!r} needs a panel for each group: choose it with x=.")
    free = AxisWishes("y", None, None, None)
    return replace(plane_map(term, [term], replace(wishes, vertical=free)), title=name)


def describe_terms(terms: dict[str, xr.Dataset], wishes: Wishes) -> Figure:
    """Decide what the figure of one result shows, or give each term of a model a panel."""
    if len(terms) == 1:
        return describe_figure(next(iter(terms.values())), wishes)
    of_one = wishes.row, wishes.col, wishes.kind not in (None, "lines"), wishes.horizontal.limits
    if any(of_one) or wishes.horizontal.label is not None or wishes.stipple is not None:
        raise ValueError(
            "row, col, kind, stipple, xlim and xlabel suit one term: choose that with x=."
        )
    wishes.unused("without data", bins=wishes.bins is not None and wishes.data is None)
    maps = {
        name: _map_of_term(name, term, wishes)
        for name, term in terms.items()
        if "plane" in term.attrs
    }
    curves, drafts, titles = [name for name in terms if name not in maps], [], []
    for term in (with_points(terms[name]) for name in curves):
        (panel,) = _panels(term, wishes)
        drafts.append(_draft(term, panel, view.horizontal_axis([(term, panel)], wishes), wishes))
        titles.append(
            title_of(term, replace(panel, xlabel="each term"), _style(term, panel, wishes), False)
        )
    # A derivative is named for its own term, so those share only their line on the intervals.
    titles = titles or [subject_of(next(iter(terms.values())), "each term")]
    title = titles[0] if len(set(titles)) == 1 else titles[0].partition("\n")[2]
    shared = wishes.shared and len(set(titles)) == 1
    scenes = [
        replace(_limited(draft, drafts if shared else [draft]), title=name)
        for name, draft in zip(curves, drafts, strict=True)
    ]
    columns = min(wishes.col_wrap or (2 if len(terms) == 4 else 3), len(terms))
    title = title if wishes.title is None else wishes.title
    scenes = with_one_legend(scenes, min(columns, len(scenes)) - 1) if scenes else scenes
    drawn = maps | dict(zip(curves, scenes, strict=True))
    return Figure([drawn[name] for name in terms], columns, True, title)
