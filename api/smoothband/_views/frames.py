"""Results as tables: a DataArray of quantities, and a tidy frame."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show, warn
from smoothband._results.plane import plane_axes
from smoothband._results.schema import (
    KNOT,
    LEVEL,
    POINT,
    POINT_2,
    SURFACE,
    group_dims,
    zone_in_path,
)
from smoothband._results.status import as_flags

_ORDER = (
    "location", "location_ci",
    "h", "b", "hx", "eff_n", "estimate", "se", "estimate_bc", "se_rbc", "df", "ci_rbc", "ci",
    "p_value", "ci_ar", "first_stage", "first_stage_se", "reduced_form", "reduced_form_se", "limit",
    "band_rbc", "band", "gradient", "gradient_se", "degree", "scale_factor", "status",
    "answer",
)  # fmt: skip
_WHOLE = (
    "band_critical",
    "objective",
    "scale_factor",
    "degree",
    "atom_share",
    "atom_total",
    "n_set_aside",
    "dropped_shift",
    "design_matrix",
    "autocorrelation",
    "share_left_of_cutoff",
    "contradicted",
    "p_effect",
    "p_bend",
)
#: Dimensions whose labels become part of a column's name.
_FOLDED = ("bound", "covariate")
#: Attributes that hold of a curve, and not of a difference or a mean of its values.
OF_THE_CURVE = ("nonneg", "lower_bound", "upper_bound", "link", "family", "fuzzy")


def _describes_whole_fit(name: Hashable, result: xr.Dataset) -> bool:
    # A column of by may be called phase, side or control in a result that has no such dimension.
    dims = set(result.variables[name].dims) - set(group_dims(result.attrs))
    apart = not {
        "variable",
        "profile",
        "control",
        LEVEL,
        KNOT,
        SURFACE,
        "side",
        "phase",
    }.isdisjoint(dims)
    return apart or name in _WHOLE or str(name).startswith("jump_")


def tidied(result: xr.Dataset) -> xr.Dataset:
    """Undo what ``where``, ``reindex`` and ``interp`` do to all but the estimates.

    They spread the variables of the whole fit along the points, and turn flags into floats.
    """
    changes, points = {}, {POINT, *plane_axes(result.attrs)}
    for name, variable in result.data_vars.items():
        own = variable
        if points & set(own.dims) and own.size and _describes_whole_fit(name, result):
            spread = points | (
                {"tau"} if name in ("h", "scale_factor", "degree", "objective") else set()
            )
            own = own.max(spread & set(own.dims), keep_attrs=True)
        if name in ("status", "profile_status", "jump_status") and own.dtype.kind == "f":
            options: dict[str, Any] = {"dask": "parallelized", "output_dtypes": [np.int32]}
            own = xr.apply_ufunc(as_flags, own, keep_attrs=True, **options)
        if own is not variable:
            changes[name] = own
    result = result.assign(changes) if changes else result
    if "outcomes" in result.attrs and "outcome" in result.coords and not result["outcome"].ndim:
        return _one_outcome(result)
    return result


def _one_outcome(result: xr.Dataset) -> xr.Dataset:
    """Give one of several outcomes the attributes and the name that its own fit has."""
    name = str(result["outcome"].values)
    result = result.assign_attrs(json.loads(result.attrs["outcomes"]).get(name, {}))
    for own in (result[key] for key in ("estimate", "estimate_bc") if key in result):
        label = own.attrs.get("long_name", "outcome").replace("outcome", name, 1)
        result = result.assign({own.name: own.assign_attrs(long_name=label)})
    return result


def with_points(result: xr.Dataset) -> xr.Dataset:
    """Restore ``eval_point`` as a dimension, if a selection reduced it to one label."""
    if POINT in result.dims or POINT not in result.coords:
        return result
    per_point = [name for name in result.data_vars if not _describes_whole_fit(name, result)]
    return result.drop_vars([POINT, *per_point]).merge(result[per_point].expand_dims(POINT))


def has_cutoff(result: xr.Dataset) -> bool:
    """Tell whether a result was fitted with a cutoff, and not by a column of that name."""
    return "cutoff" in result.coords and "cutoff" not in group_dims(result.attrs)


def has_controls(result: xr.Dataset) -> bool:
    """Tell whether a curve holds any controls equal, linear or smooth."""
    return not result.attrs.keys().isdisjoint(("controls", "smooth_controls", "surface_controls"))


def is_ratio(result: xr.Dataset) -> bool:
    """Tell whether a result holds ratios: of odds or rates to those at one x, or of two groups."""
    compares = not result.attrs.keys().isdisjoint(("relative_to", "contrast"))
    return compares and result.attrs.get("link") == "log"


def require_points(result: xr.Dataset, purpose: str) -> None:
    """Refuse a result that no longer says where it was evaluated."""
    if result.attrs.get("method") == "trend":
        raise ValueError(f"{purpose} needs a curve, and a trend is a slope alone. Use smooth.")
    if POINT not in result.coords and POINT not in result.dims:
        raise ValueError(
            f"{purpose} needs the coordinate {POINT}. This result has none, or it was dropped or "
            "renamed."
        )


def main_variable(result: xr.Dataset) -> str:
    """Name the estimate, or a selector's bandwidth."""
    main = next((name for name in ("estimate", *_ORDER) if name in result.data_vars), None)
    if main is None:
        raise ValueError("This Dataset holds none of the variables of a smoothband result.")
    return main


