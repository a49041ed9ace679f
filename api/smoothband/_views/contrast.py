"""The difference between two groups of a result, as a result of its own."""

import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import listing, show, warn
from smoothband._core.bands import Shape, band_sources, intervals
from smoothband._core.uncertainty import Covariance, Uncertainty
from smoothband._results import schema
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Quantity, group_dims
from smoothband._views.frames import level_of
from smoothband._views.inference import square

Variables = dict[Any, xr.Variable]

#: How the variables other than the estimates' errors combine.
_RULES: dict[Any, tuple[str, ...]] = {
    np.subtract: ("estimate", "estimate_bc", "gradient", "influence", "atom_share"),
    np.hypot: ("gradient_se",),
    np.add: ("eff_n",),
    np.bitwise_or: ("status",),
}
_DROPPED = ("by", "groups_sharing_clusters", "group_ranges", "nonneg", "lower_bound", "upper_bound")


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


def _diagonal(variable: xr.Variable) -> xr.Variable:
    """Return the covariances of each point with itself."""
    if POINT_2 not in variable.dims:
        return variable
    places = xr.Variable(POINT, np.arange(variable.sizes[POINT]))
    return variable.isel({POINT: places, POINT_2: places})


class _Pairs:
    """The stored covariances between groups that share clusters."""

    def __init__(self, result: xr.Dataset, by: str, a: Any, b: Any) -> None:
        self.result, self.by, self.labels = result, by, (a, b)
        self.partners = {
            c.attrs["pairs_with"]: n for n, c in result.coords.items() if "pairs_with" in c.attrs
        }

    def _block(self, name: str, i: int, j: int) -> xr.DataArray:
        return self.result[name].sel(
            {self.by: self.labels[i], self.partners[self.by]: self.labels[j]}, drop=True
        )

    def cross(self, name: str) -> xr.Variable:
        """Return the covariance of a with b plus that of b with a, for the same other groups."""
        both = self._block(name, 0, 1) + self._block(name, 1, 0)
        for dim, partner in self.partners.items():
            if dim != self.by:
                both = both.sel({partner: self.result[dim].reset_coords(drop=True)}, drop=True)
        if POINT_2 in both.dims and POINT not in both.dims:
            both = both.sel({POINT_2: self.result[POINT].values}, drop=True)
        return both.variable

    def of_contrasts(self, name: str) -> xr.Variable:
        """Return the covariances between the contrasts of the other groups."""
        blocks = [self._block(name, i, j).variable for i in (0, 1) for j in (0, 1)]
        return blocks[0] - blocks[1] - blocks[2] + blocks[3]


def _stored(group: xr.Dataset, prefix: str, se: str, cov: str) -> Uncertainty:
    """Return what a result holds of one estimate's uncertainty."""
    names = (prefix + name for name in (se, cov, "df"))
    error, matrix, df = (group[n].variable if n in group.data_vars else None for n in names)
    return Uncertainty(error, matrix, df)


def _errors(first: xr.Dataset, second: xr.Dataset, pairs: _Pairs, *, shared: bool) -> Variables:
    """Return the errors, covariances and degrees of freedom of the difference."""
    out: Variables = {}
    for prefix, (_, se, cov) in product(("", "profile_", "jump_"), ESTIMATES):
        if prefix + se not in first.data_vars:
            continue
        covariance, between = None, f"{prefix}group_{cov}"
        if between in pairs.result:
            cross = pairs.cross(between)
            covariance = Covariance(_diagonal(cross), cross if POINT_2 in cross.dims else None)
            if len(pairs.partners) > 1:
                out[between] = pairs.of_contrasts(between)
        a, b = (_stored(group, prefix, se, cov) for group in (first, second))
        gap = a.less(b, covariance, shared=shared)
        # The corrected estimate comes last, so the degrees of freedom are its own.
        found = {se: gap.se.transpose(*a.se.dims), cov: gap.cov, "df": gap.df}
        out |= {prefix + name: value for name, value in found.items() if value is not None}
    return out


def contrast(result: xr.Dataset, a: Any, b: Any) -> xr.Dataset:
    """Return group a less group b."""
    dims = [dim for dim in group_dims(result.attrs) if dim in result.dims]
    if not dims or "estimate" not in result:
        raise ValueError("contrast needs estimates for several groups: fit with by=.")
    by = dims[0] if len(dims) == 1 else _dimension_of(result, dims, a, b)
    result = square(result)
    first, second = (_group(result, by, label) for label in (a, b))
    labels = [group[by].values[()] for group in (first, second)]
    if len(keys := set(map(schema.label_key, labels))) == 1:
        raise ValueError(f"contrast needs two different groups; got {show(a)} twice.")
    _warn_if_apart(result, keys)
    spans = json.loads(result.attrs.get("groups_sharing_clusters", "[]"))
    shared = any(keys <= set(span) for span in (spans[by] if isinstance(spans, dict) else spans))
    if shared and "group_cov" not in result:
        raise ValueError(
            f"A cluster spans both groups {show(a)} and {show(b)}, and this result does not hold "
            "their covariance. Fit again without chunks, or with fewer groups or points."
        )
    variables: Variables = {
        name: rule(first[name].variable, second[name].variable)
        for rule, names in _RULES.items()
        for name in (prefix + own for prefix in ("", "profile_", "jump_", "side_") for own in names)
        if name in result.data_vars
    }
    if result.attrs.get("bwselect") == "adaptive" and "h" in result:
        variables["h"] = np.minimum(first["h"].variable, second["h"].variable)  # type: ignore[assignment]
    variables |= _errors(first, second, _Pairs(result, by, *labels), shared=shared)
    attrs = {k: v for k, v in result.attrs.items() if k not in _DROPPED}
    if others := [dim for dim in group_dims(result.attrs) if dim != by]:
        # A cluster that spans two of the remaining groups does so in their contrasts too.
        attrs |= {"by": json.dumps(others), "groups_sharing_clusters": json.dumps(spans)}
    band = band_sources(variables)[3] in variables and result.sizes.get(POINT, 0) > 0
    variables |= intervals(variables, level_of(result), int(attrs.get("seed", 0)), band, Shape())
    attrs["contrast"] = f"{result[by].attrs.get('long_name', by)}: {a} - {b}"
    own = result["estimate"].attrs
    quantity = Quantity(
        f"{own.get('long_name', 'estimate')}, {attrs['contrast']}", own.get("units")
    )
    for name, variable in variables.items():
        level = {"level": variable.attrs["level"]} if "level" in variable.attrs else {}
        variable.attrs = level | schema.describe(
            name, quantity, result.get("h", result).attrs.get("units")
        )
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {
        n: c.variable
        for n, c in first.coords.items()
        if n != by and c.attrs.get("pairs_with") != by and set(c.dims) <= used
    }
    return xr.Dataset(
        variables, coords | ({"bound": schema.BOUNDS} if "ci" in variables else {}), attrs
    )
