"""Solve the normal equations of many small local fits at once."""

import numpy as np

from smoothband_engine.runtime.jit import Floats

#: A monomial whose sum of squares is this small a share of the weights does not vary.
_FLAT = 1e-250


class Factored:
    """L D L' for (m, m, fits) symmetric matrices, which are overwritten.

    A fit in which some monomial does not vary at all becomes its local constant.
    """

    def __init__(self, matrices: Floats) -> None:
        m = len(matrices)
        self._flat = (np.abs(np.diagonal(matrices)[:, 1:].T) <= _FLAT * matrices[0, 0]).any(axis=0)
        matrices[..., self._flat] = np.eye(m)[..., None] * matrices[0, 0, self._flat]
        #: (m, fits) the diagonals of the matrices, and of D.
        self.diagonal = np.diagonal(matrices).T.copy()
        for k in range(m - 1):
            matrices[k + 1 :, k] /= matrices[k, k]
            matrices[k + 1 :, k + 1 :] -= matrices[k + 1 :, k, None] * matrices[k, k + 1 :]
        self.pivots, self._lower = np.diagonal(matrices).T, matrices

    def solve(self, right: Floats) -> Floats:
        """Return the (m, fits) solutions for (m, fits) or (m, 1) right sides."""
        out = np.broadcast_to(right, self.pivots.shape).copy()
        out[1:, self._flat] = 0
        for k in range(len(out) - 1):
            out[k + 1 :] -= self._lower[k + 1 :, k] * out[k]
        out /= self.pivots
        for k in range(len(out) - 1, 0, -1):
            out[:k] -= self._lower[k, :k] * out[k]
        return out
