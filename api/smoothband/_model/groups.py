"""Take every group of a table through the steps before the grid."""

from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from smoothband._core.errors.along_time import TIME
from smoothband._core.errors.two_way import cluster_columns
from smoothband._input.index import index
from smoothband._input.table import Neighbours, Table
from smoothband._model.bundles import Bundle, bundles_of, members_of
from smoothband._model.model import Model, Response
from smoothband._model.steps import Attempt, Step, alone, select_bandwidth, succeeded
from smoothband._model.terms.base import LinearTerm
from smoothband._model.working import PreparedGroup, Working
from smoothband._run.groups import Groups
from smoothband_engine.data.neighbours import ROUNDING
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: The most curves that take a step together.
_CURVES_AT_ONCE = 256


class SelectedGroups(NamedTuple):
    """One outcome, ready for a grid."""

    model: Model
    groups: Groups[PreparedGroup]
    #: The groups whose bandwidths were selected together, and which so have none of their own.
    bundles: list[Bundle]


def carried_columns(
    response: Response, terms: tuple[LinearTerm, ...], table: Table
) -> dict[str, Any]:
    """Return the columns that a model reads, beside those of every part."""
    columns = response.columns(table)
    for term in terms:
        columns |= term.columns(table)
    if "time" in table:
        columns[TIME] = table.get("time")
    if len(clusters := table.columns.get("cluster", ())) > 1:
        columns |= cluster_columns(*clusters)
    return columns


def working_responses(model: Model, table: Table) -> PreparedGroup:
    """Sort one group's rows with every column that the model reads, and ask the response."""
    response, needs = model.response, model.response.needs(model)
    carried = partial(carried_columns, response, model.terms)
    neighbours = Neighbours(response.matches, ROUNDING)
    rows = index(table, needs.rows, needs.purpose, neighbours=neighbours, carried=carried)
    curves = response.working(model, table, rows)
    return PreparedGroup(response.fitted_rows(rows, curves), curves)


def through(step: Callable[[Working], Working], group: PreparedGroup) -> PreparedGroup:
    """Take each curve of one group through a step."""
    return group._replace(curves=list(map(step, group.curves)))


def each_curve(groups: Groups[PreparedGroup], step: Step) -> Groups[PreparedGroup]:
    """Take the curves of all groups through a step: together, unless they are on partitions."""
    if groups.table.partitions is not None:
        return groups.after(partial(through, partial(alone, step)))
    curves: list[Attempt] = [curve for group in groups.fitted() for curve in group.curves]
    # Each block is taken when its first group asks, so the bar of progress moves with the work.
    blocks = even_blocks(len(curves), _CURVES_AT_ONCE)
    stepped = chain.from_iterable(step(curves[block]) for block in blocks)

    def collect(group: PreparedGroup) -> PreparedGroup:
        attempts = list(islice(stepped, len(group.curves)))
        return group._replace(curves=list(map(succeeded, attempts)))

    return groups.after(collect)


def select_bandwidths(model: Model, groups: Groups[PreparedGroup]) -> SelectedGroups:
    """Select the bandwidths of all groups: in bundles where they can be, and else one by one."""
    select = partial(through, partial(select_bandwidth, model.bandwidth))
    bundles = bundles_of(model, groups)
    selected = map_on_threads(select, [bundle.group for bundle in bundles])
    bundles = list(map(Bundle, [bundle.members for bundle in bundles], selected))
    return SelectedGroups(model, groups.after(select, skip=members_of(bundles)), bundles)
