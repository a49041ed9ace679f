"""`lpdensity` and `lpbwdensity`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _options
from smoothband._adaptive.profile import ADAPTIVE, needs_verdict
from smoothband._bandwidths import Selecting, Selection, Selector, read_selectors
from smoothband._density.fit import Density, Distribution, Settings, given_bandwidths, prepare
from smoothband._density.selectors import LEAST_ROWS, SELECTORS, Selectors, verdict
from smoothband._docs import documented
from smoothband._driver import Group, Run
from smoothband._errors import warn
from smoothband._input.grid import Grid, per_point, read_grid
from smoothband._input.table import any_partitioned, find_columns, read_table, refuse_partitioned
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband_engine.jit import Floats
from smoothband_engine.kernels import UNIFORM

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
weights : array_like or str, optional
    Non-negative sampling weights. Rows of weight 0 are dropped.
cweights : array_like or str, optional
    Counterfactual weights, of any sign. They shape the CDF, but do not weigh the local fit."""


def _read_settings(given: dict[str, Any]) -> Settings:
    p = _options.order("p", given["p"])
    deriv = min(1, p) if given["deriv"] is None else _options.order("deriv", given["deriv"])
    _options.at_least("p", p, "deriv", deriv)
    rows, distinct = (
        LEAST_ROWS + p if given[name] is None else _options.integer(name, given[name])
        for name in ("nlocalmin", "nuniquemin")
    )
    regularize = _options.flag("regularize", given["regularize"])
    counts = {name: given[name] is not None for name in ("nlocalmin", "nuniquemin")}
    if given.get("h") is not None:
        chosen = given["bwselect"].lower() != "mse-dpi"
        _options.unused("when h is given", bwselect=chosen, regularize=not regularize, **counts)
    elif not regularize:
        _options.unused("with regularize=False", **counts)
    kernel = _options.kernel(given["kernel"], _options.COMPACT_KERNELS)
    masspoints = _options.flag("masspoints", given["masspoints"])
    return Settings(p, deriv, kernel, masspoints, regularize, rows, distinct)


def _start(
    given: dict[str, Any], settings: Settings, check: Callable[[int], None] | None = None
) -> tuple[Run[Distribution], Grid]:
    columns = {arg: given[arg] for arg in ("x", "weights", "cweights", "by")}
    raws = find_columns(given["data"], False, **columns)
    if any_partitioned(raws) and not settings.masspoints and len(raws) > 1:
        raise refuse_partitioned("masspoints=False with weights, which depends on row order,")
    table = read_table(raws)
    sort = partial(prepare, settings=settings, selects=given.get("h") is None)
    # Sorting waits until the size of the grid has been checked.
    run = cache(lambda: Run(table, sort))

    def default(size: int) -> np.ndarray:
        return run().quantiles(np.arange(1, size + 1) / (size + 1))

    grid = read_grid(table["x"], given, default, 19, check)
    return run(), grid


def _selected(selector: Selector, points: Floats, _: slice) -> Selection:
    return selector(points)


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpdensity(
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    h: Any = None,
    p: int = 2,
    q: int | None = None,
    deriv: int | None = None,
    kernel: str = "triangular",
    bwselect: str = "mse-dpi",
    scale: float = 1,
    masspoints: bool = True,
    regularize: bool = True,
    nlocalmin: int | None = None,
    nuniquemin: int | None = None,
    weights: Any = None,
    cweights: Any = None,
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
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
    The method is that of Cattaneo, Jansson and Ma (2020; 2022).

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.lpdensity("x", data=sb.datasets.truncated_normal(20_000), eval=[0, 1, 3])
    >>> fit.estimate.values.round(1)
    array([0.3, 0.5, 0.1])
    """
    given = dict(locals())
    bwselect = _options.choice("bwselect", bwselect, (*SELECTORS, ADAPTIVE))
    settings, inference = _read_settings(given), Inference.read(level, cov, band, seed)
    order = settings.p + 1 if q is None else _options.order("q", q) or settings.p
    _options.at_least("q", order, "p", settings.p)
    scale = _options.positive("scale", scale)
    run, grid = _start(given, settings, inference.check_size)
    if inference.band and h is None and bwselect.startswith("mse"):
        warn(f"With bwselect={bwselect!r} the uniform band undercovers. Use bwselect='imse-dpi'.")

    def settle(prepared: Distribution, group: Group | None) -> Density:
        if h is None:
            source = partial(_selected, Selectors(prepared, settings, grid.points).settle(bwselect))
        else:
            source = partial(given_bandwidths, per_point("h", h, run.table["x"], grid, group))
        sample = prepared.sample
        judge = verdict(sample, settings) if needs_verdict(h, bwselect) else None
        return Density(sample, settings, order, scale, grid.points, source, inference, judge=judge)

    options = {"method": "lpdensity", **asdict(settings), "q": order, "scale": scale}
    options |= {
        "bwselect": bwselect if h is None else "manual",
        "bias_corrected": order > settings.p,
    }
    quantity = Quantity.distribution(run.table["x"].label, run.table["x"], settings.deriv)
    return run.result(settle, grid, options, quantity, inference)


@_options.public
@documented(own_data=_DATA, options=_OPTIONS)
def lpbwdensity(
    x: Any,
    *,
    eval: Any = None,
    neval: int | None = None,
    p: int = 2,
    deriv: int | None = None,
    kernel: str = "triangular",
    bwselect: str = "mse-dpi",
    masspoints: bool = True,
    regularize: bool = True,
    nlocalmin: int | None = None,
    nuniquemin: int | None = None,
    weights: Any = None,
    cweights: Any = None,
    data: Any = None,
    by: Any = None,
    chunks: Any = None,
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
    given = dict(locals())
    bwselect, names, coords = read_selectors(bwselect, SELECTORS)
    settings = _read_settings(given)
    run, grid = _start(given, settings)

    def settle(prepared: Distribution, _: Group | None) -> Selecting:
        selectors = Selectors(prepared, settings, grid.points)
        return Selecting(
            prepared.sample, UNIFORM, grid.points, [selectors.settle(n) for n in names]
        )

    options = {"method": "lpbwdensity", **asdict(settings), "bwselect": bwselect}
    return run.result(settle, grid, options, coords=coords)
