"""Heat maps: a conditional density, the curves of a cube side by side, or a map of its cells."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from smoothband._results.schema import POINT, group_dims
from smoothband._results.status import meanings
from smoothband._views.frames import main_variable, row_dims
from smoothband._views.plot.colours import PALETTE
from smoothband._views.plot.facets import split
from smoothband._views.plot.guides import no_effect
from smoothband._views.plot.marks import Axis, Figure, HeatMap, MarkedCells, Slider
from smoothband._views.plot.panels import dimension_named, on_log_scale
from smoothband._views.plot.positions import drawn_label, on_axis
from smoothband._views.plot.stipple import stippled
from smoothband._views.plot.text import axis_label, labels_of, name_of, numbered, one_label
from smoothband._views.plot.titles import quantity_name, subject_of
from smoothband._views.plot.wishes import AxisWishes, Wishes
from smoothband_engine.data import status

#: The dimensions that a fit adds to a cube's own.
_OF_THE_FIT = (POINT, "tau", "adjust", "outcome")
_EAST, _NORTH = ("lon", "longitude", "x"), ("lat", "latitude", "y")
#: The colours of a cube leave this share of its values beyond each end.
_BEYOND = 0.005
#: An axis of a heat map names at most so many labels.
_MOST_LABELS = 12
#: The variables that hold a map's marked cells, with their markers. No result has such names.
_STIPPLED, _FLAGGED = "/stippled", "/flagged"
_MARKS = (_STIPPLED, "o"), (_FLAGGED, "x")
_MARKED_BY = "status", "p_value", "ci_rbc", "band_rbc"


def _varying(result: xr.Dataset) -> list[Hashable]:
    return [dim for dim in row_dims(result) if result.sizes[dim] > 1]


def wants_heat_map(result: xr.Dataset) -> bool:
    """Tell whether a result has too many curves for lines, and an order to lay them out in."""
    if set(row_dims(result)) == {"given", POINT}:
        return result.sizes["given"] > len(PALETTE)
    dims = _varying(result)
    cells = int(np.prod([result.sizes[dim] for dim in dims if dim not in _OF_THE_FIT]))
    return "dim" in result.attrs and len(dims) > 1 and cells > len(PALETTE)


def _plane(result: xr.Dataset, x: str | None) -> tuple[Hashable, Hashable]:
    """Return the dimensions that run across and up."""
    dims = _varying(result)
    if len(dims) < 2:
        raise ValueError(
            "A heat map needs several curves with several points: those of a cube, of by=, or of "
            "several given."
        )
    cells = [dim for dim in dims if dim not in _OF_THE_FIT]
    cells.sort(key=lambda dim: (str(dim).lower() in _EAST, str(dim).lower() in _NORTH))
    liked: list[Hashable] = [dim for dim in (POINT, *cells) if dim in dims]
    if "given" in dims and POINT in dims:
        liked = ["given", POINT]
    elif len(cells) > 1:
        liked = cells[::-1]
    liked = ([] if x is None else [dimension_named(result, "x", x, dims)]) + liked + dims
    across, up = list(dict.fromkeys(liked))[:2]
    return across, up


def _coordinate(result: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Return the labels of a dimension. Those of ``given`` are the one column that varies."""
    described = [c for c in result.coords.values() if c.dims == (dim,) and c.name != dim]
    varying = [c for c in described if dim == "given" and np.unique(c.values).size > 1]
    return varying[0] if len(varying) == 1 else result[dim]


def side_of_map(
    coordinate: xr.DataArray, wished: AxisWishes, wishes: Wishes
) -> tuple[np.ndarray, np.ndarray, Axis]:
    """Return which cells are drawn along one side and in what order, their places, and its axis."""
    places, axis = on_axis(coordinate), Axis(drawn_label(coordinate), on_log_scale(coordinate))
    if places.dtype.kind in "iufM":
        places = places.dropna().drop_duplicates().sort_values()
        order, values = places.index.to_numpy(), places.to_numpy()
    else:
        order = values = np.arange(places.size)
        ticks = numbered(labels_of(coordinate), _MOST_LABELS)
        axis = replace(axis, limits=(-0.5, places.size - 0.5), ticks=ticks)
    return order, values, wishes.axis(wished, axis, values)


def _colours(results: list[xr.Dataset]) -> tuple[tuple[float, float], str]:
    """Return the range of the colours and their map, which has white for no effect or no slope."""
    first = results[0]
    values = np.concatenate([own[main_variable(own)].values.ravel() for own in results])
    values, beyond = values[np.isfinite(values)], _BEYOND * ("dim" in first.attrs)
    low, high = np.quantile(values, [beyond, 1 - beyond]).tolist() if values.size else (0.0, 1.0)
    slope = first.attrs.get("method") in ("smooth", "lprobust") and first.attrs.get("deriv")
    if slope or no_effect(first) == 0:
        reach = max(-low, high) or 1.0
        return (-reach, reach), "RdBu_r"
    return ((low, high) if low < high else (low - 1, high + 1)), "viridis"


