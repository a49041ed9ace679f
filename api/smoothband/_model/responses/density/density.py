"""The estimator behind `density`. docs/methods/adaptive.md gives the method, in this order."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smoothband._core.bands import Inference, Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Cutoff, Domain, Places, label_of
from smoothband._core.uncertainty import Wanted
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import default_grid
from smoothband._input.grid import Grid
from smoothband._input.index import Needs, index
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._local.density import CdfFit, order_floor
from smoothband._local.density_settings import DensitySettings
from smoothband._model.batch.densities import SETTINGS, PlainGroup, in_batches
from smoothband._model.front_door import FrontDoor, Plan, Sides
from smoothband._model.responses.density.adaptive import AdaptiveDensity, verdict_on
from smoothband._model.responses.density.atoms import warn_of_atoms
from smoothband._model.responses.density.empty import with_empty_stretches
from smoothband._model.responses.density.histogram import Fitted, as_recorded, histogram
from smoothband._model.responses.density.side import Masses, P, Side
from smoothband._results.schema import Quantity, on
from smoothband._run.batch import GroupBatch
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection
from smoothband._select.doubts import DominantWeights, Judge
from smoothband._select.ties_at_cutoff import EndTies
from smoothband_engine.data import status
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

_NEEDS = Needs(P + 2, P + 1, "a density")
#: A window of a width that the caller chose is thin with fewer rows than this.
_THIN_ROWS = 10
#: An atom is beside a cutoff within this share of the bandwidth.
_BESIDE = 0.25


@dataclass(frozen=True)
class Draw(Sides):
    """One group's sorted rows."""

    #: For each side, where its windows are cut off.
    limits: dict[Side, Floats]

    @property
    def atoms(self) -> Floats:
        """The values that have a share and no density."""
        return np.concatenate([side.atoms for side in self.sides])


