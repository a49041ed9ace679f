"""A sample as a series: one cell for each step of time, with the mean of the rows in it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import Values, every_value, repeats, tabulate_values
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.lazy import lazy

#: The gaps that are looked at to find the step.
_EXAMINED = 2000
#: The first so many rows rule most numbers out.
_HEAD = 200
#: Fewer times than this say too little of a memory.
LEAST_TIMES = 20


@dataclass(frozen=True)
class LatticeTuning(Tuning):
    """When the values of x are taken for the steps of a series."""

    #: A gap is a whole number of steps if it is within this share of a step of one, as months and
    #: the days that summer time shortens are.
    tolerance: float = 0.15
    #: Times lie on a lattice if this share of their gaps are whole numbers of steps.
    least_share_whole: float = 0.95
    #: The most cells for each time. Sparser times are rounded to a longer step.
    most_cells_per_time: int = 12
    #: Numbers are taken for times if they have no ties, and fill this share of a lattice.
    least_fill: float = 0.4
    #: Tied numbers are taken for times if they fill this share of a lattice, about evenly.
    least_tied_fill: float = 0.65
    #: Their rows are about even if few steps have over this multiple of the median's, or a share.
    most_uneven: float = 4.0
    #: They need this many steps, if the rows at one are seen to share their noise.
    least_shared_steps: int = 40
    #: With this many steps they need not show that. Ages have fewer.
    least_numbered_steps: int = 120


LATTICE = LatticeTuning()


class Steps(NamedTuple):
    """Where some ascending times lie, counted in steps from the first."""

    step: float
    #: Each time's cell, or None if each has the next one.
    sites: Ints | None
    #: Whether the times lie on a lattice, and are not merely rounded to one.
    regular: bool

    @classmethod
    def of(cls, x: Floats) -> "Steps":
        """Find the step."""
        gaps = np.diff(x)
        if gaps.max() < (1 + LATTICE.tolerance) * gaps.min():
            return cls(float(x[-1] - x[0]) / gaps.size, None, True)
        some = np.sort(gaps[:: 1 + gaps.size // _EXAMINED])
        step, middle = (
            some[(some.size - 1) // 10],
            (some[some.size // 2] + some[~(some.size // 2)]) / 2,
        )
        step = some[np.abs(some / step - 1) < LATTICE.tolerance].mean()
        # No memory outlasts a gap that is as long as all the rest, as that to a stray date is.
        gaps = np.minimum(gaps, gaps.size * middle)
        whole = np.abs(some / step - np.maximum(np.round(some / step), 1)) < LATTICE.tolerance
        least = gaps.mean() / LATTICE.most_cells_per_time
        if regular := bool(whole.mean() >= LATTICE.least_share_whole and step >= least):
            sites = np.cumsum(np.round(gaps / step))
        else:
            step = max(middle, least)
            sites = np.round(np.cumsum(gaps) / step)
        return cls(float(step), np.append(0, sites).astype(np.int64), regular)

    @property
    def fill(self) -> float:
        """The times for each cell."""
        return 1.0 if self.sites is None else self.sites.size / (self.sites[-1] + 1)


@dataclass(frozen=True)
class SideCells:
    """The consecutive cells of one side, which any number of series may share."""

    #: The number of the first, counted from the group's.
    first: int
    #: The mean x of each cell's rows. An empty cell lies between its neighbours.
    x: Floats
    #: Their total weight, and the sum of their squared weights. None if each cell is one row.
    weights: Floats | None
    squares: Floats | None
    #: The cell of each time, counted from the first; None if each time has the next one.
    of_time: Ints | None = None

    @classmethod
    def of(cls, times: Values, sites: Ints | None, first: int) -> "SideCells":
        """Put the times of one side into their cells. Without ``sites`` they start at ``first``."""
        if sites is None:
            weights = (None, None) if times.plain else (times.weights, times.squares)
            return cls(first, times.x, *weights)
        cell = sites - sites[0]
        total, squares = (
            floats(np.bincount(cell, line)) for line in (times.weights, times.squares)
        )
        share, filled = times.weights / total[cell], np.flatnonzero(total)
        x = np.interp(np.arange(total.size), filled, np.bincount(cell, share * times.x)[filled])
        return cls(int(sites[0]), x, total, squares, cell)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.x.size

    def means(self, series: Sequence[Values]) -> Matrix:
        """Return the (series, cells) means of y, which are 0 in an empty cell."""
        lines = [times.means for times in series]
        if self.of_time is not None and self.weights is not None:
            share = series[0].weights / self.weights[self.of_time]
            lines = [floats(np.bincount(self.of_time, share * line)) for line in lines]
        return lines[0][None] if len(lines) == 1 else np.array(lines)

    def filled(self) -> Ints | None:
        """Return the cells that have rows, or None if all do."""
        return None if self.weights is None or self.weights.all() else np.flatnonzero(self.weights)

    def unit_variance(self, cells: slice = slice(None)) -> Floats | None:
        """Return the variance of each cell's mean if rows had independent noise of size 1."""
        if self.weights is None or self.squares is None:
            return None
        weights, squares = self.weights[cells], self.squares[cells]
        return np.divide(squares, weights**2, out=np.zeros(weights.size), where=weights > 0)


