"""Where a density ends: at a bound that is given or that rows crowd against, or nowhere."""

import numpy as np

from smoothband._select.density_probe import Amounts
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats

#: The outer rows number this many times the root of all, and are at most this share of them.
_OUTER, _MOST_OUTER = 2.0, 0.4
#: Their mean place is 1/2 of the way inwards at a bound, and 2/3 or more in a tail.
_CROWDED = 0.6
#: That limit moves by this over the root of their number, for each factor e by which they are
#: denser than this share of the middle half of the rows.
_LEAN, _USUAL_DENSITY = 0.45, 0.35
#: That share is higher by this times theirs, since many outer rows reach into the bulk.
_IN_SMALL_SAMPLES = 1.3
_LEVELS, _TWENTIETHS = np.linspace(0, 1, 33), np.linspace(0, 1, 21)
#: The weights of a mean over those levels.
_TRAPEZOID = np.r_[0.5, np.ones(_LEVELS.size - 2), 0.5] / (_LEVELS.size - 1)


def _crowding(distances: Floats, rows: float, level: float) -> bool:
    """Tell whether outer rows, at even levels of their distance from the end, crowd against it."""
    place = distances @ _TRAPEZOID / distances[-1]
    lean = _LEAN * min(max(np.log(level), -1), 2) / np.sqrt(rows)
    return not place > _CROWDED + lean


def crowded_limits(
    sample: Sample, amounts: Amounts, outer: tuple[float, float], draws: float
) -> Floats:
    """Return the bounds that rows crowd against, and infinity for an end that has a tail.

    ``outer`` is as far as the amounts reach, and ``draws`` the effective number of rows.
    """
    share = min(_OUTER / np.sqrt(draws), _MOST_OUTER)
    levels = np.concatenate([share * _LEVELS, _TWENTIETHS, 1 - share * _LEVELS])
    points = np.unique(np.append(sample.quantiles(levels), outer))
    rows = amounts.running(points)[0]
    rows = (rows - rows[0]) / (rows[-1] - rows[0])
    middle = 0.5 / np.ptp(np.interp([0.25, 0.75], rows, points))
    usual = middle * (_USUAL_DENSITY + _IN_SMALL_SAMPLES * share)
    limits = np.array([-np.inf, np.inf])
    for k, (start, inwards) in enumerate(((0, 1), (1, -1))):
        distances = np.abs(np.interp(start + inwards * share * _LEVELS, rows, points) - outer[k])
        if _crowding(distances, share * draws, share / distances[-1] / usual):
            # The outermost row lies about one spacing inside its bound, unless it has a cell.
            spacing = (
                distances[-1] / (share * draws) * (outer[k] in (sample.lowest, sample.highest))
            )
            limits[k] = outer[k] - inwards * spacing
    return limits
