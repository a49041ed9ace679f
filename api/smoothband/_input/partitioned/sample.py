"""The sorted sample spread over partitions, each holding one range of x."""

import datetime
import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from math import ceil
from typing import Any, NamedTuple, cast
from uuid import uuid4

import dask
import numpy as np
import pandas as pd
import pyarrow

from smoothband._input.columns import Column
from smoothband._input.index import sorted_part
from smoothband._input.partitioned.rounds import ask_all, tasks
from smoothband._input.table import Table
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.neighbours import tabulate_groups
from smoothband_engine.part import Part
from smoothband_engine.rows import NO_GROUPS
from smoothband_engine.sample import Answer, Sample
from smoothband_engine.scores import Scores

#: Rows in a range: few enough to sort in little memory, and enough to make rounds cheap.
ROWS_A_PART = 2_000_000
#: Small data keep up to this many partitions, so that no one task holds them all.
_FEW_PARTS = 16


def _spelling(label: Any) -> str:
    """Return text that is the same for two labels exactly when they are equal."""
    if isinstance(label, tuple):
        return repr([_spelling(part) for part in label])
    if isinstance(label, datetime.datetime | np.datetime64):
        time = pd.Timestamp(label)
        return f"time {(time.tz_convert('UTC') if time.tz else time).isoformat()}"
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, numbers.Real | Decimal):
        return f"number {Fraction(cast(Any, label)) if math.isfinite(label) else float(label)}"
    return f"{'text' if isinstance(label, str) else type(label).__name__} {label}"


def _cluster_keys(column: Column) -> np.ndarray:
    """Return a 64-bit hash of each row's label, the same in every partition."""
    assert column.levels is not None
    if column.levels.dtype.kind in "iu":
        spellings = [f"number {level}" for level in column.levels.tolist()]
    else:
        spellings = list(map(_spelling, column.levels))
    return pd.util.hash_array(np.array(spellings, dtype=object))[column.values]


def _clean(frame: pd.DataFrame, read: Callable[[pd.DataFrame], Table], call: str) -> pd.DataFrame:
    """Return the rows to shuffle. ``call`` keeps dask from confusing two calls' shuffles."""
    table = read(frame)
    values = {
        arg: _cluster_keys(table[arg]) if arg == "cluster" else table.get(arg)
        for arg in table.columns
    }
    return pd.DataFrame(values, copy=False)


def _index(frame: pd.DataFrame, offset: float, matches: int) -> Part | None:
    # Arrow keeps what reading and shuffling freed, enough to make dask spill the parts.
    pyarrow.default_memory_pool().release_unused()
    if not len(frame):
        return None
    values, keys = (
        {"x": frame.index.to_numpy(), **{arg: frame[arg].to_numpy() for arg in frame}},
        None,
    )
    if "cluster" in values:
        keys, values["cluster"] = np.unique(values["cluster"], return_inverse=True)
    part, _ = sorted_part(values, offset, matches, presorted=frame.index.is_monotonic_increasing)
    part.cluster_keys = keys
    return part


def shuffled_parts(
    frame: Any,
    read: Callable[[pd.DataFrame], Table],
    columns: list[str],
    probes: Floats,
    weights: Floats,
    offset: float,
    matches: int,
) -> list[Any]:
    """Shuffle rows into ranges of about equal size, by a weighted sample of x, and keep them."""
    count = max(ceil(weights.sum() / ROWS_A_PART), min(frame.npartitions, _FEW_PARTS))
    cuts = np.quantile(probes, np.linspace(0, 1, count + 1), weights=weights, method="inverted_cdf")
    divisions = [-np.inf, *np.unique(cuts[1:-1]).tolist(), np.inf]
    meta = pd.DataFrame(
        {arg: np.empty(0, np.uint64 if arg == "cluster" else float) for arg in columns}
    )
    clean = frame.map_partitions(
        partial(_clean, read=read, call=uuid4().hex), meta=meta, enforce_metadata=False
    )
    ranges = clean.set_index("x", divisions=divisions)
    # As a step of the frame, indexing fuses with the sort and stays on the range's worker.
    index = partial(_index, offset=offset, matches=matches)
    parts = ranges.map_partitions(index, meta=meta, enforce_metadata=False).to_delayed()
    return list(dask.persist(*parts))


