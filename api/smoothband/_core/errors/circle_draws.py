"""A density's noise on a circle, where the cells of each turn hold the same rows."""

from dataclasses import dataclass

import numpy as np

from smoothband._core.errors.draws import DensityScores, Draws
from smoothband._core.uncertainty import Uncertainty
from smoothband_engine.cdf.tails import start_state, tails
from smoothband_engine.fit.part import BLOCK_ENTRIES
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import even_blocks


@dataclass(frozen=True, kw_only=True)
class CircleDraws(Draws):
    """Rows are drawn independently, and the fit is to the edges of whole turns of cells."""

    #: The cells of one turn.
    cells: int

    def _of_coefficient(
        self, scores: DensityScores, k: int, *, joint: bool, loadings: bool
    ) -> Uncertainty:
        size = scores.coefficients[k].size
        if joint:
            influences = self._influences(scores, k, slice(0, size))
            cov = influences @ influences.T
            return Uncertainty(np.sqrt(np.diagonal(cov)), cov)
        batches = even_blocks(size, max(BLOCK_ENTRIES // scores.sample.n, 1))
        return Uncertainty(
            np.concatenate(
                [np.linalg.norm(self._influences(scores, k, at), axis=1) for at in batches]
            )
        )

    def _influences(self, scores: DensityScores, k: int, where: slice) -> Floats:
        """Return how far each cell, and last the rows that are left out, move a coefficient."""
        part, estimate = scores.sample.part, scores.coefficients[k][where, None]
        state = start_state(np.zeros(estimate.size))
        values = tails(part.rows, scores.weights[k].take(where), scores.ties, state)
        values = values.reshape(estimate.size, -1, self.cells).sum(axis=1)
        return np.hstack(
            [
                (values - estimate) * part.mass[-self.cells :],
                -estimate * np.sqrt(self.left_out_squares),
            ]
        )
