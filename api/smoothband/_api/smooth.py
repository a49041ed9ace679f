"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from smoothband._api.along_dim import along_dimension
from smoothband._api.docs import documented
from smoothband._api.front_door import read_adjust, read_errors, run_outcomes
from smoothband._api.smooth_input import read_tables
from smoothband._api.smooth_options import estimator_of, read_h, read_settings, refuse_pairs
from smoothband._base import checks
from smoothband._base.types import AnyKernel, AtCutoff, Bandwidth, Chunks, Data, Frame, Positions
from smoothband._core.bands import Inference
from smoothband._core.circle import on_circle
from smoothband._core.domain import read_at_cutoff, read_domain
from smoothband._core.errors.kinds import Errors
from smoothband._input.grid import GridRequest
from smoothband._input.table import Table
from smoothband._model.front_door import FrontDoor
from smoothband._model.responses.link.outcomes import (
    FamilyName,
    warn_if_out_of_range,
)
from smoothband._model.smooth import COMMON

#: The arguments that name columns, beside y and x; and the options that need the rows in memory.
_COLUMNS = "controls", "by", "weights", "fweights", "cluster", "fuzzy", "exposure"
_IN_MEMORY = "season", "period", "family"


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
    family: FamilyName | None = None,
    exposure: Data | None = None,
    cutoff: Any = None,
    at_cutoff: AtCutoff = "right",
    fuzzy: Data | None = None,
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
        terms, as in ``"log(wage) ~ log(size) + I(age**2) + C(sex)*union | firm"``, are controls. A
        transformed x is fitted on its new scale, as h is, while points stay in its own units.
        x may hold dates or durations, which are fitted in days. A Series alone is fitted on its
        index, and a one-dimensional DataArray on its coordinate. A list of outcomes in y adds the
        dimension ``outcome``.
    {data}
    {dim}
    controls : array_like, DataFrame, str or list of them, optional
        Columns that enter linearly, and are held at their means. Text and categorical columns are
        fixed effects, and may have many thousands of levels. Rows that are alone in their level
        are dropped, with a warning.
    family : {"binomial", "poisson"}, optional
        Fit a probability through its log odds, or a rate through its log. The curve and its
        intervals are on the scale of y, and the controls' effects on that of the link.
    exposure : array_like or str, optional
        With ``"poisson"``, the time or the people behind each count. The curve is the rate for 1.
    {cutoff}
    fuzzy : array_like or str, optional
        The treatment that each row took. ``jump()`` is then its effect: the jump of y over that of
        the treatment. The curve stays that of y.
    season : {"year", "week", "day"}, duration, float or list of them, optional
        The period of a season, which is fitted apart. The curve is then the trend.
    {period}
    {weights}
    {errors}
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. It is raised only
        where no fit is possible. With ``cutoff``, also ``{"left": ..., "right": ...}``, or
        ``"common"``: one for both sides, selected for the jump. That is the default with ``fuzzy``.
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
    arguments = dict(locals())
    refuse_pairs(arguments)
    if dim is not None:
        return along_dimension(smooth, arguments.pop("y"), **arguments)

    settings = read_settings(p=p, deriv=deriv, kernel=kernel, cluster=cluster, period=period)
    noise = read_errors(errors, cluster=cluster, period=period)
    h, on_cutoff = read_h(h, cutoff=cutoff, fuzzy=fuzzy), read_at_cutoff(at_cutoff, cutoff)
    request = GridRequest(eval, neval, chunks, None if h is COMMON else h)
    factors, inference = read_adjust(adjust, request.h), Inference(level, cov, band, seed)

    columns = {name: arguments[name] for name in _COLUMNS}
    local = [f"{name}=" for name in _IN_MEMORY if arguments[name] is not None]
    fits: list[tuple[Table, FrontDoor[Any]]] = []
    for table in read_tables(y, x, data, local=local, **columns):
        if period is None:
            table, domain = read_domain(table, cutoff=cutoff, at_cutoff=on_cutoff)
        else:
            table, domain = on_circle(table, period, cutoff=cutoff, season=season)
        options = {"h": h, "errors": noise, "domain": domain, "inference": inference}
        fits.append(estimator_of(table, settings, family=family, season=season, **options))

    result = run_outcomes(fits, request, factors)
    if "controls" in table and family is None and not (deriv or result.chunks or fits[1:]):
        warn_if_out_of_range(table, float(result["ci_rbc"].min()), float(result["ci_rbc"].max()))
    return result
