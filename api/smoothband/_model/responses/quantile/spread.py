"""What all quantiles of a group start from: the centre of y along x, and its scale."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoothband._core.errors.by_row import ByRow
from smoothband._core.errors.kinds import Found
from smoothband._input.table import Table
from smoothband._model.responses.quantile.pilot import Pilot, Width
from smoothband._model.responses.quantile.ties import TiedValues
from smoothband._model.smooth import Smooth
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


def _narrower(first: Width, second: Width, points: Floats) -> Floats:
    return np.minimum(first(points), second(points))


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
    #: The bandwidth of the mean of y.
    width: Width
    #: The least of those behind the centre and the scale.
    narrowest: Width
    #: What was found of the noise in the ranks of y, and in those of its distance from the centre.
    found: tuple[Found, Found]

    @classmethod
    def of(cls, smooth: Smooth, table: Table, rows: Sample) -> "Spread":
        """``smooth`` selects the bandwidths, under the noise that it finds."""

        def selected(response: Floats) -> tuple[Width, Found]:
            prepared = smooth.responses(table, rows.with_response(response))
            return smooth.width_of(prepared), prepared.found

        (side,) = smooth.domain.split(table, rows, smooth.needs)
        of_y = Pilot.of(side, smooth.domain)
        ties, y = TiedValues.spread_out(rows)
        # Ranks show a bend that outliers would hide, and y one that a steady rise would.
        (by_rank, of_centre), (by_value, _) = selected(_ranks(y)), selected(y)
        width = partial(_narrower, by_rank, by_value)
        centre = of_y.with_response(y).curve(width, 0.5, order=2, level_ends=False)
        distance = np.abs(y - centre)
        usual = np.sqrt(distance).mean() ** 2 or 1.0
        logs = np.log(np.maximum(distance / usual, _LEAST_DISTANCE))
        by_distance, of_scale = selected(_ranks(logs))
        logs = of_y.with_response(logs).curve(by_distance, _SCALE_AT, order=1, level_ends=True)
        scale, w = usual * np.exp(logs), rows.part.rows.w
        standard, weights = (y - centre) / scale, (w if w.size else 1.0) * np.exp(-logs)
        return cls(
            rows,
            ties,
            centre=centre,
            scale=scale,
            standard=standard,
            weights=weights,
            of_y=of_y,
            of_standard=of_y.with_response(standard),
            width=by_value,
            narrowest=partial(_narrower, width, by_distance),
            found=(of_centre, of_scale),
        )

    @property
    def noise(self) -> Found:
        """What all quantiles allow for: memory if either has it, or else any shared noise."""
        return max(
            self.found, key=lambda found: (found.noise.modelled, found.noise.label != ByRow.label)
        )

    @property
    def shares_noise(self) -> bool:
        """Whether the rows are not independent."""
        return self.noise.noise.label != ByRow.label
