"""The rows behind a plot, in one frame or in dask partitions, of which only summaries are taken."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smoothband._base.errors import muted
from smoothband_engine.runtime.jit import Floats, Ints

#: The runs into which a partition cuts the values that may still be a quantile.
_RUNS = 64
#: A sum of weights that falls short of a mass by this share of it does so by rounding alone.
_ROUNDING = 1e-12

Change = Callable[[pd.DataFrame], pd.DataFrame]
#: Gives each row's cell, its value and its weight.
Weighted = Callable[[pd.DataFrame], tuple[Ints, Floats, Floats]]


def _unless_empty(function: Callable[[Any], Any], piece: Any) -> Any:
    return function(piece) if piece is not None and len(piece) else None


def _on_worker(function: Callable[[Any], Any], piece: Any) -> Any:
    with muted():
        return _unless_empty(function, piece)


def _at_positions(positions: Ints, piece: pd.DataFrame) -> pd.DataFrame:
    return piece.iloc[positions]


@dataclass(frozen=True)
class Pieces:
    """Some rows, in their order."""

    #: Frames; or if they are ``lazy``, dask's delayed ones.
    frames: list[Any]
    lazy: bool = False

    def _mapped(self, functions: list[Callable[[Any], Any]]) -> list[Any]:
        pairs = zip(functions, self.frames, strict=True)
        if not self.lazy:
            return [_unless_empty(function, frame) for function, frame in pairs]
        from dask.delayed import delayed

        return [delayed(partial(_on_worker, function))(frame) for function, frame in pairs]

    def _answers(self, functions: list[Callable[[Any], Any]]) -> list[Any]:
        if not self.lazy:
            return self._mapped(functions)
        from dask.base import compute

        return list(compute(*self._mapped(functions)))

    def changed(self, change: Change) -> "Pieces":
        """Drop rows or add columns, by a change that treats each row by itself."""
        return Pieces(self._mapped([change] * len(self.frames)), self.lazy)

    def each(self, ask: Callable[[pd.DataFrame], Any]) -> list[Any]:
        """Return the answer of each piece that has rows."""
        return [answer for answer in self._answers([ask] * len(self.frames)) if answer is not None]

    def sample(self, most: int) -> pd.DataFrame | None:
        """Return all rows or, if there are more, so many at random. None if there are none."""
        sizes = [size or 0 for size in self._answers([len] * len(self.frames))]
        starts, total = np.cumsum([0, *sizes]), sum(sizes)
        random = np.random.default_rng(0)
        chosen = np.arange(total) if total <= most else np.sort(random.choice(total, most, False))
        of_pieces = zip(
            np.split(chosen, np.searchsorted(chosen, starts[1:-1])), starts, strict=False
        )
        taken = self._answers([partial(_at_positions, at - start) for at, start in of_pieces])
        return pd.concat([rows for rows in taken if rows is not None]) if total else None


class OrderStatistics(NamedTuple):
    """Some values of the rows, with the weight in their cell below each and at it."""

    values: Floats
    below: Floats
    tied: Floats


def _runs(
    weighted: Weighted, cells: Ints, brackets: Floats, masses: Floats | None, piece: pd.DataFrame
) -> list[tuple[float, Floats]]:
    """Return for each bracket the weight below it, and the first, last and weight of its runs.

    Given the ``masses``, this is the only piece, and finds the one value that reaches each.
    """
    cell, values, weights = weighted(piece)
    order = np.lexsort([values, cell])
    cell, values, weights = cell[order], values[order], weights[order]
    firsts = np.flatnonzero(np.append(True, (cell[1:] != cell[:-1]) | (values[1:] != values[:-1])))
    cell, values, weights = cell[firsts], values[firsts], np.add.reduceat(weights, firsts)
    answers, tallies = [], dict[int, tuple[Floats, Floats]]()
    for k, number in enumerate(cells.tolist()):
        if number not in tallies:
            within = slice(*np.searchsorted(cell, [number, number + 1]))
            tallies[number] = values[within], np.append(0.0, np.cumsum(weights[within]))
        distinct, running = tallies[number]
        if masses is None:
            start, stop = (
                np.searchsorted(distinct, brackets[k, 0]),
                np.searchsorted(distinct, brackets[k, 1], "right"),
            )
        else:
            stop = np.searchsorted(running, masses[k]).clip(1, distinct.size)
            start = stop - 1
        cuts = np.unique(np.linspace(start, stop, _RUNS + 1).round().astype(int))
        runs = np.array([distinct[cuts[:-1]], distinct[cuts[1:] - 1], np.diff(running[cuts])])
        answers.append((running[start], runs))
    return answers


def _first_to_reach(values: Floats, weights: Floats, mass: float) -> float:
    order = np.argsort(values, stable=True)
    return values[order].take(np.searchsorted(np.cumsum(weights[order]), mass), mode="clip")


def order_statistics(
    rows: Pieces, weighted: Weighted, cells: Ints, masses: Floats
) -> OrderStatistics:
    """Return for each cell and mass the least value at which the cell's weight reaches that mass.

    Each pass narrows a bracket around every value, from a few runs of each piece's values in it.
    """
    masses, statistics = masses * (1 - _ROUNDING), np.empty((3, cells.size))
    brackets, left = np.tile([-np.inf, np.inf], (cells.size, 1)), np.arange(cells.size)
    while left.size:
        alone = masses[left] if len(rows.frames) == 1 else None
        answers = rows.each(partial(_runs, weighted, cells[left], brackets[left], alone))
        settled = np.zeros(left.size, bool)
        for j, (k, *of_pieces) in enumerate(zip(left, *answers, strict=True)):
            below = sum(weight for weight, _ in of_pieces)
            first, last, weights = np.hstack([runs for _, runs in of_pieces])
            # The weight of a run lies no earlier than its first value, and no later than its last.
            brackets[k] = [
                _first_to_reach(end, weights, masses[k] - below) for end in (first, last)
            ]
            settled[j], value = (first == last).all(), brackets[k, 0]
            statistics[:, k] = (
                value,
                below + weights[last < value].sum(),
                weights[last == value].sum(),
            )
        left = left[~settled]
    return OrderStatistics(*statistics)


def _in_one_cell(values: Callable[[pd.DataFrame], Floats], piece: pd.DataFrame) -> Any:
    return np.zeros(len(piece), int), values(piece), np.ones(len(piece))


def row_quantiles(rows: Pieces, values: Callable[[pd.DataFrame], Floats], levels: Floats) -> Floats:
    """Return quantiles of some rows' values, interpolated as NumPy's are. NaN if there are none."""
    if not (count := sum(rows.each(len))):
        return np.full(levels.size, np.nan)
    places = levels * (count - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)]) + 1
    around = order_statistics(rows, partial(_in_one_cell, values), np.zeros(ranks.size, int), ranks)
    low, high = around.values.reshape(2, -1)
    return low + (places % 1) * (high - low)
