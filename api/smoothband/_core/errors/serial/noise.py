"""Serial errors as a kind of noise: what they do to a bandwidth, an interval and a coefficient."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smoothband._core.errors.by_row import ByRow, MeanWindows
from smoothband._core.errors.residuals import MeanScores
from smoothband._core.errors.serial.covariance import SideCovariance, correlation, mean_lags
from smoothband._core.errors.serial.shapes import times_covariance
from smoothband._core.errors.serial.spectrum import shapes_for
from smoothband._core.errors.serial.study import Study
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.sums.scores import Scores

#: The most blocks in a window: of an estimate, and of the ladder.
_BLOCKS, _LADDER_BLOCKS = 2048, 64
#: A series wanders if that has this much weight. No bandwidth is then over the second share of it.
_WANDERS, _WANDERING_H = 0.4, 1 / 12
_LEAST_DF = 3.0


def _of_terms(side: SideCovariance, fit: LocalFit, degree: int, sizes: Floats) -> Floats:
    terms = (fit.scores(fit.polynomial(k)) for k in (degree, degree + 1))
    return np.nan_to_num([side.variances(term, _LADDER_BLOCKS, sizes) for term in terms]).mean(0)


class Serial(ByRow):
    """Stationary errors with memory, whose size may drift. Never less than independent ones."""

    label = "serial"
    modelled = True

    def __init__(self, base: ByRow, study: Study) -> None:
        super().__init__(base.observed)
        timeline, memory, inflation = study.timeline, study.memory, base.observed.memory_inflation
        self.base, self.memory = base, replace(memory, sizes=inflation * memory.sizes)
        self.study = study
        #: Each side's, by its least x.
        self.sides = {
            rows.lowest: SideCovariance.of(
                series, scale, self.memory, by_row=study.by_row, cells=timeline.cells
            )
            for rows, series, scale in zip(
                base.observed.sides, timeline.sides, study.scales, strict=True
            )
        }
        self.wanders = memory.wandering > _WANDERS
        if self.wanders:
            self.widest = _WANDERING_H * timeline.cells * timeline.steps.step
        white = memory.mean[0] * (1 + study.by_row * (timeline.own_share - 1))
        lags = np.append(mean_lags(memory, 2, 1), 0)
        self.autocorrelation = float(lags[1] / (lags[0] + white))

    def of_terms(self, side: float, fit: LocalFit, degree: int) -> Floats:
        """Return the model's mean variance of two terms, in windows of the side with a least x."""
        return _of_terms(self.sides[side], fit, degree, self.memory.mean[None])[:, 0]

    def variance(self, side: float, weights: Scores) -> tuple[Floats, Floats]:
        """Return the model's variance of an estimate, and its degrees of freedom."""
        memory = self.memory
        by_model = self.sides[side].variances(weights, _BLOCKS, memory.sizes)
        # Logarithms keep a few unlikely models of long memory from taking all the freedom.
        logs = np.log(by_model)
        logs -= np.einsum("nm,m", logs, memory.weights)[:, None]
        doubt = np.einsum("nm,m", logs * logs, memory.weights)
        df = np.maximum(1 / (doubt / 2 + 1 / memory.df), _LEAST_DF)
        return np.einsum("nm,m", by_model, memory.weights), df

    def bend_variance(self, windows: MeanWindows) -> Floats:
        modelled = self.of_terms(windows.ladder.sample.lowest, windows.fit, windows.degree)
        return np.maximum(self.base.bend_variance(windows), modelled)

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        side, out = scores.sample.lowest, []
        floors = self.base.sandwiches(scores, Wanted())
        for (weights, *_), floor, joint in zip(scores.sandwiches, floors, wanted.cov, strict=True):
            variance, df = self.variance(side, weights)
            se, cov = np.maximum(np.sqrt(variance), floor.se), None
            if joint:
                cov = correlation([(self.sides[side], weights)], _BLOCKS) * np.outer(se, se)
            flags = self.wanders * status.WANDERING
            out.append(Uncertainty(se, cov, np.fmin(df, floor.df), status=flags, pooled=True))
        return [replace(part, df=out[-1].df) for part in out]

    def correlation(self, first: MeanScores, second: MeanScores, k: int) -> Floats:
        both = [(self.sides[s.sample.lowest], s.sandwiches[k].weights) for s in (first, second)]
        return correlation(both, _BLOCKS)[: first.size.size, first.size.size :]

    def covariance_of(self, weights: Iterator[tuple[slice, Floats]]) -> Floats:
        timeline, white = self.study.timeline, self.memory.mean[0]
        cell, scale = timeline.cell_of(self.observed.sample.part.rows.x), np.ones(timeline.cells)
        for series, own in zip(timeline.sides, self.study.scales, strict=True):
            scale[series.first : series.first + series.size] = 1 if own is None else own
        by_row, totals = 0.0, np.empty(0)
        for rows, piece in weights:
            piece, cells = piece.T * scale[cell[rows]], cell[rows]
            by_row, starts = by_row + piece @ piece.T, np.flatnonzero(np.diff(cells, prepend=-1))
            totals = totals if totals.size else np.zeros((len(piece), timeline.cells))
            totals[:, cells[starts]] += np.add.reduceat(piece, starts, axis=1)
        shared = times_covariance(totals, mean_lags(self.memory, timeline.cells, 1))
        shared += white * (1 - self.study.by_row) * totals
        # A control that varies among the rows at one time meets noise that their mean hides.
        return totals @ shared.T + max(white * self.study.by_row, timeline.within) * by_row


class SharedTerms:
    """The variances of a ladder's terms for many series on one x.

    Where steps are even and the noise is of steady size, one table by shape serves them all.
    """

    def __init__(self, fit: LocalFit, degree: int) -> None:
        self._fit, self._degree, self._table = fit, degree, np.empty(0)

    def variance(self, noise: Serial) -> Floats:
        """Return `Serial.of_terms` for one series."""
        ((lowest, side),), memory = noise.sides.items(), noise.memory
        shapes = shapes_for(side.levels[0].x.size)
        among = shapes.rate == memory.shapes.rate[:, None]
        if side.levels[0].mass.strides[0] or not among.any(axis=1).all():
            return noise.of_terms(lowest, self._fit, self._degree)
        if not self._table.size:
            every = replace(side, memory=replace(memory, shapes=shapes))
            self._table = _of_terms(every, self._fit, self._degree, np.eye(1 + shapes.rate.size))
        return np.einsum("nk,k", self._table, np.append(memory.mean[0], memory.mean[1:] @ among))
