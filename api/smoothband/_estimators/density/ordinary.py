"""The density of data as users have them: with atoms, rounding, heaps and empty stretches."""

from dataclasses import dataclass, replace

import numpy as np

from smoothband._estimators.adaptive.counts import Counts
from smoothband._estimators.adaptive.profile import Profile
from smoothband._estimators.adaptive.steps import density_step
from smoothband._estimators.density.fit import Density
from smoothband._estimators.density.selectors import order_floor
from smoothband._estimators.density.settings import LEAST_ROWS, DensitySettings
from smoothband._estimators.density.ties import LEAST_TIE, MOST_CELLS, Cells, atoms_and_heaps
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table, require_rows
from smoothband._results.schema import Fields
from smoothband._run.bandwidths import Selection
from smoothband_engine import cdf, status
from smoothband_engine.jit import Floats
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.tally import ties

#: The order of the fit to the CDF.
P = 2
#: A stretch without rows is empty if the fit would put more than this many rows into it.
_MISSING_ROWS = 12.0
#: It must also be so many times as long as the steps between the next few values.
_WIDE_GAP, _NEXT_VALUES = 3.0, 4
_THIN_ROWS = 10


class Ordinary:
    """One group's rows, split into atoms and a rest that has a density."""

    def __init__(self, table: Table) -> None:
        sample = index(table, P + 2, "a density")
        found = ties(sample, MOST_CELLS)
        total = float(sum(own for own, _, _ in sample.each(cdf.mass_totals)))
        atoms, self.heaps = atoms_and_heaps(found, sample, total)
        self.atoms, self.shares = atoms.values, atoms.masses / total
        self.atom_squares = atoms.squares.sum() / total**2
        #: The rows that are no atoms.
        self.rows = rows = sample.without(atoms.values) if atoms.values.size else sample
        require_rows(rows.n, P + 2, "a density")
        every, self.cells = found.every, None
        if every and every.counts[~np.isin(every.values, atoms.values)].max() >= LEAST_TIE:
            require_distinct(table, rows, P + 1, "a density")
            self.cells = Cells.of(every, atoms.values, total)
            #: What is fitted: the rows, or the edges of their cells, with the CDF as response.
            self.fitted = self.cells.sample()
        else:
            require_distinct(table, rows, P + 2, "a density")
            totals = np.array([own for own, _, _ in rows.each(cdf.mass_totals)], dtype=float)
            # The atoms' mass comes last, as if it were one more part.
            totals = np.append(totals, atoms.masses.sum())
            self.rows = self.fitted = rows.rebuilt(cdf.with_cdf, totals, cdf.halve_ties)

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
        return probe.profile(self.rows, density_step(settings.kernel, P, 1))

    def select(
        self, settings: DensitySettings, profile: Profile, points: Floats, _: slice
    ) -> Selection:
        """Return the adaptive bandwidth at some points."""
        h = np.maximum(profile(points), self.rows.nearest(points, LEAST_ROWS + P))
        h = np.minimum(h, self.rows.farthest(points))
        h = np.maximum(h, order_floor(self.fitted, settings, points))
        return Selection(h, None, np.zeros(points.size, np.int64))


@dataclass(frozen=True)
class OrdinaryDensity:
    """Evaluates one group's density on a slice of the grid."""

    data: Ordinary
    fit: Density
    #: Whether the bandwidth is the adaptive one, which reaches across stretches without rows.
    adaptive: bool

    def __call__(self, where: slice) -> Fields:
        fields, points, rows = self.fit(where), self.fit.points[where], self.data.rows
        own = {name: array for name, (_, array) in fields.items()}
        # An atom's rows lie in no window, but they share in the noise of the total.
        for estimate, se, cov in (("estimate", "se", "cov"), ("estimate_bc", "se_rbc", "cov_rbc")):
            shift = own[estimate] * np.sqrt(self.data.atom_squares)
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
        n = rows.n / (1 - self.data.shares.sum())
        gap, farther = rows.reach(points, 1, _NEXT_VALUES + 1)
        # One row in the stretch would make its density this large.
        one_row = 1 / (n * gap)
        claimed = np.maximum(own["estimate"], own["estimate_bc"]) + own["se_rbc"]
        empty = ~(claimed <= _MISSING_ROWS * one_row)
        empty &= gap > _WIDE_GAP * (farther - gap) / _NEXT_VALUES
        # Heaps drain the values around them, which explains the gaps between them.
        empty &= own["status"] & status.MASS_POINT == 0
        for name in ("estimate", "estimate_bc"):
            own[name][empty] = 0.0
        for se, cov in (("se", "cov"), ("se_rbc", "cov_rbc")):
            own[se][empty] = one_row[empty] / 2
            if cov in own:
                own[cov][empty], own[cov][:, empty] = 0.0, 0.0
                own[cov][empty, empty] = own[se][empty] ** 2
        own["status"] = np.where(empty, status.SPARSE, own["status"])
