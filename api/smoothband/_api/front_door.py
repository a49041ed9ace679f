"""Run `smooth` or `density`, at one multiple of the selected bandwidth or at several."""

from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._estimators.front_door import FrontDoor
from smoothband._input.grid import GridRequest
from smoothband._input.table import Table
from smoothband._run.driver import Run
from smoothband_engine.runtime import uncompiled

#: The variables that no bandwidth changes, by how their names start.
_SHARED = ("atom_share", "autocorrelation", "control_", "season")


def read_adjust(adjust: Any, h: Any) -> np.ndarray:
    """Return ``adjust`` as an array: of no dimension for a number, and of one for a list."""
    values = np.array(adjust, dtype=object)
    if values.ndim > 1 or not values.size:
        raise ValueError(f"adjust must be a positive number or a list of them; got {show(adjust)}.")
    factors = np.array([checks.positive("adjust", value) for value in values.ravel()])
    if np.unique(factors).size < factors.size:
        raise ValueError(f"adjust must not repeat a value; got {show(adjust)}.")
    if h is not None and (values.ndim or factors[0] != 1):
        raise ValueError("adjust multiplies the selected bandwidth, so pass either h or adjust.")
    return factors.reshape(values.shape)


def run_adjusted(
    table: Table, estimator: FrontDoor[Any], request: GridRequest, adjust: np.ndarray
) -> xr.Dataset:
    """Return the result. Several multiples share the sort, the selection and the finest grid."""
    with uncompiled.if_small(table.n):
        return _adjusted(table, estimator, request, adjust)


def _adjusted(
    table: Table, estimator: FrontDoor[Any], request: GridRequest, adjust: np.ndarray
) -> xr.Dataset:
    reserved = ("adjust",) if adjust.ndim else ()
    run = Run(table, estimator.adjusted(float(adjust.min())), reserved=reserved)
    grid = run.grid(request, copies=adjust.size)
    if not adjust.ndim:
        return run.result(grid)
    results = [run.with_estimator(estimator.adjusted(factor)).result(grid) for factor in adjust]
    for result in results:
        result.attrs.pop("adjust", None)
    varying = [name for name in results[0].data_vars if not str(name).startswith(_SHARED)]
    coordinate = xr.DataArray(adjust, dims="adjust", attrs={"long_name": "adjust"})
    return xr.concat(
        results, coordinate, data_vars=varying, coords="minimal", compat="override", join="exact"
    )
