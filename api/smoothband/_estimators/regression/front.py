"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.docs import documented
from smoothband._base.errors import listing
from smoothband._base.types import (
    AnyKernel,
    Bandwidth,
    Chunks,
    Data,
    Frame,
    Positions,
)
from smoothband._estimators.regression.api import check_clusters
from smoothband._estimators.regression.fit import Regression
from smoothband._estimators.regression.selectors import regression_selector
from smoothband._estimators.regression.settings import RegressionSettings, read_vce
from smoothband._estimators.regression.small_sample import Bounds
from smoothband._estimators.theory.doubts import dominant_weights
from smoothband._input import formula
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import GridRequest
from smoothband._input.index import index, require_distinct
from smoothband._input.reader import read_table
from smoothband._input.table import Table, find_columns
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband._run.bandwidths import ADAPTIVE, Request
from smoothband._run.driver import Run
from smoothband._run.evaluation import within_range
from smoothband._run.groups import Group
from smoothband_engine.jit import Floats
from smoothband_engine.sample import Sample


def _read_formula(text: Any) -> tuple[str, str]:
    y, (x, *others), (cast, *_) = formula.parse(text)
    if others:
        raise ValueError(
            f"smooth fits one x, and the formula also names {listing(others)}. Fit groups with "
            "by=, or several columns with npqreg."
        )
    if cast:
        raise ValueError(f"smooth needs a numeric x, not {cast}({x}). Fit groups with by=.")
    return y, x


def _few_values(table: Table) -> Floats:
    """Return the values of y, or at least three of them if it has more than two."""
    y = table.get("y")
    first = np.unique(y[:100])
    if first.size > 2:
        return first
    others = y[y != y[0]]
    return np.concatenate([y[:1], others[:1], others[others != others[:1]][:1]])


def _two_values(table: Table) -> Bounds | None:
    values = np.unique(np.concatenate(table.each(_few_values)))
    return (float(values[0]), float(values[1])) if values.size == 2 else None


def _sort(table: Table, settings: RegressionSettings, selects: bool) -> Sample:
    purpose = f"a fit of order p={settings.p} with its bias correction"
    least = settings.q + (5 if selects else 1)
    sample = index(table, least, purpose, matches=settings.nnmatch)
    require_distinct(table, sample, settings.q + 1, purpose)
    return sample


@checks.public
@documented()
def smooth(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    deriv: int = 0,
    p: int | None = None,
    h: Bandwidth | None = None,
    kernel: AnyKernel = "epanechnikov",
    level: float = 0.95,
    band: bool = False,
    cov: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate E[y | x] or a derivative, with a bandwidth that adapts to the data along x.

    Parameters
    ----------
    y, x : array_like or str
        The response and the regressor, or in y alone a formula such as ``"wage ~ age"``. x may
        hold dates or durations, which are fitted in days.
    {data}
    {weights}
    cluster : array_like or str, optional
        Labels of rows whose errors may be correlated. For a time series, pass blocks of time.
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. As in `lprobust`,
        it is raised to reach 21 rows.
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lprobust`, and ``df``, the degrees of freedom of its intervals. Report
        ``estimate`` with ``ci_rbc``. If y takes two values, intervals stay between them, and so do
        the estimates unless h is given.

    See Also
    --------
    lprobust : The same estimator, with every option and R's defaults.

    Notes
    -----
    No bandwidth finds a feature that is too faint to see in the sample. Serially correlated
    errors look like signal, unless ``cluster`` says that they are not.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 2. , 1.2])
    """
    if x is None:
        y, x = _read_formula(y)
    request, inference = Request(h), Inference(level, cov, band, seed)
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv),
        deriv=deriv,
        kernel=kernel,
        bwcheck=None if h is None else RegressionSettings.bwcheck,
        vce=read_vce("nn", cluster is not None),
    )
    table = read_table(
        find_columns(
            data, False, y=y, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by
        )
    )
    run = Run(table, partial(_sort, settings=settings, selects=h is None), reserved=("df",))
    default = partial(default_grid, run.quantiles, table.n)
    grid = run.grid(GridRequest(eval, neval, chunks, h), default, SIZE, inference.check_size)
    bounds = _two_values(table)

    def settle(sample: Sample, group: Group | None) -> Any:
        check_clusters(sample, settings, inference, grid.size)
        select = partial(regression_selector, sample, settings, ADAPTIVE)
        judge = partial(dominant_weights, sample) if "weights" in table else None
        bandwidths = request.settle(table["x"], grid, group, select, judge)
        fit = Regression(
            sample,
            settings,
            grid.points,
            bandwidths,
            inference,
            small_sample=True,
            bounds=bounds,
            judged=True,
        )
        return within_range(fit, grid.points, sample) if group else fit

    options: dict[str, Any] = {"method": "smooth", "p": settings.p, "q": settings.q}
    options |= {"deriv": settings.deriv, "kernel": settings.kernel, "vce": settings.vce}
    options["bwselect"] = ADAPTIVE if h is None else "manual"
    if bounds and not settings.deriv:
        options["lower_bound"], options["upper_bound"] = bounds
    quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
    return run.result(settle, grid, options, quantity, inference)
