"""`additive`: each smooth term fitted by `smooth`, with the others as smooth controls."""

from collections.abc import Mapping
from typing import Literal

import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.each_term import fit_each_term
from smoothband._api.options import Options
from smoothband._api.survey import Survey
from smoothband._base import checks
from smoothband._base.types import (
    AnyKernel,
    Bandwidth,
    Data,
    ErrorsName,
    FamilyName,
    Frame,
    Records,
)


@checks.public
@documented()
def additive(
    formula: str,
    *,
    data: Frame,
    by: Data | None = None,
    family: FamilyName | None = None,
    exposure: Data | None = None,
    trials: Data | None = None,
    robust: bool = False,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    survey: Survey | None = None,
    errors: ErrorsName = "auto",
    time: Data | None = None,
    eval: Mapping[str, Records] | None = None,
    neval: int | Mapping[str, int] | None = None,
    deriv: int = 0,
    p: int | None = None,
    h: Bandwidth | Mapping[str, Bandwidth] | None = None,
    adjust: float | Mapping[str, float] = 1.0,
    kernel: AnyKernel = "epanechnikov",
    aspect: Literal["equal"] | None = None,
    level: float = 0.95,
    band: bool = False,
    cov: bool = True,
    seed: int = 0,
) -> xr.DataTree:
    """Fit y as a sum of curves, each with a bandwidth that adapts to the data along its column.

    Parameters
    ----------
    formula : str
        Such as ``"wage ~ s(age) + s(log(size)) + education | firm"``. Each ``s()`` is a curve in
        numbers or dates, and ``s(hour, period=24)`` one on a circle. ``s(lon, lat)`` is a surface,
        named ``lon_lat``. Other terms are linear terms and fixed effects, as in `smooth`.
    data : DataFrame, Dataset or dict
        A pandas, polars or dask frame, or an xarray Dataset, that holds the formula's columns.
    by : array_like, str or list of them, optional
        Group labels. Each group gets a model of its own, along a dimension for each column.
    family : {"binomial", "poisson"}, optional
        The terms then add to the log odds or the log rate. Curves are on the scale of y.
    exposure, trials : array_like or str, optional
        With ``"poisson"``, the time or the people behind each count. With ``"binomial"``, the
        trials among which y counts the successes.
    {robust}
    {weights}
    {survey}
    {errors}
    eval : dict, optional
        The points of some terms, by name. By default they cover the data.
    neval : int or dict, optional
        The size of the default grid, of every term or of some by name.
    deriv : int, default 0
        The derivative of each curve to estimate. A model of derivatives predicts nothing.
    p : int, default ``deriv + 1``
        The order of the local polynomial.
    h, adjust : float or dict, optional
        The bandwidth, or a multiple of the selected one: of every term, or of some by name.
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {aspect}
    level : float, default 0.95
        Confidence level; 95 means the same.
    band : bool, default False
        Add each term's uniform band.
    cov : bool, default True
        Keep each term's covariance across its points, which the summary's p-values need.
    seed : int, default 0
        Seed of the random draws.

    Returns
    -------
    xarray.DataTree
        One result of `smooth` for each smooth term, named by its column, with the other terms at
        their means. The root has the linear terms. ``model.smoothband`` has ``summary``, ``plot``,
        ``predict``, ``fitted``, ``residuals``, ``components`` and ``effects``.

    See Also
    --------
    smooth : One curve, with the same ``s()`` as controls.

    Notes
    -----
    If one smooth term holds dates, errors may have memory along those, as if they were ``time``.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(2000).assign(z=[k % 50 / 10 for k in range(2000)])
    >>> df["y"] += (df["z"] - 2) ** 2
    >>> model = sb.additive("y ~ s(x) + s(z)", data=df)
    >>> model["z"].smoothband.relative_to(2).smoothband.predict([1, 4]).values.round()
    array([1., 4.])
    """
    options = Options(
        method="smooth",
        y=formula,
        x=None,
        data=data,
        by=by,
        dim=None,
        family=family,
        exposure=exposure,
        trials=trials,
        robust=robust,
        period=None,
        weights=weights,
        fweights=fweights,
        cluster=cluster,
        survey=survey,
        errors=errors,
        time=time,
        eval=eval,
        neval=neval,
        deriv=deriv,
        p=p,
        h=h,
        adjust=adjust,
        kernel=kernel,
        aspect=aspect,
        level=level,
        band=band,
        cov=cov,
        seed=seed,
        chunks=None,
    )
    return fit_each_term(options)
