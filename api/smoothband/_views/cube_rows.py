"""Cubes beside a result: as rows for a plot, and as the shape of fitted values."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.gridded import flattened, with_date_parts
from smoothband._input.raw import as_frame, is_dask, is_frame, own_axis
from smoothband._input.terms import with_terms
from smoothband._results.plane import x_names
from smoothband._results.schema import group_dims
from smoothband._views.splines import smooth_controls


def _controls_of(result: xr.Dataset) -> list[str]:
    """Name the controls, and the columns of labels that their interactions test."""
    kinds = "controls", "interacted_levels"
    names = [name for kind in kinds for name in json.loads(result.attrs.get(kind, "{}"))]
    return names + [
        column.name for control in smooth_controls(result) for column in control.columns
    ]


def column_names_of(result: xr.Dataset) -> list[str]:
    """Name the columns and terms that give a row its fitted value and its residual."""
    attrs = result.attrs
    names = [attrs[key] for key in ("y_name", "exposure", "trials") if key in attrs]
    names += x_names(attrs) + _controls_of(result)
    for dim in (dim for dim in group_dims(attrs) if dim in result.coords):
        # A dimension that could not take its column's name has that as its label.
        names += [dim, result[dim].attrs.get("long_name", dim)]
    return list(dict.fromkeys(names))


def as_variables(result: xr.Dataset, data: Any) -> Any:
    """Return data as something that has y and x under the names that the result gives them."""
    y, (x, *second) = result.attrs.get("y_name"), x_names(result.attrs)
    if isinstance(data, xr.Dataset) and "dim" in result.attrs and "outcome" in result.coords:
        names = np.ravel(result["outcome"]).tolist()
        data = data.assign({y or x: data[names].to_dataarray("outcome")})
    if isinstance(data, xr.DataArray) and (not y or x in data.coords or x in data.dims):
        data = data.to_dataset(name=y or x)
    if isinstance(data, pd.Series):
        return {y: data, x: own_axis(data)} if y else data
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=y).assign({x: own_axis(data)})
    if not is_frame(data) or (is_dask(data) and not isinstance(data, xr.Dataset)):
        return data
    terms = [y, x, *second, *_controls_of(result)]
    frame = as_frame(with_terms(data, terms, where_possible=True))
    return with_date_parts(frame, column_names_of(result))


def _as_column(values: Any, attrs: dict[Any, Any]) -> pd.Series | xr.DataArray:
    if not isinstance(values, pd.Series):
        return xr.DataArray(values, attrs=attrs)
    # xarray would drop a Series' time zone.
    values.attrs = attrs
    return values


def as_rows(result: xr.Dataset, data: Any) -> tuple[Any, xr.DataArray | None]:
    """Flatten the result of `as_variables` to one value a row. Return y too, if it is xarray's."""
    name = result.attrs.get("y_name") or x_names(result.attrs)[0]
    if not isinstance(data, xr.Dataset) or name not in data.variables:
        return data, None
    if not (y := data[name]).ndim:
        return data, None
    names = dict.fromkeys([*data.variables, *y.dims])
    along = [own for own in (data[n] for n in names) if set(own.dims) <= set(y.dims)]
    rows = {own.name: _as_column(flattened(own, y.sizes), own.attrs) for own in along}
    return rows, y
