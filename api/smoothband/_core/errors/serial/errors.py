"""Serial errors: what memory does to a bandwidth, an interval and a coefficient."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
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
from smoothband._core.errors.serial.shapes import Shapes, times_covariance
from smoothband._core.errors.serial.study import Study
from smoothband._core.scores.base import Bends, Influence
from smoothband._core.scores.mean import MeanBends, MeanScores
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.data import status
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

    @property
    def kind(self) -> Hashable:
        return id(self.study.timeline)

    def joined(self, each: Sequence[Errors]) -> Errors:
        return SameTimeline(series=[errors for errors in each if isinstance(errors, Serial)])

    def bend_variance(self, bends: Bends) -> Floats:
        return self.joined([self]).bend_variance(bends)

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        assert isinstance(scores, MeanScores)
        parts, side = (
            self.joined([self]).combine(scores, Wanted()),
            self.sides[scores.sample.lowest],
        )
        return [
            replace(part, cov=correlation([(side, weights)], _BLOCKS) * np.outer(part.se, part.se))
            if joint
            else part
            for part, weights, joint in zip(parts, scores.weights, wanted.cov, strict=True)
        ]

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


def _of_terms(side: SideCovariance, terms: list[Scores], sizes: Floats) -> Floats:
    """Return the mean variance of a ladder's terms in each window, under one model or several."""
    by_term = [variances([side], term, _LADDER_BLOCKS, [sizes])[0] for term in terms]
    return np.nan_to_num(by_term).mean(axis=0)


def _of_terms_if_steady(sides: list[SideCovariance], terms: list[Scores]) -> Matrix:
    """Return the (series, windows) variances from one table, with a column for each shape."""
    memories = [side.memory for side in sides]
    every = Shapes(*map(np.concatenate, zip(*(memory.shapes for memory in memories), strict=True)))
    _, firsts, column = np.unique(every.rate, return_index=True, return_inverse=True)
    series = np.arange(len(sides)).repeat([memory.shapes.rate.size for memory in memories])
    sizes = np.zeros((len(sides), 1 + firsts.size))
    sizes[:, 0] = [memory.mean[0] for memory in memories]
    np.add.at(sizes, (series, 1 + column), np.concatenate([m.mean[1:] for m in memories]))
    with_all = replace(sides[0], memory=replace(memories[0], shapes=every.take(firsts)))
    return _of_terms(with_all, terms, sizes).T


def _variance_and_df(sides: list[SideCovariance], weights: Scores) -> tuple[Floats, Floats]:
    """Return the variance of an estimate on average over the models, and its degrees of freedom.

    If the log of that variance has the variance v across the models, those are about 2 / v.
    """
    memories = [side.memory for side in sides]
    by_model = variances(sides, weights, _BLOCKS, [memory.sizes for memory in memories])
    mean, doubt = np.empty((2, len(sides), weights.point.size // len(sides)))
    with serial_blas:
        for k, (memory, models) in enumerate(zip(memories, by_model, strict=True)):
            mean[k] = models @ memory.weights
            # Logarithms keep a few unlikely models of long memory from taking all the freedom.
            logs = np.log(models, out=models)
            logs -= (logs @ memory.weights)[:, None]
            doubt[k] = np.square(logs, out=logs) @ memory.weights
    df = 1 / (doubt / 2 + 1 / np.array([[memory.df] for memory in memories]))
    return mean.ravel(), np.maximum(df, SERIAL.least_df).ravel()


@dataclass(frozen=True, kw_only=True)
class SameTimeline(Errors):
    """The serial errors of series with one timeline, each of which has an equal run of points.

    A ladder's windows follow from x and the weights alone, so they are the same for all series.
    """

    series: Sequence[Serial]

    def bend_variance(self, bends: Bends) -> Floats:
        assert isinstance(bends, MeanBends)
        sides = [errors.sides[bends.sample.lowest] for errors in self.series]
        modelled = np.empty((len(sides), bends.fit.h.size // len(sides)))
        fit = bends.fit.take(slice(modelled.shape[1]))
        terms = [fit.scores(fit.polynomial(bends.degree + k)) for k in (0, 1)]
        if steady := [k for k, side in enumerate(sides) if side.steady]:
            modelled[steady] = _of_terms_if_steady([sides[k] for k in steady], terms)
        for k, side in enumerate(sides):
            if not side.steady:
                modelled[k] = _of_terms(side, terms, side.memory.mean)
        return np.maximum(bends.by_row(), modelled.ravel())

    def combine(self, scores: Influence, wanted: Wanted) -> list[Uncertainty]:
        assert isinstance(scores, MeanScores) and wanted == Wanted()
        sides = [errors.sides[scores.sample.lowest] for errors in self.series]
        (conventional, corrected), floors = scores.weights, scores.by_row(wanted)
        of_conventional = variances(sides, conventional, _BLOCKS, [s.memory.mean for s in sides])
        of_corrected, df = _variance_and_df(sides, corrected)
        df, modelled = np.fmin(df, floors[1].df), np.sqrt([np.ravel(of_conventional), of_corrected])
        flags = np.repeat(
            [e.wanders * status.WANDERING for e in self.series], df.size // len(sides)
        )
        return [
            Uncertainty(np.maximum(se, floor.se), df=df, status=flags, pooled=True)
            for se, floor in zip(modelled, floors, strict=True)
        ]
