"""`npqreg`: conditional quantiles on mixed data."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smoothband._api.docs import documented
from smoothband._api.mixed_docs import DATA, ESTIMATE, IN_MEMORY, OPTIONS
from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._base.types import (
    Bandwidth,
    Chunks,
    Data,
    Frame,
    MixedKernel,
    Orders,
    Positions,
    Records,
)
from smoothband._core.bands import Inference
from smoothband._r_named.npqreg.call import QuantileCall
from smoothband._r_named.npqreg.estimator import Npqreg
from smoothband._r_named.npqreg.fit.estimates import Outputs
from smoothband._r_named.npqreg.model.settings import (
    Basis,
    BoundType,
    BwMethod,
    BwType,
    DegreeSelect,
    MixedVce,
    OrderedKernel,
    QuantileSettings,
    RegType,
    RobustVce,
    SearchEngine,
    UnorderedKernel,
    with_implied,
)
from smoothband._run.driver import Run


def _read_vce_rbc(value: Any, bw: Any) -> str:
    if value is None and isinstance(bw, xr.Dataset):
        value = bw.attrs.get("vce_rbc", "pooled")
    elif value is None:
        value = "pooled" if bw is None else "hc3"
    return checks.among(RobustVce)("vce_rbc", value)


@checks.public
@with_implied
@documented(own_data=DATA, estimate=ESTIMATE, options=OPTIONS, data=IN_MEMORY)
def npqreg(
    y: Data,
    x: Data | None = None,
    *,
    tau: ArrayLike = 0.5,
    eval: Records | None = None,
    neval: int | None = None,
    gradients: bool = False,
    vce: MixedVce = "sandwich",
    vce_rbc: RobustVce | None = None,
    data: Frame | None = None,
    weights: Data | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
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
    """Estimate conditional quantiles on continuous, unordered and ordered columns.

    Parameters
    ----------
    {own_data}
    tau : float or list of float, default 0.5
        The quantiles, strictly between 0 and 1.
    {estimate}
    vce_rbc : {"pooled", "hc3"}, optional
        The variance behind ``se_rbc``. ``"hc3"`` is that of ``se``, and is larger than it need be
        where cells are thin. The default is ``"pooled"`` with selected bandwidths and ``"hc3"``
        with a list as ``bw``. A fit passed as ``bw`` brings its own.
    {data}
    {inference}
    {options}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci`` and ``status`` on ``eval_point`` and ``tau``; ``eff_n``; and
        ``h`` and ``degree`` by variable. With fixed bandwidths, ``cxkerorder=2`` and no bounds on y
        it has ``estimate_bc``, ``se_rbc`` and ``ci_rbc`` too. Pass it as ``bw`` to evaluate at
        other rows or taus with no new search.

    Notes
    -----
    The method is that of Li and Racine (2008), "Nonparametric estimation of conditional CDF and
    quantile functions with mixed categorical and continuous data", and of Li, Lin and Racine
    (2013), "Optimal bandwidth selection for nonparametric conditional distribution and quantile
    functions".

    See Also
    --------
    quantiles : Smooth curves along one x, with bandwidths that adapt to the data.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.mixed()
    >>> rows = {"x": [0.25, 0.75], "g": "a", "o": 3}
    >>> fit = sb.npqreg("y ~ x + g + o", data=df, tau=[0.25, 0.75], eval=rows)
    >>> fit.estimate.dims
    ('eval_point', 'tau')
    >>> medians = sb.npqreg("y ~ x + g + o", data=df, bw=fit, eval=rows)
    >>> bool(abs(medians.estimate[0] - 1.6) < 0.3)
    True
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
    taus = checks.probabilities("tau", tau)
    call = QuantileCall("npqreg", settings, seed, y, x, data, weights, by)
    own = call.settings
    corrected = own.bwtype == "fixed" and own.cxkerorder == 2 and own.cykerbound == "none"
    checks.unused("without a bias correction", vce_rbc=vce_rbc is not None and not corrected)
    robust = _read_vce_rbc(vce_rbc, bw)

    for column in call.smooth if corrected else ():
        low, high = column.values.min(), column.values.max()
        if low < high and column.values.size > 2 and np.isin(column.values, (low, high)).all():
            warn(
                f"{column.title} takes two values and is fitted as continuous, which leaves no "
                f"robust interval. Write factor({column.name}), or use .astype('category')."
            )

    grid, outputs = call.grid(eval, neval, chunks), Outputs(vce, gradients)
    inference = Inference(level, cov, band, seed)
    estimator = Npqreg(call, outputs, inference, taus=taus, vce_rbc=robust if corrected else None)
    run = Run(call.layout.table, estimator)
    return run.result(run.checked(grid))
