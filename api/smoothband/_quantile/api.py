"""`npqreg`, `npcdist` and `npcdistbw`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _options
from smoothband._docs import documented
from smoothband._errors import show
from smoothband._input.columns import in_units_of
from smoothband._input.grid import Grid, as_columns, chunk_sizes, load
from smoothband._quantile.bandwidths import Chosen
from smoothband._quantile.call import Call
from smoothband._quantile.estimates import Cdf, Inverter, Quantiles, Wanted
from smoothband._quantile.layout import warn_of_missing
from smoothband._quantile.model import Model
from smoothband._quantile.options import takes_options
from smoothband._quantile.sample import MixedSample, require_enclosed
from smoothband._results.schema import POINT, Quantity, axis_coordinate
from smoothband_engine.jit import Floats

_DATA = """y : array_like or str
    The numeric response; or, without ``x``, a formula such as ``"y ~ a + factor(b) + ordered(c)"``.
x : array_like, DataFrame, str or list of str, optional
    The columns. An ordered categorical is ordered; another categorical, string or bool is
    unordered; a number or a time is continuous."""
_ESTIMATE = """eval : DataFrame, dict or array_like, optional
    The rows of x to evaluate at; the data's by default. A row with a missing value gives NaN.
gradients : bool, default False
    Add ``gradient`` and ``gradient_se``: slopes in continuous columns, contrasts in the others.
vce : {"sandwich", "asymptotic"}
    The standard errors. ``"asymptotic"`` gives those of R's np."""
_OPTIONS = """bw : list or Dataset, optional
    Bandwidths for y and then each column, or a result of these three functions, which brings its
    kernels, bounds and degrees too. The estimators use it as it is; the selector starts from it.
search : bool, default True
    False only evaluates ``objective`` at ``bw``.
bwmethod : {"cv.ls", "normal-reference"}
    Least-squares cross-validation, or a rule of thumb.
bwtype : {"fixed", "generalized_nn", "adaptive_nn"}
    With the last two, the bandwidths of y and the continuous columns are neighbour counts.
bwscaling : bool, default False
    Whether a list ``bw`` holds scale factors.
cxkertype, cykertype : {"gaussian", "epanechnikov", "uniform"}
    The kernels of continuous x and of y. This Epanechnikov kernel lives on +-sqrt(5).
cxkerorder, cykerorder : {2, 4, 6, 8}
    Their orders. The uniform kernel has only one.
cxkerbound, cykerbound : {"none", "range", "fixed"}
    Bounds of the support: none, those of the sample, or those below.
cxkerlb, cxkerub, cykerlb, cykerub : float or list, optional
    Fixed bounds: one value, or one for each continuous column. None is infinite.
uxkertype : {"aitchisonaitken", "liracine"}
    The kernel of unordered columns.
oxkertype : {"liracine", "wangvanryzin", "racineliyan"}
    The kernel of ordered columns.
regtype : {"lc", "ll", "lp"}
    Local constant, linear or polynomial.
degree : int or list of int, optional
    For ``"lp"``: one degree, or one for each continuous column.
basis : {"glp", "additive", "tensor"}
    Which monomials ``"lp"`` uses: up to the greatest degree in total, in one column each, or all.
ngrid : int, default 100
    The objective is averaged over this many quantiles of y.
gydat : array_like, optional
    Values of y to average it over instead.
do_full_integral : bool, default False
    Average it over every y of the sample instead.
nmulti : int, default 2
    The number of starts.
scale_factor_init, scale_factor_init_lower, scale_factor_init_upper : float, default 0.5, 0.1, 2
    The first start, and the range of the random ones.
scale_factor_search_lower : float, default 0.1
    The least scale factor searched.
ftol, tol, small, itmax : float, float, float, int
    When to stop: on the objective's relative gain, its gradient, the step where there is no
    gradient, and the iterations. In `npqreg` the last three govern the inversion alone.
nomad : bool, default False
    Search the degrees together with the bandwidths.
nomad_nmulti : int, default 0
    Extra random starts for each degree.
degree_select : {"manual", "coordinate", "exhaustive"}
    How degrees are searched.
degree_min, degree_max, degree_start : int or list of int, default 0, 10, ``degree_min``
    Their range, and where the search starts.
degree_verify : bool, default False
    Try every degree, as ``"exhaustive"`` does.
progress : bool, default True
    Show a progress bar once a search has run for two seconds.
uykertype, oykertype, bernstein_basis, search_engine
    Only so that calls to R's np carry over: they are checked and recorded, and change nothing."""


def _read_taus(tau: Any) -> Floats:
    taus = np.array(
        [_options.real("tau", value) for value in np.ravel(np.array(tau, dtype=object))]
    )
    if not taus.size or not ((taus > 0) & (taus < 1)).all():
        raise ValueError(
            f"tau must lie strictly between 0 and 1, such as 0.5 for the median; got {show(tau)}."
        )
    if np.unique(taus).size < taus.size:
        raise ValueError(f"tau must not repeat a value; got {show(tau)}.")
    return taus


