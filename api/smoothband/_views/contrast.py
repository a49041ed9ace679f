"""The difference or the ratio of two groups of a result, as a result of its own."""

import json
from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import listing, show, warn
from smoothband._core.bands import Shape, band_at, band_sources, intervals
from smoothband._core.uncertainty import Covariance, Uncertainty
from smoothband._results import schema
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Quantity, group_dims
from smoothband._views.frames import OF_THE_CURVE, level_of
from smoothband._views.inference import require_linear, square, with_p_value
from smoothband._views.pairs import Pairs, diagonal, on_second_axis, spanned

Variables = dict[Any, xr.Variable]

#: How the variables other than the estimates' errors combine.
_RULES: dict[Any, tuple[str, ...]] = {
    np.subtract: ("estimate", "estimate_bc", "gradient", "influence", "atom_share"),
    np.hypot: ("gradient_se",),
    np.add: ("eff_n",),
    np.bitwise_or: ("status",),
}
_DROPPED = (*OF_THE_CURVE, "by", "groups_sharing_clusters", "group_ranges")


def _position(result: xr.Dataset, by: str, label: Any) -> int:
    labels = result.get_index(by)
    # Labels of mixed types are stored as text.
    for candidate in (label, str(label)):
        if candidate in labels:
            if (places := np.ravel(np.arange(labels.size)[labels.get_loc(candidate)])).size > 1:
                raise ValueError(f"{show(label)} labels more than one group of {by}.")
            return int(places[0])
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


def _warn_if_apart(result: xr.Dataset, keys: set[str]) -> None:
    ranges = json.loads(result.attrs.get("group_ranges", "{}"))
    if keys <= ranges.keys():
        lowest, highest = zip(*(ranges[key] for key in keys), strict=True)
        if max(lowest) >= min(highest):
            warn(
                "These two groups do not overlap in x. Each density integrates to 1 on its own "
                "side, so their difference is no jump. To test for one, use density(x, cutoff=...) "
                "and jump()."
            )


def _stored(group: xr.Dataset, prefix: str, se: str, cov: str) -> Uncertainty:
    """Return what a result holds of one estimate's uncertainty."""
    names = (prefix + name for name in (se, cov, "df"))
    error, matrix, df = (group[n].variable if n in group.data_vars else None for n in names)
    return Uncertainty(error, matrix, df)


def _positive(group: xr.Dataset, name: str) -> xr.Variable:
    return group[name].variable.where(group[name].variable > 0)


def _relative(part: Uncertainty, values: xr.Variable) -> Uncertainty:
    """Return the uncertainty of the log of some values; or given their inverse, take that back."""
    cov = None if part.cov is None else part.cov / (values * on_second_axis(values))
    return Uncertainty(part.se / values, cov, part.df)


def _ratios(first: xr.Dataset, second: xr.Dataset) -> Variables:
    """Return both estimates of one group over the other's, wherever all are positive."""
    names = (prefix + name for prefix in ("", "side_") for name, _, _ in ESTIMATES)
    out = {n: _positive(first, n) / _positive(second, n) for n in names if n in first.data_vars}
    fitted = (first["estimate"] + second["estimate"]).variable.notnull()
    lost = fitted & (out["estimate"] + out.get("estimate_bc", 0)).isnull()
    if not lost.chunks and lost.any():
        warn(f"The ratio is NaN at {int(lost.sum()):,} points, where a curve is not positive.")
    return out


def _errors(
    first: xr.Dataset, second: xr.Dataset, pairs: Pairs, *, shared: bool, ratio: bool
) -> Variables:
    """Return the errors, covariances and degrees of freedom of the difference or the ratio."""
    out: Variables = {}
    for prefix, (estimate, se, cov) in product(("", "profile_", "jump_"), ESTIMATES):
        if prefix + se not in first.data_vars:
            continue
        a, b = (_stored(group, prefix, se, cov) for group in (first, second))
        per = [_positive(group, estimate) for group in (first, second)] if ratio else None
        a, b = map(_relative, (a, b), per) if per else (a, b)
        covariance, between = None, f"{prefix}group_{cov}"
        if between in pairs.result.data_vars:
            cross = pairs.cross(between, a.se + b.se, per)
            covariance = Covariance(
                diagonal(cross, POINT, POINT_2), cross if POINT_2 in cross.dims else None
            )
            if len(pairs.partners) > 1 and not ratio:
                out[between] = pairs.of_contrasts(between)
        gap = a.less(b, covariance, shared=shared)
        gap = _relative(gap, per[1] / per[0]) if per else gap
        # The corrected estimate comes last, so the degrees of freedom are its own.
        found = {se: gap.se.transpose(*a.se.dims), cov: gap.cov, "df": gap.df}
        out |= {prefix + name: value for name, value in found.items() if value is not None}
    return out


def _dimension_to_contrast(result: xr.Dataset, a: Any, b: Any) -> str:
    """Return the dimension along which two groups lie."""
    for label in (a, b):
        if not isinstance(label, Hashable):
            raise TypeError(
                f"contrast takes a label or a list of them as a, and one label as b; got "
                f"{show(label)}."
            )
    dims = [dim for dim in group_dims(result.attrs) if dim in result.dims]
    if not dims or "estimate" not in result:
        raise ValueError(
            "contrast needs estimates for several groups: fit with by=. Their dimension must not "
            "have been renamed, or reduced to one label."
        )
    gone = [dim for dim in group_dims(result.attrs) if dim not in result.coords]
    if gone and not any(v in result.get_index(dim) for dim in dims for v in (a, str(a))):
        raise ValueError(
            f"{show(a)} is no group of {listing(dims)}, and {listing(gone)} was dropped or renamed."
        )
    return dims[0] if len(dims) == 1 else _dimension_of(result, dims, a, b)


