"""Sort a table by x, once."""

from typing import Any

import numpy as np

from smoothband._errors import DataError
from smoothband._input.table import Table, require_rows, require_spread
from smoothband_engine.jit import Ints
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.part import Part
from smoothband_engine.rows import Rows
from smoothband_engine.sample import Sample, centred, sort_rows, typical


def sorted_part(
    table: Table, offset: float, matches: int = 0, stable: bool = False
) -> tuple[Part, Ints | None]:
    """Return a table's rows in order of x, and where each came from if other columns moved."""
    if table.columns.keys() <= {"x", "by"}:
        return Part(Rows(np.sort(table.get("x")))), None
    rows, order = sort_rows(
        table.get("x"), table.get("y"), table.get("weights"), matches, stable=stable
    )
    part = Part(centred(rows, offset) if "y" in table else rows)
    if "cluster" in table:
        codes = table.get("cluster")[order]
        present = np.bincount(codes) > 0
        part.cluster = (np.cumsum(present) - 1)[codes]
    if "cweights" in table:
        part.mass = table.get("cweights")[order]
    return part, order


def require_distinct(table: Table, sample: Sample, least: int, purpose: str) -> None:
    """Refuse too few distinct values of x."""
    everywhere = np.array([sample.lowest]), np.array([np.inf])
    (count,) = sample.count_distinct(UNIFORM, *everywhere, least)
    if count < least:
        raise DataError(
            f"{table['x'].title} has too few distinct values: {purpose} needs at least {least}; "
            f"got {count}."
        )


def index(
    table: Table,
    least: int,
    purpose: str,
    *,
    matches: int = 0,
    stable: bool = False,
    keep_order: bool = False,
) -> Sample:
    """Return the sorted sample, which must have ``least`` rows and not be constant.

    ``matches`` readies it for nearest-neighbour residuals, ``stable`` keeps tied rows in the
    caller's order, and ``keep_order`` records where each row stood in the input.
    """
    require_rows(table.n, least, purpose)
    matches = min(matches, table.n - 1)
    sample: Any
    if table.partitions is not None:
        sample = table.partitions.sample(matches)
    else:
        offset = typical(table.get("y")) if "y" in table else 0.0
        part, order = sorted_part(table, offset, matches, stable)
        sample = Sample(part, offset)
        if keep_order:
            sample.positions = table.positions()[order]
    require_spread(table["x"], sample.lowest, sample.highest)
    return sample
