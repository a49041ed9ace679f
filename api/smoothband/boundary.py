"""One-sided fits of E[y | d = boundary] at the lower end of a dose d.

Heterogeneous-adoption difference-in-differences (de Chaisemartin, Ciccia, D'Haultfoeuille and
Knau) needs this limit. Function and argument names are those of the diff-diff package; the fits
are calls into the regression engine. These functions drop no rows: trouble is a ``ValueError``.
"""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smoothband._api.docs import documented
from smoothband._base import checks
from smoothband._base.types import (
    Bandwidth,
    Data,
)
from smoothband._core.bands import Inference
from smoothband._input.grid import per_point
from smoothband._local.regression_settings import RegressionSettings, VceName, read_vce
from smoothband._r_named.lprobust.boundary import (
    BoundaryBandwidth,
    BoundaryLine,
    BoundaryRegression,
)
from smoothband._r_named.lprobust.dose import (
    boundary_grid,
    check_design,
    read_doses,
)
from smoothband._run.driver import Run
from smoothband._select.bandwidths import Request, SelectorNames
from smoothband._select.constants import half_moment, one_sided_constants
from smoothband_engine.runtime.jit import Floats

__all__ = [
    "KERNELS",
    "bias_corrected_local_linear",
    "epanechnikov_kernel",
    "kernel_moments",
    "local_linear_fit",
    "mse_optimal_bandwidth",
    "triangular_kernel",
    "uniform_kernel",
]

OneSidedKernel = Literal["epanechnikov", "triangular", "uniform", "epa", "tri", "uni"]


def _one_sided(u: Floats, values: ArrayLike) -> Floats:
    return np.where((u >= 0) & (u <= 1), values, 0.0)


def epanechnikov_kernel(u: ArrayLike) -> Floats:
    """Return 0.75 (1 - u^2) on [0, 1], and 0 elsewhere.

    Examples
    --------
    >>> epanechnikov_kernel([-0.5, 0, 0.5])
    array([0.    , 0.75  , 0.5625])
    """
    u = np.asarray(u, dtype=float)
    return _one_sided(u, 0.75 * (1 - u * u))


def triangular_kernel(u: ArrayLike) -> Floats:
    """Return 1 - u on [0, 1], and 0 elsewhere.

    Examples
    --------
    >>> triangular_kernel([-0.5, 0, 0.5])
    array([0. , 1. , 0.5])
    """
    u = np.asarray(u, dtype=float)
    return _one_sided(u, 1 - u)


def uniform_kernel(u: ArrayLike) -> Floats:
    """Return 1 on [0, 1], and 0 elsewhere.

    Examples
    --------
    >>> uniform_kernel([-0.5, 0, 1])
    array([0., 1., 1.])
    """
    return _one_sided(np.asarray(u, dtype=float), 1.0)


#: The one-sided kernels by name.
KERNELS = {
    "epanechnikov": epanechnikov_kernel,
    "triangular": triangular_kernel,
    "uniform": uniform_kernel,
}
_read_kernel = partial(checks.kernel_among(OneSidedKernel), "kernel")

_DOSES = """d, y : array_like
    The dose and the outcome, all finite.
boundary : float, default 0
    Where to evaluate.
kernel : {"epanechnikov", "triangular", "uniform"}
    The one-sided kernel.
weights : array_like, optional
    Non-negative sampling weights, not frequencies."""


def kernel_moments(kernel: OneSidedKernel = "epanechnikov") -> dict[str, float]:
    """Return a one-sided kernel's moments, and the constants of a local linear fit with it.

    Parameters
    ----------
    kernel : {"epanechnikov", "triangular", "uniform"}
        The kernel k.

    Returns
    -------
    dict
        ``kappa_0`` to ``kappa_4``, the integrals of u^j k(u) over [0, 1]; ``C``, the bias constant;
        and ``kstar_L2_norm``, the integral of the squared equivalent kernel.

    Examples
    --------
    >>> kernel_moments("uniform")["kstar_L2_norm"]
    4.0
    """
    name = _read_kernel(kernel)
    height = 2 if name == "uniform" else 1
    moments = {f"kappa_{j}": float(height * half_moment(name, j)) for j in range(5)}
    bias, variance = one_sided_constants(name, 1, 0)
    return moments | {"C": bias, "kstar_L2_norm": variance}


@checks.public
@documented(doses=_DOSES)
def local_linear_fit(
    d: Data,
    y: Data,
    bandwidth: Bandwidth,
    boundary: float = 0.0,
    kernel: OneSidedKernel = "epanechnikov",
    weights: Data | None = None,
) -> xr.Dataset:
    """Regress y on (1, d - boundary) by weighted least squares, just above the boundary.

    Parameters
    ----------
    {doses}
    bandwidth : float or Dataset
        Used as given. The result of `mse_optimal_bandwidth` will do.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``slope``, ``h`` and ``eff_n`` at one ``eval_point``; and ``residuals``,
        ``kernel_weights`` (without ``weights``) and ``design_matrix`` on ``obs``,
        the positions of the rows used.

    Examples
    --------
    >>> fit = local_linear_fit([0.1, 0.2, 0.3, 2.0], [1.2, 1.4, 1.6, 9.0], bandwidth=1)
    >>> round(fit.estimate.item(), 6), round(fit.slope.item(), 6), fit.obs.values.tolist()
    (1.0, 2.0, [0, 1, 2])
    """
    name, table = _read_kernel(kernel), read_doses(d, y, weights)
    grid = boundary_grid(table, boundary)
    h = per_point("bandwidth", bandwidth, table["x"], grid, name="h")
    distance = table.get("x") - grid.points
    weight = KERNELS[name](distance / h)
    rows = np.flatnonzero(weight > 0)
    if np.unique(distance[rows]).size < 2:
        raise ValueError(
            f"The window holds {rows.size} rows with fewer than 2 distinct doses, so the fit is of "
            "deficient rank: it needs at least 2. Widen the bandwidth."
        )
    return Run(table, BoundaryLine(kernel=name, h=h, rows=rows, weights=weight[rows])).result(grid)


