"""The density of x, with its atoms set aside."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smoothband._core.bands import Shape
from smoothband._core.curve import Curve, Fit
from smoothband._core.domain import Places, label_of
from smoothband._core.errors.along_time import AlongTime
from smoothband._core.errors.base import Errors
from smoothband._core.errors.independent import Independent
from smoothband._core.uncertainty import Wanted
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import default_grid
from smoothband._input.index import Needs
from smoothband._input.quantiles import quantiles
from smoothband._input.table import Table
from smoothband._local.density_settings import DensitySettings
from smoothband._model.model import Model, Response
from smoothband._model.plan import Plan
from smoothband._model.responses.density.atoms import warn_of_atoms
from smoothband._model.responses.density.empty import Scarcity, scarcity_of, with_scarcity
from smoothband._model.responses.density.rows import Masses, P, RecordedRows
from smoothband._model.responses.density.side import DensitySide
from smoothband._model.side import Side
from smoothband._model.working import PreparedGroup, Working
from smoothband._results.schema import Fields, Quantity, on
from smoothband._run.estimator import Description
from smoothband._run.groups import Groups
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix


class Copied(Independent):
    """Copies of a row are one draw. Their masses allow for that, so their scores add as rows'."""

    label = "by value"


def _with_copies(errors: Errors) -> Errors:
    if isinstance(errors, AlongTime):
        return replace(errors, otherwise=_with_copies(errors.otherwise))
    return errors if errors.shared else Copied(may_have_grain=errors.may_have_grain)


def _recorded(group: PreparedGroup) -> list[RecordedRows]:
    return [side.recorded for side in group.curves[0].sides if isinstance(side, DensitySide)]


def _atoms(group: PreparedGroup) -> Floats:
    return np.concatenate([side.atoms for side in _recorded(group)])


