"""The smooth controls of a result: their splines, and what those add to each row."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from smoothband._core.spline import Spline
from smoothband._core.tensor import Tensor
from smoothband._input.columns import Role, convert
from smoothband._input.raw import Raw
from smoothband._input.smooth_column import SmoothColumn
from smoothband._results.schema import KNOT, SPLINE, SURFACE, SURFACE_TERM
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


def numbers_of(column: SmoothColumn, raw: Raw) -> Floats:
    """Return some rows of a smooth control as its spline takes them."""
    return column.numbers(convert(raw, Role.AXIS))


class FittedSpline(NamedTuple):
    """What one smooth control adds to one curve."""

    spline: Spline | Tensor
    coefficients: Floats

    def at(self, values: Floats) -> Floats:
        """Return its height. Beyond its rows that is the height at the last."""
        return self.spline.at(values, self.coefficients)


class StoredControl(NamedTuple):
    """A smooth control, as a result keeps it."""

    columns: tuple[SmoothColumn, ...]
    #: For a surface, the splines that all groups share.
    tensor: Tensor | None = None

    @property
    def label(self) -> str:
        """The term."""
        names = ", ".join(column.name for column in self.columns)
        return f"s({names})" if self.tensor else self.columns[0].label

    def numbers(self, raws: Sequence[Raw]) -> Floats:
        """Return some rows as its spline takes them, along the last axis."""
        lines = list(map(numbers_of, self.columns, raws))
        return np.array(lines) if self.tensor else lines[0]

    def fitted(self, result: xr.Dataset, group: dict) -> FittedSpline | None:
        """Return the spline of the group at some place, unless that has no fit."""
        dim = SURFACE if self.tensor else SPLINE
        if dim not in result.dims or self.label not in result.indexes[dim]:
            raise ValueError(f"This needs the spline {self.label}, which the result has lost.")
        names = ["spline_surface"] if self.tensor else ["spline_coefficients", "spline_knots"]
        place = {dim: result.indexes[dim].get_loc(self.label), **group}
        lines = [result[name].variable.isel(place) for name in names]
        if extra := set(lines[0].dims) - {KNOT, SURFACE_TERM}:
            raise ValueError(f"data must have a column {extra.pop()!r}, to give rows their spline.")
        coefficients, *knots = (line.values[~np.isnan(line.values)] for line in lines)
        if not coefficients.size:
            return None
        return FittedSpline(
            self.tensor or Spline(knots[0], bool(self.columns[0].period)), coefficients
        )

    def shift(self, result: xr.Dataset, raws: Sequence[Raw], places: Places) -> Floats:
        """Return what it adds to each row, or NaN beyond its group's fitted rows."""
        values = self.numbers(raws)
        shift = np.full(values.shape[-1], np.nan)
        for group, rows in rows_by_group(result["estimate"], places, shift.size):
            if fitted := self.fitted(result, group):
                inside = rows[~fitted.spline.beyond(values[..., rows])]
                shift[inside] = fitted.at(values[..., inside])
        return shift


def smooth_controls(result: xr.Dataset) -> list[StoredControl]:
    """Return the smooth controls of one column, and then those of two."""
    curves, surfaces = (
        json.loads(result.attrs.get(f"{k}_controls", "[]")) for k in ("smooth", "surface")
    )
    controls = [StoredControl((SmoothColumn.from_stored(stored),)) for stored in curves]
    for pair in surfaces:
        tensor = Tensor(*(Spline(np.array(stored["knots"], float)) for stored in pair))
        controls.append(StoredControl(tuple(map(SmoothColumn.from_stored, pair)), tensor))
    return controls
