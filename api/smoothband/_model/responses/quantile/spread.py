"""What all quantiles of a group start from: the centre of y along x, and its scale."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, cast

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.bandwidth import SelectedWidth, climb
from smoothband._model.responses.quantile.pilot import Pilot, Width
from smoothband._model.responses.quantile.shifts import shifts_of_centre, shifts_of_log_scale
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.responses.quantile.tuning import PILOT
from smoothband._model.side import RegressionSide
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.working import Working
from smoothband_engine.data.sorting import sort_with
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


def pilot_settings(settings: RegressionSettings) -> RegressionSettings:
    """Return the settings of a fit's pilots: a local linear level under Epanechnikov's kernel."""
    return RegressionSettings(vce=settings.vce)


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


class WidthLimits(NamedTuple):
    """For each side, the bandwidths that a quantile's must stay near."""

    #: The bandwidth of the mean of y.
    of_mean: list[Width]
    #: The least of the bandwidths behind the centre and the scale.
    narrowest: list[Width]


def _limits_under(settings: RegressionSettings, values: Working, *others: Working) -> WidthLimits:
    """Climb the ladders of some working responses again, for another kernel or derivative."""
    widths = []
    for working in (values, *others):
        sides = [replace(cast(RegressionSide, side), settings=settings) for side in working.sides]
        widths.append(widths_of(replace(working, sides=[*sides])))
    return WidthLimits(widths[0], reduce(_narrower, widths))


@dataclass(frozen=True)
class Spread:
    """One group's sorted rows, whose y is the centre plus the scale times a standard noise."""

    rows: Sample
    ties: TiedValues
    #: At each row, with what its linear terms add.
    centre: Floats
    scale: Floats
    standard: Floats
    #: The scale at each row's x, with the linear terms held.
    held_scale: Floats
    #: The caller's over the scale, since the check loss weighs a row by the density of its noise.
    weights: Floats
    #: For exact fits of y as it came, and of the standard noise.
    of_y: Pilot
    of_standard: Pilot
    #: Under the pilots' settings, and under those of the fit.
    limits: dict[RegressionSettings, WidthLimits]
    #: The errors of the ranks of y, and of the ranks of its distance from the centre.
    errors: tuple[Errors, Errors]

    @classmethod
    def of(cls, of_y: Pilot, mean: Working, settings: RegressionSettings) -> "Spread":
        """``mean`` is y as a pilot's working response, and ``settings`` are those of the fit."""
        rows = mean.sample

        def with_y(values: Floats) -> Working:
            sample = rows.with_response(values)
            sides = zip(mean.sides, mean.domain.split(sample), strict=True)
            new_sides = [replace(cast(RegressionSide, side), rows=part) for side, part in sides]
            return replace(mean, sample=sample, sides=[*new_sides])

        ties, y = TiedValues.spread_out(rows)
        shifts = shifts_of_centre(with_y(y)) if mean.terms else 0.0
        y = y - shifts
        # Ranks show a bend that outliers would hide, and y one that a steady rise would.
        ranks, values = (with_terms_and_errors(with_y(line)) for line in (_ranks(y), y))
        by_value = widths_of(values)
        widths = _narrower(widths_of(ranks), by_value)
        centre = of_y.with_response(y).curve(widths, 0.5, order=2, level_ends=False)

        distance = np.abs(y - centre)
        usual = np.sqrt(distance).mean() ** 2 or 1.0
        logs = np.log(np.maximum(distance / usual, PILOT.least_distance))
        distances = with_terms_and_errors(with_y(_ranks(logs)))
        log_shifts = shifts_of_log_scale(distances, logs) if mean.terms else 0.0
        by_distance, of_logs = widths_of(distances), of_y.with_response(logs - log_shifts)
        logs = of_logs.curve(by_distance, PILOT.scale_quantile, order=1, level_ends=True)
        scale = usual * np.exp(logs + log_shifts)
        standard = (y - centre) / scale

        limits = {pilot_settings(settings): WidthLimits(by_value, _narrower(widths, by_distance))}
        if settings not in limits:
            limits[settings] = _limits_under(settings, values, ranks, distances)
        return cls(
            rows,
            ties,
            centre=centre + shifts,
            scale=scale,
            standard=standard,
            held_scale=usual * np.exp(logs),
            weights=(rows.weights if rows.weights.size else 1.0) * (usual / scale),
            of_y=of_y,
            of_standard=of_y.with_response(standard),
            limits=limits,
            errors=(ranks.errors, distances.errors),
        )

    @property
    def assumed(self) -> Errors:
        """What all quantiles allow for: memory if either has it, or else any shared noise."""
        return max(self.errors, key=lambda errors: (errors.modelled, errors.shared))