def _heat_map(result: xr.Dataset, alike: list[xr.Dataset], wishes: Wishes) -> HeatMap:
    """Return a result's heat map, in the colours that it shares with some others."""
    across, up = _plane(result, wishes.x)
    left_to_right, columns, x = side_of_map(_coordinate(result, across), wishes.horizontal, wishes)
    upwards, rows, y = side_of_map(_coordinate(result, up), wishes.vertical, wishes)
    main = result[main_variable(result)].isel({across: left_to_right, up: upwards})
    single = [dim for dim in main.dims if main.sizes[dim] == 1 and dim not in (across, up)]
    sliding = [dim for dim in main.dims if dim not in (across, up, *single)]
    chosen = [
        dim for dim in group_dims(result.attrs) if dim in result.coords and not result[dim].ndim
    ]
    held = ", ".join(one_label(result[dim]) for dim in (*chosen, *single))
    clim, cmap = _colours(alike)

    def laid_out(array: xr.DataArray) -> np.ndarray:
        array = array.broadcast_like(result[main.name]).isel({across: left_to_right, up: upwards})
        return array.squeeze(single).transpose(*sliding, up, across).values

    return HeatMap(
        columns=columns,
        rows=rows,
        values=laid_out(result[main.name]),
        marked=tuple(
            MarkedCells(laid_out(result[name]), kind) for name, kind in _MARKS if name in result
        ),
        x=x,
        y=y,
        title=held,
        clabel=quantity_name(axis_label(main)),
        clim=clim,
        cmap=cmap,
        sliders=tuple(
            Slider(str(dim), name_of(result[dim]), labels_of(result[dim])) for dim in sliding
        ),
    )


def _snapshots(surface: HeatMap, count: int) -> list[HeatMap]:
    """Return the maps at so many evenly spread places along a slider, one for each axes."""
    sliders = surface.sliders
    if len(sliders) > 1 or not 1 < count <= len(sliders[0].labels):
        choice = ", ".join(f"{own.dim}=0" for own in sliders)
        several = f" Or pass up to {len(sliders[0].labels)} axes, for as many maps."
        raise ValueError(
            "This plot has a slider, which matplotlib axes cannot hold. Choose one map, with "
            f".isel({choice}) or .sel(), or leave out ax.{several * (len(sliders) == 1)}"
        )
    places = np.linspace(0, len(sliders[0].labels) - 1, count).round().astype(int)
    return [replace(surface, title="").at((k,)) for k in places]


def _with_marks(whole: xr.Dataset, wishes: Wishes) -> tuple[xr.Dataset, str]:
    """Return what is drawn of a result, with its marked cells, and the key to those marks."""
    main, keys = main_variable(whole), []
    # A lazy cube is fitted once, for its colours and its marks alike.
    whole = whole[[name for name in (main, *_MARKED_BY) if name in whole.data_vars]].compute()
    if wishes.stipple is not None:
        margin, meaning = stippled(whole, wishes)
        whole = whole.assign(
            {_STIPPLED: (margin > 0).reset_coords(drop=True) & whole[main].notnull()}
        )
        keys.append(f"Dots: {meaning}")
    if "status" in whole and "dim" in whole.attrs:
        flagged = (whole["status"] & ~status.INTERPOLATED > 0) & whole[main].notnull()
        if flagged.any():
            bits = int(np.bitwise_or.reduce(whole["status"].values[flagged.values]))
            whole = whole.assign({_FLAGGED: flagged})
            keys.append(f"Crosses: doubtful ({meanings(bits)})")
    return whole, "\n".join(keys)


def heat_maps(whole: xr.Dataset, wishes: Wishes) -> Figure:
    """Return a heat map for each facet of a result."""
    whole, key = _with_marks(whole, wishes)
    facets, columns = split(whole, wishes)
    wishes.unused(
        'on a heat map; pass kind="lines"',
        ci=wishes.ci in ("lines", "bars"),
        band=bool(wishes.band) and wishes.stipple is None,
        fill=wishes.fill,
        data=wishes.data is not None,
        bins=wishes.bins is not None,
        gradients=wishes.gradients,
        label=bool(wishes.label),
        color=wishes.colour is not None,
    )
    maps = []
    for facet in facets:
        alike = [own.result for own in facets if facet.shares_scale(own, wishes)]
        maps.append(_heat_map(facet.result, alike, wishes))
    if all(np.isnan(own.values).all() for own in maps):
        wishes.warn("Nothing to draw: every estimate is NaN.")
    title = (
        "\n".join(filter(None, (subject_of(whole), key))) if wishes.title is None else wishes.title
    )
    if wishes.room is not None and maps[0].sliders:
        count = wishes.room if len(maps) == 1 else 1
        return Figure(_snapshots(maps[0], count), facets=True, title=title)
    if len(maps) > 1:
        named = [replace(own, title=facet.name) for own, facet in zip(maps, facets, strict=True)]
        return Figure(named, columns, True, title)
    held = maps[0].title if wishes.title is None else ""
    return Figure([replace(maps[0], title="\n".join(filter(None, (title, held))))])
