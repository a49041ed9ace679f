"""Read the data behind a curve as the fit read them."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.columns import Role, convert
from smoothband._input.raw import Raw, as_frame, is_frame, known_labels
from smoothband._input.table import ROLES, find_columns
from smoothband._input.terms import with_terms
from smoothband._results.schema import POINT, label_key
from smoothband._views.axis import numeric_axis
from smoothband._views.by_row import (
    SIZES,
    adjusted_response,
    coded_response,
    columns_of_by,
    linear_shift,
    own_groups,
    refuse_dask,
    stored_column,
)
from smoothband._views.cube_rows import as_rows, as_variables
from smoothband._views.frames import has_controls
from smoothband._views.lazy import is_dask_frame, needed_columns
from smoothband._views.periodic import on_own_axis
from smoothband._views.plot.panels import FRONT_DOORS, Panel, label_names
from smoothband._views.plot.pieces import Change, Pieces, row_quantiles
from smoothband._views.plot.positions import as_drawn, as_numbers, from_numbers, zone_of
from smoothband._views.plot.wishes import Wishes
from smoothband._views.wild import are_wild

_WEIGHTS = ("weights", "fweights", "cweights")


def is_adjusted(result: xr.Dataset) -> bool:
    """Tell whether y is drawn less its controls or its seasons."""
    return has_controls(result) or "season" in result.attrs


def _holds(frame: Any, name: Any) -> bool:
    return str(name) in map(str, known_labels(frame))


def _knows_groups(result: xr.Dataset, frame: Any) -> bool:
    return frame is not None and all(
        _holds(frame, name) for name in columns_of_by(result, frame).values()
    )


def _groups(result: xr.Dataset, frame: Any) -> Any:
    """Return each row's group as the panel names it: None if it is not drawn, "" if unknown."""
    if not _knows_groups(result, frame):
        return ""
    (places, known), nothing = own_groups(result, frame), np.array(None)
    if not places:
        return np.where(known, "", nothing) if np.ndim(known) else ""
    labels = pd.MultiIndex.from_product([result.indexes[dim] for dim in places]).to_frame(
        index=False
    )
    names = (
        label_names(result, labels, places)
        .to_numpy()
        .reshape([result.sizes[dim] for dim in places])
    )
    return np.where(known, names[tuple(places.values())], nothing)


def _columns(result: xr.Dataset, panel: Panel, data: Any, response: bool) -> dict[str, Raw]:
    """Find x, and whichever of y, the exposure, the trials and the weights the fit had."""
    attrs = result.attrs
    if is_frame(data):
        frame = as_frame(data)
        names = {"x": panel.column} | ({"y": attrs["y_name"]} if response else {})
        names |= {arg: attrs[arg] for arg in _WEIGHTS if arg in attrs and _holds(frame, attrs[arg])}
        names |= {arg: attrs[arg] for arg in SIZES if arg in attrs}
        return {arg: stored_column(arg, name, frame) for arg, name in names.items()}
    if needed := ["controls"] * has_controls(result) + [arg for arg in SIZES if arg in attrs]:
        how = "less its controls" if "controls" in needed else f"over its {needed[0]}"
        raise TypeError(f"data must be the frame that was fitted, as y is drawn {how}.")
    if response and not (isinstance(data, tuple) and len(data) == 2):
        raise TypeError("data must be the frame that was fitted, a pair (y, x), or a Series.")
    given = dict(zip("yx", data, strict=True)) if response else {"x": data}
    raws = {arg: own[0] for arg, own in find_columns(None, False, **given).items()}
    for raw in raws.values():
        refuse_dask(raw)
    return raws


def _adjusted(result: xr.Dataset, frame: Any) -> dict[str, Any]:
    """Return y less its controls and seasons: for each of several quantiles, and the middle one."""
    if "tau" not in result.dims:
        return {"estimate": adjusted_response(result, frame)}
    taus = result["tau"].values
    each = [adjusted_response(result.isel(tau=k), frame) for k in range(taus.size)]
    middle = each[np.abs(taus - 0.5).argmin()]
    return {"estimate": middle} | {f"estimate_{k}": y for k, y in enumerate(each)}


