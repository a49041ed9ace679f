"""`npcdistbw`: the bandwidths on mixed data."""

import numpy as np
import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.mixed_docs import DATA, OPTIONS
from smoothband._base import checks
from smoothband._base.types import Bandwidth, Data, Frame, MixedKernel, Orders, Positions
from smoothband._input.grid import Grid
from smoothband._r_named.npqreg.call import QuantileCall
from smoothband._r_named.npqreg.estimator import Npcdistbw
from smoothband._r_named.npqreg.model.settings import (
    Basis,
    BoundType,
    BwMethod,
    BwType,
    DegreeSelect,
    OrderedKernel,
    QuantileSettings,
    RegType,
    SearchEngine,
    UnorderedKernel,
    with_implied,
)
from smoothband._run.driver import Run


@checks.public
@with_implied
@documented(own_data=DATA, options=OPTIONS)
def npcdistbw(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    weights: Data | None = None,
    by: Data | None = None,
    seed: int = 0,
    bw: Bandwidth | None = None,
    search: bool = True,
    bwmethod: BwMethod = "cv.ls",
    bwtype: BwType = "fixed",
    bwscaling: bool = False,
    cxkertype: MixedKernel = "gaussian",
    cykertype: MixedKernel = "gaussian",
    cxkerorder: int = 2,
    cykerorder: int = 2,
    cxkerbound: BoundType = "none",
    cykerbound: BoundType = "none",
    cxkerlb: Positions | None = None,
    cxkerub: Positions | None = None,
    cykerlb: Positions | None = None,
    cykerub: Positions | None = None,
    uxkertype: UnorderedKernel = "aitchisonaitken",
    uykertype: UnorderedKernel = "aitchisonaitken",
    oxkertype: OrderedKernel = "liracine",
    oykertype: OrderedKernel = "liracine",
    regtype: RegType = "lc",
    degree: Orders | None = None,
    basis: Basis = "glp",
    bernstein_basis: bool = False,
    ngrid: int = 100,
    gydat: Positions | None = None,
    do_full_integral: bool = False,
    nmulti: int = 2,
    scale_factor_init: float = 0.5,
    scale_factor_init_lower: float = 0.1,
    scale_factor_init_upper: float = 2.0,
    scale_factor_search_lower: float = 0.1,
    ftol: float = 1.490116e-7,
    tol: float = 1.490116e-4,
    small: float = 1.490116e-5,
    itmax: int = 10000,
    nomad: bool = False,
    nomad_nmulti: int = 0,
    degree_select: DegreeSelect = "manual",
    degree_min: Orders = 0,
    degree_max: Orders = 10,
    degree_start: Orders | None = None,
    degree_verify: bool = False,
    search_engine: SearchEngine = "nomad+powell",
    progress: bool = True,
) -> xr.Dataset:
    """Select the bandwidths of `npqreg` and `npcdist` by least-squares cross-validation.

    Parameters
    ----------
    {own_data}
    data : DataFrame, Dataset or dict, optional
        A pandas or polars frame, or an xarray Dataset, whose columns the data arguments name.
    by : array_like or str, optional
        Group labels. Each group gets its own bandwidths.
    seed : int, default 0
        Seed of the random starts.
    {options}

    Returns
    -------
    xarray.Dataset
        ``h`` and ``scale_factor`` on ``variable``, y first; ``degree`` on ``covariate``;
        ``objective`` and ``status``. The estimators accept it as ``bw``.

    Examples
    --------
    >>> import smoothband as sb
    >>> sb.npcdistbw("y ~ x + g", data=sb.datasets.mixed(200)).h["variable"].values.tolist()
    ['y', 'x', 'g']
    """
    settings = QuantileSettings(
        bw=bw, search=search, bwmethod=bwmethod, bwtype=bwtype, bwscaling=bwscaling,
        cxkertype=cxkertype, cykertype=cykertype, cxkerorder=cxkerorder, cykerorder=cykerorder,
        cxkerbound=cxkerbound, cykerbound=cykerbound, cxkerlb=cxkerlb, cxkerub=cxkerub,
        cykerlb=cykerlb, cykerub=cykerub, uxkertype=uxkertype, uykertype=uykertype,
        oxkertype=oxkertype, oykertype=oykertype, regtype=regtype, degree=degree, basis=basis,
        bernstein_basis=bernstein_basis, ngrid=ngrid, gydat=gydat,
        do_full_integral=do_full_integral, nmulti=nmulti, scale_factor_init=scale_factor_init,
        scale_factor_init_lower=scale_factor_init_lower,
        scale_factor_init_upper=scale_factor_init_upper,
        scale_factor_search_lower=scale_factor_search_lower, ftol=ftol, tol=tol, small=small,
        itmax=itmax, nomad=nomad, nomad_nmulti=nomad_nmulti, degree_select=degree_select,
        degree_min=degree_min, degree_max=degree_max, degree_start=degree_start,
        degree_verify=degree_verify, search_engine=search_engine, progress=progress,
    )  # fmt: skip
    call = QuantileCall("npcdistbw", settings, seed, y, x, data, weights, by)
    return Run(call.layout.table, Npcdistbw(call)).result(Grid(np.zeros(1), {}))
