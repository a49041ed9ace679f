"""`kdrobust` and `kdbwselect`."""

import xarray as xr

from smoothband._api.docs import documented
from smoothband._base import checks
from smoothband._base.types import (
    AdaptiveName,
    AllNames,
    Bandwidth,
    Chunks,
    CurvatureKernel,
    Data,
    Frame,
    Positions,
)
from smoothband._core.bands import Inference
from smoothband._input.grid import GridRequest
from smoothband._input.reader import read_table
from smoothband._input.table import find_columns
from smoothband._r_named.kdrobust.estimator import Kdbwselect, Kdrobust
from smoothband._r_named.kdrobust.settings import (
    SELECTORS,
    KernelDensityRule,
    KernelDensitySettings,
)
from smoothband._run.driver import Run
from smoothband._select.bandwidths import Request, SelectorNames, read_selector

_DATA = """x : array_like or str
    The sample. Dates and durations are fitted in days.
eval : array_like, optional
    Where to evaluate. By default, ``neval`` quantiles of x from 0.1 to 0.9.
neval : int, default 30
    The size of the default grid."""
_OPTIONS = """kernel : {"epanechnikov", "uniform"}
    The first three letters will do.
{bwcheck}
compat : bool, default False
    Reproduce R's nprobust, whose bias correction is too small and whose ``"imse-dpi"`` lets
    curvatures of opposite sign cancel. Its intervals can undercover badly.
{weights}"""


def _warn_of_unused(settings: KernelDensitySettings, selectors: tuple[str | None, ...]) -> None:
    if "imse-dpi" not in selectors:
        settings.warn_of_unused("unless the selector is 'imse-dpi'", "imsegrid")


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def kdrobust(
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    rho: float = 1,
    kernel: CurvatureKernel = "epanechnikov",
    bwselect: KernelDensityRule | AdaptiveName | None = None,
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    compat: bool = False,
    weights: Data | None = None,
    fweights: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate a density at interior points by a kernel, with robust intervals.

    Near an end of the support the estimate is biased; `lpdensity` is not.

    Parameters
    ----------
    {own_data}
    {h_b}
    bwselect : {"mse-dpi", "imse-dpi", "imse-rot", "ce-dpi", "ce-rot", "adaptive"}, optional
        The selector: ``"mse-dpi"`` for one point and ``"imse-dpi"`` for several by default.
        {adaptive}
    {options}
    {data}
    {inference}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``h``, ``b``,
        ``eff_n`` and ``status`` on ``eval_point``.

    Notes
    -----
    {nprobust}

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.kdrobust("x", data=sb.datasets.bimodal(5000), eval=[-1.5, 0, 1.5])
    >>> fit.estimate_bc.values.round(1)
    array([0.4, 0. , 0.4])
    """
    settings = KernelDensitySettings(kernel, bwcheck, imsegrid, compat)
    request = Request(h, b, rho, read_selector(bwselect, SELECTORS))
    inference = Inference(level, cov, band, seed)
    table = read_table(find_columns(data, False, x=x, weights=weights, fweights=fweights, by=by))
    run = Run(table, Kdrobust(settings=settings, request=request, inference=inference))
    grid = run.grid(GridRequest(eval, neval, chunks, h))
    _warn_of_unused(settings, (request.selector_name(grid),))
    return run.result(grid)


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def kdbwselect(
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    kernel: CurvatureKernel = "epanechnikov",
    bwselect: KernelDensityRule | AdaptiveName | AllNames = "mse-dpi",
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    compat: bool = False,
    weights: Data | None = None,
    fweights: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Select the bandwidths of `kdrobust`.

    Parameters
    ----------
    {own_data}
    bwselect : {"mse-dpi", "imse-dpi", "imse-rot", "ce-dpi", "ce-rot", "all", "adaptive"}
        ``"all"`` returns the first five along ``bwselect``. For a density, ``"ce-rot"`` is
        ``"mse-dpi"``. ``"adaptive"`` lets the bandwidth follow the data.
    {options}
    {data}

    Returns
    -------
    xarray.Dataset
        ``h``, ``b``, ``eff_n`` and ``status`` on ``eval_point``. `kdrobust` accepts it as ``h``.

    Examples
    --------
    >>> import smoothband as sb
    >>> sb.kdbwselect("x", data=sb.datasets.bimodal(), bwselect="all").h.shape
    (5, 30)
    """
    settings = KernelDensitySettings(kernel, bwcheck, imsegrid, compat)
    chosen, names = selectors = SelectorNames.read(bwselect, SELECTORS)
    table = read_table(find_columns(data, False, x=x, weights=weights, fweights=fweights, by=by))
    run = Run(table, Kdbwselect(settings, selectors))
    grid = run.grid(GridRequest(eval, neval, chunks))
    _warn_of_unused(settings, names)
    idle = ["bwcheck"] if chosen.startswith("imse") else []
    idle += ["compat"] if {"imse-dpi", "ce-dpi"}.isdisjoint(names) else []
    settings.warn_of_unused(f"with bwselect={chosen!r}", *idle)
    return run.result(grid)
