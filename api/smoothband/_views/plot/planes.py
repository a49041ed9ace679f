"""The figure of a surface or a joint density: contours or cells, over the rows."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing
from smoothband._input.raw import as_frame, is_frame
from smoothband._results.plane import plane_axes, x_names
from smoothband._results.status import as_flags
from smoothband._views.axis import column_of
from smoothband._views.by_row import columns_of_by, own_groups, x_columns
from smoothband._views.cube_rows import as_rows, as_variables
from smoothband._views.frames import row_dims
from smoothband._views.lazy import is_dask_frame, needed_columns
from smoothband._views.plane.between import grid_axes
from smoothband._views.plot.contours import outline, round_levels, shares_inside
from smoothband._views.plot.facets import split
from smoothband._views.plot.guides import no_effect
from smoothband._views.plot.heat_maps import side_of_map
from smoothband._views.plot.marks import Dots, Figure, HeatMap
from smoothband._views.plot.pieces import Pieces
from smoothband._views.plot.positions import as_drawn
from smoothband._views.plot.stipple import stippled
from smoothband._views.plot.text import axis_label, name_of
from smoothband._views.plot.titles import subject_of
from smoothband._views.plot.wishes import Wishes
from smoothband_engine.data.status import EXTRAPOLATED
from smoothband_engine.runtime.jit import Floats

#: The shares of the rows that a density's contours hold.
SHARES = np.array([0.25, 0.5, 0.75, 0.95])
#: The most rows that are drawn, and the crosses along a side that mark where a value is left out.
_MOST_DOTS, _CROSSES = 4_000, 22
#: The colours leave this share of the points beyond each end.
_BEYOND = 0.002


def _is_density(result: xr.Dataset) -> bool:
    return result.attrs.get("method") == "density" and "contrast" not in result.attrs


def _shown(result: xr.Dataset) -> xr.DataArray:
    """Return the estimate, blank where no rows lie near."""
    if "status" not in result:
        return result["estimate"]
    return result["estimate"].where(as_flags(result["status"].values) & EXTRAPOLATED == 0)


def _colours(results: list[xr.Dataset]) -> tuple[tuple[float, float], str]:
    values = np.concatenate([_shown(result).values.ravel() for result in results])
    values = values[np.isfinite(values)]
    if not values.size:
        return (0.0, 1.0), "viridis"
    low, high = np.quantile(values, [_BEYOND, 1 - _BEYOND]).tolist()
    if no_effect(results[0]) == 0:
        return (-(reach := max(-low, high) or 1.0), reach), "RdBu_r"
    if _is_density(results[0]):
        return (0.0, float(values.max()) or 1.0), "Blues"
    return ((low, high) if high - low > 1e-9 * abs(high) else (low - 1, high + 1)), "viridis"


def _places(result: xr.Dataset, data: Any) -> pd.DataFrame:
    """Return the rows of a surface's own group, as they are drawn."""
    frame = as_frame(as_rows(result, as_variables(result, data))[0])
    pairs = zip("xy", x_columns(result, frame), plane_axes(result.attrs), strict=True)
    zones = ((axis, raw, result[name].attrs.get("timezone")) for axis, raw, name in pairs)
    rows = pd.DataFrame({axis: as_drawn(raw.values, zone) for axis, raw, zone in zones})
    known = own_groups(result, frame)[1] if columns_of_by(result, frame) else True
    return rows[np.broadcast_to(known, len(rows))].dropna()


def _rows(result: xr.Dataset, surface: HeatMap, wishes: Wishes) -> Dots | None:
    data, read = wishes.data, partial(_places, result.drop_vars(list(result.data_vars)))
    if not is_frame(data) and not isinstance(data, xr.DataArray):
        raise TypeError(f"data must be a frame with the columns {listing(x_names(result.attrs))}.")
    if is_dask_frame(data):
        pieces = Pieces(needed_columns(result, data).to_delayed(), lazy=True).changed(read)
    else:
        pieces = Pieces([read(data)])
    if (rows := pieces.sample(_MOST_DOTS)) is None:
        return None
    x, y = (rows[axis].to_numpy() for axis in ("xy" if wishes.x is None else "yx"))
    inside = (x >= surface.columns[0]) & (x <= surface.columns[-1])
    inside &= (y >= surface.rows[0]) & (y <= surface.rows[-1])
    alpha, size = float(np.clip(12 / len(rows) ** 0.5, 0.2, 0.55)), 9 if len(rows) < 1000 else 4
    return Dots(x[inside], y[inside], "#202020", alpha, size)


def _with_crosses(result: xr.Dataset, surface: HeatMap, wishes: Wishes) -> HeatMap:
    """Outline and mark the places that ``stipple`` asks for."""
    asked = stippled(result, wishes).margin.broadcast_like(result["estimate"])
    margin = np.where(np.isnan(_shown(result)), np.nan, asked.transpose(*result["estimate"].dims))
    picks = []
    for name in result["estimate"].dims:
        x = column_of(result[name]).values
        even = x[0] + (np.arange(_CROSSES) + 0.5) / _CROSSES * (x[-1] - x[0])
        picks.append(np.unique(np.abs(x[:, None] - even).argmin(axis=0)))
    up, across = np.nonzero(margin[np.ix_(*picks)] > 0)
    crosses = Dots(
        surface.columns[picks[1][across]], surface.rows[picks[0][up]], "black", 0.8, 22, "+"
    )
    line = outline(surface, margin, 0.0, "black", 1.2)
    return replace(surface, dots=(*surface.dots, crosses), outlines=(*surface.outlines, line))


