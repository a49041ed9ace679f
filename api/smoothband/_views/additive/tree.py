"""The layout of an additive model: a node for each smooth term, and what they share at the root."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from smoothband._input.raw import Raw
from smoothband._input.smooth_column import SmoothColumn
from smoothband._results import schema
from smoothband._results.schema import POINT, Fields, group_dims
from smoothband._views.axis import numeric_axis
from smoothband._views.frames import zoned_values
from smoothband._views.inference import link_of
from smoothband._views.splines import FittedSpline, numbers_of, smooth_columns
from smoothband_engine.runtime.jit import Floats

#: The attributes of a term that hold of the whole model.
_SHARED = (
    "n", "n_dropped", "y_name", "y_levels", "by", "family", "exposure", "trials", "weights",
    "fweights", "cluster", "n_clusters", "cluster_2", "n_clusters_2", "deriv", "level", "controls",
    "controls_within_groups", "interacted_levels", "schema_version",
)  # fmt: skip


def _as_control(term: xr.Dataset, other: xr.Dataset) -> tuple[SmoothColumn, Floats]:
    """Return a term as another one controls for it, and its points as the spline takes them."""
    (column,) = set(smooth_columns(other)) - set(smooth_columns(term))
    if column.dates and not column.period:
        return column, numbers_of(column, Raw("s", zoned_values(term[POINT])))
    points = numeric_axis(term, "A model").values
    return column, points % column.turn if column.turn else points


def _mean_of_term(term: xr.Dataset, other: xr.Dataset | None, group: dict) -> float:
    """Return the mean over the rows of one group's curve, on the scale of the link.

    That is its distance from the same term's spline, whose mean is 0, wherever its points lie.
    """
    order = np.argsort(numeric_axis(term, "A model").values)
    with np.errstate(all="ignore"):
        heights = link_of(term).forward(term["estimate"].isel(group).values)
    if other is not None:
        column, points = _as_control(term, other)
        spline = FittedSpline.of(other, column, group)
        heights = heights - (spline.at(points) if spline else np.nan)
    weights = term["eff_n"].isel(group).values[order]
    if "share_below" in term and order.size > 1:
        shares = term["share_below"].isel(group).values[order]
        weights = np.diff([0, *(shares[1:] + shares[:-1]) / 2, 1])
    known = np.isfinite(heights[order]) & (weights > 0)
    return (
        float(np.average(heights[order][known], weights=weights[known])) if known.any() else np.nan
    )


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
