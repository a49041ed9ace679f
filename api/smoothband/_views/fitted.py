"""The fitted value and the residual of each row of some data, or any part of those."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import muted, warn
from smoothband._input.expression import as_missing
from smoothband._input.raw import Raw, as_frame, is_dask
from smoothband._results.plane import plane_axes
from smoothband._results.schema import (
    POINT,
)
from smoothband._views.axis import numeric_axis
from smoothband._views.by_row import (
    REGRESSIONS,
    PerRow,
    columns_of_by,
    linear_shift,
    own_groups,
    response_of_rows,
    shaped,
    size_of_rows,
    spline_parts,
    warn_of_unfitted,
    with_shift,
    x_columns,
)
from smoothband._views.cube_rows import as_rows, as_variables, column_names_of
from smoothband._views.frames import require_points, with_points
from smoothband._views.group_ends import one_step_further
from smoothband._views.lazy import for_rows, is_dask_frame, on_chunks, on_partitions
from smoothband._views.plane.between import grid_axes, surface_of_rows
from smoothband._views.predict import curve_of_rows
from smoothband_engine.runtime.jit import Floats, Mask

#: The attributes of a curve that is a difference or a slice, and so fits no row.
_IS_DERIVED = {"contrast", "relative_to", "slice"}


class PlacedRows(NamedTuple):
    """Some rows in memory, on the curves of a result."""

    result: xr.Dataset
    frame: Any
    #: Each row's place along the dimensions of ``by``.
    places: dict[str, np.ndarray]
    curve: Floats
    #: The curve with any seasons, controls, exposure or trials.
    mean: Floats


class Reading(NamedTuple):
    """One value of each row."""

    #: The method that asks for it, and its own name.
    purpose: str
    name: str
    of: Callable[[PlacedRows], Floats]
    needs_y: bool = False


def _mean(rows: PlacedRows) -> Floats:
    return rows.mean


def residual_of(rows: PlacedRows) -> Floats:
    """Return y less the fitted value."""
    return response_of_rows(rows.result, rows.frame) - rows.mean


def along_curve(result: xr.Dataset, x: Raw, places: dict[str, np.ndarray]) -> Floats:
    """Return the estimate at each row's x, up to a step beyond the points of its group."""
    result = result.transpose(..., POINT)
    return curve_of_rows(one_step_further(result, numeric_axis(result, "A prediction")), x, places)


def _require_one_curve(result: xr.Dataset, groups: Iterable[str], purpose: str) -> None:
    if extra := set(result["estimate"].dims) - {*groups, POINT, *plane_axes(result.attrs)}:
        raise ValueError(
            f"{purpose} needs one curve a group: select along {extra.pop()!r} first, or if it was "
            "renamed, give it back its name."
        )


def _complete(raws: list[Raw]) -> tuple[Mask, str]:
    """Return the rows that have a value in some columns, and the names of those."""
    missing = np.any([as_missing(raw) for raw in raws], axis=0)
    return ~missing, " or ".join(str(raw.name) for raw in raws)


def _warn_of_missing(result: xr.Dataset, frame: Any, curve: Floats, lacking: Mask) -> None:
    """Say why some rows have no fitted value, unless it is that they lack a value themselves."""
    lacking, total = warn_of_unfitted(result, frame, lacking), lacking.size
    for raws, part in spline_parts(result, frame, own_groups(result, frame)[0]):
        complete, names = _complete(raws)
        if count := np.count_nonzero(lacking & np.isnan(part) & complete):
            warn(f"{count:,} of {total:,} rows are NaN, since their {names} is beyond the fit's.")
    complete, names = _complete(x_columns(result, frame))
    if count := np.count_nonzero(lacking & np.isnan(curve) & complete):
        warn(
            f"{count:,} of {total:,} rows are NaN, since the curve has no value at their {names}: "
            "they lie beyond its points, or beside one that could not be fitted. The default "
            "points leave out stray values. To fit there, pass those values among eval."
        )


