"""The jump of a curve at its cutoff."""

import numpy as np
import xarray as xr

from smoothband._core.bands import Shape, critical_values, intervals
from smoothband._results import schema
from smoothband._views.axis import numeric_axis
from smoothband._views.cutoffs import at_breaks, dims_of_fits
from smoothband._views.frames import level_of
from smoothband._views.inference import with_intervals, with_p_value


def _anderson_rubin(jump: xr.Dataset, level: float) -> xr.Variable:
    """Return the effects r for which the jump in y - r t is not significant.

    They solve a quadratic. If it opens downwards they are unbounded, and both ends are infinite.
    """
    like = jump["estimate_bc"].variable
    names = (
        "reduced_form_bc",
        "first_stage_bc",
        "reduced_form_se_rbc",
        "first_stage_se_rbc",
        "stage_cov",
    )
    y, t, y_se, t_se, cov = (jump[name].variable.set_dims(like.sizes).values for name in names)
    df = jump["df"].variable if "df" in jump.data_vars else None
    critical = critical_values(like, level, df) ** 2
    a, b, c = t * t - critical * t_se**2, y * t - critical * cov, y * y - critical * y_se**2
    with np.errstate(all="ignore"):
        half = np.where(a <= 0, np.inf, np.sqrt(np.maximum(b * b - a * c, 0)) / a)
        middle = np.where(a <= 0, 0.0, b / a)
    ends = np.stack([middle - half, middle + half], axis=-1)
    return xr.Variable((*like.dims, "bound"), ends, {"level": level})


def jump_at_cutoff(result: xr.Dataset, level: float | None = None) -> xr.Dataset:
    """Return the right limit less the left, with its intervals and its p-value."""
    if "jump_estimate" not in result.data_vars:
        raise ValueError("jump needs a fit with cutoff=, from smooth, density or quantiles.")
    level = level_of(result, level)
    stored = [str(name) for name in result.data_vars if str(name).startswith(("jump_", "side_"))]
    names = {name: name[5:] for name in stored if name.startswith("jump_") and "group" not in name}
    names |= {name: name[5:] for name in ("side_h", "side_eff_n") if name in stored}
    names |= {"side_estimate": "limit"}
    out = (
        result[list(names)].rename(names).drop_vars([schema.POINT, schema.POINT_2], errors="ignore")
    )
    variables = dict(out.data_vars.variables)
    ends = with_p_value(variables | intervals(variables, level, 0, False, Shape()))
    ends = {name: own for name, own in ends.items() if name not in variables}
    label = out["estimate"].attrs.get("long_name", "")
    if "stage_cov" in out.data_vars:
        ends["ci_ar"] = _anderson_rubin(out, level)
        label = (
            f"effect of {result.attrs.get('fuzzy')} on {result['estimate'].attrs.get('long_name')}"
        )
        out["estimate"] = out["estimate"].assign_attrs(long_name=label)
    quantity = schema.Quantity("", out["estimate"].attrs.get("units"))
    for name, variable in ends.items():
        variable.attrs |= schema.describe(str(name), quantity, None)
    if out["cutoff"].size > 1 and not dims_of_fits(result):
        out = out.assign_attrs(cutoffs=out["cutoff"].size)
    return out.assign(ends).assign_coords(bound=schema.BOUNDS).assign_attrs(level=level)


def limits_as_points(result: xr.Dataset) -> xr.Dataset:
    """Return the two limits at each break with the variables of a curve, along ``side``."""
    names = {str(name): str(name)[5:] for name in result.data_vars if str(name).startswith("side_")}
    limits = at_breaks(result, numeric_axis(result, "A cutoff"), list(names)).rename(names)
    return with_intervals(limits, level_of(result), Shape.of(result.attrs))
