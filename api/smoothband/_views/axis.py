"""Positions along a result's axis as numbers, whatever times they are."""

import pandas as pd
import xarray as xr

from smoothband._input.columns import Column, Role, convert, in_units_of
from smoothband._input.raw import Raw
from smoothband._input.scales import SCALES
from smoothband._results.schema import POINT
from smoothband._views.frames import require_points, zoned_values
from smoothband_engine.runtime.jit import Floats


def numeric_axis(result: xr.Dataset, purpose: str) -> Column:
    """Return the result's points as a column, or refuse points that lie on no one axis."""
    require_points(result, purpose)
    columns = [
        own for own in result.coords.values() if "column" in own.attrs and own.dims == (POINT,)
    ]
    varying = [own for own in columns if pd.unique(own.values).size > 1]
    axis = (varying or columns or [result[POINT]])[0]
    if len(varying) > 1 or "levels" in axis.attrs:
        raise ValueError(f"{purpose} needs points along one numeric column.")
    return column_of(axis)


def column_of(axis: xr.DataArray) -> Column:
    """Return a coordinate as a column, on the scale that it was fitted on."""
    values = zoned_values(axis)
    scale = axis.attrs.get("scale")
    raw = Raw("x", values, axis.attrs.get("long_name"), scale=scale if scale in SCALES else None)
    return convert(raw, Role.AXIS)


def position_of(coordinate: xr.DataArray, axis: Column) -> Floats:
    """Return a coordinate of the result, such as its cutoff, on that axis."""
    return in_units_of(axis, Raw(str(coordinate.name), zoned_values(coordinate)))
