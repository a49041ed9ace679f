"""`lpdensity` and `lpbwdensity`."""

import xarray as xr

from smoothband._api.docs import documented
from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._base.types import (
    AdaptiveName,
    AllNames,
    Bandwidth,
    Chunks,
    CompactKernel,
    Data,
    Frame,
    Positions,
)
from smoothband._core.bands import Inference
from smoothband._input.grid import GridRequest
from smoothband._input.reader import read_table, require_in_memory
from smoothband._input.table import Table, find_columns
from smoothband._local.density import CdfFit
from smoothband._local.density_settings import (
    SELECTORS,
    DensityRule,
    DensitySettings,
    default_deriv,
)
from smoothband._r_named.lpdensity.estimator import Lpbwdensity, Lpdensity
from smoothband._run.driver import Run
from smoothband._select.bandwidths import ADAPTIVE, SelectorNames

_DATA = """x : array_like or str
    The sample. Dates and durations are fitted in days.
eval : array_like, optional
    Where to evaluate. By default, the quantiles of x at levels ``k / (neval + 1)``.
neval : int, default 19
    The size of the default grid.
p : int, default 2
    The order of the local polynomial.
deriv : int, default ``min(1, p)``
    0 for the CDF, 1 for the density, 2 for its slope, and so on up to ``p``."""
_OPTIONS = """kernel : {"triangular", "epanechnikov", "uniform"}
    The first three letters will do.
masspoints : bool, default True
    Give tied rows one value of the empirical CDF. If False, they count in row order.
regularize : bool, default True
    Widen a selected bandwidth to reach ``nlocalmin`` rows and ``nuniquemin`` distinct values.
nlocalmin, nuniquemin : int, default ``21 + p``
    0 turns one off.
{weights}
cweights : array_like or str, optional
    Counterfactual weights, of any sign. They shape the CDF, but do not weigh the local fit.
{cluster}"""


def _warn_of_unused(settings: DensitySettings, selects: bool, bwselect: str) -> None:
    counts = {
        "nlocalmin": settings.nlocalmin is not None,
        "nuniquemin": settings.nuniquemin is not None,
    }
    if not selects:
        own = {"bwselect": bwselect != "mse-dpi", "regularize": not settings.regularize}
        checks.unused("when h is given", **own, **counts)
    elif not settings.regularize:
        checks.unused("with regularize=False", **counts)


def _read(data: Frame | None, settings: DensitySettings, **columns: Data | None) -> Table:
    raws = find_columns(data, False, **columns)
    if not settings.masspoints and {"weights", "cweights"} & raws.keys():
        require_in_memory(raws, "masspoints=False with weights, which depends on row order,")
    return read_table(raws)


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpdensity(
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    h: Bandwidth | None = None,
    p: int = 2,
    q: int | None = None,
    deriv: int | None = None,
    kernel: CompactKernel = "triangular",
    bwselect: DensityRule | AdaptiveName = "mse-dpi",
    scale: float = 1,
    masspoints: bool = True,
    regularize: bool = True,
    nlocalmin: int | None = None,
    nuniquemin: int | None = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cweights: Data | None = None,
    cluster: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate a CDF, a density or its derivatives, right up to the ends of the support.

    Parameters
    ----------
    {own_data}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. Used as given.
    q : int, default ``p + 1``
        The order of the bias correction. ``p`` or 0 means none.
    bwselect : {"mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "adaptive"}
        The selector. Use ``"imse-dpi"`` or ``"adaptive"`` with ``band=True``.
        {adaptive}
    scale : float, default 1
        Multiplies the estimate. For one side of a sample split at a jump, pass that side's share.
    {options}
    {data}
    {inference}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``h``, ``eff_n`` and
        ``status`` on ``eval_point``. Nothing is clipped to be positive or below 1.

    Notes
    -----
    The method is that of Cattaneo, Jansson and Ma (2020), "Simple local polynomial density
    estimators", and (2022), "lpdensity: Local polynomial density estimation and inference".

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.lpdensity("x", data=sb.datasets.truncated_normal(20_000), eval=[0, 1, 3])
    >>> fit.estimate.values.round(1)
    array([0.3, 0.5, 0.1])
    """
    name = checks.choice("bwselect", bwselect, (*SELECTORS, ADAPTIVE))
    settings = DensitySettings(
        p, default_deriv(deriv, p), kernel, masspoints, regularize, nlocalmin, nuniquemin
    )
    _warn_of_unused(settings, h is None, name)
    inference = Inference(level, cov, band, seed)
    order = settings.p + 1 if q is None else checks.order("q", q) or settings.p
    checks.at_least("q", order, "p", settings.p)
    cdf_fit = CdfFit(settings, order, checks.positive("scale", scale))
    table = _read(
        data,
        settings,
        x=x,
        weights=weights,
        fweights=fweights,
        cweights=cweights,
        cluster=cluster,
        by=by,
    )
    run = Run(table, Lpdensity(cdf_fit=cdf_fit, h=h, bwselect=name, inference=inference))
    grid = run.grid(GridRequest(eval, neval, chunks, h))
    if inference.band and h is None and name.startswith("mse"):
        warn(f"With bwselect={name!r} the uniform band undercovers. Use bwselect='imse-dpi'.")
    return run.result(grid)


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpbwdensity(
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    p: int = 2,
    deriv: int | None = None,
    kernel: CompactKernel = "triangular",
    bwselect: DensityRule | AdaptiveName | AllNames = "mse-dpi",
    masspoints: bool = True,
    regularize: bool = True,
    nlocalmin: int | None = None,
    nuniquemin: int | None = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cweights: Data | None = None,
    cluster: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Select the bandwidths of `lpdensity`.

    Through its pilots, even the ``"mse-dpi"`` bandwidth at one point depends on the whole grid.

    Parameters
    ----------
    {own_data}
    bwselect : {"mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "all", "adaptive"}
        ``"all"`` returns the first four along ``bwselect``. On untied data, ``"adaptive"`` is the
        bandwidth of `density`.
    {options}
    {data}

    Returns
    -------
    xarray.Dataset
        ``h``, ``eff_n`` and ``status`` on ``eval_point``. `lpdensity` accepts it as ``h``.

    Examples
    --------
    >>> import smoothband as sb
    >>> sb.lpbwdensity("x", data=sb.datasets.truncated_normal(), bwselect="all").h.shape
    (4, 19)
    """
    selectors = SelectorNames.read(bwselect, SELECTORS)
    name = selectors.asked
    settings = DensitySettings(
        p, default_deriv(deriv, p), kernel, masspoints, regularize, nlocalmin, nuniquemin
    )
    _warn_of_unused(settings, True, name)
    if name != ADAPTIVE and (name.endswith("rot") or not settings.deriv):
        checks.unused("in a rule of thumb, or for the CDF", cluster=cluster is not None)
    table = _read(
        data,
        settings,
        x=x,
        weights=weights,
        fweights=fweights,
        cweights=cweights,
        cluster=cluster,
        by=by,
    )
    run = Run(table, Lpbwdensity(settings, selectors))
    return run.result(run.grid(GridRequest(eval, neval, chunks)))
