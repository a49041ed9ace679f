"""Where a plane is evaluated: on two axes, or at scattered points. Either is fitted as a list."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.errors import listing, show
from smoothband._input.columns import Column
from smoothband._input.grid import (
    Grid,
    GridRequest,
    along,
    chunk_sizes,
    default_at,
    from_result,
    requested_grid,
)
from smoothband._input.pair import for_each_column
from smoothband._input.raw import as_frame, is_dask, is_frame, known_labels, split
from smoothband._results.plane import COVARIATE, axis_names, plane_axes, x_names
from smoothband._results.schema import POINT, POINT_2
from smoothband._run.result import Result
from smoothband_engine.runtime.jit import Floats, Matrix


def check_size(points: int, curves: int) -> None:
    """Refuse a result that is too large, before any of it is made."""
    limits.check(
        "The number of points on the plane", points, limits.PLANE_POINTS, "Use a coarser grid."
    )
    what, remedy = "Points times groups", "Use a coarser grid, or fewer groups."
    limits.check(what, points * curves, limits.ESTIMATES, remedy)


def _on_axis(column: Column, values: Any) -> Grid:
    grid = requested_grid(
        column, GridRequest(values, None, None), 0, lambda size: check_size(size, 1)
    )
    assert isinstance(grid, Grid)
    return grid


def _of_earlier_fit(h: Any) -> Any:
    """Return the points that the bandwidths of a result lie at, if they lie at any."""
    if not isinstance(h, xr.Dataset) or not (names := plane_axes(h.attrs)):
        return None
    pairs = {column: h[name] for column, name in zip(x_names(h.attrs), names, strict=True)}
    return xr.Dataset({k: v.variable for k, v in pairs.items()}) if POINT in h.dims else pairs


def _scattered_columns(columns: list[Column], points: Any) -> list[Any]:
    """Return the two columns of a frame of points, or of rows of two values."""
    if is_dask(points):
        raise ValueError("On a plane eval must be in memory. For a lazy result, pass chunks=.")
    if not is_frame(points):
        if np.ndim(points) != 2 or np.shape(points)[1] != 2:
            first, second = (column.name for column in columns)
            raise ValueError(
                f"On a plane, eval must be a dict of two axes, such as {{{first!r}: [...], "
                f"{second!r}: [...]}}, or a frame of points with those columns; got {show(points)}."
            )
        return [raw.values for raw in split("eval", points)]
    frame = as_frame(points)
    labels = {str(label): label for label in known_labels(frame)}
    if lacking := [column.name for column in columns if column.name not in labels]:
        raise ValueError(
            f"eval lacks the column {lacking[0]!r}. Its columns are {listing(labels)}."
        )
    return [frame[labels[column.name]] for column in columns]


@dataclass(frozen=True)
class PlaneRequest:
    """What the caller said of the points, read before any row is sorted."""

    columns: list[Column]
    #: For each column: the caller's points, or how many, or None.
    axes: list[Grid | int | None]
    scattered: bool
    chunks: Any

    @classmethod
    def read(cls, columns: list[Column], request: GridRequest, curves: int) -> "PlaneRequest":
        """Read ``eval`` and ``neval``, and refuse too many points."""
        points, neval, chunks, h = request
        points = _of_earlier_fit(h) if points is None and neval is None else points
        if points is not None and (
            isinstance(points, xr.Dataset) or not isinstance(points, Mapping)
        ):
            checks.unused("when eval is given", neval=neval is not None)
            scattered = list(map(_on_axis, columns, _scattered_columns(columns, points)))
            if scattered[0].size != scattered[1].size:
                raise ValueError("The two columns of eval must have the same length.")
            check_size(scattered[0].size, curves)
            return cls(columns, [*scattered], True, chunks)
        given = for_each_column("eval", points or {}, columns, "[0, 1]", both=False)
        checks.unused(
            "when eval is given", neval=neval is not None and all(g is not None for g in given)
        )
        several = isinstance(neval, Mapping | list | tuple | np.ndarray)
        sizes = (
            for_each_column("neval", neval, columns, "50", both=False) if several else [neval] * 2
        )
        axes = [
            checks.count_or_none("neval", size) if values is None else _on_axis(column, values)
            for column, values, size in zip(columns, given, sizes, strict=True)
        ]
        check_size(
            prod(axis.size if isinstance(axis, Grid) else axis or 1 for axis in axes), curves
        )
        return cls(columns, axes, False, chunks)


@dataclass(frozen=True)
class PlaneGrid:
    """The points as one list, with the second column fastest, and their layout in a result."""

    flat: Grid
    #: The coordinate of each column, by its name in the result.
    axes: dict[str, xr.Variable]
    scattered: bool
    #: The chunks of a lazy result, if the caller gave them by axis.
    chunks: Mapping[str, Any] | None

    @classmethod
    def of(
        cls, request: PlaneRequest, defaults: list[Floats | None], taken: tuple[str, ...]
    ) -> "PlaneGrid":
        """Complete a request with the default points of any axis that it left open."""
        lines = []
        for column, axis, points in zip(request.columns, request.axes, defaults, strict=True):
            if not isinstance(axis, Grid):
                assert points is not None
                axis = default_at(column, points, GridRequest(None, None, None))
                axis = (
                    axis
                    if axis.distinct is None
                    else default_at(column, points[axis.distinct], GridRequest(None, None, None))
                )
            lines.append(axis)
        names = axis_names([c.name for c in request.columns], taken, scattered=request.scattered)
        (first, second), chunks = (line.points for line in lines), request.chunks
        if request.scattered:
            points, row = np.column_stack([first, second]), 1
        else:
            points, row = (
                np.column_stack([first.repeat(second.size), np.tile(second, first.size)]),
                second.size,
            )
        by_axis = (
            chunks
            if isinstance(chunks, Mapping) and set(chunks) <= set(names) and not request.scattered
            else None
        )
        if by_axis is not None:
            chunks = row * (chunk_sizes(by_axis.get(names[0], -1), first.size) or [0])[0]
        if sizes := chunk_sizes(chunks, len(points)):
            sizes = chunk_sizes(max(sizes[0] // row, 1) * row, len(points))
        axes = {
            name: xr.Variable(
                POINT if request.scattered else name,
                line.coords[POINT].values,
                line.coords[POINT].attrs,
            )
            for name, line in zip(names, lines, strict=True)
        }
        counter = xr.Variable(POINT, np.arange(len(points)), {"long_name": "point"})
        return cls(Grid(points, {POINT: counter}, sizes), axes, request.scattered, by_axis)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one surface."""
        return (
            (self.flat.size,) if self.scattered else tuple(axis.size for axis in self.axes.values())
        )

    def _laid_out(self, variable: xr.Variable) -> xr.Variable:
        if self.scattered or POINT not in variable.dims:
            return variable
        k, dims, shape = variable.get_axis_num(POINT), variable.dims, variable.shape
        values = variable.data.reshape(*shape[:k], *self.shape, *shape[k + 1 :])
        return xr.Variable((*dims[:k], *self.axes, *dims[k + 1 :]), values, variable.attrs)

    def dataset(self, result: Result) -> xr.Dataset:
        """Return a result of the list of points as one on the plane."""
        variables = {name: self._laid_out(old) for name, old in result.variables.items()}
        listed: set[Hashable] = set() if self.scattered else {POINT, POINT_2}
        coords = {name: old for name, old in result.coords.items() if name not in listed}
        dataset = xr.Dataset(variables, {**self.axes, **coords}, result.attrs)
        if not self.flat.chunks:
            return dataset
        first = POINT if self.scattered else next(iter(self.axes))
        return dataset.chunk(self.chunks or {first: self.flat.chunks[0] // prod(self.shape[1:])})

    def given(self, h: Any, columns: list[Column], group: Any) -> Matrix:
        """Return the caller's (points, 2) bandwidths."""
        h = from_result("h", "h", h, group)
        if isinstance(h, xr.DataArray) and COVARIATE in h.dims:
            return self._of_result(h, columns)
        shape = (2,) if isinstance(h, Mapping) else np.array(h, object).shape
        if shape == (*self.shape, 2):
            each = list(np.moveaxis(np.asarray(h), -1, 0))
        else:
            each = for_each_column("h", h, columns, "0.1") if shape else [h, h]
        out = np.empty((self.flat.size, 2))
        for k, (column, values) in enumerate(zip(columns, each, strict=True)):
            if np.shape(values) not in ((), self.shape):
                raise ValueError(
                    f"h must have one number for {column.name!r}, or one for each point, in the "
                    f"shape {self.shape}; got {np.shape(values)}."
                )
            out[:, k] = along(
                column, "h", np.ravel(values) if np.ndim(values) else values, length=True
            )
        return out

    def _of_result(self, h: xr.DataArray, columns: list[Column]) -> Matrix:
        dims = [POINT] if self.scattered else list(self.axes)
        names = [column.name for column in columns]
        if set(h[COVARIATE].values) != set(names):
            raise ValueError(
                f"h holds bandwidths for {listing(h[COVARIATE].values)}, not {listing(names)}."
            )
        h = h.sel({COVARIATE: names})
        same = all(
            name in h.coords and np.array_equal(h[name], axis) for name, axis in self.axes.items()
        )
        if h.ndim > 1 and not (same and set(h.dims) == {*dims, COVARIATE}):
            raise ValueError("h holds bandwidths for other points than eval. Leave eval out.")
        values = h.transpose(*dims, COVARIATE, missing_dims="ignore").values.reshape(-1, 2)
        return np.broadcast_to(values, (self.flat.size, 2))
