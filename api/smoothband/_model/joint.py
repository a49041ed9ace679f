"""The joint errors of a curve and of its linear terms, from which a prediction gets its own."""

import numpy as np
import xarray as xr

from smoothband._model.describe import controls_of
from smoothband._model.model import Model
from smoothband._model.plane.mean import MeanSurface, pulls_of
from smoothband._model.terms.report import ControlTable
from smoothband._model.terms.splines.term import centred_splines
from smoothband._model.terms.surfaces import SurfaceControls
from smoothband._model.working import PreparedGroup
from smoothband._results.schema import KNOT, SURFACE_TERM, Fields, on
from smoothband._run.groups import Groups
from smoothband._select.bandwidths import Selection
from smoothband_engine.runtime.jit import Floats, Ints, Matrix
from smoothband_engine.runtime.threads import even_blocks, serial_blas


def _pulls_on_curve(group: PreparedGroup | MeanSurface, points: Floats, h: Floats) -> Matrix:
    """Return how far an error in each coefficient moves the corrected curve, or surface."""
    working = group.curves[0]
    assert working.adjustment
    if isinstance(group, MeanSurface):
        scores = group.scores(np.hstack([points, h]))
        return -pulls_of(working.adjustment, scores)[1]
    (side,), known = working.sides, np.isfinite(h)
    pulls = np.zeros((points.size, working.adjustment.model.coefficients.size))
    if known.any():
        inside = working.domain.inside(points[known])
        fit = side.fit(working.errors, inside, Selection.of(h[known]), 1.0)
        pulls[known] = -working.adjustment.pulls(fit.estimate.terms[0].scores)[1]
    return pulls


def _of_group(
    group: PreparedGroup | MeanSurface,
    controls: ControlTable | None,
    listed: Ints,
    sizes: Ints,
    points: Floats,
    h: Floats,
) -> Fields:
    coefficients, terms = group.curves[0].coefficients, group.curves[0].terms
    assert coefficients
    of_terms = [controls.pulls(coefficients, listed)] if controls else []
    smooth = centred_splines(coefficients.model)
    for surfaces in (term for term in terms if isinstance(term, SurfaceControls)):
        smooth += surfaces.pulls(coefficients.model)
    for pull, size in zip(smooth, sizes, strict=True):
        of_terms.append(np.pad(pull, ((0, size - len(pull)), (0, 0))))
    if not (count := len(of_all := np.vstack(of_terms))):
        nothing = np.zeros((len(points), 0))
        return _as_fields(nothing[:0], nothing, np.zeros(len(points)), coefficients.df)
    between, variance = np.empty((len(points), count)), np.empty(len(points))
    for at in even_blocks(len(points), max(min(coefficients.batch_size, 500), count)):
        pulls = np.vstack([of_all, _pulls_on_curve(group, points[at], h[at])])
        with serial_blas:
            cov = coefficients.products(pulls, joint=True)[0]
        between[at], variance[at] = cov[count:, :count], np.diagonal(cov)[count:]
    return _as_fields(cov[:count, :count], between, variance, coefficients.df)


def _as_fields(cov: Matrix, between: Matrix, variance: Floats, df: float) -> Fields:
    return (
        on(("coefficient", "coefficient_2"), coefficient_cov=cov)
        | on(("anchor_point", "coefficient"), anchor_cov=between)
        | on(("anchor_point",), anchor_variance=variance)
        | on((), coefficient_df=np.array(float(df)))
    )


def joint_errors(
    result: xr.Dataset, model: Model, groups: Groups[PreparedGroup], points: Floats
) -> Fields:
    """Return the covariance of the coefficients, and what their errors do to the curve.

    The coefficients are the controls' effects that have errors, and then those of each spline, as
    many as the group with the longest has.
    """
    if not model.terms:
        return {}
    dims, controls, listed = list(groups.grouping.coords), None, np.empty(0, np.int64)
    if linear := controls_of(model):
        controls = ControlTable(groups.table, linear)
        listed = np.flatnonzero(result["control_effect_se"].notnull().any(dims))
    sizes = np.empty(0, np.int64)
    if "spline_coefficients" in result:
        sizes = result["spline_coefficients"].count(KNOT).max(dims).values
    if "spline_surface" in result:
        sizes = np.append(sizes, result["spline_surface"].count(SURFACE_TERM).max(dims))
    count, h = listed.size + sizes.sum(), result["h"].transpose(*dims, ...).values
    unknown = np.full((len(points), count), np.nan)
    blank = _as_fields(
        np.full((count, count), np.nan), unknown, np.full(len(points), np.nan), np.nan
    )
    pairs = zip(groups.prepared, h.reshape(-1, *points.shape), strict=True)
    each = [
        _of_group(group, controls, listed, sizes, points, line) if group else blank
        for group, line in pairs
    ]
    # Whose each coefficient is: a control by its position, or spline k as -1 - k.
    owners = np.append(listed, -1 - np.arange(sizes.size).repeat(sizes))
    return groups.grouping.stack(each) | on(("coefficient",), coefficient_of=owners)
