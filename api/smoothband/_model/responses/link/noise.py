"""The noise of a working response whose rows are independent: the family's, times a dispersion."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._core.errors.excess import MEDIAN_SQUARE
from smoothband._core.scores.mean import LADDER_NOISE, MeanBends, MeanScores
from smoothband._core.scores.residuals import under_unit_noise
from smoothband._core.scores.steadied import Steadied
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband._model.bridges import FEW_VALUES
from smoothband._model.responses.link.counts import newton_steps, row_variances
from smoothband._model.responses.link.outcomes import Family
from smoothband._model.responses.link.tuning import FAMILY
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import repeats
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores

#: Shares without any noise still count as finitely many events.
_LEAST_EVENT = 1e-12
#: A larger sample has enough rows for every window, however many trials each holds.
_TABLE_ROWS = 200
_NEIGHBOURS = np.array([1.0, 1, 0, 1, 1])
_FOURTH = np.array([1.0, -4, 6, -4, 1])


def _modelled(part: Part) -> Part:
    return Part(Rows(part.rows.x, w=part.rows.w / np.sqrt(row_variances(part))))


def _by_value(part: Part) -> tuple[Floats, Floats, Ints | None]:
    """Return what each row tells its neighbours, the same for each value, and the values' rows.

    That is its variance, and that times its step and times itself. A neighbour so counts by its
    precision, since one with a low mean has a wild response.
    """
    variance, starts = row_variances(part), part.group_starts()
    lines = np.array([variance, variance * newton_steps(part), variance * variance])
    if starts is None:
        return lines, lines, None
    return lines, np.add.reduceat(lines, starts, axis=1), np.diff(starts, append=variance.size)


def _outermost(part: Part) -> tuple[Floats, Floats]:
    """Return the sums of the first two values, and those of the last two."""
    _, sums, _ = _by_value(part)
    return sums[:, :2].copy(), sums[:, -2:].copy()


def _beside_neighbours(part: Part, outermost: list[tuple[Floats, Floats]]) -> tuple[Floats, ...]:
    """Return each row's squared step from its neighbours, and the parts of its variance.

    Neighbours are the other rows of its value, and if those are few the two values to each side.
    The parts are the row's and the neighbours' under the family, and the neighbours' under a noise
    of size 1 on the link.
    """
    none, k = np.zeros((3, 2)), part.number
    before = np.hstack([none, *(last for _, last in outermost[max(k - 2, 0) : k])])[:, -2:]
    after = np.hstack([*(first for first, _ in outermost[k + 1 : k + 3]), none])[:, :2]
    of_rows, sums, counts = _by_value(part)
    others = [np.convolve(line, _NEIGHBOURS, "valid") for line in np.hstack([before, sums, after])]
    if counts is not None:
        at_value = sums.repeat(counts, axis=1) - of_rows
        # One row may hold all of a value's variance, to rounding.
        few = (counts < _NEIGHBOURS.size).repeat(counts) | (at_value[0] < 1e-9 * of_rows[0])
        others = list(at_value + few * np.repeat(others, counts, axis=1))
    around, total, squares = others
    step = newton_steps(part) - total / around
    return step * step, 1 / of_rows[0], 1 / around, squares / (around * around)


def _shown(part: Part, outermost: list[tuple[Floats, Floats]], frailty: float) -> Part:
    """Return the rows weighted by the noise that they show next to their neighbours.

    ``frailty`` is the variance of a noise on the link, which tells how much of it is the row's.
    """
    squares, of_row, of_others, on_link = _beside_neighbours(part, outermost)
    if frailty:
        of_row, of_others = of_row + frailty, of_others + frailty * on_link
    return Part(Rows(part.rows.x, w=part.rows.w * np.sqrt(squares * of_row / (of_row + of_others))))


def _frailty_sums(part: Part, outermost: list[tuple[Floats, Floats]]) -> Floats:
    """Return the moments of the dispersion that rows show, and of what a frailty of 1 would add."""
    squares, of_row, of_others, on_link = _beside_neighbours(part, outermost)
    lines = np.array([of_row + of_others, 1 + on_link, squares]) / (of_row + of_others)
    # Rows of many events would otherwise decide alone.
    weight = 1 / (1 + lines[1] * FAMILY.usual_frailty) ** 2
    return np.einsum("an,bn,n->ab", lines, lines, weight)


def _frailty(side: Sample, outermost: list[tuple[Floats, Floats]]) -> float:
    """Return the variance of a noise on the link, if the rows' dispersion grows with their size."""
    sums = np.sum(side.each(_frailty_sums, outermost), axis=0)
    moments = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]
    slope, correlation = (
        moments[0, 1] / moments[0, 0],
        moments[0, 1] / np.sqrt(np.prod(np.diag(moments))),
    )
    if not (moments[0, 0] > 1e-9 * sums[1, 1] and correlation * np.sqrt(side.n) > FAMILY.frailty_z):
        return 0.0
    return float(slope / max((sums[0, 2] - slope * sums[0, 1]) / sums[0, 0], 1e-3 * slope, 0.0))


def _responses(part: Part) -> Floats:
    return np.array([part.rows.y, row_variances(part)])


