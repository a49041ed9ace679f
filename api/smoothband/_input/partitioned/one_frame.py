"""Join dask columns into one frame, whose partitions hold the same rows of each."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from smoothband._input.raw import Raw
from smoothband._input.table import (
    check_alignment,
)


def _bundle(*columns: Any, raws: list[Raw]) -> pd.DataFrame:
    """Put one partition of every column into a frame, by position."""
    check_alignment(
        [
            replace(raw, values=column, index=getattr(column, "index", None))
            for raw, column in zip(raws, columns, strict=True)
        ]
    )
    series = (pd.Series(column, copy=False).reset_index(drop=True) for column in columns)
    return pd.DataFrame({str(k): column for k, column in enumerate(series)}, copy=False)


def _from_pieces(columns: list[Any], described: list[Raw], meta: pd.DataFrame) -> Any:
    bundle = dask.delayed(partial(_bundle, raws=described))
    pieces = [bundle(*own) for own in zip(*columns, strict=True)]
    return dd.from_delayed(pieces, meta=meta, verify_meta=False)


def as_one_frame(raws: list[Raw]) -> Any:
    """Return the columns as one dask frame."""
    columns = [raw.values for raw in raws]
    described = [replace(raw, values=None, index=None) for raw in raws]
    meta = pd.DataFrame({str(k): pd.Series(dtype=c.dtype) for k, c in enumerate(columns)})
    if all(isinstance(column, dd.Series) for column in columns):
        if len({column.npartitions for column in columns}) == 1:
            if len({column.optimize().npartitions for column in columns}) > 1:
                # dask would fuse the files of one column and not those of another.
                return _from_pieces(
                    [c.to_delayed(optimize_graph=False) for c in columns], described, meta
                )
            options = {"meta": meta, "enforce_metadata": False, "align_dataframes": False}
            return dd.map_partitions(partial(_bundle, raws=described), *columns, **options)
    elif all(isinstance(column, da.Array | np.ndarray) for column in columns):
        chunks = next(column.chunks for column in columns if isinstance(column, da.Array))
        if not np.isnan([column.size for column in columns]).any():
            check_alignment(raws)
            columns = [
                own.rechunk(chunks) if isinstance(own, da.Array) else da.from_array(own, chunks)
                for own in columns
            ]
        if len({getattr(column, "npartitions", 0) for column in columns}) == 1:
            return _from_pieces([column.to_delayed() for column in columns], described, meta)
    raise ValueError(
        f"The rows of {' and '.join(raw.title for raw in raws)} cannot be paired, since they are "
        "not partitioned alike. Pass columns of one dask frame, or dask arrays of equal length."
    )
