"""The interval of an additive model's mean at new rows.

The anchor's corrected curve plus its own controls, smooth and linear, is a whole model whose errors
are known jointly. So that is the corrected prediction, and gives the interval.
"""

import json
from math import prod

import numpy as np
import xarray as xr

from smoothband._base.errors import warn
from smoothband._core.student import upper_quantile
from smoothband._input.columns import Role, convert
from smoothband._results.plane import plane_axes
from smoothband._views.additive.rows import NewRows, Parts, on_link
from smoothband._views.additive.tree import Additive
from smoothband._views.by_row import columns_of_control, stored_column, terms_of
from smoothband._views.inference import link_of
from smoothband._views.plane.between import at_points
from smoothband._views.splines import smooth_controls
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import even_blocks

#: Rows times coefficients that are held at once.
_ENTRIES = 1 << 21
#: The curve's own noise is at least this share of its variance, whatever the coefficients add.
_LEAST_SHARE = 0.01


class _Design:
    """The rows' values in the coefficients of the anchor's regression."""

    def __init__(self, model: Additive, rows: NewRows) -> None:
        root, self.anchor = model.root, model.anchor
        self.owners = root["coefficient_of"].values
        self.listed, self.controls = self.owners[self.owners >= 0], smooth_controls(self.anchor)
        self.smooth = [c.numbers(columns_of_control(c, rows.frame)) for c in self.controls]
        #: The place among the `listed` of each row's term in each control, and its value.
        self.linear = list[tuple[Ints, Floats]]()
        labels = list(root["control"].values[self.listed]) if self.listed.size else []
        for name, first in json.loads(root.attrs.get("controls", "{}")).items():
            raw = stored_column("controls", name, rows.frame)
            if first is not None:
                self.linear.append((terms_of(raw, name, labels), np.ones(rows.size)))
            elif name in labels:
                place = np.full(rows.size, labels.index(name))
                self.linear.append((place, convert(raw, Role.NUMBER).values))

    def at(self, group: dict, rows: Ints) -> tuple[Matrix, Floats]:
        """Return some rows of one group less the means, and what its splines add to them."""
        design, added = np.zeros((rows.size, self.owners.size + 1)), np.zeros(rows.size)
        for places, values in self.linear:
            # A term that has no error goes into the spare last column.
            design[np.arange(rows.size), places[rows]] = values[rows]
        if self.listed.size:
            means = self.anchor["control_mean"].variable.isel(group).values[self.listed]
            design[:, : self.listed.size] -= np.nan_to_num(means)
        for k, (control, values) in enumerate(zip(self.controls, self.smooth, strict=True)):
            fitted = control.fitted(self.anchor, group)
            assert fitted
            heights = fitted.spline.design(values[..., rows])
            design[:, np.flatnonzero(self.owners == -1 - k)[: fitted.spline.size]] = heights
            added += heights @ fitted.coefficients
        return design[:, :-1], added


def _corrected(model: Additive, rows: NewRows, parts: Parts) -> Floats:
    """Return the corrected prediction on the scale of the link, its variance and its freedom."""
    root, anchor, out = model.root, model.anchor, np.full((3, rows.size), np.nan)
    design = _Design(model, rows) if "coefficient_of" in root else None
    for group, at, between in rows.along(anchor):
        estimate, se, df = (at_points(anchor, n, group) for n in ("estimate_bc", "se_rbc", "df"))
        variance = np.square(se / link_of(anchor).slope(estimate))
        out[0, at] = between.line(on_link(anchor, "estimate_bc", group)) + parts.linear[at]
        out[1:, at] = between.line(np.column_stack([variance, df]), straight_on=False).T
        if not design:
            continue
        cov, with_curve, of_curve = (
            root[name].variable.isel(group).values
            for name in ("coefficient_cov", "anchor_cov", "anchor_variance")
        )
        least = _LEAST_SHARE * variance
        out[1, at] = between.line(np.maximum(variance, of_curve + least), straight_on=False)
        for block in even_blocks(at.size, max(_ENTRIES // (len(cov) + 1), 1)):
            values, added = design.at(group, at[block])
            pulled = values @ cov + 2 * between.take(block).line(with_curve, straight_on=False)
            out[:2, at[block]] += added, np.einsum("nk,nk->n", values, pulled)
    return out


def _check(model: Additive) -> None:
    root = model.root
    dims = plane_axes(model.anchor.attrs) or ["eval_point"]
    if root.sizes.get("anchor_point") not in (
        None,
        prod(model.anchor.sizes.get(d, 1) for d in dims),
    ):
        raise ValueError("Intervals need all points of the terms, of which some were left out.")
    if "control" in root.dims and (
        "control_level_effect" in root
        or (root["control_effect"].notnull() & root["control_effect_se"].isnull()).any()
    ):
        warn("Some fixed effects have no standard errors, so the intervals take them as known.")


def with_intervals(model: Additive, rows: NewRows, parts: Parts) -> dict[str, xr.Variable]:
    """Return the variables that an interval adds to a prediction."""
    _check(model)
    link, level = link_of(model.root), model.root.attrs["level"]
    centre, variance, df = np.where(np.isnan(parts.total), np.nan, _corrected(model, rows, parts))
    se = np.sqrt(variance)
    half = upper_quantile(df, (1 - level) / 2) * se
    ends = np.minimum(centre - half, parts.total), np.maximum(centre + half, parts.total)
    mean = link.inverse(centre)
    return {
        "estimate_bc": xr.Variable("obs", mean),
        "se_rbc": xr.Variable("obs", se * link.slope(mean)),
        "ci_rbc": xr.Variable(
            ("obs", "bound"), link.inverse(np.column_stack(ends)), {"level": level}
        ),
        "status": xr.Variable("obs", parts.status),
    }