def _dispersion_of_table(side: Sample) -> tuple[float, float]:
    """Return the dispersion in the fourth differences of a few rows: their mean, and median."""
    response, variance = np.hstack(side.once.each(_responses))
    squares = np.convolve(response, _FOURTH, "valid") ** 2
    ratios = squares / np.convolve(1 / variance, _FOURTH**2, "valid")
    return float(ratios.mean()), float(np.median(ratios) / MEDIAN_SQUARE)


def _times(part: Part, factor: float) -> Part:
    return Part(part.rows._replace(w=factor * part.rows.w))


def _variance(part: Part) -> float:
    return row_variances(part).sum()


def _squared_weights(part: Part) -> float:
    return np.einsum("i,i", part.rows.w, part.rows.w)


class Sizes(NamedTuple):
    """One side's rows, with the weights under which unit noise gives a working fit's variance."""

    #: By the family, and as neighbours show it.
    modelled: Sample
    shown: Sample
    #: The ratio of the two over all rows.
    dispersion: float
    #: The mean variance that the family gives a row's y.
    variance_a_row: float
    #: The dispersion of independent events, or 0 if that is not known.
    least: float

    @classmethod
    def of(cls, side: Sample, least: float, *, sized: bool) -> "Sizes":
        """The side holds the working response and weights. ``sized`` rows may differ in size."""
        outermost = side.each(_outermost)
        frailty = _frailty(side, outermost) if sized else 0.0
        both = side.rebuilt(_modelled), side.rebuilt(_shown, outermost, frailty)
        sums = (partial(rows.each, _squared_weights) for rows in both)
        modelled, shown, variance = map(sum, side.together(*sums, partial(side.each, _variance)))
        sizes = cls(*both, float(shown / modelled), variance / side.n, least)
        if _FOURTH.size <= side.once.n <= FEW_VALUES and not repeats(side.once):
            # In a table, neighbours differ by the curve, or a narrow pilot has taken their noise.
            mean, median = _dispersion_of_table(side)
            dispersion = min(mean, FAMILY.curve_ratio * median)
            most = FAMILY.curve_ratio * max(dispersion, least)
            if not FAMILY.least_shown * dispersion <= sizes.dispersion <= most:
                even = sizes.modelled.rebuilt(_times, np.sqrt(dispersion))
                return sizes._replace(shown=even, dispersion=dispersion)
        return sizes

    def event(self, family: Family) -> float:
        """Return what one event adds to y. For shares and other amounts, their dispersion tells."""
        if self.least:
            return self.least
        return float(np.clip(self.dispersion, _LEAST_EVENT, 1 if family.logit else np.inf))

    def variances(self, batch: list[Scores]) -> tuple[Floats, Floats]:
        """Return those of some estimates: by the family, and as neighbours show them."""
        batch = [under_unit_noise(scores) for scores in batch]
        return np.array(self.modelled.totals(batch)), np.array(self.shown.totals(batch))


@dataclass(frozen=True, kw_only=True)
class FamilyNoise(Steadied):
    """Where events are few, neighbours say too little of the noise, and the family must."""

    sizes: Sizes
    family: Family

    @property
    def draws_a_row(self) -> float:
        draws = self.sizes.variance_a_row / self.sizes.event(self.family)
        # A trial has a variance of a quarter at most.
        draws *= 4 if self.family.logit else 1
        return max(draws, 1.0) if self.sizes.modelled.once.n <= _TABLE_ROWS else 1.0

    def _dispersion(self, in_window: Floats, events: Floats | Ints) -> Floats:
        """Steady the dispersion of windows with so many events by the side's."""
        pooled = FAMILY.pooled_events
        blend = events * np.nan_to_num(in_window) + pooled * self.sizes.dispersion
        blend /= events + pooled
        return blend.clip(self.sizes.least, 1 if self.family.yes_or_no else np.inf)

    def bend_variance(self, bends: MeanBends) -> Floats:
        if self.vce.clustered:
            return super().bend_variance(bends)
        modelled, shown = np.nan_to_num(self.sizes.variances(bends.weights)).mean(axis=1)
        nearby = bends.ladder.mean_nearby(
            np.nan_to_num(shown / modelled), LADDER_NOISE.nearby_nodes
        )
        steadied = modelled * self._dispersion(nearby, bends.fit.factors.size)
        # One event where few are expected is a large bend, but shows as much noise.
        return np.maximum(shown, steadied) * self.inflation

    def uncertainty(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        modelled, shown = self.sizes.variances(scores.weights)
        of_level = self.sizes.variances(scores.level_weights)[0] if scores.deriv else modelled
        events = np.minimum(1 / (of_level[1] * self.sizes.event(self.family)), scores.size / 2)
        factor = np.sqrt(self._dispersion(shown[1] / modelled[1], events))
        # Without a floor from the family, a few rows are all that the dispersion rests on.
        rows = np.inf if self.sizes.least else self.sizes.modelled.once.n
        df, parts = np.minimum(scores.size / 2 + FAMILY.pooled_events, rows / 2), []
        for variance, weights, joint in zip(modelled, scores.weights, wanted.cov, strict=True):
            cov = self.sizes.modelled.gram(under_unit_noise(weights)) if joint else None
            parts.append(Uncertainty(np.sqrt(variance), cov, df).times(factor))
        return parts
