"""Decide what a result's plot shows: one panel for each x axis, with its curves as a frame."""

import json
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing, suggest
from smoothband._core.bands import Shape, band_sources
from smoothband._input.clock import is_cftime
from smoothband._results.schema import BOUNDS, POINT, group_dims, label_key
from smoothband._results.status import meanings
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import BREAK, break_coordinate, dims_of_fits, onto_breaks, side_of
from smoothband._views.frames import distinct_text, level_of, main_variable, row_dims, to_frame
from smoothband._views.inference import with_intervals
from smoothband._views.jump import limits_as_points
from smoothband._views.plot.positions import as_drawn, drawn_label
from smoothband._views.plot.text import axis_label

#: The column that orders the rows at a cutoff. No dimension of a result can have its name.
_RANK = "/rank"
#: The methods whose default points span all the rows.
FRONT_DOORS = ("smooth", "density", "quantiles")


@dataclass(frozen=True)
class Panel:
    """Curves over one axis.

    The frame has ``eval_point``, ``estimate`` and ``flags``; ``group`` and ``level``, which between
    them name the row's curve; and where they exist ``lower``, ``upper``, ``band_lower``,
    ``band_upper``, ``h`` and ``eff_n``.
    """

    frame: pd.DataFrame
    xlabel: str
    ylabel: str
    #: The name of the column along the axis.
    column: str | None

    #: If the axis holds labels, those at 0, 1, 2 and so on, which are then the points.
    ticks: list[str] = field(default_factory=list)
    #: The values at which other columns are held.
    held: str = ""
    #: Whether the curve was fitted on the log of the axis.
    log: bool = False
    #: Whether the points are estimates of their own, which no line should join.
    apart: bool = False


def is_fan(result: xr.Dataset) -> bool:
    """Tell whether a result holds several curves of `quantiles` for each group."""
    return result.attrs.get("method") == "quantiles" and result.sizes.get("tau", 1) > 1


def percentile(tau: float) -> str:
    """Name a quantile as a growth chart does."""
    rank = f"{100 * tau:.10g}"
    regular = "." in rank or rank in ("11", "12", "13")
    ending = "th" if regular else {"1": "st", "2": "nd", "3": "rd"}.get(rank[-1], "th")
    return "median" if tau == 0.5 else f"{rank}{ending} percentile"


def curve_dims(result: xr.Dataset) -> tuple[list[Hashable], list[Hashable]]:
    """Return the dimensions whose curves differ in hue, and those whose curves differ in shade."""
    dims = [dim for dim in row_dims(result) if dim != POINT]
    ordered: list[Hashable] = [dim for dim in dims if dim in ("tau", "given")]
    if not ordered and len(dims) > 1 and "adjust" in dims and "by" in result.attrs:
        ordered = ["adjust"] if "adjust" not in group_dims(result.attrs) else []
    return [dim for dim in dims if dim not in ordered], ordered


def label_names(result: xr.Dataset, frame: pd.DataFrame, dims: Iterable[Hashable]) -> pd.Series:
    """Name each row by its labels on some dimensions."""
    names = []
    for dim in dims:
        described = [n for n, c in result.coords.items() if c.dims == (dim,) and n != dim]
        names += described if dim == "given" and described else [dim]
    out = pd.Series("", frame.index, object)
    for k, name in enumerate(names):
        out += f"{', ' * (k > 0)}{result[name].attrs.get('long_name', name)} = " + distinct_text(
            frame[name]
        )
    return out


