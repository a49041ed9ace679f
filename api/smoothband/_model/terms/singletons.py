"""Rows that are alone in a level of a fixed effect, which then fits them exactly."""

import numpy as np
import pandas as pd

from smoothband._base.errors import listing, warn
from smoothband._input.table import Table


def without_singletons(table: Table) -> Table:
    """Drop such rows of each group, again and again until none is left."""
    # Two levels are one dummy, which may well stand for a single row.
    factors = [
        column
        for column in table.columns.get("controls", ())
        if column.levels is not None and np.count_nonzero(np.bincount(column.values)) > 2
    ]
    cells = {column.name: column.values for column in factors}
    if factors and "by" in table:
        groups = table.group_codes()
        cells = {n: pd.factorize(groups * (c.max() + 1) + c)[0] for n, c in cells.items()}
    rows, before, culprits = np.arange(table.n if factors else 0), -1, set()
    while rows.size not in (0, before):
        before, lone = rows.size, np.zeros(rows.size, bool)
        for name, codes in cells.items():
            if (alone := np.bincount(codes)[codes] == 1).any():
                lone |= alone
                culprits.add(name)
        if lone.any():
            rows, cells = rows[~lone], {name: codes[~lone] for name, codes in cells.items()}
    if not culprits:
        return table
    names = listing(sorted(culprits))
    if not rows.size:
        raise ValueError(
            f"Every row is a singleton, the only one in its level of {names}, so the fixed effects "
            "leave nothing for the curve. Leave that control out, or merge its levels."
        )
    warn(
        f"Dropped {table.n - rows.size:,} of {table.n:,} rows as singletons: each is the only one "
        f"in its level of {names}, and tells nothing of the curve."
    )
    return table.take(rows)
