"""Columns, and positions along them, as the coordinates of a result."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.columns import Column
from smoothband._input.scales import unscaled
from smoothband._results.schema import (
    POINT,
    label_key,
    position_units,
    storable_labels,
    storable_name,
)


def column_coordinates(columns: list[Column]) -> dict[str, Column]:
    """Return the columns by the names of their coordinates."""
    named: dict[str, Column] = {}
    for column in columns:
        # A file lists such coordinates with spaces between them.
        named[storable_name(re.sub(r"\s", "_", column.name), named)] = column
    return named


def axis_coordinate(column: Column, points: np.ndarray, dim: str = POINT) -> xr.Variable:
    """Return positions on a column's axis as a coordinate in the column's own terms."""
    attrs = {"long_name": column.label}
    if column.levels is not None:
        labels, known = storable_labels(column.levels), ~np.isnan(points)
        values = labels[np.where(known, points, 0).astype(int)]
        if not known.all():
            values = pd.Series(values).where(known, "" if labels.dtype == object else None)
            values = values.to_numpy(float if labels.dtype.kind in "biu" else labels.dtype)
        order = json.dumps([label_key(label) for label in labels])
        # xarray's own conversion would make a new string for each point.
        return xr.Variable(dim, values, attrs | {"levels": order}, fastpath=values.dtype == object)
    if column.scale:
        name, label, units = column.scale
        plain = replace(column, long_name=label, units=units, scale=None)
        coordinate = axis_coordinate(plain, unscaled(name, points), dim)
        coordinate.attrs["scale"] = name
        return coordinate
    if column.clock:
        zone = {"timezone": column.clock.zone} if column.clock.zone else {}
        return xr.Variable(dim, column.clock.times(points), attrs | zone)
    return xr.Variable(
        dim,
        points.copy(),
        attrs | ({"units": position_units(column.units)} if column.units else {}),
    )
