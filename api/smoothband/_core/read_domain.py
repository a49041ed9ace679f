"""From the options ``bounds``, ``cutoff`` and ``period`` to a domain."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._base.types import AtCutoff
from smoothband._core.circle import Arcs, Circle
from smoothband._core.domain import Cutoff, Domain, Limit, label_of
from smoothband._core.plane import Plane
from smoothband._input.columns import Column
from smoothband._input.grid import along
from smoothband._input.on_cutoff import rounding_in
from smoothband._input.pair import for_each_column
from smoothband._input.period import Period, wrapped
from smoothband._input.sample_term import reachable_bounds
from smoothband._input.table import Table


def _count_outside(table: Table, axis: int, low: float, high: float) -> tuple[Any, Any]:
    x = table.columns["x"][axis].values
    return np.count_nonzero(x < low), np.count_nonzero(x > high)


def _read_bounds(table: Table, bounds: Any, axis: int = 0) -> tuple[float, float]:
    """Return the two ends of a column of x, and refuse rows beyond them."""
    column, ends = table.columns["x"][axis], [-np.inf, np.inf]
    if (bounds := reachable_bounds(column, bounds)) is None:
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
    below, above = np.sum(table.each(_count_outside, axis, *ends), axis=0)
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


def _ends_of_x(table: Table) -> tuple[float, float]:
    return table.get("x").min(), table.get("x").max()


def _range_of_x(table: Table) -> tuple[float, float]:
    ends = np.array(table.each(_ends_of_x))
    return ends.min(), ends.max()


def _dates_within(period: Period, table: Table) -> Table:
    return replace(table, columns=table.columns | {"x": [period.axis(table["x"])]})


def _wrapped(circle: Circle, largest: float, table: Table) -> Table:
    x = wrapped(table.get("x"), circle.start, circle.length, largest)
    return replace(table, columns=table.columns | {"x": [replace(table["x"], values=x)]})


def _on_circle(table: Table, period: Any) -> tuple[Table, Circle]:
    """Return the table with its x on a circle, and that circle."""
    read, clock = Period.read(table, "period", period), table["x"].clock
    if clock and clock.dates:
        circle, varied = Circle(start=0.0, length=read.span, of_dates=read), True
        table = table.changed(partial(_dates_within, read))
    else:
        low, high = _range_of_x(table)
        # Angles from -180 to 180 stay as they are, to the rounding of a file.
        centred = low < 0 and max(-low, high) <= 0.501 * read.length
        circle = Circle(start=-read.length / 2 if centred else 0.0, length=read.length)
        table, varied = table.changed(partial(_wrapped, circle, max(-low, high))), low < high
    if varied and not np.ptp(_range_of_x(table)):
        raise ValueError(
            f"Every value of {table['x'].title} falls at one place in period={show(period)}."
        )
    return table, circle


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


def read_plane(table: Table, bounds: Any, aspect: Any) -> Plane:
    """Return the domain of two columns."""
    columns, each = table.columns["x"], [None, None]
    if bounds is not None:
        each = for_each_column("bounds", bounds, columns, "(0, None)", both=False)
        if any(ends is not None and not np.ndim(np.array(ends, object)) for ends in each):
            raise ValueError(
                "On a plane, bounds must have a pair for each column, such as "
                f"{{{columns[0].name!r}: (0, None)}}; got {show(bounds)}."
            )
    equal = aspect is not None and checks.choice("aspect", aspect, ["equal"]) == "equal"
    if equal and len({(bool(c.clock), c.scale and c.scale.name) for c in columns}) > 1:
        raise ValueError(
            f'aspect="equal" needs two columns in the same units, and {columns[0].label} and '
            f"{columns[1].label} are not."
        )
    lines = (Domain(bounds=_read_bounds(table, ends, k)) for k, ends in enumerate(each))
    return Plane(
        axes=tuple(zip(map(Column.without_rows, columns), lines, strict=True)), equal=equal
    )
