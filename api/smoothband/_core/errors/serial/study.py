"""From a series to a model of its noise."""

from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.memory import Memory, weigh_models
from smoothband._core.errors.serial.scale import local_scale, with_slow_scale
from smoothband._core.errors.serial.series import Timeline
from smoothband._core.errors.serial.signal import Cycle
from smoothband._core.errors.serial.spectrum import Bands, pooled, spectrum
from smoothband_engine.runtime.jit import Floats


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
    periods: Floats
    #: Whether independent errors will not do.
    serial: bool

    @classmethod
    def of(cls, timeline: Timeline, seasons: tuple[float, ...]) -> "Study | None":
        """Return the study, unless no stretch is long enough. ``seasons`` were taken out of y."""
        sides, bands, cycles = timeline.sides, list[Bands](), list[Cycle]()
        scales, usual = zip(*map(local_scale, sides), strict=True)
        by_row = timeline.by_row(float(np.average(usual, weights=[side.size for side in sides])))
        for side, scale in zip(sides, scales, strict=True):
            found = spectrum(side, scale, timeline.cells)
            bands, cycles = bands + found[0], cycles + found[1]
        if not bands or not (joined := pooled(bands)).power.any():
            return None
        memory = weigh_models(joined, by_row, timeline.cells)
        periods = np.array([2 * np.pi * timeline.steps.step / c.frequency for c in cycles])
        # A season that grows or shifts leaves cycles behind, which are no part of a trend.
        left = [c for c, period in zip(cycles, periods, strict=True) if _left_over(period, seasons)]
        block = int(min(memory.length / 2, timeline.cells / 250))
        return cls(
            timeline,
            memory.with_faint(cycles, left),
            [with_slow_scale(*pair, block) for pair in zip(sides, scales, strict=True)],
            by_row,
            periods,
            serial=memory.independent < 0.5 or bool(left),
        )
