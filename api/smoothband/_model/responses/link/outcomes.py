"""The families, and the outcomes that each can take."""

from typing import NamedTuple

import numpy as np

from smoothband._base import checks
from smoothband._base.errors import listing, warn
from smoothband._base.types import FamilyName
from smoothband._core.bands import Shape
from smoothband._core.links import OF_FAMILY, Link
from smoothband._input.columns import Column
from smoothband._input.table import Table


class Family(NamedTuple):
    """How the mean and the variance of y follow from the curve."""

    name: str
    #: Whether every y is a whole number, so that its variance is at least the family's.
    counted: bool
    #: Whether y is 0 or 1, so that its mean fixes its variance.
    yes_or_no: bool

    @property
    def logit(self) -> bool:
        """Whether the mean is a probability."""
        return self.name == "binomial"

    @property
    def link(self) -> Link:
        """The scale of the fit."""
        return OF_FAMILY[self.name]

    @property
    def shape(self) -> Shape:
        """That of the intervals."""
        return Shape(False, 0.0, 1.0 if self.logit else np.inf)


def _refuse(column: Column, bad: np.ndarray, wanted: str, remedy: str = "") -> None:
    if bad.any():
        raise ValueError(
            f"{column.title} must {wanted}, but {bad.sum():,} of {bad.size:,} rows do not, such as "
            f"{column.values[bad][0]:g}.{remedy}"
        )


def sizes_of(table: Table) -> Column | None:
    """Return the column that a row's mean is in step with: its exposure, or its trials."""
    return next((table[arg] for arg in ("exposure", "trials") if arg in table), None)


def _check_trials(successes: Column, trials: Column) -> None:
    remedy = " Leave out the rows without trials."
    _refuse(trials, trials.values <= 0, "have a positive value", remedy)
    _refuse(trials, trials.values % 1 > 0, "hold whole numbers")
    remedy = " With trials, y counts the successes: multiply a share by its trials, and round."
    _refuse(successes, successes.values % 1 > 0, "hold whole numbers", remedy)
    outside = (successes.values < 0) | (successes.values > trials.values)
    _refuse(successes, outside, f"lie between 0 and {trials.title}")


def read_family(name: object, table: Table) -> Family:
    """Return a family, or refuse the rows that do not suit it."""
    family, y = checks.among(FamilyName)("family", name), table.get("y")
    if "trials" in table:
        _check_trials(table["y"], table["trials"])
    elif family == "binomial":
        remedy = " Code it as 0 and 1, or as a share. For counts of successes, pass trials=."
        _refuse(table["y"], (y < 0) | (y > 1), 'lie between 0 and 1 for family="binomial"', remedy)
    else:
        _refuse(table["y"], y < 0, 'hold counts of 0 or more for family="poisson"')
    if "exposure" in table:
        _refuse(table["exposure"], table.get("exposure") <= 0, "have a positive value")
    counted = bool((y == np.floor(y)).all())
    one_trial = family == "binomial" and ("trials" not in table or table.get("trials").max() == 1)
    return Family(family, counted, yes_or_no=counted and bool(one_trial))


def _one_sided(table: Table, cells: np.ndarray, logit: bool) -> np.ndarray:
    """Tell which rows lie in a cell with no events, or with nothing else."""
    trials, events = np.bincount(cells, table.get("trials")), np.bincount(cells, table.get("y"))
    return ((events == 0) | (logit & (events == trials)))[cells]


def without_certain_levels(table: Table, family: Family) -> Table:
    """Drop the rows of each level of a fixed effect whose own effect would be infinite."""
    before, culprits = table.n, set()
    names = [
        column.name for column in table.columns.get("controls", ()) if column.levels is not None
    ]
    while names and table.n:
        certain, groups = np.zeros(table.n, bool), table.group_codes()
        # A group with no events at all has a curve, near 0.
        varies = ~_one_sided(table, groups, family.logit)
        for column in (control for control in table.columns["controls"] if control.name in names):
            _, cells = np.unique(
                groups * (column.values.max() + 1) + column.values, return_inverse=True
            )
            if (one_sided := _one_sided(table, cells, family.logit) & varies).any():
                certain |= one_sided
                culprits.add(column.name)
        if not certain.any():
            break
        table = table.take(np.flatnonzero(~certain))
    if culprits:
        what = (
            f"level of {listing(sorted(culprits))} has no events{', or only events' * family.logit}"
        )
        if not table.n:
            raise ValueError(f"Every row's {what}, which leaves nothing for the curve.")
        warn(
            f"Dropped {before - table.n:,} of {before:,} rows whose {what}: its effect is infinite."
        )
    return table


def _extent(table: Table) -> tuple[float, float, bool]:
    """Return the least y, the greatest, and whether all are whole."""
    y = table.get("y")
    return y.min(), y.max(), bool((y == np.floor(y)).all())


def warn_if_out_of_range(table: Table, low: float, high: float) -> None:
    """Name the family that would keep in bounds a linear fit that spans some range."""
    if low >= 0 and high <= 1:
        return
    least, greatest, whole = zip(*table.each(_extent), strict=True)
    if min(least) != 0 or not all(whole):
        return
    binary = max(greatest) == 1
    if low < 0 or (binary and high > 1):
        kind, family = ("0 or 1", "binomial") if binary else ("a count", "poisson")
        warn(
            f"{table['y'].title} is {kind}, but with controls the curve and its interval run from "
            f'{low:.3g} to {high:.3g}. Pass family="{family}" to keep them in its range.'
        )
