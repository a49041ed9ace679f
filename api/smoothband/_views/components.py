"""Each row's y, taken apart into the curve, the seasons, the controls and the remainder."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import muted, warn
from smoothband._core.links import IDENTITY, OF_FAMILY
from smoothband._input.raw import as_frame, known_labels
from smoothband._views.by_row import shift_of_controls, x_columns
from smoothband._views.cube_rows import as_variables
from smoothband._views.fitted import (
    PlacedRows,
    Reading,
    by_row,
    require_fitted_rows,
    residual_of,
)
from smoothband._views.frames import has_controls
from smoothband._views.lazy import is_dask_frame, on_partitions
from smoothband._views.periodic import season_shift, seasons_of
from smoothband._views.wild import are_wild
from smoothband_engine.runtime.jit import Floats


def _trend(rows: PlacedRows) -> Floats:
    with np.errstate(divide="ignore"):
        return OF_FAMILY.get(rows.result.attrs.get("family", ""), IDENTITY).forward(rows.curve)


def _season(number: int, rows: PlacedRows) -> Floats:
    result = rows.result.isel(period=[number]) if "period" in rows.result.dims else rows.result
    return np.asarray(season_shift(result, x_columns(result, rows.frame)[0], rows.places))


def _controls(rows: PlacedRows) -> Floats:
    return np.asarray(shift_of_controls(rows.result, rows.frame, rows.places))


def _wild(rows: PlacedRows) -> Floats:
    return are_wild(rows.result, rows.frame).astype(float)


def _readings(result: xr.Dataset, data: Any) -> list[Reading]:
    reading, seasons = partial(Reading, "components"), seasons_of(result)
    readings = [reading("trend", _trend)]
    for number, (period, _) in enumerate(seasons):
        label = period.label if isinstance(period.label, str) else f"{period.label:g}"
        name = f"season_{label}" if "period" in result.dims else "season"
        readings.append(reading(name, partial(_season, number)))
    readings += [reading("controls", _controls)] * has_controls(result)
    columns = map(str, known_labels(as_frame(as_variables(result, data))))
    if "family" not in result.attrs and result.attrs["y_name"] in columns:
        readings.append(reading("remainder", residual_of, True))
        readings += [reading("wild", _wild, True)] * ("wild_beyond" in result.data_vars)
    return readings


def components(result: xr.Dataset, data: Any) -> pd.DataFrame | xr.Dataset:
    """Return the parts side by side, in the container of y."""
    require_fitted_rows(result, "components")
    if is_dask_frame(data):
        return on_partitions(components, result, data)
    with muted() as messages:
        parts: dict[str, Any] = {r.name: by_row(r, result, data) for r in _readings(result, data)}
    for message in dict.fromkeys(messages):
        warn(message)
    if "wild" in parts:
        parts["wild"] = parts["wild"] > 0
    if not isinstance(first := parts["trend"], xr.DataArray):
        return pd.concat(parts, axis=1)
    # A part may have the name of a coordinate.
    return xr.Dataset({name + "_" * (name in first.coords): part for name, part in parts.items()})
