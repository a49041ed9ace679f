"""The data behind a curve: a histogram under a density, and otherwise a scatter."""

from collections.abc import Hashable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base.errors import warn
from smoothband._input.clock import as_years, is_cftime
from smoothband._input.columns import as_series, convert
from smoothband._input.raw import as_frame, column_names, is_frame
from smoothband._input.reader import any_partitioned
from smoothband._input.table import ROLES, find_columns
from smoothband._results.schema import POINT
from smoothband._views.frames import in_own_zone
from smoothband._views.plot.layers import layer
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.text import literal
from smoothband._views.predict import adjusted_response

MOST_POINTS = 5_000
#: At a cutoff, more rows than this are shown as the means of so many bins on each side.
_FEW_POINTS, _BINS = 200, 20
GREY = "#8c8c8c"


def _label(name: Any, frame: Any) -> Hashable:
    """Return the label in a frame that a result stores as text."""
    labels = column_names(frame) + list(
        frame.index.names if isinstance(frame, pd.DataFrame) else ()
    )
    return next((label for label in labels if str(label) == name), name)


def _columns(frame: Any = None, **values: Any) -> dict[str, pd.Series]:
    """Read data arguments as the fit did, and put them on the plot's axes."""
    if frame is not None:
        values = {arg: _label(name, frame) for arg, name in values.items()}
    raws = find_columns(frame, False, **values)
    if any_partitioned(raws):
        raise ValueError(
            "plot does not gather dask data: pass data=ddf.sample(frac=...).compute()."
        )
    out = {"x": _on_axis(raws["x"][0].values)}
    for arg in raws.keys() - {"x", "by"}:
        out[arg] = pd.Series(convert(raws[arg][0], ROLES[arg]).values)
    return out


def _on_axis(values: Any) -> pd.Series:
    series = as_series(values).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = as_series(series.astype(object))
    if is_cftime(series):
        return as_years(series)
    if series.dtype.kind == "m":
        return series / pd.Timedelta(days=1)
    if series.dtype.kind == "M":
        return series.dt.tz_localize(None)
    return (
        series.astype(float)
        if pd.api.types.infer_dtype(series) == "decimal"
        else series.infer_objects()
    )


def _near_curve(result: xr.Dataset, panel: Panel, x: pd.Series) -> pd.Series:
    """Tell which rows to show: for `smooth` and `density`, none that lie far from the grid."""
    low, high = panel.frame[POINT].min(), panel.frame[POINT].max()
    if result.attrs.get("method") not in ("smooth", "density") or low == high:
        return x.notna()
    return x.between(low - (high - low) / 2, high + (high - low) / 2)


def atoms_on_axis(result: xr.Dataset) -> pd.Series:
    """Return where a density's atoms lie on the plot's axis."""
    if "atom_share" not in result.data_vars:
        return pd.Series([], dtype=float)
    return _on_axis(in_own_zone(pd.Series(np.ravel(result["atom"])), result["atom"]))


def cutoff_on_axis(result: xr.Dataset) -> Any:
    """Return where the cutoff lies on the plot's axis."""
    return _on_axis(in_own_zone(pd.Series(np.ravel(result["cutoff"])), result["cutoff"]))[0]


def _edges(values: np.ndarray, step: float) -> np.ndarray:
    """Return the edges of bins by Freedman and Diaconis's rule, in whole steps of rounded data."""
    width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / len(values) ** (1 / 3)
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


