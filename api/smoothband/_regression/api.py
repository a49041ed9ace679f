"""`lprobust` and `lpbwselect`."""

from collections.abc import Callable, Collection
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _limits, _options
from smoothband._adaptive.profile import ADAPTIVE, needs_verdict
from smoothband._bandwidths import Request, Selecting, default_selector, read_selectors
from smoothband._docs import documented
from smoothband._driver import Group, Run
from smoothband._input.grid import Grid, read_grid
from smoothband._input.index import index
from smoothband._input.table import (
    Table,
    any_partitioned,
    find_columns,
    read_table,
    refuse_partitioned,
)
from smoothband._regression.adaptive import Judge
from smoothband._regression.dpi import STAGES
from smoothband._regression.fit import Regression
from smoothband._regression.selectors import diagnose, settle_selector
from smoothband._regression.settings import SELECTORS, Settings
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband_engine.sample import Sample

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
weights : array_like or str, optional
    Non-negative weights. Rows of weight 0 are dropped.
interior : bool, default False
    Select bandwidths with the formulas for interior points.
standardize : bool, default True
    Make every selector independent of the units of x and y. False reproduces R's nprobust."""


def _read_table(given: dict[str, Any], settings: Settings, selectors: Collection[Any]) -> Table:
    columns = {arg: given[arg] for arg in ("y", "x", "weights", "cluster", "by")}
    raws = find_columns(given["data"], False, **columns)
    if any_partitioned(raws):
        for what, asked in (
            (f"vce={settings.vce!r}", settings.vce in ("cr2", "cr3")),
            ("bwselect='ce-dpi'", "ce-dpi" in selectors),
            ("influence=True", given.get("influence")),
        ):
            if asked:
                raise refuse_partitioned(what)
    return read_table(raws)


def sorter(settings: Settings, selects: bool, influence: bool = False) -> Callable[[Table], Sample]:
    """Return the function that sorts a group."""
    least, purpose = settings.q + 1, f"a fit of order p={settings.p} with its bias correction"
    if selects:
        least, purpose = settings.q + 5, f"selecting a bandwidth for p={settings.p}"
    # The ladder takes its noise from neighbours, whatever the variance type.
    matches = settings.nnmatch
    return partial(index, least=least, purpose=purpose, matches=matches, keep_order=influence)


def _check_size(run: Run[Sample], inference: Inference, influence: bool, points: int) -> None:
    inference.check_size(points, len(run.tables))
    if influence:
        size, remedy = len(run.tables) * points * run.table.n_input, "Evaluate at fewer points."
        _limits.check("The size of influence (points times rows)", size, _limits.ENTRIES, remedy)


def check_clusters(sample: Sample, settings: Settings, inference: Inference, points: int) -> None:
    """Refuse cluster totals that are too many to hold for a covariance."""
    if inference.joint and settings.variance.clustered:
        what, remedy = "Points times clusters, with cov or band,", "Use a coarser grid."
        _limits.check(what, points * sample.clusters, _limits.ENTRIES, remedy)


def _grid(
    run: Run[Sample], given: dict[str, Any], check: Callable[[int], None] | None = None
) -> Grid:
    def default(size: int) -> np.ndarray:
        lowest, highest = run.quantiles(np.array([0.0, 1.0]))
        return np.linspace(lowest, highest, size)

    return read_grid(run.table["x"], given, default, 30, check)


def regress(
    run: Run[Sample],
    grid: Grid,
    settings: Settings,
    request: Request,
    bwselect: str | None,
    inference: Inference,
    *,
    influence: bool,
    diagnostics: bool = False,
    judged: bool = False,
) -> xr.Dataset:
    """Fit prepared groups. With ``judged``, flag a selected bandwidth that is too wide."""
    table, coords = run.table, dict(STAGE_COORDS) if diagnostics else {}
    if influence:
        coords["obs"] = np.arange(table.n_input)
    name = default_selector(bwselect, grid) if request.selects else None

    def settle(sample: Sample, group: Group | None) -> Regression:
        check_clusters(sample, settings, inference, grid.size)
        select = partial(settle_selector, sample, settings, str(name))
        judge = Judge(sample, settings) if judged and needs_verdict(request.h, name) else None
        bandwidths = request.settle(table["x"], grid, group, select, judge)
        rows = table.n_input if influence else 0
        return Regression(sample, settings, grid.points, bandwidths, inference, rows, diagnostics)

    options = {"method": "lprobust", **asdict(settings), "q": settings.q, "rho": request.rho}
    options |= {"bwselect": name or "manual", "influence": influence}
    quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
    return run.result(settle, grid, options, quantity, inference, coords=coords)


