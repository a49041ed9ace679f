"""`density`: `lpdensity` with the choices that make its intervals hold on ordinary data."""

from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.docs import documented
from smoothband._base.errors import warn
from smoothband._base.types import Bandwidth, Chunks, CompactKernel, Data, Frame, Positions
from smoothband._estimators.density.fit import Density, callers_bandwidths
from smoothband._estimators.density.ordinary import Distributions, Ordinary, OrdinaryDensity, P
from smoothband._estimators.density.settings import DensitySettings
from smoothband._estimators.theory.doubts import dominant_weights
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import GridRequest
from smoothband._input.quantiles import quantiles
from smoothband._input.reader import read_table
from smoothband._input.table import Table, find_columns
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity, on
from smoothband._run.bandwidths import ADAPTIVE
from smoothband._run.driver import Run
from smoothband._run.evaluation import Evaluate, with_constants, within_range
from smoothband._run.groups import Group
from smoothband._run.sides import Cutoff, Fit, Keys, Places, joined
from smoothband_engine.runtime.jit import Floats


def _other_rows(atoms: Floats, kept: np.ndarray, table: Table) -> Floats:
    """Return the x that each group keeps: ``kept`` says so for each atom, then for other values."""
    x = table.get("x")
    place = np.where(np.isin(x, atoms), np.searchsorted(atoms, x), atoms.size)
    return x[kept[table.group_codes(), place]]


def _atoms(run: Run[Distributions]) -> Floats:
    return np.unique(np.concatenate([own.atoms for own in run.prepared if own]))


def _grid(run: Run[Distributions], size: int) -> Floats:
    """Return the default grid over the rows that are no atoms."""
    rests = [side.rows for data in run.prepared if data for side in data.sides]
    if len(rests) == 1:
        return default_grid(rests[0].quantiles, rests[0].n, size)
    atoms, n = _atoms(run), sum(rest.n for rest in rests)
    kept = np.zeros((len(run.prepared), atoms.size + 1), bool)
    for line, data in zip(kept, run.prepared, strict=True):
        if data:
            line[:] = np.append(~np.isin(atoms, data.atoms), True)
    return default_grid(
        partial(quantiles, run.table, partial(_other_rows, atoms, kept), n=n), n, size
    )


def _side(
    own: Ordinary, settings: DensitySettings, selects: bool, table: Table, keys: Keys, two: bool
) -> Fit:
    """Return the fit of one side, of ``two`` or of one."""
    select = partial(own.select, settings, own.profile(settings)) if selects else None
    judge = partial(dominant_weights, own.rows, overall=True) if "weights" in table else None

    def fit(places: Places, inference: Inference) -> Evaluate:
        source = select if select else partial(callers_bandwidths, cast(Floats, places.h))
        moments = two and inference.joint and not own.clusters
        evaluate = Density(
            own.fitted, settings, P + 1, 1.0, places.points, source, inference, own.step, judge,
            own.clusters, keys(inference), moments,
        )  # fmt: skip
        return OrdinaryDensity(own, evaluate, selects)

    return fit


def _warn_of_atoms(result: xr.Dataset) -> None:
    shares = result["atom_share"].max(set(result["atom_share"].dims) - {"atom"}).to_series()
    listed = ", ".join(f"{value} ({share:.1%})" for value, share in shares.nlargest(5).items())
    warn(
        f"{result.attrs['x_name']} has a mass point at {listed}{', ...' * (len(shares) > 5)}. "
        "Such atoms have no density: see atom_share. The curve is that of the other rows, and "
        "integrates to their share."
    )


@checks.public
@documented()
def density(
    x: Data,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    cutoff: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    h: Bandwidth | None = None,
    kernel: CompactKernel = "triangular",
    level: float = 0.95,
    band: bool = False,
    cov: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate a density up to the ends of its support, with a bandwidth that adapts along x.

    For rounded data it is a value's probability over the step. Atoms, such as zeros or a top
    code, are listed with their shares, and the curve integrates to the share of the other rows.

    Parameters
    ----------
    x : array_like or str
        The sample. Dates and durations are fitted in days.
    {data}
    {cutoff}
    {weights}
    {cluster}
    {front_grid}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. Used as given.
        With ``cutoff``, also ``{"left": ..., "right": ...}``.
    kernel : {"triangular", "epanechnikov", "uniform"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lpdensity`, and if there are atoms, ``atom_share`` on ``atom``. Report
        ``estimate`` with ``ci_rbc``. Neither is ever negative. With ``cluster`` it has ``df``.

    See Also
    --------
    lpdensity : The same estimator, with every option and R's defaults.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.density("x", data=sb.datasets.truncated_normal(20_000), eval=[0, 1, 3])
    >>> fit.estimate.values.round(1)
    array([0.3, 0.5, 0.1])
    """
    settings, inference = DensitySettings(P, kernel=kernel), Inference(level, cov, band, seed)
    table = read_table(
        find_columns(data, False, x=x, weights=weights, fweights=fweights, cluster=cluster, by=by)
    )
    column, cut = table["x"], Cutoff.of(table, cutoff)
    reserved = ("atom", "atom_share", *cut.names, *["df"] * (cluster is not None))
    run = Run(table, partial(Distributions, cutoff=cut), reserved)
    grid = run.grid(
        GridRequest(eval, neval, chunks, h), partial(_grid, run), SIZE, inference.check_size
    )
    atoms, shared = _atoms(run), run.shared_keys(grid, inference)

    def settle(own: Distributions, group: Group | None) -> Evaluate:
        rest = settings, h is None, table, cut.keys(own.whole, shared), cut.at is not None
        sides = own.whole.together(*(partial(_side, side, *rest) for side in own.sides))
        fit = joined(sides, None if "cluster" in table else own.across)
        evaluate = cut.settle(fit, grid, h, group, inference)
        if group:
            evaluate = within_range(evaluate, grid.points, [side.rows for side in own.sides])
        shares = np.zeros(atoms.size)
        shares[np.searchsorted(atoms, own.atoms)] = own.shares
        return (
            with_constants(evaluate, on(("atom",), atom_share=shares)) if atoms.size else evaluate
        )

    options: dict[str, Any] = {"method": "density", "p": P, "q": P + 1, "deriv": 1}
    options |= {"kernel": settings.kernel, "bwselect": ADAPTIVE if h is None else "manual"}
    steps = {side.step for own in run.prepared if own for side in own.sides}
    options |= {"lower_bound": 0.0, "step": min(steps) or None} | run.disjoint_groups()
    coords = {"atom": axis_coordinate(column, atoms, "atom")} if atoms.size else {}
    quantity = Quantity.distribution(column.label, column, 1)
    result = run.result(settle, grid, options, quantity, inference, coords=coords | cut.coords())
    if atoms.size:
        _warn_of_atoms(result)
    return result