def _histogram(result: xr.Dataset, panel: Panel, data: Any, options: dict[str, Any]) -> Any:
    frame = as_frame(data) if is_frame(data) else None
    names = {
        arg: result.attrs[arg] for arg in ("weights", "fweights", "cweights") if arg in result.attrs
    }
    # Weights that were passed as an array are no column of the frame.
    held = {
        arg: name
        for arg, name in names.items()
        if frame is not None and _label(name, frame) in column_names(frame)
    }
    if held != names:
        lacking = " or ".join(sorted(names.keys() - held))
        warn(f"data has no column of {lacking}, so the histogram leaves them out.")
    columns = _columns(frame, x=data if frame is None else panel.column, **held)
    x = columns.pop("x")
    weights = np.prod([np.ones(len(x)), *(own.fillna(0) for own in columns.values())], axis=0)
    total, shown = weights[x.notna()].sum(), _near_curve(result, panel, x)
    if len(atoms := atoms_on_axis(result)):
        shown &= ~x.isin(atoms)
    if not shown.any():
        raise ValueError("No row of data lies near the curve: pass the data that were fitted.")
    x, weights = x[shown], weights[shown]
    dates = x.dtype.kind == "M"
    days = ((x - x.min()) / pd.Timedelta(days=1) if dates else x).to_numpy(float)
    unit = _days_in_unit(result[POINT].values)
    edges = _edges(days, result.attrs.get("step", 0.0) / unit)
    if "cutoff" in result.coords and not result.attrs.get("step"):
        # No bin may straddle the cutoff.
        at, width = cutoff_on_axis(result), edges[1] - edges[0]
        at = (at - x.min()) / pd.Timedelta(days=1) if dates else at
        edges = at + width * np.arange((edges[0] - at) // width, (edges[-1] - at) // width + 2)
    heights = np.histogram(days, edges, weights=weights)[0] / np.diff(edges) / (total * unit)
    positions = (x.min() + pd.to_timedelta(edges, unit="D")).to_numpy() if dates else edges
    steps = pd.DataFrame({POINT: np.repeat(positions, 2)[1:-1], "estimate": np.repeat(heights, 2)})
    steps["estimate"] *= result.attrs.get("scale", 1.0)
    style = {"color": GREY, "alpha": 0.3, "line_width": 0, "hover": False, "label": "data"}
    return layer("area", steps, **style | options)


def _binned_means(
    result: xr.Dataset, points: pd.DataFrame, label: str, options: dict[str, Any]
) -> Any:
    """Draw the means in bins of about equal count, none of which crosses the cutoff."""
    right = points[POINT] >= cutoff_on_axis(result)
    rank = points[POINT].groupby(right).rank(method="min", pct=True)
    means = points.groupby([right, np.ceil(rank * _BINS)]).mean().reset_index(drop=True)
    return layer(
        "scatter", means, **{"color": GREY, "size": 30, "hover": False, "label": label} | options
    )


def _scatter(result: xr.Dataset, panel: Panel, data: Any, options: dict[str, Any]) -> Any:
    adjusted = "controls" in result.attrs
    if is_frame(data):
        columns = _columns(as_frame(data), y=result.attrs["y_name"], x=panel.column)
        if adjusted:
            columns["y"] = pd.Series(adjusted_response(result, as_frame(data)))
    elif adjusted:
        raise TypeError(
            "data must be the frame that was fitted, since y is drawn less its controls."
        )
    elif isinstance(data, tuple) and len(data) == 2:
        columns = _columns(y=data[0], x=data[1])
    else:
        raise TypeError("data must be the frame that was fitted, or a pair (y, x).")
    points = pd.DataFrame({POINT: columns["x"], "estimate": columns["y"]}).dropna()
    total = len(points)
    if not panel.categorical:
        points = points[_near_curve(result, panel, points[POINT])]
    label = "adjusted data" if adjusted else "data"
    if "cutoff" in result.coords and total > _FEW_POINTS:
        return _binned_means(result, points, f"{label}, binned means", options)
    if len(points) > MOST_POINTS:
        points = points.sample(MOST_POINTS, random_state=0)
    label += "" if len(points) == total else f" ({len(points):,} of {total:,})"
    if panel.categorical:
        points[POINT] = points[POINT].map(literal)
        order = {level: k for k, level in enumerate(panel.frame[POINT].unique())}
        points = points.sort_values(POINT, key=lambda labels: labels.map(order))
    style = {"color": GREY, "alpha": 0.4, "size": 12, "hover": False, "label": label}
    return layer("scatter", points, **style | options)


def backdrop(result: xr.Dataset, panel: Panel, data: Any, options: dict[str, Any]) -> hv.Element:
    """Draw the data on the curve's own scale."""
    method, deriv = result.attrs.get("method"), result.attrs.get("deriv")
    if "contrast" not in result.attrs:
        if method in ("density", "kdrobust") or (method == "lpdensity" and deriv == 1):
            return _histogram(result, panel, data, options)
        if method in ("smooth", "lprobust", "local_linear_fit", "npqreg") and not deriv:
            return _scatter(result, panel, data, options)
    raise ValueError(
        "data can be drawn behind a regression, a quantile or a density; this curve is on another "
        "scale than the data."
    )
