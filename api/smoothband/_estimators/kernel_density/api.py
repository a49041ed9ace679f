"""`kdrobust` and `kdbwselect`."""

from functools import partial

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.docs import documented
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
from smoothband._estimators.kernel_density.fit import KernelDensity
from smoothband._estimators.kernel_density.selectors import (
    kernel_density_selector,
    kernel_density_verdict,
)
from smoothband._estimators.kernel_density.settings import (
    SELECTORS,
    KernelDensityRule,
    KernelDensitySettings,
)
from smoothband._estimators.kernel_density.weights import Weighted
from smoothband._estimators.theory.doubts import Judges, MassPoints, dominant_weights
from smoothband._input.grid import GridRequest
from smoothband._input.index import index, require_distinct
from smoothband._input.reader import read_table
from smoothband._input.table import Table, find_columns
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband._run.bandwidths import (
    Request,
    Selecting,
    default_selector,
    needs_verdict,
    read_selectors,
)
from smoothband._run.driver import Run
from smoothband._run.groups import Group
from smoothband_engine.data.kernels import UNIFORM
from smoothband_engine.runtime.jit import Floats

_GRID_SIZE = 30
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


def _sort(table: Table, selects: bool) -> Weighted:
    sample = index(table, 2, "a density")
    if selects:
        require_distinct(table, sample, 4, "selecting a bandwidth")
    return Weighted.of(sample, "weights" in table)


def _start(data: Frame | None, selects: bool, **columns: Data | None) -> Run[Weighted]:
    return Run(read_table(find_columns(data, False, **columns)), partial(_sort, selects=selects))


def _inner_levels(run: Run[Weighted], size: int) -> Floats:
    return run.quantiles(np.linspace(0.1, 0.9, size))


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
    request, inference = Request(h, b, rho), Inference(level, cov, band, seed)
    name = request.read_selector(bwselect, SELECTORS)
    run = _start(data, request.selects, x=x, weights=weights, fweights=fweights, by=by)
    where = GridRequest(eval, neval, chunks, h)
    grid = run.grid(where, partial(_inner_levels, run), _GRID_SIZE, inference.check_size)
    name = default_selector(name, grid) if request.selects else None
    _warn_of_unused(settings, (name,))

    def settle(rows: Weighted, group: Group | None) -> KernelDensity:
        sample = rows.sample
        select = partial(kernel_density_selector, rows, settings, str(name))
        judge = Judges(
            (
                kernel_density_verdict(sample, settings) if needs_verdict(h, name) else None,
                partial(dominant_weights, sample, overall=True) if "weights" in run.table else None,
                MassPoints.of(sample, continuous=settings.kernel != "uniform"),
            )
        )
        bandwidths = request.settle(run.table["x"], grid, group, select, judge)
        return KernelDensity(rows, settings, grid.points, bandwidths, inference)

    options = {
        "method": "kdrobust",
        **settings.values(),
        "rho": request.rho,
        "bwselect": name or "manual",
    }
    quantity = Quantity.distribution(run.table["x"].label, run.table["x"], 1)
    return run.result(settle, grid, options | run.disjoint_groups(), quantity, inference)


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
    chosen, names, coords = read_selectors(bwselect, SELECTORS)
    run = _start(data, True, x=x, weights=weights, fweights=fweights, by=by)
    grid = run.grid(GridRequest(eval, neval, chunks), partial(_inner_levels, run), _GRID_SIZE)
    _warn_of_unused(settings, names)
    idle = ["bwcheck"] if chosen.startswith("imse") else []
    idle += ["compat"] if {"imse-dpi", "ce-dpi"}.isdisjoint(names) else []
    settings.warn_of_unused(f"with bwselect={chosen!r}", *idle)

    def settle(rows: Weighted, _: Group | None) -> Selecting:
        selectors = [kernel_density_selector(rows, settings, name) for name in names]
        return Selecting(rows.sample, UNIFORM, grid.points, selectors)

    options = {"method": "kdbwselect", **settings.values(), "bwselect": chosen}
    return run.result(settle, grid, options, coords=coords)
