"""Independent rows in `smooth`: a wider window steadies the noise of one that holds few."""

import numpy as np

from smoothband._core.errors.by_row import ByRow
from smoothband._core.errors.residuals import MeanScores, by_neighbours, under_unit_noise
from smoothband._core.errors.steadying import SquaredWeights
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.runtime.jit import Floats

#: The wider window is this many times as wide, and its noise counts as so many rows.
WIDER, WIDER_ROWS = 3.0, 10
#: Noise is raised towards the wider window's by up to this share, over the root of the rows.
_RAISE = 4.0


def with_wider(inside: Floats, rows: Floats, wider: Floats) -> Floats:
    """Steady the noise of a window of so many effective rows by that of a wider one."""
    blend = (rows * inside + WIDER_ROWS * wider) / (rows + WIDER_ROWS)
    # Under skewed noise an interval misses when the noise of its window came out low.
    raised = np.minimum(wider, inside * (1 + _RAISE / np.sqrt(rows)))
    return np.where(np.isnan(blend), inside, np.maximum(blend, raised))


class Independent(ByRow):
    """Nearest-neighbour residuals, with Student's t."""

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        parts, (_, fit, order) = super().sandwiches(scores, wanted), scores.robust
        wide = scores.sample.fit(fit.kernel, fit.point, WIDER * fit.h, order)
        line = wide.scores(wide.weights(order, scores.deriv, fit.h))
        weights, (squares, total) = SquaredWeights.of(
            scores, under_unit_noise(line), by_neighbours(line)
        )
        rows, wider = weights.rows, total / squares
        noises = [with_wider(inside, rows, wider) for inside in weights.noises(parts)]
        return weights.steadied(parts, noises, rows + WIDER_ROWS, self.observed.two_values)
