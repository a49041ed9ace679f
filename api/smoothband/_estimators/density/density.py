"""The estimator behind `density`. docs/methods/adaptive.md gives the method, in this order."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smoothband._base.errors import warn
from smoothband._core.bands import Inference
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Domain, Places
from smoothband._core.uncertainty import Wanted
from smoothband._estimators.density.fit import CdfFit
from smoothband._estimators.density.settings import DensitySettings
from smoothband._estimators.density.side import AdaptiveDensity, Masses, P, Side
from smoothband._estimators.front_door import FrontDoor, Plan
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import default_grid
from smoothband._input.grid import Grid
from smoothband._input.index import Needs, index
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._results.schema import Quantity, on
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection, Selector
from smoothband._select.doubts import DominantWeights
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

_NEEDS = Needs(P + 2, P + 1, "a density")
#: A window over rounded data is thin with fewer rows than this, however few cells it has.
_THIN_ROWS = 10


@dataclass(frozen=True)
class Draw:
    """One group's sorted rows."""

    sample: Sample
    sides: list[Side]

    @property
    def ends(self) -> tuple[float, float]:
        """The range of the rows that are no atoms."""
        return self.sides[0].rows.lowest, self.sides[-1].rows.highest

    @property
    def atoms(self) -> Floats:
        """The values that have a share and no density."""
        return np.concatenate([side.atoms for side in self.sides])


class Density(FrontDoor[Draw]):
    """A local polynomial density at the adaptive bandwidth."""

    def __init__(
        self,
        table: Table,
        settings: DensitySettings,
        *,
        h: Any,
        domain: Domain,
        inference: Inference,
    ) -> None:
        super().__init__(h=h, domain=domain, inference=inference)
        self.settings = settings
        self.weighted, self.clustered = "weights" in table, "cluster" in table

    def prepare(self, table: Table) -> Draw:
        """Sort the rows, set atoms aside, and accumulate the CDF of the rest."""
        sample = index(table, _NEEDS.rows, _NEEDS.purpose)
        sides = self.domain.split(table, sample, _NEEDS)
        masses = Masses.of(table, sample, sides)
        return Draw(sample, [Side(table, rows, masses, number=k) for k, rows in enumerate(sides)])

    def selector(self, side: Side, prepared: Draw) -> Selector:
        """Climb the ladder."""
        return AdaptiveDensity(side, self.settings)

    def fit(self, side: Side, prepared: Draw, points: Floats, chosen: Selection) -> Fit:
        """Fit the CDF at the orders 2 and 3, and keep its slope from being negative."""
        cdf_fit = CdfFit(self.settings, P + 1, step=side.step)
        estimate, (h, _, eff_n, bits) = fit = cdf_fit.at(
            side.fitted, points, chosen, noise=side.noise
        )
        if self.weighted:
            bits |= DominantWeights(side.rows, overall=True)(points, h)
        if side.cells:
            eff_n = side.rows.count(UNIFORM, points, h)
            bits = bits & ~status.THIN_WINDOW | (eff_n < _THIN_ROWS) * status.THIN_WINDOW
        if side.heaps:
            bits |= side.heaps.within(points, h) * status.MASS_POINT
        return Fit(estimate.clipped(0, np.inf), fit.windows._replace(eff_n=eff_n, status=bits))

    def measure(self, fit: Fit, plan: Plan[Draw], places: Places, wanted: Wanted) -> Curve:
        """Compute the errors, and give 0 where the adaptive window spans an empty stretch."""
        curve = fit.measured(wanted)
        if self.h is not None:
            return curve
        empty, one_row = np.zeros(places.points.size, bool), np.zeros(places.points.size)
        for k, at in places.by_side().items():
            side = plan.prepared.sides[k]
            empty[at], one_row[at] = side.empty_stretches(curve, places.points[at], at)
        return curve.zeroed(empty, se=one_row / 2)

    def reserved(self) -> tuple[str, ...]:
        return "atom", "atom_share", *["df"] * self.clustered

    def default_points(self, groups: Groups[Draw], size: int) -> Floats:
        """Return the default grid over the rows that are no atoms."""
        rests = [side.rows for draw in groups.fitted() for side in draw.sides]
        if len(rests) == 1:
            return default_grid(rests[0].quantiles, rests[0].n, size)
        atoms, n = _all_atoms(groups), sum(rest.n for rest in rests)
        kept = np.zeros((len(groups), atoms.size + 1), bool)
        for line, draw in zip(kept, groups.prepared, strict=True):
            if draw:
                line[:] = np.append(~np.isin(atoms, draw.atoms), True)
        values = partial(_other_rows, atoms, kept)
        return default_grid(partial(quantiles, groups.table, values, n=n), n, size)

    def describe(self, groups: Groups[Draw], grid: Grid) -> Description:
        column, steps = groups.table["x"], {s.step for one in groups.fitted() for s in one.sides}
        attrs: dict[str, Any] = {"method": "density", "p": P, "q": P + 1, "deriv": 1}
        attrs |= {"kernel": self.settings.kernel, "bwselect": self.bwselect}
        attrs |= {"lower_bound": 0.0, "step": min(steps) or None} | groups.disjoint_ranges()
        quantity, atoms = Quantity.distribution(column.label, column, 1), _all_atoms(groups)
        if not atoms.size:
            return Description(attrs, quantity)
        coordinate, shares = axis_coordinate(column, atoms, "atom"), _atom_shares(groups, atoms)
        _warn_of_atoms(column.name, coordinate.to_index(), np.nanmax(shares, axis=0))
        fields = groups.grouping.stack([on(("atom",), atom_share=line) for line in shares])
        return Description(attrs, quantity, {"atom": coordinate}, fields)


def _all_atoms(groups: Groups[Draw]) -> Floats:
    return np.unique(np.concatenate([draw.atoms for draw in groups.fitted()]))


def _atom_shares(groups: Groups[Draw], atoms: Floats) -> Floats:
    """Return each group's share at the atoms of all groups; NaN for a group that failed."""
    shares = np.full((len(groups), atoms.size), np.nan)
    for line, draw in zip(shares, groups.prepared, strict=True):
        if draw:
            line[:] = 0.0
            for side in draw.sides:
                line[np.searchsorted(atoms, side.atoms)] = side.atom_shares
    return shares


def _other_rows(atoms: Floats, kept: np.ndarray, table: Table) -> Floats:
    """Return the x that each group keeps: ``kept`` says so for each atom, then for other values."""
    x = table.get("x")
    place = np.where(np.isin(x, atoms), np.searchsorted(atoms, x), atoms.size)
    return x[kept[table.group_codes(), place]]


def _warn_of_atoms(name: str, atoms: Any, shares: Floats) -> None:
    largest = np.argsort(-shares, stable=True)[:5]
    listed = ", ".join(f"{atoms[k]} ({shares[k]:.1%})" for k in largest)
    warn(
        f"{name} has a mass point at {listed}{', ...' * (shares.size > 5)}. "
        "Such atoms have no density: see atom_share. The curve is that of the other rows, and "
        "integrates to their share."
    )