def _response(result: xr.Dataset, raws: dict[str, Raw], frame: Any) -> dict[str, Any]:
    """Return y; and with a family its ``exposure``, and the ``shift`` of its link.

    Successes among trials become a share, which weighs as much as its trials.
    """
    if "family" not in result.attrs and is_adjusted(result):
        return _adjusted(result, frame)
    columns: dict[str, Any] = {"estimate": coded_response(result, raws["y"])}
    if "family" in result.attrs:
        columns |= {"shift": 0.0, "exposure": 1.0}
        if is_adjusted(result):
            columns["shift"] = linear_shift(result, frame, own_groups(result, frame)[0])
        if "exposure" in raws:
            columns["exposure"] = convert(raws["exposure"], ROLES["exposure"]).values
        if "trials" in raws:
            trials = convert(raws["trials"], Role.NUMBER).values
            columns["estimate"] = columns["estimate"] / np.where(trials > 0, trials, np.nan)
            columns["weight"] = lambda rows: rows["weight"] * trials
    return columns


def read_rows(result: xr.Dataset, panel: Panel, response: bool, data: Any) -> pd.DataFrame:
    """Return ``eval_point``, ``weight`` and ``group``; and with ``response``, y as ``estimate``."""
    attrs = result.attrs
    if response or "dim" in attrs:
        data = as_rows(result, as_variables(result, data))[0]
    elif is_frame(data):
        data = with_terms(data, [panel.column], where_possible=True)
    if attrs.keys() & {"season", "robust"} and isinstance(data, tuple) and len(data) == 2:
        data = dict(zip((attrs["y_name"], attrs["x_name"]), data, strict=True))
    frame, raws = (
        as_frame(data) if is_frame(data) else None,
        _columns(result, panel, data, response),
    )
    x = raws["x"]
    if "period" in attrs:
        x = replace(x, values=on_own_axis(result, numeric_axis(result, "A plot"), x))
    places = as_drawn(x.values, zone_of(result))
    rows = pd.DataFrame({POINT: places, "weight": 1.0, "group": _groups(result, frame)})
    for arg in raws.keys() & _WEIGHTS:
        rows["weight"] *= convert(raws[arg], ROLES[arg]).values
    if response and "wild_beyond" in result.data_vars and _knows_groups(result, frame):
        rows["wild"] = are_wild(result, frame)
    rows = rows.assign(**_response(result, raws, frame) if response else {}).dropna()
    if panel.ticks:
        codes, labels = pd.factorize(rows[POINT])
        rows[POINT] = pd.Index(panel.ticks).get_indexer([label_key(own) for own in labels])[codes]
        rows = rows[rows[POINT] >= 0]
    return rows[rows["weight"] != 0]


def as_pieces(result: xr.Dataset, panel: Panel, data: Any, read: Change) -> Pieces:
    """Return the rows that are read from some data: at once, or from each partition when asked."""
    if not is_dask_frame(data):
        return Pieces([read(data)])
    names = [panel.column, *(result.attrs.get(arg) for arg in _WEIGHTS)]
    names += json.loads(result.attrs.get("outcomes", "{}"))
    partitions = needed_columns(result, data, *filter(None, names)).to_delayed()
    return Pieces(partitions, lazy=True).changed(read)


def warn_of_weights(result: xr.Dataset, what: str, wishes: Wishes) -> None:
    """Warn if the fit had weights that the data lack."""
    data, attrs = wishes.data, result.attrs
    data = data.coords if isinstance(data, xr.DataArray) else data
    frame = as_frame(data) if is_frame(data) else {}
    if lacking := [arg for arg in _WEIGHTS if arg in attrs and not _holds(frame, attrs[arg])]:
        wishes.warn(f"data has no column of {' or '.join(lacking)}, so the {what} leaves them out.")


def _x_as_numbers(origin: Any, rows: pd.DataFrame) -> np.ndarray:
    return as_numbers(rows[POINT], origin)


def _between(low: Any, high: Any, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows[POINT].between(low, high)]


def near_curve(result: xr.Dataset, panel: Panel, rows: Pieces) -> Pieces:
    """Leave out the rows that lie far from the curve and from the bulk of the rest."""
    low, high = panel.frame[POINT].min(), panel.frame[POINT].max()
    if result.attrs.get("method") not in FRONT_DOORS or low == high:
        bulk = row_quantiles(rows, partial(_x_as_numbers, low), np.array([0.01, 0.99]))
        first, last = pd.Series(from_numbers(bulk, low))
        low, high = min(low, first), max(high, last)
    if panel.log:
        return rows.changed(
            partial(_between, low / (high / low) ** 0.5, high * (high / low) ** 0.5)
        )
    return rows.changed(partial(_between, low - (high - low) / 2, high + (high - low) / 2))
