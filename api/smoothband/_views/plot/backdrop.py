"""The data behind a curve: a histogram under a density, and otherwise dots or binned summaries."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT_2, group_dims
from smoothband._views.by_row import REGRESSIONS
from smoothband._views.frames import tidied
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.dots import dots
from smoothband._views.plot.histogram import histograms
from smoothband._views.plot.marks import Axis, Mark
from smoothband._views.plot.panels import Panel, curve_dims
from smoothband._views.plot.rows import as_pieces, read_rows
from smoothband._views.plot.wishes import Wishes


def _responses(result: xr.Dataset, panel: Panel, data: Any) -> pd.DataFrame:
    """Return the rows with their y. Several outcomes are groups of rows, as they are of curves."""
    if "adjust" in result.dims and "adjust" not in group_dims(result.attrs):
        # The controls' effects differ a little with the bandwidth, and the dots are drawn once.
        result = result.isel(adjust=int(abs(result["adjust"] - 1).argmin("adjust")))
    if "outcomes" not in result.attrs or "outcome" not in result.dims:
        return read_rows(result, panel, True, data)
    parts, first = [], curve_dims(result)[0][0] == "outcome"
    for k, name in enumerate(result["outcome"].values):
        rows = read_rows(tidied(result.isel(outcome=k)), panel, True, data)
        names = {
            group: ", ".join(filter(None, (f"outcome = {name}", group)[:: 1 if first else -1]))
            for group in rows["group"].unique()
        }
        parts.append(rows.assign(group=rows["group"].map(names)))
    return pd.concat(parts, ignore_index=True)


def backdrop(result: xr.Dataset, panel: Panel, looks: Looks, x: Axis, wishes: Wishes) -> list[Mark]:
    """Draw the data on the curve's own scale."""
    method, deriv = result.attrs.get("method"), result.attrs.get("deriv")
    # Workers are sent the result, and need no covariance of it.
    result = result.drop_dims(POINT_2, errors="ignore").compute()
    if "slice" in result.attrs:
        raise ValueError("data cannot be drawn behind a slice, which only some rows lie near.")
    if not (panel.apart or {"contrast", "relative_to"} & result.attrs.keys()):
        if method in ("density", "kdrobust") or (method == "lpdensity" and deriv == 1):
            rows = as_pieces(result, panel, wishes.data, partial(read_rows, result, panel, False))
            return histograms(result, panel, rows, looks=looks, x=x, wishes=wishes)
        if method in (*REGRESSIONS, "npqreg", "quantiles") and not deriv:
            rows = as_pieces(result, panel, wishes.data, partial(_responses, result, panel))
            return dots(result, panel, rows, looks=looks, wishes=wishes)
    raise ValueError(
        "data can be drawn behind a regression, a quantile or a density; this curve is on another "
        "scale than the data."
    )
