"""What a linear term must provide, and the two kinds that are columns of the caller's table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from smoothband._input.columns import Column
from smoothband._input.table import Table
from smoothband._results.schema import Fields
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


class Regressor(NamedTuple):
    """One column of a linear term, in order of x."""

    #: Numbers, or the codes of levels.
    column: Column
    #: The value at which the curve holds it, or the share of each level.
    held_at: Floats


class LinearTerm(ABC):
    """Gives columns to hold equal while the curve is fitted."""

    #: Whether its columns are final. Otherwise they are `revised` after a trial fit.
    settled = True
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
        """Return its columns at some sorted rows."""

    def revised(self, coefficients: Any) -> "LinearTerm":
        """Return the term that a trial fit calls for. It is `settled` if its columns stay."""
        return self

    def same_columns(self, other: "LinearTerm") -> bool:
        """Tell whether a revision needs no further fit."""
        return True

    def fields(self, coefficients: Any, level: float) -> Fields:
        """Return one group's variables that describe the term."""
        return {}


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
        weights, controls = table.get("weights"), []
        for number, column in enumerate(table.columns.get("controls", ())):
            if column.levels is None:
                held_at = np.atleast_1d(np.average(column.values, weights=weights))
            else:
                masses = np.bincount(column.values, weights, len(column.levels))
                held_at = masses / masses.sum()
            controls.append(cls(column.without_rows(), number, held_at))
        return controls

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {f"control {self.number}": table.columns["controls"][self.number].values}

    def regressors(self, rows: Sample) -> list[Regressor]:
        column = replace(self.column, values=rows.column(f"control {self.number}"))
        return [Regressor(column, self.held_at)]
