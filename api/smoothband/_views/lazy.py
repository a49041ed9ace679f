"""Apply a function of a result and some rows to each chunk of a cube, or partition of a frame."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import xarray as xr

from smoothband._base.errors import muted
from smoothband._input.expression import Product, Unsupported
from smoothband._input.raw import is_dask
from smoothband._results.schema import POINT_2, group_dims
from smoothband._views.cube_rows import column_names_of

#: Takes a result and some data in memory.
OfRows = Callable[[xr.Dataset, Any], Any]
#: The variables that place a row on its curve, by how their names start.
_FOR_ROWS = (
    "estimate",
    "side_estimate",
    "season",
    "control_",
    "spline_",
    "dropped_shift",
    "wild_beyond",
    "status",
    "h",
)


def is_dask_frame(data: Any) -> bool:
    """Tell whether some data are a dask DataFrame or Series."""
    return is_dask(data) and hasattr(data, "map_partitions")


def for_rows(result: xr.Dataset) -> xr.Dataset:
    """Return the part of a result that fitted values need, with all of its labels."""
    others = [name for name in result.data_vars if not str(name).startswith(_FOR_ROWS)]
    return result.drop_vars(others).drop_dims(POINT_2, errors="ignore")


def _sources(names: Iterable[str]) -> set[str]:
    """Return some names, and those of the columns that any terms among them are made of."""
    sources = set(names)
    for name in list(sources):
        with suppress(Unsupported):
            sources.update(Product(name).columns)
    return sources


def needed_columns(result: xr.Dataset, frame: Any, *others: str) -> Any:
    """Return a dask frame without the columns that a result does not name, which stay unread."""
    if frame.ndim == 1:
        return frame
    names = _sources([*column_names_of(result), *others])
    kept = [label for label in frame.columns if str(label) in names]
    return frame[kept] if kept else frame


def _quietly(function: OfRows, result: xr.Dataset, data: Any) -> Any:
    with muted():
        return function(result, data)


def on_partitions(function: OfRows, result: xr.Dataset, frame: Any) -> Any:
    """Return a function's Series or frame for each partition, lazily."""
    from dask.dataframe.utils import make_meta

    frame, of_partition = needed_columns(result, frame), partial(_quietly, function)
    of_partition = partial(of_partition, for_rows(result).compute())
    # Without rows, this still refuses data that lack a column.
    return frame.map_partitions(of_partition, meta=of_partition(make_meta(frame)))


def _of_chunk(data: xr.Dataset, result: xr.Dataset, *, function: OfRows) -> xr.DataArray:
    return _quietly(function, result, data).reset_coords(drop=True)


def on_chunks(
    function: OfRows, result: xr.Dataset, data: xr.Dataset, like: xr.DataArray
) -> xr.DataArray:
    """Return a function's array for each chunk of a cube, lazily, and in the shape of ``like``.

    Each chunk is given the curves of its own series only, so that no others are fitted for it.
    """
    cells = [dim for dim in group_dims(result.attrs) if dim in result.dims and dim in like.dims]
    data = data.assign_coords({dim: data[dim] for dim in like.dims}).reset_coords().unify_chunks()
    chunks = {dim: data.chunksizes.get(dim, (size,)) for dim, size in like.sizes.items()}
    result = for_rows(result).reindex({dim: data.indexes[dim] for dim in cells}, copy=False)
    result = result.chunk({dim: chunks[dim] if dim in cells else -1 for dim in result.dims})
    coords = {dim: data[dim].variable for dim in like.dims}
    template = xr.DataArray(like.variable, coords, name=like.name).chunk(chunks)
    lazy = xr.map_blocks(
        _of_chunk, data.chunk(chunks), [result], {"function": function}, template=template
    )
    return like.copy(data=lazy.data)
