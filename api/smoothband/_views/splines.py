"""The smooth controls of a result: their splines, and what those add to each row."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from smoothband._core.spline import Spline
from smoothband._input.columns import Role, convert
from smoothband._input.raw import Raw
from smoothband._input.smooth_column import SmoothColumn
from smoothband._results.schema import KNOT, SPLINE
from smoothband_engine.runtime.jit import Floats, Ints

#: Each row's place along each dimension of ``by``.
Places = dict[str, np.ndarray]


def rows_by_group(like: xr.DataArray, places: Places, size: int) -> Iterator[tuple[dict, Ints]]:
    """Yield the place of each group that has some of so many rows, and those rows."""
    shape = [like.sizes[dim] for dim in places]
    group = np.ravel_multi_index(list(places.values()), shape, "clip") if places else 0
    order = np.argsort(group := np.broadcast_to(group, size), stable=True)
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if size else ():
        yield dict(zip(places, np.unravel_index(group[rows[0]], shape), strict=True)), rows


def smooth_columns(result: xr.Dataset) -> list[SmoothColumn]:
    """Return how each smooth control is read."""
    stored = json.loads(result.attrs.get("smooth_controls", "[]"))
    return list(map(SmoothColumn.from_stored, stored))


def numbers_of(column: SmoothColumn, raw: Raw) -> Floats:
    """Return some rows of a smooth control as its spline takes them."""
    return column.numbers(convert(raw, Role.AXIS))


class FittedSpline(NamedTuple):
    """What one smooth control adds to one curve."""

    spline: Spline
    coefficients: Floats

    @classmethod
    def of(cls, result: xr.Dataset, column: SmoothColumn, group: dict) -> "FittedSpline | None":
        """Return that of the group at some place, unless that has no fit."""
        names = "spline_knots", "spline_coefficients"
        if SPLINE not in result.dims or column.label not in result.indexes[SPLINE]:
            raise ValueError(f"This needs the spline {column.label}, which the result has lost.")
        place = {SPLINE: result.indexes[SPLINE].get_loc(column.label), **group}
        lines = [result[name].variable.isel(place) for name in names]
        if extra := set(lines[0].dims) - {KNOT}:
            raise ValueError(f"data must have a column {extra.pop()!r}, to give rows their spline.")
        knots, coefficients = (line.values[~np.isnan(line.values)] for line in lines)
        return cls(Spline(knots, bool(column.period)), coefficients) if knots.size else None

    def at(self, values: Floats) -> Floats:
        """Return its height. Beyond its rows that is the height at the last."""
        return self.spline.at(values, self.coefficients)


def spline_shift(result: xr.Dataset, column: SmoothColumn, raw: Raw, places: Places) -> Floats:
    """Return what one smooth control adds to each row, or NaN beyond its group's fitted rows."""
    values = numbers_of(column, raw)
    shift = np.full(values.size, np.nan)
    for group, rows in rows_by_group(result["estimate"], places, values.size):
        if fitted := FittedSpline.of(result, column, group):
            inside = rows[~fitted.spline.beyond(values[rows])]
            shift[inside] = fitted.at(values[inside])
    return shift