def contrast(result: xr.Dataset, a: Any, b: Any, ratio: Any = False) -> xr.Dataset:
    """Return group a less group b or over it, or the same for each of a list of groups."""
    require_linear(result, "contrast")
    if ratio := checks.flag("ratio", ratio):
        apart = ("jump_", "profile_", "gradient", "influence", "atom_share")
        result = result.drop_vars(
            [name for name in result.data_vars if str(name).startswith(apart)]
        )
    if not isinstance(a, list | range | np.ndarray | pd.Index | pd.Series):
        return _difference(
            result, _dimension_to_contrast(result, a, b), a, b, called=str(a), ratio=ratio
        )
    dims = {_dimension_to_contrast(result, label, b) for label in a}
    if len(dims) != 1 or len(set(a)) < len(a):
        raise ValueError(f"a must list distinct groups of one column of by; got {show(a)}.")
    (by,) = dims
    each = [_difference(result, by, label, b, called="each", ratio=ratio) for label in a]
    labels = result[by].variable[[_position(result, by, label) for label in a]]
    # The contrasts share b, so their dimension is not among those of `by`, which can be compared.
    stacked = [
        name
        for name, variable in each[0].data_vars.items()
        if not variable.attrs.keys() & {"key_of", "partner_key_of"}
    ]
    joined = xr.concat(
        each, by, data_vars=stacked, coords="minimal", compat="override", join="exact"
    )
    return joined.assign_coords({by: labels})


def _difference(
    result: xr.Dataset, by: str, a: Any, b: Any, *, called: str, ratio: bool
) -> xr.Dataset:
    """Return group a less group b, or over it. ``called`` stands for a in the labels."""
    result = square(result)
    positions = [_position(result, by, label) for label in (a, b)]
    first, second = (result.isel({by: position}) for position in positions)
    labels = [group[by].values[()] for group in (first, second)]
    if len(keys := set(map(schema.label_key, labels))) == 1:
        raise ValueError(f"contrast needs two different groups; got {show(a)} twice.")
    _warn_if_apart(result, keys)
    shared = spanned(result, by, positions)
    if shared and "group_cov" not in result.data_vars:
        raise ValueError(
            f"A cluster spans both groups {show(a)} and {show(b)}, and this result does not hold "
            "their covariance. Fit again without chunks, with one way of "
            "clustering, or with fewer groups or points."
        )
    variables: Variables = {
        name: rule(first[name].variable, second[name].variable)
        for rule, names in _RULES.items()
        for name in (prefix + own for prefix in ("", "profile_", "jump_", "side_") for own in names)
        if name in result.data_vars
    }
    if result.attrs.get("bwselect") == "adaptive" and "h" in result:
        variables["h"] = np.minimum(first["h"].variable, second["h"].variable)  # type: ignore[assignment]
    pairs = Pairs(result, by, positions)
    variables |= _ratios(first, second) if ratio else {}
    variables |= _errors(first, second, pairs, shared=shared, ratio=ratio)
    variables = with_p_value(variables) if "p_value" in result and not ratio else variables
    attrs = {k: v for k, v in result.attrs.items() if k not in _DROPPED}
    attrs |= {"link": "log"} if ratio else {}
    shape = Shape.of(attrs)
    if others := [dim for dim in group_dims(result.attrs) if dim != by]:
        # A cluster that spans two of the remaining groups does so in their contrasts too.
        spans = result.attrs.get("groups_sharing_clusters", "[]")
        attrs |= {"by": json.dumps(others), "groups_sharing_clusters": spans}
    band = band_sources(variables)[3] in variables and result.sizes.get(POINT, 0) > 0
    variables |= intervals(variables, level_of(result), int(attrs.get("seed", 0)), band, shape)
    if not band and "band_critical" in result and {"plane", "slice"} & attrs.keys():
        # A difference is no rougher than the rougher of its two surfaces.
        critical = first["band_critical"].variable.clip(min=second["band_critical"].variable)
        variables |= band_at(variables, critical, level_of(result), shape)
    attrs["contrast"] = (
        f"{result[by].attrs.get('long_name', by)}: {called} {'/' if ratio else '-'} {b}"
    )
    own = result["estimate"].attrs
    quantity = Quantity(
        f"{own.get('long_name', 'estimate')}, {attrs['contrast']}",
        None if ratio else own.get("units"),
    )
    for name, variable in variables.items():
        level = {"level": variable.attrs["level"]} if "level" in variable.attrs else {}
        variable.attrs = level | schema.describe(
            name, quantity, result.get("h", result).attrs.get("units")
        )
    variables |= pairs.keys_of_others()
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {
        n: c.variable
        for n, c in pairs.result.isel({by: 0}).coords.items()
        if n != by and c.attrs.get("pairs_with") != by and set(c.dims) <= used
    }
    return xr.Dataset(
        variables, coords | ({"bound": schema.BOUNDS} if "ci" in variables else {}), attrs
    )
