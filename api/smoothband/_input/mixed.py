"""The columns of a mixed-data call: their types, and evaluation rows in the same terms."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import limits
from smoothband._base.errors import listing, show, warn
from smoothband._input.columns import Column, Role, as_labels, as_series, in_units_of
from smoothband._input.coordinates import axis_coordinate, column_coordinates
from smoothband._input.formula import parse
from smoothband._input.grid import Grid, as_columns, chunk_sizes, load
from smoothband._input.raw import Raw, is_frame
from smoothband._input.reader import read_in_memory, require_in_memory
from smoothband._input.rows import by_column
from smoothband._input.table import (
    Table,
    find_columns,
)
from smoothband._results.schema import POINT, label_key
from smoothband_engine.runtime.jit import Floats

_DECIMAL = re.compile(r"[-+]?[\d.,]*\d([.,]\d+(e[-+]?\d+)? ?%?| ?%)")
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d)")
_FEW_LEVELS = 20


def kind(column: Column) -> str:
    """Return a column's type."""
    return "continuous" if column.levels is None else "ordered" if column.ordered else "unordered"


def level_positions(levels: pd.Index) -> Floats:
    """Return where ordered levels lie: at their labels if all are integers, else at their ranks."""
    texts = [str(level).strip() for level in levels]
    whole = all(re.fullmatch(r"[+-]?\d+(\.0*)?", text) for text in texts)
    return np.array(texts, dtype=float) if whole else np.arange(len(texts), dtype=float)


def _cast(raw: Raw, cast: str | None) -> Raw:
    if cast is None:
        return raw
    labels = as_labels(raw).values
    return replace(
        raw, values=labels.cat.as_ordered() if cast == "ordered" else labels.cat.as_unordered()
    )


def _refuse_numbers_as_text(raws: list[Raw], table: Table) -> None:
    """Refuse text that would become one category for each of many decimal numbers."""
    for raw, column in zip(raws, table.columns["x"], strict=True):
        if column.levels is None or isinstance(raw.values.dtype, pd.CategoricalDtype):
            continue
        texts = [level for level in column.levels if isinstance(level, str)]
        decimals = [text for text in texts if _DECIMAL.fullmatch(text.strip())]
        if len(decimals) > max(_FEW_LEVELS, len(texts) / 2):
            raise ValueError(
                f"{column.title} holds numbers as text, such as {decimals[0]!r}. Convert it with "
                "pd.to_numeric, or say that it is categorical with factor() or .astype('category')."
            )


def _dates_as_text(column: Column) -> str:
    """Return advice if a column's many levels are dates left as text, and otherwise nothing."""
    assert column.levels is not None
    dates = [level for level in column.levels if isinstance(level, str) and _DATE.match(level)]
    if len(dates) <= max(_FEW_LEVELS, len(column.levels) / 2):
        return ""
    return f"It holds dates as text, such as {dates[0]!r}: convert it with pd.to_datetime."


def _observed_only(column: Column) -> Column:
    """Forget the levels that only dropped rows had."""
    if column.levels is None:
        return column
    seen, codes = np.unique(column.values, return_inverse=True)
    return replace(column, values=codes, levels=column.levels[seen])


def _as_floats(column: Column) -> Floats:
    return (
        column.values
        if column.levels is None
        else np.where(column.values < 0, np.nan, column.values)
    )


def _read_column(column: Column, value: Any) -> Floats:
    """Return evaluation values as numbers or codes, NaN where missing."""
    raws = as_columns("eval", value)
    if len(raws) != 1:
        raise ValueError(f"eval must have one column for {column.title}; got {len(raws)}.")
    if column.levels is None:
        return in_units_of(column, raws[0])
    codes, labels = pd.factorize(as_series(raws[0].values).astype(object))
    known = {level: k for k, level in enumerate(column.levels)}
    known |= {label_key(level): k for level, k in known.items()}
    found = [known.get(label, known.get(label_key(label))) for label in labels]
    if None in found:
        raise ValueError(
            f"eval has the level {show(labels[found.index(None)])} of {column.name!r}, unseen in "
            f"the data, whose levels are {listing(column.levels)}."
        )
    return np.array([*found, np.nan], dtype=float)[codes]


