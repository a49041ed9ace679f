"""The grain of a large sample: fine structure that is significant, and of no interest.

List prices, timetables and two instruments that round differently leave bends at every scale. The
bend of a smooth curve vanishes in narrow windows, so what a run of them still shows is noise. It is
measured on each rung, and the wider rungs are judged against it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.errors.base import Errors
from smoothband._select.adaptive import Climb, smoothed_crossings
from smoothband._select.ladder import NULL_BEND, Evidence, Ladder
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.runtime.jit import Floats, Mask

#: A smaller sample has too few narrow windows to show a grain.
LEAST_ROWS = 6_000
#: One window in twenty bends by more than this, where the polynomial fits.
_RARE_BEND = 6.0


@dataclass(frozen=True)
class GrainTuning(Tuning):
    """How the grain is measured, and when it counts."""

    #: A rung is judged against the grain this many rungs below, where its own bend has vanished.
    rungs_below: int = 3
    #: Once a grain is known to be there, it is taken from this many rungs below.
    rungs_below_if_found: int = 2
    #: The grain is the mean bend of this many windows to a side.
    run: int = 20
    #: One window counts as at most this many times the grain so far, as a real feature's would not.
    most_bend: float = 8.0
    #: A window shows the grain only if it holds this many distinct values.
    least_values: int = 8
    #: A rung with fewer such windows shows the curve, and keeps the grain of the one below.
    least_windows: int = 30
    #: There is none if under this share of narrow windows have a bend that 5% have by chance.
    quiet_share: float = 0.06
    #: A regression has a grain if that widens the crossings of half its rows by this factor.
    least_change: float = 1.3
    #: So has a density, whose grain may lie in a part of its range, at this share of its rows.
    density_share: float = 0.2
    #: A grain may also lie in needles, which would take over this many crossings to follow.
    scribble: float = 100.0
    #: It must then lower that number by this factor.
    fewer_windows: float = 1.35
    #: A density seldom has real needles, and needs only this factor.
    fewer_of_density: float = 1.15
    #: A scribble is also grain if the usual bend is over this multiple of its null on many rungs.
    rough_level: float = 1.5
    #: That takes this many rungs.
    rough_rungs: int = 7
    #: It must grow by less than this factor from rung to rung, which a smooth curve's passes.
    most_growth: float = 3.0
    #: Nor may it fall below this share of its height, as that of a regular pattern does.
    least_kept: float = 0.45
    #: Noise that was inferred from adjacent values is too large if windows show under this share.
    overstated: float = 0.3
    #: Under a grain, a crossing holds at least this share of the rows.
    least_share: float = 0.06
    #: Under a grain, up to this multiple of the bandwidth is not ``oversmoothed``.
    most_adjust: float = 2.0


GRAIN = GrainTuning()


class Grain(NamedTuple):
    """The variance that the windows along x show, over that which the errors give them."""

    knots: Floats
    ratio: Floats

    def at(self, points: Floats) -> Floats:
        """Return the ratio at some points."""
        return np.interp(points, self.knots, self.ratio)


def _runs(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean of a run to the left of each entry, and that of one to its right."""
    run = min(GRAIN.run, values.size)
    means, first = np.convolve(values, np.full(run, 1 / run), "valid"), np.arange(values.size)
    return means.take(first - run + 1, mode="clip"), means.take(first, mode="clip")


def _ratios(climb: Climb, shows: Mask, *, found: bool, on_finest: bool) -> Floats:
    """Return the grain that each window is judged against, from the windows that show it.

    Until it is ``found``, the quieter side counts, so that a rough stretch beside a smooth one does
    not pass for grain. ``on_finest`` lets the first rungs be judged against themselves.
    """
    ladder, ratios = climb.ladder, np.ones(climb.ladder.h.size)
    below, measured = GRAIN.rungs_below_if_found if found else GRAIN.rungs_below, list[Grain]()
    for rung in ladder.by_rung():
        nodes, shown = ladder.nodes[rung], shows[rung]
        if np.count_nonzero(shown) >= GRAIN.least_windows:
            bends = climb.evidence.bend[rung][shown] / NULL_BEND
            so_far = measured[-1].at(nodes[shown]) if measured else np.median(bends)
            left, right = _runs(np.minimum(bends, GRAIN.most_bend * np.maximum(so_far, 1)))
            level = (left + right) / 2 if found else np.minimum(left, right)
            measured.append(Grain(nodes[shown], level))
        elif measured:
            measured.append(measured[-1])
        if len(measured) > below * (not on_finest):
            ratios[rung] = measured[max(len(measured) - 1 - below, 0)].at(nodes)
    return ratios