@dataclass(frozen=True, kw_only=True)
class ProbabilityDensity(Response):
    """The slope of the CDF of x."""

    method = "density"

    settings: DensitySettings
    #: The values that the caller names as atoms, or None if they are to be found.
    atoms: Floats | None
    #: Whether the caller gave weights.
    weighted: bool
    #: Whether its intervals may rest on few clusters, or on few blocks of time.
    has_df: bool
    #: Whether tied rows may be copies of one draw.
    finds_copies: bool
    #: Whether it is one series of a cube, all of which have the same variables.
    in_cube: bool

    @property
    def shape(self) -> Shape:
        return Shape(lower=0.0)

    def point_names(self, model: Model) -> tuple[str, ...]:
        return *["df"] * self.has_df, "h", "eff_n", "status"

    def total_names(self, model: Model) -> tuple[str, ...]:
        return ("atom_total",)

    def reserved(self, model: Model) -> tuple[str, ...]:
        return "atom", "atom_share", *["df"] * model.errors.clustered

    def needs(self, model: Model) -> Needs:
        return Needs(P + 2, P + 1, "a density")

    def working(self, model: Model, table: Table, rows: Sample) -> list[Working]:
        """Tell atoms from heaps and copies, and find where the density ends."""
        domain, errors, sides = model.domain, model.errors, list[Side]()
        pieces = [side.once for side in domain.checked_split(table, rows, self.needs(model))]
        masses = Masses.of(rows if self.has_df else None, pieces)
        for number, piece in enumerate(pieces):
            recorded = RecordedRows(
                table,
                piece,
                masses,
                number=number,
                atoms=self.atoms,
                domain=domain,
                finds_copies=self.finds_copies,
            )
            limits = recorded.limits(tails=model.bandwidth.multiple is not None)
            flags = self.weighted, domain.bounded
            sides.append(DensitySide(recorded.rows, recorded, limits, self.settings, *flags))
            errors = _with_copies(errors) if recorded.tied.copies else errors
        return [Working(sample=rows, sides=sides, domain=domain, terms=(), errors=errors)]

    def default_points(self, groups: Groups[PreparedGroup], size: int) -> Floats:
        """Return the default grid over the rows that are no atoms, and over their tails."""
        rests = [side.rows for group in groups.fitted() for side in _recorded(group)]
        lows, highs = zip(*(group.ends for group in groups.fitted()), strict=True)
        ends = min(lows), max(highs)
        if len(rests) == 1:
            return default_grid(rests[0].quantiles, rests[0].n, size, ends)
        atoms, n = _all_atoms(groups), sum(rest.n for rest in rests)
        kept = np.zeros((len(groups), atoms.size + 1), bool)
        for line, group in zip(kept, groups.prepared, strict=True):
            if group:
                line[:] = np.append(~np.isin(atoms, _atoms(group)), True)
        values = partial(_other_rows, atoms, kept)
        return default_grid(partial(quantiles, groups.table, values, n=n), n, size, ends)

    def finish(self, plan: Plan, places: Places, fit: Fit, wanted: Wanted) -> Curve:
        """Compute the errors, and give 0 where fine cells show no rows."""
        curve = plan.measured(fit, wanted)
        if self.has_df and curve.uncertainties[-1].df is None:
            df = np.full(places.points.size, np.inf)
            curve = replace(curve, uncertainties=[replace(u, df=df) for u in curve.uncertainties])
        h, claimed = curve.windows.h, curve.values.max(axis=0) + curve.uncertainties[1].se
        scarcity = Scarcity(np.zeros(h.size, bool), np.zeros(h.size), np.zeros(h.size))
        for number, at in places.by_side().items():
            side = plan.working.sides[number]
            if (
                isinstance(side, DensitySide)
                and side.cdf
                and side.cdf.fine
                and not plan.grain_of(number)
            ):
                of_side = scarcity_of(side.recorded, places.points[at], h[at], claimed[at])
                for line, values in zip(scarcity, of_side, strict=True):
                    line[at] = values
        return with_scarcity(curve, scarcity)

    def kept(self, fields: Fields, groups: Groups[PreparedGroup]) -> Fields:
        """Leave out the degrees of freedom if no group has clusters, or blocks of time."""
        if self.in_cube or any(group.curves[0].errors.clustered for group in groups.fitted()):
            return fields
        return {name: field for name, field in fields.items() if name.split("_")[-1] != "df"}

    def describe(self, model: Model, groups: Groups[PreparedGroup]) -> Description:
        column = groups.table["x"]
        sides = [side for group in groups.fitted() for side in _recorded(group)]
        attrs: dict[str, Any] = {"p": P, "q": P + 1, "deriv": 1, "kernel": self.settings.kernel}
        quantity = Quantity.distribution(column.label, column, 1)
        if not sides:
            return Description(attrs | self.shape.attrs(), quantity)
        heaps = {step for side in sides if side.tied.heaps for step in side.tied.heaps.steps}
        attrs["step"] = max(heaps) if heaps else min(side.step for side in sides) or None
        attrs["heaps"] = sorted({float(f"{step:.6g}") for step in heaps}) or None
        attrs |= self.shape.attrs() | groups.disjoint_ranges()
        atoms = _all_atoms(groups)
        # Some series of a cube may well lack an atom that others have.
        named = None if groups.table.separate else self.atoms
        if named is not None and (absent := np.setdiff1d(named, atoms)).size:
            label = label_of(column, model.domain.as_given(absent)[0])
            raise ValueError(f"atoms names {label}, which no row of {column.title} has.")
        if not atoms.size:
            return Description(attrs, quantity)
        order = np.argsort(positions := model.domain.as_given(atoms))
        coordinate = axis_coordinate(column, positions[order], "atom")
        shares = _atom_shares(groups, atoms)[:, order]
        if self.atoms is None:
            warn_of_atoms(column.name, coordinate.to_index(), np.nanmax(shares, axis=0))
        fields = groups.grouping.stack([on(("atom",), atom_share=line) for line in shares])
        return Description(attrs, quantity, {"atom": coordinate}, fields)


def _all_atoms(groups: Groups[PreparedGroup]) -> Floats:
    return np.unique(np.concatenate([_atoms(group) for group in groups.fitted()]))


def _atom_shares(groups: Groups[PreparedGroup], atoms: Floats) -> Matrix:
    """Return each group's share at the atoms of all groups; NaN for a group that failed."""
    shares = np.full((len(groups), atoms.size), np.nan)
    for line, group in zip(shares, groups.prepared, strict=True):
        if group:
            line[:] = 0.0
            for side in _recorded(group):
                line[np.searchsorted(atoms, side.atoms)] = side.atom_shares
    return shares


def _other_rows(atoms: Floats, kept: np.ndarray, table: Table) -> Floats:
    """Return the x that each group keeps: ``kept`` says so for each atom, then for other values."""
    x = table.get("x")
    place = np.where(np.isin(x, atoms), np.searchsorted(atoms, x), atoms.size)
    return x[kept[table.group_codes(), place]]
