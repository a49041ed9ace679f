"""The data behind a curve: a histogram under a density, and otherwise dots or binned summaries."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import warn
from smoothband._input.clock import as_years, is_cftime
from smoothband._input.columns import as_series, convert
from smoothband._input.raw import Raw, as_frame, is_frame, known_labels
from smoothband._input.table import ROLES, find_columns
from smoothband._results.schema import POINT, label_key
from smoothband._views.axis import numeric_axis, off_cutoff
from smoothband._views.cube import as_rows
from smoothband._views.frames import has_cutoff, zoned_values
from smoothband._views.periodic import on_own_axis
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.marks import GREY, Mark
from smoothband._views.plot.panels import Panel, label_names
from smoothband._views.predict import (
    REGRESSIONS,
    adjusted_response,
    coded_response,
    columns_of_by,
    own_groups,
    refuse_dask,
    stored_column,
)

#: More rows than this are shown in bins; at a cutoff, more than the second.
_MOST_DOTS, _MOST_AT_CUTOFF = 1_000, 200
#: So few dots seldom overlap, and are drawn darker.
_FEW_DOTS = 300
#: Bins along each curve, and the rows that each should hold.
_BINS, _LEAST_IN_BIN = 40, 10
_WEIGHTS = ("weights", "fweights", "cweights")


def _on_axis(values: Any, zone: Any = None) -> pd.Series:
    """Return values as they are drawn. Zoned times show the clock of ``zone``, or their own."""
    series = as_series(values).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = as_series(series.astype(object))
    if is_cftime(series):
        return as_years(series)
    if series.dtype.kind == "m":
        return series / pd.Timedelta(days=1)
    if series.dtype.kind == "M":
        return (series.dt.tz_convert(zone) if zone and series.dt.tz else series).dt.tz_localize(
            None
        )
    return (
        series.astype(float)
        if pd.api.types.infer_dtype(series) == "decimal"
        else series.infer_objects()
    )


def on_axis(coordinate: xr.DataArray) -> pd.Series:
    """Return where a result's atoms, or its cutoff, lie on the plot's axis."""
    return _on_axis(zoned_values(coordinate))


def _adjusted(result: xr.Dataset) -> bool:
    return "controls" in result.attrs or "season" in result.attrs


def _holds(frame: Any, name: Any) -> bool:
    return str(name) in map(str, known_labels(frame))


def _groups(result: xr.Dataset, frame: Any) -> Any:
    """Return each row's group as the panel names it: None if it is not drawn, "" if unknown."""
    if frame is None or not all(
        _holds(frame, name) for name in columns_of_by(result, frame).values()
    ):
        return ""
    (places, known), nothing = own_groups(result, frame), np.array(None)
    if not places:
        return np.where(known, "", nothing) if np.ndim(known) else ""
    labels = pd.MultiIndex.from_product([result.indexes[dim] for dim in places]).to_frame(
        index=False
    )
    names = (
        label_names(result, labels, places)
        .to_numpy()
        .reshape([result.sizes[dim] for dim in places])
    )
    return np.where(known, names[tuple(places.values())], nothing)


