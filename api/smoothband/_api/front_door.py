"""Run `smooth`, `density` or `quantiles`, at one or more multiples of the selected bandwidth."""

import json
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._core.errors.kinds import Errors
from smoothband._input.grid import Grid, GridRequest
from smoothband._input.table import Table
from smoothband._model.front_door import FrontDoor
from smoothband._results import schema
from smoothband._run.driver import Run
from smoothband_engine.data import status
from smoothband_engine.runtime import uncompiled

#: The variables that no bandwidth changes, by how their names start.
_SHARED = ("atom_share", "autocorrelation", "control_", "season", "share_", "distance_below")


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


def read_errors(errors: Any, *, cluster: Any, period: Any) -> str:
    """Return the option ``errors``, unless another rules it out."""
    errors = checks.among(Errors)("errors", errors)
    if errors == "serial" and cluster is not None:
        raise ValueError(
            'errors="serial" cannot be combined with cluster. Clusters of whole units, or of '
            "blocks of time, already allow for any memory within them: pass only one."
        )
    if errors == "serial" and period is not None:
        raise ValueError(
            'errors="serial" needs x to be time, and period makes it a circle. Fit the times with '
            "season=, or pass each turn, such as the day, as cluster."
        )
    return errors


def run_adjusted(
    table: Table, estimator: FrontDoor[Any], request: GridRequest, adjust: np.ndarray
) -> xr.Dataset:
    """Return the result. Several multiples share the sort, the selection and the finest grid."""
    return run_outcomes([(table, estimator)], request, adjust)


def run_outcomes(
    fits: list[tuple[Table, FrontDoor[Any]]], request: GridRequest, adjust: np.ndarray
) -> xr.Dataset:
    """Return the results of one or more outcomes, on a grid that is fine enough for each."""
    reserved = ("adjust",) * adjust.ndim + ("outcome", "n") * (len(fits) > 1)
    with uncompiled.if_small(sum(table.n * own.cost for table, own in fits)):
        runs = [Run(t, own.adjusted(float(adjust.min())), reserved=reserved) for t, own in fits]
        first, *others = sorted(runs, key=lambda run: -run.table.n)
        grid = first.grid(request, copies=adjust.size * len(fits))
        for run in others:
            grid = run.refined(grid, request)
        results = [
            _adjusted(run, own, grid, adjust) for run, (_, own) in zip(runs, fits, strict=True)
        ]
    return _by_outcome(results) if others else results[0]


def _adjusted(run: Run, estimator: FrontDoor[Any], grid: Grid, adjust: np.ndarray) -> xr.Dataset:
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


def _by_outcome(results: list[xr.Dataset]) -> xr.Dataset:
    """Join the results along ``outcome``, with the attributes that they share."""
    names = np.array([result.attrs["y_name"] for result in results], object)
    outcome = xr.Variable("outcome", names, {"long_name": "outcome"})
    blanks = {
        name: status.OUTSIDE_GROUP if str(name).endswith("status") else 0
        for name, own in results[0].data_vars.items()
        if own.dtype.kind == "i"
    }
    options: dict[str, Any] = {
        "join": "outer",
        "combine_attrs": "drop_conflicts",
        "fill_value": blanks,
    }
    joined = xr.concat(
        results, outcome, data_vars="all", coords="minimal", compat="override", **options
    )
    attrs = {
        name: value
        for name, value in results[0].attrs.items()
        if all(result.attrs.get(name) == value for result in results)
    }
    # What `sel` must give back to each outcome.
    own = [
        {name: value for name, value in result.attrs.items() if name not in attrs}
        for result in results
    ]
    joined.attrs = (
        {"errors": "mixed"} | attrs | {"outcomes": json.dumps(dict(zip(names, own, strict=True)))}
    )
    for name, variable in joined.data_vars.items():
        variable.attrs.setdefault(
            "long_name",
            schema.describe(str(name), schema.Quantity("outcome"), None).get("long_name", name),
        )
    counts = [result.attrs["n"] for result in results]
    return joined if "n" in attrs else joined.assign_coords(n=("outcome", counts))
