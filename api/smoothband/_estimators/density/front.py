"""`density`: `lpdensity` with the choices that make its intervals hold on ordinary data."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.docs import documented
from smoothband._base.errors import warn
from smoothband._base.types import Bandwidth, Chunks, CompactKernel, Data, Frame, Positions
from smoothband._estimators.density.fit import Density, callers_bandwidths
from smoothband._estimators.density.ordinary import Ordinary, OrdinaryDensity, P
from smoothband._estimators.density.settings import DensitySettings
from smoothband._estimators.theory.doubts import dominant_weights
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import GridRequest, per_point
from smoothband._input.quantiles import quantiles
from smoothband._input.reader import read_table
from smoothband._input.table import Table, find_columns
from smoothband._results.bands import Inference
from smoothband._results.schema import Fields, Quantity, on
from smoothband._run.bandwidths import ADAPTIVE
from smoothband._run.driver import Run
from smoothband._run.evaluation import Evaluate, within_range
from smoothband._run.groups import Group
from smoothband_engine.jit import Floats


@dataclass(frozen=True)
class _WithAtoms:
    """Adds a group's share at each atom of the call."""

    evaluate: Evaluate
    shares: Floats

    def __call__(self, where: slice) -> Fields:
        return self.evaluate(where) | on(("atom",), atom_share=self.shares)


def _other_rows(atoms: Floats, kept: np.ndarray, table: Table) -> Floats:
    """Return the x that each group keeps: ``kept`` says so for each atom, then for other values."""
    x = table.get("x")
    place = np.where(np.isin(x, atoms), np.searchsorted(atoms, x), atoms.size)
    return x[kept[table.group_codes(), place]]


def _atoms(run: Run[Ordinary]) -> Floats:
    return np.unique(np.concatenate([own.atoms for own in run.prepared if own]))


def _grid(run: Run[Ordinary], size: int) -> Floats:
    """Return the default grid over the rows that are no atoms."""
    rests = [data.rows for data in run.prepared if data]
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
    weights: Data | None = None,
    fweights: Data | None = None,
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
    {weights}
    {front_grid}
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. Used as given.
    kernel : {"triangular", "epanechnikov", "uniform"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lpdensity`, and if there are atoms, ``atom_share`` on ``atom``. Report
        ``estimate`` with ``ci_rbc``. Neither is ever negative.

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
    table = read_table(find_columns(data, False, x=x, weights=weights, fweights=fweights, by=by))
    run, column = Run(table, Ordinary, reserved=("atom", "atom_share")), table["x"]
    grid = run.grid(
        GridRequest(eval, neval, chunks, h), partial(_grid, run), SIZE, inference.check_size
    )
    atoms = _atoms(run)

    def settle(own: Ordinary, group: Group | None) -> Evaluate:
        if h is None:
            source = partial(own.select, settings, own.profile(settings))
        else:
            source = partial(callers_bandwidths, per_point("h", h, column, grid, group))
        judge = partial(dominant_weights, own.rows, overall=True) if "weights" in table else None
        fit = Density(
            own.fitted, settings, P + 1, 1.0, grid.points, source, inference, own.step, judge
        )
        evaluate: Evaluate = OrdinaryDensity(own, fit, h is None)
        if group:
            evaluate = within_range(evaluate, grid.points, own.rows)
        shares = np.zeros(atoms.size)
        shares[np.searchsorted(atoms, own.atoms)] = own.shares
        return _WithAtoms(evaluate, shares) if atoms.size else evaluate

    options: dict[str, Any] = {"method": "density", "p": P, "q": P + 1, "deriv": 1}
    options |= {"kernel": settings.kernel, "bwselect": ADAPTIVE if h is None else "manual"}
    steps = {own.step for own in run.prepared if own}
    options |= {"lower_bound": 0.0, "step": min(steps) or None}
    coords = {"atom": axis_coordinate(column, atoms, "atom")} if atoms.size else {}
    quantity = Quantity.distribution(column.label, column, 1)
    result = run.result(settle, grid, options, quantity, inference, coords=coords)
    if atoms.size:
        _warn_of_atoms(result)
    return result
