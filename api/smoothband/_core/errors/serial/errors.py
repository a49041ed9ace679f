"""Serial errors: what memory does to a bandwidth, an interval and a coefficient."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.serial.covariance import (
    SideCovariance,
    correlation,
    mean_lags,
    variances,
)
from smoothband._core.errors.serial.memory import Memory
from smoothband._core.errors.serial.series import times_of, variance_within
from smoothband._core.errors.serial.shapes import times_covariance
from smoothband._core.errors.serial.spectrum import shapes_for
from smoothband._core.errors.serial.study import Study
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.scores.mean import MeanBends, MeanScores
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.data import status
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import serial_blas
from smoothband_engine.sums.scores import Scores

#: The most blocks in the window of an estimate.
_BLOCKS = 2048
#: The most blocks in a window of the ladder.
_LADDER_BLOCKS = 64


@dataclass(frozen=True)
class SerialTuning(Tuning):
    """What a memory does to a bandwidth and an interval."""

    #: A series wanders if the wandering models have this much weight.
    wandering_weight: float = 0.4
    #: The widest bandwidth of a wandering series, as a share of its length.
    wandering_h: float = 1 / 12
    #: The fewest degrees of freedom that an interval is given.
    least_df: float = 3.0


SERIAL = SerialTuning()


def _of_terms(side: SideCovariance, fit: LocalFit, degree: int, sizes: Floats) -> Floats:
    terms = (fit.scores(fit.polynomial(k)) for k in (degree, degree + 1))
    return np.nan_to_num(
        [variances([side], term, _LADDER_BLOCKS, [sizes])[0] for term in terms]
    ).mean(0)


def _by_cell(
    part: Part,
    weights: Iterator[tuple[slice, Floats]],
    times: Floats,
    sites: Ints | None,
    scale: Floats,
) -> tuple[int, Floats, Floats]:
    """Return a part's first cell, and its scaled weights: their totals by cell, and products."""
    x = part.rows.x
    time = np.searchsorted(times, x[0]) + np.cumsum(np.diff(x, prepend=x[0]) > 0)
    cell, by_row, totals = time if sites is None else sites[time], np.zeros(()), np.empty(0)
    for rows, piece in weights:
        piece, cells = piece.T * scale[cell[rows]], cell[rows] - cell[0]
        by_row, starts = by_row + piece @ piece.T, np.flatnonzero(np.diff(cells, prepend=-1))
        totals = totals if totals.size else np.zeros((len(piece), cell[-1] - cell[0] + 1))
        totals[:, cells[starts]] += np.add.reduceat(piece, starts, axis=1)
    return cell[0], totals, by_row


