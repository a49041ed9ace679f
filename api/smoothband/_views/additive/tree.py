"""The layout of an additive model: a node for each smooth term, and what they share at the root."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from smoothband._input.raw import Raw
from smoothband._results import schema
from smoothband._results.plane import plane_axes
from smoothband._results.schema import POINT, Fields, group_dims
from smoothband._results.status import as_flags
from smoothband._views.axis import column_of
from smoothband._views.frames import zoned_values
from smoothband._views.inference import link_of
from smoothband._views.plane.between import at_points
from smoothband._views.splines import StoredControl, numbers_of, smooth_controls
from smoothband_engine.data.status import EXTRAPOLATED
from smoothband_engine.runtime.jit import Floats

#: The attributes of a term that hold of the whole model.
_SHARED = (
    "n", "n_dropped", "y_name", "y_levels", "by", "family", "exposure", "trials", "weights",
    "fweights", "cluster", "n_clusters", "cluster_2", "n_clusters_2", "deriv", "level", "controls",
    "controls_within_groups", "interacted_levels", "schema_version", "strata", "n_strata", "fpc",
    "replicates", "scale", "design_df",
)  # fmt: skip


def _as_control(term: xr.Dataset, other: xr.Dataset) -> tuple[StoredControl, Floats]:
    """Return a term as another one controls for it, and its points as the spline takes them."""
    own = {control.label for control in smooth_controls(term)}
    (control,) = (control for control in smooth_controls(other) if control.label not in own)
    lines = []
    for column, name in zip(control.columns, plane_axes(term.attrs) or [POINT], strict=True):
        if column.dates and not column.period:
            points = numbers_of(column, Raw("s", zoned_values(term[name])))
        else:
            points = column_of(term[name]).values
        lines.append(xr.Variable(term[name].dims, points % column.turn if column.turn else points))
    sizes = {dim: size for line in lines for dim, size in line.sizes.items()}
    points = np.array([line.set_dims(sizes).values.ravel() for line in lines])
    return control, points if control.tensor else points[0]


def _shares_of_points(term: xr.Dataset, group: dict) -> Floats:
    """Return about the share of the rows that each point stands for, up to a factor."""
    weights = at_points(term, "eff_n", group).astype(float)
    if (names := plane_axes(term.attrs)) and POINT not in term.dims:
        axes = (column_of(term[name]).values for name in names)
        across, up = (np.abs(np.gradient(x)) if x.size > 1 else x**0 for x in axes)
        near = as_flags(at_points(term, "status", group)) & EXTRAPOLATED == 0
        return (
            weights * near * np.outer(across, up).ravel() / at_points(term, "h", group).prod(axis=1)
        )
    if "share_below" in term and weights.size > 1:
        order = np.argsort(column_of(term[POINT]).values)
        shares = term["share_below"].isel(group).values[order]
        weights[order] = np.diff([0, *(shares[1:] + shares[:-1]) / 2, 1])
    return weights


def _mean_of_term(term: xr.Dataset, other: xr.Dataset | None, group: dict) -> float:
    """Return the mean over the rows of one group's curve, on the scale of the link.

    That is its distance from the same term's spline, whose mean is 0, wherever its points lie.
    """
    with np.errstate(all="ignore"):
        heights = link_of(term).forward(at_points(term, "estimate", group))
    if other is not None:
        control, points = _as_control(term, other)
        spline = control.fitted(other, group)
        heights = heights - (spline.at(points) if spline else np.nan)
    weights = _shares_of_points(term, group)
    known = np.isfinite(heights) & (weights > 0)
    return float(np.average(heights[known], weights=weights[known])) if known.any() else np.nan


def _means(terms: dict[str, xr.Dataset], dims: list[str]) -> xr.Variable:
    means = np.empty((len(terms), *(terms[min(terms)].sizes[dim] for dim in dims)))
    for k, (name, term) in enumerate(terms.items()):
        others = [terms[other] for other in sorted(terms) if other != name]
        for index in np.ndindex(means.shape[1:]):
            group = dict(zip(dims, index, strict=True))
            means[k, *index] = _mean_of_term(term, others[0] if others else None, group)
    return xr.Variable(("smooth_term", *dims), means)


def as_tree(formula: str, terms: dict[str, xr.Dataset], anchor: str, joint: Fields) -> xr.DataTree:
    """Join the terms' results, with the linear terms of one of them at the root."""
    like = terms[anchor]
    names = [n for n in like.data_vars if str(n).startswith(("control_", "dropped_shift"))]
    variables = {name: like[name].variable for name in names}
    variables |= {name: xr.Variable(*field) for name, field in joint.items()}
    if not like.attrs["deriv"]:
        variables["term_mean"] = means = _means(terms, group_dims(like.attrs))
        variables["intercept"] = means.mean("smooth_term", skipna=False)
    for name in variables.keys() - set(names):
        variables[name].attrs = schema.describe(str(name), schema.Quantity(""), None)
    dims = {*group_dims(like.attrs), *(dim for name in names for dim in like[name].dims)}
    root, nodes = xr.Dataset(variables, {dim: like[dim].variable for dim in dims}), dict[str, str]()
    for name in terms:
        node = schema.name_in_file(name)
        while node in {*root.variables, *root.dims, *nodes.values()}:
            node += "_"
        nodes[name] = node
    root.attrs = {"method": "additive", "formula": formula, "anchor": nodes[anchor]}
    root.attrs["terms"] = json.dumps(list(nodes.values()))
    root.attrs |= {name: like.attrs[name] for name in _SHARED if name in like.attrs}
    return xr.DataTree(root, {nodes[name]: xr.DataTree(term) for name, term in terms.items()})


class Additive(NamedTuple):
    """A model's tree, as plain results."""

    root: xr.Dataset
    #: In the order of the formula.
    terms: dict[str, xr.Dataset]

    @property
    def anchor(self) -> xr.Dataset:
        """The term whose regression gave the linear terms and their errors."""
        return self.terms[self.root.attrs["anchor"]]

    def require_levels(self, purpose: str) -> None:
        """Refuse a model whose terms no longer add up to the mean of y."""
        if self.root.attrs["deriv"]:
            raise ValueError(f"{purpose} needs the curves themselves: fit the model without deriv.")
        if lost := [n for n in json.loads(self.root.attrs["terms"]) if n not in self.terms]:
            raise ValueError(f"{purpose} needs every term, and the model has lost {lost[0]!r}.")
