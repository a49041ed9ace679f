"""The rows behind a regression in bins of about equal count, each summed up as the curve is."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._core.links import LINKS
from smoothband._input.columns import in_units_of
from smoothband._input.raw import Raw
from smoothband._results.schema import POINT
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import break_coordinate, side_of
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.pieces import Pieces, order_statistics
from smoothband._views.plot.positions import as_numbers, from_numbers, on_axis
from smoothband._views.plot.rows import is_adjusted
from smoothband_engine.runtime.jit import Floats, Ints

#: Bins along each curve, and the rows that each should hold.
_BINS, _LEAST_IN_BIN = 40, 10
#: The rows that a bin should hold beyond its outermost quantile.
_LEAST_BEYOND = 5
#: A bin's log odds are found once a step of Newton's method is shorter than this.
_CONVERGED = 1e-10
#: The longest of those steps, and the most of them.
_LONGEST_STEP, _MOST_STEPS = 4.0, 100


def _sides(result: xr.Dataset, x: pd.Series) -> Any:
    """Return how many breaks lie to the left of each x, as that is drawn."""
    if not has_cutoff(result):
        return 0
    if result["cutoff"].dtype.kind == "f":
        axis = numeric_axis(result, "A plot")
        return side_of(result, axis, in_units_of(axis, Raw("x", x.to_numpy(float))))
    right_of = x.gt if result.attrs.get("at_cutoff") == "left" else x.ge
    return sum(right_of(at).to_numpy() for at in on_axis(break_coordinate(result)))


def _with_cells(
    result: xr.Dataset, groups: pd.Index, sides: int, origin: Any, rows: pd.DataFrame
) -> pd.DataFrame:
    """Add each row's x as a number, and its cell: one side of one group."""
    cell = groups.get_indexer(rows["group"]) * sides + _sides(result, rows[POINT])
    return rows.assign(x=as_numbers(rows[POINT], origin), cell=cell)


def _rows_in_cells(cells: int, rows: pd.DataFrame) -> Ints:
    return np.bincount(rows["cell"], minlength=cells)


def _x_in_cells(rows: pd.DataFrame) -> tuple[Ints, Floats, Floats]:
    return rows["cell"].to_numpy(), rows["x"].to_numpy(), np.ones(len(rows))


def _usual_bins(result: xr.Dataset, rows: int) -> int:
    least = float(_LEAST_IN_BIN)
    if "tau" in result.coords:
        least = max(least, _LEAST_BEYOND / float(0.5 - abs(result["tau"] - 0.5).max()))
    return min(_BINS, int(rows / least))


