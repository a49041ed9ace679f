"""A surface along one column, with the other held, as an ordinary curve."""

import xarray as xr

from smoothband._results.plane import COVARIATE, plane_axes, x_names
from smoothband._results.schema import POINT
from smoothband._views.frames import zoned_values


def _as_curve(result: xr.Dataset, along: int) -> xr.Dataset:
    names, column = plane_axes(result.attrs), x_names(result.attrs)[along]
    if COVARIATE in result.dims:
        result = result.sel({COVARIATE: column}, drop=True)
    if POINT in result.dims:
        result = result.drop_dims("eval_point_2", errors="ignore").drop_vars(POINT)
        result = result.swap_dims({POINT: names[along]})
    held = result[names[1 - along]]
    at = zoned_values(held)[0]
    attrs = {name: value for name, value in result.attrs.items() if name not in ("plane", "bounds")}
    attrs["slice"] = (
        f"{held.attrs.get('long_name', held.name)} = {f'{at:.4g}' if isinstance(at, float) else at}"
    )
    curve = result.rename({names[along]: POINT}).drop_vars([held.name] * bool(held.ndim))
    curve.attrs = attrs | {"x_name": column}
    return curve


def sliced(result: xr.Dataset, *, also_constant: bool = False) -> xr.Dataset:
    """Return a result as a curve if a selection has fixed one of its two columns.

    ``also_constant`` counts a column as fixed if all the points have one value in it.
    """
    names = plane_axes(result.attrs)
    if not names or not set(names) <= set(result.coords):
        return result
    if also_constant:
        result = result.squeeze([name for name in names if result.sizes.get(name) == 1])
    fixed = [
        not result[name].ndim or (also_constant and zoned_values(result[name]).nunique() == 1)
        for name in names
    ]
    return _as_curve(result, fixed.index(False)) if sum(fixed) == 1 else result


def refuse_on_plane(result: xr.Dataset, method: str, advice: str) -> xr.Dataset:
    """Return a curve, and refuse a plane, on which some method has no meaning."""
    if "plane" in result.attrs:
        raise ValueError(f"{method} needs a curve, and this result lies on a plane. {advice}")
    return result