def _is_rough(climb: Climb, shows: Mask) -> bool:
    """Tell whether the usual bend grows slowly from rung to rung, and never averages out."""
    of_rungs = (climb.evidence.bend[rung][shows[rung]] for rung in climb.ladder.by_rung())
    levels = np.array([np.median(bends) for bends in of_rungs if bends.size >= GRAIN.least_windows])
    levels = np.maximum(levels / (NULL_BEND * np.log(2)), 1)
    return bool(
        np.count_nonzero(levels > GRAIN.rough_level) >= GRAIN.rough_rungs
        and (levels[1:] < GRAIN.most_growth * levels[:-1]).all()
        and (levels > GRAIN.least_kept * np.maximum.accumulate(levels)).all()
    )


def _judged(climb: Climb, ratios: Floats) -> Climb:
    """Return what the ladder shows if each window's noise is some multiple of what was assumed."""
    ladder, (bend, rows, excess), threshold, _ = climb
    evidence = Evidence(bend / ratios, rows, excess)
    return Climb(ladder, evidence, threshold, smoothed_crossings(ladder, evidence, threshold))


def _over_rows(ladder: Ladder, at_knots: Floats, level: float) -> float:
    """Return a quantile over the rows of some values at the knots."""
    at_rows = np.sort(np.interp(ladder.percentiles, ladder.knots, at_knots))
    return float(at_rows[round(level * (at_rows.size - 1))])


def _smoothed(knots: Floats, values: Floats, reach: Floats) -> Floats:
    """Return the geometric mean of some values within about a reach of each knot."""
    weights = np.gradient(knots) / (1 + np.square((knots[:, None] - knots) / reach[:, None])) ** 3
    return np.exp(np.einsum("ij,j", weights, np.log(values)) / weights.sum(axis=1))


def _crossings_along(ladder: Ladder, crossing: Floats) -> float:
    """Count the crossings that it takes to get from the first knot to the last."""
    return float(np.trapezoid(1 / crossing, ladder.knots))


def _is_quiet(climb: Climb) -> bool:
    """Tell whether the windows well below the crossings bend no more often than by chance."""
    ladder = climb.ladder
    below = ladder.h < np.interp(ladder.nodes, ladder.knots, climb.crossing) / 2
    rare = np.count_nonzero(climb.evidence.bend[below] > _RARE_BEND)
    return bool(rare < GRAIN.quiet_share * np.count_nonzero(below))


def beyond_grain(climb: Climb, errors: Errors, *, of_density: bool) -> tuple[Climb, Grain | None]:
    """Return the crossings of what stands out from the grain, and the grain, if there is one."""
    ladder, rows = climb.ladder, climb.ladder.sample
    if not errors.may_have_grain or np.size(rows.n) > 1 or rows.once.n < LEAST_ROWS:
        return climb, None
    before, inferred = _crossings_along(ladder, climb.crossing), errors.label == "by value"
    if not inferred and before <= GRAIN.scribble and _is_quiet(climb):
        return climb, None
    values = rows.count_distinct(UNIFORM, ladder.nodes, ladder.h, GRAIN.least_values)
    shows = values >= GRAIN.least_values
    # What the finest rungs of a regression show is left to the search for shared values.
    ratios = _ratios(climb, shows, found=False, on_finest=of_density)
    usual = _over_rows(ladder, ladder.at_knots(ratios, climb.crossing), 0.5)
    if inferred and usual < GRAIN.overstated:
        # Such noise cancels in wider windows, as that of two interleaved scales does.
        ratios = _ratios(climb, shows, found=True, on_finest=True).clip(
            1 / climb.evidence.excess, 1
        )
        ratios[~shows] = 1
    else:
        if of_density:
            # Even a window of few values shows how unevenly they are filled.
            shows = values > 0
            ratios = _ratios(climb, shows, found=False, on_finest=True)
        if ratios.max() < GRAIN.least_change:
            return climb, None
        calmer = _judged(climb, np.maximum(ratios, 1)).crossing
        level = 1 - GRAIN.density_share if of_density else 0.5
        widespread = _over_rows(ladder, calmer / climb.crossing, level) >= GRAIN.least_change
        after = _crossings_along(ladder, calmer)
        fewer = GRAIN.fewer_of_density if of_density else GRAIN.fewer_windows
        in_scribble = before > GRAIN.scribble and (
            before > fewer * after or _is_rough(climb, shows)
        )
        if not (widespread or in_scribble):
            return climb, None
        ratios = np.maximum(_ratios(climb, shows, found=True, on_finest=True), 1)
    least_rows = int(GRAIN.least_share * rows.once.n)
    too_narrow = np.where(climb.evidence.rows < least_rows / 2, np.inf, 1.0)
    judged, least = _judged(climb, too_narrow * ratios), rows.nearest(ladder.knots, least_rows)
    crossing = np.maximum(judged.crossing, least)
    ratio = _smoothed(ladder.knots, ladder.at_knots(ratios, crossing), crossing)
    return judged._replace(crossing=crossing), Grain(ladder.knots, ratio)
