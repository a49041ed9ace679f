"""The data behind a curve: a histogram under a density, and otherwise a scatter."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.columns import as_series
from smoothband._input.raw import as_frame, find, is_dask, is_frame
from smoothband._results.schema import POINT
from smoothband._views.frames import in_own_zone
from smoothband._views.plot.layers import layer
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.text import literal

MOST_POINTS = 5_000
GREY = "#8c8c8c"


def _column(arg: str, value: Any, frame: Any = None) -> pd.Series:
    values = find(arg, value, frame)[0].values
    if is_dask(values):
        raise ValueError(
            "plot does not gather dask data: pass data=ddf.sample(frac=...).compute()."
        )
    series = as_series(values).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = as_series(series.astype(object))
    if series.dtype.kind == "m":
        return series / pd.Timedelta(days=1)
    return series.dt.tz_localize(None) if series.dtype.kind == "M" else series.infer_objects()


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
    return _column("x", in_own_zone(pd.Series(np.ravel(result["atom"])), result["atom"]))


def _edges(values: np.ndarray, step: float) -> np.ndarray:
    """Return the edges of bins by Freedman and Diaconis's rule, in whole steps of rounded data."""
    width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / len(values) ** (1 / 3)
    bins = int(np.clip(np.ptp(values) / width, 10, 200)) if width else 30
    if not step:
        return np.histogram_bin_edges(values, bins)
    width = step * max(round(np.ptp(values) / bins / step), 1)
    return np.arange(values.min() - step / 2, values.max() + width, width)


def _histogram(result: xr.Dataset, panel: Panel, data: Any, options: dict[str, Any]) -> Any:
    frame = as_frame(data) if is_frame(data) else None
    x = _column("x", data if frame is None else panel.column, frame)
    weights = np.ones(len(x))
    for arg in ("weights", "cweights"):
        if frame is not None and arg in result.attrs:
            weights = weights * _column(arg, result.attrs[arg], frame).to_numpy(float, na_value=0)
    total, shown = weights[x.notna()].sum(), _near_curve(result, panel, x)
    if len(atoms := atoms_on_axis(result)):
        shown &= ~x.isin(atoms)
    if not shown.any():
        raise ValueError("No row of data lies near the curve: pass the data that were fitted.")
    x, weights = x[shown], weights[shown]
    dates = x.dtype.kind == "M"
    days = ((x - x.min()) / pd.Timedelta(days=1) if dates else x).to_numpy(float)
    edges = _edges(days, result.attrs.get("step", 0.0))
    heights = np.histogram(days, edges, weights=weights)[0] / np.diff(edges) / total
    positions = (x.min() + pd.to_timedelta(edges, unit="D")).to_numpy() if dates else edges
    steps = pd.DataFrame({POINT: np.repeat(positions, 2)[1:-1], "estimate": np.repeat(heights, 2)})
    steps["estimate"] *= result.attrs.get("scale", 1.0)
    style = {"color": GREY, "alpha": 0.3, "line_width": 0, "hover": False, "label": "data"}
    return layer("area", steps, **style | options)


def _scatter(result: xr.Dataset, panel: Panel, data: Any, options: dict[str, Any]) -> Any:
    if is_frame(data):
        frame = as_frame(data)
        y, x = _column("y", result.attrs["y_name"], frame), _column("x", panel.column, frame)
    elif isinstance(data, tuple) and len(data) == 2:
        y, x = _column("y", data[0]), _column("x", data[1])
    else:
        raise TypeError("data must be the frame that was fitted, or a pair (y, x).")
    points = pd.DataFrame({POINT: x, "estimate": y.astype(float)}).dropna()
    total = len(points)
    if not panel.categorical:
        points = points[_near_curve(result, panel, points[POINT])]
    if len(points) > MOST_POINTS:
        points = points.sample(MOST_POINTS, random_state=0)
    label = "data" if len(points) == total else f"data ({len(points):,} of {total:,})"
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
