"""`kdrobust` and `kdbwselect`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _options
from smoothband._adaptive.profile import needs_verdict
from smoothband._bandwidths import Request, Selecting, default_selector, read_selectors
from smoothband._docs import documented
from smoothband._driver import Group, Run
from smoothband._input.grid import Grid, read_grid
from smoothband._input.index import index, require_distinct
from smoothband._input.table import Table, find_columns, read_table
from smoothband._kde.fit import KernelDensity
from smoothband._kde.kernels import KERNELS
from smoothband._kde.selectors import SELECTORS, Settings, settle_selector, verdict
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband_engine.kernels import UNIFORM
from smoothband_engine.sample import Sample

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
    curvatures of opposite sign cancel. Its intervals can undercover badly."""


def _sort(table: Table, selects: bool) -> Sample:
    sample = index(table, 2, "a density")
    if selects:
        require_distinct(table, sample, 4, "selecting a bandwidth")
    return sample


def _start(
    given: dict[str, Any], selects: bool, check: Callable[[int], None] | None = None
) -> tuple[Settings, Run[Sample], Grid]:
    settings = Settings(
        _options.kernel(given["kernel"], KERNELS),
        _options.bwcheck(given["bwcheck"]),
        _options.imsegrid(given["imsegrid"]),
        _options.flag("compat", given["compat"]),
    )
    table = read_table(find_columns(given["data"], False, x=given["x"], by=given["by"]))
    # Sorting waits until the size of the grid has been checked.
    run = cache(lambda: Run(table, partial(_sort, selects=selects)))

    def default(size: int) -> np.ndarray:
        return run().quantiles(np.linspace(0.1, 0.9, size))

    grid = read_grid(table["x"], given, default, 30, check)
    return settings, run(), grid


def _warn_of_unused(settings: Settings, selectors: tuple[str | None, ...]) -> None:
    needless = settings.imsegrid != 30 and "imse-dpi" not in selectors
    _options.unused("unless the selector is 'imse-dpi'", imsegrid=needless)


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def kdrobust(
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    h: Any = None,
    b: Any = None,
    rho: float = 1,
    kernel: str = "epanechnikov",
    bwselect: str | None = None,
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    compat: bool = False,
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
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
    The method is that of Calonico, Cattaneo and Farrell (2018, JASA 113; 2019, JSS 91).

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.kdrobust("x", data=sb.datasets.bimodal(5000), eval=[-1.5, 0, 1.5])
    >>> fit.estimate_bc.values.round(1)
    array([0.4, 0. , 0.4])
    """
    given = dict(locals())
    request, inference = Request.read(h, b, rho), Inference.read(level, cov, band, seed)
    bwselect = request.read_selector(bwselect, SELECTORS)
    settings, run, grid = _start(given, request.selects, inference.check_size)
    name = default_selector(bwselect, grid) if request.selects else None
    _warn_of_unused(settings, (name,))

    def settle(sample: Sample, group: Group | None) -> KernelDensity:
        select = partial(settle_selector, sample, settings, str(name))
        judge = verdict(sample, settings) if needs_verdict(h, name) else None
        bandwidths = request.settle(run.table["x"], grid, group, select, judge)
        return KernelDensity(sample, settings, grid.points, bandwidths, inference)

    options = {"method": "kdrobust", **asdict(settings), "rho": request.rho}
    quantity = Quantity.distribution(run.table["x"].label, run.table["x"], 1)
    return run.result(settle, grid, options | {"bwselect": name or "manual"}, quantity, inference)


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def kdbwselect(
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    kernel: str = "epanechnikov",
    bwselect: str = "mse-dpi",
    bwcheck: int | None = 21,
    imsegrid: int = 30,
    compat: bool = False,
    data: Any = None,
    by: Any = None,
    chunks: Any = None,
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
    given = dict(locals())
    bwselect, names, coords = read_selectors(bwselect, SELECTORS)
    settings, run, grid = _start(given, selects=True)
    _warn_of_unused(settings, names)

    def settle(sample: Sample, _: Group | None) -> Selecting:
        selectors = [settle_selector(sample, settings, name) for name in names]
        return Selecting(sample, UNIFORM, grid.points, selectors)

    options = {"method": "kdbwselect", **asdict(settings), "bwselect": bwselect}
    return run.result(settle, grid, options, coords=coords)
