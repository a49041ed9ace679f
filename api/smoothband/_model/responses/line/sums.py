"""The slope's error from sums over the rows: of one group in parts, or of many series at once."""

from typing import NamedTuple

import numpy as np

from smoothband._core.errors.about_line import AboutLine, slope_error
from smoothband._core.errors.base import Errors
from smoothband._core.uncertainty import Uncertainty
from smoothband_engine.data import status
from smoothband_engine.fit.part import Part
from smoothband_engine.runtime.jit import Floats, Matrix

#: Residuals under this share of y are rounding.
_ROUNDING = 1e-11


class LineSums(NamedTuple):
    """What the rows add up to. Each is a sum over any parts."""

    #: (2,) the second and the fourth power of the rows' weights in the slope.
    powers: Floats
    #: (3, series) the squares of the scores, of the residuals and of y.
    squares: Matrix
    #: (3, blocks) the rows' weights, those times x, and their weights in the slope.
    of_blocks: Matrix
    #: (2, series, blocks) the weighted residuals, and the scores.
    totals: Floats

    @classmethod
    def of(
        cls, part: Part, errors: Errors, in_slope: Floats, residuals: Matrix, y: Matrix
    ) -> "LineSums":
        """Take each row's weight in the slope, and (series, rows) of residuals and of y."""
        scores, squared = residuals * in_slope, in_slope * in_slope
        powers = np.array([squared.sum(), np.einsum("n,n", squared, squared)])
        squares = np.array([np.einsum("sn,sn->s", v, v) for v in (scores, residuals, y)])
        if not isinstance(errors, AboutLine):
            return cls(powers, squares, np.empty(0), np.empty(0))
        x, w, block = part.rows.x, part.rows.w, errors.blocks(part)
        firsts = np.flatnonzero(np.diff(block, prepend=-1))

        def by_block(lines: Matrix) -> Matrix:
            out = np.zeros((len(lines), len(errors.blocks.starts) + 1))
            out[:, block[firsts]] = np.add.reduceat(lines, firsts, axis=1)
            return out

        weights = w if w.size else np.ones(x.size)
        of_blocks = by_block(np.array([weights, weights * (x - errors.blocks.starts[0]), in_slope]))
        totals = np.array([by_block(residuals * w if w.size else residuals), by_block(scores)])
        return cls(powers, squares, of_blocks, totals)

    def uncertainty(self, rows: int, residual_df: int) -> Uncertainty:
        """Return that of each series' slope. It is never less than that of independent rows."""
        (second, fourth), (scores, residuals, y) = self.powers, self.squares
        variance = np.maximum(scores, second * residuals / rows) * rows / residual_df
        df = np.full(scores.size, min(second**2 / fourth, residual_df))
        bits = (noiseless := residuals <= _ROUNDING**2 * y) * status.CONSTANT_RESPONSE
        if self.totals.size:
            (weights, moments, in_slope), (weighted, totals) = self.of_blocks, self.totals
            serial = slope_error(weighted / weights, totals, moments / weights, in_slope)
            # The terms have taken this share of the noise, beyond what the line has.
            variance = np.maximum(variance, serial.variance * (rows - 2) / residual_df)
            df = np.minimum(df, serial.df)
            bits = bits | (serial.wanders & ~noiseless) * status.WANDERING
        return Uncertainty(np.where(noiseless, 0.0, np.sqrt(variance)), df=df, status=bits)
