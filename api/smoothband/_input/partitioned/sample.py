"""The sorted sample spread over partitions, each holding one range of x."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smoothband._input.partitioned.rounds import ask_all, for_each, keep, tasks, together
from smoothband_engine.data.neighbours import tabulate_groups
from smoothband_engine.data.rows import NO_GROUPS
from smoothband_engine.fit.part import Part, Stretch
from smoothband_engine.fit.per_part import PerPart, Value
from smoothband_engine.fit.sample import Answer, Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.lazy import lazy

#: Labels are counted in at most so many shares, each by one task.
_MOST_SHARES = 64
#: One task adds up so many answers.
_ADDED_AT_ONCE = 4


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
    if matches and part.rows.matches:
        values = part.placed(0, NO_GROUPS).distinct
        first, last = (
            tabulate_groups(x, part.rows.y, own) for own in (values[:matches], values[-matches:])
        )
    return _Outline(x.size, x[0], x[-1], first, last, part.cluster_keys)


def _halos(outlines: list[_Outline], matches: int) -> list[Floats]:
    """Return, for each part, the groups just before it and just after."""
    if not outlines[0].first.size:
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


def _made_from(part: Part, change: Callable[..., Part | None], *args: Any) -> Part | None:
    """Return a changed part, which tells dask of no array that the original already holds."""
    changed = change(part, *args)
    if changed is not None and changed is not part:
        changed.borrowed = sum(
            array.nbytes
            for array in changed.arrays()
            if any(np.may_share_memory(array, original) for original in part.arrays())
        )
    return changed


def _labels_in_shares(part: Part, name: str, shares: int) -> list[Ints]:
    labels = np.unique(part.columns[name])
    share = labels % shares
    return [labels[share == k] for k in range(shares)]


def _count_distinct(pieces: list[Ints]) -> int:
    return np.unique(np.concatenate(pieces)).size


#: A function, and the arguments that follow the value that it is given.
_Step = tuple[Callable[..., Any], tuple[Any, ...]]


def _through(value: Any, steps: tuple[_Step, ...]) -> Any:
    for step, args in steps:
        value = step(value, *args)
    return value


class _PerPartition(PerPart[Value]):
    """Values that some steps compute from what dask keeps, all within each question's task."""

    def __init__(self, sources: list[Any], steps: tuple[_Step, ...] = ()) -> None:
        self._sources, self._steps = sources, steps

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        return ask_all(self._sources, _through, (*self._steps, (ask, args)))

    def total(self, ask: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """Add up the answers a few at a time on the workers, so that no one holds them all."""
        sums = tasks(self._sources, _through, (*self._steps, (ask, args)))
        while len(sums) > _ADDED_AT_ONCE:
            starts = range(0, len(sums), _ADDED_AT_ONCE)
            sums = tasks([sums[start : start + _ADDED_AT_ONCE] for start in starts], sum)
        return ask_all([sums], sum)[0]

    def changed(self, change: Callable[..., Answer], *args: Any) -> PerPart[Answer]:
        return _PerPartition(self._sources, (*self._steps, (change, args)))

    def delayed(self) -> list[Any]:
        """Return the task that computes each value."""
        return tasks(self._sources, _through, self._steps)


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

    def per_part(self, make: Callable[..., Answer], *args: Any) -> PerPart[Answer]:
        """Leave a step to be taken on every part, whenever its result is asked about."""
        return _PerPartition(self._numbered(), ((_ask_part, (self.halos, make, *args)),))

    def rebuilt(
        self, change: Callable[..., Part], *args: Any, offset: float | None = None
    ) -> Sample:
        """Change every part where it lies."""
        parts = tasks(self._numbered(), _ask_part, self.halos, _made_from, change, *args)
        offset = self.offset if offset is None else offset
        clustered = change is Part.clustered_by or self.outlines[0].cluster_keys is not None
        if self.matches or clustered:
            # The outlines hold sums of y, and the clusters, either of which may have changed.
            return self._of_all(parts, offset)
        return PartitionedSample(keep(parts), self.outlines, offset, self.matches)

    def with_parts(self, parts: PerPart[Part]) -> Sample:
        """Compute some parts, and keep them where they lie."""
        assert isinstance(parts, _PerPartition)
        return self._of_all(parts.delayed(), self.offset)

    def rearranged(self, stretches: list[Stretch]) -> Sample:
        """Make a part of what each stretch holds of each part."""
        parts = []
        for stretch in stretches:
            reached = [
                part
                for part, outline in zip(self.parts, self.outlines, strict=True)
                if outline.highest >= stretch.low and outline.lowest < stretch.high
            ]
            parts += tasks(reached, _made_from, Part.rearranged, [stretch])
        return self._of_all(parts, self.offset)

    def _of_all(self, parts: list[Any], offset: float) -> Sample:
        sample = PartitionedSample.of_parts(keep(parts), offset, self.matches)
        assert sample is not None
        return sample

    def subset(self, change: Callable[..., Part | None], *args: Any) -> Sample | None:
        """Drop rows from every part where it lies."""
        parts = keep(tasks(self._numbered(), _ask_part, self.halos, _made_from, change, *args))
        return PartitionedSample.of_parts(parts, self.offset, self.matches)

    def count_labels(self, name: str) -> int:
        """Count each share of the labels on some worker, since they may be as many as the rows."""
        shares = min(len(self.parts), _MOST_SHARES)
        by_part = tasks(self.parts, _labels_in_shares, name, shares)
        by_share = [[labels[k] for labels in by_part] for k in range(shares)]
        return sum(ask_all(by_share, _count_distinct))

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
