"""The density of data as users have them: with atoms, rounding, heaps and empty stretches."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._estimators.adaptive.counts import Counts
from smoothband._estimators.adaptive.profile import Profile
from smoothband._estimators.adaptive.steps import density_step
from smoothband._estimators.density.clusters import Clusters
from smoothband._estimators.density.fit import MOMENTS, Density
from smoothband._estimators.density.selectors import order_floor
from smoothband._estimators.density.settings import LEAST_ROWS, DensitySettings
from smoothband._estimators.density.ties import LEAST_TIE, MOST_CELLS, Cells, atoms_and_heaps
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table, require_rows
from smoothband._results.schema import ESTIMATES, POINT, Fields, arrays_of
from smoothband._run.bandwidths import Selection
from smoothband._run.shared import LOADINGS
from smoothband._run.sides import Cutoff
from smoothband_engine.cdf import empirical as cdf
from smoothband_engine.cdf.tally import ties
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The order of the fit to the CDF.
P = 2
#: A stretch without rows is empty if the fit would put more than this many rows into it.
_MISSING_ROWS = 12.0
#: It must also be so many times as long as the steps between the next few values.
_WIDE_GAP, _NEXT_VALUES = 3.0, 4
_THIN_ROWS = 10
_LEAST_DF = 2.0


class Ordinary:
    """The rows on one side of any cutoff, split into atoms and a rest that has a density."""

    def __init__(
        self, table: Table, sample: Sample, own: float, total: float, clusters: Clusters | None
    ) -> None:
        """``own`` is the raw mass of these rows, and ``total`` that of the whole group."""
        found = ties(sample, MOST_CELLS)
        atoms, self.heaps = atoms_and_heaps(found, sample, total)
        self.atoms, self.shares = atoms.values, atoms.masses / total
        #: The share of the group that has a density here.
        self.share = own / total - self.shares.sum()
        #: The squared masses of the group's other rows, which share in the noise of the total.
        self.other_squares = atoms.squares.sum() / total**2
        rows = sample.subset(Part.without, atoms.values) if atoms.values.size else sample
        assert rows is not None
        require_rows(rows.n, P + 2, "a density")
        every, self.cells = found.every, None
        if every and every.counts[~np.isin(every.values, atoms.values)].max() >= LEAST_TIE:
            self.cells = Cells.of(every, atoms.values, total)
        require_distinct(table, rows, P + (1 if self.cells else 2), "a density")
        if clusters or not self.cells:
            # The other rows' mass comes last, as if it were one more part.
            totals = np.append(cdf.part_masses(rows), atoms.masses.sum() + (total - own))
            rows = rows.rebuilt(cdf.with_cdf, totals, cdf.halve_ties)
        #: The rows that are no atoms; and what is fitted, which may be the edges of their cells.
        self.rows, self.fitted = rows, self.cells.sample() if self.cells else rows
        self.clusters = clusters and clusters.fitting(rows, self.fitted if self.cells else None)

    @property
    def step(self) -> float:
        """The step of rounded data, or 0."""
        return self.cells.step if self.cells else 0.0

    def profile(self, settings: DensitySettings) -> Profile:
        """Return the adaptive bandwidth, before its floors."""
        probe = Counts.of(self.rows, P)
        if self.cells:
            # Three cells can show a bend, so that a coarse scale is not smoothed at all if need be.
            ends = self.fitted.lowest, self.fitted.highest
            probe = Counts(self.cells.running, P, ends, spare_values=1)
        probe = replace(probe, noise=self.heaps.noise) if self.heaps else probe
        probe = replace(probe, clustered=self.clusters.bend_variance) if self.clusters else probe
        return probe.profile(self.rows, density_step(settings.kernel, P, 1))

    def select(
        self, settings: DensitySettings, profile: Profile, points: Floats, _: slice
    ) -> Selection:
        """Return the adaptive bandwidth at some points."""
        h = np.maximum(profile(points), self.rows.nearest(points, LEAST_ROWS + P))
        h = np.minimum(h, self.rows.farthest(points))
        h = np.maximum(h, order_floor(self.fitted, settings, points))
        return Selection(h, None, np.zeros(points.size, np.int64))


class Distributions:
    """One group's rows, to either side of any cutoff."""

    def __init__(self, table: Table, cutoff: Cutoff) -> None:
        def check(side: Sample) -> None:
            if cutoff.at is not None:
                require_rows(side.n, P + 2, "a density")
                require_distinct(table, side, P + 1, "a density")

        self.whole = index(table, P + 2, "a density")
        samples = cutoff.split(self.whole, check)
        masses = [float(cdf.part_masses(side).sum()) for side in samples]
        clusters, total = Clusters.of(self.whole) if "cluster" in table else None, sum(masses)
        self.sides = [
            Ordinary(table, *own, total, clusters) for own in zip(samples, masses, strict=True)
        ]
        self.atoms = np.concatenate([side.atoms for side in self.sides])
        self.shares = np.concatenate([side.shares for side in self.sides])
        #: With a cutoff, the squared masses of all rows.
        self.squares = 0.0
        if cutoff.at is not None:
            for side, other in zip(self.sides, samples[::-1], strict=True):
                side.other_squares += (squares := sum(other.each(cdf.mass_squares)) / total**2)
                self.squares += squares

    @property
    def clusters(self) -> int:
        """The number of clusters."""
        return self.whole.clusters

    def across(self, left: dict[str, Floats], right: dict[str, Floats]) -> list[Floats]:
        """Return the sides' covariances without clusters: each is a share of one total."""
        return [
            self.squares * np.outer(left[name], right[name])
            - left[moment] * right[name]
            - (right[moment] * left[name]).T
            for (name, _, _), moment in zip(ESTIMATES, MOMENTS, strict=True)
        ]


