"""Small groups of one kind, as the segments of one sample that takes the same steps as any other.

A small fit spends its time in Python. A bundle spends that once for all of its groups.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from smoothband._core.errors.by_segment import BySegment
from smoothband._model.model import Model
from smoothband._model.terms.by_segment import CoefficientsBySegment
from smoothband._model.working import PreparedGroup
from smoothband._run.groups import Groups
from smoothband._select import grain
from smoothband_engine.runtime.threads import even_blocks

#: The most rows of a group in a bundle. A larger one may have a grain, which is found alone.
_MOST_ROWS = grain.LEAST_ROWS - 1
#: The most rows at one x. Segments keep no sums of their ties, and add them up when they are met.
_MOST_TIED = 256
#: The most groups in a bundle, which keeps its arrays in the processor's cache.
_MOST_GROUPS = 64


class Bundle(NamedTuple):
    """Some groups as one, whose points are those of each in turn."""

    #: Their positions among all groups.
    members: list[int]
    group: PreparedGroup

    def served(self) -> dict[int, int]:
        """Return the segment of each member, but of those that turned out to need a fit alone."""
        selectors = self.group.curves[0].selectors
        unfinished = selectors[0].unfinished if selectors else None
        numbered = enumerate(self.members)
        return {
            k: segment for segment, k in numbered if unfinished is None or not unfinished[segment]
        }


def _kind(group: PreparedGroup) -> Hashable:
    """Return what the groups of a bundle must share, or None if this one is fitted alone."""
    (working, *others), rows = group.curves, group.sample
    if others or working.pilot or working.errors.clustered or rows.n > _MOST_ROWS:
        return None
    if rows.rows.heavy.size and rows.rows.heavy[2].max() > _MOST_TIED:
        return None
    kind = working.sides[0].kind
    return kind and (kind, rows.rows.matches)


def _joined(members: list[int], groups: list[PreparedGroup]) -> Bundle:
    workings = [groups[k].curves[0] for k in members]
    sides = [working.sides[0] for working in workings]
    side = sides[0].joined(sides)
    rows = [one.rows for one in sides]
    errors = BySegment.of([working.errors for working in workings], rows)
    working = replace(workings[0], sample=side.rows, sides=[side], errors=errors)
    if each := [working.coefficients for working in workings if working.coefficients]:
        working = replace(working, of_segments=CoefficientsBySegment(each, rows))
    return Bundle(members, PreparedGroup(side.rows, [working]))


def bundles_of(model: Model, groups: Groups[PreparedGroup]) -> list[Bundle]:
    """Join the groups that allow it. A covariance, a jump or a circle needs each on its own."""
    domain, in_memory = model.domain, groups.table.partitions is None
    if len(groups) < 2 or not in_memory or model.inference.joint or domain.cutoffs or domain.turn:
        return []
    if not model.bandwidth.same_for_all_groups:
        return []
    by_kind: dict[Hashable, list[int]] = {}
    for k, group in enumerate(groups.prepared):
        if group and (kind := _kind(group)):
            by_kind.setdefault(kind, []).append(k)
    bundles = []
    for alike in by_kind.values():
        # Each ladder is padded to the size of the largest in its bundle.
        alike.sort(key=lambda k: groups.prepared[k].sample.n)
        blocks = even_blocks(len(alike), _MOST_GROUPS) if len(alike) > 1 else []
        bundles += [_joined(alike[block], groups.prepared) for block in blocks]
    return bundles


def members_of(bundles: list[Bundle]) -> list[int]:
    """Return the positions of the groups that some bundles serve."""
    return [k for bundle in bundles for k in bundle.served()]
