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
    #: The sum of y, and of the trials, which are the rows if there are none.
    totals: Floats
    trials: Floats

    @classmethod
    def added_up(cls, keys: Ints, *lines: Floats | None) -> "EffectCells":
        """Add up the rows, y and the trials of the entries that have one key. None counts as 1."""
        if keys.max(initial=0) < 4 * keys.size:
            places, distinct = keys, np.arange(keys.max() + 1)
        else:
            places, distinct = pd.factorize(keys)
        sums = [np.bincount(places, line) for line in lines]
        return cls(*(line[sums[0] > 0] for line in (distinct, *sums)))

    def groups(self, table: Table, number: int) -> Ints:
        """Return the group of each cell, given the control's place among a table's."""
        return self.keys // _count_levels(table, number)

    def levels(self, table: Table, number: int) -> Ints:
        """Return the level of each cell, likewise."""
        return self.keys % _count_levels(table, number)


def _count_levels(table: Table, number: int) -> int:
    levels = table.columns["controls"][number].levels
    assert levels is not None
    return len(levels)


def _keys(table: Table, number: int) -> Ints:
    codes = table.columns["controls"][number].values
    return table.group_codes() * _count_levels(table, number) + codes if "by" in table else codes


def _without(dropped: Mapping[int, Ints], table: Table) -> Table:
    gone = [np.isin(_keys(table, number), keys) for number, keys in dropped.items()]
    return table.take(np.flatnonzero(~np.any(gone, axis=0))) if gone else table


def _cells(table: Table, numbers: list[int], dropped: Mapping[int, Ints]) -> list[EffectCells]:
    table = _without(dropped, table)
    lines = None, table.get("y"), table.get("trials")
    return [EffectCells.added_up(_keys(table, number), *lines) for number in numbers]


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
