"""Evaluation points, and bandwidths that the caller gives for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.errors import show
from smoothband._base.types import Bandwidth, Chunks, Positions
from smoothband._input.columns import Column, in_units_of
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.raw import Raw, is_dask, split
from smoothband._results.schema import group_dims
from smoothband_engine.runtime.jit import Floats, Ints, floats


@dataclass(frozen=True)
class Grid:
    """Where a call evaluates."""

    #: (m,), or (m, columns) for rows of several columns.
    points: Floats
    #: The result's coordinates on ``eval_point``.
    coords: dict[str, xr.Variable]
    #: The sizes of a lazy result's chunks; None for one in memory.
    chunks: tuple[int, ...] | None = None
    #: The points that the result keeps, if a default grid repeats some. Selectors count them all.
    distinct: Ints | None = None
    #: Whether the estimator chose the points.
    default: bool = False

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.points)


class GridRequest(NamedTuple):
    """The options that say where to evaluate."""

    eval: Positions | None
    neval: int | None
    chunks: Chunks | None
    #: A selector's result brings its points along.
    h: Bandwidth | None = None


def load(value: Any) -> tuple[Any, tuple[int, ...] | None]:
    """Compute points held in dask, since they label the result. Also return their chunks."""
    if not is_dask(value):
        return value, None
    chunks = getattr(getattr(value, "data", value), "chunks", None)
    value = value.compute()
    if not chunks or np.isnan(chunks[0]).any():
        return value, chunk_sizes("auto", len(value) if value.ndim else 1)
    return value, tuple(size for size in chunks[0] if size)


def chunk_sizes(chunks: Any, size: int) -> tuple[int, ...] | None:
    """Read the ``chunks`` option: a number of points, -1 for one chunk, or "auto"."""
    if isinstance(chunks, Mapping) and set(chunks) == {"eval_point"}:
        chunks = chunks["eval_point"]
    if chunks is None:
        return None
    if isinstance(chunks, str):
        checks.choice("chunks", chunks, ["auto"])
        chunks = 100_000
    each = size if isinstance(chunks, int) and chunks == -1 else checks.integer("chunks", chunks, 1)
    return (each,) * (size // each) + ((size % each,) if size % each else ())


def as_columns(arg: str, value: Any) -> list[Raw]:
    """Return the columns of an array-like, reading a single value as one row."""
    if isinstance(value, xr.DataArray) and value.ndim == 0:
        value = value.expand_dims("row")
    elif isinstance(value, np.ndarray | np.generic):
        value = np.atleast_1d(value)
    elif pd.api.types.is_scalar(value):
        value = [value]
    return split(arg, value)


def along(column: Column, arg: str, value: Any, *, length: bool = False) -> Floats:
    """Return one or more positions on a column's axis, or with ``length`` positive distances."""
    raws = as_columns(arg, value)
    if len(raws) != 1 or len(raws[0].values) == 0:
        got = f"{len(raws)} columns" if len(raws) > 1 else "an empty one"
        raise ValueError(f"{arg} must be one value or a one-dimensional list of them; got {got}.")
    # A lazy result reads these later, when the caller may have changed its own array.
    values = in_units_of(column, raws[0], length=length).copy()
    if np.isnan(values).any():
        raise ValueError(f"{arg} must be finite, but has a missing value (NaN).")
    if length and (values <= 0).any():
        raise ValueError(f"{arg} must be positive; got {values.min():g}.")
    return values


def _labelled(value: Any) -> bool:
    return isinstance(value, xr.Dataset | xr.DataArray) and "eval_point" in value.coords


