"""The rows of a quantile fit, in a form that depends neither on their order nor on partitions."""

from dataclasses import replace

import numpy as np

from smoothband._input.label_keys import cluster_keys
from smoothband._input.table import Table
from smoothband._model.responses.quantile.ranks import probes
from smoothband._model.terms.base import RowValues
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample

#: The columns that hold y as it came, and each row's cluster by a number that its label decides.
_OUTCOME, _CLUSTER = "outcome", "cluster's key"


def further_columns(table: Table) -> dict[str, np.ndarray]:
    """Return the columns that `settled` reads."""
    clusters = {_CLUSTER: cluster_keys(table["cluster"])} if "cluster" in table else {}
    return {_OUTCOME: table.get("y")} | clusters


def _in_order(part: Part) -> Part:
    """Return the rows with y as it came. Those at one x ascend by y, cluster and weight."""
    columns = dict(part.columns)
    y, cluster = columns.pop(_OUTCOME), columns.pop(_CLUSTER, None)
    x, w = part.rows.x, part.rows.w
    part = replace(part, rows=part.rows._replace(y=y), columns=columns)
    if part.group_starts() is None:
        return part
    order = np.arange(x.size)
    # The keys have more digits than a float, but no two of them are likely to share those.
    for line in (w, None if cluster is None else cluster.astype(float), y, x):
        if line is not None and line.size:
            order = sort_with(line[order], order)[1]
    ordered = part.take(order)
    assert ordered is not None
    return ordered


def _centred(part: Part, offset: float) -> Part:
    return part.with_response(part.rows.y - offset)


def settled(rows: Sample) -> Sample:
    """Return the rows in that order, less their median. Where y is tied, both decide a pilot."""
    ordered = rows.rebuilt(_in_order, offset=0.0)
    offset = float((some := probes(ordered))[some.size // 2])
    return ordered.rebuilt(_centred, offset, offset=offset)


def _less(part: Part, values: RowValues) -> Part:
    return part.with_response(part.rows.y - values(part))


def less(rows: Sample, values: RowValues | None) -> Sample:
    """Return the rows with some values taken from y, if there are any."""
    return rows if values is None else rows.rebuilt(_less, values)
