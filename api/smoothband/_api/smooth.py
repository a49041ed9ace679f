"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._api.cube import along_dimension
from smoothband._api.docs import documented
from smoothband._api.front_door import read_adjust, run_adjusted
from smoothband._base import checks
from smoothband._base.errors import listing
from smoothband._base.types import AnyKernel, AtCutoff, Bandwidth, Chunks, Data, Frame, Positions
from smoothband._core.bands import Inference
from smoothband._core.circle import on_circle
from smoothband._core.domain import read_at_cutoff, read_domain
from smoothband._core.noise.kinds import Errors
from smoothband._estimators.regression.controls.singletons import without_singletons
from smoothband._estimators.regression.season import Seasons
from smoothband._estimators.regression.settings import RegressionSettings, read_vce
from smoothband._estimators.regression.smooth import Smooth
from smoothband._input import formula
from smoothband._input.columns import as_labels
from smoothband._input.grid import GridRequest
from smoothband._input.raw import own_axis
from smoothband._input.reader import read_table, require_in_memory
from smoothband._input.table import Table, find_columns


def _read_formula(text: Any, controls: Any) -> tuple[str, str, Any, list[str | None]]:
    """Return y, x, the controls, and the cast of each control that the formula names."""
    y, (x, *others), (cast, *casts) = formula.parse(text)
    if cast:
        raise ValueError(f"smooth needs a numeric x, not {cast}({x}). Fit groups with by=.")
    if others and controls is not None:
        raise ValueError(
            f"The formula names the controls {listing(others)}, so leave controls= out."
        )
    return y, x, others or controls, casts


def _read(data: Any, y: Any, x: Any, controls: Any, local: list[str], **others: Any) -> Table:
    """``local`` names the options that need the rows in memory."""
    casts: list[str | None] = []
    if x is None and isinstance(y, pd.Series | xr.DataArray):
        x = own_axis(y)
    elif x is None:
        y, x, controls, casts = _read_formula(y, controls)
    if isinstance(controls, list | tuple) and not controls:
        controls = None
    raws = find_columns(data, False, y=y, x=x, controls=controls, **others)
    for option in local + ["controls"] * (controls is not None):
        require_in_memory(raws, f"{option}=")
    for k in np.flatnonzero([cast is not None for cast in casts]):
        raws["controls"][k] = as_labels(raws["controls"][k])
    return read_table(raws)


def _refuse_pairs(errors: str, kernel: str, *, cluster: Any, period: Any) -> None:
    if errors == "serial" and cluster is not None:
        raise ValueError(
            'errors="serial" cannot be combined with cluster. Clusters of whole units, or of '
            "blocks of time, already allow for any memory within them: pass only one."
        )
    if errors == "serial" and period is not None:
        raise ValueError(
            'errors="serial" needs x to be time, and period makes it a circle. Fit the times with '
            "season=, or pass each turn, such as the day, as cluster."
        )
    if kernel == "gaussian" and period is not None:
        raise ValueError(
            "With period the kernel must end, and the gaussian would reach round the circle."
        )


@checks.public
@documented()
def smooth(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    dim: Hashable = None,
    controls: Data | None = None,
    cutoff: Any = None,
    at_cutoff: AtCutoff = "right",
    season: Any = None,
    period: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    errors: Errors = "auto",
    eval: Positions | None = None,
    neval: int | None = None,
    deriv: int = 0,
    p: int | None = None,
    h: Bandwidth | None = None,
    adjust: float | Sequence[float] = 1.0,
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
        The response and the regressor, or in y alone a formula such as ``"wage ~ age"``. Further
        terms, as in ``"wage ~ age + educ + factor(firm)"``, are controls. x may hold dates or
        durations, which are fitted in days. A Series alone is fitted on its index, and a
        one-dimensional DataArray on its coordinate.
    {data}
    {dim}
    controls : array_like, DataFrame, str or list of them, optional
        Columns that enter linearly, and are held at their means. Text and categorical columns are
        fixed effects, and may have many thousands of levels. Rows that are alone in their level
        are dropped, with a warning.
    {cutoff}
    season : {"year", "week", "day"}, duration, float or list of them, optional
        The period of a season, which is fitted apart. The curve is then the trend.
    {period}
    {weights}
    cluster : array_like or str, optional
        Labels of rows whose errors may be correlated.
    errors : {"auto", "independent", "serial"}
        By default, noise that the rows at one x share is found and allowed for. So is memory, if x
        holds times or has one row at each step of a lattice, and there is no ``cluster``.
        ``attrs["errors"]`` says what was assumed.
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. It is raised only
        where no fit is possible. With ``cutoff``, also ``{"left": ..., "right": ...}``.
    {adjust}
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lprobust`, and ``df``, the degrees of freedom of its intervals. Report
        ``estimate`` with ``ci_rbc``. If y takes two values, intervals stay between them, and so do
        the estimates unless h is given. With ``controls`` they need not, and the result has
        ``control_effect`` and ``control_effect_se``. A season is in ``season``, ``season_se`` and
        ``season_ci``, on ``phase``. Serial errors add their ``autocorrelation``.

    See Also
    --------
    lprobust : The same estimator, with every option and R's defaults.

    Notes
    -----
    No bandwidth finds a feature that is too faint to see in the sample. Serial errors are taken to
    be stationary, with a memory far shorter than the series. One that wanders gets a status.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 1.9, 1.2])
    """
    if dim is not None:
        options = dict(locals())
        return along_dimension(smooth, options.pop("y"), **options)
    inference, factors = Inference(level, cov, band, seed), read_adjust(adjust, h)
    on_cutoff = read_at_cutoff(at_cutoff, cutoff)
    noise = checks.among(Errors)("errors", errors)
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv),
        deriv=deriv,
        kernel=kernel,
        vce=read_vce("nn", cluster is not None),
    )
    _refuse_pairs(noise, settings.kernel, cluster=cluster, period=period)
    local = [name for name, value in (("season", season), ("period", period)) if value is not None]
    table = _read(
        data, y, x, controls, local, weights=weights, fweights=fweights, cluster=cluster, by=by
    )
    if period is None:
        table, domain = read_domain(table, cutoff=cutoff, at_cutoff=on_cutoff)
    else:
        table, domain = on_circle(table, period, cutoff=cutoff, season=season)
    table = without_singletons(table)
    seasons = None if season is None else Seasons(table["x"], season)
    estimator = Smooth(
        table, settings, h=h, errors=noise, seasons=seasons, domain=domain, inference=inference
    )
    return run_adjusted(table, estimator, GridRequest(eval, neval, chunks, h), factors)