def times_of(sides: Sequence[Sample]) -> list[Values]:
    """Return what the rows at each time hold, for each side of a group."""
    return sides[0].for_each(every_value, sides)


def variance_within(sides: Sequence[Values]) -> float:
    """Return the variance of y among the rows at one time, or 0 if each time has one row."""
    freedom = sum((times.weights - times.squares / times.weights).sum() for times in sides)
    return float(sum(times.deviations.sum() for times in sides) / freedom) if freedom > 0 else 0.0


def _head(part: Part) -> Floats:
    return part.rows.x[:_HEAD]


def starts_like_times(sample: Sample) -> bool:
    """Tell whether the first rows could be those of a lattice with one row at most steps."""
    x = np.concatenate(sample.each(_head))[:_HEAD]
    if x.size < LEAST_TIMES or (x[1:] == x[:-1]).any():
        return False
    return (steps := Steps.of(x)).regular and steps.fill >= LATTICE.least_fill / 2


def numbers_its_times(sample: Sample, *, shared: bool) -> bool:
    """Tell whether tied x count days or other steps, as ``shared`` noise at each would suggest."""
    least = LATTICE.least_shared_steps if shared else LATTICE.least_numbered_steps
    if 2 * repeats(sample) < sample.n or not np.diff(sample.first_values(least)[-2:]).all():
        return False
    values = tabulate_values(sample, least=1)
    steps = Steps.of(values.x[values.run == values.run[0]])
    few, usual, many = np.quantile(values.counts, [0.1, 0.5, 0.99])
    even = max(usual / few, many / usual) <= LATTICE.most_uneven
    return bool(even and steps.regular and steps.fill >= LATTICE.least_tied_fill)


@dataclass(frozen=True)
class Timeline:
    """When the rows of a group lie, and what they weigh. It knows nothing of y."""

    steps: Steps
    sides: list[SideCells]
    #: The distinct values of x.
    times: Floats
    #: Whether some time has several rows.
    tied: bool

    @classmethod
    def of(cls, sides: Sequence[Values], *, known: bool) -> "Timeline | None":
        """Return it, if there is a series. ``known`` says that x is time, whatever its steps."""
        x = sides[0].x if len(sides) == 1 else np.concatenate([times.x for times in sides])
        tied = any(not times.plain and times.counts.max() > 1 for times in sides)
        if x.size < LEAST_TIMES or (tied and not known):
            return None
        steps = Steps.of(x)
        if not (known or (steps.regular and steps.fill >= LATTICE.least_fill)):
            return None
        cells, first = [], 0
        for times in sides:
            sites = None if steps.sites is None else steps.sites[first : first + times.x.size]
            cells.append(SideCells.of(times, sites, first))
            first += times.x.size
        return cls(steps, cells, x, tied)

    @staticmethod
    def key(sides: Sequence[Values]) -> Hashable:
        """Return what is equal for groups that have the same timeline."""
        lines = ((t.x,) if t.plain else (t.x, t.counts, t.weights, t.squares) for t in sides)
        return tuple(tuple(line.tobytes() for line in side) for side in lines)

    @property
    def cells(self) -> int:
        """The number of cells from the first time to the last."""
        return self.sides[-1].first + self.sides[-1].size

    @lazy
    def unit_variance(self) -> float:
        """The mean variance of a cell's mean, if rows had independent noise of size 1."""
        by_side = (side.unit_variance() for side in self.sides)
        variances = [line[line > 0] for line in by_side if line is not None]
        return float(np.concatenate(variances).mean()) if variances else 1.0

    def share_by_row(self, sides: Sequence[Values], squared_bend: float) -> float:
        """Return the share of white noise that rows do not share, from how far the means bend."""
        if not self.tied:
            return 1.0
        within = variance_within(sides)
        # White noise gives a bend half as much again as its variance.
        shared = max(squared_bend / 1.5 - within * self.unit_variance, 0.0)
        return within / (within + shared) if within else 0.0
