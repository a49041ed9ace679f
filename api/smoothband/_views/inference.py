"""Inference from a finished result: intervals and bands at other levels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._core.bands import (
    Shape,
    band_critical,
    band_sources,
    critical_values,
    interval,
    intervals,
    tail_probability,
)
from smoothband._core.links import IDENTITY, OF_FAMILY, Link
from smoothband._results import schema
from smoothband._results.schema import POINT, POINT_2, Quantity
from smoothband._views.frames import level_of, require_points, with_points


def square(result: xr.Dataset) -> xr.Dataset:
    """Cut the covariances' second axis to the points that a selection left on the first."""
    if POINT_2 not in result.dims or POINT not in result.dims:
        return result
    rows, columns = result.indexes[POINT], result.indexes[POINT_2]
    if rows.equals(columns):
        return result
    first = pd.Series(np.arange(columns.size), columns)[~columns.duplicated()]
    known, se = rows.isin(first.index), result.get(band_sources(result)[2])
    # A new point has no covariance, which matters only if it was given a standard error.
    if not known.any() or (
        not known.all() and (se is None or se.isel({POINT: ~known}).notnull().any())
    ):
        return result.drop_dims(POINT_2)
    cut = result.isel({POINT_2: first.reindex(rows, fill_value=0).to_numpy()})
    return cut.assign_coords({POINT_2: (POINT_2, rows.to_numpy(), result[POINT_2].attrs)})


def _without_covariance(result: xr.Dataset, purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs the covariance {band_sources(result)[3]} over all of these points: fit "
        "them in one call, with cov=True or band=True."
    )


def require_linear(result: xr.Dataset, purpose: str) -> None:
    """Refuse a monotone curve, which the covariance of its fit does not describe."""
    if "monotone" in result.attrs:
        raise ValueError(f"{purpose} needs the fit itself: a monotone curve is not linear in y.")


def with_covariance(result: xr.Dataset, purpose: str) -> xr.Dataset:
    """Return a result whose covariance matches its points, or refuse it.

    The entries of a lazy one are not looked at until it is `computed`.
    """
    require_points(result, purpose)
    require_linear(result, purpose)
    result, (_, _, se, cov) = square(with_points(result)), band_sources(result)
    if (
        cov not in result
        or se not in result
        or (not result[cov].chunks and incomplete(result).any())
    ):
        raise _without_covariance(result, purpose)
    return result


def computed(
    result: xr.Dataset, purpose: str, variables: dict[Any, xr.Variable]
) -> tuple[xr.Dataset, dict[Any, xr.Variable]]:
    """Compute what follows from a result's covariance, and check that in the same pass.

    The result is returned too, with its coordinates loaded.
    """
    if not any(variable.chunks for variable in variables.values()):
        return result, variables
    coords = {name: old.variable for name, old in result.coords.items() if old.chunks}
    # A dimension of groups may have the name of one of the variables.
    lazy = {f"/{name}": variable for name, variable in variables.items()}
    loaded = xr.Dataset(lazy | {"/": incomplete(result).any()}, coords).compute().variables
    if loaded["/"]:
        raise _without_covariance(result, purpose)
    result = result.assign_coords({name: loaded[name] for name in coords})
    return result, {name: loaded[f"/{name}"] for name in variables}


def link_of(result: xr.Dataset) -> Link:
    """Return the link of a curve. A derivative is on the scale of y, whatever the family."""
    link = Shape.of(result.attrs).link
    if link is IDENTITY and not result.attrs.get("deriv"):
        return OF_FAMILY.get(result.attrs.get("family", ""), link)
    return link


def with_intervals(curve: xr.Dataset, level: float, shape: Shape) -> xr.Dataset:
    """Add the pointwise intervals to some estimates and their errors."""
    ends = intervals(curve.data_vars.variables, level, 0, False, shape)
    return curve.assign(ends).assign_coords(bound=schema.BOUNDS)


def with_p_value(variables: dict[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    """Add the p-value of a true value of 0 to a corrected estimate and its error."""
    with np.errstate(all="ignore"):
        t = abs(variables["estimate_bc"] / variables["se_rbc"])
    df = variables["df"].set_dims(t.sizes).data if "df" in variables else None
    return variables | {"p_value": xr.Variable(t.dims, 2 * tail_probability(t.data, df))}


def confint(result: xr.Dataset, level: Any, uniform: Any) -> xr.DataArray:
    """Return the robust interval or band at a level; the conventional one if there is no other."""
    level = level_of(result, level)
    band, centre, se, cov = band_sources(result)
    name = band.replace("band", "ci")
    if se not in result:
        raise ValueError("confint needs standard errors, and this result has none.")
    critical = None
    if (
        checks.flag("uniform", uniform)
        and cov not in result
        and {"plane", "slice"} & result.attrs.keys()
    ):
        if band not in result or level != result.attrs["level"]:
            raise ValueError(
                "On a plane, a uniform band needs a fit with band=True at that level, or one with "
                "cov=True at scattered points."
            )
        return result[band]
    if uniform:
        if not result.sizes.get(POINT, 1):
            return confint(result, level, False).rename(band)
        name, result = band, with_covariance(result.compute(), "A uniform band")
        critical = band_critical(result[cov].variable, level, int(result.attrs.get("seed", 0)))
    shape, df = Shape.of(result.attrs), result["df"].variable if "df" in result.data_vars else None
    critical = critical_values(result[centre].variable, level, df, critical)
    ends = interval(result[centre].variable, result[se].variable, level, shape, critical)
    ends.attrs |= schema.describe(name, Quantity("", result[centre].attrs.get("units")), None)
    return xr.DataArray(ends, {**result[centre].coords, "bound": schema.BOUNDS}, name=name)


def incomplete(result: xr.Dataset) -> xr.Variable:
    """Tell which curves' covariances lack some pair of points that both have a standard error."""
    se, cov = (result[name] for name in band_sources(result)[2:])
    known = se.notnull().variable
    other = xr.Variable([POINT_2 if dim == POINT else dim for dim in known.dims], known.data)
    return (cov.isnull().variable & known & other).any([POINT, POINT_2])
