"""Surfaces among the controls, which a formula writes as ``s(a, b)``.

Each is the smoothest few of the functions that a tensor of splines spans on a group's rows. So it
needs no penalty, and stays calm where the plane is empty.
"""

import json
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._base.tuning import Tuning
from smoothband._core.spline import Spline
from smoothband._core.tensor import Tensor
from smoothband._input.columns import Column
from smoothband._input.smooth_column import SmoothColumn
from smoothband._input.table import Table
from smoothband._model.terms.base import LinearTerm, Regressor
from smoothband._model.terms.coefficients import Coefficients
from smoothband._model.terms.linear_part import LinearPart
from smoothband._model.terms.splines.marks import marks_of
from smoothband._model.terms.splines.term import require_values
from smoothband._results.schema import SURFACE, SURFACE_TERM, Fields, on
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Matrix

#: The variable and the dimensions that such controls add to a result.
SURFACE_NAMES = "spline_surface", SURFACE, SURFACE_TERM
#: The most pieces along each column, and so the most coefficients.
_PIECES = 11
MOST_TERMS = (_PIECES + 3) ** 2
#: A function that the rows weigh less than this share of its roughness does is not theirs to fit.
_UNSEEN = 1e-5


@dataclass(frozen=True)
class SurfaceControlTuning(Tuning):
    """How many functions a surface among the controls has."""

    #: The trial has this many times the root of the rows.
    per_root: float = 1.8
    #: It has at most so many.
    most: int = 100
    #: It keeps this many times those that Akaike's criterion would, since what is missed is bias.
    spare: float = 1.5
    #: It keeps at least so many.
    least: int = 9


SURFACE_CONTROL = SurfaceControlTuning()


def _numbers(column: SmoothColumn, number: int, table: Table) -> Floats:
    return column.numbers(table.columns["surfaces"][number])


class _Surface(NamedTuple):
    """One control, over all groups."""

    number: int
    columns: tuple[SmoothColumn, SmoothColumn]
    tensor: Tensor
    #: The mean of each of the tensor's columns.
    means: Floats

    @property
    def label(self) -> str:
        return f"s({self.columns[0].name}, {self.columns[1].name})"

    def of_table(self, table: Table) -> Matrix:
        return np.array(
            [_numbers(c, 2 * self.number + k, table) for k, c in enumerate(self.columns)]
        )

    def of_part(self, part: Part) -> Matrix:
        return np.array([part.columns[f"surface {self.number} {k}"] for k in range(2)])


def _totals(table: Table, surface: _Surface) -> Floats:
    weights = table.get("weights") if "weights" in table else np.ones(table.n)
    return weights @ surface.tensor.sparse(surface.of_table(table))


def _products(part: Part, surface: _Surface) -> Matrix:
    return surface.tensor.products(surface.of_part(part), np.ones(part.rows.x.size))


def _functions(surface: _Surface, basis: Matrix, part: Part) -> Matrix:
    return surface.tensor.at(surface.of_part(part), basis)


