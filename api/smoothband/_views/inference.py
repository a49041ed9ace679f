"""Inference from a finished result: other levels, and differences between groups."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import listing, show
from smoothband._results import schema
from smoothband._results.bands import Shape, band_critical, band_sources, interval, intervals
from smoothband._results.schema import POINT, POINT_2, Quantity, group_dims
from smoothband._views.frames import with_points


def _square(result: xr.Dataset) -> xr.Dataset:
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
    square = result.isel({POINT_2: first.reindex(rows, fill_value=0).to_numpy()})
    return square.assign_coords({POINT_2: (POINT_2, rows.to_numpy(), result[POINT_2].attrs)})


def confint(result: xr.Dataset, level: Any, uniform: Any) -> xr.DataArray:
    """Return the robust interval or band at a level; the conventional one if there is no other."""
    level = checks.level("level", result.attrs.get("level", 0.95) if level is None else level)
    band, centre, se, cov = band_sources(result)
    name = band.replace("band", "ci")
    if se not in result:
        raise ValueError("confint needs standard errors, and this result has none.")
    critical = None
    if checks.flag("uniform", uniform):
        name, result = band, _square(with_points(result))
        if not result.sizes.get(POINT, 1):
            return confint(result, level, False).rename(band)
        if cov not in result or _incomplete(result[cov], result[se]):
            raise ValueError(
                f"A uniform band needs {cov} over all of these points: fit them in one call, with "
                "cov=True or band=True."
            )
        critical = band_critical(result[cov].variable, level, int(result.attrs.get("seed", 0)))
    shape, df = Shape.of(result.attrs), result["df"].variable if "df" in result.data_vars else None
    ends = interval(result[centre].variable, result[se].variable, level, shape, df, critical)
    ends.attrs |= schema.describe(name, Quantity("", result[centre].attrs.get("units")), None)
    return xr.DataArray(ends, {**result[centre].coords, "bound": schema.BOUNDS}, name=name)


def _incomplete(cov: xr.DataArray, se: xr.DataArray) -> bool:
    """Tell whether a covariance lacks some pair of points that both have a standard error."""
    known = se.notnull().variable
    other = xr.Variable([POINT_2 if dim == POINT else dim for dim in known.dims], known.data)
    return bool((cov.isnull().variable & known & other).any())


def _group(result: xr.Dataset, by: str, label: Any) -> xr.Dataset:
    labels = result.indexes[by]
    # Labels of mixed types are stored as text.
    for candidate in (label, str(label)):
        if candidate in labels:
            return result.sel({by: candidate})
    raise ValueError(f"{show(label)} is not a group of {by}; its groups are {listing(labels)}.")


def _dimension_of(result: xr.Dataset, dims: list[str], *labels: Any) -> str:
    """Return the one dimension of ``by`` that has both labels."""
    holding = [
        dim
        for dim in dims
        if all(v in result.indexes[dim] or str(v) in result.indexes[dim] for v in labels)
    ]
    if len(holding) != 1:
        raise ValueError(
            f"{listing(labels)} must be labels of exactly one of {listing(dims)}. Pick a group of "
            "each of the others first, with .sel()."
        )
    return holding[0]


def _pooled_freedom(*groups: xr.Dataset) -> xr.Variable:
    """Return Welch and Satterthwaite's degrees of freedom for a sum of variances."""
    total = sum(group["se_rbc"].variable ** 2 for group in groups)
    # Two variances of 0 count as equal ones.
    shares = [(group["se_rbc"].variable ** 2 / total).where(total != 0, 0.5) for group in groups]
    first, second = (s**2 / g["df"].variable for s, g in zip(shares, groups, strict=True))
    return 1 / (first + second)


def contrast(result: xr.Dataset, a: Any, b: Any) -> xr.Dataset:
    """Return group a less group b, taking the groups to be independent."""
    dims = [dim for dim in group_dims(result.attrs) if dim in result.dims]
    if not dims or "estimate" not in result:
        raise ValueError("contrast needs estimates for several groups: fit with by=.")
    by = dims[0] if len(dims) == 1 else _dimension_of(result, dims, a, b)
    result = _square(result)
    first, second = (_group(result, by, label) for label in (a, b))
    keys = {schema.label_key(group[by].values[()]) for group in (first, second)}
    if len(keys) == 1:
        raise ValueError(f"contrast needs two different groups; got {show(a)} twice.")
    spans = json.loads(result.attrs.get("groups_sharing_clusters", "[]"))
    if any(keys <= set(span) for span in (spans[by] if isinstance(spans, dict) else spans)):
        raise ValueError(
            f"A cluster spans both groups {show(a)} and {show(b)}, so they are not independent "
            "and their variances do not add."
        )
    rules: dict[Any, tuple[str, ...]] = {
        np.subtract: ("estimate", "estimate_bc", "gradient", "influence", "atom_share"),
        np.hypot: ("se", "se_rbc", "gradient_se"),
        np.add: ("cov", "cov_rbc", "eff_n"),
        np.bitwise_or: ("status",),
    }
    variables: dict[Any, xr.Variable] = {
        name: rule(first[name].variable, second[name].variable)
        for rule, names in rules.items()
        for name in (*names, *(f"profile_{own}" for own in names))
        if name in result.data_vars
    }
    if "df" in result.data_vars:
        variables["df"] = _pooled_freedom(first, second)
    attrs = {
        k: v
        for k, v in result.attrs.items()
        if k not in ("by", "groups_sharing_clusters", "nonneg", "lower_bound", "upper_bound")
    }
    if others := [dim for dim in group_dims(result.attrs) if dim != by]:
        # A cluster that spans two of the remaining groups does so in their contrasts too.
        attrs |= {"by": json.dumps(others), "groups_sharing_clusters": json.dumps(spans)}
    band = band_sources(variables)[3] in variables and result.sizes.get(POINT, 0) > 0
    variables |= intervals(
        variables, attrs.get("level", 0.95), int(attrs.get("seed", 0)), band, Shape()
    )
    attrs["contrast"] = f"{result[by].attrs.get('long_name', by)}: {a} - {b}"
    own = result["estimate"].attrs
    quantity = Quantity(
        f"{own.get('long_name', 'estimate')}, {attrs['contrast']}", own.get("units")
    )
    for name, variable in variables.items():
        level = {"level": variable.attrs["level"]} if "level" in variable.attrs else {}
        variable.attrs = level | schema.describe(name, quantity, None)
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {n: c.variable for n, c in first.coords.items() if n != by and set(c.dims) <= used}
    return xr.Dataset(
        variables, coords | ({"bound": schema.BOUNDS} if "ci" in variables else {}), attrs
    )
