"""The exponential as straight-line arithmetic. The C library's keeps a loop from vectorizing."""

import math

import numpy as np

from smoothband_engine.runtime.jit import Floats, fused

_LOG2_E = 1 / math.log(2)
# log 2 in two parts, the first short enough that its product with an exponent is exact.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
_TAYLOR = np.array([1 / math.factorial(k) for k in range(14)])


@fused
def six_terms(c: Floats, k: int, x: float) -> float:
    """Return six terms of a polynomial, in pairs that need not wait for one another."""
    square = x * x
    high = c[k + 2] + c[k + 3] * x + (c[k + 4] + c[k + 5] * x) * square
    return c[k] + c[k + 1] * x + high * square


@fused
def exp(x: float) -> float:
    """Return e^x to a few units in the last place, for x between -705 and 705."""
    twos = np.floor(x * _LOG2_E + 0.5)
    r = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    cube = r * r * r
    total = 1.0 + r + r * r * (six_terms(_TAYLOR, 2, r) + cube * cube * six_terms(_TAYLOR, 8, r))
    return total * np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
