"""An additive model at the rows of some data: its mean, its parts and what is left."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import muted
from smoothband._input.raw import is_dask, is_frame, known_labels
from smoothband._results import schema
from smoothband._views.additive.interval import with_intervals
from smoothband._views.additive.rows import NewRows, parts_of
from smoothband._views.additive.tree import Additive
from smoothband._views.by_row import response_of_rows, shaped, size_of_rows
from smoothband._views.fitted import as_series_if_flat
from smoothband._views.inference import link_of
from smoothband._views.lazy import is_dask_frame, needed_columns
from smoothband_engine.runtime.jit import Floats


def _read(model: Additive, data: Any, purpose: str) -> NewRows:
    model.require_levels(purpose)
    if is_dask(data):
        raise ValueError(f"{purpose} needs these rows in memory. fitted takes a dask frame.")
    if not is_frame(data):
        raise TypeError(
            f"{purpose} takes a frame with the model's columns; got {type(data).__name__}."
        )
    return NewRows.of(model, data)


def predict(model: Additive, data: Any, interval: Any) -> xr.DataArray | xr.Dataset:
    """Return the mean of y, for one trial or an exposure of 1."""
    interval, rows = checks.flag("interval", interval), _read(model, data, "predict")
    parts, attrs = parts_of(model, rows), model.anchor["estimate"].attrs
    estimate = xr.Variable("obs", link_of(model.root).inverse(parts.total), attrs)
    if not interval:
        return xr.DataArray(estimate, name="estimate")
    variables = with_intervals(model, rows, parts)
    quantity = schema.Quantity(attrs.get("long_name", "estimate"), attrs.get("units"))
    for name, variable in variables.items():
        variable.attrs |= schema.describe(name, quantity, None)
    return xr.Dataset({"estimate": estimate} | variables, {"bound": schema.BOUNDS})


def _means(model: Additive, rows: NewRows) -> Floats:
    mean = link_of(model.root).inverse(parts_of(model, rows).total)
    return mean * size_of_rows(model.root, rows.frame)


def fitted(model: Additive, data: Any) -> pd.Series | xr.DataArray:
    """Return each row's mean, with its exposure or trials."""
    rows = _read(model, data, "fitted")
    return shaped(_means(model, rows), rows.like, "fitted")


def residuals(model: Additive, data: Any) -> pd.Series | xr.DataArray:
    """Return y less `fitted`."""
    rows = _read(model, data, "residuals")
    left = response_of_rows(model.root, rows.frame) - _means(model, rows)
    return as_series_if_flat(shaped(left, rows.like, "residual"))


def components(model: Additive, data: Any) -> pd.DataFrame | xr.Dataset:
    """Return what each term adds to each row."""
    root, rows = model.root, _read(model, data, "components")
    parts, others = parts_of(model, rows), dict[str, Floats]()
    if "controls" in root.attrs:
        others["controls"] = parts.linear
    if "family" not in root.attrs and root.attrs["y_name"] in map(str, known_labels(rows.frame)):
        others["remainder"] = response_of_rows(root, rows.frame) - parts.total
    columns = {"intercept": parts.intercept} | parts.smooth
    columns |= {name + "_" * (name in columns): values for name, values in others.items()}
    if not isinstance(rows.like, xr.DataArray):
        return pd.DataFrame(columns, rows.like)
    # A term may have the name of a coordinate.
    names = (name + "_" * (name in rows.like.coords) for name in columns)
    arrays = (shaped(np.asarray(values), rows.like, name) for name, values in columns.items())
    return xr.Dataset(dict(zip(names, arrays, strict=True)))


def _quietly(function: Callable[[Additive, Any], Any], model: Additive, data: Any) -> Any:
    with muted():
        return function(model, data)


def by_partition(function: Callable[[Additive, Any], Any], model: Additive, data: Any) -> Any:
    """Apply a function of a model and some rows: lazily to each partition, if there are any."""
    if not is_dask_frame(data):
        return function(model, data)
    from dask.dataframe.utils import make_meta

    terms = {
        name: term.drop_dims(schema.POINT_2, errors="ignore") for name, term in model.terms.items()
    }
    data = needed_columns(model.anchor, data)
    of_partition = partial(_quietly, function, model._replace(terms=terms))
    return data.map_partitions(of_partition, meta=of_partition(make_meta(data)))