def _spline(marks: Floats) -> Spline:
    pieces = int(np.clip(marks.size - 3, 1, _PIECES))
    return Spline(marks[np.arange(pieces + 1) * (marks.size - 1) // pieces])


@dataclass(frozen=True)
class SurfaceControls(LinearTerm):
    """The surfaces among a call's controls. Each is held at its mean over all groups' rows."""

    surfaces: tuple[_Surface, ...]
    #: For one group, each one's (columns of the tensor, functions) basis, the smoothest first.
    bases: tuple[Matrix, ...] = ()
    provisional: bool = False
    settled: bool = False

    @classmethod
    def of(cls, table: Table) -> "SurfaceControls":
        """Place the knots at the quantiles of each column."""
        surfaces = []
        for number in range(len(table.columns["surfaces"]) // 2):
            first, second = (SmoothColumn.of(table, 2 * number + k, "surfaces") for k in range(2))
            splines = []
            for k, column in enumerate((first, second)):
                marks = marks_of(table, partial(_numbers, column, 2 * number + k))
                require_values(column.name, marks.size)
                splines.append(_spline(marks))
            surface = _Surface(number, (first, second), Tensor(*splines), np.empty(0))
            totals = np.sum(table.each(_totals, surface), axis=0)
            surfaces.append(surface._replace(means=totals / totals.sum()))
        return cls(tuple(surfaces))

    def coords(self) -> dict[str, Any]:
        """Return the coordinate of the surfaces."""
        return {SURFACE: np.array([surface.label for surface in self.surfaces], dtype=object)}

    def attrs(self) -> dict[str, Any]:
        """Say how to read each column, and where its knots are."""
        stored = [
            [c.stored() | {"knots": s.knots.tolist()} for c, s in zip(columns, tensor, strict=True)]
            for _, columns, tensor, _ in self.surfaces
        ]
        return {"surface_controls": json.dumps(stored)}

    def columns(self, table: Table) -> dict[str, np.ndarray]:
        return {
            f"surface {surface.number} {k}": values
            for surface in self.surfaces
            for k, values in enumerate(surface.of_table(table))
        }

    def _basis(self, surface: _Surface, rows: Sample) -> Matrix:
        """Return the functions that vary most over some rows, next to their roughness."""
        from scipy.linalg import LinAlgError, eigh

        products = np.sum(rows.each(_products, surface), axis=0) / rows.n
        means, roughness = products.sum(axis=0), surface.tensor.roughness()
        total = products + roughness * np.trace(products) / np.trace(roughness)
        try:
            shares, basis = eigh(products - np.outer(means, means), total)
        except LinAlgError:
            shares = np.zeros(2)
        if not (shares[-2] > 1 - 1e-6 and np.linalg.cond(total) < 1e12):
            raise DataError(
                f"The columns of {surface.label} lie on one line. Write s() of one alone."
            )
        wanted = min(SURFACE_CONTROL.per_root * rows.n**0.5, rows.n / 5) / len(self.surfaces)
        count = int(np.clip(wanted, 2, min(SURFACE_CONTROL.most, np.sum(shares > _UNSEEN))))
        if rows.in_memory:
            what, remedy = f"Rows times the columns of {surface.label}", "Pass a dask frame."
            limits.check(what, rows.n * count, limits.ENTRIES, remedy)
        basis = (basis / np.sqrt(shares.clip(_UNSEEN)))[:, ::-1][:, :count]
        # The tensor's columns add up to 1, so this takes each function's mean out.
        return np.ascontiguousarray(basis - surface.means @ basis)

    def for_rows(self, rows: Sample) -> "SurfaceControls":
        bases = tuple(rows.for_each(self._basis, self.surfaces, rows))
        return replace(self, bases=bases, provisional=True, settled=True)

    def regressors(self, rows: Sample) -> list[Regressor]:
        bases = self.bases or self.for_rows(rows).bases
        return [
            Regressor(self._column(s), np.zeros(basis.shape[1]), partial(_functions, s, basis))
            for s, basis in zip(self.surfaces, bases, strict=True)
        ]

    @staticmethod
    def _column(surface: _Surface) -> Column:
        return Column("surfaces", np.empty(0), surface.label, surface.label)

    def refined(self, trial: LinearPart) -> "SurfaceControls":
        if not self.provisional:
            return self
        bases = []
        for surface, basis in zip(self.surfaces, self.bases, strict=True):
            gains = trial.nested_gains(trial.span_of(self._column(surface)))
            count = SURFACE_CONTROL.spare * (np.argmax(np.cumsum(gains - 2)) + 1)
            bases.append(basis[:, : max(int(count), SURFACE_CONTROL.least)].copy())
        return replace(self, bases=tuple(bases), provisional=False)

    def pulls(self, model: LinearPart) -> list[Matrix]:
        """Return each tensor's coefficients as sums of all the model's."""
        pulls = []
        for surface, basis in zip(self.surfaces, self.bases, strict=True):
            pulls.append(np.zeros((len(basis), model.coefficients.size)))
            pulls[-1][:, model.span_of(self._column(surface))] = basis
        return pulls

    def fields(self, coefficients: Coefficients, level: float) -> Fields:
        """Return the coefficients of each tensor, whose mean is 0."""
        model, effects = coefficients.model, np.full((len(self.surfaces), MOST_TERMS), np.nan)
        for line, pull in zip(effects, self.pulls(model), strict=True):
            line[: len(pull)] = pull @ model.coefficients
        return on((SURFACE, SURFACE_TERM), spline_surface=effects)