def _rows(result: xr.Dataset, panel: Panel, data: Any, response: bool) -> pd.DataFrame:
    """Read the data as the fit did, into ``eval_point``, ``estimate``, ``weight`` and ``group``."""
    attrs, data = (
        result.attrs,
        as_rows(result, data)[0] if response or "dim" in result.attrs else data,
    )
    if "season" in attrs and isinstance(data, tuple) and len(data) == 2:
        data = dict(zip((attrs["y_name"], attrs["x_name"]), data, strict=True))
    frame = as_frame(data) if is_frame(data) else None
    raws: dict[str, Raw]
    if frame is not None:
        raws = {"x": stored_column("x", panel.column, frame)}
        raws |= {"y": stored_column("y", attrs["y_name"], frame)} if response else {}
        raws |= {
            a: stored_column(a, attrs[a], frame)
            for a in _WEIGHTS
            if a in attrs and _holds(frame, attrs[a])
        }
    elif "controls" in attrs:
        raise TypeError("data must be the frame that was fitted, as y is drawn less its controls.")
    elif response and not (isinstance(data, tuple) and len(data) == 2):
        raise TypeError("data must be the frame that was fitted, a pair (y, x), or a Series.")
    else:
        found = find_columns(
            None, False, **dict(zip("yx", data, strict=True)) if response else {"x": data}
        )
        raws = {arg: own[0] for arg, own in found.items()}
        for raw in raws.values():
            refuse_dask(raw)
    x = raws.pop("x")
    if "period" in attrs:
        axis = numeric_axis(result, "A plot")
        x = replace(x, values=on_own_axis(result, axis, x))
    zoned = [own for own in result.coords.values() if "timezone" in own.attrs]
    places = _on_axis(x.values, zoned_values(zoned[0]).dt.tz if zoned else None)
    rows = pd.DataFrame({POINT: places, "weight": 1.0, "group": _groups(result, frame)})
    for arg, raw in raws.items():
        if arg != "y":
            rows["weight"] *= convert(raw, ROLES[arg]).values
        elif _adjusted(result):
            rows["estimate"] = adjusted_response(result, frame)
        else:
            rows["estimate"] = coded_response(result, raw)
    rows.attrs["lacking"] = " or ".join(arg for arg in _WEIGHTS if arg in attrs and arg not in raws)
    rows = rows.dropna()
    if panel.ticks:
        codes, labels = pd.factorize(rows[POINT])
        rows[POINT] = pd.Index(panel.ticks).get_indexer([label_key(own) for own in labels])[codes]
        rows = rows[rows[POINT] >= 0]
    return rows[rows["weight"] != 0]


def _warn_of_weights(rows: pd.DataFrame, what: str) -> None:
    if lacking := rows.attrs["lacking"]:
        warn(f"data has no column of {lacking}, so the {what} leaves them out.")


def _near_curve(result: xr.Dataset, panel: Panel, x: pd.Series) -> pd.Series:
    """Tell which rows to show: none that lie far from the curve and from the bulk of the rest."""
    low, high = panel.frame[POINT].min(), panel.frame[POINT].max()
    if result.attrs.get("method") not in ("smooth", "density") or low == high:
        low, high = min(low, x.quantile(0.01)), max(high, x.quantile(0.99))
    return x.between(low - (high - low) / 2, high + (high - low) / 2)


def _edges(values: np.ndarray, step: float, rows: float) -> np.ndarray:
    """Return the edges of bins by Freedman and Diaconis's rule, in whole steps of rounded data."""
    width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / rows ** (1 / 3)
    bins = int(np.clip(np.ptp(values) / width, 10, 200)) if width else 30
    if not step:
        return np.histogram_bin_edges(values, bins)
    width = step * max(round(np.ptp(values) / bins / step), 1)
    return np.arange(values.min() - step / 2, values.max() + width, width)


def _days_in_unit(points: np.ndarray) -> int:
    """Return the days in a year for cftime dates, which are drawn in years, and otherwise 1."""
    if not is_cftime(pd.Series(points[:1])):
        return 1
    first = points[0].replace(month=1, day=1)
    return (first.replace(year=first.year + 1) - first).days


def _colour(looks: Looks, group: str) -> str:
    return looks.hue(group) if group else GREY