class _Outline(NamedTuple):
    """What the client keeps of a part."""

    size: int
    lowest: float
    highest: float
    #: Its first and last groups of equal x, which its neighbours' residuals may need.
    first: Floats
    last: Floats
    cluster_keys: Any


def _outline(part: Part | None, matches: int) -> _Outline | None:
    if part is None:
        return None
    x, first, last = part.rows.x, NO_GROUPS, NO_GROUPS
    if matches:
        values = part.placed(0, NO_GROUPS).distinct
        first, last = (
            tabulate_groups(x, part.rows.y, own) for own in (values[:matches], values[-matches:])
        )
    return _Outline(x.size, x[0], x[-1], first, last, part.cluster_keys)


def outline_parts(parts: list[Any], matches: int) -> list[Any]:
    """Return what the client keeps of each freshly indexed range, or None for an empty one."""
    return ask_all(parts, _outline, matches)


def _halos(outlines: list[_Outline], matches: int) -> list[Floats]:
    """Return, for each part, the groups just before it and just after."""
    if not matches:
        return [NO_GROUPS] * len(outlines)
    before, after = [np.full((4, matches), np.nan)], [np.full((4, matches), np.nan)]
    for left, right in zip(outlines[:-1], outlines[:0:-1], strict=True):
        before.append(np.hstack([before[-1], left.last])[:, -matches:])
        after.append(np.hstack([right.first, after[-1]])[:, :matches])
    return [np.hstack(pair) for pair in zip(before, after[::-1], strict=True)]


def _ask_part(
    placed: tuple[Part, int], halos: list[Floats], ask: Callable[..., Any], *args: Any
) -> Any:
    part, number = placed
    return ask(part.placed(number, halos[number]), *args)


class PartitionedSample(Sample):
    """A sample whose parts stay where dask keeps them."""

    def __init__(
        self, parts: list[Any], outlines: list[_Outline], offset: float, matches: int
    ) -> None:
        self.parts, self.outlines, self.offset, self.matches = parts, outlines, offset, matches
        self.sizes = np.array([outline.size for outline in outlines])
        self.lowest, self.highest = float(outlines[0].lowest), float(outlines[-1].highest)
        self.halos = _halos(outlines, matches)

    @classmethod
    def of(
        cls, parts: list[Any], outlines: list[Any], offset: float, matches: int
    ) -> "PartitionedSample":
        """Return the sample of the ranges that are not empty."""
        parts = [part for part, outline in zip(parts, outlines, strict=True) if outline]
        return cls(parts, [outline for outline in outlines if outline], offset, matches)

    def _numbered(self) -> list[tuple[Any, int]]:
        return [(part, number) for number, part in enumerate(self.parts)]

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Put a question to every part, in one round."""
        return ask_all(self._numbered(), _ask_part, self.halos, ask, *args)

    def rebuilt(self, change: Callable[..., Part], *args: Any) -> "PartitionedSample":
        """Change every part where it lies."""
        parts = dask.persist(*tasks(self._numbered(), _ask_part, self.halos, change, *args))
        return PartitionedSample(list(parts), self.outlines, self.offset, self.matches)

    def without(self, values: Floats) -> "PartitionedSample":
        """Drop rows from every part where it lies."""
        parts = list(dask.persist(*tasks(self.parts, Part.without, values)))
        return PartitionedSample.of(
            parts, outline_parts(parts, self.matches), self.offset, self.matches
        )

    @cached_property
    def _keys(self) -> Ints:
        return np.unique(np.concatenate([outline.cluster_keys for outline in self.outlines]))

    @cached_property
    def clusters(self) -> int:
        """The number of clusters."""
        return self._keys.size

    def cluster_totals(self, scores: Scores) -> Floats:
        """Sum scores within clusters, which may span parts."""
        out = np.full((scores.point.size, self.clusters), -0.0)
        for outline, totals in zip(
            self.outlines, self.each(Part.cluster_totals, scores), strict=True
        ):
            out[:, np.searchsorted(self._keys, outline.cluster_keys)] += totals
        return out
