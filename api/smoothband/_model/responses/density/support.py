"""Where a density ends: at a bound that is given or that rows crowd against, or nowhere."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._select.density_probe import Amounts
from smoothband_engine.runtime.jit import Floats

#: The levels at which all rows are located.
_TWENTIETHS = np.linspace(0, 1, 21)
#: The levels at which the outer rows are located.
_LEVELS = np.linspace(0, 1, 33)
#: The weights of a mean over those levels.
_TRAPEZOID = np.r_[0.5, np.ones(_LEVELS.size - 2), 0.5] / (_LEVELS.size - 1)


@dataclass(frozen=True)
class SupportTuning(Tuning):
    """When the outer rows crowd against a bound, and do not thin out into a tail."""

    #: The outer rows number this many times the root of all rows.
    outer_per_root: float = 2.0
    #: The outer rows are at most this share of all rows.
    most_outer_share: float = 0.4
    #: The outer rows crowd if their mean place is below this share of the way inwards. It is 1/2 at
    #: a bound, and 2/3 or more in a tail.
    crowded_place: float = 0.6
    #: That limit rises by this over the root of their number, for each factor e by which they are
    #: denser than usual.
    lean: float = 0.45
    #: The usual density of the outer rows, as a share of that of the middle half.
    usual_density: float = 0.35
    #: That share gains this times the share of outer rows, since many reach into the bulk.
    small_sample_gain: float = 1.3


SUPPORT = SupportTuning()


def _crowding(distances: Floats, rows: float, level: float) -> bool:
    """Tell whether outer rows, at even levels of their distance from the end, crowd against it."""
    place = distances @ _TRAPEZOID / distances[-1]
    lean = SUPPORT.lean * min(max(np.log(level), -1), 2) / np.sqrt(rows)
    return not place > SUPPORT.crowded_place + lean


class Ranked(Protocol):
    """A column whose order statistics are at hand."""

    @property
    def lowest(self) -> float:
        """Its least value."""

    @property
    def highest(self) -> float:
        """Its greatest."""

    def quantiles(self, levels: Floats) -> Floats:
        """Return some quantiles."""


def crowded_limits(sample: Ranked, amounts: Amounts, outer: Floats, draws: float) -> Floats:
    """Return the bounds that rows crowd against, and infinity for an end that has a tail.

    ``outer`` is as far as the amounts reach, and ``draws`` the effective number of rows.
    """
    share = min(SUPPORT.outer_per_root / np.sqrt(draws), SUPPORT.most_outer_share)
    levels = np.concatenate([share * _LEVELS, _TWENTIETHS, 1 - share * _LEVELS])
    points = np.unique(np.append(sample.quantiles(levels), outer))
    rows = amounts.running(points)[0]
    rows = (rows - rows[0]) / (rows[-1] - rows[0])
    middle = 0.5 / np.ptp(np.interp([0.25, 0.75], rows, points))
    usual = middle * (SUPPORT.usual_density + SUPPORT.small_sample_gain * share)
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
