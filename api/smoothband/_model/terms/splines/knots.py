"""Where a smooth control's knots go: at first by rank, and then one bandwidth apart.

The bandwidth is that of the control's own curve. The ladder finds it on the partial residuals of a
trial regression, pooled between marks, so the rows need not be sorted again.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from smoothband._base.errors import DataError
from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Observed
from smoothband._core.errors.search import Search
from smoothband._core.scores.steadied import Steadied
from smoothband._core.spline import Spline
from smoothband._input.index import sorted_part
from smoothband._input.table import Neighbours
from smoothband._local.regression_settings import RegressionSettings
from smoothband._model.side import RegressionSide
from smoothband._model.terms.base import RowValues
from smoothband._model.terms.design import PartDesign
from smoothband._model.terms.linear_part import LinearPart
from smoothband._model.terms.splines.winding import Turning, periods_along
from smoothband_engine.data.neighbours import ROUNDING
from smoothband_engine.data.pieces import pooled
from smoothband_engine.data.rows import NOTHING
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

#: The most pieces of a spline.
MOST_PIECES = 200
#: A cubic needs so many values.
LEAST_VALUES = 4
#: The rows at one mark are pooled in at least so many sets, whose differences show their noise.
_LEAST_SETS = 4
#: Few marks get more sets, up to so many pools in all.
_POOLS = 2_800


@dataclass(frozen=True)
class KnotTuning(Tuning):
    """How many pieces the spline of a smooth control has."""

    #: The trial has this many times n^0.3.
    trial_pieces: float = 1.0
    #: A column with at most this many values gets a coefficient for each.
    few_values: int = 8
    #: After the trial, a piece is this many bandwidths long.
    bandwidths_apart: float = 1.0
    #: All splines together leave this many rows for each piece.
    rows_a_piece: float = 6.0
    #: A trend has at most this many pieces in each period of a season. Two would mimic that.
    pieces_a_period: float = 1.3
    #: With a family, a piece holds this many expected events, or it could part them from the rest.
    events_a_piece: float = 10.0
    #: It also has a prior, by which a coefficient lies about this far from its neighbours' line.
    usual_bend: float = 4.0


KNOTS = KnotTuning()


@dataclass(frozen=True)
class Marked:
    """One group's rows in a smooth control."""

    values: RowValues
    marks: Floats
    #: The length of its circle, if it lies on one.
    turn: float | None
    #: Whether it is a time, along which slow noise is no part of its curve.
    timed: bool
    most_pieces: int
    #: For a time, the periods of the other columns that repeat along it.
    seasons: tuple[float, ...] = ()

    @property
    def turning(self) -> Turning:
        """Its values, and the length after which they might start again."""
        return self.values, self.turn or float(np.ptp(self.marks))

    def beside_seasons(self, rows: Sample, others: list[Turning]) -> "Marked":
        """Keep a trend too stiff to stand in for any other column that repeats along it."""
        if (
            not self.timed
            or not (periods := periods_along(rows, self.values, self.marks, others)).size
        ):
            return self
        most = round(KNOTS.pieces_a_period * np.ptp(self.marks) / periods.max())
        return replace(self, most_pieces=min(self.most_pieces, most), seasons=tuple(periods))

    def spline(self, places: Ints) -> Spline:
        """Return the spline with knots at some marks, as far as the rows then determine it."""
        marks, count = self.marks, self.marks.size
        if not self.turn:
            inner = np.unique(places[(places > 1) & (places < count - 2)])
            return Spline(np.concatenate([marks[:1], marks[inner], marks[-1:]]))
        if (places := np.union1d(places, 0)).size < LEAST_VALUES:
            places = np.arange(LEAST_VALUES) * count // LEAST_VALUES
        return Spline(np.append(marks[places], marks[0] + self.turn), on_circle=True)

    def by_rank(self, rows: int) -> Spline:
        """Return the trial's spline."""
        if (count := self.marks.size) <= KNOTS.few_values:
            return self.spline(np.arange(count))
        pieces = min(round(KNOTS.trial_pieces * rows**0.3), count // 4, self.most_pieces)
        return self.spline(np.arange(pieces) * count // max(pieces, 1))

    def by_bandwidth(
        self, trial: LinearPart, spline: Spline, coefficients: Floats, least_weight: float
    ) -> Spline:
        """Return the spline that the trial's partial residuals call for.

        Along time it also follows x. A season that is faint in y, next to its noise, still biases
        the curve of an x that has the same season.
        """
        if self.marks.size <= KNOTS.few_values:
            return spline
        sets = min(max(_POOLS // self.marks.size, _LEAST_SETS), trial.blocks.count)
        weights, distances, scores, *of_x = trial.designs.total(_pooled, self, sets).T
        by_mark, filled = weights.sum(axis=1), weights > 0
        z, w = (
            (self.marks + distances.sum(axis=1) / by_mark).repeat(filled.sum(axis=1)),
            weights[filled],
        )
        lines = [scores[filled] / w + spline.at(z, coefficients), *(x[filled] / w for x in of_x)]
        with suppress(DataError):
            h = np.min([self._bandwidths(z, y, w) for y in lines], axis=0)
            windows = np.append(0, np.cumsum(np.diff(self.marks) / h))
            return self.spline(self._spaced(windows, by_mark, least_weight))
        return spline

    def _bandwidths(self, z: Floats, y: Floats, weights: Floats) -> Floats:
        """Return those of a curve through some pooled rows, between each mark and the next."""
        settings = RegressionSettings(p=1)
        if z.size < settings.least_rows(True):
            raise DataError("Too few rows for the ladder.")
        neighbours = Neighbours(settings.nnmatch, ROUNDING)
        rows = Sample(sorted_part({"x": z, "y": y, "weights": weights}, 0.0, neighbours)[0])
        search = Search(memory="in time" if self.timed else "never")
        errors = search.estimated_from(Observed(rows, [rows], self.seasons))
        side = RegressionSide(rows, settings, Steadied(vce=settings.variance), weighted=True)
        return side.climb(errors)((self.marks[1:] + self.marks[:-1]) / 2).h

    def _spaced(self, windows: Floats, weights: Floats, least_weight: float) -> Ints:
        """Return the marks that lie evenly in bandwidths, with enough weight between them."""
        pieces = int(np.clip(round(windows[-1] / KNOTS.bandwidths_apart), 1, self.most_pieces))
        # A hair's breadth keeps rounding from choosing between two marks on an even scale.
        wanted = windows[-1] * (np.arange(1, pieces) / pieces + 1e-7)
        below, kept = np.cumsum(weights) - weights, [0]
        for place in np.interp(wanted, windows, np.arange(windows.size)).round().astype(np.int64):
            if min(below[place] - below[kept[-1]], weights.sum() - below[place]) >= least_weight:
                kept.append(place)
        return np.array(kept)


def _pooled(design: PartDesign, column: Marked, sets: int) -> Floats:
    """Return one part's sums between the marks. The blocks of x are dealt to the sets in turn."""
    blocks, values = design.blocks, column.values(design.data)
    weights = blocks.w if blocks.w.strides[0] else NOTHING
    sums = pooled(values, column.marks, blocks.cuts, sets, weights, design.scores)
    if column.timed:
        # The number of its block stands for the rank of x.
        ranks = blocks.weighted(blocks.at_rows(np.arange(float(blocks.count))))
        sums = np.dstack(
            [sums, pooled(values, column.marks, blocks.cuts, sets, weights, ranks)[..., 2]]
        )
    return np.roll(sums, blocks.span.start, axis=0)