@dataclass(frozen=True)
class OrdinaryDensity:
    """Evaluates one group's density on a slice of the grid."""

    data: Ordinary
    fit: Density
    #: Whether the bandwidth is the adaptive one, which reaches across stretches without rows.
    adaptive: bool

    def __call__(self, where: slice) -> Fields:
        fields, points, rows = self.fit(where), self.fit.points[where], self.data.rows
        own = arrays_of(fields)
        clusters = self.data.clusters
        if clusters:
            fields["df"] = (POINT,), np.maximum(clusters.effective(points, own["h"]) - 1, _LEAST_DF)
            own["df"] = fields["df"][1]
        # Other rows lie in no window, but they share in the noise of the total.
        for estimate, se, cov in ESTIMATES:
            shift = own[estimate] * (0.0 if clusters else np.sqrt(self.data.other_squares))
            own[se], own[estimate] = np.hypot(own[se], shift), np.maximum(own[estimate], 0)
            if cov in own:
                own[cov] += np.outer(shift, shift)
        if self.data.cells:
            own["eff_n"] = rows.count(UNIFORM, points, own["h"])
            thin = (own["eff_n"] < _THIN_ROWS) * status.THIN_WINDOW
            own["status"] = own["status"] & ~status.THIN_WINDOW | thin
        if self.data.heaps:
            own["status"] |= self.data.heaps.within(points, own["h"]) * status.MASS_POINT
        if self.adaptive:
            self._clear_empty_stretches(own, points)
        return {name: (dims, own[name]) for name, (dims, _) in fields.items()}

    def _clear_empty_stretches(self, own: dict[str, Floats], points: Floats) -> None:
        """Give 0 where the fit, which extrapolates there, claims rows that the sample lacks."""
        rows = self.data.rows
        n = rows.n / self.data.share
        gap, farther = rows.reach(points, 1, _NEXT_VALUES + 1)
        # One row in the stretch would make its density this large.
        one_row = 1 / (n * gap)
        claimed = np.maximum(own["estimate"], own["estimate_bc"]) + own["se_rbc"]
        empty = ~(claimed <= _MISSING_ROWS * one_row)
        empty &= gap > _WIDE_GAP * (farther - gap) / _NEXT_VALUES
        # Heaps drain the values around them, which explains the gaps between them.
        empty &= own["status"] & status.MASS_POINT == 0
        for name in {"estimate", "estimate_bc", *MOMENTS, *LOADINGS} & own.keys():
            own[name][empty] = 0.0
        for se, cov in (("se", "cov"), ("se_rbc", "cov_rbc")):
            own[se][empty] = one_row[empty] / 2
            if cov in own:
                own[cov][empty], own[cov][:, empty] = 0.0, 0.0
                own[cov][empty, empty] = own[se][empty] ** 2
        own["status"] = np.where(empty, status.SPARSE, own["status"])
