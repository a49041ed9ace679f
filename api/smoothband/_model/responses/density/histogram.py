"""What `density` fits: the CDF at the edges of cells that are far narrower than any window.

A fit to the CDF at the rows themselves extrapolates wherever they thin out. Edges fill the gaps
and the tails, and each weighs as much as the stretch that it stands for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.scores.density import DrawnRows
from smoothband._input.finer import finer
from smoothband._model.responses.density.rows import RecordedRows
from smoothband_engine.data.rows import Rows
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.segments import as_sample
from smoothband_engine.runtime.jit import Floats

#: The most cells of one side.
_MOST_CELLS = 200_000
#: The edges pass a tail by so many bandwidths, which the window of any point with a density does.
_PAST_TAIL = 2.1


@dataclass(frozen=True)
class HistogramTuning(Tuning):
    """How fine the cells are in which rows are counted."""

    #: The cells in one bandwidth. More cost time, and fewer blur the fit.
    cells_per_h: int = 16


HISTOGRAM = HistogramTuning()


class FittedCdf(NamedTuple):
    """What is fitted for one side."""

    #: The rows or the edges, with the CDF as their response.
    sample: Sample
    drawn: DrawnRows
    #: Whether those are the edges of a `histogram`.
    fine: bool


def drawn_rows(side: RecordedRows, edges: Sample | None = None) -> DrawnRows:
    """Return the rows behind a fit to a side's rows, or to the edges of cells that hold them."""
    squares = side.left_out_squares, side.all_squares
    return DrawnRows(side.rows, edges, side.clusters, *squares, students_t=True)


def as_recorded(side: RecordedRows) -> FittedCdf:
    """Return the fit of `lpdensity`, to the rows or to the cells of rounded ones."""
    edges = side.as_recorded if side.cells else None
    return FittedCdf(side.as_recorded, drawn_rows(side, edges), fine=False)


def _finest(h_at: Callable[[Floats], Floats], step: float, points: Floats) -> Floats:
    # Within the cell of a rounded value the CDF is unknown, so such a cell is never cut.
    return np.maximum(h_at(points), 1.5 * HISTOGRAM.cells_per_h * step)


def histogram(
    side: RecordedRows,
    limits: Floats,
    knots: Floats,
    *,
    h_at: Callable[[Floats], Floats],
    widest: Floats,
) -> FittedCdf:
    """Return the fit at a bandwidth, which at the two ends is at most ``widest``."""
    # Knots can be values of the data, and rounding must not decide which cell holds those.
    inset = np.diff(knots) / np.pi
    between = np.append(knots[..., :-1] + inset, knots[..., 1:] - inset, axis=-1)
    start = side.cells.edges if side.cells and side.step else between
    if circle := side.circle:
        edges = circle.tiled(
            start[(start >= circle.start) & (start < circle.turn[1])] if start is between else start
        )
    else:
        reach = side.outer + widest * [-_PAST_TAIL, _PAST_TAIL]
        low, high = np.maximum(limits, reach)[..., :1], np.minimum(limits, reach)[..., 1:]
        # A repeated knot has no edges beside it.
        start = np.where(np.tile(inset > 0, 2), start, low) if start is between else start
        edges = np.sort(np.concatenate([low, start.clip(low, high), high], axis=-1))
    edges = finer(
        edges, partial(_finest, h_at, side.step), per_h=HISTOGRAM.cells_per_h, most=_MOST_CELLS
    )
    if circle:
        return _round_circle(side, edges[:-1], circle.length)
    counted_up_to = edges.copy()
    counted_up_to[..., 0] = -np.inf
    sample = _with_amounts(edges, *side.amounts.counted(counted_up_to)[1:])
    return FittedCdf(sample, drawn_rows(side, sample), fine=True)


def _with_amounts(edges: Floats, mass: Floats, squares: Floats) -> Sample:
    """Return edges as rows, from the running mass and squared mass at each."""
    widths, last_squares = np.zeros((2, *edges.shape[:-1], edges.shape[-1] + 1))
    widths[..., 1:-1], last_squares[..., 1:] = np.diff(edges), squares
    weights = (widths[..., 1:] + widths[..., :-1]) / widths.max(axis=-1, keepdims=True)
    # The line of a segment with fewer edges than others ends by repeating its last.
    kept = widths[..., :-1] > 0
    kept[..., 0] = True
    return as_sample(kept, Rows(edges, mass, weights), np.sqrt(np.diff(last_squares).clip(0)))


def _round_circle(side: RecordedRows, edges: Floats, period: float) -> FittedCdf:
    """Return the fit to the cells of one turn, with another turn to each side."""
    cells = np.diff(side.amounts.counted(np.append(edges[-1] - period, edges))[1:])
    thrice = (edges + period * np.arange(-1, 2)[:, None]).ravel()
    sample = _with_amounts(thrice, *np.cumsum(np.tile(cells, 3), axis=1))
    drawn = replace(drawn_rows(side, sample), cells_per_turn=edges.size)
    return FittedCdf(sample, drawn, fine=True)
