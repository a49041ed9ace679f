"""What a linear term must provide, and the two kinds that are columns of the caller's table."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smoothband._core.spline import Spline
from smoothband._input.columns import Column
from smoothband._input.table import Table
from smoothband._results.schema import Fields
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: Gives a value, or several lines of them, for each row of any part of a group.
RowValues = Callable[[Part], np.ndarray]


class Regressor(NamedTuple):
    """One or more numeric columns of a linear term, or the codes of its levels."""

    #: Its name and any levels, without rows.
    column: Column
    #: The value at which the curve holds each numeric column, or the share of each level.
    held_at: Floats
    values: RowValues
    #: For a smooth control, the spline in those values that gives its columns.
    spline: Spline | None = None
    #: What is added to the normal equations of that spline, in the units of the rows' weights.
    penalty: Floats | None = None
    #: Whether it goes round and round along x, as a season does.
    repeats: bool = False


class LinearTerm(ABC):
    """Gives columns to hold equal while the curve is fitted."""

    #: Whether its columns are final. Otherwise they are `revised` after a trial fit.
    settled = True
    #: Whether it is first `refined` by a trial regression, which needs no errors.
    provisional = False
    #: The periods after which its columns repeat along x.
    periods: tuple[float, ...] = ()
    #: How many times as large slow noise is as what its columns leave of it.
    memory_inflation = 1.0

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        """Return the columns of a group that must be sorted with its rows."""
        return {}

    def for_rows(self, rows: Sample) -> "LinearTerm":
        """Return the term as one group's sorted rows allow it."""
        return self

    @abstractmethod
    def regressors(self, rows: Sample) -> list[Regressor]:
        """Return its columns for some sorted rows."""

    def refined(self, trial: Any) -> "LinearTerm":
        """Return the term that the residuals of a trial regression call for."""
        return self

    def revised(self, trials: Any) -> "LinearTerm":
        """Return the term that some trial fits call for. It is `settled` if its columns stay."""
        return self

    def same_columns(self, other: "LinearTerm") -> bool:
        """Tell whether a revision needs no further fit."""
        return True

    def fields(self, coefficients: Any, level: float) -> Fields:
        """Return one group's variables that describe the term."""
        return {}


def _totals(table: Table) -> list[Floats]:
    """Return the total weight; and each control's weighted sum, or the weight of each level."""
    weights = table.get("weights")
    totals = [np.array([table.n if weights is None else weights.sum()], float)]
    for column in table.columns["controls"]:
        if column.levels is not None:
            totals.append(np.bincount(column.values, weights, len(column.levels)))
        else:
            weighted = column.values if weights is None else column.values * weights
            totals.append(weighted.sum(keepdims=True))
    return totals


def carried(name: str, part: Part) -> np.ndarray:
    """Return a column that was sorted with the rows."""
    return part.columns[name]


@dataclass(frozen=True)
class Control(LinearTerm):
    """A numeric control, held at its mean; or a fixed effect, held at its levels' shares."""

    #: Its name and levels, without rows.
    column: Column
    #: Its place among the table's controls.
    number: int
    #: Over all groups.
    held_at: Floats

    @classmethod
    def of_each(cls, table: Table) -> list["Control"]:
        """Return a term for each of a table's controls."""
        if "controls" not in table:
            return []
        weight, *totals = (np.sum(each, axis=0) for each in zip(*table.each(_totals), strict=True))
        return [
            cls(column.without_rows(), number, totals[number] / weight)
            for number, column in enumerate(table.columns["controls"])
        ]

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {f"control {self.number}": table.columns["controls"][self.number].values}

    def regressors(self, rows: Sample) -> list[Regressor]:
        return [Regressor(self.column, self.held_at, partial(carried, f"control {self.number}"))]