def _upper_edges(rows: Pieces, sizes: Ints, counts: Ints) -> list[Floats]:
    """Return for each cell the greatest x that each bin but the last may hold.

    Of ``count`` bins, a row is in number ceil(count * rank / size). Ties share their mean rank.
    """
    inner = np.where(sizes > 0, counts - 1, 0)
    cell = np.repeat(np.arange(sizes.size), inner)
    number = np.arange(cell.size) - (np.cumsum(inner) - inner)[cell] + 1
    count, last_rank = counts[cell], number * sizes[cell]
    x, below, tied = order_statistics(rows, _x_in_cells, cell, np.maximum(last_rank // count, 1.0))
    inside = (below + (tied + 1) / 2) * count <= last_rank
    return np.split(np.where(inside, x, np.nextafter(x, -np.inf)), np.cumsum(inner)[:-1])


def _with_bins(edges: list[Floats], rows: pd.DataFrame) -> pd.DataFrame:
    firsts = np.cumsum([0, *(of_cell.size + 1 for of_cell in edges)])
    x, number = rows["x"].to_numpy(), np.empty(len(rows), int)
    for cell, at in rows.groupby("cell").indices.items():
        number[at] = firsts[cell] + np.searchsorted(edges[cell], x[at])  # type: ignore[call-overload]
    return rows.assign(bin=number)


def _sums(bins: int, log: bool, rows: pd.DataFrame) -> Floats:
    """Return each bin's rows, and its sums of x, of weights, of y and of the linear terms."""
    weight, shift = rows["weight"], rows.get("shift", 0.0)
    lines = [np.ones(len(rows)), np.log(rows["x"]) if log else rows["x"], weight]
    lines += [weight * rows["estimate"], weight * shift]
    with np.errstate(over="ignore"):
        lines.append(weight * rows.get("exposure", 1.0) * np.exp(shift))
    return np.array([np.bincount(rows["bin"], line, bins) for line in lines])


def _expected_events(odds: Floats, rows: pd.DataFrame) -> Floats:
    """Return the events that each bin expects at some log odds, and their slope in those."""
    with np.errstate(over="ignore"):
        chance = LINKS["logit"].inverse(odds[rows["bin"]] + rows["shift"].to_numpy())
    lines = (rows["weight"] * line for line in (chance, chance * (1 - chance)))
    return np.array([np.bincount(rows["bin"], line, odds.size) for line in lines])


def _probabilities(rows: Pieces, events: Floats, weight: Floats, shift: Floats) -> Floats:
    """Return the curve's value at which each bin expects as many events as it had."""
    share, logit = events / weight, LINKS["logit"]
    mixed = (share > 0) & (share < 1)
    odds = np.where(mixed, logit.forward(share) - shift / weight, 0.0)
    low, high = np.full((2, odds.size), [[-np.inf], [np.inf]])
    for _ in range(_MOST_STEPS):
        expected, slope = np.sum(rows.each(partial(_expected_events, odds)), axis=0)
        step = np.nan_to_num(mixed * (events - expected) / slope).clip(
            -_LONGEST_STEP, _LONGEST_STEP
        )
        if np.abs(step).max() < _CONVERGED:
            break
        # A step that leaves the bracket of the root gives way to bisection.
        low, high = np.where(step > 0, odds, low), np.where(step < 0, odds, high)
        odds = np.where((odds + step < low) | (odds + step > high), (low + high) / 2, odds + step)
    return np.where(mixed, logit.inverse(odds), share)


def _y_in_bins(taus: int, rows: pd.DataFrame) -> tuple[Ints, Floats, Floats]:
    """Return each row once for each quantile, whose own controls and seasons adjust its y."""
    each = [rows.get(f"estimate_{k}", rows["estimate"]) for k in range(taus)]
    cells = rows["bin"].to_numpy() * taus + np.arange(taus)[:, None]
    return cells.ravel(), np.concatenate(each), np.tile(rows["weight"], taus)


def _summaries(result: xr.Dataset, rows: Pieces, sums: Floats, filled: Ints) -> Floats:
    """Return what the curves estimate in each bin that is ``filled``, with a column for each."""
    weight, events, shift, exposure = sums
    if "tau" in result.coords:
        taus = np.ravel(result["tau"])
        cells, masses = (
            filled[:, None] * taus.size + np.arange(taus.size),
            weight[filled, None] * taus,
        )
        of_bins = order_statistics(
            rows, partial(_y_in_bins, taus.size), cells.ravel(), masses.ravel()
        )
        return of_bins.values.reshape(cells.shape)
    family = result.attrs.get("family")
    with np.errstate(all="ignore"):
        if family == "binomial" and is_adjusted(result):
            return _probabilities(rows, events, weight, shift)[filled, None]
        return (events / (exposure if family == "poisson" else weight))[filled, None]


def in_bins(
    result: xr.Dataset, panel: Panel, rows: Pieces, groups: pd.Index, bins: int | None
) -> dict[str, pd.DataFrame]:
    """Return each group's means, or its quantiles. No bin holds rows from both sides of a break."""
    sides = 1 + (break_coordinate(result).size if has_cutoff(result) else 0)
    origin, cells = panel.frame[POINT].min(), groups.size * sides
    rows = rows.changed(partial(_with_cells, result, groups, sides, origin))
    if not (by_piece := rows.each(partial(_rows_in_cells, cells))):
        return {}
    sizes = np.sum(by_piece, axis=0).reshape(-1, sides)
    if panel.ticks:
        edges = [np.arange(len(panel.ticks) - 1.0)] * cells
    else:
        wanted = np.array([bins or _usual_bins(result, size) for size in sizes.sum(axis=1)])
        counts = np.maximum(wanted // np.maximum(np.count_nonzero(sizes, axis=1), 1), 1)
        edges = _upper_edges(rows, sizes.ravel(), np.repeat(counts, sides))
    group = np.repeat(np.arange(cells) // sides, [of_cell.size + 1 for of_cell in edges])
    rows = rows.changed(partial(_with_bins, edges))
    count, x, *sums = np.sum(rows.each(partial(_sums, group.size, panel.log)), axis=0)
    filled = np.flatnonzero(count)
    heights, x = _summaries(result, rows, np.array(sums), filled), x[filled] / count[filled]
    places = from_numbers(np.exp(x) if panel.log else x, origin)
    dots = pd.DataFrame({POINT: np.repeat(places, heights.shape[1]), "estimate": heights.ravel()})
    by_group = dots.groupby(groups[np.repeat(group[filled], heights.shape[1])].to_numpy())
    return {str(name): frame.reset_index(drop=True) for name, frame in by_group}