@dataclass(frozen=True, kw_only=True)
class Serial(Errors):
    """Stationary errors with memory, whose size may drift. Never less than independent ones."""

    label = "serial"
    modelled = True

    group: Sample
    study: Study
    #: That of the study, with what a season took from it given back.
    memory: Memory
    #: Each side's covariance, by its least x.
    sides: Mapping[float, SideCovariance]

    @classmethod
    def of(cls, observed: Observed, study: Study) -> "Serial":
        """Return the errors that the study of a group's series shows."""
        timeline, memory = study.timeline, study.memory
        if observed.memory_inflation != 1:
            memory = replace(memory, sizes=observed.memory_inflation * memory.sizes)
        sides = {
            rows.lowest: SideCovariance(memory, cells, scale, study.by_row, timeline.cells)
            for rows, cells, scale in zip(observed.sides, timeline.sides, study.scales, strict=True)
        }
        return cls(
            group=observed.sample, study=study, memory=memory, sides=sides, cycles=study.periods
        )

    @property
    def wanders(self) -> bool:
        """Whether the series has no level to return to."""
        return bool(self.memory.wandering > SERIAL.wandering_weight)

    @property
    def widest(self) -> float:  # type: ignore[override]
        timeline = self.study.timeline
        return SERIAL.wandering_h * timeline.cells * timeline.steps.step if self.wanders else np.inf

    @property
    def autocorrelation(self) -> float:  # type: ignore[override]
        study = self.study
        white = study.memory.mean[0] * (1 + study.by_row * (study.timeline.unit_variance - 1))
        shapes, sizes = study.memory.shapes, study.memory.mean[1:]
        at_one = sizes @ (shapes.amplitude * np.exp(-shapes.rate)).real
        return float(at_one / (sizes.sum() + white))

    def of_terms(self, side: float, fit: LocalFit, degree: int) -> Floats:
        """Return the model's mean variance of two terms, in windows of the side with a least x."""
        return _of_terms(self.sides[side], fit, degree, self.memory.mean)

    def bend_variance(self, bends: Bends) -> Floats:
        assert isinstance(bends, MeanBends)
        modelled = self.of_terms(bends.sample.lowest, bends.fit, bends.degree)
        return np.maximum(bends.by_row(), modelled)

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        assert isinstance(scores, MeanScores)
        side, floors, parts = scores.sample.lowest, scores.by_row(Wanted()), []
        modelled, (df,) = modelled_errors([self], side, *scores.weights)
        df, flags = np.fmin(df, floors[1].df), self.wanders * status.WANDERING
        for k, weights in enumerate(scores.weights):
            se, cov = np.maximum(modelled[k, 0], floors[k].se), None
            if wanted.cov[k]:
                cov = correlation([(self.sides[side], weights)], _BLOCKS) * np.outer(se, se)
            parts.append(Uncertainty(se, cov, df, status=flags, pooled=True))
        return parts

    def correlation(self, first: Influence, second: Influence, k: int) -> Floats:
        assert isinstance(first, MeanScores) and isinstance(second, MeanScores)
        both = [(self.sides[s.sample.lowest], s.weights[k]) for s in (first, second)]
        return correlation(both, _BLOCKS)[: first.size.size, first.size.size :]

    def covariance_of(self, over_weights: Callable[..., list[Any]]) -> Floats:
        timeline, white = self.study.timeline, self.memory.mean[0]
        scale = np.ones(timeline.cells)
        for side, local_scale in zip(timeline.sides, self.study.scales, strict=True):
            scale[side.first : side.first + side.size] = 1 if local_scale is None else local_scale
        by_part = over_weights(_by_cell, timeline.times, timeline.steps.sites, scale)
        by_row = np.sum([products for *_, products in by_part], axis=0)
        totals = np.zeros((len(by_row), timeline.cells))
        for first, sums, _ in by_part:
            totals[:, first : first + sums.shape[1]] += sums
        shared = times_covariance(totals, mean_lags(self.memory, timeline.cells, 1))
        shared += white * (1 - self.study.by_row) * totals
        within = variance_within(times_of([self.group])) if timeline.tied else 0.0
        # A control that varies among the rows at one time meets noise that their mean hides.
        return totals @ shared.T + max(white * self.study.by_row, within) * by_row


def modelled_errors(
    series: Sequence[Serial], side: float, conventional: Scores, corrected: Scores
) -> tuple[Floats, Matrix]:
    """Return the (2, series, points) standard errors of both estimates, and their freedom.

    The series share their timeline, and each has an equal run of the scores, on the side with a
    least x. If the log of a variance has the variance v across the models, df is about 2 / v.
    """
    sides, memories = [errors.sides[side] for errors in series], [e.memory for e in series]
    of_conventional = variances(sides, conventional, _BLOCKS, [m.mean for m in memories])
    by_model = variances(sides, corrected, _BLOCKS, [m.sizes for m in memories])
    of_corrected, doubt = np.empty((2, len(series), corrected.point.size // len(series)))
    with serial_blas:
        for k, (memory, models) in enumerate(zip(memories, by_model, strict=True)):
            of_corrected[k] = models @ memory.weights
            # Logarithms keep a few unlikely models of long memory from taking all the freedom.
            logs = np.log(models, out=models)
            logs -= (logs @ memory.weights)[:, None]
            doubt[k] = np.square(logs, out=logs) @ memory.weights
    known = np.array([[memory.df] for memory in memories])
    df = np.maximum(1 / (doubt / 2 + 1 / known), SERIAL.least_df)
    return np.sqrt([np.array(of_conventional), of_corrected]), df


class SharedTerms:
    """The variances of a ladder's terms for many series on one x.

    Where steps are even and the noise is of steady size, one table by shape serves them all.
    """

    def __init__(self, fit: LocalFit, degree: int) -> None:
        self._fit, self._degree, self._table = fit, degree, np.empty(0)

    def variance(self, errors: Serial) -> Floats:
        """Return `Serial.of_terms` for one series."""
        ((lowest, side),), memory = errors.sides.items(), errors.memory
        shapes = shapes_for(side.cells.size)
        among = shapes.rate == memory.shapes.rate[:, None]
        if not side.steady or not among.any(axis=1).all():
            return errors.of_terms(lowest, self._fit, self._degree)
        if not self._table.size:
            every = replace(side, memory=replace(memory, shapes=shapes))
            self._table = _of_terms(every, self._fit, self._degree, np.eye(1 + shapes.rate.size))
        return np.einsum("nk,k", self._table, np.append(memory.mean[0], memory.mean[1:] @ among))
