"""The products of two cubic splines."""

from typing import Any, NamedTuple

import numpy as np

from smoothband._core.spline import Spline, spline_rows
from smoothband_engine.runtime.jit import Floats, Mask, Matrix

#: Rows whose products are formed at once.
_AT_ONCE = 1 << 14


def _heights(spline: Spline, values: Floats) -> tuple[Any, Matrix]:
    """Return the (values, 4) columns that are not 0, and their heights."""
    rows = spline_rows([spline], [np.nan_to_num(values)])
    (piece,), (place,) = rows.piece, rows.place
    powers = np.vander(place, 4, increasing=True)
    return spline.columns[piece], np.einsum("njp,np->nj", spline.cubics[piece], powers)


class Tensor(NamedTuple):
    """Its columns add up to 1, and a row touches sixteen. The second spline's run fastest."""

    first: Spline
    second: Spline

    @property
    def size(self) -> int:
        """The number of its columns."""
        return self.first.size * self.second.size

    def sparse(self, pairs: Matrix) -> Any:
        """Return the design of some (2, rows) values."""
        from scipy import sparse

        (across, of_first), (up, of_second) = map(_heights, self, pairs)
        columns = across[:, :, None] * self.second.size + up[:, None]
        heights = of_first[:, :, None] * of_second[:, None]
        entries = heights.ravel(), columns.ravel(), 16 * np.arange(len(columns) + 1)
        return sparse.csr_array(entries, (len(columns), self.size))

    def at(self, pairs: Matrix, coefficients: Floats) -> Floats:
        """Return the surface with some coefficients, or a line for each column of several."""
        out = np.empty((*coefficients.shape[1:], pairs.shape[1]))
        for start in range(0, pairs.shape[1], _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            out[..., rows] = (self.sparse(pairs[:, rows]) @ coefficients).T
        out[..., np.isnan(pairs).any(axis=0)] = np.nan
        return out

    def design(self, pairs: Matrix) -> Matrix:
        """Return the (rows, columns) heights, which suits few rows only."""
        return self.sparse(pairs).toarray()

    def beyond(self, pairs: Matrix) -> Mask:
        """Tell which rows lie past the ends of either spline."""
        return self.first.beyond(pairs[0]) | self.second.beyond(pairs[1])

    def products(self, pairs: Matrix, weights: Floats) -> Matrix:
        """Return the weighted products of the columns."""
        out = np.zeros((self.size, self.size))
        for start in range(0, weights.size, _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            design = self.design(pairs[:, rows])
            out += (design.T * weights[rows]) @ design
        return out

    def roughness(self) -> Matrix:
        """Return the penalty of a thin plate on the coefficients. It leaves a plane free."""
        across, up = (np.eye(spline.size) for spline in self)
        twist = np.sqrt(0.5) * np.kron(np.diff(across, axis=0), np.diff(up, axis=0))
        lines = np.vstack(
            [np.kron(self.first.bends(), up), np.kron(across, self.second.bends()), twist]
        )
        return lines.T @ lines
