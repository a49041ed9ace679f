"""`trend`: the slope of a straight line, with an interval that allows for memory."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.fit import fit
from smoothband._api.options import Options
from smoothband._api.read_tables import with_period_of_formula
from smoothband._api.survey import Survey
from smoothband._base import checks
from smoothband._base.types import Data, ErrorsName, Frame
from smoothband._results.schema import POINT, Quantity, describe
from smoothband._views.inference import with_p_value


def _as_slopes(curves: xr.Dataset) -> xr.Dataset:
    """Return the result at its one point, with p-values, and less what only a curve has."""
    slopes = curves.isel({POINT: 0}, drop=True).drop_vars("autocorrelation", errors="ignore")
    p_value = with_p_value(dict(slopes.data_vars.variables))["p_value"]
    # A series that never moves has a slope of 0 and an error of 0, which is no evidence of a trend.
    p_value = p_value.where((slopes["estimate"] != 0).variable, 1.0)
    p_value.attrs = describe("p_value", Quantity(""), None)
    del slopes.attrs["bwselect"]
    return slopes.assign(p_value=p_value)


@checks.public
@documented()
def trend(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    dim: Hashable = None,
    per: Any = None,
    season: Any = None,
    controls: Data | None = None,
    robust: bool = False,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    survey: Survey | None = None,
    errors: ErrorsName = "auto",
    time: Data | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Estimate the slope of a straight line, with an interval and a p-value that allow for memory.

    Parameters
    ----------
    y, x : array_like or str
        The series and its times, or in y alone a formula such as ``"log(sales) ~ date + price"``.
        A Series alone is fitted on its index, and a DataArray on its coordinate.
    data : DataFrame, Dataset or dict, optional
        A pandas, polars or dask frame, or an xarray Dataset, whose columns the data arguments name.
    by : array_like, str or list of them, optional
        Group labels. Each group gets a slope, along a dimension for each column.
    {dim}
    {per}
    season : {"year", "week", "day"}, duration, float or list of them, optional
        The period of a season, which is held equal. One that is left in counts as noise.
    controls : array_like, DataFrame, str or list of them, optional
        Columns that are held equal, as in least squares. Text and categorical columns are fixed
        effects.
    {robust}
    {weights}
    {two_ways}
    {survey}
    errors : {"auto", "independent", "serial"}
        By default memory along x is allowed for, wherever there are 20 times or more and no
        ``cluster``. With "serial", fewer are refused.
    time : array_like or str, optional
        The dates or numbers along which errors may have memory, where x is something else.
    level : float, default 0.95
        Confidence level; 95 means the same.

    Returns
    -------
    xarray.Dataset
        The slope as ``estimate``, with ``se``, ``df``, ``ci``, the ``p_value`` of no trend,
        ``eff_n`` and ``status``. A line has no bias to correct, so ``estimate_bc``, ``se_rbc`` and
        ``ci_rbc`` repeat those. There is no ``eval_point``.

    See Also
    --------
    smooth : The trend as a curve, or with ``deriv=1`` its slope at each time.

    Notes
    -----
    All that the line leaves counts as noise. If that is a strong bend, or if the series wanders,
    the interval is wide and has the status ``wandering``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, smoothband as sb
    >>> months = pd.date_range("1980", periods=480, freq="MS")
    >>> heat = np.arange(480) / 600 + np.random.default_rng(0).normal(0, 0.2, 480)
    >>> slope = sb.trend(pd.Series(heat, months), per="decade", season="year")
    >>> round(float(slope.estimate), 1), bool(slope.p_value < 0.001)
    (0.2, True)
    """
    options = Options(
        method="trend",
        y=y,
        x=x,
        data=data,
        by=by,
        dim=dim,
        per=per,
        season=season,
        controls=controls,
        robust=robust,
        weights=weights,
        fweights=fweights,
        cluster=cluster,
        survey=survey,
        errors=errors,
        time=time,
        level=level,
        # A line is one window, which its side makes as wide as the rows.
        deriv=1,
        p=1,
        kernel="uniform",
        h=1.0,
    )
    if with_period_of_formula(options).period is not None:
        raise ValueError("A circle has no straight line. For a trend beside a cycle, pass season=.")
    return _as_slopes(fit(options))
