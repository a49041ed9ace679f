"""Rows that are alone in a level of a fixed effect, which then fits them exactly."""

import numpy as np

from smoothband._base.errors import listing, warn
from smoothband._input.table import Table
from smoothband._model.terms.cells import EffectCells, without_cells
from smoothband_engine.runtime.jit import Mask


def without_singletons(table: Table) -> Table:
    """Drop such rows of each group, again and again until none is left."""
    levels_at_first: dict[int, int] = {}

    def alone(cells: EffectCells, number: int) -> Mask:
        occurring = levels_at_first.setdefault(number, np.unique(cells.levels(table, number)).size)
        # Two levels are one dummy, which may well stand for a single row.
        return (cells.rows == 1) & (occurring > 2)

    left, culprits = without_cells(table, alone)
    if not culprits:
        return table
    if not left.n:
        raise ValueError(
            f"Every row is a singleton, the only one in its level of {listing(culprits)}, so the "
            "fixed effects leave nothing for the curve. Leave that control out, or merge its "
            "levels."
        )
    warn(
        f"Dropped {table.n - left.n:,} of {table.n:,} rows as singletons: each is the only one "
        f"in its level of {listing(culprits)}, and tells nothing of the curve."
    )
    return left
