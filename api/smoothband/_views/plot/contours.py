"""The levels and the lines of contours."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smoothband._views.plot.marks import HeatMap, Outline
from smoothband_engine.runtime.jit import Floats, Matrix

#: About so many bands of colour span the values.
_BANDS = 10
#: The cells along each side that stand in for filled contours.
_FINE = 140
#: A grid that holds about all of a density holds all of it, but for the error of its sum.
_WHOLE = 0.85


def round_levels(low: float, high: float) -> Floats:
    """Return levels at round numbers that span a range."""
    least = (high - low) / (_BANDS + 2)
    steps = 10.0 ** np.floor(np.log10(least)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def shares_inside(density: Matrix, up: Floats, across: Floats) -> Matrix:
    """Return at each point the share of the rows that lie where the density is higher."""
    sides = (np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])) for x in (up, across))
    masses = (np.nan_to_num(density) * np.outer(*sides)).ravel()
    masses /= masses.sum() if masses.sum() > _WHOLE else 1.0
    _, rank = np.unique(-np.nan_to_num(density).ravel(), return_inverse=True)
    tied = np.bincount(rank, masses)
    shares = (np.cumsum(tied) - tied / 2)[rank].reshape(density.shape)
    return np.where(density > 0, shares, 1.0 + 0 * density)


def _at(axis: np.ndarray, places: Floats, log: bool) -> np.ndarray:
    """Return the values of an axis at fractional places along it. NaN is a gap."""
    steps, known = np.arange(axis.size), np.isfinite(places)
    if axis.dtype.kind == "M":
        days = np.interp(places, steps, (axis - axis[0]) / np.timedelta64(1, "D"))
        return (axis[0] + pd.to_timedelta(np.where(known, days, np.nan), unit="D")).to_numpy()
    log = log and axis[0] > 0
    values = np.interp(places, steps, np.log(axis) if log else axis)
    return np.where(known, np.exp(values) if log else values, np.nan)


def _on_axes(surface: HeatMap, across: Floats, up: Floats) -> tuple[np.ndarray, np.ndarray]:
    return _at(surface.columns, across, surface.x.log), _at(surface.rows, up, surface.y.log)


def outline(
    surface: HeatMap, values: Matrix, level: float, colour: str, width: float, label: str = ""
) -> Outline:
    """Return the contour of some values on a map's grid."""
    from contourpy import contour_generator

    lines: list[Any] = contour_generator(
        z=np.ma.masked_invalid(values), line_type="Separate"
    ).lines(level)  # type: ignore[assignment]
    joined = np.vstack(
        [np.vstack([line, [np.nan, np.nan]]) for line in lines] or [np.empty((0, 2))]
    )
    x, y = _on_axes(surface, *joined.T)
    if not (label and lines):
        return Outline(x, y, colour, width)
    # Labels stand at different bearings from the middle of their lines, and so keep apart.
    longest = max(range(len(lines)), key=lambda k: len(lines[k]))
    offsets = (lines[longest] - lines[longest].mean(axis=0)) / np.maximum(
        np.ptp(lines[longest], axis=0), 1e-9
    )
    inner = (
        np.minimum(lines[longest], np.array(values.shape[::-1]) - 1 - lines[longest]).min(axis=1)
        > 1.5
    )
    bearing = 2 * np.pi * (0.15 + 1.1 * level)
    place = np.argmax(offsets @ [np.cos(bearing), np.sin(bearing)] + 2 * inner)
    place += sum(len(line) + 1 for line in lines[:longest])
    return Outline(x, y, colour, width, label, (x[place], y[place]))


def in_steps(surface: HeatMap) -> HeatMap:
    """Return filled contours as a finer grid, on which each cell has the middle of its band."""
    from scipy.ndimage import map_coordinates

    levels, sizes = surface.levels, surface.values.shape
    assert levels is not None
    up, across = (np.linspace(0, size - 1, max(_FINE, size)) for size in sizes)
    values = map_coordinates(
        surface.values, np.meshgrid(up, across, indexing="ij"), order=1, mode="nearest"
    )
    middles = np.r_[np.nan, (levels[1:] + levels[:-1]) / 2, np.nan]
    columns, rows = _on_axes(surface, across, up)
    return replace(
        surface, columns=columns, rows=rows, values=middles[np.searchsorted(levels, values)]
    )
