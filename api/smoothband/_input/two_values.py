"""Find out whether y is a yes or a no, however it is coded."""

import numpy as np

from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats


def _few_values(table: Table) -> Floats:
    """Return the values of y, or at least three of them if it has more than two."""
    y = table.get("y")
    if len(set(y[:3].tolist())) > 2:
        return y[:3]
    if (first := np.unique(y[:100])).size > 2:
        return first
    others = y[y != y[0]]
    return np.concatenate([y[:1], others[:1], others[others != others[:1]][:1]])


def two_values(table: Table) -> tuple[float, float] | None:
    """Return the values of y, if it has exactly two."""
    values = {float(value) for few in table.each(_few_values) for value in few.tolist()}
    return (min(values), max(values)) if len(values) == 2 else None