def requested_grid(
    column: Column, request: GridRequest, default_size: int, check_size: Callable[[int], None]
) -> Grid | int:
    """Return the points ``eval``, or those of a selector's result ``h``, or else a default's size.

    ``check_size`` may refuse a number of points, before any is allocated.
    """
    eval, neval, chunks, h = request
    checks.unused("when eval is given", neval=eval is not None and neval is not None)
    if eval is None and neval is None and isinstance(h, xr.Dataset | xr.DataArray) and _labelled(h):
        eval = h["eval_point"]
    eval, own_chunks = load(eval)
    points = None if eval is None else along(column, "eval", eval)
    if points is None:
        size = default_size if neval is None else checks.integer("neval", neval, 1)
        limits.check("neval", size, limits.GRID, "Ask for fewer points.")
    check_size(size if points is None else points.size)
    if points is None:
        return size
    coords = {"eval_point": axis_coordinate(column, points)}
    if column.scale:
        # Undoing the transformation would not give back every digit.
        coords["eval_point"].values = along(replace(column, scale=None), "eval", eval)
    return Grid(points, coords, chunk_sizes(chunks, points.size) or own_chunks)


def default_at(column: Column, points: Floats, request: GridRequest) -> Grid:
    """Return a grid of points that an estimator chose."""
    points, distinct = floats(points), None
    # Times are stored to the microsecond, and the points must be those that label them.
    if column.clock:
        points = along(column, "eval", xr.DataArray(axis_coordinate(column, points)))
    repeats = points[1:] == points[:-1]
    if repeats.any() and (isinstance(request.h, xr.Dataset) or np.ndim(cast(Any, request.h)) == 0):
        distinct = np.flatnonzero(np.append(True, ~repeats))
    coords = {"eval_point": axis_coordinate(column, points)}
    return Grid(points, coords, chunk_sizes(request.chunks, points.size), distinct, default=True)


def from_result(arg: str, name: str, value: Any, group: Any) -> Any:
    """Take the variable ``name`` for one group out of a selector's result; pass others through."""
    if isinstance(value, xr.Dataset):
        if name not in value:
            raise ValueError(f"{arg} is a Dataset without {name!r}; pass a selector's result.")
        dims, value = group_dims(value.attrs), value[name]
    elif isinstance(value, xr.DataArray):
        dims = list(group or ())
    else:
        return value
    if "bwselect" in value.dims:
        raise ValueError(f"{arg} holds several selectors; pick one with .sel(bwselect=...).")
    for by in (dim for dim in dims if dim in value.dims):
        if not group or (by not in group and len(dims) + len(group) > 2):
            raise ValueError(f"{arg} holds one bandwidth for each {by}; pass by= or pick a group.")
        label = group[by] if by in group else next(iter(group.values()))
        if label not in value.indexes[by]:
            raise ValueError(f"{arg} has no bandwidth for the group {show(label)}.")
        value = value.sel({by: label})
    return value.compute()


def match_points(arg: str, value: xr.DataArray, grid: Grid) -> xr.DataArray:
    """Return a result's bandwidths at the grid's points: its own, or any if they do not vary."""
    if "eval_point" not in value.dims:
        return value
    wanted, held = pd.Index(grid.coords["eval_point"].values), value.get_index("eval_point")
    if held.equals(wanted):
        return value
    first = value.isel(eval_point=0, drop=True)
    if ((value == first) | (value.isnull() & first.isnull())).all():
        return first
    if held.is_unique and wanted.isin(held).all():
        return value.sel(eval_point=wanted.values)
    raise ValueError(
        f"{arg} holds bandwidths for other points than eval. Leave eval out, or select "
        "bandwidths at these points."
    )


def per_point(
    arg: str, value: Any, column: Column, grid: Grid, group: Any = None, name: str | None = None
) -> Floats:
    """Return one bandwidth for each point, from a number, a list or a selector's result."""
    value = from_result(arg, name or arg, value, group)
    if _labelled(value) and value.dtype.kind == "f" and (value.fillna(1) > 0).all():
        # A selector's NaN marks a point or group that it could not serve.
        values = np.atleast_1d(match_points(arg, value, grid).values)
    else:
        values = along(column, arg, load(value)[0], length=True)
    if values.shape not in ((1,), (grid.size,)):
        raise ValueError(
            f"{arg} must be one number, or one for each of the {grid.size} evaluation points; "
            f"got {values.size}."
        )
    return values


def window_of(values: Floats, points: slice, size: int) -> Floats:
    """Return a fresh array of the bandwidths at a slice of the grid, from one or one a point."""
    return np.full(size, values if values.size == 1 else values[points], dtype=float)
