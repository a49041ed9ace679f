"""The terms of one group's regression, and how any part of its rows gives their values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._core.spline import spline_rows
from smoothband._model.terms.base import Regressor, RowValues
from smoothband_engine.fit.part import Part, typical
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.sums.splines import SplineRows, add


class NumericReader(NamedTuple):
    """Reads some numeric terms."""

    values: RowValues
    #: A typical value, which is subtracted so that sums lose no digits.
    origin: float

    def __call__(self, part: Part) -> Matrix:
        values = np.atleast_2d(self.values(part))
        return values - self.origin if self.origin else values


class CodeReader(NamedTuple):
    """Reads each row's place among the levels of a categorical control that occur."""

    values: RowValues
    present: Ints

    def __call__(self, part: Part) -> Ints:
        # A row that was set aside may have a level that no other row has, and gets another's.
        if self.present[-1] < self.present.size:
            codes = self.values(part)
            return codes if codes.max() < self.present.size else codes % self.present.size
        places = np.zeros(self.present[-1] + 1, np.int64)
        places[self.present] = np.arange(self.present.size)
        return places.take(self.values(part), mode="clip")


@dataclass(frozen=True)
class Coding:
    """The *terms* are the numeric ones, every level that occurs of each factor, and splines."""

    numbers: list[NumericReader]
    #: How many numeric terms there are.
    numeric_count: int
    factors: list[CodeReader]
    splines: list[Regressor]

    @property
    def spans(self) -> list[slice]:
        """Where each factor's levels lie among those of all."""
        ends = np.cumsum([0, *(factor.present.size for factor in self.factors)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def spline_spans(self) -> list[slice]:
        """Where each spline's columns lie, after those levels."""
        levels = sum(factor.present.size for factor in self.factors)
        ends = np.cumsum([levels, *(spline.held_at.size for spline in self.splines)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def spline_rows(self, part: Part) -> SplineRows | None:
        """Return where a part's rows lie on the splines, if there are any."""
        splines = [regressor.spline for regressor in self.splines if regressor.spline]
        return spline_rows(splines, [r.values(part) for r in self.splines]) if splines else None

    def shifts(self, part: Part, coefficients: Floats, held_at: Floats) -> Floats:
        """Return what the terms add to each row, next to the values at which they are held."""
        shifts, start = np.full(part.rows.x.size, -held_at @ coefficients), 0
        for numbers in self.numbers:
            values = numbers(part)
            shifts += np.dot(coefficients[start : start + len(values)], values)
            start += len(values)
        for codes, span in zip(self.factors, self.spans, strict=True):
            shifts += coefficients[start:][span][codes(part)]
        if splines := self.spline_rows(part):
            add(splines, coefficients[-splines.size :, None], shifts[:, None])
        return shifts


def _summary(part: Part, numeric: list[RowValues], factors: list[RowValues]) -> tuple:
    """Return the total weight; the ends and a typical value of some columns; and others' levels."""
    ranges = [(v.min(), typical(v), v.max()) for v in (values(part) for values in numeric)]
    levels = [np.flatnonzero(np.bincount(codes(part))) for codes in factors]
    return part.rows.w.sum() if part.rows.w.size else part.rows.x.size, ranges, levels


class TermCensus(NamedTuple):
    """What one pass over a group's rows tells of its regressors."""

    coding: Coding
    #: The regressors in the order of the coding.
    numeric: list[Regressor]
    factors: list[Regressor]
    #: The names of the controls that take one value only.
    constant: set[str]
    mean_weight: float

    @classmethod
    def of(cls, rows: Sample, regressors: list[Regressor]) -> "TermCensus":
        """Among the numeric ones, the controls come first."""
        splines = [regressor for regressor in regressors if regressor.spline]
        numeric = [r for r in regressors if r.column.levels is None and not r.spline]
        factors = [regressor for regressor in regressors if regressor.column.levels is not None]
        controls = [regressor for regressor in numeric if regressor.column.arg == "controls"]
        readers = ([regressor.values for regressor in kind] for kind in (controls, factors))
        weights, ranges, levels = zip(*rows.each(_summary, *readers), strict=True)
        least, usual, greatest = np.reshape(ranges, (len(weights), len(controls), 3)).T
        origins = [*usual[:, len(weights) // 2], *[0.0] * (len(numeric) - len(controls))]
        present = [
            pieces[0] if len(pieces) == 1 else np.unique(np.concatenate(pieces))
            for pieces in zip(*levels, strict=True)
        ]
        varies = [*(least.min(axis=1) < greatest.max(axis=1)), *(p.size > 1 for p in present)]
        constant = {r.column.name for r, v in zip(controls + factors, varies, strict=True) if not v}
        # Where effects overlap, their order would choose among the solutions.
        order = sorted(
            range(len(factors)), key=lambda j: (-present[j].size, factors[j].column.name)
        )
        coding = Coding(
            [NumericReader(r.values, origin) for r, origin in zip(numeric, origins, strict=True)],
            sum(regressor.held_at.size for regressor in numeric),
            [CodeReader(factors[j].values, present[j]) for j in order],
            splines,
        )
        return cls(coding, numeric, [factors[j] for j in order], constant, sum(weights) / rows.n)
