"""`quantiles`: conditional quantile curves that are right by default."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from smoothband._api.docs import documented
from smoothband._api.fit import fit
from smoothband._api.options import Options
from smoothband._base import checks
from smoothband._base.types import (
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
    period: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    errors: ErrorsName = "auto",
    eval: Positions | None = None,
    neval: int | None = None,
    h: Bandwidth | None = None,
    adjust: float | Sequence[float] = 1.0,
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
        The response and the regressor, in any form that `smooth` takes. A formula has one term on
        its right, as in ``"height ~ age"``.
    tau : float or list of float, default (0.1, 0.25, 0.5, 0.75, 0.9)
        The probabilities, each strictly between 0 and 1.
    {data}
    {dim}
    {period}
    {weights}
    {errors}
    {front_grid}
    h : float, array_like or Dataset, optional
        The bandwidth of Epanechnikov's kernel: one number, one for each point, or an earlier
        result. The fit is then the exact minimum of the check loss, which is not smooth in x.
    {adjust}
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `smooth`, on ``tau`` and ``eval_point``. Report ``estimate`` with
        ``ci_rbc``. The curves never cross, and each has a band of its own. A quantile with under
        five rows beyond it has the status ``few_beyond``, and one on a coarse scale or an atom of y
        has ``mass_point``.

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
        kernel="epanechnikov",
        y=y,
        x=x,
        tau=tau,
        data=data,
        by=by,
        dim=dim,
        period=period,
        weights=weights,
        fweights=fweights,
        cluster=cluster,
        errors=errors,
        eval=eval,
        neval=neval,
        h=h,
        adjust=adjust,
        level=level,
        band=band,
        cov=cov,
        seed=seed,
        chunks=chunks,
    )
    return fit(options)
