"""The monotone curve nearest to a fit, with the band that the constraint tightens."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._core.bands import Shape, band_at, band_sources
from smoothband._core.links import Link
from smoothband._core.paths import critical_value
from smoothband._results.schema import POINT
from smoothband._views.frames import has_cutoff, level_of
from smoothband._views.inference import link_of
from smoothband._views.linear import in_order
from smoothband._views.readings.places import for_each_curve
from smoothband_engine.runtime.jit import Floats

#: How the names of the variables start that still describe the curve, or its linear terms.
_KEPT = "h", "eff_n", "status", "control_", "spline_", "season", "dropped_shift"


def _projected(estimate: Floats, se: Floats, link: Link) -> Floats:
    """Return the rising curve that is nearest on the link's scale, weighted by precision."""
    from scipy.optimize import isotonic_regression

    with np.errstate(all="ignore"):
        values, se, out = link.forward(estimate), se / link.slope(estimate), np.nan * estimate
    if (known := np.isfinite(values + se)).any():
        # A point without error, as the base of a ratio is, outweighs all others.
        se = np.maximum(se[known] / (se[known].max() or 1.0), 1e-6)
        out[known] = link.inverse(isotonic_regression(values[known], weights=se**-2).x)
    return out


def _constrained(*lines: Floats, link: Link, step: int) -> tuple[Any, ...]:
    """Take a curve, its error and the ends of its interval and band; return the same, tightened."""
    estimate, se, ci_low, ci_high, low, high = (line[::step] for line in lines)
    curve, blank = _projected(estimate, se, link), 0 * estimate
    tight = np.fmax.accumulate(low) + blank, np.fmin.accumulate(high[::-1])[::-1] + blank
    if contradicted := bool((tight[0] > tight[1]).any()):
        tight = low, high
    else:
        curve = curve.clip(*tight)
    ci = np.fmin(ci_low.clip(*tight), curve), np.fmax(ci_high.clip(*tight), curve)
    return curve[::step], np.column_stack(ci)[::step], np.column_stack(tight)[::step], contradicted


def _band(result: xr.Dataset) -> xr.Variable:
    name, _, _, cov = band_sources(result)
    if name in result:
        return result[name].variable
    level, seed = level_of(result), int(result.attrs.get("seed", 0))
    (critical,) = for_each_curve(
        partial(critical_value, level=level, seed=seed), [result[cov].variable], {"": (float, {})}
    ).values()
    return band_at(result.variables, critical, level, Shape.of(result.attrs))[name]


def _in_order_of_tau(curves: xr.Variable, taus: Floats) -> xr.Variable:
    """Sort quantile curves at each point, which keeps each of them monotone."""
    ordered = xr.apply_ufunc(
        np.sort,
        curves,
        input_core_dims=[["tau"]],
        output_core_dims=[["tau"]],
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return ordered.isel(tau=taus.argsort().argsort()).transpose(*curves.dims)


def monotone(result: xr.Dataset, direction: Any) -> xr.Dataset:
    """Return each curve under the constraint, without the errors that no longer describe it."""
    direction = checks.choice("direction", direction, ("increasing", "decreasing"))
    if "period" in result.attrs:
        raise ValueError("monotone needs a curve on a line. One on a circle returns to its start.")
    result, _ = in_order(result, "A monotone curve")
    band, _, se, _ = band_sources(result)
    ci, like = band.replace("band", "ci"), result["estimate"]
    ends = [v.isel(bound=end) for v in (result[ci].variable, _band(result)) for end in (0, 1)]
    line, step = {POINT: result.sizes[POINT]}, 1 if direction == "increasing" else -1
    answers = {"estimate": line, ci: line | {"bound": 2}, band: line | {"bound": 2}}
    found = for_each_curve(
        partial(_constrained, link=link_of(result), step=step),
        [like.variable, result[se].variable, *ends],
        {name: (float, dims) for name, dims in answers.items()} | {"contradicted": (bool, {})},
    )
    if (
        "tau" in like.dims
        and not {"contrast", "relative_to"} & result.attrs.keys()
        and not result.attrs.get("deriv")
    ):
        found["estimate"] = _in_order_of_tau(found["estimate"], result["tau"].values)
    if not (contradicted := found["contradicted"]).chunks and contradicted.any():
        warn(
            f"The data contradict that the curve is {direction}, in {int(contradicted.sum())} of "
            f"{contradicted.size} curves: no such curve lies within the band. That band is left as "
            "it was, and the variable contradicted says which."
        )
    found["estimate"].attrs, found[ci].attrs = like.attrs, result[ci].attrs
    found[band].attrs = result[ci].attrs | {"long_name": "uniform band of a monotone curve"}
    kept = [name for name in result.data_vars if str(name).startswith(_KEPT)]
    out = result[kept].assign(found).assign_coords(bound=result["bound"])
    return out.drop_vars(["cutoff"] * has_cutoff(out)).assign_attrs(monotone=direction)
