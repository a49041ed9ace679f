"""Curves along one column at a time, with the others at their median or mode.

A result with several columns stores them, so that it can be plotted without the data.
"""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks, limits
from smoothband._input.columns import Column
from smoothband._input.coordinates import axis_coordinate
from smoothband._input.default_grid import default_grid
from smoothband._input.table import require_varying
from smoothband._results.schema import POINT, Fields, label_key
from smoothband_engine.runtime.jit import Floats

_POINTS = 30
_KEPT = ("estimate", "se", "estimate_bc", "se_rbc", "gradient", "gradient_se", "eff_n", "status")


def _steps(column: Column) -> Floats:
    if column.levels is None:
        return np.linspace(column.values.min(), column.values.max(), _POINTS)
    seen, counts = np.unique(column.values, return_counts=True)
    if seen.size <= 2 * _POINTS:
        return seen.astype(float)
    if column.ordered:
        return seen[np.linspace(0, seen.size - 1, 2 * _POINTS).astype(int)].astype(float)
    return np.sort(seen[np.argsort(-counts, stable=True)[: 2 * _POINTS]]).astype(float)


def _centre(column: Column) -> float:
    if column.levels is None:
        return float(np.median(column.values))
    if column.ordered:
        return float(np.quantile(column.values, 0.5, method="lower"))
    return float(np.bincount(column.values).argmax())


def profile_rows(columns: list[Column], names: list[str]) -> tuple[Floats, dict[str, Any]]:
    """Return the rows of every profile, and the coordinates that describe them."""
    centre, rows, owners = [_centre(column) for column in columns], [], []
    labels: list[str] = []
    for k, (column, name) in enumerate(zip(columns, names, strict=True)):
        steps = _steps(column)
        rows.append(np.tile(centre, (steps.size, 1)))
        rows[-1][:, k] = steps
        owners += [name] * steps.size
        labels += map(label_key, axis_coordinate(column, steps).values)
    texts = {"profile_column": owners, "profile_value": labels}
    coords = {n: xr.Variable("profile", np.array(t, object)) for n, t in texts.items()}
    held = (
        axis_coordinate(c, np.array([at])).values[0] for c, at in zip(columns, centre, strict=True)
    )
    coords["profile_column"].attrs["held"] = json.dumps(
        dict(zip(names, map(label_key, held), strict=True))
    )
    return np.concatenate(rows), coords


def rows_along(columns: list[Column], neval: int) -> Floats:
    """Return the default grid along the first continuous column, with the others held."""
    size = checks.integer("neval", neval, 1)
    limits.check("neval", size, limits.GRID // len(columns), "Ask for fewer points.")
    k = next((k for k, column in enumerate(columns) if column.levels is None), None)
    if k is None:
        raise ValueError("neval needs a continuous column in x; pass the levels as eval.")
    column = columns[k]
    require_varying(column, column.values.min(), column.values.max())
    steps = default_grid(partial(np.quantile, column.values), column.values.size, size)
    rows = np.tile([_centre(own) for own in columns], (steps.size, 1))
    rows[:, k] = steps
    return rows


def as_profile(fields: Fields) -> Fields:
    """Rename the fields of the profile rows."""
    return {
        f"profile_{name}": (tuple("profile" if dim == POINT else dim for dim in dims), values)
        for name, (dims, values) in fields.items()
        if name in _KEPT
    }
