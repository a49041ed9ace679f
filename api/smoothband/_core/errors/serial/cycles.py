"""Set aside the cycles of a stretch of a series, which would pass for memory.

This serves only to estimate the noise: the curve is fitted to the data as they are. All series are
screened together, and each round fits one cycle to those that still show one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.serial.terms import Transform, regress, usual_power
from smoothband_engine.runtime.jit import Floats, Ints, Mask, Matrix

#: The terms below this one make under three cycles, and belong to the trend.
_LEAST_TERM = 6


@dataclass(frozen=True)
class CycleTuning(Tuning):
    """Which peaks of the spectrum are cycles."""

    #: The most cycles that are looked for.
    most_cycles: int = 14
    #: A cycle's power exceeds that around it by a factor of this plus the log of the terms tried.
    critical_ratio: float = 6.0
    #: At term k that factor is multiplied by 1 + this / k, since few terms show the power around
    #: it.
    low_penalty: float = 14.0


CYCLES = CycleTuning()


class Cycle(NamedTuple):
    """A sharp line of the spectrum."""

    #: In radians a step.
    frequency: float
    variance: float


def _sharpness(power: Matrix, usual: Matrix) -> Matrix:
    """Return how far each term and its two neighbours stand out. Over 1 is a cycle."""
    ratio, size = power / usual, power.shape[1]
    summed = ratio.copy()
    summed[:, 1:] += ratio[:, :-1]
    summed[:, :-1] += ratio[:, 1:]
    penalty = 1 + CYCLES.low_penalty / np.maximum(np.arange(size), 1)
    return summed * (0.5 / ((CYCLES.critical_ratio + np.log(size)) * penalty))


def _fitted_cycles(
    terms: Matrix, weight: Matrix, near: Ints, transform: Transform
) -> tuple[Floats, Matrix]:
    """Return each series' frequency in terms, and its cycle, whose size may grow or shrink."""
    index = np.arange(terms.shape[1])
    t = (index + 0.5) / index.size - 0.5
    peak = terms * terms * (np.abs(index - near[:, None]) <= 2)
    k, cycles, moving = (
        peak @ index / peak.sum(axis=1),
        np.empty(terms.shape),
        np.arange(len(terms)),
    )
    # Gauss-Newton steps: a wrong frequency shows as a phase that drifts along the stretch.
    for _ in range(3):
        angle = np.outer(np.pi * k[moving], t)
        cos, sin = np.cos(angle), np.sin(angle)
        basis = transform(np.stack([cos, sin, t * cos, t * sin], axis=1))
        coefficients, cycles[moving] = regress(terms[moving], basis, weight[moving])
        a, b, c, d = coefficients.T
        shift = (b * c - a * d) / (np.pi * (a * a + b * b))
        moves = (np.abs(shift) > 0.01) & (np.abs(shift) < 1.5)
        if not (moving := moving[moves]).size:
            break
        k[moving] += shift[moves]
    return k, cycles


def without_cycles(terms: Matrix, transform: Transform) -> tuple[Matrix, Mask, list[list[Cycle]]]:
    """Return (series, terms) less their cycles, which terms are left whole, and the cycles."""
    terms, index, cycles = terms.copy(), np.arange(terms.shape[1]), [list[Cycle]() for _ in terms]
    whole, untried = np.ones((2, *terms.shape), bool)
    untried[:, :_LEAST_TERM] = False
    active = np.flatnonzero(terms.any(axis=1))
    for _ in range(CYCLES.most_cycles):
        power = np.square(terms[active])
        usual = usual_power(power)
        sharpness = _sharpness(power, usual) * untried[active]
        cyclic = sharpness.max(axis=1) > 1
        if not (active := active[cyclic]).size:
            break
        near = sharpness[cyclic].argmax(axis=1)
        weight = 1 / np.maximum(usual[cyclic], power[cyclic] * (index < near[:, None] / 2))
        k, fitted = _fitted_cycles(terms[active], weight, near, transform)
        terms[active] -= fitted
        apart = np.abs(index - k[:, None])
        whole[active] &= apart > 2
        untried[active] &= (apart > 1) & (index != near[:, None])
        for series, term, variance in zip(active, k, np.square(fitted).mean(axis=1), strict=True):
            cycles[series].append(Cycle(np.pi * term / index.size, variance))
    return terms, whole, cycles
