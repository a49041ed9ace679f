"""The errors of groups that are fitted as the segments of one sample."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.scores.mean import MeanBends, MeanScores
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class BySegment(Errors):
    """The noise by row is found for all segments at once. Each one's own errors add to that."""

    #: Each segment's errors, and the rows that they were estimated from.
    each: Sequence[Errors]
    rows: Sequence[Sample]

    @classmethod
    def of(cls, each: Sequence[Errors], rows: Sequence[Sample]) -> Errors:
        """Return errors that serve all segments."""
        return cls(each=each, rows=rows) if any(errors.shared for errors in each) else each[0]

    @property
    def widest(self) -> Floats:  # type: ignore[override]
        return np.array([[errors.widest] for errors in self.each])

    def _with_shared_noise(self, points: int) -> list[tuple[Errors, Sample, Ints]]:
        """Return the errors of each kind, the rows of its first segment, and its points."""
        by_kind: dict[Hashable, list[int]] = {}
        for k, errors in enumerate(self.each):
            if errors.shared:
                by_kind.setdefault(errors.kind, []).append(k)
        of_segment = np.arange(points).reshape(len(self.each), -1)
        return [
            (
                self.each[alike[0]].joined([self.each[k] for k in alike]),
                self.rows[alike[0]],
                of_segment[alike].ravel(),
            )
            for alike in by_kind.values()
        ]

    def bend_variance(self, bends: Bends) -> Floats:
        assert isinstance(bends, MeanBends)
        variance = bends.by_row().copy()
        for errors, rows, where in self._with_shared_noise(variance.size):
            variance[where] = errors.bend_variance(bends.of_segment(rows, where, variance[where]))
        return variance

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        assert isinstance(scores, MeanScores) and wanted == Wanted()
        size = scores.size.size
        parts = [
            replace(part, df=np.array(part.df), status=np.full(size, part.status))
            for part in scores.by_row(wanted)
        ]
        for errors, rows, where in self._with_shared_noise(size):
            by_row = [Uncertainty(part.se[where], df=part.df[where]) for part in parts]
            combined = errors.combine(scores.of_segment(rows, where, by_row), wanted)
            for part, of_segment in zip(parts, combined, strict=True):
                part.se[where], part.df[where] = of_segment.se, of_segment.df
                part.status[where] |= of_segment.status
        return parts
