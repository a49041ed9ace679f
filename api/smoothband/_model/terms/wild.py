"""A few wild rows would hide a season's finer harmonics. So those are also sought without them."""

from dataclasses import dataclass

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._model.terms.design import PartDesign
from smoothband._model.terms.linear_part import LinearPart
from smoothband_engine.fit.part import Part
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats


@dataclass(frozen=True)
class WildTuning(Tuning):
    """Which residuals are wild."""

    #: One is wild beyond this multiple of the mean absolute residual.
    beyond: float = 6.0
    #: The wild ones matter if they hold this share of the sum of squares.
    least_share: float = 0.3


WILD = WildTuning()


def _standardized(design: PartDesign) -> Floats:
    return design.scores / np.sqrt(design.blocks.w)


def _sums(design: PartDesign, limit: float) -> Floats:
    """Return the sum of the absolute residuals, of their squares, and of the wild ones' squares."""
    sizes = np.abs(_standardized(design))
    wild = sizes[sizes > limit]
    return np.array([sizes.sum(), np.einsum("i,i", sizes, sizes), np.einsum("i,i", wild, wild)])


def _tamed(design: PartDesign, limit: float) -> Part:
    wild = np.abs(_standardized(design)) > limit
    return design.data.with_response(design.data.rows.y - wild * design.scores / design.blocks.w)


def tamed(rows: Sample, model: LinearPart) -> Sample | None:
    """Return the rows with each wild y at its fitted value, if such rows hold much of the noise."""
    limit = WILD.beyond * model.designs.total(_sums, np.inf)[0] / rows.n
    _, squares, wild = model.designs.total(_sums, limit)
    if not wild > WILD.least_share * squares:
        return None
    return rows.with_parts(model.designs.changed(_tamed, limit))