def _with_limits(result: xr.Dataset) -> pd.DataFrame:
    """Return the frame of a result, with both limits at each break and a gap between them."""
    if "side_estimate" not in result.data_vars:
        return to_frame(result)
    if dims := dims_of_fits(result):
        parts = (_with_limits(result.isel({dims[0]: [k]})) for k in range(result.sizes[dims[0]]))
        return pd.concat(parts, ignore_index=True)
    axis, breaks = numeric_axis(result, "A plot"), break_coordinate(result)
    limits = limits_as_points(result).reindex(side=["left", "", "right"]).drop_vars("side")
    sides, gaps = side_of(result, axis, axis.values), []
    for k in range(sides.min(), sides.max()):
        at = xr.Variable(POINT, np.repeat(breaks.values[[k]], 3), breaks.attrs)
        gap = to_frame(limits.isel({BREAK: k}).rename(side=POINT).assign_coords({POINT: at}))
        gaps.append(gap.assign(status=0, **{_RANK: np.resize([-3, -2, -1], len(gap))}))
    frame = to_frame(result)
    if frame[POINT].dtype.kind == "f" and not axis.scale:
        frame[POINT] = onto_breaks(result, axis, frame[POINT].to_numpy())
    # A point on a cutoff comes before the limits if it belongs to the left side.
    rank = -4 if result.attrs.get("at_cutoff") == "left" else 0
    return pd.concat([frame.assign(**{_RANK: rank}), *gaps], ignore_index=True)


def _flags(status: pd.Series) -> pd.Series:
    return status.map({bits: meanings(bits) for bits in status.unique().tolist()})


def on_log_scale(axis: xr.DataArray) -> bool:
    """Tell whether a coordinate was fitted on its log, and a log axis can show it."""
    return str(axis.attrs.get("scale")).startswith("log") and bool(axis.min() > 0)


def panel_along(result: xr.Dataset, axis: xr.DataArray, column: str | None) -> Panel:
    """Return a result's curves along one of its coordinates."""
    frame = _with_limits(result)
    main = main_variable(result)
    interval = "ci_rbc" if "ci_rbc" in result else "ci"
    sources = {POINT: axis.name, "estimate": main, "eff_n": "eff_n"}
    sources |= {"lower": f"{interval}_lower", "upper": f"{interval}_upper"}
    sources |= {f"band_{end}": f"{band_sources(result)[0]}_{end}" for end in BOUNDS}
    sources |= {"h": "h"} if main != "h" else {}
    out = pd.DataFrame({name: frame[source] for name, source in sources.items() if source in frame})
    groups, ordered = curve_dims(result)
    out["group"] = label_names(result, frame, groups)
    out["level"] = label_names(result, frame, ordered)
    if result.attrs.get("method") == "quantiles" and ordered == ["tau"]:
        out["level"] = frame["tau"].map({tau: percentile(tau) for tau in frame["tau"].unique()})
    out["flags"] = _flags(frame["status"]) if "status" in frame else ""
    out["order"] = frame.get(_RANK, 0)
    out = out[out[POINT].notna() & (out[POINT] != "")]
    if out[POINT].dtype.kind in "mM" or is_cftime(out[POINT]):
        out[POINT] = as_drawn(out[POINT]).to_numpy()
    ticks: list[str] = []
    if out[POINT].dtype.kind not in "iufmM":
        labels, known = out[POINT].map(label_key), json.loads(axis.attrs.get("levels", "[]"))
        ticks = [own for own in dict.fromkeys([*known, *labels]) if own in set(labels)]
        out[POINT] = pd.Index(ticks).get_indexer(labels).astype(float)
    ranks = [pd.factorize(out[name])[0] for name in ("level", "group")]
    if ordered:
        ranks[0] = frame.loc[out.index, ordered[0]].to_numpy()
    out = out.iloc[np.lexsort([out["order"], out[POINT].to_numpy(), *ranks])]
    out = out.drop_duplicates(["group", "level", POINT, "order"]).drop(columns="order")
    labelled = drawn_label(axis), axis_label(result[main])
    return Panel(out, *labelled, column, ticks, log=on_log_scale(axis))


def _gradient(result: xr.Dataset, column: str) -> xr.Dataset:
    """Return the gradient in one column as a result of its own."""
    if "gradient" not in result:
        raise ValueError("This result has no gradients: fit it with gradients=True.")
    own = result[["gradient", "gradient_se", "status"]]
    if "covariate" in own.dims:
        own = own.sel(covariate=column, drop=True)
    own = own.rename(gradient="estimate", gradient_se="se")
    label = f"gradient of {result['estimate'].attrs.get('long_name')} in {column}"
    own = own.assign(estimate=own["estimate"].assign_attrs(long_name=label))
    return with_intervals(own, level_of(result), Shape())


