"""`density`: `lpdensity` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.fit import fit
from smoothband._api.options import Options
from smoothband._api.survey import Survey
from smoothband._base import checks
from smoothband._base.types import (
    AtCutoff,
    Bandwidth,
    Chunks,
    CompactKernel,
    Data,
    ErrorsName,
    Frame,
    Positions,
    Records,
)


@checks.public
@documented()
def density(
    x: Data,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    dim: Hashable = None,
    cutoff: Any = None,
    at_cutoff: AtCutoff = "right",
    period: Any = None,
    bounds: Sequence[Any] | Mapping[str, Any] | None = None,
    atoms: Literal["auto", False] | Positions = "auto",
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    survey: Survey | None = None,
    errors: ErrorsName = "auto",
    time: Data | None = None,
    eval: Records | None = None,
    neval: int | Sequence[int] | Mapping[str, int] | None = None,
    h: Bandwidth | Mapping[str, Any] | None = None,
    adjust: float | Sequence[float] = 1.0,
    kernel: CompactKernel = "triangular",
    aspect: Literal["equal"] | None = None,
    level: float = 0.95,
    band: bool = False,
    cov: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate a density up to the ends of its support, with a bandwidth that adapts along x.

    For rounded data it is a value's probability over the step, and for heaped data the density
    before rounding. Copies of rows count as one draw. Atoms, such as zeros or a top code, are
    listed with their shares, and the curve integrates to the share of the other rows.

    Parameters
    ----------
    x : array_like or str
        The sample. Dates and durations are fitted in days. A term such as ``"log(price)"`` gives
        the density of log(price), at points in the units of price. Two columns, such as
        ``["waiting", "eruptions"]``, give their joint density, on dimensions with their names.
    {data}
    {dim}
    {cutoff}
    {period}
    bounds : pair, optional
        The ends of the support, with None for one that is not known. Such an end counts as a bound
        if rows crowd against it, and otherwise the curve comes down in a tail. For a joint
        density, a dict of such pairs by column.
    atoms : "auto", False or list, default "auto"
        The values that have a share and no density: those that stand out, none, or these.
    {weights}
    {survey}
    {two_ways}
    errors : {"auto", "independent", "serial"}
        By default, copies of rows, the grain of a large sample, and memory along ``time`` are found
        and allowed for. ``attrs["errors"]`` says what was assumed.
    time : array_like or str, optional
        The dates or numbers along which x may have memory. By default, the dates that index a
        Series or lie along ``dim``; or with ``period``, those that x holds.
    {front_grid}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. Used as given.
        With ``cutoff``, also ``{"left": ..., "right": ...}``. For a joint density, a pair or a dict
        by column.
    {adjust}
    kernel : {"triangular", "epanechnikov", "uniform"}
        The first three letters will do.
    {aspect}
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lpdensity`, and if there are atoms, ``atom_share`` on ``atom``. Report
        ``estimate`` with ``ci_rbc``. Neither is ever negative. With ``cluster`` or memory it
        has ``df``.

    See Also
    --------
    lpdensity : The same estimator, with every option and R's defaults.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.density("x", data=sb.datasets.truncated_normal(20_000), eval=[0, 1, 3])
    >>> fit.estimate.values.round(1)
    array([0.3, 0.5, 0.1])
    """
    options = Options(
        method="density",
        x=x,
        data=data,
        by=by,
        dim=dim,
        cutoff=cutoff,
        at_cutoff=at_cutoff,
        period=period,
        bounds=bounds,
        atoms=atoms,
        weights=weights,
        fweights=fweights,
        cluster=cluster,
        survey=survey,
        errors=errors,
        time=time,
        eval=eval,
        neval=neval,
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
