"""`quantiles`: conditional quantile curves that are right by default."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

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
    Frame,
    Positions,
)


@checks.public
@documented()
def quantiles(
    y: Data,
    x: Data | None = None,
    *,
    tau: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9),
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
    survey: Survey | None = None,
    errors: ErrorsName = "auto",
    time: Data | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    deriv: int = 0,
    per: Any = None,
    h: Bandwidth | None = None,
    adjust: float | Sequence[float] = 1.0,
    kernel: AnyKernel = "epanechnikov",
    level: float = 0.95,
    band: bool = False,
    cov: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate quantiles of y along x, each with a bandwidth that adapts to the data.

    Parameters
    ----------
    y, x : array_like or str
        The response and the regressor, in any form that `smooth` takes. The further terms of a
        formula are controls, which ``s(z)`` makes smooth.
    tau : float or list of float, default (0.1, 0.25, 0.5, 0.75, 0.9)
        The probabilities, each strictly between 0 and 1.
    {data}
    {dim}
    {controls}
    {cutoff}
    {season}
    {period}
    {weights}
    {survey}
    {errors}
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    {per}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or an earlier result. The fit is then the
        exact minimum of the check loss, which is not smooth in x. With ``cutoff``, also
        ``{"left": ..., "right": ...}`` or ``"common"``, as in `smooth`.
    {adjust}
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `smooth`, on ``tau`` and ``eval_point``. Report ``estimate`` with
        ``ci_rbc``. The curves never cross, and each has a band of its own. A quantile with under
        five rows beyond it has the status ``few_beyond``, and one on a coarse scale or an atom of y
        has ``mass_point``. Each quantile has its own effects of the controls, season and jump.

    See Also
    --------
    npqreg : Quantiles on several columns of any type, with R's defaults.
    smooth : The mean.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(5000)
    >>> fit = sb.quantiles("y ~ x", data=df, tau=[0.16, 0.5, 0.84], eval=[0.5])
    >>> fit.estimate.values.ravel().round()
    array([1., 2., 3.])
    """
    options = Options(
        method="quantiles",
        y=y,
        x=x,
        tau=tau,
        data=data,
        by=by,
        dim=dim,
        controls=controls,
        cutoff=cutoff,
        at_cutoff=at_cutoff,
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
        h=h,
        adjust=adjust,
        kernel=kernel,
        level=level,
        band=band,
        cov=cov,
        seed=seed,
        chunks=chunks,
    )
    return fit(options)
