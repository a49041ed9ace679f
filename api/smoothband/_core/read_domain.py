"""From the options ``bounds``, ``cutoff`` and ``period`` to a domain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._base.types import AtCutoff
from smoothband._core.circle import Arcs, Circle
from smoothband._core.domain import Cutoff, Domain, Limit, label_of
from smoothband._input.grid import along
from smoothband._input.on_cutoff import rounding_in
from smoothband._input.period import Period, wrapped
from smoothband._input.table import Table


def _count_outside(table: Table, low: float, high: float) -> tuple[Any, Any]:
    return np.count_nonzero(table.get("x") < low), np.count_nonzero(table.get("x") > high)


def _read_bounds(table: Table, bounds: Any) -> tuple[float, float]:
    """Return the two ends, and refuse rows beyond them."""
    column, ends = table["x"], [-np.inf, np.inf]
    if bounds is None:
        return ends[0], ends[1]
    if isinstance(bounds, str | Mapping) or np.shape(np.array(bounds, dtype=object)) != (2,):
        raise ValueError(
            f"bounds must be a pair (lower, upper), with None for no bound; got {show(bounds)}."
        )
    for k, end in enumerate(bounds):
        if end is not None and not (isinstance(end, float | np.floating) and end == ends[k]):
            ends[k] = float(along(column, "bounds", end)[0])
    if not ends[0] < ends[1]:
        raise ValueError(
            f"bounds must have the lower end first, and two different ends; got {show(bounds)}."
        )
    below, above = np.sum(table.each(_count_outside, *ends), axis=0)
    if below + above:
        places = zip((below, above), ("below", "above"), ends, strict=True)
        where = " and ".join(
            f"{n:,} {side} {label_of(column, end)}" for n, side, end in places if n
        )
        raise ValueError(
            f"{below + above:,} of the {table.n:,} rows of {column.title} lie outside bounds: "
            f"{where}. Widen the bounds, or leave those rows out."
        )
    return ends[0], ends[1]


def read_at_cutoff(at_cutoff: Any, cutoff: Any) -> str:
    """Return where the rows on a cutoff go."""
    where = checks.among(AtCutoff)("at_cutoff", at_cutoff)
    checks.unused("without cutoff", at_cutoff=cutoff is None and where != "right")
    return where


def _on_circle(table: Table, period: Any) -> tuple[Table, Circle]:
    """Return the table with its x on a circle, and that circle."""
    column = table["x"]
    read, dates = Period.read(column, "period", period), bool(column.clock and column.clock.dates)
    column, length = (read.axis(column), read.span) if dates else (column, read.length)
    low, high = column.values.min(), column.values.max()
    # Angles from -180 to 180 stay as they are, to the rounding of a file.
    start = -length / 2 if low < 0 and max(-low, high) <= 0.501 * length else 0.0
    column = replace(column, values=wrapped(column.values, start, length))
    if (column.values.min() == column.values.max() and low < high) or (dates and low == high):
        raise ValueError(
            f"Every value of {column.title} falls at one place in period={show(period)}."
        )
    circle = Circle(start=start, length=length, of_dates=read if dates else None)
    return replace(table, columns=table.columns | {"x": [column]}), circle


def _with_cutoffs(
    table: Table, domain: Domain, cutoff: Any, at_cutoff: str
) -> tuple[Table, Domain]:
    """Return the rows that are fitted, and the domain cut into sides."""
    positions = np.sort(domain.inside(along(table["x"], "cutoff", cutoff)))
    if (repeated := positions[1:][np.diff(positions) == 0]).size:
        raise ValueError(f"cutoff names {label_of(table['x'], repeated[0])} more than once.")
    cutoffs = []
    for k, at in enumerate(positions.tolist()):
        rounding = rounding_in(table, at)
        edge = float(np.nextafter(at + rounding, np.inf)) if at_cutoff == "left" else at - rounding
        if at_cutoff == "drop" and not (table := table.without(at - rounding, at + rounding)).n:
            raise ValueError('Every row is on the cutoff, so at_cutoff="drop" leaves none.')
        left, right = Limit(k, at, rounding, False), Limit(k + 1, at, rounding, True)
        if isinstance(domain, Circle):
            # The sides start at the first cutoff, and the last ends there a turn later.
            left = left._replace(side=(k - 1) % positions.size, at=at + (k == 0) * domain.length)
            right = right._replace(side=k)
        cutoffs.append(Cutoff(left, right, edge))
    if isinstance(domain, Circle):
        domain = Arcs(start=domain.start, length=domain.length, of_dates=domain.of_dates)
    return table, replace(domain, cutoffs=tuple(cutoffs), at_cutoff=at_cutoff)


def read_domain(
    table: Table, *, bounds: Any, period: Any, cutoff: Any, at_cutoff: str
) -> tuple[Table, Domain]:
    """Return the rows that are fitted, and the domain that a call's options mean."""
    domain = Domain(bounds=_read_bounds(table, bounds))
    if period is not None:
        table, domain = _on_circle(table, period)
    return (table, domain) if cutoff is None else _with_cutoffs(table, domain, cutoff, at_cutoff)
