"""Join the results of several multiples of the bandwidth, and of several outcomes."""

import json
from typing import Any

import numpy as np
import xarray as xr

from smoothband._model.bandwidth import BandwidthRule
from smoothband._results import schema
from smoothband_engine.data import status

#: The variables that no bandwidth changes, by how their names start.
_SHARED = ("atom_share", "autocorrelation", "control_", "season", "share_", "distance_below")


def along_adjust(results: list[xr.Dataset], rule: BandwidthRule) -> xr.Dataset:
    """Join the results along ``adjust``, if the caller listed its multiples."""
    if not rule.listed:
        return results[0]
    for result in results:
        result.attrs.pop("adjust", None)
    varying = [name for name in results[0].data_vars if not str(name).startswith(_SHARED)]
    coordinate = xr.DataArray(list(rule.adjust), dims="adjust", attrs={"long_name": "adjust"})
    return xr.concat(
        results, coordinate, data_vars=varying, coords="minimal", compat="override", join="exact"
    )


def along_outcome(results: list[xr.Dataset]) -> xr.Dataset:
    """Join the results along ``outcome``, with the attributes that they share."""
    if len(results) == 1:
        return results[0]
    names = np.array([result.attrs["y_name"] for result in results], object)
    outcome = xr.Variable("outcome", names, {"long_name": "outcome"})
    blanks = {
        name: status.OUTSIDE_GROUP if str(name).endswith("status") else 0
        for name, variable in results[0].data_vars.items()
        if variable.dtype.kind == "i"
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
    differing = [
        {name: value for name, value in result.attrs.items() if name not in attrs}
        for result in results
    ]
    joined.attrs = (
        {"errors": "mixed"}
        | attrs
        | {"outcomes": json.dumps(dict(zip(names, differing, strict=True)))}
    )
    for name, variable in joined.data_vars.items():
        variable.attrs.setdefault(
            "long_name",
            schema.describe(str(name), schema.Quantity("outcome"), None).get("long_name", name),
        )
    counts = [result.attrs["n"] for result in results]
    return joined if "n" in attrs else joined.assign_coords(n=("outcome", counts))