@checks.public
@documented(doses=_DOSES)
def mse_optimal_bandwidth(
    d: Data,
    y: Data,
    boundary: float = 0.0,
    kernel: OneSidedKernel = "epanechnikov",
    weights: Data | None = None,
    bwcheck: int | None = 21,
    bwregul: float = 1.0,
    return_diagnostics: bool = False,
) -> xr.Dataset:
    """Select the MSE-optimal bandwidth of a local linear fit at the boundary.

    The boundary must be 0 or the least dose, and the least dose no mass point.

    Parameters
    ----------
    {doses}
    bwcheck : int or None, default 21
        Bandwidths are raised to reach this many rows, from 1 to n. None sets no floor.
    bwregul : float, default 1
        Weight of the term that keeps the bandwidth finite where the curve is flat.
    return_diagnostics : bool, default False
        Add the pilots and the stages, as ``diagnostics`` does in `smoothband.lpbwselect`.

    Returns
    -------
    xarray.Dataset
        ``h`` and ``b`` at one ``eval_point``.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels()
    >>> 0.1 < mse_optimal_bandwidth(df.x, df.y).h.item() < 0.5
    True
    """
    settings = RegressionSettings(kernel=_read_kernel(kernel), bwcheck=bwcheck, bwregul=bwregul)
    diagnostics = checks.flag("return_diagnostics", return_diagnostics)
    table = read_doses(d, y, weights)
    grid = boundary_grid(table, boundary)
    check_design(table, grid.points[0], settings.bwcheck)
    selectors = SelectorNames("mse-dpi", ("mse-dpi",))
    return Run(table, BoundaryBandwidth(settings, selectors, diagnostics)).result(grid)


@checks.public
@documented(doses=_DOSES)
def bias_corrected_local_linear(
    d: Data,
    y: Data,
    boundary: float = 0.0,
    kernel: OneSidedKernel = "epanechnikov",
    h: Bandwidth | None = None,
    b: Bandwidth | None = None,
    alpha: float = 0.05,
    vce: VceName = "nn",
    cluster: Data | None = None,
    nnmatch: int = 3,
    weights: Data | None = None,
    return_influence: bool = False,
) -> xr.Dataset:
    """Estimate E[y | d = boundary] with a robust bias-corrected interval.

    The boundary must be 0 or the least dose, and the least dose no mass point.

    Parameters
    ----------
    {doses}
    h, b : float or Dataset, optional
        The bandwidths. Without ``h`` it is selected by ``"mse-dpi"``; ``b`` is ``h`` by default.
    alpha : float, default 0.05
        One less the confidence level.
    vce : str, default "nn"
        As in `smoothband.lprobust`, but with ``cluster`` nn becomes nncluster.
    cluster : array_like, optional
        Cluster labels, none missing.
    nnmatch : int, default 3
        The neighbours behind a nearest-neighbour residual.
    return_influence : bool, default False
        Add ``influence``, each row's score in ``estimate_bc``.

    Returns
    -------
    xarray.Dataset
        The variables of `smoothband.lprobust` at one ``eval_point``, and without ``h`` the
        selector's diagnostics. ``attrs["bandwidth_source"]`` is ``"auto"`` or ``"user"``.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.fan_gijbels()
    >>> lower, upper = bias_corrected_local_linear(df.x, df.y).ci_rbc.values[0]
    >>> bool(lower < sb.datasets.fan_gijbels_truth(0) < upper)
    True
    """
    if not 0 < checks.real("alpha", alpha) < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1; got {alpha}.")
    if h is None and b is not None:
        raise ValueError("b was given without h: pass both, h alone, or neither.")
    if cluster is not None and str(vce).lower() == "nn":
        vce = "nncluster"
    settings = RegressionSettings(
        kernel=_read_kernel(kernel), vce=read_vce(vce, cluster is not None), nnmatch=nnmatch
    )
    influence = checks.flag("return_influence", return_influence)
    table = read_doses(d, y, weights, cluster)
    grid, request = boundary_grid(table, boundary), Request(h, b)
    check_design(table, grid.points[0], settings.bwcheck)
    estimator = BoundaryRegression(
        settings=settings,
        request=request,
        inference=Inference(1 - alpha),
        influence=influence,
        diagnostics=h is None,
    )
    result = Run(table, estimator).result(grid)
    source = "auto" if h is None else "user"
    result.attrs |= {"bandwidth_source": source, "alpha": float(alpha), "boundary": grid.points[0]}
    return result
