"""What an estimator must provide to take many groups through its steps at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from smoothband._core.curve import Curve
from smoothband._results.schema import Fields
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

Member = TypeVar("Member")

#: The fewest rows that are served, and the most, past which the tree of sums is the quicker.
LEAST_ROWS, MOST_ROWS = 20, 12_000
#: Samples times rows that one thread takes at once, which keeps its arrays in the cache.
_ENTRIES = 48_000
#: Fewer groups do not repay the loops that a batch must first compile or load.
_LEAST_GROUPS = 16


def at_once(rows: int) -> int:
    """Return how many samples of a size are put into one stack."""
    return max(_ENTRIES // rows, 8)


class GroupBatch(ABC):
    """Some groups whose bandwidths were selected together. Each has the numbers of its own fit."""

    #: The positions of the groups, and which of them have a sound bandwidth.
    groups: Ints
    sound: np.ndarray
    #: The range of each one's curve, as columns.
    low: Floats
    high: Floats

    @abstractmethod
    def h_at(self, points: Floats) -> Floats:
        """Return each group's bandwidth at some points."""

    @abstractmethod
    def evaluate(self, points: Floats, level: float) -> dict[int, Fields]:
        """Return the variables of each group. One that is left out must be fitted on its own."""

    @property
    def members(self) -> list[int]:
        """The positions of the groups that are served."""
        return self.groups[self.sound].tolist()

    def _outside(self, points: Floats) -> np.ndarray:
        return (points < self.low) | (points > self.high)

    def narrowest(self, points: Floats) -> Floats:
        """Return the least bandwidth of the groups that have a curve at each point, or infinity."""
        served = ~self._outside(points) & self.sound[:, None]
        return self.h_at(points).min(axis=0, where=served, initial=np.inf)

    def by_group(self, curve: Curve, sound: np.ndarray, points: Floats) -> dict[int, Fields]:
        """Split the groups' curves, which follow each other. Each must be ``sound`` throughout."""
        outside = self._outside(points)
        fields = curve.blanked(outside.ravel(), status.OUTSIDE_GROUP).fields()
        fields["status"] = fields["status"][0], fields["status"][1].astype(np.int32)
        lines = [(name, dims, line.reshape(sound.shape)) for name, (dims, line) in fields.items()]
        return {
            int(self.groups[k]): {name: (dims, line[k]) for name, dims, line in lines}
            for k in np.flatnonzero(self.sound & (sound | outside).all(axis=1))
        }


def in_stacks(
    groups: Mapping[int, Member],
    samples: Mapping[int, Sample],
    kind: Callable[[int], int],
    batch: Callable[[Mapping[int, Member]], GroupBatch],
) -> list[GroupBatch]:
    """Return batches of the groups with no ties, whose numbers of rows are of one ``kind``."""
    by_kind: dict[int, list[int]] = {}
    for k, sample in samples.items():
        if LEAST_ROWS <= sample.n <= MOST_ROWS and not sample.has_ties:
            by_kind.setdefault(kind(sample.n), []).append(k)
    if sum(map(len, by_kind.values())) < _LEAST_GROUPS:
        return []
    stacks = [
        {k: groups[k] for k in alike[block]}
        for alike in by_kind.values()
        for block in even_blocks(len(alike), at_once(max(samples[k].n for k in alike)))
    ]
    with np.errstate(all="ignore"):
        return map_on_threads(batch, stacks)
