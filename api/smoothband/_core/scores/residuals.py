"""The residuals that a sandwich variance gives the weights of a local regression."""

from typing import NamedTuple

import numpy as np

from smoothband_engine.data.kernels import kernel_array, windows
from smoothband_engine.fit.localfit import LocalFit
from smoothband_engine.fit.part import normalized
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints
from smoothband_engine.sums.scores import Scores, scatter
from smoothband_engine.sums.tree import FITTED, NEIGHBOURS, UNIT_NOISE


class Vce(NamedTuple):
    """How residuals are made and added up."""

    residual: int
    #: Residuals are divided by 1 - leverage to this power.
    power: float = 0.0
    #: Whether squared residuals are multiplied by N / (N - k), when taken row by row.
    rescaled: bool = False
    clustered: bool = False


VCES = {
    "nn": Vce(NEIGHBOURS),
    "hc0": Vce(FITTED),
    "hc1": Vce(FITTED, rescaled=True),
    "hc2": Vce(FITTED, 0.5),
    "hc3": Vce(FITTED, 1.0),
    "cr1": Vce(FITTED, rescaled=True, clustered=True),
    "cr2": Vce(FITTED, 0.5, clustered=True),
    "cr3": Vce(FITTED, 1.0, clustered=True),
    "nncluster": Vce(NEIGHBOURS, clustered=True),
}


class Sandwich(NamedTuple):
    """The weights of one estimate, and the fit whose residuals give its variance."""

    #: As scores with a residual of 1.
    weights: Scores
    fit: LocalFit
    order: int


def under_unit_noise(scores: Scores) -> Scores:
    """Return scores whose squares add up to the variance under independent noise of size 1."""
    return scores._replace(residual=UNIT_NOISE)


def by_neighbours(scores: Scores) -> Scores:
    """Attach the nearest-neighbour residuals."""
    return scores._replace(residual=NEIGHBOURS)


def with_residuals(
    scores: Scores,
    vce: Vce,
    fit: LocalFit,
    order: int,
    leverage: tuple[LocalFit, int] | None = None,
) -> Scores:
    """Attach the residuals of a fit, with the leverage of the same fit unless another is named."""
    if vce.residual != FITTED:
        return scores._replace(residual=vce.residual)
    scores = scores._replace(residual=FITTED, fitted=fit.fitted(order))
    if vce.power:
        source, source_order = leverage or (fit, order)
        scores = scores._replace(leverage_power=vce.power, basis=source.basis(source_order))
    return scores


def rescaling(vce: Vce, size: Ints, order: int) -> Floats:
    """Return hc1's factor on squared residuals, or 1. NaN where no residual is left."""
    spare = size - order - 1
    factor = size / spare if vce.rescaled else np.ones(size.shape)
    return np.where(spare > 0, factor, np.nan) if vce.residual == FITTED else factor


def window_scores(sample: Sample, scores: Scores, j: int) -> tuple[slice, Floats]:
    """Return the rows of point j's window and their scores, for a sample in memory."""
    rows, one = sample.rows, normalized(scores.take(slice(j, j + 1)))
    (lo,), (hi,) = windows(rows.x, one.kernel, one.point, one.reach)
    return slice(lo, hi), scatter(rows, one, lo, np.arange(hi - lo), hi - lo)[0]


def window_weights(sample: Sample, fit: LocalFit, j: int, rows: slice) -> Floats:
    """Return K w of some rows in a fit at point j."""
    x, w = sample.x[rows], sample.weights[rows]
    out = kernel_array(fit.kernel, x, fit.point[j], fit.h[j])
    return out * w if w.size else out
