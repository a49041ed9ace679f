"""Which rows some windows hold, for the fits that take several passes over them."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import GAUSSIAN, GAUSSIAN_REACH, UNIFORM, windows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, floats


def weighty(kernel: int, h: Floats) -> tuple[int, Floats]:
    """Return a kernel and bandwidths whose windows leave out the weights lost in rounding."""
    return (UNIFORM, GAUSSIAN_REACH * h) if kernel == GAUSSIAN else (kernel, h)


def _ends(part: Part, kernel: int, points: Floats, h: Floats) -> Ints:
    return np.array(windows(part.rows.x, kernel, floats(points), floats(h)))


class Spans(NamedTuple):
    """Windows, each with the frame in which its polynomial lies."""

    kernel: int
    point: Floats
    h: Floats
    #: The rank of each one's first row in the whole sample, and of the row after its last.
    lo: Ints
    hi: Ints
    #: t = (x - centre) / scale lies in [-1, 1]. The centre is the median x.
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, sample: Sample, kernel: int, points: Floats, h: Floats) -> "Spans":
        """Find the windows' rows."""
        shape, reach = weighty(kernel, h)
        lo, hi = np.sum(sample.each(_ends, shape, points, reach), axis=0)
        first, centre, last = sample.at_ranks(np.array([lo, (lo + hi) >> 1, hi - 1]))
        scale = np.maximum(centre - first, last - centre)
        return cls(kernel, points, h, lo, hi, centre, np.where(scale > 0, scale, 1.0))

    def take(self, which: Ints) -> "Spans":
        """Return some of the windows, in new arrays of the types that loops are compiled for."""
        return Spans._make([self.kernel, *(line[which] for line in self[1:])])