def _profile(result: xr.Dataset, column: str, like: xr.DataArray) -> xr.Dataset:
    """Return the stored curve along one column, with the others at their median or mode."""
    names = {
        n: str(n).removeprefix("profile_") for n in result.data_vars if "profile" in result[n].dims
    }
    own = result[list(names)].isel(profile=result["profile_column"].values == column)
    values = own["profile_value"].values
    if like.dtype.kind in "mM":
        dates = like.dtype.kind == "M"
        values = pd.to_datetime(values, format="ISO8601") if dates else pd.to_timedelta(values)
    elif like.dtype.kind in "iuf":
        values = values.astype(float)
    own = own.drop_vars(["profile_column", "profile_value"]).rename(names | {"profile": POINT})
    own["estimate"].attrs = result["estimate"].attrs
    own = own.assign_coords({POINT: (POINT, values, like.attrs)})
    return with_intervals(own, level_of(result), Shape())


def _held(values: dict[str, str], column: str) -> str:
    def brief(value: str) -> str:
        return f"{float(value):.4g}" if re.fullmatch(r"-?\d+\.\d+(e.\d+)?", value) else value

    return ", ".join(f"{name} = {brief(value)}" for name, value in values.items() if name != column)


def _mixed_panels(result: xr.Dataset, x: str | None, gradients: bool) -> list[Panel]:
    """Return the panels of a result whose points are rows of several columns."""
    axes = {
        c.attrs["column"]: c
        for c in result[[main_variable(result)]].coords.values()
        if "column" in c.attrs
    }
    order = list(json.loads(result.attrs["variable_types"]))
    axes = {name: axes[name] for name in (*order[1:], order[0]) if name in axes}
    if x is not None and x not in axes:
        raise ValueError(f"x must be one of {listing(axes)}; got {x!r}.{suggest(x, axes)}")
    varying = [name for name, axis in axes.items() if pd.unique(axis.values.ravel()).size > 1]
    own_rows = len(axes) == 1 or (len(varying) == 1 and x in (None, varying[0]))
    if not own_rows and "profile" not in result.dims:
        raise ValueError("Several columns vary over these points; evaluate along one at a time.")
    panels = []
    for column in (varying or list(axes)) if own_rows else [x] if x else list(axes):
        axis = axes[column]
        if gradients and axis.name == "eval_y":
            continue
        own = result if own_rows else _profile(result, column, axis)
        own = _gradient(own, column) if gradients else own
        panel = panel_along(own, axis if own_rows else own[POINT], column)
        if own_rows:
            held = {name: label_key(np.ravel(other.values)[0]) for name, other in axes.items()}
        else:
            held = json.loads(result["profile_column"].attrs.get("held", "{}"))
        panels.append(replace(panel, held=_held(held, column)))
    return panels


def dimension_named(result: xr.Dataset, arg: str, name: Any, dims: Iterable[Hashable]) -> Hashable:
    """Return the one of some dimensions that an argument names, or refuse."""
    known = {str(dim): dim for dim in dims}
    known = {result[dim].attrs.get("long_name", own): dim for own, dim in known.items()} | known
    if not isinstance(name, str) or name not in known:
        offer = listing(known) or "fit with by="
        raise ValueError(
            f"{arg}={name!r} must name a dimension of the curves: {offer}.{suggest(name, known)}"
        )
    return known[name]


def panels(result: xr.Dataset, x: str | None, gradients: bool) -> list[Panel]:
    """Return the panels of any result."""
    if POINT not in result.dims or not result[main_variable(result)].size:
        raise ValueError(
            f"This result has no evaluation points to plot, or {POINT} was renamed; see summary()."
        )
    if any("column" in coordinate.attrs for coordinate in result.coords.values()):
        return _mixed_panels(result, x, gradients)
    if x is not None or gradients:
        raise ValueError(
            "x and gradients are for results of npqreg and npcdist. x also chooses the axis of a "
            "heat map, or of a jump or an average."
        )
    conditional = result.attrs.get("method") in ("lpcde", "lpbwcde")
    return [
        panel_along(result, result[POINT], result.attrs.get("y_name" if conditional else "x_name"))
    ]
