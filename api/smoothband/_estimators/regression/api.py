"""`lprobust` and `lpbwselect`."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._base.docs import documented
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
from smoothband._estimators.regression.adaptive import RegressionJudge
from smoothband._estimators.regression.dpi import STAGES
from smoothband._estimators.regression.fit import Regression
from smoothband._estimators.regression.selectors import diagnose, regression_selector
from smoothband._estimators.regression.settings import (
    SELECTORS,
    RegressionRule,
    RegressionSettings,
    VceName,
    read_vce,
)
from smoothband._estimators.theory.doubts import Judges, dominant_weights
from smoothband._input.grid import Grid, GridRequest
from smoothband._input.index import index
from smoothband._input.reader import Raws, read_table, require_in_memory
from smoothband._input.table import Table, find_columns
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband._run.bandwidths import (
    ADAPTIVE,
    Request,
    Selecting,
    default_selector,
    needs_verdict,
    read_selectors,
)
from smoothband._run.driver import Run
from smoothband._run.groups import Group
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

_GRID_SIZE = 30
#: No selector has reason to choose over this many times the range of x.
_WIDEST = 4
_PLUG_INS = {"mse-dpi", "imse-dpi", "ce-dpi", "ce-rot"}
STAGE_COORDS = {"stage": np.array(STAGES, dtype=object)}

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


def sorter(
    settings: RegressionSettings, selects: bool, influence: bool = False
) -> Callable[[Table], Sample]:
    """Return the function that sorts a group."""
    least = settings.least_rows(selects)
    purpose = f"selecting a bandwidth for p={settings.p}" if selects else settings.purpose
    # The ladder takes its noise from neighbours, whatever the variance type.
    matches = settings.nnmatch
    return partial(index, least=least, purpose=purpose, matches=matches, keep_order=influence)


def _check_size(inference: Inference, influence_rows: int, points: int, groups: int) -> None:
    inference.check_size(points, groups)
    size, remedy = groups * points * influence_rows, "Evaluate at fewer points."
    limits.check("The size of influence (points times rows)", size, limits.ENTRIES, remedy)


def _even_steps(run: Run[Sample], size: int) -> Floats:
    return np.linspace(*run.ends(), size)


def _unbounded(sample: Sample, _: Floats, h: Floats) -> Ints:
    """Flag a bandwidth that ran off because y has no noise, or its curve no bend at all."""
    return (h > _WIDEST * sample.range) * status.AT_BOUND


def _doubts(sample: Sample, settings: RegressionSettings, table: Table, selected: bool) -> Judges:
    weights = partial(dominant_weights, sample) if "weights" in table else None
    if not selected:
        return Judges((weights,))
    return Judges((weights, RegressionJudge(sample, settings), partial(_unbounded, sample)))


def regress(
    run: Run[Sample],
    grid: Grid,
    settings: RegressionSettings,
    request: Request,
    bwselect: str | None,
    inference: Inference,
    *,
    influence: bool,
    diagnostics: bool = False,
    judged: bool = False,
) -> xr.Dataset:
    """Fit prepared groups. With ``judged``, flag the windows that the theory does not cover."""
    table, coords = run.table, dict(STAGE_COORDS) if diagnostics else {}
    if influence:
        coords["obs"] = np.arange(table.n_input)
    name = default_selector(bwselect, grid) if request.selects else None
    shared = run.shared_keys(grid, inference)

    def settle(sample: Sample, group: Group | None) -> Regression:
        select = partial(regression_selector, sample, settings, str(name))
        bandwidths, doubts = sample.together(
            partial(request.settle, table["x"], grid, group, select),
            lambda: (
                _doubts(sample, settings, table, needs_verdict(request.h, name)) if judged else None
            ),
        )
        bandwidths = replace(bandwidths, judge=doubts)
        rows = table.n_input if influence else 0
        return Regression(
            sample,
            settings,
            grid.points,
            bandwidths,
            inference,
            rows,
            diagnostics,
            judged=judged,
            shared=shared,
        )

    options = {"method": "lprobust", **settings.values(), "q": settings.q, "rho": request.rho}
    options |= {"bwselect": name or "manual", "influence": influence}
    quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
    return run.result(settle, grid, options, quantity, inference, coords=coords)


def select(
    run: Run[Sample], grid: Grid, settings: RegressionSettings, bwselect: Any, diagnostics: bool
) -> xr.Dataset:
    """Select bandwidths for prepared groups."""
    bwselect, names, coords = read_selectors(bwselect, SELECTORS)

    def settle(sample: Sample, _: Group | None) -> Selecting:
        selectors = [regression_selector(sample, settings, name) for name in names]
        stages = partial(diagnose, sample, settings) if diagnostics else None
        return Selecting(sample, settings.code, grid.points, selectors, stages)

    options = {"method": "lpbwselect", **settings.values(), "q": settings.q, "bwselect": bwselect}
    coords |= STAGE_COORDS if diagnostics else {}
    return run.result(settle, grid, options | {"diagnostics": diagnostics}, coords=coords)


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
    request, inference = Request(h, b, rho), Inference(level, cov, band, seed)
    influence = checks.flag("influence", influence)
    name = request.read_selector(bwselect, SELECTORS)
    raws = find_columns(
        data, False, y=y, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by
    )
    table = _read_table(raws, settings, [name], influence)
    run = Run(table, sorter(settings, request.selects, influence))
    check = partial(_check_size, inference, table.n_input if influence else 0)
    grid = run.grid(
        GridRequest(eval, neval, chunks, h), partial(_even_steps, run), _GRID_SIZE, check
    )
    _warn_of_unused(settings, [default_selector(name, grid) if request.selects else None])
    return regress(run, grid, settings, request, name, inference, influence=influence, judged=True)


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
    _, names, _ = read_selectors(bwselect, SELECTORS)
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
    run = Run(_read_table(raws, settings, names, False), sorter(settings, selects=True))
    grid = run.grid(GridRequest(eval, neval, chunks), partial(_even_steps, run), _GRID_SIZE)
    return select(run, grid, settings, bwselect, diagnostics)
