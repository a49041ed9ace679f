"""What a result knows of each row of some data: its group, its controls and its seasons."""

import json
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import listing, warn
from smoothband._core.links import IDENTITY, OF_FAMILY
from smoothband._input.columns import Role, as_labels, coded_as, convert
from smoothband._input.expression import labels_of
from smoothband._input.raw import Raw, column_names, find, is_dask, known_labels
from smoothband._results.plane import plane_axes, x_names
from smoothband._results.schema import (
    LEVEL,
    POINT,
    group_dims,
    level_key,
    storable_labels,
    term_label,
)
from smoothband._views.periodic import season_shift
from smoothband._views.splines import StoredControl, smooth_controls
from smoothband_engine.runtime.jit import Floats, Ints, Mask

#: The methods whose curves are in the units of y, without a derivative.
REGRESSIONS = ("smooth", "lprobust", "local_linear_fit")
#: The arguments that hold what a count is out of.
SIZES = ("exposure", "trials")
#: One value for each row of some data; for several quantiles, one for each of those too.
PerRow: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray


def refuse_dask(raw: Raw) -> None:
    """Refuse a column of the data that lies in dask partitions."""
    if is_dask(raw.values):
        raise ValueError(
            "Lazy columns must come as one dask frame or Series. Of a lazy cube, select the series "
            "to draw, and call .compute() on those."
        )


def stored_column(arg: str, name: Any, frame: Any) -> Raw:
    """Return the column of a frame whose label a result stores as text."""
    labels = known_labels(frame)
    (raw,) = find(arg, next((label for label in labels if str(label) == name), name), frame)
    refuse_dask(raw)
    return raw


def x_columns(result: xr.Dataset, frame: Any) -> list[Raw]:
    """Return the column of x, or the two of a plane."""
    return [stored_column("x", name, frame) for name in x_names(result.attrs)]


def columns_of_control(control: StoredControl, frame: Any) -> list[Raw]:
    """Return those of a smooth control."""
    return [stored_column("s", column.name, frame) for column in control.columns]


def columns_of_by(result: xr.Dataset, frame: Any) -> dict[str, str]:
    """Name the column behind each dimension of ``by``, also one that a selection has reduced."""
    dims = (dim for dim in group_dims(result.attrs) if dim in result.coords)
    return {
        dim: dim if dim in column_names(frame) else result[dim].attrs.get("long_name", dim)
        for dim in dims
    }


def own_groups(result: xr.Dataset, frame: Any) -> tuple[dict[str, np.ndarray], Any]:
    """Return each row's place along the dimensions of ``by``, and which rows are in the result."""
    places, known = {}, np.True_
    for dim, name in columns_of_by(result, frame).items():
        column = convert(stored_column("by", name, frame), Role.LABEL)
        assert column.levels is not None
        if not (fitted_labels := pd.Index(np.ravel(result[dim].values))).is_unique:
            raise ValueError(f"The labels of {dim!r} repeat, so rows cannot find their own curve.")
        labels = fitted_labels.get_indexer(storable_labels(column.levels))
        own = np.append(labels, -1)[column.values]
        known = known & (own >= 0)
        if dim in result.dims:
            places[dim] = own
    return places, known


def terms_of(raw: Raw, name: str, labels: list[str]) -> Ints:
    """Return the place of each row's level among some labels, or -1."""
    column = convert(as_labels(raw), Role.LABEL)
    assert column.levels is not None
    terms = pd.Index([term_label(name, level_key(level)) for level in column.levels])
    return np.append(pd.Index(labels).get_indexer(terms), -1)[column.values]


def _control_parts(
    result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]
) -> Iterator[tuple[Raw, Floats]]:
    """Yield each control's column with what it adds to each row: NaN at a level with no effect."""
    if "controls" not in result.attrs:
        return
    within = json.loads(result.attrs.get("controls_within_groups", "[]"))
    if not {"control", *[LEVEL] * bool(within)} <= set(result.dims):
        raise ValueError("This needs the effects of all controls, which the result has lost.")
    effect, mean = (
        result[name].transpose(*places, "control").values
        for name in ("control_effect", "control_mean")
    )
    groups, labels = tuple(places.values()), list(result["control"].values)
    # A level that a group has, but with no effect, is the one that its others are measured from.
    is_base = np.isnan(effect) & ~np.isnan(mean)
    effect = np.where(is_base, 0.0, effect)
    for name, first in json.loads(result.attrs["controls"]).items():
        raw = stored_column("controls", name, frame)
        if name in within:
            levels = result[f"{LEVEL}_effect"]
            known = levels.max(set(levels.dims) - {LEVEL}).values if levels.ndim > 1 else levels
            yield raw, np.append(known, np.nan)[terms_of(raw, name, list(levels[LEVEL].values))]
        elif first is None:
            if name not in labels:
                raise ValueError(f"This needs the effect of {name!r}, which the result has lost.")
            yield raw, effect[(*groups, labels.index(name))] * convert(raw, Role.NUMBER).values
        else:
            # The first level has no term. Its effect is 0, unless a group lacks it, and so has
            # another base.
            terms = [label.startswith(term_label(name, "")[:-1]) for label in labels]
            of_first = np.where(is_base[..., terms].any(axis=-1, keepdims=True), np.nan, 0.0)
            padded = np.concatenate([effect, of_first, of_first + np.nan], axis=-1)
            yield raw, padded[(*groups, terms_of(raw, name, [*labels, term_label(name, first)]))]
    for name, seen in json.loads(result.attrs.get("interacted_levels", "{}")).items():
        # All the dummies of a new level are 0, which is how the first level is coded.
        raw = stored_column("controls", name, frame)
        codes, keys = labels_of(raw)
        yield raw, np.append(np.where(pd.Index(keys).isin(seen), 0.0, np.nan), np.nan)[codes]