@dataclass(frozen=True)
class Layout:
    """A call's table, before and after incomplete rows were dropped."""

    table: Table
    whole: Table

    @classmethod
    def read(cls, y: Any, x: Any, data: Any, weights: Any, by: Any) -> "Layout":
        """Read the data arguments, or a formula in place of y and x."""
        casts: list[str | None] = []
        if x is None:
            y, x, casts = parse(y)
        raws = find_columns(data, True, y=y, x=x, weights=weights, by=by)
        require_in_memory(raws, "npqreg, npcdist and npcdistbw")
        declared = [isinstance(raw.values.dtype, pd.CategoricalDtype) for raw in raws["x"]]
        if casts:
            raws["x"] = [_cast(raw, cast) for raw, cast in zip(raws["x"], casts, strict=True)]
        table, whole = read_in_memory(raws, Role.MIXED, partial(_refuse_numbers_as_text, raws["x"]))
        columns = [
            column if kept or table.n == whole.n else _observed_only(column)
            for column, kept in zip(table.columns["x"], declared, strict=True)
        ]
        for column in columns:
            if column.levels is not None:
                dates = _dates_as_text(column)
                remedy = dates or "If it holds numbers, convert them with pd.to_numeric."
                what = f"The number of levels of {column.title}"
                limits.check(what, len(column.levels), limits.LEVELS, remedy)
                if dates and not column.ordered:
                    warn(f"{column.title} is fitted as unordered categories. {dates}")
        return cls(replace(table, columns=table.columns | {"x": columns}), whole)

    @property
    def columns(self) -> list[Column]:
        """The columns of x."""
        return self.table.columns["x"]

    @property
    def continuous(self) -> list[int]:
        """The positions of the continuous ones."""
        return [k for k, column in enumerate(self.columns) if column.levels is None]

    def labels(self) -> tuple[dict[str, Any], str]:
        """Return the coordinates that name the variables, and their types as JSON."""
        names = [column.name for column in self.columns]
        response = self.table["y"].name
        variables = [f"{response} (y)" if response in names else response, *names]
        types = dict(zip(variables, ["continuous", *map(kind, self.columns)], strict=True))
        coords = {"variable": np.array(variables, object), "covariate": np.array(names, object)}
        return coords, json.dumps(types)

    def data_rows(self, columns: list[Column]) -> Floats:
        """Return columns of the table as one row for each input row, NaN where it was dropped."""
        points = np.full((self.whole.n, len(columns)), np.nan)
        positions = self.table.positions()
        for own, column in zip(points.T, columns, strict=True):
            own[positions] = column.values
        return points

    def grid(self, eval: Any, chunks: Any) -> Grid:
        """Return the evaluation rows, with codes for levels: those given, or the data's."""
        eval, own_chunks = load(eval)
        if eval is None:
            points, columns = self.data_rows(self.columns), self.whole.columns["x"]
            shown: Iterable[Floats] = map(_as_floats, columns)
        else:
            plain = len(self.columns) == 1 and not is_frame(eval)
            values = [eval] if plain else by_column("eval", eval, self.columns)
            each = [_read_column(c, v) for c, v in zip(self.columns, values, strict=True)]
            if len({own.size for own in each}) > 1 or not each[0].size:
                raise ValueError(
                    "eval must have at least one row, and columns of equal length; got lengths "
                    f"{listing(own.size for own in each)}."
                )
            points, shown, columns = np.column_stack(each), each, self.columns
            warn_of_missing("eval", points)
        return _labelled(points, shown, columns, chunk_sizes(chunks, len(points)) or own_chunks)

    def at_rows(self, points: Floats, chunks: Any) -> Grid:
        """Return the grid of rows that already hold numbers and codes."""
        for column, own in zip(self.columns, points.T, strict=True):
            # Times are stored to the microsecond, and the points must be those that label them.
            if column.clock:
                own[:] = _read_column(column, xr.DataArray(axis_coordinate(column, own)))
        return _labelled(points, points.T, self.columns, chunk_sizes(chunks, len(points)))


def _labelled(
    points: Floats, shown: Iterable[Floats], columns: list[Column], chunks: tuple[int, ...] | None
) -> Grid:
    """Return a grid with a coordinate for each column, made from the values ``shown``."""
    named = column_coordinates(columns) if len(columns) > 1 else {POINT: columns[0]}
    coords = {POINT: xr.Variable(POINT, np.arange(len(points)), {"long_name": "row"})}
    for (name, column), own in zip(named.items(), shown, strict=True):
        coords[name] = axis_coordinate(column, own)
        coords[name].attrs["column"] = column.name
    return Grid(points, coords, chunks)


def warn_of_missing(arg: str, points: Floats) -> None:
    """Warn of evaluation rows that hold a missing value."""
    if count := np.isnan(points).any(axis=1).sum():
        warn(f"{count:,} rows of {arg} have a missing value and give NaN. (status: missing_point)")
