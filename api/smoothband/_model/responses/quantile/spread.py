"""What all quantiles of a group start from: the centre of y along x, and its scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._model.bandwidth import SelectedWidth, climb
from smoothband._model.responses.quantile.pilot import Pilot, Width
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.working import Working
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The scale is this quantile of the distances from the centre, which count as at least so much of
#: the usual one.
_SCALE_AT, _LEAST_DISTANCE = 0.7, 0.02


def _ranks(values: Floats) -> Floats:
    """Return the share of the values below each, less a half. Equal values get the same."""
    ascending, order = sort_with(values, np.arange(values.size))
    ranks, places = np.empty(values.size), np.arange(values.size)
    if (tied := ascending[1:] == ascending[:-1]).any():
        firsts = np.flatnonzero(np.append(True, ~tied))
        counts = np.diff(firsts, append=values.size)
        places = (firsts + (counts - 1) / 2).repeat(counts)
    ranks[order] = (places + 0.5) / values.size - 0.5
    return ranks


def widths_of(working: Working) -> list[Width]:
    """Return the adaptive bandwidth of each side."""
    width = SelectedWidth(climb(working), working.domain)
    return [width.of_side(number) for number in range(len(working.sides))]


def _least(first: Width, second: Width, points: Floats) -> Floats:
    return np.minimum(first(points), second(points))


def _narrower(first: list[Width], second: list[Width]) -> list[Width]:
    return [partial(_least, *pair) for pair in zip(first, second, strict=True)]


@dataclass(frozen=True)
class Spread:
    """One group's sorted rows, whose y is the centre plus the scale times a standard noise."""

    rows: Sample
    ties: TiedValues
    centre: Floats
    scale: Floats
    standard: Floats
    #: The rows' own over the scale, since the check loss weighs each by the density of its noise.
    weights: Floats
    #: For exact fits of y as it came, and of the standard noise.
    of_y: Pilot
    of_standard: Pilot
    #: For each side, the bandwidth of the mean of y.
    widths: list[Width]
    #: For each side, the least of the bandwidths behind the centre and the scale.
    narrowest: list[Width]
    #: The errors of the ranks of y, and of those of its distance from the centre.
    errors: tuple[Errors, Errors]

    @classmethod
    def of(cls, rows: Sample, of_y: Pilot, as_mean: Callable[[Floats], Working]) -> "Spread":
        """``as_mean`` takes any y of the rows to a working response with its errors."""
        ties, y = TiedValues.spread_out(rows)
        # Ranks show a bend that outliers would hide, and y one that a steady rise would.
        ranks = as_mean(_ranks(y))
        by_value = widths_of(as_mean(y))
        widths = _narrower(widths_of(ranks), by_value)
        centre = of_y.with_response(y).curve(widths, 0.5, order=2, level_ends=False)
        distance = np.abs(y - centre)
        usual = np.sqrt(distance).mean() ** 2 or 1.0
        logs = np.log(np.maximum(distance / usual, _LEAST_DISTANCE))
        distances = as_mean(_ranks(logs))
        by_distance = widths_of(distances)
        logs = of_y.with_response(logs).curve(by_distance, _SCALE_AT, order=1, level_ends=True)
        scale = usual * np.exp(logs)
        standard = (y - centre) / scale
        return cls(
            rows,
            ties,
            centre=centre,
            scale=scale,
            standard=standard,
            weights=(rows.weights if rows.weights.size else 1.0) * np.exp(-logs),
            of_y=of_y,
            of_standard=of_y.with_response(standard),
            widths=by_value,
            narrowest=_narrower(widths, by_distance),
            errors=(ranks.errors, distances.errors),
        )

    @property
    def assumed(self) -> Errors:
        """What all quantiles allow for: memory if either has it, or else any shared noise."""
        return max(self.errors, key=lambda errors: (errors.modelled, errors.shared))
