"""The noise in a curve's height that splines hide from the clusters' residuals.

A spline in time, or in a column that a cluster's rows share, fits much of what each cluster adds.
That noise is gone from the residuals, but still moves the mean of y.
"""

import numpy as np

from smoothband._core.errors.units import Units
from smoothband._model.terms.design import PartDesign
from smoothband._model.terms.linear_part import LinearPart
from smoothband_engine.runtime.jit import Matrix
from smoothband_engine.sums.splines import by_level, gram

#: No splines have so many columns as to fit a share of more clusters than this that matters.
_MOST_CLUSTERS = 5000
#: A direction with less than this share of the largest sum of squares is none of the splines'.
_DEPENDENT = 1e-10
#: The residuals are taken to show at least so many clusters' noise.
_LEAST_FREE = 1.0


def _sums(design: PartDesign, units: Units) -> tuple[Matrix, Matrix]:
    """Return the splines' products; and by cluster their sums, the weight, scores and squares."""
    assert design.dummies and design.dummies.splines and units.keys is not None
    splines, w, (keys, unit) = design.dummies.splines, design.blocks.w, units.of(design.data)
    unit = np.searchsorted(units.keys, keys)[unit]
    lines = [np.bincount(unit, v, units.size) for v in (w, design.scores, design.scores**2)]
    return gram(splines, w), np.column_stack([by_level(splines, w, unit, units.size), *lines])


def hidden_by_splines(model: LinearPart, units: Units) -> float:
    """Return the variance of the mean of y, beyond what the clusters' residuals show."""
    if not 1 < units.size <= _MOST_CLUSTERS:
        return 0.0
    by_part = model.designs.each(_sums, units)
    products, sums = (np.sum(each, axis=0) for each in zip(*by_part, strict=True))
    columns, (weights, scores, squares) = sums[:, :-3], sums[:, -3:].T
    scale = np.diagonal(products) ** -0.5
    inverse = np.linalg.pinv(products * np.outer(scale, scale), _DEPENDENT, hermitian=True)
    # The clusters' leverages. One of them is that of the mean, which every sandwich allows for.
    fitted = np.sum((columns * scale) @ inverse * (columns * scale) / weights[:, None])
    of_each = max(scores @ scores / max(units.size - fitted, _LEAST_FREE), squares.mean())
    return float(max(fitted - 1, 0) * of_each / weights.sum() ** 2)