def control_shift(result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]) -> Any:
    """Return what each row's controls add to y, next to their means."""
    if not (parts := [part for _, part in _control_parts(result, frame, places)]):
        return 0.0
    at_means = (result["control_effect"] * result["control_mean"]).transpose(*places, "control")
    return sum(parts) - np.nansum(at_means.values, axis=-1)[tuple(places.values())]


def spline_parts(
    result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]
) -> Iterator[tuple[list[Raw], Floats]]:
    """Yield each smooth control's columns with what it adds to each row."""
    for control in smooth_controls(result):
        raws = columns_of_control(control, frame)
        yield raws, control.shift(result, raws, places)


def shift_of_controls(result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]) -> Any:
    """Return what each row's controls of all kinds add to its curve, on the scale of any link."""
    shift = control_shift(result, frame, places)
    shift = sum((part for _, part in spline_parts(result, frame, places)), shift)
    if "dropped_shift" in result.data_vars:
        # The curve counts the levels without events, and the fitted levels lie above it.
        shift = shift - result["dropped_shift"].transpose(*places).values[tuple(places.values())]
    return shift


def linear_shift(result: xr.Dataset, frame: Any, places: dict[str, np.ndarray]) -> Any:
    """Return the same with its seasons."""
    shift = shift_of_controls(result, frame, places)
    if "season" not in result.attrs:
        return shift
    return shift + season_shift(result, stored_column("x", result.attrs["x_name"], frame), places)


def coded_response(result: xr.Dataset, raw: Raw) -> Floats:
    """Return a column of y as numbers, with two labels coded as the fit coded them."""
    if "y_levels" in result.attrs:
        return coded_as(raw, json.loads(result.attrs["y_levels"]))
    return convert(raw, Role.RESPONSE).values


def response_of_rows(result: xr.Dataset, frame: Any) -> Floats:
    """Return each row's y."""
    return coded_response(result, stored_column("y", result.attrs["y_name"], frame))


def size_of_rows(result: xr.Dataset, frame: Any) -> Any:
    """Return each row's exposure or trials, which turn a rate or a probability into a count."""
    for arg in SIZES:
        if arg in result.attrs:
            return convert(stored_column(arg, result.attrs[arg], frame), Role.NUMBER).values
    return 1.0


def with_shift(result: xr.Dataset, curve: Floats, shift: Any) -> Floats:
    """Add to a curve on the scale of its family's link."""
    link = OF_FAMILY.get(result.attrs.get("family", ""), IDENTITY)
    with np.errstate(divide="ignore"):
        return link.inverse(link.forward(curve) + shift)


def adjusted_response(result: xr.Dataset, frame: Any) -> Floats:
    """Return each row's y less any season and controls; NaN for a group that is not there."""
    places, known = own_groups(result, frame)
    return np.where(
        known, response_of_rows(result, frame) - linear_shift(result, frame, places), np.nan
    )


def shaped(values: Floats, like: Any, name: str) -> pd.Series | xr.DataArray:
    """Return one value a row, on an index or in the shape of an array."""
    if not isinstance(like, xr.DataArray):
        return pd.Series(values, like, name=name)
    units = {"units": like.attrs["units"]} if "units" in like.attrs else {}
    return xr.DataArray(values.reshape(like.shape), like.coords, like.dims, name, units)


def _unfitted_levels(raw: Raw, rows: Mask) -> str:
    """Name the labels that a column has in some rows, but for missing ones."""
    codes, keys = labels_of(raw)
    found = keys[np.unique(codes[rows & (codes >= 0)])]
    return f"{listing(found)} of {raw.name}" if found.size else ""


def warn_of_unfitted(result: xr.Dataset, frame: Any, lacking: Mask) -> Mask:
    """Name the groups and levels for want of which some rows are NaN, and return fitted groups'."""
    (places, known), absent = own_groups(result, frame), []
    for dim, name in columns_of_by(result, frame).items():
        # The rows of other groups are no surprise once one group has been selected.
        if dim in places:
            raw = stored_column("by", name, frame)
            absent.append(_unfitted_levels(raw, lacking & (places[dim] < 0)))
    # A group that could not be fitted, such as land in a cube of the sea, was told of then.
    points = plane_axes(result.attrs) or POINT
    has_curve = result["estimate"].notnull().any(points).transpose(*places).values
    lacking = lacking & known & has_curve[tuple(places.values())]
    for raw, part in _control_parts(result, frame, places):
        absent.append(_unfitted_levels(raw, lacking & np.isnan(part)))
    if named := "; ".join(dict.fromkeys(filter(None, absent))):
        warn(
            f"The result has no curve or effect for {named}, so those rows are NaN. Such a level "
            "was not among the fitted rows of its group, or was dropped from them."
        )
    return lacking