def _by_share(result: xr.Dataset, surface: HeatMap, filled: bool) -> HeatMap:
    """Give a density the contours that hold some shares of the rows."""
    axes: list[Floats] = [column_of(result[name]).values for name in result["estimate"].dims]
    inside = shares_inside(surface.values, *axes)
    lines = (outline(surface, inside, share, "#08306b", 0.8, f"{share:.0%}") for share in SHARES)
    surface = replace(surface, outlines=tuple(lines))
    if not filled:
        return surface
    scale: dict[str, Any] = {"clim": (-0.25, 1.05), "cmap": "Blues_r", "colour_bar": False}
    return replace(surface, values=inside, levels=np.append(-1e-9, SHARES), clabel="share", **scale)


def plane_map(result: xr.Dataset, alike: list[xr.Dataset], wishes: Wishes) -> HeatMap:
    """Return one surface's map, in the colours that it shares with some others."""
    names = grid_axes(result, "A plot")
    if wishes.x is not None and wishes.x not in (*names, *x_names(result.attrs)):
        raise ValueError(f"x must be one of {listing(names)}; got {wishes.x!r}.")
    turned = wishes.x in (names[1], x_names(result.attrs)[1])
    wishes, (across, up) = (
        replace(wishes, x=wishes.x if turned else None),
        names[:: -1 if turned else 1],
    )
    left_to_right, columns, x = side_of_map(result[across], wishes.horizontal, wishes)
    upwards, rows, y = side_of_map(result[up], wishes.vertical, wishes)
    result = result.isel({across: left_to_right, up: upwards}).transpose(up, across, ...)
    (clim, cmap), filled = _colours(alike), wishes.kind != "heatmap"
    label, equal = axis_label(result["estimate"]), result.attrs.get("aspect") == "equal"
    surface = HeatMap(
        columns, rows, _shown(result).values, x, y, "", label, clim, cmap, equal=equal
    )
    if _is_density(result):
        surface = _by_share(result, surface, filled)
    elif filled:
        levels = round_levels(*clim)
        values = surface.values.clip(*np.nextafter(levels[[0, -1]], levels[[-1, 0]]))
        surface = replace(surface, values=values, levels=levels, clim=(levels[0], levels[-1]))
    if wishes.data is not None and (dots := _rows(result, surface, wishes)):
        surface = replace(surface, dots=(dots,))
    if wishes.stipple is not None:
        surface = _with_crosses(result, surface, wishes)
    return surface


def _title(result: xr.Dataset, wishes: Wishes) -> str:
    along = " and ".join(name_of(result[name]) for name in plane_axes(result.attrs))
    notes = ["Each contour holds its share of the rows"] * _is_density(result)
    if wishes.stipple is not None:
        notes.append(f"Crosses: {stippled(result, wishes).meaning}")
    return "\n".join(filter(None, [subject_of(result, along), ". ".join(notes)]))


def plane_figure(result: xr.Dataset, wishes: Wishes) -> Figure:
    """Give each surface of a result a panel."""
    names, result = grid_axes(result, "A plot"), result.compute()
    if wishes.kind in ("lines", "ridge", "violin"):
        raise ValueError(
            f'kind="{wishes.kind}" needs a curve. Select a slice, as with .isel({names[1]}=0).'
        )
    wishes.unused(
        "on a plane",
        ci=wishes.ci in ("lines", "bars"),
        bins=wishes.bins is not None,
        gradients=wishes.gradients,
        fill=wishes.fill,
        label=bool(wishes.label),
        color=wishes.colour is not None,
    )
    wishes.unused("on a plane without stipple", band=bool(wishes.band) and wishes.stipple is None)
    result = result.squeeze(
        [d for d in row_dims(result) if result.sizes[d] == 1 and d not in (wishes.row, wishes.col)]
    )
    others: list[Hashable] = [dim for dim in row_dims(result) if dim not in names]
    if wishes.row is None and wishes.col is None and others:
        wishes = replace(wishes, col=str(others[-1]), row=str(others[0]) if others[1:] else None)
    facets, columns = split(result, wishes)
    if set(left := row_dims(facets[0].result)) != set(names):
        raise ValueError(
            f"Each panel shows one surface on {listing(names)}, and here it would lie on "
            f"{listing(left)}. Select along the others, or name them as row and col."
        )
    maps = []
    for facet in facets:
        alike = [other.result for other in facets if facet.shares_scale(other, wishes)]
        maps.append(replace(plane_map(facet.result, alike, wishes), title=facet.name))
    if all(np.isnan(surface.values).all() for surface in maps):
        wishes.warn("Nothing to draw: every estimate is NaN, or has no rows near it.")
    title = _title(result, wishes) if wishes.title is None else wishes.title
    if len(maps) > 1:
        return Figure(maps, columns, True, title)
    return Figure([replace(maps[0], title=title)])
