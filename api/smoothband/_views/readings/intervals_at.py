"""A curve at new x, with its intervals."""

from collections.abc import Callable

import xarray as xr

from smoothband._core.bands import Shape
from smoothband._results.schema import ESTIMATES
from smoothband._views.frames import level_of
from smoothband._views.inference import with_intervals

#: Gives the estimate of a result at some places.
Predict = Callable[[xr.Dataset], xr.DataArray]


def _as_estimate(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return a result with one variable in the estimate's place, and nothing to warn of."""
    renamed = {p + name: p + "estimate" for p in ("", "side_") if p + name in result.data_vars}
    others = result.drop_vars(set(result.data_vars) - set(renamed))
    return others.rename(renamed) if name != "estimate" else others


def with_intervals_at(result: xr.Dataset, predict: Predict) -> xr.Dataset:
    """Interpolate the estimates and their errors, and give them the intervals of the fit."""
    if not {"se", "se_rbc"} & set(result.data_vars):
        raise ValueError("interval=True needs standard errors, and this result has none.")
    found = {"estimate": predict(result)}
    for name in (name for estimate, se, _ in ESTIMATES for name in (estimate, se)):
        if name in result.data_vars and name not in found:
            found[name] = predict(_as_estimate(result, name))
    if "df" in result.data_vars:
        # Degrees of freedom may be infinite, but their inverse is not.
        df = _as_estimate(result, "df")
        inverse = df.assign({name: 1 / values for name, values in df.data_vars.items()})
        found["df"] = 1 / predict(inverse).clip(min=1e-300)
    return with_intervals(xr.Dataset(found), level_of(result), Shape.of(result.attrs))
