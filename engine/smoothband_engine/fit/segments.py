"""Many short samples as the segments of one, so that each loop runs once over all their windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothband_engine.data.rows import NOTHING, Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample, interpolated_quantiles
from smoothband_engine.runtime.jit import Floats, Ints, Mask


def spans_of(sizes: Ints) -> Ints:
    """Return the spans of consecutive segments of some sizes."""
    ends = np.cumsum(sizes)
    return np.column_stack([ends - sizes, ends])


class Segments(Sample):
    """A sample whose points are dealt evenly among its segments, in order.

    So points come flat or with a line for each segment, and each is answered from the rows of its
    own. ``n``, ``lowest``, ``highest``, ``range`` and ``offset`` are columns.
    """

    n: Any
    lowest: Any
    highest: Any
    offset: Any

    def __init__(self, part: Part, offset: Any = 0.0) -> None:
        self.part, self.sizes = part, np.array([part.rows.x.size])
        first, last = part.spans[:, :1], part.spans[:, 1:]
        self.n, self.lowest, self.highest = last - first, part.rows.x[first], part.rows.x[last - 1]
        self.offset = np.broadcast_to(offset, first.shape)

    @classmethod
    def of_rows(
        cls, rows: Rows, sizes: Ints, mass: Floats = NOTHING, offset: Any = 0.0
    ) -> "Segments":
        """Cut some rows into segments of some sizes."""
        spans = spans_of(sizes)
        return cls(Part(rows, mass=mass, segments=spans, spans=spans), offset)

    @classmethod
    def joined(cls, samples: Sequence[Sample]) -> "Segments":
        """Put together samples in memory that have the same columns, and no clusters."""
        every, sizes = [sample.rows for sample in samples], np.array([s.n for s in samples])
        x, y, w = (np.concatenate([rows[k] for rows in every]) for k in range(3))
        mass = NOTHING
        if samples[0].mass.size:
            mass = np.concatenate([np.broadcast_to(sample.mass, sample.n) for sample in samples])
        offsets = np.array([[sample.offset] for sample in samples])
        return cls.of_rows(
            Rows(x, y, w, every[0].matches, slack=every[0].slack), sizes, mass, offsets
        )

    def by_segment(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.n), -1)

    def of_points(self, kept: Mask) -> "Segments":
        return self.of_segments(np.nonzero(self.by_segment(kept))[0])

    def of_segments(self, numbers: Ints) -> "Segments":
        """Return the sample whose points are dealt among some of the segments, in that order."""
        return Segments(self.part.among(self.part.spans[numbers]), self.offset[numbers])

    def quantiles(self, levels: Floats) -> Floats:
        first = self.part.spans[:, :1]
        return interpolated_quantiles(self.n, levels, lambda ranks: self.x[first + ranks])

    @property
    def spans_of_values(self) -> Ints:
        """The first and the one-past-last of each segment's values, among the `distinct` ones."""
        return self.part.spans_of_values

    def first_values(self, count: int) -> Floats:
        spans = self.spans_of_values
        return self.part.distinct[np.minimum(spans[:, :1] + np.arange(count), spans[:, 1:] - 1)]

    def _offsets(self, points: int) -> Floats:
        return self.offset.repeat(points // len(self.n))


def as_sample(kept: Mask, rows: Rows, mass: Floats) -> Sample:
    """Return the ``kept`` entries of some rows. If those have several lines, each is a segment."""
    rows = Rows(rows.x[kept], rows.y[kept], rows.w[kept])
    if kept.ndim == 1:
        return Sample(Part(rows, mass=mass[kept]))
    return Segments.of_rows(rows, kept.sum(axis=1), mass[kept])
