"""Tied values in a density: atoms, heaps, and the cells of rounded data.

An *atom* holds far more rows than its neighbours, as zeros or a top code do, and has no density.
Many such values are *heaps*: round numbers that people gave for the values near them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband_engine.jit import Floats
from smoothband_engine.part import Part
from smoothband_engine.rows import Rows
from smoothband_engine.sample import Sample
from smoothband_engine.tally import Tally, Ties, spikes

#: Rounded data are fitted on their cells if they have at most this many values.
MOST_CELLS = 50_000
#: They count as rounded once a value holds this many rows.
LEAST_TIE = 5
#: More spikes than this are heaps.
_MOST_ATOMS = 5
#: A scale with fewer other values than this has no atoms: every value is a cell of it.
_LEAST_OTHERS = 10
#: Values lie on a lattice if this share of their gaps is within so many steps of a whole number.
_ON_LATTICE, _NEAR_WHOLE = 0.9, 0.1


def atoms_and_heaps(ties: Ties) -> tuple[Tally, Floats]:
    """Split the spikes into atoms and heaps. Among heaps, an atom is a spike again."""
    found = ties.spikes
    atom = spikes(found.counts) if found.values.size > _MOST_ATOMS else found.counts > 0
    if ties.distinct - atom.sum() < _LEAST_OTHERS:
        return found.take(np.zeros(atom.size, bool)), found.values[:0]
    return found.take(atom), found.values[~atom]


@dataclass(frozen=True)
class Heaps:
    """The least bandwidth that smooths over heaps."""

    values: Floats
    #: At each heap, the distance to the nearest other one.
    spacing: Floats

    @classmethod
    def of(cls, values: Floats) -> "Heaps":
        """Measure the spacing of two heaps or more."""
        gaps = np.diff(values, prepend=-np.inf, append=np.inf)
        return cls(values, np.minimum(gaps[:-1], gaps[1:]))

    def floor(self, points: Floats) -> Floats:
        """Return 2.5 spacings at each heap, falling away at half the pace of x."""
        at, least = self.values, 2.5 * self.spacing
        from_left = np.maximum.accumulate(np.append(-np.inf, least + at / 2))
        from_right = np.maximum.accumulate(np.append(least - at / 2, -np.inf)[::-1])[::-1]
        k = np.searchsorted(at, points)
        return np.maximum(from_left[k] - points / 2, from_right[k] + points / 2)

    def within(self, points: Floats, h: Floats) -> Floats:
        """Tell which windows hold a heap."""
        return np.searchsorted(self.values, points - h) < np.searchsorted(self.values, points + h)


def _step(tally: Tally) -> float:
    """Return the step of the lattice that the values lie on, or 0 if there is none."""
    gaps, weights = np.diff(tally.values), np.minimum(tally.counts[:-1], tally.counts[1:])
    typical = np.quantile(gaps, 0.25, weights=weights, method="inverted_cdf")
    step = np.average(gaps, weights=weights * (np.abs(gaps / typical - 1) < _NEAR_WHOLE))
    steps = gaps / step
    whole = np.abs(steps - np.maximum(np.round(steps), 1)) < _NEAR_WHOLE
    return float(step) if np.average(whole, weights=weights) >= _ON_LATTICE else 0.0


class Cells(NamedTuple):
    """Rounded data as a histogram with one cell for each value."""

    edges: Floats
    #: (3, edges) the rows, mass and squared mass of the cell that ends at each edge.
    amounts: Floats
    #: The step of the lattice, or 0 if the values lie on none.
    step: float

    @classmethod
    def of(cls, tally: Tally, atoms: Floats) -> "Cells":
        """Put edges midway between values, and leave a lattice's unused steps empty."""
        atom = np.isin(tally.values, atoms)
        rest = tally.take(~atom)
        step, gaps = _step(rest), np.diff(rest.values)
        if step:
            # An atom between neighbouring steps would leave a hole, which its neighbours bridge.
            near = np.diff(tally.values, prepend=-np.inf, append=np.inf) < 1.5 * step
            kept = tally.values[~atom | (near[:-1] & near[1:])]
            rest = Tally(kept, *(np.interp(kept, rest.values, line) for line in rest[1:]))
            gaps = np.diff(kept)
        apart = gaps > 1.5 * step if step else np.zeros(gaps.size, bool)
        half = np.where(apart, step, gaps) / 2
        upper = rest.values + np.append(half, half[-1])
        starts = np.flatnonzero(np.append(True, apart))
        lower = rest.values[starts] - np.append(half[0], half)[starts]
        amounts = np.insert(np.array(rest[1:]), starts, 0.0, axis=1)
        return cls(np.insert(upper, starts, lower), amounts, step)

    def running(self, points: Floats) -> Floats:
        """Return the rows, mass and squared mass up to each point."""
        return np.array([np.interp(points, self.edges, np.cumsum(own)) for own in self.amounts])

    def sample(self, total: float) -> Sample:
        """Return the edges as rows whose response is the CDF, given the total mass."""
        _, masses, squares = self.amounts
        return Sample(
            Part(Rows(self.edges, np.cumsum(masses) / total), mass=np.sqrt(squares) / total)
        )