def _histograms(result: xr.Dataset, panel: Panel, rows: pd.DataFrame, looks: Looks) -> list[Mark]:
    _warn_of_weights(rows, "histogram")
    totals, shown = rows.groupby("group")["weight"].sum(), _near_curve(result, panel, rows[POINT])
    if "atom_share" in result.data_vars:
        shown &= ~rows[POINT].isin(on_axis(result["atom"]))
    if not shown.any():
        raise ValueError("No row of data lies near the curve: pass the data that were fitted.")
    rows, day = rows[shown], pd.Timedelta(days=1)
    dates, start = rows[POINT].dtype.kind == "M", rows[POINT].min()
    days = ((rows[POINT] - start) / day if dates else rows[POINT]).astype(float)
    unit = _days_in_unit(result[POINT].values)
    edges = _edges(days.to_numpy(), result.attrs.get("step", 0.0) / unit, len(days) / totals.size)
    if has_cutoff(result) and not result.attrs.get("step"):
        # No bin may straddle the cutoff.
        at, width = on_axis(result["cutoff"])[0], edges[1] - edges[0]
        at = (at - start) / day if dates else at
        edges = at + width * np.arange((edges[0] - at) // width, (edges[-1] - at) // width + 2)
    positions, marks = (start + pd.to_timedelta(edges, unit="D")).to_numpy() if dates else edges, []
    for group, own in rows.groupby("group"):
        heights = np.histogram(days[own.index], edges, weights=own["weight"])[0] / np.diff(edges)
        heights *= result.attrs.get("scale", 1.0) / (totals[group] * unit)
        steps = pd.DataFrame(
            {POINT: np.repeat(positions, 2)[1:-1], "estimate": np.repeat(heights, 2)}
        )
        if totals.size == 1:
            marks.append(Mark("area", steps, GREY, "data", 0.3))
        else:
            marks.append(Mark("line", steps, _colour(looks, str(group)), alpha=0.55, size=0.8))
    return marks


def _right_of_cutoff(result: xr.Dataset, x: pd.Series) -> pd.Series:
    at = on_axis(result["cutoff"])[0]
    if result["cutoff"].dtype.kind != "f":
        return x > at if result.attrs.get("at_cutoff") == "left" else x >= at
    moved = off_cutoff(result, numeric_axis(result, "A plot"), x.to_numpy(float))
    return pd.Series(moved >= at, x.index)


def _in_bins(result: xr.Dataset, rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return one group's means, or its quantiles, in bins of about equal count."""
    x, sides = rows[POINT], 1 + (has_cutoff(result))
    right = _right_of_cutoff(result, x) if sides == 2 else pd.Series(False, x.index)
    count = max(min(_BINS, len(x) // _LEAST_IN_BIN) // sides, 1)
    bins = rows.groupby(
        [right, x if panel.ticks else np.ceil(count * x.groupby(right).rank(pct=True))]
    )

    def heights(own: pd.DataFrame) -> Any:
        if "tau" not in result.coords:
            return [np.average(own["estimate"], weights=own["weight"])]
        taus = np.ravel(result["tau"])
        return np.quantile(own["estimate"], taus, weights=own["weight"], method="inverted_cdf")

    summaries = [(own[POINT].mean(), y) for _, own in bins for y in heights(own)]
    return pd.DataFrame(summaries, columns=[POINT, "estimate"])


def _dots(result: xr.Dataset, panel: Panel, rows: pd.DataFrame, looks: Looks) -> list[Mark]:
    label, total = "adjusted data" if _adjusted(result) else "data", len(rows)
    rows = rows if panel.ticks else rows[_near_curve(result, panel, rows[POINT])]
    most = _MOST_AT_CUTOFF if has_cutoff(result) else _MOST_DOTS
    # Dots at two heights show nothing of their share.
    if binned := total > most or (total > _MOST_AT_CUTOFF and rows["estimate"].nunique() == 2):
        _warn_of_weights(rows, "binning")
        label += f", binned {'quantiles' if 'tau' in result.coords else 'means'}"
    elif len(rows) < total:
        label += f" ({len(rows):,} of {total:,})"
    marks = []
    for group, own in rows.groupby("group"):
        own = _in_bins(result, own, panel) if binned else own[[POINT, "estimate"]]
        if panel.ticks and not binned:
            own = own.assign(
                **{POINT: own[POINT] + np.random.default_rng(0).uniform(-0.3, 0.3, len(own))}
            )
        style = (0.7, 22) if binned else (0.35, 12) if total > _FEW_DOTS else (0.65, 16)
        marks.append(Mark("dots", own, _colour(looks, str(group)), "" if group else label, *style))
    if marks and not any(mark.label for mark in marks):
        marks.append(Mark("dots", own[:1].assign(estimate=np.nan), GREY, label, *style))
    return marks


def backdrop(result: xr.Dataset, panel: Panel, data: Any, looks: Looks) -> list[Mark]:
    """Draw the data on the curve's own scale."""
    method, deriv = result.attrs.get("method"), result.attrs.get("deriv")
    if "contrast" not in result.attrs:
        if method in ("density", "kdrobust") or (method == "lpdensity" and deriv == 1):
            return _histograms(result, panel, _rows(result, panel, data, False), looks)
        if method in (*REGRESSIONS, "npqreg") and not deriv:
            return _dots(result, panel, _rows(result, panel, data, True), looks)
    raise ValueError(
        "data can be drawn behind a regression, a quantile or a density; this curve is on another "
        "scale than the data."
    )
