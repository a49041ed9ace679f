"""`lprobust` and `lpbwselect`."""

from collections.abc import Collection

import xarray as xr

from smoothband._api.docs import documented
from smoothband._base import checks
from smoothband._base.types import (
    AdaptiveName,
    AllNames,
    AnyKernel,
    Bandwidth,
    Chunks,
    Data,
    Frame,
    Positions,
)
from smoothband._core.bands import Inference
from smoothband._input.grid import GridRequest
from smoothband._input.reader import Raws, read_table, require_in_memory
from smoothband._input.table import Table, find_columns
from smoothband._local.regression_settings import (
    SELECTORS,
    RegressionRule,
    RegressionSettings,
    VceName,
    read_vce,
)
from smoothband._r_named.lprobust.estimator import Lpbwselect, Lprobust
from smoothband._run.driver import Run
from smoothband._select.bandwidths import ADAPTIVE, Request, SelectorNames, read_selector

_PLUG_INS = {"mse-dpi", "imse-dpi", "ce-dpi", "ce-rot"}

_DATA = """y, x : array_like or str
    The response and the regressor. x may hold dates or durations, which are fitted in days.
eval : array_like, optional
    Where to evaluate. By default, ``neval`` even steps from the least to the greatest x.
neval : int, default 30
    The size of the default grid.
p : int, default ``deriv + 1``
    The order of the local polynomial. The bias correction uses ``p + 1``.
deriv : int, default 0
    The derivative to estimate."""
_OPTIONS = """kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
    The first three letters will do.
{bwcheck}
bwregul : float, default 1
    Weight of the term that keeps a plug-in bandwidth finite where the curve is flat.
vce : {"nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3", "nncluster"}
    The variance estimator. With ``cluster``, nn, hc0 and hc1 become cr1, hc2 becomes cr2 and hc3
    cr3. ``"nncluster"`` is sound only when clusters are spread across x.
nnmatch : int, default 3
    The neighbours behind a nearest-neighbour residual.
cluster : array_like or str, optional
    Cluster labels.
{weights}
interior : bool, default False
    Select bandwidths with the formulas for interior points.
standardize : bool, default True
    Make every selector independent of the units of x and y. False reproduces R's nprobust."""


def _read_table(
    raws: Raws, settings: RegressionSettings, selectors: Collection[str | None], influence: bool
) -> Table:
    for what, asked in (
        (f"vce={settings.vce!r}", settings.vce in ("cr2", "cr3")),
        ("bwselect='ce-dpi'", "ce-dpi" in selectors),
        ("influence=True", influence),
    ):
        if asked:
            require_in_memory(raws, what)
    return read_table(raws)


