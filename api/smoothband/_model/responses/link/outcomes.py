"""The families, and the outcomes that each can take."""

from typing import NamedTuple

import numpy as np

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._base.types import FamilyName
from smoothband._core.bands import Shape
from smoothband._core.links import OF_FAMILY, Link
from smoothband._input.columns import Column
from smoothband._input.table import Table
from smoothband._model.bridges import FEW_VALUES
from smoothband_engine.runtime.jit import Mask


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


class _Breach(NamedTuple):
    """The rows of one partition that break a rule."""

    #: What a column must do, and what the caller may do about it.
    rule: str
    remedy: str
    rows: int
    #: The value of the first, if there is one.
    example: list[float]

    @classmethod
    def of(cls, column: Column, bad: Mask, wanted: str, remedy: str = "") -> "_Breach":
        rule = f"{column.title} must {wanted}"
        return cls(rule, remedy, int(bad.sum()), column.values[bad][:1].tolist())


def sizes_of(table: Table) -> Column | None:
    """Return the column that a row's mean is in step with: its exposure, or its trials."""
    return next((table[arg] for arg in ("exposure", "trials") if arg in table), None)


def _breaches_of_trials(successes: Column, trials: Column) -> list[_Breach]:
    no_trials = " Leave out the rows without trials."
    shares = " With trials, y counts the successes: multiply a share by its trials, and round."
    outside = (successes.values < 0) | (successes.values > trials.values)
    return [
        _Breach.of(trials, trials.values <= 0, "have a positive value", no_trials),
        _Breach.of(trials, trials.values % 1 > 0, "hold whole numbers"),
        _Breach.of(successes, successes.values % 1 > 0, "hold whole numbers", shares),
        _Breach.of(successes, outside, f"lie between 0 and {trials.title}"),
    ]


def _examined(table: Table, family: str) -> tuple[list[_Breach], bool, bool]:
    """Return the breaches of each rule, whether every y is whole, and whether of one trial."""
    column, y = table["y"], table.get("y")
    if "trials" in table:
        breaches = _breaches_of_trials(column, table["trials"])
    elif family == "binomial":
        remedy = " Code it as 0 and 1, or as a share. For counts of successes, pass trials=."
        wanted = 'lie between 0 and 1 for family="binomial"'
        breaches = [_Breach.of(column, (y < 0) | (y > 1), wanted, remedy)]
    else:
        breaches = [_Breach.of(column, y < 0, 'hold counts of 0 or more for family="poisson"')]
    if "exposure" in table:
        exposure = table["exposure"]
        breaches.append(_Breach.of(exposure, exposure.values <= 0, "have a positive value"))
    one_trial = family == "binomial" and ("trials" not in table or table.get("trials").max() == 1)
    return breaches, bool((y == np.floor(y)).all()), one_trial


def read_family(name: object, table: Table) -> Family:
    """Return a family, or refuse the rows that do not suit it."""
    family = checks.among(FamilyName)("family", name)
    by_partition, whole, one_trial = zip(*table.each(_examined, family), strict=True)
    for breaches in zip(*by_partition, strict=True):
        if first := next((breach for breach in breaches if breach.rows), None):
            raise ValueError(
                f"{first.rule}, but {sum(breach.rows for breach in breaches):,} of {table.n:,} "
                f"rows do not, such as {first.example[0]:g}.{first.remedy}"
            )
    if table.fweights and not all(whole):
        option = "trials= with the successes as y" if family == "binomial" else "exposure="
        warn(
            f"fweights repeats each row, but {table['y'].title} holds shares or rates, whose "
            "copies show no noise. If the counts are their trials or exposures, the intervals are "
            f"far too narrow: pass them as weights=, or as {option}."
        )
    return Family(family, all(whole), yes_or_no=all(whole) and all(one_trial))


def _events_behind(table: Table) -> np.ndarray:
    return np.array([table.get("weights"), table.get("weights") * table.get("y")])


def least_dispersion(table: Table, family: Family) -> float:
    """Return the dispersion of independent events, or 0 if y tells nothing of their size.

    A few shares or rates whose weights make whole events of them have those as trials or exposures.
    """
    if family.counted or "weights" not in table or table.n > FEW_VALUES:
        return float(family.counted)
    lines = np.hstack(table.each(_events_behind))
    if lines.max() > 1e12 or (np.abs(lines - lines.round()) > 1e-6).any():
        return 0.0
    # The scale of weights must not matter.
    sizes = lines[0] / np.gcd.reduce(lines.round().astype(np.int64), axis=None)
    return float(sizes.sum() / (sizes @ sizes))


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