@_options.public
@takes_options
@documented(own_data=_DATA, estimate=_ESTIMATE, options=_OPTIONS)
def npqreg(
    y: Any,
    x: Any = None,
    *,
    tau: Any = 0.5,
    eval: Any = None,
    gradients: bool = False,
    vce: str = "sandwich",
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Estimate conditional quantiles on continuous, unordered and ordered columns.

    Parameters
    ----------
    {own_data}
    tau : float or list of float, default 0.5
        The quantiles, strictly between 0 and 1.
    {estimate}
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
    The method is that of Li and Racine (2008, JBES 26) and Li, Lin and Racine (2013, JBES 31).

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
    arguments = dict(locals())
    taus, call = _read_taus(tau), Call("npqreg", arguments)
    own = call.options
    corrected = own.bwtype == "fixed" and own.cxkerorder == 2 and own.cykerbound == "none"

    def make(sample: MixedSample, chosen: Chosen, wanted: Wanted) -> Quantiles:
        def inverter(refit: bool) -> Inverter:
            return Inverter(
                Model(sample, chosen.bw, chosen.degree, refit), own.tol, own.small, own.itmax
            )

        return Quantiles(inverter(False), inverter(True) if corrected else None, taus, wanted)

    return call.estimates(call.grid(), make, Quantity.of(call.layout.table["y"]), taus, corrected)


def _with_y(call: Call, grid: Grid, eval_y: Any, chunks: Any) -> Grid:
    """Pair each row with its y. A single row, or a single y, stands for all."""
    column = call.layout.table["y"]
    eval_y, own_chunks = load(eval_y)
    if eval_y is None:
        t = call.layout.data_rows([column])
        t = t if len(t) == grid.size else column.values[:, None]
    else:
        t = np.column_stack([in_units_of(column, raw) for raw in as_columns("eval_y", eval_y)])
        warn_of_missing("eval_y", t)
    size = grid.size if len(t) == 1 else len(t)
    if t.shape[1] != 1 or not size or grid.size not in (1, size):
        raise ValueError(
            f"eval_y must hold one value for each of the {grid.size} rows of eval, or one for all; "
            f"got length {len(t)}{' (the y of the data)' if eval_y is None else ''}."
        )
    require_enclosed("y", call.bounds["y"], t, [column], "the points of eval_y")
    if size != grid.size:
        rows = np.zeros(size, np.int64)
        coords = {name: coordinate[rows] for name, coordinate in grid.coords.items()}
        if len(coords) > 1:
            coords[POINT] = coords[POINT].copy(data=np.arange(size))
        grid = Grid(grid.points[rows], coords, chunk_sizes(chunks, size))
    t = np.broadcast_to(t[:, 0], size)
    coordinate = axis_coordinate(column, t)
    coordinate.attrs["column"] = call.layout.labels()[0]["variable"][0]
    points, coords = np.column_stack([grid.points, t]), grid.coords | {"eval_y": coordinate}
    return replace(grid, points=points, coords=coords, chunks=grid.chunks or own_chunks)


@_options.public
@takes_options
@documented(own_data=_DATA, estimate=_ESTIMATE, options=_OPTIONS)
def npcdist(
    y: Any,
    x: Any = None,
    *,
    eval: Any = None,
    eval_y: Any = None,
    gradients: bool = False,
    vce: str = "sandwich",
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Estimate the conditional CDF that `npqreg` inverts.

    Parameters
    ----------
    {own_data}
    eval_y : array_like, optional
        The y of each row of ``eval``; the data's by default. One row, or one y, stands for all.
    {estimate}
    {data}
    {inference}
    {options}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci``, ``eff_n`` and ``status`` on ``eval_point``, and ``h`` and
        ``degree`` by variable. There is no bias correction, so the uniform band is named ``band``.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.conditional_normal()
    >>> sb.npcdist("y ~ x", data=df, eval=0, eval_y=[-3, 0, 3]).estimate.values.round(1)
    array([0. , 0.5, 1. ])
    """
    call = Call("npcdist", dict(locals()))

    def make(sample: MixedSample, chosen: Chosen, wanted: Wanted) -> Cdf:
        return Cdf(Model(sample, chosen.bw, chosen.degree), wanted)

    quantity = Quantity(f"conditional CDF of {call.layout.table['y'].label}")
    return call.estimates(_with_y(call, call.grid(), eval_y, chunks), make, quantity)


@_options.public
@takes_options
@documented(own_data=_DATA, options=_OPTIONS)
def npcdistbw(
    y: Any, x: Any = None, *, data: Any = None, by: Any = None, seed: int = 0, **options: Any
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
    return Call("npcdistbw", dict(locals())).bandwidths()