def select(
    run: Run[Sample], grid: Grid, settings: Settings, bwselect: Any, diagnostics: bool
) -> xr.Dataset:
    """Select bandwidths for prepared groups."""
    bwselect, names, coords = read_selectors(bwselect, SELECTORS)

    def settle(sample: Sample, _: Group | None) -> Selecting:
        selectors = [settle_selector(sample, settings, name) for name in names]
        stages = partial(diagnose, sample, settings) if diagnostics else None
        return Selecting(sample, settings.code, grid.points, selectors, stages)

    options = {"method": "lpbwselect", **asdict(settings), "q": settings.q, "bwselect": bwselect}
    coords |= STAGE_COORDS if diagnostics else {}
    return run.result(settle, grid, options | {"diagnostics": diagnostics}, coords=coords)


def _warn_of_unused(settings: Settings, selectors: Collection[str | None]) -> None:
    """Warn of selector options that none of the selectors in use reads."""
    plug_in = not {"mse-dpi", "imse-dpi", "ce-dpi", "ce-rot"}.isdisjoint(selectors)
    name = next(iter(selectors))
    _options.unused(
        f"with bwselect={name!r}" if name else "when h is given",
        imsegrid=settings.imsegrid != 30 and "imse-dpi" not in selectors,
        bwregul=settings.bwregul != 1 and not plug_in,
        interior=settings.interior and not plug_in,
        standardize=not settings.standardize and name == ADAPTIVE,
    )


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def lprobust(
    y: Any,
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    h: Any = None,
    b: Any = None,
    rho: float = 1,
    kernel: str = "epanechnikov",
    bwselect: str | None = None,
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: str = "nn",
    nnmatch: int = 3,
    cluster: Any = None,
    weights: Any = None,
    interior: bool = False,
    standardize: bool = True,
    influence: bool = False,
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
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
    The method is that of Calonico, Cattaneo and Farrell (2018, JASA 113; 2019, JSS 91).

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels(2000)
    >>> fit = sb.lprobust("y", "x", data=df, eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 1.9, 1.2])
    """
    given = dict(locals())
    settings, request = Settings.read(given), Request.read(h, b, rho)
    inference = Inference.read(level, cov, band, seed)
    influence = _options.flag("influence", influence)
    bwselect = request.read_selector(bwselect, SELECTORS)
    run = Run(
        _read_table(given, settings, [bwselect]), sorter(settings, request.selects, influence)
    )
    grid = _grid(run, given, partial(_check_size, run, inference, influence))
    _warn_of_unused(settings, [default_selector(bwselect, grid) if request.selects else None])
    return regress(
        run, grid, settings, request, bwselect, inference, influence=influence, judged=True
    )


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpbwselect(
    y: Any,
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    p: int | None = None,
    deriv: int = 0,
    kernel: str = "epanechnikov",
    bwselect: str = "mse-dpi",
    bwcheck: int | None = 21,
    bwregul: float = 1,
    imsegrid: int = 30,
    vce: str = "nn",
    nnmatch: int = 3,
    cluster: Any = None,
    weights: Any = None,
    interior: bool = False,
    standardize: bool = True,
    diagnostics: bool = False,
    data: Any = None,
    by: Any = None,
    chunks: Any = None,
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
    given = dict(locals())
    settings, diagnostics = Settings.read(given), _options.flag("diagnostics", diagnostics)
    _, names, _ = read_selectors(bwselect, SELECTORS)
    _warn_of_unused(settings, names)
    run = Run(_read_table(given, settings, names), sorter(settings, selects=True))
    return select(run, _grid(run, given), settings, bwselect, diagnostics)
