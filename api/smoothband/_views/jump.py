"""The jump of a curve at its cutoff."""

import numpy as np
import xarray as xr

from smoothband._core.bands import Shape, intervals, tail_probability
from smoothband._results import schema
from smoothband._views.frames import level_of
from smoothband._views.inference import with_intervals


def jump_at_cutoff(result: xr.Dataset, level: float | None = None) -> xr.Dataset:
    """Return the right limit less the left, with its intervals and its p-value."""
    if "jump_estimate" not in result.data_vars:
        raise ValueError("jump needs a fit with cutoff=, from smooth or density.")
    level = level_of(result, level)
    stored = [str(name) for name in result.data_vars if str(name).startswith(("jump_", "side_"))]
    names = {name: name[5:] for name in stored if name.startswith("jump_") and "group" not in name}
    names |= {name: name[5:] for name in ("side_h", "side_eff_n") if name in stored}
    names |= {"side_estimate": "limit"}
    out = (
        result[list(names)].rename(names).drop_vars([schema.POINT, schema.POINT_2], errors="ignore")
    )
    ends = intervals(out.data_vars.variables, level, 0, False, Shape())
    quantity = schema.Quantity("", out["estimate"].attrs.get("units"))
    with np.errstate(all="ignore"):
        t = abs(out["estimate_bc"] / out["se_rbc"])
    p_value = 2 * tail_probability(t.values, out["df"].values if "df" in out.data_vars else None)
    ends["p_value"] = xr.Variable(t.dims, p_value)
    for name, variable in ends.items():
        variable.attrs |= schema.describe(str(name), quantity, None)
    return out.assign(ends).assign_coords(bound=schema.BOUNDS).assign_attrs(level=level)


def limits_as_points(result: xr.Dataset) -> xr.Dataset:
    """Return the two limits with the variables of a curve, along ``side``."""
    names = {name: str(name)[5:] for name in result.data_vars if str(name).startswith("side_")}
    own = result[list(names)].rename(names)
    return with_intervals(own, level_of(result), Shape.of(result.attrs))
