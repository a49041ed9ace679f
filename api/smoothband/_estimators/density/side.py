"""The rows of `density` as users have them: with atoms, rounding, heaps and empty stretches."""

from typing import NamedTuple

import numpy as np

from smoothband._core.curve import Curve
from smoothband._core.noise.cluster_draws import ClusterShares, StudentClusterDraws
from smoothband._core.noise.draws import Draws
from smoothband._estimators.density.selectors import order_floor
from smoothband._estimators.density.settings import LEAST_ROWS, DensitySettings
from smoothband._estimators.density.ties import LEAST_TIE, MOST_CELLS, Cells, atoms_and_heaps
from smoothband._input.index import require_distinct
from smoothband._input.table import Table, require_rows
from smoothband._select.adaptive import AdaptiveWidth
from smoothband._select.bandwidths import Selection
from smoothband._select.density_probe import DensityProbe
from smoothband._select.steps import density_step
from smoothband_engine.cdf.empirical import halve_ties, mass_squares, part_masses, with_cdf
from smoothband_engine.cdf.tally import ties
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The order of the fit to the CDF.
P = 2
#: A stretch without rows is empty if the fit would put more than this many rows into it.
_MISSING_ROWS = 12.0
#: It must also be so many times as long as the steps between the next few values.
_WIDE_GAP, _NEXT_VALUES = 3.0, 4


class Masses(NamedTuple):
    """The raw mass of each side of a group, and the sum of its rows' squared masses."""

    sums: Floats
    #: All 0 for a single side, which has no use for them.
    squares: Floats
    clusters: ClusterShares | None

    @classmethod
    def of(cls, table: Table, whole: Sample, sides: list[Sample]) -> "Masses":
        """Weigh a group."""
        sums = np.array([part_masses(side).sum() for side in sides])
        squares = [sum(side.each(mass_squares)) if len(sides) > 1 else 0.0 for side in sides]
        return cls(sums, np.array(squares), ClusterShares.of(whole) if "cluster" in table else None)


class Side:
    """The rows on one side of any cutoff, split into atoms and a rest that has a density."""

    def __init__(self, table: Table, sample: Sample, masses: Masses, *, number: int) -> None:
        total, others = masses.sums.sum(), np.arange(masses.sums.size) != number
        found = ties(sample, MOST_CELLS)
        atoms, self.heaps = atoms_and_heaps(found, sample, total)
        self.atoms, self.atom_shares = atoms.values, atoms.masses / total
        #: The share of the group that has a density here.
        self.share = masses.sums[number] / total - self.atom_shares.sum()
        rows = sample.subset(Part.without, atoms.values) if atoms.values.size else sample
        assert rows is not None
        require_rows(rows.n, P + 2, "a density")
        every, self.cells = found.every, None
        if every and every.counts[~np.isin(every.values, atoms.values)].max() >= LEAST_TIE:
            self.cells = Cells.of(every, atoms.values, total)
        require_distinct(table, rows, P + (1 if self.cells else 2), "a density")
        if masses.clusters or not self.cells:
            # The mass of all other rows comes last, as if it were one more part.
            totals = np.append(part_masses(rows), atoms.masses.sum() + masses.sums[others].sum())
            rows = rows.rebuilt(with_cdf, totals, halve_ties)
        #: The rows that are no atoms; and what is fitted, which may be the edges of their cells.
        self.rows, self.fitted = rows, self.cells.sample() if self.cells else rows
        self.noise: Draws
        if masses.clusters:
            cells = self.fitted if self.cells else None
            self.noise = StudentClusterDraws(
                clusters=masses.clusters, rows=rows, cells=cells, heaps=self.heaps
            )
        else:
            self.noise = Draws(
                left_out_squares=(atoms.squares.sum() + masses.squares[others].sum()) / total**2,
                all_squares=masses.squares.sum() / total**2,
                heaps=self.heaps,
            )

    @property
    def step(self) -> float:
        """The step of rounded data, or 0."""
        return self.cells.step if self.cells else 0.0

    def empty_stretches(self, curve: Curve, points: Floats, at: Ints) -> tuple[np.ndarray, Floats]:
        """Tell where a curve, at some positions, claims rows that the sample lacks.

        The adaptive bandwidth reaches across such stretches, so the fit extrapolates there. Also
        return the density that one row would give each stretch.
        """
        gap, farther = self.rows.reach(points, 1, _NEXT_VALUES + 1)
        one_row = self.share / (self.rows.n * gap)
        claimed = curve.values[:, at].max(axis=0) + curve.uncertainties[1].se[at]
        empty = ~(claimed <= _MISSING_ROWS * one_row)
        empty &= gap > _WIDE_GAP * (farther - gap) / _NEXT_VALUES
        # Heaps drain the values around them, which explains the gaps between them.
        return empty & (curve.windows.status[at] & status.MASS_POINT == 0), one_row


class AdaptiveDensity:
    """The adaptive selector of one side."""

    def __init__(self, side: Side, settings: DensitySettings) -> None:
        self.side, self.settings = side, settings
        probe = DensityProbe.of(side.rows, P, side.noise)
        if side.cells:
            # Three cells can show a bend, so that a coarse scale is not smoothed at all if need be.
            ends = side.fitted.lowest, side.fitted.highest
            probe = DensityProbe(side.cells, P, side.noise, ends=ends, spare_values=1)
        self.width = AdaptiveWidth.climb(side.rows, probe, density_step(settings.kernel, P, 1))

    def __call__(self, points: Floats) -> Selection:
        rows = self.side.rows
        h = np.maximum(self.width(points), rows.nearest(points, LEAST_ROWS + P))
        h = np.minimum(h, rows.farthest(points))
        return Selection.of(np.maximum(h, order_floor(self.side.fitted, self.settings, points)))