def _warn_of_unused(settings: RegressionSettings, selectors: Collection[str | None]) -> None:
    """Warn of selector options that none of the selectors in use reads."""
    name, idle = next(iter(selectors)), [] if "imse-dpi" in selectors else ["imsegrid"]
    if _PLUG_INS.isdisjoint(selectors):
        idle += ["bwregul", "interior"]
    # Units matter only where a selector must minimize numerically.
    odd = (settings.p - settings.deriv) % 2
    numerical = {"ce-dpi"} if odd else set() if settings.interior else _PLUG_INS
    if numerical.isdisjoint(selectors):
        idle += ["standardize"]
    settings.warn_of_unused(f"with bwselect={name!r}" if name else "when h is given", *idle)


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def lprobust(
    y: Data,
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    rho: float = 1,
    kernel: AnyKernel = "epanechnikov",
    bwselect: RegressionRule | AdaptiveName | None = None,
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: VceName = "nn",
    nnmatch: int = 3,
    cluster: Data | None = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    interior: bool = False,
    standardize: bool = True,
    influence: bool = False,
    data: Frame | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate E[y | x] or a derivative by local polynomials, with robust intervals.

    Parameters
    ----------
    {own_data}
    {h_b}
    bwselect : {"mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "ce-dpi", "ce-rot", "adaptive"}
        The selector: ``"mse-dpi"`` for one point and ``"imse-dpi"`` for several by default.
        {adaptive}
    {options}
    influence : bool, default False
        Add ``influence``: each row's score in ``estimate_bc``, in the caller's row order.
    {data}
    {inference}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``h``, ``b``,
        ``eff_n`` and ``status`` on ``eval_point``. Report ``estimate`` with ``ci_rbc``.

    Notes
    -----
    {nprobust}

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(2000)
    >>> fit = sb.lprobust("y", "x", data=df, eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 1.9, 1.2])
    """
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv), deriv=deriv, kernel=kernel, bwcheck=bwcheck,
        bwregul=bwregul, imsegrid=imsegrid, vce=read_vce(vce, cluster is not None), nnmatch=nnmatch,
        interior=interior, standardize=standardize,
    )  # fmt: skip
    request = Request(h, b, rho, read_selector(bwselect, SELECTORS))
    inference, influence = Inference(level, cov, band, seed), checks.flag("influence", influence)
    raws = find_columns(
        data, False, y=y, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by
    )
    table = _read_table(raws, settings, [request.bwselect] * request.selects, influence)
    estimator = Lprobust(
        settings=settings, request=request, inference=inference, influence=influence
    )
    run = Run(table, estimator)
    grid = run.grid(GridRequest(eval, neval, chunks, h))
    _warn_of_unused(settings, [request.selector_name(grid)])
    return run.result(grid)


@checks.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpbwselect(
    y: Data,
    x: Data,
    *,
    eval: Positions | None = None,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    kernel: AnyKernel = "epanechnikov",
    bwselect: RegressionRule | AdaptiveName | AllNames = "mse-dpi",
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: VceName = "nn",
    nnmatch: int = 3,
    cluster: Data | None = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    interior: bool = False,
    standardize: bool = True,
    diagnostics: bool = False,
    data: Frame | None = None,
    by: Data | None = None,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Select the bandwidths of `lprobust`.

    Parameters
    ----------
    {own_data}
    bwselect : {"mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "ce-dpi", "ce-rot", "all", "adaptive"}
        What to minimize (mean squared error, its integral, or coverage error) and how (direct
        plug-in or rule of thumb). ``"all"`` returns those six along ``bwselect``.
        ``"adaptive"`` is the bandwidth of `smooth`.
    {options}
    diagnostics : bool, default False
        Add the pilots ``c_bw``, ``bw_mp2`` and ``bw_mp3`` of ``"mse-dpi"`` at each point, and its
        ``V``, ``B1``, ``B2`` and ``R`` along ``stage``.
    {data}

    Returns
    -------
    xarray.Dataset
        ``h``, ``b``, ``eff_n`` and ``status`` on ``eval_point``. `lprobust` accepts it as ``h``.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(2000)
    >>> bandwidths = sb.lpbwselect("y", "x", data=df, eval=[0.25, 0.5], bwselect="ce-rot")
    >>> fit = sb.lprobust("y", "x", data=df, h=bandwidths)
    >>> bool((fit.h == bandwidths.h).all())
    True
    """
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv), deriv=deriv, kernel=kernel, bwcheck=bwcheck,
        bwregul=bwregul, imsegrid=imsegrid, vce=read_vce(vce, cluster is not None), nnmatch=nnmatch,
        interior=interior, standardize=standardize,
    )  # fmt: skip
    diagnostics = checks.flag("diagnostics", diagnostics)
    selectors = SelectorNames.read(bwselect, SELECTORS)
    names = selectors.names
    _warn_of_unused(settings, (*names, "mse-dpi") if diagnostics else names)
    if not diagnostics and names[0] in (ADAPTIVE, "mse-rot", "imse-rot") and len(names) == 1:
        passed = {"vce": vce.lower() != "nn", "bwcheck": bwcheck != RegressionSettings.bwcheck}
        if names[0] != ADAPTIVE:
            passed |= {"weights": weights is not None, "cluster": cluster is not None}
            passed["nnmatch"] = nnmatch != RegressionSettings.nnmatch
        checks.unused(f"with bwselect={names[0]!r}", **passed)
    raws = find_columns(
        data, False, y=y, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by
    )
    run = Run(
        _read_table(raws, settings, names, False), Lpbwselect(settings, selectors, diagnostics)
    )
    return run.result(run.grid(GridRequest(eval, neval, chunks)))