def row_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions that tell a table's rows apart, with ``eval_point`` last."""
    dims = [dim for dim in result[main_variable(result)].dims if dim not in _FOLDED]
    return tuple(sorted(dims, key=lambda dim: dim == POINT))


def quantities(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return every quantity that has one value a row, by column name."""
    rows = set(row_dims(result))
    out: dict[str, xr.DataArray] = {}
    for name in (name for name in _ORDER if name in result.data_vars):
        pieces = {name: result[name]}
        for dim in (
            dim for dim in (*_FOLDED, "side") if dim in result[name].dims and dim not in rows
        ):
            if name == "degree" and POINT in rows:
                break
            pieces = {
                f"{key}_{label}": piece.isel({dim: k}, drop=True)
                for key, piece in pieces.items()
                for k, label in enumerate(piece[dim].values)
            }
        per_row = POINT not in rows or POINT in result[name].dims
        out |= {key: piece for key, piece in pieces.items() if per_row and set(piece.dims) <= rows}
    return out


def _known_zone(stored: str) -> str:
    """Return a stored zone's name, or UTC if this machine knows no such zone."""
    try:
        pd.Timestamp(0, tz=zone_in_path(stored))
    except (KeyError, ValueError):
        warn(f"The time zone {show(stored)} is unknown here, so times are shown in UTC.")
        return "UTC"
    return zone_in_path(stored)


def in_own_zone(values: pd.Series, coordinate: xr.DataArray) -> pd.Series:
    """Give dates stored in UTC their time zone back."""
    if "timezone" not in coordinate.attrs:
        return values
    return values.dt.tz_localize("UTC").dt.tz_convert(_known_zone(coordinate.attrs["timezone"]))


def zoned_values(coordinate: xr.DataArray) -> pd.Series:
    """Return a coordinate's values, with dates in their own time zone."""
    return in_own_zone(pd.Series(np.ravel(coordinate)), coordinate)


def level_of(result: xr.Dataset, level: Any = None) -> float:
    """Return the confidence level that is asked for, or else the fit's."""
    return checks.level("level", result.attrs.get("level", 0.95) if level is None else level)


def to_frame(result: xr.Dataset) -> pd.DataFrame:
    """Return one row for each point of each curve."""
    result = with_points(result)
    dims = row_dims(result)
    flat = xr.Dataset(quantities(result)).drop_vars([POINT_2, *_FOLDED], errors="ignore")
    labels = [*dims, *sorted((name for name in flat.coords if name not in dims), key=str)]
    sizes = {dim: result.sizes[dim] for dim in dims}
    frame = pd.DataFrame(
        {name: flat[name].variable.set_dims(sizes).values.ravel() for name in (*labels, *flat)}
    )
    for name in labels:
        frame[name] = in_own_zone(frame[name], flat[name])
    return frame


def distinct_text(labels: pd.Series) -> pd.Series:
    """Write labels as text, floats with the fewest digits from six up that tell them apart."""
    if labels.dtype.kind != "f":
        return labels.map(str).astype(str)
    texts = (labels.map(f"{{:.{digits}g}}".format).astype(str) for digits in range(6, 18))
    return next(text for text in texts if text.nunique() >= labels.nunique(dropna=False))
