"""The sorted sample spread over partitions, each holding one range of x."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smoothband._input.partitioned.rounds import ask_all, for_each, keep, tasks, together
from smoothband_engine.data.neighbours import tabulate_groups
from smoothband_engine.data.rows import NO_GROUPS
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Answer, Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy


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

    in_memory = False

    def __init__(
        self, parts: list[Any], outlines: list[_Outline], offset: float, matches: int
    ) -> None:
        self.parts, self.outlines, self.offset, self.matches = parts, outlines, offset, matches
        self.sizes = np.array([outline.size for outline in outlines])
        self.lowest, self.highest = float(outlines[0].lowest), float(outlines[-1].highest)
        self.halos = _halos(outlines, matches)

    @classmethod
    def of_parts(cls, parts: list[Any], offset: float, matches: int) -> "PartitionedSample | None":
        """Return the sample of those freshly indexed ranges that are not empty."""
        outlines = ask_all(parts, _outline, matches)
        if not any(outlines):
            return None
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

    def for_each(
        self, step: Callable[..., Answer], items: Iterable[Any], *args: Any
    ) -> list[Answer]:
        """Take a step for each item, likewise."""
        return for_each(step, items, *args)

    def rebuilt(self, change: Callable[..., Part], *args: Any) -> "PartitionedSample":
        """Change every part where it lies."""
        parts = keep(tasks(self._numbered(), _ask_part, self.halos, change, *args))
        return PartitionedSample(parts, self.outlines, self.offset, self.matches)

    def subset(self, change: Callable[..., Part | None], *args: Any) -> Sample | None:
        """Drop rows from every part where it lies."""
        parts = keep(tasks(self.parts, change, *args))
        return PartitionedSample.of_parts(parts, self.offset, self.matches)

    @lazy
    def cluster_keys(self) -> Ints:
        """What identifies each cluster, in ascending order."""
        return np.unique(np.concatenate([outline.cluster_keys for outline in self.outlines]))

    def by_cluster(self, ask: Callable[..., Floats], *args: Any) -> Floats:
        """Add up the parts' answers within clusters, which may span parts."""
        answers = self.each(ask, *args)
        out = np.full((len(answers[0]), self.clusters), -0.0)
        for outline, totals in zip(self.outlines, answers, strict=True):
            out[:, np.searchsorted(self.cluster_keys, outline.cluster_keys)] += totals
        return out
