"""One part of a sample whose rows lie on the plane. Every answer adds up over the parts."""

import numpy as np

from smoothband_engine.fit.part import Part
from smoothband_engine.plane import boxes, moments, passes
from smoothband_engine.plane.boxes import BoxedRows, ProductKernel
from smoothband_engine.plane.passes import Polynomials
from smoothband_engine.runtime.jit import Floats, Ints, Matrix, floats
from smoothband_engine.runtime.threads import serial_blas

#: The columns of a part that hold each row's place on the plane. Its x only orders the rows.
FIRST, SECOND = "first axis", "second axis"
#: What can be summed: the weights; those times y; and the variance of that, which is a column.
WEIGHT, RESPONSE, NOISE = "weight", "response", "noise"


def cloud_of(part: Part) -> BoxedRows:
    """Return the rows with their boxes."""
    a, b = part.columns[FIRST], part.columns[SECOND]
    return BoxedRows.of(a, b, part.kept(("boxes",), lambda: BoxedRows.of(a, b).boxes))


def values_of(part: Part, name: str) -> Floats:
    """Return one of the things that can be summed."""
    rows = part.rows
    if name == NOISE:
        return floats(part.columns[NOISE])
    if name == WEIGHT:
        return rows.w if rows.w.size else part.kept(("ones",), lambda: np.ones(rows.x.size))
    return part.kept((RESPONSE,), lambda: rows.w * rows.y) if rows.w.size else rows.y


def sums(part: Part, name: str, kernel: ProductKernel, degree: int, windows: Matrix) -> Floats:
    """Return the (windows, i, j) sums of a value times the kernel times u^i v^j."""
    cloud, values = cloud_of(part), values_of(part, name)
    key = "plane", name, kernel.degree, degree
    tree = part.kept(key, lambda: moments.moments_of(cloud, values, kernel, degree).tree)
    return moments.sums(cloud, moments.Moments(values, tree, degree), kernel, windows)


def count(part: Part, kernel: ProductKernel, windows: Matrix) -> Ints:
    """Count the rows in each window."""
    return boxes.count(cloud_of(part), kernel, windows)


def totals(
    part: Part, scores: Polynomials, kernel: ProductKernel, units: Ints, size: int
) -> Matrix:
    """Return the (windows, units) totals of the weighted scores."""
    weights = values_of(part, WEIGHT)
    return passes.by_unit(cloud_of(part), scores, kernel, weights, part.rows.y, units, size)


def cluster_totals(part: Part, scores: Polynomials, kernel: ProductKernel) -> Matrix:
    """Return those within the part's clusters."""
    assert part.cluster is not None and part.cluster_keys is not None
    return totals(part, scores, kernel, part.cluster, part.cluster_keys.size)


def covariance(part: Part, scores: Polynomials, kernel: ProductKernel) -> Matrix:
    """Return that of the windows' weighted sums, if rows are independent."""
    out, sd = np.zeros((len(scores.windows),) * 2), np.sqrt(values_of(part, NOISE))
    with serial_blas:
        for reached, _, weights in passes.by_row(cloud_of(part), scores, kernel, sd):
            out[np.ix_(reached, reached)] += weights @ weights.T
    return out
