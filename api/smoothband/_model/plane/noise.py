"""The noise of rows on a plane: their residuals from a plane through their nearest neighbours."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._model.plane.lattice import Tiles
from smoothband._model.terms.base import RowValues
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.plane.part import NOISE, WEIGHT, values_of
from smoothband_engine.plane.polynomials import ACROSS, PLANE, UP, WindowBasis
from smoothband_engine.plane.sites import TileSites
from smoothband_engine.plane.tiles import plane_sums, rectangle_sums, residual_sums
from smoothband_engine.runtime.jit import Floats, Ints, Matrix


@dataclass(frozen=True)
class PlaneNoiseTuning(Tuning):
    """Which neighbours show a row's noise on a plane."""

    #: A residual is taken from the plane through at least so many rows.
    neighbours: float = 10.0
    #: Squared residuals are averaged over at least so many rows.
    pooled_rows: float = 60.0
    #: The noise is nowhere under this share of its median, lest a level patch seem to be certain.
    least_share: float = 0.02


PLANE_NOISE = PlaneNoiseTuning()


def nearby_sums(lattice: Tiles, lines: Matrix, sizes: Floats, least: float) -> Matrix:
    """Add up the tiles' lines over the least square around each that has some size in all.

    A square reaches over the same share of the tiles of both columns. Empty tiles get 0.
    """
    shape, filled = np.array(lattice.shape), np.flatnonzero(sizes)
    running = np.pad(sizes[lattice.numbers].cumsum(axis=0).cumsum(axis=1), (1, 0))

    def ends(which: Ints, radius: Ints) -> Ints:
        reach, places = radius * shape[:, None] // shape.max(), lattice.places[:, filled[which]]
        low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, shape[:, None])
        return np.array([low[0], high[0], low[1], high[1]])

    # Sums of sizes that are no whole numbers must not fall short by rounding alone.
    radius, least = np.zeros(filled.size, np.int64), least * (1 - 1e-9)
    short = np.flatnonzero(sizes[filled] < least)
    for step in 2 ** np.arange(int(shape.max()).bit_length())[::-1] if short.size else ():
        left, right, low, high = ends(short, radius[short] + step)
        held = running[right, high] - running[left, high] - running[right, low] + running[left, low]
        radius[short] += step * (held < least)
    radius[short] += 1
    out = np.zeros(lines.shape)
    out[filled] = rectangle_sums(lines[lattice.numbers], ends(np.arange(filled.size), radius).T)
    return out


def _precisions(part: Part, precisions: RowValues | None) -> Floats:
    return (
        part.kept(("ones",), partial(np.ones, part.rows.x.size))
        if precisions is None
        else precisions(part)
    )


def _plane_sums(part: Part, lattice: Tiles, precisions: RowValues | None) -> Floats:
    """Return the tiles' sums under the weights, and under the precisions."""
    rows = lattice.tiled(part)
    weighted = plane_sums(rows, values_of(part, WEIGHT))
    alike = precisions is None and not part.rows.w.size
    return np.array(
        [weighted, weighted if alike else plane_sums(rows, _precisions(part, precisions))]
    )


def _residual_sums(
    part: Part, lattice: Tiles, precisions: RowValues | None, planes: Matrix
) -> Matrix:
    weights = values_of(part, WEIGHT)
    return residual_sums(lattice.tiled(part), weights, _precisions(part, precisions), planes)


def _planes(sums: Matrix) -> Matrix:
    """Return the coefficients of each neighbourhood's plane, and then its orthonormal basis."""
    moments, totals = np.zeros((len(sums), PLANE, PLANE)), np.zeros((len(sums), 6))
    moments[:, ACROSS, UP], totals[:, :PLANE] = sums[:, :6], sums[:, 6:]
    basis = WindowBasis.of(moments)
    across, up = np.tril_indices(PLANE)
    return np.hstack([basis.solve(PLANE, totals)[:, :PLANE], basis.lines[:, across, up]])


def _with_noise(part: Part, lattice: Tiles, precisions: RowValues | None, factors: Floats) -> Part:
    noise = lattice.at_rows(factors, part)
    if part.rows.w.size:
        noise *= part.rows.w**2 / _precisions(part, precisions)
    return part.with_columns({NOISE: noise}).with_response(part.rows.y)


class KnownNoise(NamedTuple):
    """What a family says of the noise of its working response."""

    #: One over each row's variance, up to the dispersion.
    precisions: RowValues | None = None
    #: The least and the greatest dispersion.
    dispersion: tuple[float, float] = (0.0, np.inf)
    #: A row of this precision counts as a whole row, and one of less as that share of one.
    whole_row: float = 0.0


class NoisyRows(NamedTuple):
    """Rows with the variance of their weighted y, and the same at the site of each filled tile."""

    rows: Sample
    #: In the lattice's units, and the tile of each.
    sites: TileSites
    tiles: Ints


def with_noise(rows: Sample, lattice: Tiles, known: KnownNoise, inflation: float) -> NoisyRows:
    """Estimate the noise. ``inflation`` restores what any linear terms took out of it."""
    counts = sizes = lattice.counts(rows).astype(float)
    weighted, precise = np.sum(rows.each(_plane_sums, lattice, known.precisions), axis=0)
    if known.whole_row:
        sizes = np.minimum(counts, precise[:, 0] / known.whole_row)
    planes = _planes(nearby_sums(lattice, precise, sizes, PLANE_NOISE.neighbours))
    sums = np.sum(rows.each(_residual_sums, lattice, known.precisions, planes), axis=0)
    squares, shown = nearby_sums(lattice, sums[:, :2], sizes, PLANE_NOISE.pooled_rows).T
    tiles, factors = np.flatnonzero(counts), np.zeros(counts.size)
    local = np.divide(squares[tiles], shown[tiles], np.zeros(tiles.size), where=shown[tiles] > 0)
    usual = np.median(local[local > 0]) if local.any() else 0.0
    factors[tiles] = np.maximum(inflation * local, PLANE_NOISE.least_share * usual).clip(
        *known.dispersion
    )
    weight, (a, b) = weighted[tiles, 0], weighted[tiles, 1:3].T / lattice.spread[:, None]
    noise = factors[tiles] * sums[tiles, 2]
    sites = TileSites(a / weight, b / weight, weight, weighted[tiles, 6], noise, sizes[tiles])
    return NoisyRows(rows.rebuilt(_with_noise, lattice, known.precisions, factors), sites, tiles)
