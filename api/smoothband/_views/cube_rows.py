"""Cubes beside a result: as rows for a plot, and as the shape of fitted values."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.raw import as_frame, is_dask, is_frame, own_axis
from smoothband._input.terms import with_terms


def as_variables(result: xr.Dataset, data: Any) -> Any:
    """Return data as something that has y and x under the names that the result gives them."""
    y, x = result.attrs.get("y_name"), result.attrs["x_name"]
    if isinstance(data, xr.Dataset) and "dim" in result.attrs and "outcome" in result.coords:
        names = np.ravel(result["outcome"]).tolist()
        data = data.assign({y or x: data[names].to_dataarray("outcome")})
    if isinstance(data, pd.Series):
        return {y: data, x: own_axis(data)} if y else data
    if isinstance(data, xr.DataArray):
        if y and x not in data.coords and x not in data.dims:
            return data.to_dataset(name=y).assign({x: own_axis(data)})
        return data.to_dataset(name=y or x)
    if not is_frame(data) or (is_dask(data) and not isinstance(data, xr.Dataset)):
        return data
    terms = [y, x, *json.loads(result.attrs.get("controls", "{}"))]
    return as_frame(with_terms(data, terms, where_possible=True))


def as_rows(result: xr.Dataset, data: Any) -> tuple[Any, xr.DataArray | None]:
    """Return data with one value a row in each column; and y, if that is an array of xarray's."""
    data = as_variables(result, data)
    name = result.attrs.get("y_name") or result.attrs["x_name"]
    if not isinstance(data, xr.Dataset) or name not in data.variables:
        return data, None
    if not (y := data[name]).ndim:
        return data, None
    names = dict.fromkeys([*data.variables, *y.dims])
    along = [own for own in (data[n] for n in names) if set(own.dims) <= set(y.dims)]
    rows = {
        own.name: xr.DataArray(
            own.variable.set_dims(y.sizes).transpose(*y.dims).data.ravel(), attrs=own.attrs
        )
        for own in along
    }
    return rows, y
