"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.fit import fit
from smoothband._api.options import Options
from smoothband._api.survey import Survey
from smoothband._base import checks
from smoothband._base.types import (
    AnyKernel,
    AtCutoff,
    Bandwidth,
    Chunks,
    Data,
    ErrorsName,
    FamilyName,
    Frame,
    Records,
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
    family: FamilyName | None = None,
    exposure: Data | None = None,
    trials: Data | None = None,
    robust: bool = False,
    cutoff: Any = None,
    at_cutoff: AtCutoff = "right",
    fuzzy: Data | None = None,
    season: Any = None,
    period: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    survey: Survey | None = None,
    errors: ErrorsName = "auto",
    time: Data | None = None,
    eval: Records | None = None,
    neval: int | Sequence[int] | Mapping[str, int] | None = None,
    deriv: int = 0,
    per: Any = None,
    p: int | None = None,
    h: Bandwidth | Mapping[str, Any] | None = None,
    adjust: float | Sequence[float] = 1.0,
    kernel: AnyKernel = "epanechnikov",
    aspect: Literal["equal"] | None = None,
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
        terms, as in ``"log(wage) ~ log(size) + I(age**2) + C(sex)*union | firm"``, are controls,
        and ``s(z)`` is a smooth one. A transformed x is fitted on its new scale, as h is, while
        points stay in its own units. x may hold dates or durations, which are fitted in days. A
        Series alone is fitted on its index, and a one-dimensional DataArray on its coordinate. A
        list of outcomes in y adds the dimension ``outcome``. ``"depth ~ s(lon, lat)"`` is a
        surface, whose result lies on the dimensions ``lon`` and ``lat``.
    {data}
    {dim}
    {controls}
    family : {"binomial", "poisson"}, optional
        Fit a probability through its log odds, or a rate through its log. The curve, any derivative
        and their intervals are on the scale of y. The controls' effects and any season are on that
        of the link.
    exposure : array_like or str, optional
        With ``"poisson"``, the time or the people behind each count. The curve is the rate for 1.
    trials : array_like or str, optional
        With ``"binomial"``, the trials among which y counts the successes. The curve is the
        probability of one success.
    {robust}
    {cutoff}
    fuzzy : array_like or str, optional
        The treatment that each row took. ``jump()`` is then its effect: the jump of y over that of
        the treatment. The curve stays that of y.
    {season}
    {period}
    {weights}
    {survey}
    {errors}
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    {per}
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. It is raised only
        where no fit is possible. With ``cutoff``, also ``{"left": ..., "right": ...}``, or
        ``"common"``: one for both sides, selected for the jump. That is the default with ``fuzzy``.
        For a surface, a pair or a dict by column, which is used as given.
    {adjust}
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {aspect}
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
    additive : A curve for every smooth term.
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
    options = Options(
        method="smooth",
        y=y,
        x=x,
        data=data,
        by=by,
        dim=dim,
        controls=controls,
        family=family,
        exposure=exposure,
        trials=trials,
        robust=robust,
        cutoff=cutoff,
        at_cutoff=at_cutoff,
        fuzzy=fuzzy,
        season=season,
        period=period,
        weights=weights,
        fweights=fweights,
        cluster=cluster,
        survey=survey,
        errors=errors,
        time=time,
        eval=eval,
        neval=neval,
        deriv=deriv,
        per=per,
        p=p,
        h=h,
        adjust=adjust,
        kernel=kernel,
        aspect=aspect,
        level=level,
        band=band,
        cov=cov,
        seed=seed,
        chunks=chunks,
    )
    return fit(options)
