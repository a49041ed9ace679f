"""From series to models of their noise. Those with one timeline take each step together."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.cycles import Cycle
from smoothband._core.errors.serial.memory import Memory, weigh_models
from smoothband._core.errors.serial.scale import local_scales, with_lone_cells, with_slow_scale
from smoothband._core.errors.serial.series import Timeline
from smoothband._core.errors.serial.spectrum import Bands, pooled, spectra
from smoothband_engine.fit.values import Values
from smoothband_engine.runtime.jit import Floats, Matrix


@dataclass(frozen=True)
class LeftOverTuning(Tuning):
    """Which cycles are left over from a season that grows or shifts."""

    #: Such a cycle's frequency, in multiples of the season's, is within this of a whole number.
    tolerance: float = 0.15
    #: That whole number is at most this.
    harmonics: int = 6


LEFT_OVER = LeftOverTuning()


def _left_over(period: float, seasons: tuple[float, ...]) -> bool:
    harmonics = np.divide(seasons, period)
    return bool(
        (
            np.abs(harmonics - harmonics.round().clip(1, LEFT_OVER.harmonics)) < LEFT_OVER.tolerance
        ).any()
    )


@dataclass(frozen=True)
class Study:
    """What the spectrum of one group's series shows."""

    timeline: Timeline
    memory: Memory
    #: For each side, the size of its noise in each cell over the usual, or None if that is steady.
    scales: list[Floats | None]
    #: The share of the white noise that a cell's rows do not share.
    by_row: float
    #: The periods of its cycles, in the units of x.
    periods: tuple[float, ...]
    #: Whether independent errors will not do.
    serial: bool


def _memories(bands: list[Bands], by_row: Floats, cells: int) -> dict[int, Memory]:
    """Return the memory of each series that has any power, by its number."""
    if not bands:
        return {}
    joined, memories = pooled(bands), dict[int, Memory]()
    noisy = joined.power.any(axis=1)
    # The share is 1 for all series, unless some time has several rows.
    for share in set(by_row[noisy].tolist()):
        alike = np.flatnonzero(noisy & (by_row == share))
        memories |= zip(alike.tolist(), weigh_models(joined.take(alike), share, cells), strict=True)
    return memories


def study_each(
    timeline: Timeline,
    series: Sequence[Sequence[Values]],
    means: Sequence[Matrix],
    seasons: tuple[float, ...],
) -> list[Study | None]:
    """Return the study of each series, unless no stretch is long enough.

    ``series`` holds the times on each side of each, and ``means`` each side's (series, cells) means
    of y, from which the ``seasons`` were taken out.
    """
    sides, cells = timeline.sides, timeline.cells
    scales, bends = zip(*map(local_scales, sides, means), strict=True)
    usual_bend = np.array([side.size for side in sides]) @ bends / sum(side.size for side in sides)
    by_row = np.array(list(map(timeline.share_by_row, series, usual_bend)))
    bands, cycles = list[Bands](), [list[Cycle]() for _ in series]
    for side, y, side_scales in zip(sides, means, scales, strict=True):
        side_bands, side_cycles = spectra(side, y, side_scales, cells)
        bands, cycles = bands + side_bands, list(map(add, cycles, side_cycles))
    studies: list[Study | None] = [None] * len(series)
    for k, memory in _memories(bands, by_row, cells).items():
        periods = [2 * np.pi * timeline.steps.step / cycle.frequency for cycle in cycles[k]]
        # A season that grows or shifts leaves cycles behind, which are no part of a trend.
        left_over = [c for c, p in zip(cycles[k], periods, strict=True) if _left_over(p, seasons)]
        raised = [
            with_slow_scale(side, y[k], side_scales[k], memory, cells)
            for side, y, side_scales in zip(sides, means, scales, strict=True)
        ]
        serial = memory.independent < 0.5 or bool(left_over)
        for number, (side, y) in enumerate(zip(sides, means, strict=True) if timeline.tied else ()):
            if (with_lone := with_lone_cells(side, y[k], raised[number])) is not None:
                raised[number], serial = with_lone, True
        noise = memory.with_faint(cycles[k], left_over)
        studies[k] = Study(timeline, noise, raised, float(by_row[k]), tuple(periods), serial)
    return studies
