"""Rounded data as a histogram, with one cell for each value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.cdf.tally import Tally
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Rounded data are fitted on their cells if they have at most this many values.
MOST_CELLS = 50_000


@dataclass(frozen=True)
class CellTuning(Tuning):
    """When values count as rounded, and as lying on one scale."""

    #: Values count as rounded once one of them holds this many rows.
    least_tie: int = 5
    #: A gap is a whole number of steps if it is within this share of a step of one.
    tolerance: float = 0.1
    #: Values lie on a lattice if this share of their gaps are whole numbers of steps.
    least_share_whole: float = 0.9


CELLS = CellTuning()


def lattice_step(tally: Tally) -> float:
    """Return the step of the lattice that the values lie on, or 0 if there is none."""
    gaps, weights = np.diff(tally.values), np.minimum(tally.counts[:-1], tally.counts[1:])
    typical = np.quantile(gaps, 0.25, weights=weights, method="inverted_cdf")
    step = np.average(gaps, weights=weights * (np.abs(gaps / typical - 1) < CELLS.tolerance))
    steps = gaps / step
    whole = np.abs(steps - np.maximum(np.round(steps), 1)) < CELLS.tolerance
    return float(step) if np.average(whole, weights=weights) >= CELLS.least_share_whole else 0.0


class Cells(NamedTuple):
    """Rounded data as a histogram with one cell for each value."""

    edges: Floats
    #: (3, edges) the rows, mass and squared mass of the cell that ends at each edge. Masses are
    #: shares of the total.
    amounts: Floats
    #: The step of the lattice, or 0 if the values lie on none.
    step: float

    @classmethod
    def of(cls, tally: Tally, atoms: Floats, total: float) -> "Cells":
        """Put edges midway between values, and leave a lattice's unused steps empty."""
        atom = np.isin(tally.values, atoms)
        rest = tally.take(~atom)
        step, gaps = lattice_step(rest), np.diff(rest.values)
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
        amounts = np.insert(
            np.array(rest[1:]) / total ** np.arange(3.0)[:, None], starts, 0.0, axis=1
        )
        return cls(np.insert(upper, starts, lower), amounts, step)

    def running(self, points: Floats) -> Floats:
        """Return the rows, mass and squared mass up to each point."""
        return np.array([np.interp(points, self.edges, np.cumsum(line)) for line in self.amounts])

    def counted(self, points: Floats) -> Floats:
        """Return the same, since a cell's rows are spread evenly over it."""
        return self.running(points)

    def sample(self) -> Sample:
        """Return the edges as rows whose response is the CDF."""
        _, masses, squares = self.amounts
        return Sample(Part(Rows(self.edges, np.cumsum(masses)), mass=np.sqrt(squares)))
