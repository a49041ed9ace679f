"""Sort a table by x, once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smoothband._base.errors import DataError
from smoothband._input.table import (
    NO_NEIGHBOURS,
    Carried,
    Neighbours,
    SharedSort,
    Table,
    require_rows,
    require_varying,
)
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.part import Part, renumbered, typical
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Ints

#: The arguments for which a `Part` has a place of its own.
_IN_EVERY_PART = "x", "y", "weights", "cweights", "cluster"


def columns_to_sort(table: Table) -> dict[str, np.ndarray]:
    """Return those of a table's columns that every part holds."""
    return {arg: table.get(arg) for arg in _IN_EVERY_PART if arg in table}


def sorted_part(
    values: Mapping[str, Any],
    offset: float,
    neighbours: Neighbours,
    *,
    keep_order: bool = False,
    shared: SharedSort | None = None,
) -> tuple[Part, Ints | None]:
    """Return columns stably sorted by x, in new arrays, and if asked where each row came from."""
    others, order = [arg for arg in values if arg != "x"], None
    shared = shared if shared and shared.x is values["x"] else None
    if len(others) > 1 or keep_order or shared:
        x, order = (shared or SharedSort(values["x"])).sorted
        ordered: dict[str, np.ndarray] = {"x": x}
        ordered |= {arg: values[arg].take(order, mode="clip") for arg in others}
    else:
        # One other column travels with x, which spares a gather over the whole sample.
        columns = sort_with(values["x"], *(values[arg] for arg in others))
        ordered = dict(zip(["x", *others], columns, strict=False))
    x, cluster = ordered.pop("x"), ordered.pop("cluster", None)
    y, weights, mass = (ordered.pop(arg, NOTHING) for arg in ("y", "weights", "cweights"))
    rows = Rows(x, y, weights, neighbours.matches, slack=neighbours.slack)
    np.subtract(rows.y, offset, out=rows.y)
    part = Part(rows, mass=mass, columns=ordered).with_response(rows.y)
    if cluster is not None:
        part.cluster_keys, part.cluster = renumbered(cluster)
    return part, order


def require_distinct(table: Table, sample: Sample, least: int, purpose: str) -> None:
    """Refuse too few distinct values of x."""
    if sample.in_memory and len(set(sample.x[:: max(sample.n // least, 1)].tolist())) >= least:
        return
    everywhere = np.array([sample.lowest]), np.array([np.inf])
    (count,) = sample.count_distinct(UNIFORM, *everywhere, least)
    if count < least:
        raise DataError(
            f"{table['x'].title} has too few distinct values: {purpose} needs at least {least}; "
            f"got {count}."
        )


class Needs(NamedTuple):
    """The least that a fit needs."""

    rows: int
    values: int
    #: How a refusal names the fit.
    purpose: str

    def require(self, table: Table, sample: Sample | None) -> None:
        """Refuse a sample that has less, or no rows at all."""
        require_rows(sample.n if sample else 0, self.rows, self.purpose)
        assert sample is not None
        require_distinct(table, sample, self.values, self.purpose)


def index(
    table: Table,
    least: int,
    purpose: str,
    *,
    neighbours: Neighbours = NO_NEIGHBOURS,
    keep_order: bool = False,
    carried: Carried | None = None,
) -> Sample:
    """Return the sorted sample, which must have ``least`` rows and not be constant.

    ``neighbours`` readies it for their residuals, and ``keep_order`` records where each
    row stood in the input. ``carried`` gives further columns to sort with x. Tied rows stay in the
    caller's order.
    """
    require_rows(table.n, least, purpose)
    if table.partitions is not None:
        sample = table.partitions.sample(neighbours, carried)
    else:
        values = columns_to_sort(table) | (carried(table) if carried else {})
        offset = typical(table.get("y")) if "y" in table else 0.0
        part, order = sorted_part(
            values,
            offset,
            neighbours.among(table.n),
            keep_order=keep_order,
            shared=table.shared_sort,
        )
        sample = Sample(part, offset)
        if keep_order:
            sample.positions = table.positions()[order]
    require_varying(table["x"], sample.lowest, sample.highest)
    return sample
