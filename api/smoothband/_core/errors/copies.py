"""Copies in a density, such as a school's size given for each of its pupils.

The counts of adjacent values then differ far more than chance allows. The excess tells what share
of the pairs of rows at one value are one draw, and not two that happened to agree.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smoothband._base.tuning import Tuning
from smoothband._core.errors.excess import ByValues, find_excess
from smoothband_engine.cdf.tally import Tally
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class CopiesTuning(Tuning):
    """How the values of a density are numbered as a scale, on which copies are looked for."""

    #: With a smaller share of rows that repeat a value, copies hardly add to a variance.
    least_repeats: float = 0.05
    #: Values lie on a scale, perhaps a transformed one, if the logs of their gaps bend by less.
    regular_bend: float = 0.1
    #: Off such a scale, the step is the least of this many gaps to each side.
    nearby_gaps: int = 25
    #: A longer gap counts as this many steps, beyond which counts do not enter each other's
    #: residuals.
    most_steps: int = 4
    #: A scale is crowded if this share of the steps around a typical row have rows.
    crowded_share: float = 0.75


COPIES = CopiesTuning()


class Copies(NamedTuple):
    """How many of the other rows at its value a row is a copy of. That is linear between knots."""

    knots: Floats
    #: Their share; or if the scale is ``crowded``, so that each value has many draws, their number.
    size: Floats
    crowded: bool

    def squares(self, values: Floats, masses: Floats, squares: Floats) -> Floats:
        """Return the variance of the masses at some values, from their rows' squared masses."""
        pairs, size = np.maximum(masses**2 - squares, 0), np.interp(values, self.knots, self.size)
        return squares + np.minimum(size * (squares if self.crowded else pairs), pairs)

    def inflated(self, tally: Tally) -> Tally:
        """Return a tally whose squares are those variances."""
        return tally._replace(squares=self.squares(tally.values, tally.masses, tally.squares))


def with_copies(part: Part, copies: Copies) -> Part:
    """Return the part with masses whose squares add up to the variance at each value."""
    if (starts := part.group_starts()) is None:
        return part
    mass = np.broadcast_to(part.mass, part.rows.x.shape)
    masses, squares = (np.add.reduceat(line, starts) for line in (mass, mass * mass))
    factor = np.sqrt(copies.squares(part.rows.x[starts], masses, squares) / squares)
    return replace(
        part, mass=mass * np.nan_to_num(factor).repeat(np.diff(starts, append=mass.size))
    )


def _sites(values: Floats, counts: Floats) -> Ints:
    """Number the values as the steps of a scale, on which unused steps keep their places."""
    gaps = np.diff(values)
    bends, weights = np.abs(np.diff(np.log(gaps), 2)), np.minimum(counts[1:-2], counts[2:-1])
    regular = weights @ (bends < COPIES.regular_bend) > 0.5 * weights.sum()
    reach = 1 if regular else COPIES.nearby_gaps
    step = sliding_window_view(np.pad(gaps, reach, "edge"), 2 * reach + 1).min(axis=1)
    return np.append(0, np.cumsum(np.floor(gaps / step + 0.41).clip(1, COPIES.most_steps))).astype(
        np.int64
    )


def copies_on_scale(x: Floats, counts: Floats, run: Floats) -> Copies | None:
    """Return the copies among the counts of consecutive steps, which lie at ``x``."""
    if counts.size < 9:
        return None
    usual = np.convolve(np.pad(counts, 4, "edge"), np.full(9, 1 / 9), "valid")
    occupied = np.convolve(counts > 0, np.full(9, 1 / 9), "same")
    crowded = bool(counts @ occupied > COPIES.crowded_share * counts.sum())
    basis = counts if crowded else counts * np.maximum(counts - 1, 0)
    steps = ByValues(np.arange(counts.size, dtype=float), run, counts, counts, usual, basis)
    excess = find_excess(steps, x, within_df=1e9)
    return excess and Copies(excess.knots, excess.size, crowded)


def find_copies(values: Floats, counts: Floats, run: Floats) -> Copies | None:
    """Return the copies among some values, of which those of one ``run`` are consecutive."""
    if values.size < 8 or values.size > (1 - COPIES.least_repeats) * counts.sum():
        return None
    sites = _sites(values, counts)
    every, at_sites = np.arange(sites[-1] + 1), np.zeros(sites[-1] + 1)
    at_sites[sites] = counts
    return copies_on_scale(np.interp(every, sites, values), at_sites, np.interp(every, sites, run))
