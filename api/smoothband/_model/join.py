"""Join the results of several multiples of the bandwidth, and of several outcomes."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from smoothband._model.bandwidth import BandwidthRule
from smoothband._results import schema
from smoothband._run.result import FOLLOW_THE_ROWS, Result, places_among

#: The variables that no bandwidth changes, by how their names start.
_SHARED = (
    "atom_share",
    "autocorrelation",
    "control_",
    "spline_",
    "season",
    "n_set_aside",
    "wild_beyond",
    "share_",
    "distance_below",
)


def _agreed(attrs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the attributes that all have, with one value."""
    return {
        name: value
        for name, value in attrs[0].items()
        if all(name in other and np.array_equal(other[name], value) for other in attrs[1:])
    }


def _stacked(dim: str, results: list[Result], name: Hashable) -> xr.Variable:
    """Return one variable along a new first dimension, with NaN for a result that lacks it."""
    present = [result.variables[name] for result in results if name in result.variables]
    arrays = [
        result.variables[name].data
        if name in result.variables
        else np.full(present[0].shape, np.nan)
        for result in results
    ]
    attrs = _agreed([variable.attrs for variable in present])
    return xr.Variable((dim, *present[0].dims), np.stack(arrays), attrs)


def along_adjust(results: list[Result], rule: BandwidthRule) -> Result:
    """Join the results along ``adjust``, if the caller listed its multiples."""
    first = results[0]
    if not rule.listed:
        return first
    variables = {
        name: variable if str(name).startswith(_SHARED) else _stacked("adjust", results, name)
        for name, variable in first.variables.items()
    }
    coords = first.coords | {"adjust": ("adjust", list(rule.adjust), {"long_name": "adjust"})}
    attrs = {name: value for name, value in first.attrs.items() if name != "adjust"}
    return Result(variables, coords, attrs)


def _labels_of_all(results: list[Result], dim: str) -> np.ndarray:
    """Return the first result's labels; or if others have more, all of them in ascending order."""
    labels = results[0].labels(dim)
    for result in results[1:] if dim != schema.CUTOFF else ():
        if not np.array_equal(others := result.labels(dim), labels):
            new = others[places_among(dim, others, labels) < 0]
            labels = np.union1d(labels, new) if new.size else labels
    return labels


def along_outcome(results: list[Result]) -> Result:
    """Join the results along ``outcome``, with the attributes that they share."""
    if len(results) == 1:
        return results[0]
    coords = {name: old for result in results[::-1] for name, old in result.coords.items()}
    labels = {dim: _labels_of_all(results, dim) for dim in FOLLOW_THE_ROWS if dim in coords}
    for dim in labels.keys() - {schema.CUTOFF}:
        coords[dim] = dim, labels[dim], coords[dim][2] if isinstance(coords[dim], tuple) else {}
    aligned = [result.onto(labels) for result in results]
    names = dict.fromkeys(name for result in results for name in result.variables)
    variables = {name: _stacked("outcome", aligned, name) for name in names}
    for name, variable in variables.items():
        described = schema.describe(str(name), schema.Quantity("outcome"), None)
        variable.attrs.setdefault("long_name", described.get("long_name", name))
    outcomes = np.array([result.attrs["y_name"] for result in results], object)
    coords["outcome"] = "outcome", outcomes, {"long_name": "outcome"}
    shared = _agreed([result.attrs for result in results])
    if "n" not in shared:
        coords["n"] = "outcome", [result.attrs["n"] for result in results]
    # What `sel` must give back to each outcome.
    differing = {
        outcome: {name: value for name, value in result.attrs.items() if name not in shared}
        for outcome, result in zip(outcomes, results, strict=True)
    }
    attrs = {"errors": "mixed"} | shared | {"outcomes": json.dumps(differing)}
    return Result(variables, coords, attrs)
