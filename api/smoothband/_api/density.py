"""`density`: `lpdensity` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from smoothband._api.along_dim import along_dimension
from smoothband._api.docs import documented
from smoothband._api.front_door import read_adjust, run_adjusted
from smoothband._base import checks
from smoothband._base.types import (
    AtCutoff,
    Bandwidth,
    Chunks,
    CompactKernel,
    Data,
    Frame,
    Positions,
)
from smoothband._core.bands import Inference
from smoothband._core.circle import on_circle
from smoothband._core.domain import read_at_cutoff, read_domain
from smoothband._input.grid import GridRequest
from smoothband._input.reader import read_table, require_in_memory
from smoothband._input.table import find_columns
from smoothband._local.density_settings import DensitySettings
from smoothband._model.responses.density.atoms import read_atoms
from smoothband._model.responses.density.density import Density
from smoothband._model.responses.density.side import P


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
    bounds: Sequence[Any] | None = None,
    atoms: Literal["auto", False] | Positions = "auto",
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    h: Bandwidth | None = None,
    adjust: float | Sequence[float] = 1.0,
    kernel: CompactKernel = "triangular",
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
        The sample. Dates and durations are fitted in days.
    {data}
    {dim}
    {cutoff}
    {period}
    bounds : pair, optional
        The ends of the support, with None for one that is not known. Such an end counts as a bound
        if rows crowd against it, and otherwise the curve comes down in a tail.
    atoms : "auto", False or list, default "auto"
        The values that have a share and no density: those that stand out, none, or these.
    {weights}
    {cluster}
    {front_grid}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. Used as given.
        With ``cutoff``, also ``{"left": ..., "right": ...}``.
    {adjust}
    kernel : {"triangular", "epanechnikov", "uniform"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lpdensity`, and if there are atoms, ``atom_share`` on ``atom``. Report
        ``estimate`` with ``ci_rbc``. Neither is ever negative. With ``cluster`` it has ``df``.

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
    if dim is not None:
        options = dict(locals())
        return along_dimension(density, options.pop("x"), **options)
    settings, inference = DensitySettings(P, kernel=kernel), Inference(level, cov, band, seed)
    factors, on_cutoff = read_adjust(adjust, h), read_at_cutoff(at_cutoff, cutoff)
    raws = find_columns(
        data, False, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by
    )
    if period is None:
        table = read_table(raws)
        table, domain = read_domain(table, cutoff=cutoff, at_cutoff=on_cutoff, bounds=bounds)
    else:
        require_in_memory(raws, "period=")
        table, domain = on_circle(read_table(raws), period, cutoff=cutoff, bounds=bounds)
    if (named := read_atoms(table["x"], atoms)) is not None:
        named = np.unique(domain.inside(named))
    estimator = Density(table, settings, h=h, atoms=named, domain=domain, inference=inference)
    return run_adjusted(table, estimator, GridRequest(eval, neval, chunks, h), factors)
