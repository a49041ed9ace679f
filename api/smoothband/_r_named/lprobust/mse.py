"""The trade-off between squared bias and variance that the MSE selectors solve.

Lengths here are in units of the range of x, so that no power of them overflows.
"""

from typing import Any, NamedTuple

import numpy as np

from smoothband_engine.fit.minimize import argmin
from smoothband_engine.runtime.jit import Floats


class Tradeoff(NamedTuple):
    """The error of coefficient k of a fit of some order, at each point."""

    order: int
    k: int
    #: Whether the leading bias vanishes in the interior, so that the next term counts too.
    even: bool
    #: The variance at bandwidth H is this over H^(2k + 1).
    variance: Floats
    b1: Floats
    b2: Floats

    def _balance(self, bias_squared: Any, variance: Any) -> Any:
        ratio = (2 * self.k + 1) * variance / (2 * (self.order + 1 - self.k) * bias_squared)
        return ratio ** (1 / (2 * self.order + 3))

    def pointwise(self, penalty: Floats | float = 0.0, penalty_unit: float = 1.0) -> Floats:
        """Return each point's best bandwidth. ``penalty`` keeps it finite where the bias is 0."""
        if not self.even:
            return self._balance(self.b1**2 + penalty, self.variance)
        lead, power = self.b1 + penalty * penalty_unit, 2 * (self.order + 1 - self.k)
        bias = [(lead**2, power), (2 * lead * self.b2, power + 1), (self.b2**2, power + 2)]
        return argmin([*bias, (self.variance, -2 * self.k - 1)])

    def integrated(self, pointwise: Floats) -> float:
        """Return the best single bandwidth for the points that could be fitted; NaN if none."""
        usable = np.isfinite(self.variance + self.b1 + (pointwise + self.b2 if self.even else 0))
        if not usable.any():
            return np.nan
        variance = self.variance[usable].mean()
        if not self.even:
            return float(self._balance(np.mean(self.b1[usable] ** 2), variance))
        bias = float(np.mean((self.b1 + pointwise * self.b2)[usable] ** 2))
        power = 2 * (self.order + 1 - self.k)
        return float(argmin([(bias, power), (variance, -2 * self.k - 1)])[0])
