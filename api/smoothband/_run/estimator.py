"""What an R-named estimator must provide for `Run` to give it groups, chunks and a Dataset."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from smoothband._core.bands import Inference
from smoothband._core.curve import Curve
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._input.grid import Grid
from smoothband._input.table import Table
from smoothband._results.schema import Fields, Quantity, stack
from smoothband._results.status import warn_of
from smoothband._run.grouping import Group
from smoothband._run.groups import Groups
from smoothband_engine.runtime.jit import Floats

Prepared = TypeVar("Prepared")
Selected = TypeVar("Selected")

#: Points evaluated at once, which bounds the memory of intermediate arrays.
BATCH = 1 << 15


class Task(NamedTuple):
    """Where one group is to be evaluated."""

    #: That of the whole call.
    table: Table
    grid: Grid
    group: Group | None


class Batch(NamedTuple):
    """Some consecutive points of the grid, and what is wanted at them."""

    points: Floats
    where: slice
    wanted: Wanted


@dataclass(frozen=True)
class Evaluated:
    """One group's variables at some points."""

    fields: Fields = field(default_factory=dict)
    #: Those of the estimates among them, from which covariances between groups follow.
    uncertainties: list[Uncertainty] | None = None
    #: If the group has several curves, their dimension and each of them.
    layers: tuple[str, list["Evaluated"]] | None = None

    @classmethod
    def stacked(cls, dim: str, curves: list["Evaluated"]) -> "Evaluated":
        """Return several curves along a new first dimension."""
        return cls(stack(dim, [curve.fields for curve in curves]), layers=(dim, curves))

    @classmethod
    def of(cls, curve: Curve, others: Fields | None = None) -> "Evaluated":
        """Return a curve's variables, and any others."""
        return cls(curve.fields() | (others or {}), curve.uncertainties)


@dataclass(frozen=True)
class Description:
    """What a result says of itself."""

    attrs: Mapping[str, Any]
    quantity: Quantity = Quantity("")
    coords: Mapping[str, Any] = field(default_factory=dict)
    #: Variables that only all groups together can give, with the groups' dimensions.
    fields: Fields = field(default_factory=dict)


class Estimator(ABC, Generic[Prepared, Selected]):
    """A method with its options. Each group goes through `prepare`, `select` and `evaluate`.

    It holds no rows, since a lazy result sends it to workers along with what `select` returned.
    """

    #: The size of the default grid.
    grid_size = 30
    #: The argument along which the grid and the bandwidths lie, if they lie along one.
    axis: str | None = "x"
    #: None for a selector.
    inference: Inference | None = None

    @abstractmethod
    def prepare(self, table: Table) -> Prepared:
        """Do what needs no grid, such as sorting. A `DataError` fails this group alone."""

    @abstractmethod
    def select(self, prepared: Prepared, task: Task) -> Selected:
        """Find the bandwidths, and whatever else depends on the whole grid."""

    @abstractmethod
    def evaluate(self, selected: Selected, batch: Batch) -> Evaluated:
        """Return the variables at some points. How the grid is cut must change no number."""

    @abstractmethod
    def describe(self, groups: Groups[Prepared], grid: Grid) -> Description:
        """Return the result's attributes, and its coordinates other than the grid and groups."""

    def default_points(self, groups: Groups[Prepared], size: int) -> Floats:
        """Return the default grid."""
        return np.linspace(*groups.ends(), size)

    def check_size(self, table: Table, points: int, groups: int) -> None:
        """Refuse a result that is too large, before any of it is made."""
        if self.inference:
            self.inference.check_size(points, groups)

    def batch_size(self, selected: Selected) -> int:
        """Return the most points to evaluate at once, where no covariance needs them all."""
        return BATCH

    def report(self, bits: np.ndarray) -> None:
        """Tell the caller of points with a status."""
        warn_of(bits)
