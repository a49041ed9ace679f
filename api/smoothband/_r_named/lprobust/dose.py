"""The strict input and design checks of `smoothband.boundary`."""

from typing import Any

import numpy as np

from smoothband._base import checks
from smoothband._input.columns import Role
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.grid import Grid
from smoothband._input.reader import read_in_memory, require_in_memory
from smoothband._input.table import (
    Table,
    find_columns,
)
from smoothband._results.schema import POINT

#: The largest share of rows at a positive least dose.
_MASS_POINT = 0.02
#: With boundary 0, the largest ratio of the least dose to the median.
_NEAR_ZERO = 0.05


def _refuse_missing(table: Table) -> None:
    for (column,) in table.columns.values():
        if (missing := column.missing()) is not None:
            fault = "must be finite, but is NaN" if column.levels is None else "has a missing label"
            raise ValueError(
                f"{column.title} {fault} in row {np.argmax(missing)}. These functions drop no "
                "rows: remove the missing values first."
            )


def read_doses(d: Any, y: Any, weights: Any, cluster: Any = None) -> Table:
    """Return the table, with the dose as its x. A missing value is an error."""
    raws = find_columns(None, False, d=d, y=y, weights=weights, cluster=cluster)
    raws = {"x": raws.pop("d"), **raws}
    require_in_memory(raws, "smoothband.boundary")
    return read_in_memory(raws, Role.NUMBER, _refuse_missing)[0]


def boundary_grid(table: Table, boundary: Any) -> Grid:
    """Return the one evaluation point."""
    points = np.array([checks.real("boundary", boundary)])
    return Grid(points, {POINT: axis_coordinate(table["x"], points)})


def check_design(table: Table, boundary: float, bwcheck: int | None) -> None:
    """Refuse doses for which a local fit at this boundary estimates the wrong thing."""
    d = table.get("x")
    least = d.min()
    if least < 0:
        raise ValueError(f"Doses must not be negative; the least d is {least:g}.")
    tolerance = 1e-12 * max(1, least, abs(boundary))
    at_least = abs(boundary - least) <= tolerance
    if not at_least and abs(boundary) > tolerance:
        raise ValueError(
            f"boundary must be 0 or the least dose, min d = {float(least)!r}; got {boundary:g}."
        )
    if least > 0 and (share := np.count_nonzero(d == least) / d.size) > _MASS_POINT:
        raise ValueError(
            f"{share:.1%} of rows have the least dose {least:g}. That is a mass-point design, "
            "which calls for the sample-average (2SLS) estimator, not a local fit."
        )
    if not at_least and least > _NEAR_ZERO * (median := np.median(d)):
        raise ValueError(
            f"boundary is 0, but the least dose {least:g} exceeds {_NEAR_ZERO:.0%} of the median "
            f"dose {median:g}, so the support does not seem to reach 0. Pass boundary=d.min()."
        )
    if bwcheck and bwcheck > d.size:
        raise ValueError(f"bwcheck must be between 1 and the {d.size} rows; got {bwcheck}.")
