"""`npcdist`: the conditional CDF on mixed data."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smoothband._api.docs import documented
from smoothband._api.mixed_docs import DATA, ESTIMATE, IN_MEMORY, OPTIONS
from smoothband._base import checks
from smoothband._base.types import (
    Bandwidth,
    Chunks,
    Data,
    Frame,
    MixedKernel,
    Orders,
    Positions,
    Records,
)
from smoothband._core.bands import Inference
from smoothband._input.columns import in_units_of
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.grid import Grid, as_columns, chunk_sizes, load
from smoothband._input.mixed import warn_of_missing
from smoothband._input.raw import as_frame, column_names, is_frame
from smoothband._r_named.npqreg.call import QuantileCall
from smoothband._r_named.npqreg.estimator import Npcdist
from smoothband._r_named.npqreg.fit.estimates import Outputs
from smoothband._r_named.npqreg.model.sample import require_enclosed
from smoothband._r_named.npqreg.model.settings import (
    Basis,
    BoundType,
    BwMethod,
    BwType,
    DegreeSelect,
    MixedVce,
    OrderedKernel,
    QuantileSettings,
    RegType,
    SearchEngine,
    UnorderedKernel,
    with_implied,
)
from smoothband._results.schema import POINT
from smoothband._run.driver import Run


def _y_among(rows: Any, name: str) -> Any:
    """Return the column of y in the evaluation rows, if they have one."""
    if not is_frame(rows):
        return None
    frame = as_frame(rows)
    return next((frame[label] for label in column_names(frame) if str(label) == name), None)


def _with_y(call: QuantileCall, grid: Grid, eval_y: Any, chunks: Any) -> Grid:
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


@checks.public
@with_implied
@documented(own_data=DATA, estimate=ESTIMATE, options=OPTIONS, data=IN_MEMORY)
def npcdist(
    y: Data,
    x: Data | None = None,
    *,
    eval: Records | None = None,
    neval: int | None = None,
    eval_y: Positions | None = None,
    gradients: bool = False,
    vce: MixedVce = "sandwich",
    data: Frame | None = None,
    weights: Data | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
    bw: Bandwidth | None = None,
    search: bool = True,
    bwmethod: BwMethod = "cv.ls",
    bwtype: BwType = "fixed",
    bwscaling: bool = False,
    cxkertype: MixedKernel = "gaussian",
    cykertype: MixedKernel = "gaussian",
    cxkerorder: int = 2,
    cykerorder: int = 2,
    cxkerbound: BoundType = "none",
    cykerbound: BoundType = "none",
    cxkerlb: Positions | None = None,
    cxkerub: Positions | None = None,
    cykerlb: Positions | None = None,
    cykerub: Positions | None = None,
    uxkertype: UnorderedKernel = "aitchisonaitken",
    uykertype: UnorderedKernel = "aitchisonaitken",
    oxkertype: OrderedKernel = "liracine",
    oykertype: OrderedKernel = "liracine",
    regtype: RegType = "lc",
    degree: Orders | None = None,
    basis: Basis = "glp",
    bernstein_basis: bool = False,
    ngrid: int = 100,
    gydat: Positions | None = None,
    do_full_integral: bool = False,
    nmulti: int = 2,
    scale_factor_init: float = 0.5,
    scale_factor_init_lower: float = 0.1,
    scale_factor_init_upper: float = 2.0,
    scale_factor_search_lower: float = 0.1,
    ftol: float = 1.490116e-7,
    tol: float = 1.490116e-4,
    small: float = 1.490116e-5,
    itmax: int = 10000,
    nomad: bool = False,
    nomad_nmulti: int = 0,
    degree_select: DegreeSelect = "manual",
    degree_min: Orders = 0,
    degree_max: Orders = 10,
    degree_start: Orders | None = None,
    degree_verify: bool = False,
    search_engine: SearchEngine = "nomad+powell",
    progress: bool = True,
) -> xr.Dataset:
    """Estimate the conditional CDF that `npqreg` inverts.

    Parameters
    ----------
    {own_data}
    eval_y : array_like, optional
        The y of each row of ``eval``. By default it is the column of y in ``eval``, or else the
        data's. One row, or one y, stands for all.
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
    settings = QuantileSettings(
        bw=bw, search=search, bwmethod=bwmethod, bwtype=bwtype, bwscaling=bwscaling,
        cxkertype=cxkertype, cykertype=cykertype, cxkerorder=cxkerorder, cykerorder=cykerorder,
        cxkerbound=cxkerbound, cykerbound=cykerbound, cxkerlb=cxkerlb, cxkerub=cxkerub,
        cykerlb=cykerlb, cykerub=cykerub, uxkertype=uxkertype, uykertype=uykertype,
        oxkertype=oxkertype, oykertype=oykertype, regtype=regtype, degree=degree, basis=basis,
        bernstein_basis=bernstein_basis, ngrid=ngrid, gydat=gydat,
        do_full_integral=do_full_integral, nmulti=nmulti, scale_factor_init=scale_factor_init,
        scale_factor_init_lower=scale_factor_init_lower,
        scale_factor_init_upper=scale_factor_init_upper,
        scale_factor_search_lower=scale_factor_search_lower, ftol=ftol, tol=tol, small=small,
        itmax=itmax, nomad=nomad, nomad_nmulti=nomad_nmulti, degree_select=degree_select,
        degree_min=degree_min, degree_max=degree_max, degree_start=degree_start,
        degree_verify=degree_verify, search_engine=search_engine, progress=progress,
    )  # fmt: skip
    call = QuantileCall("npcdist", settings, seed, y, x, data, weights, by)
    if eval_y is None:
        eval_y = _y_among(eval, call.layout.labels()[0]["variable"][0])
    if eval is None and neval is not None and eval_y is None:
        raise ValueError("neval needs eval_y, the value of y at which to follow the CDF along x.")
    grid = _with_y(call, call.grid(eval, neval, chunks), eval_y, chunks)
    estimator = Npcdist(call, Outputs(vce, gradients), Inference(level, cov, band, seed))
    run = Run(call.layout.table, estimator)
    return run.result(run.checked(grid))
