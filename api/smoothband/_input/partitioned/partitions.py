"""Read dask columns partition by partition, through the same input layer as arrays in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from smoothband._input.partitioned.rounds import ask_all
from smoothband._input.partitioned.sample import PartitionedSample, outline_parts, shuffled_parts
from smoothband._input.raw import Raw
from smoothband._input.table import (
    Table,
    check_alignment,
    convert_columns,
    drop_incomplete,
    refuse_partitioned,
    report_dropped,
)
from smoothband_engine.jit import Floats
from smoothband_engine.sample import typical

#: Values of x that each partition offers for choosing the ranges.
_PROBES = 256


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


def _as_frame(raws: list[Raw]) -> Any:
    """Return the columns as one dask frame."""
    columns, described = (
        [raw.values for raw in raws],
        [replace(raw, values=None, index=None) for raw in raws],
    )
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
            columns = [da.asarray(column).rechunk(chunks) for column in columns]
        if len({getattr(column, "npartitions", 0) for column in columns}) == 1:
            return _from_pieces([column.to_delayed() for column in columns], described, meta)
    raise ValueError(
        f"The rows of {' and '.join(raw.title for raw in raws)} cannot be paired, since they are "
        "not partitioned alike. Pass columns of one dask frame, or dask arrays of equal length."
    )


class _Survey(NamedTuple):
    """What the first pass learns of a partition."""

    #: Its table, without the rows.
    table: Table
    n: int
    culprits: list[str]
    #: The origin of each column's clock, if it has seen a date.
    origins: list[Any]
    probes: Floats
    typical_y: float
    fingerprint: int


@dataclass(frozen=True)
class Reader:
    """Turns a partition of the bundled frame into a clean table."""

    #: The columns in the frame's order, without their values.
    raws: list[Raw]

    def whole(self, frame: pd.DataFrame) -> Table:
        """Return the table before incomplete rows are dropped."""
        found: dict[str, list[Raw]] = {}
        for k, raw in enumerate(self.raws):
            found.setdefault(raw.arg, []).append(replace(raw, values=frame[str(k)]))
        return convert_columns(found)

    def __call__(self, frame: pd.DataFrame) -> Table:
        return drop_incomplete(self.whole(frame))[0]


def _fingerprint(table: Table) -> int:
    """Return a number that changes with the rows, whatever their order.

    Times and labels are left out, since their codes differ from one read to the next.
    """
    plain = [c for own in table.columns.values() for c in own if not c.clock and c.levels is None]
    return hash((table.n, *(int(column.values.view(np.uint64).sum()) for column in plain)))


def _changed() -> ValueError:
    return ValueError(
        "The partitions gave other rows when they were read again. Seed whatever is random in "
        "them, or call .persist() first."
    )


def _survey(frame: pd.DataFrame, reader: Reader) -> _Survey:
    whole = reader.whole(frame)
    every = [c for arg, columns in whole.columns.items() if arg != "fweights" for c in columns]
    origins = [c.clock.origin if c.clock and not np.isnan(c.values).all() else None for c in every]
    table, culprits = drop_incomplete(whole)
    probes = table.get("x")[
        np.random.default_rng(0).integers(table.n or 1, size=min(table.n, _PROBES))
    ]
    typical_y = typical(table.get("y")) if "y" in table and table.n else np.nan
    columns = {
        arg: [replace(c, values=c.values[:0].copy(), levels=None) for c in own]
        for arg, own in table.columns.items()
    }
    return _Survey(
        replace(table, columns=columns, kept=None),
        table.n,
        culprits,
        origins,
        probes,
        typical_y,
        _fingerprint(table),
    )


def _ask_table(
    piece: tuple[pd.DataFrame, int], reader: Reader, ask: Callable[..., Any], *args: Any
) -> Any:
    frame, fingerprint = piece
    if _fingerprint(table := reader(frame)) != fingerprint:
        raise _changed()
    return ask(table, *args)


class Partitions:
    """The partitions of a call's data, as they came."""

    def __init__(
        self, frame: Any, pieces: list[Any], reader: Reader, surveys: list[_Survey]
    ) -> None:
        self.frame, self.reader = frame, reader
        self.pieces = [
            (piece, survey.fingerprint)
            for piece, survey in zip(pieces, surveys, strict=True)
            if survey.n
        ]
        self.surveys = [survey for survey in surveys if survey.n]
        self.n = sum(survey.n for survey in surveys)

    def each(self, ask: Callable[..., Any], *args: Any) -> list[Any]:
        """Read every non-empty partition afresh, and put a question to its table."""
        return ask_all(self.pieces, _ask_table, self.reader, ask, *args)

    def sample(self, matches: int) -> PartitionedSample:
        """Range-partition the rows by x, and index each range."""
        clock, probes, weights = next(r.clock for r in self.reader.raws if r.arg == "x"), [], []
        for survey in self.surveys:
            own = survey.table["x"].clock
            probes.append(
                clock.days(pd.Series(own.times(survey.probes))) if own and clock else survey.probes
            )
            weights.append(np.full(survey.probes.size, survey.n / survey.probes.size))
        offset = float(np.nan_to_num(typical(np.array([s.typical_y for s in self.surveys]))))
        columns = list(self.surveys[0].table.columns)
        parts = shuffled_parts(
            self.frame,
            self.reader,
            columns,
            np.concatenate(probes),
            np.concatenate(weights),
            offset,
            matches,
        )
        outlines = outline_parts(parts, matches)
        if sum(outline.size for outline in outlines if outline) != self.n:
            raise _changed()
        return PartitionedSample.of(parts, outlines, offset, matches)


def read_partitions(raws: Mapping[str, list[Raw]]) -> Table:
    """Survey the partitions in one pass, and return a table that describes them."""
    if "by" in raws:
        raise refuse_partitioned("by=")
    every = [raw for found in raws.values() for raw in found]
    frame, reader = (
        _as_frame(every),
        Reader([replace(raw, values=None, index=None, whole=False) for raw in every]),
    )
    pieces = frame.to_delayed()
    surveys = ask_all(pieces, _survey, reader)
    table = max(surveys, key=lambda survey: survey.n).table
    if "y" in raws and len({survey.table["y"].coded for survey in surveys if survey.n}) > 1:
        raise ValueError(
            f"{table['y'].title} has other categories in some partitions. Call .cat.as_known()."
        )
    # The counts have been spent on repeating the rows, so the table has no such column.
    columns = [column for own in table.columns.values() for column in own]
    for k, column in enumerate(columns):
        if column.clock and (seen := [s.origins[k] for s in surveys if s.origins[k] is not None]):
            columns[k] = replace(column, clock=replace(column.clock, origin=min(seen)))
    clocks = iter(column.clock for column in columns)
    reader = Reader(
        [raw if raw.arg == "fweights" else replace(raw, clock=next(clocks)) for raw in reader.raws]
    )
    table = Table(
        {arg: [column for column in columns if column.arg == arg] for arg in table.columns},
        n_input=sum(survey.table.n_input for survey in surveys),
        n_dropped=sum(survey.table.n_dropped for survey in surveys),
        partitions=Partitions(frame, pieces, reader, surveys),
        fweights=table.fweights,
    )
    report_dropped(table, sorted({name for survey in surveys for name in survey.culprits}))
    return table
