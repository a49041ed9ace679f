"""Patches of the plane, within which a quadratic stands for the surface.

The rows follow a curve that fills the plane, so each run of them is a patch.
"""

from itertools import pairwise

import numpy as np

from smoothband._model.terms.blocks import BlockRows, Blocks
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane.part import FIRST, SECOND
from smoothband_engine.plane.polynomials import QUADRATIC
from smoothband_engine.runtime.jit import Floats, Ints, Matrix

#: A term that keeps less than this share of its sum of squares in a patch is not fitted there.
_DEPENDENT = 1e-9


def _places(part: Part, rows: Ints) -> Matrix:
    return np.array([part.columns[FIRST][rows], part.columns[SECOND][rows]])


def _monomials(
    part: Part, cuts: Ints, starts: Ints, mean_weight: float, origins: Matrix
) -> BlockRows:
    rows = BlockRows.of(part, cuts, starts, mean_weight, QUADRATIC)
    u, v = (
        part.columns[axis] - rows.at_rows(at)
        for axis, at in zip((FIRST, SECOND), origins, strict=True)
    )
    rows.polynomials[1:] = u, v, u * u, u * v, v * v
    return rows


def _products(rows: BlockRows) -> Floats:
    return rows.projections(rows.polynomials)


def _orthonormal(products: Floats) -> Floats:
    """Return each patch's combinations of its polynomials that are orthonormal, or else 0."""
    lines = np.tile(np.eye(QUADRATIC), (len(products), 1, 1))
    for k in range(QUADRATIC):
        shares = np.einsum("pjt,pt->pj", lines[:, :k], products[:, k])
        left = products[:, k, k] - np.square(shares).sum(axis=1)
        left = np.where(left > _DEPENDENT * products[:, k, k], left, np.inf)
        lines[:, k] -= np.einsum("pj,pjt->pt", shares, lines[:, :k])
        lines[:, k] /= np.sqrt(left)[:, None]
    return lines


def _combined(rows: BlockRows, lines: Floats) -> BlockRows:
    for line, (first, last) in zip(lines[rows.span], pairwise(rows.cuts), strict=True):
        rows.polynomials[:, first:last] = line @ rows.polynomials[:, first:last]
    return rows


class Patches(Blocks):
    """Half as many as a line would have blocks, since each has three times the coefficients."""

    def __init__(
        self,
        rows: Sample,
        mean_weight: float,
        side_starts: Floats,
        period: float | None,
        count: int,
    ) -> None:
        count = max(count // 2, 1)
        firsts = rows.at_ranks(np.arange(count) * rows.n // count)
        self.cuts = np.union1d(rows.count_below(firsts), [0, rows.n])
        self.count, self.powers = self.cuts.size - 1, QUADRATIC
        origins = rows.values_at((self.cuts[:-1] + self.cuts[1:]) // 2, _places)
        self.rows = rows.per_part(_monomials, self.cuts, rows.starts, mean_weight, origins)
        products = self.rows.total(_products)
        self.masses = products[:, 0, 0]
        self.rows = self.rows.changed(_combined, _orthonormal(products))
        # A second turn takes out what rounding left of the earlier polynomials.
        lines = _orthonormal(self.rows.total(_products))
        self.rows = self.rows.changed(_combined, lines)
        self.terms = int(np.count_nonzero(np.diagonal(lines, axis1=1, axis2=2)))
