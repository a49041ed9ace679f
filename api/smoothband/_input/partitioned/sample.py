"""The sorted sample spread over partitions, each holding one range of x."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smoothband._input.partitioned.rounds import ask_all, keep, tasks, together
from smoothband_engine.jit import Floats, Ints
from smoothband_engine.neighbours import tabulate_groups
from smoothband_engine.part import Part
from smoothband_engine.rows import NO_GROUPS
from smoothband_engine.sample import Answer, Sample
from smoothband_engine.scores import Scores


def changed() -> ValueError:
    """Return the error for partitions that do not hold still."""
    return ValueError(
        "The partitions gave other rows when they were read again. Seed whatever is random in "
        "them, or call .persist() first."
    )


class _Outline(NamedTuple):
    """What the client keeps of a part."""

    size: int
    lowest: float
    highest: float
    #: Its first and last groups of equal x, which its neighbours' residuals may need.
    first: Floats
    last: Floats
    cluster_keys: Any


def _outline(part: Part | None, matches: int) -> _Outline | None:
    if part is None:
        return None
    x, first, last = part.rows.x, NO_GROUPS, NO_GROUPS
    if matches:
        values = part.placed(0, NO_GROUPS).distinct
        first, last = (
            tabulate_groups(x, part.rows.y, own) for own in (values[:matches], values[-matches:])
        )
    return _Outline(x.size, x[0], x[-1], first, last, part.cluster_keys)


def _halos(outlines: list[_Outline], matches: int) -> list[Floats]:
    """Return, for each part, the groups just before it and just after."""
    if not matches:
        return [NO_GROUPS] * len(outlines)
    before, after = [np.full((4, matches), np.nan)], [np.full((4, matches), np.nan)]
    for left, right in zip(outlines[:-1], outlines[:0:-1], strict=True):
        before.append(np.hstack([before[-1], left.last])[:, -matches:])
        after.append(np.hstack([right.first, after[-1]])[:, :matches])
    return [np.hstack(pair) for pair in zip(before, after[::-1], strict=True)]


def _ask_part(
    placed: tuple[Part, int], halos: list[Floats], ask: Callable[..., Any], *args: Any
) -> Any:
    part, number = placed
    return ask(part.placed(number, halos[number]), *args)


class PartitionedSample(Sample):
    """A sample whose parts stay where dask keeps them."""

    def __init__(
        self, parts: list[Any], outlines: list[_Outline], offset: float, matches: int
    ) -> None:
        self.parts, self.outlines, self.offset, self.matches = parts, outlines, offset, matches
        self.sizes = np.array([outline.size for outline in outlines])
        self.lowest, self.highest = float(outlines[0].lowest), float(outlines[-1].highest)
        self.halos = _halos(outlines, matches)

    @classmethod
    def of(cls, parts: list[Any], offset: float, matches: int) -> "PartitionedSample":
        """Return the sample of those freshly indexed ranges that are not empty."""
        outlines = ask_all(parts, _outline, matches)
        if not any(outlines):
            raise changed()
        parts = [part for part, outline in zip(parts, outlines, strict=True) if outline]
        return cls(parts, [outline for outline in outlines if outline], offset, matches)

    def _numbered(self) -> list[tuple[Any, int]]:
        return [(part, number) for number, part in enumerate(self.parts)]

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Put a question to every part, in one round."""
        return ask_all(self._numbered(), _ask_part, self.halos, ask, *args)

    def together(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Run independent jobs, with their questions in the same rounds."""
        return together(*jobs)

    def rebuilt(self, change: Callable[..., Part], *args: Any) -> "PartitionedSample":
        """Change every part where it lies."""
        parts = keep(tasks(self._numbered(), _ask_part, self.halos, change, *args))
        return PartitionedSample(parts, self.outlines, self.offset, self.matches)

    def without(self, values: Floats) -> "PartitionedSample":
        """Drop rows from every part where it lies."""
        parts = keep(tasks(self.parts, Part.without, values))
        return PartitionedSample.of(parts, self.offset, self.matches)

    @cached_property
    def _keys(self) -> Ints:
        return np.unique(np.concatenate([outline.cluster_keys for outline in self.outlines]))

    @cached_property
    def clusters(self) -> int:
        """The number of clusters."""
        return self._keys.size

    def cluster_totals(self, scores: Scores) -> Floats:
        """Sum scores within clusters, which may span parts."""
        out = np.full((scores.point.size, self.clusters), -0.0)
        for outline, totals in zip(
            self.outlines, self.each(Part.cluster_totals, scores), strict=True
        ):
            out[:, np.searchsorted(self._keys, outline.cluster_keys)] += totals
        return out
