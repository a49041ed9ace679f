"""What all quantiles of a group start from: the centre of y along x, and its scale."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, cast

import numpy as np

from smoothband._core.errors.base import Errors
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.bandwidth import SelectedWidth, climb
from smoothband._model.broken_line import BrokenLine
from smoothband._model.responses.quantile.pilot import Pilot, Width
from smoothband._model.responses.quantile.ranks import ranked
from smoothband._model.responses.quantile.rows import less
from smoothband._model.responses.quantile.shifts import shifts_of_centre, shifts_of_log_scale
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.responses.quantile.tuning import PILOT
from smoothband._model.side import RegressionSide
from smoothband._model.steps import with_terms_and_errors
from smoothband._model.terms.base import RowValues
from smoothband._model.working import Working
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The columns of the standard noise. The centre and the scale include what the linear terms add.
#: The weight is the caller's over the scale, since the check loss weighs a row by its density.
CENTRE, SCALE, WEIGHT = "centre", "scale", "weight over scale"


def pilot_settings(settings: RegressionSettings) -> RegressionSettings:
    """Return the settings of a fit's pilots: a local linear level under Epanechnikov's kernel."""
    return RegressionSettings(vce=settings.vce)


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


def _root_distances(part: Part) -> float:
    return np.sqrt(np.abs(part.rows.y)).sum()


def _log_distances(part: Part, usual: float) -> Part:
    distance = np.abs(part.rows.y) / usual
    return part.with_response(np.log(np.maximum(distance, PILOT.least_distance)))


def _standardized(
    part: Part, centres: list[RowValues], log_scales: list[RowValues], usual: float
) -> Part:
    """Return the residuals over their scale. The centre and the log of the scale are sums."""
    centre, logs = (reduce(np.add, (f(part) for f in terms)) for terms in (centres, log_scales))
    relative = np.exp(logs)
    weights = (part.rows.w if part.rows.w.size else 1.0) / relative
    columns = {CENTRE: centre, SCALE: usual * relative, WEIGHT: weights}
    return part.with_response(part.rows.y / columns[SCALE]).with_columns(columns)


def _total_scale(part: Part) -> float:
    return part.columns[SCALE].sum()


@dataclass(frozen=True)
class Spread:
    """One group's sorted rows, whose y is the centre plus the scale times a standard noise."""

    rows: Sample
    ties: TiedValues
    #: The same rows with that noise as their y.
    standard: Sample
    #: The scale with the linear terms held is the usual one times the exponential of this line.
    log_scale: BrokenLine
    usual_scale: float
    #: The mean over all rows.
    mean_scale: float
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
        rows, with_y = mean.sample, mean.with_rows
        ties, y = TiedValues.spread_out(rows)
        shifts = shifts_of_centre(with_y(y)) if mean.terms else None
        y = less(y, shifts)
        # Ranks show a bend that outliers would hide, and y one that a steady rise would.
        ranks, values = (with_terms_and_errors(with_y(sample)) for sample in (ranked(y), y))
        by_value, by_rank = rows.for_each(widths_of, (values, ranks))
        widths = _narrower(by_rank, by_value)
        centre = of_y.with_rows(y).curve(widths, 0.5, order=2, level_ends=False)

        residuals = less(y, centre)
        usual = (sum(residuals.each(_root_distances)) / rows.n) ** 2 or 1.0
        logs = residuals.rebuilt(_log_distances, usual, offset=0.0)
        distances = with_terms_and_errors(with_y(ranked(logs)))
        log_shifts = shifts_of_log_scale(distances, logs) if mean.terms else None
        by_distance, of_logs = widths_of(distances), of_y.with_rows(less(logs, log_shifts))
        log_scale = of_logs.curve(by_distance, PILOT.scale_quantile, order=1, level_ends=True)
        sums = ([*filter(None, pair)] for pair in ((centre, shifts), (log_scale, log_shifts)))
        standard = residuals.rebuilt(_standardized, *sums, usual, offset=0.0)

        limits = {pilot_settings(settings): WidthLimits(by_value, _narrower(widths, by_distance))}
        if settings not in limits:
            limits[settings] = _limits_under(settings, values, ranks, distances)
        return cls(
            rows,
            ties,
            standard=standard,
            log_scale=log_scale,
            usual_scale=usual,
            mean_scale=sum(standard.each(_total_scale)) / rows.n,
            of_y=of_y,
            of_standard=of_y.with_rows(standard),
            limits=limits,
            errors=(ranks.errors, distances.errors),
        )

    @property
    def assumed(self) -> Errors:
        """What all quantiles allow for: memory if either has it, or else any shared noise."""
        return max(self.errors, key=lambda errors: (errors.label == "serial", errors.shared))
