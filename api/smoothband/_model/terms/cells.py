"""Drop whole cells of the fixed effects, a cell being one level in one group."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats, Ints, Mask


class EffectCells(NamedTuple):
    """The cells of one control that have rows."""

    #: Each one's group times the control's levels, plus its level.
    keys: Ints
    rows: Floats
    #: The sum of y.
    totals: Floats

    @classmethod
    def added_up(cls, keys: Ints, rows: Floats | None, totals: Floats) -> "EffectCells":
        """Add up the entries that have one key."""
        if keys.max(initial=0) < 4 * keys.size:
            places, distinct = keys, np.arange(keys.max() + 1)
        else:
            places, distinct = pd.factorize(keys)
        counts = np.bincount(places, rows)
        return cls(*(line[counts > 0] for line in (distinct, counts, np.bincount(places, totals))))


def _keys(table: Table, number: int) -> Ints:
    column = table.columns["controls"][number]
    assert column.levels is not None
    if "by" not in table:
        return column.values
    return table.group_codes() * len(column.levels) + column.values


def _without(dropped: Mapping[int, Ints], table: Table) -> Table:
    gone = [np.isin(_keys(table, number), keys) for number, keys in dropped.items()]
    return table.take(np.flatnonzero(~np.any(gone, axis=0))) if gone else table


def _cells(table: Table, numbers: list[int], dropped: Mapping[int, Ints]) -> list[EffectCells]:
    table = _without(dropped, table)
    return [EffectCells.added_up(_keys(table, number), None, table.get("y")) for number in numbers]


def cells_of(table: Table, numbers: list[int], dropped: Mapping[int, Ints]) -> list[EffectCells]:
    """Return the cells of the controls with some numbers, without the rows of those dropped."""
    by_partition = table.each(_cells, numbers, dropped)
    if len(by_partition) == 1:
        return by_partition[0]
    return [
        EffectCells.added_up(*map(np.concatenate, zip(*pieces, strict=True)))
        for pieces in zip(*by_partition, strict=True)
    ]


def without_cells(
    table: Table, unfit: Callable[[EffectCells, int], Mask]
) -> tuple[Table, list[str]]:
    """Drop the cells that are unfit, again and again until none is left, and name their controls.

    ``unfit`` takes the cells of one control, and its number among the table's controls.
    """
    controls, dropped = table.columns.get("controls", []), dict[int, Ints]()
    numbers = [number for number, column in enumerate(controls) if column.levels is not None]
    more = bool(numbers)
    while more:
        more = False
        for number, cells in zip(numbers, cells_of(table, numbers, dropped), strict=True):
            if (keys := cells.keys[unfit(cells, number)]).size:
                dropped[number], more = np.append(dropped.get(number, keys[:0]), keys), True
    names = sorted(controls[number].name for number in dropped)
    return table.changed(partial(_without, dropped)) if dropped else table, names
