"""What repeats in a result: its seasons, and the circle that it may lie on."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband._input.columns import Column, Role, as_series, convert, in_units_of
from smoothband._input.period import NAMED, Period, wrapped
from smoothband._input.raw import Raw
from smoothband._results.schema import PHASE, POINT
from smoothband._views.axis import numeric_axis
from smoothband._views.splines import rows_by_group
from smoothband_engine.runtime.jit import Floats


def _period(label: Any, result: xr.Dataset) -> Period:
    label = label if label in NAMED else float(label)
    return Period(label, label == "year" and bool(result.attrs.get("monthly")))


def seasons_of(result: xr.Dataset) -> list[tuple[Period, xr.Dataset]]:
    """Return each period that a result holds, with the variables of its season."""
    if "season" not in result.data_vars or PHASE not in result.dims:
        return []
    names = [name for name in ("season", "season_se", "season_ci") if name in result]
    seasons = result[names]
    if "period" not in seasons.coords:
        label = result.attrs["season"]
        return [(_period(json.loads(label)[0] if str(label)[0] == "[" else label, result), seasons)]
    seasons = seasons if "period" in seasons.dims else seasons.expand_dims("period")
    return [
        (_period(str(label), result), seasons.sel(period=label, drop=True))
        for label in seasons["period"].values
    ]


def _around(phases: Floats, curve: Floats, at: Floats) -> Floats:
    """Interpolate one season. It is NaN where the nearest phase has none."""
    from scipy.interpolate import CubicSpline

    out, known, finite = np.full(at.size, np.nan), ~np.isnan(curve), ~np.isnan(at)
    if known.any():
        x, y = phases[known], curve[known]
        spline = CubicSpline(np.append(x, x[0] + 1), np.append(y, y[0]), bc_type="periodic")
        fitted = np.interp(at[finite], phases, known, period=1) > 0.5
        out[finite] = np.where(fitted, spline(at[finite]), np.nan)
    return out


def season_shift(result: xr.Dataset, x: Raw, places: dict[str, np.ndarray]) -> Any:
    """Return what the seasons add to each row. ``places`` holds its place in each of ``by``."""
    if "season" not in result.attrs:
        return 0.0
    if not (seasons := seasons_of(result)):
        raise ValueError("This needs the result's season on all its phases, which it has lost.")
    axis, shift = numeric_axis(result, "A season"), np.zeros(len(x.values))
    column = replace(axis, values=in_units_of(axis, x))
    for period, season in seasons if shift.size else ():
        curves = season["season"].transpose(*places, ..., PHASE)
        if curves.ndim > len(places) + 1:
            raise ValueError(
                f"data must have a column {curves.dims[-2]!r}, to give rows their season."
            )
        phase = period.phase(column)
        for group, rows in rows_by_group(curves, places, shift.size):
            line = curves.variable.isel(group).values
            shift[rows] += _around(season[PHASE].values, line, phase[rows])
    return shift


def season_as_curve(result: xr.Dataset, period: Period, season: xr.Dataset) -> xr.Dataset:
    """Return a season with the variables of a curve, over one whole period."""
    names = {"season": "estimate", "season_ci": "ci", PHASE: POINT}
    curve = season.drop_vars("season_se", errors="ignore")
    curve = curve.rename({old: new for old, new in names.items() if old in curve.variables})
    phases, timed = curve[POINT].values, result[POINT].dtype.kind in "mMO"
    curve = curve.isel({POINT: np.append(np.arange(phases.size), 0)})
    places, label = np.append(phases, phases[0] + 1), "days into the period"
    if period.monthly:
        places, label = 1 + 12 * places, "month"
    elif isinstance(period.label, str):
        places = period.span * places + (period.label == "year")
        label = {"year": "day of the year", "week": "days from Monday", "day": "hour"}[period.label]
    else:
        places = period.length * places
        label = label if timed else f"{result.attrs.get('x_name', 'x')} within its period"
    curve = curve.assign_coords({POINT: (POINT, places, {"long_name": label})})
    return curve.isel({POINT: slice(-1 if period.monthly else None)}).assign_attrs(result.attrs)


def on_own_axis(result: xr.Dataset, axis: Column, x: Raw) -> Floats:
    """Return a column of x on a result's axis: on a circle, within the turn of its points."""
    if "period" not in result.attrs:
        return in_units_of(axis, x)
    if "period_of_dates" in result.attrs and as_series(x.values).dtype.kind in "MO":
        column = convert(x, Role.AXIS)
        period = _period(result.attrs["period_of_dates"], result)
        values = period.axis(column).values if column.clock else column.values
    else:
        values = in_units_of(axis, x)
    return wrapped(values, np.nanmin(axis.values), result.attrs["period"])


def closed(result: xr.Dataset, grid: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """Repeat the first point a turn later, if the points go all the way round a circle."""
    if "period" not in result.attrs or grid.size < 3:
        return grid, curves
    first = np.nanargmin(grid)
    again = grid[first] + result.attrs["period"]
    if not 0 < again - np.nanmax(grid) <= 1.01 * np.nanmax(np.diff(np.sort(grid))):
        return grid, curves
    return np.append(grid, again), np.append(curves, curves[..., [first]], axis=-1)