def _in_memory(reading: Reading, result: xr.Dataset, data: Any) -> pd.Series | xr.DataArray:
    """Return each row's value on one curve a group, in the shape of its y."""
    frame, like = as_rows(result, data)
    places, known = own_groups(result, frame := as_frame(frame))
    _require_one_curve(result, places, reading.purpose)
    x, *second = x_columns(result, frame)
    curve = (
        surface_of_rows(result, [x, *second], places) if second else along_curve(result, x, places)
    )
    mean = with_shift(result, curve, linear_shift(result, frame, places)) * size_of_rows(
        result, frame
    )
    mean = np.where(known, mean, np.nan)
    rows = like if like is not None else x.index
    y = response_of_rows(result, frame) if reading.needs_y else 0.0
    if (lacking := np.isnan(mean) & ~np.isnan(y)).any():
        _warn_of_missing(result, frame, curve, lacking)
    values = reading.of(PlacedRows(result, frame, places, curve, mean))
    return shaped(np.where(known, values, np.nan), rows, reading.name)


def _lazy_part(result: xr.Dataset, data: Any) -> xr.Dataset | None:
    """Return the variables of a cube that a result names, if some of them are lazy."""
    if not isinstance(data, xr.Dataset):
        return None
    names = [name for name in column_names_of(result) if name in data.variables]
    if not any(data[name].chunks for name in names):
        return None
    needed = data.drop_vars(set(data.variables) - {*names, *data.dims})
    # Without y there is no residual, and the fitted values have the shape of all that they rest on.
    if (y := result.attrs["y_name"]) not in names:
        needed[y] = xr.zeros_like(xr.broadcast(*(data[name] for name in names))[0], float)
    return needed


def _of_one_curve(reading: Reading, result: xr.Dataset, data: Any) -> pd.Series | xr.DataArray:
    if (lazy := _lazy_part(result, data)) is None:
        return _in_memory(reading, result, data)
    y = result.attrs["y_name"]
    if y not in data.variables and reading.needs_y:
        raise ValueError(f"y={y!r} is not a variable of data.")
    like = data[y] if y in data.variables else lazy[y]
    _require_one_curve(result, columns_of_by(result, data), reading.purpose)
    blank = np.broadcast_to(np.nan, like.shape)
    like = shaped(blank, like, reading.name)
    return on_chunks(partial(_in_memory, reading), result, lazy, cast(xr.DataArray, like))


def require_fitted_rows(result: xr.Dataset, purpose: str) -> None:
    """Refuse a result whose curve is not that of y itself."""
    attrs, method = result.attrs, result.attrs.get("method")
    if method == "trend":
        require_points(result, purpose)
    if method not in (*REGRESSIONS, "quantiles") or attrs.get("deriv") or _IS_DERIVED & set(attrs):
        raise ValueError(
            f"{purpose} needs a regression of y itself: no derivative, contrast or density, "
            "nor a slice."
        )
    if "plane" in attrs:
        grid_axes(result, purpose)


def by_row(reading: Reading, result: xr.Dataset, data: Any) -> PerRow:
    """Return a value for each row, in the container of its y."""
    require_fitted_rows(result, reading.purpose)
    if is_dask_frame(data):
        return on_partitions(partial(by_row, reading), result, data)
    variables, result = as_variables(result, data), with_points(result)
    if is_dask(result) and _lazy_part(result, variables) is None:
        result = for_rows(result).compute()
    curves = (
        [result.isel(tau=k) for k in range(result.sizes["tau"])] if "tau" in result.dims else []
    )
    with muted() as messages:
        each = [_of_one_curve(reading, curve, variables) for curve in curves or [result]]
    for message in dict.fromkeys(messages):
        warn(message)
    # A Dataset of one dimension is a table, whose residuals are a Series.
    if reading.purpose == "residuals" and isinstance(data, xr.Dataset):
        each = list(map(as_series_if_flat, each))
    if len(each) == 1:
        return each[0]
    if isinstance(each[0], xr.DataArray):
        return xr.concat(cast(list[xr.DataArray], each), result["tau"], coords="minimal")
    return pd.concat(each, axis=1, keys=result["tau"].to_index())


def as_series_if_flat(rows: pd.Series | xr.DataArray) -> pd.Series | xr.DataArray:
    """Return the rows of a table as a Series, even if they came in a Dataset."""
    if not isinstance(rows, xr.DataArray) or rows.ndim != 1 or rows.chunks:
        return rows
    return pd.Series(rows.values, rows.indexes.get(rows.dims[0]), name=rows.name)


def fitted(result: xr.Dataset, data: Any) -> PerRow:
    """Return each row's curve, with any season, controls, exposure or trials."""
    return by_row(Reading("fitted", "fitted", _mean), result, data)


def residuals(result: xr.Dataset, data: Any) -> PerRow:
    """Return y less `fitted`."""
    return by_row(Reading("residuals", "residual", residual_of, needs_y=True), result, data)