class Density(FrontDoor[Draw]):
    """A local polynomial density at the adaptive bandwidth."""

    shape = Shape(lower=0.0)

    def __init__(
        self,
        table: Table,
        settings: DensitySettings,
        *,
        h: Any,
        atoms: Floats | None,
        domain: Domain,
        inference: Inference,
    ) -> None:
        super().__init__(h=h, domain=domain, inference=inference)
        self.settings, self.atoms = settings, atoms
        self.weighted, self.clustered = "weights" in table, "cluster" in table

    def prepare(self, table: Table) -> Draw:
        """Sort the rows, tell atoms from heaps and copies, and find where the density ends."""
        sample = index(table, _NEEDS.rows, _NEEDS.purpose)
        pieces = [rows.once for rows in self.domain.split(table, sample, _NEEDS)]
        masses = Masses.of(table, sample, pieces)
        sides = [
            Side(table, rows, masses, number=k, atoms=self.atoms, domain=self.domain)
            for k, rows in enumerate(pieces)
        ]
        limits = {side: side.limits(tails=self.h is None) for side in sides}
        drawn = [side.drawn(own) for side, own in limits.items()]
        ends = drawn[0][0], drawn[-1][1]
        copies = any(side.tied.copies for side in sides)
        errors = "clustered" if self.clustered else "by value" if copies else "independent"
        return Draw(sample, sides, ends, errors, limits)

    def selector(self, side: Side, prepared: Draw) -> AdaptiveDensity:
        """Climb the ladder."""
        return AdaptiveDensity(side, prepared.limits[side], self.settings)

    def batches(self, groups: Groups[Draw]) -> list[GroupBatch]:
        """Take together the groups of a call with no options."""
        options = self.weighted, self.clustered, self.inference.joint, self.adjust != 1
        if (
            any(options)
            or self.h is not None
            or (self.settings, self.domain) != (SETTINGS, Domain())
        ):
            return []
        return in_batches(
            {
                k: PlainGroup(draw.sides[0].rows, draw.limits[draw.sides[0]], draw.ends)
                for k, draw in enumerate(groups.prepared)
                if draw and not draw.atoms.size
            }
        )

    def verdict(self, side: Side, prepared: Draw) -> Judge:
        return verdict_on(side, prepared.limits[side], self.settings)

    def ready(self, number: int, prepared: Draw, given: Floats | None) -> Fitted:
        """Count the rows in cells far narrower than h. At a given h, fit as `lpdensity` does."""
        side = prepared.sides[number]
        if given is not None and not (side.tied.heaps or self.domain.bounded or side.circle):
            return as_recorded(side)
        selector = self.selectors(prepared)[number]
        assert isinstance(selector, AdaptiveDensity)
        limits, knots = prepared.limits[side], selector.width.knots
        widest = self.adjust * selector(np.array(side.outer)).h
        h_at = partial(_narrowest, selector, min(self.adjust, 1), np.inf)
        if given is not None:
            widest, h_at = (
                np.full(2, np.nanmax(given)),
                partial(_narrowest, selector, 1, np.nanmin(given)),
            )
        return histogram(side, limits, knots, h_at=h_at, widest=widest)

    def fit(self, side: Fitted, prepared: Draw, points: Floats, chosen: Selection) -> Fit:
        """Fit the CDF at the orders 2 and 3, and keep its slope from being negative."""
        rows, step = side.side.rows, side.side.step
        if self.h is None and step:
            inside = points.clip(side.sample.lowest, side.sample.highest)
            h = np.maximum(chosen.h, order_floor(side.sample, self.settings, inside))
            raised = (h > chosen.h) & (self.adjust < 1)
            chosen = Selection(h, None, chosen.status | raised * status.BANDWIDTH_RAISED)
        cdf_fit = CdfFit(self.settings, P + 1, step=step)
        estimate, windows = cdf_fit.at(side.sample, points, chosen, noise=side.noise)
        h, _, eff_n, bits = windows
        if self.weighted:
            bits |= DominantWeights(rows, overall=True)(points, h)
        if side.fine or side.side.cells:
            eff_n = rows.count(UNIFORM, points, h)
            thin = (eff_n < _THIN_ROWS) & (self.h is not None or self.adjust < 1)
            thin &= not side.fine or (points >= rows.lowest) & (points <= rows.highest)
            bits = bits & ~status.THIN_WINDOW | thin * status.THIN_WINDOW
        bits |= side.side.heap_at_cutoff(self.domain, points, h) * status.MASS_POINT
        return Fit(estimate.clipped(0, np.inf), windows._replace(eff_n=eff_n, status=bits))

    def rows_of(self, side: Side) -> Sample:
        return side.rows

    def heap_at(self, cutoff: Cutoff, number: int, prepared: Draw, limits: Curve) -> bool:
        """Look for heaps, for atoms beside the cutoff, and for values that chance cannot fill."""
        side = prepared.sides[number]
        near = np.abs(side.atoms - cutoff.at) < _BESIDE * limits.windows.h[number]
        if side.tied.heaps or near.any():
            return True
        if side.tied.copies:
            # Copies make every value uneven. Only on a scale do they hide rounding too.
            return bool(side.step)
        ties = EndTies.of(cutoff, number, side.rows)
        return ties is not None and ties.heaped

    def measure(self, fit: Fit, plan: Plan[Draw], places: Places, wanted: Wanted) -> Curve:
        """Compute the errors, and give 0 where there are no rows."""
        return with_empty_stretches(fit.measured(wanted), plan.sides, places)

    def reserved(self) -> tuple[str, ...]:
        return "atom", "atom_share", *["df"] * self.clustered

    def points_along(self, groups: Groups[Draw], size: int) -> Floats:
        """Return the default grid over the rows that are no atoms, and over their tails."""
        rests = [side.rows for draw in groups.fitted() for side in draw.sides]
        lows, highs = zip(*(draw.ends for draw in groups.fitted()), strict=True)
        ends = min(lows), max(highs)
        if len(rests) == 1:
            return default_grid(rests[0].quantiles, rests[0].n, size, ends)
        atoms, n = _all_atoms(groups), sum(rest.n for rest in rests)
        kept = np.zeros((len(groups), atoms.size + 1), bool)
        for line, draw in zip(kept, groups.prepared, strict=True):
            if draw:
                line[:] = np.append(~np.isin(atoms, draw.atoms), True)
        values = partial(_other_rows, atoms, kept)
        return default_grid(partial(quantiles, groups.table, values, n=n), n, size, ends)

    def describe(self, groups: Groups[Draw], grid: Grid) -> Description:
        column, sides = groups.table["x"], [side for draw in groups.fitted() for side in draw.sides]
        attrs: dict[str, Any] = {"method": "density", "p": P, "q": P + 1, "deriv": 1}
        attrs |= {"kernel": self.settings.kernel, "lower_bound": 0.0} | self.common_attrs(groups)
        heaps = sorted(
            {step for side in sides if side.tied.heaps for step in side.tied.heaps.steps}
        )
        attrs["step"] = max(heaps) if heaps else min(side.step for side in sides) or None
        attrs |= {
            "heaps": sorted({float(f"{step:.6g}") for step in heaps}) or None
        } | groups.disjoint_ranges()
        quantity, atoms = Quantity.distribution(column.label, column, 1), _all_atoms(groups)
        if self.atoms is not None and (absent := np.setdiff1d(self.atoms, atoms)).size:
            raise ValueError(
                f"atoms names {label_of(column, absent[0])}, which no row of {column.title} has."
            )
        if not atoms.size:
            return Description(attrs, quantity)
        coordinate, shares = axis_coordinate(column, atoms, "atom"), _atom_shares(groups, atoms)
        if self.atoms is None:
            warn_of_atoms(column.name, coordinate.to_index(), np.nanmax(shares, axis=0))
        fields = groups.grouping.stack([on(("atom",), atom_share=line) for line in shares])
        return Description(attrs, quantity, {"atom": coordinate}, fields)


def _narrowest(selector: AdaptiveDensity, factor: float, most: float, points: Floats) -> Floats:
    return np.minimum(factor * selector.width(points), most)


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
