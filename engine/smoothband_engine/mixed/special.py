"""The normal density and CDF as straight-line arithmetic.

The C library's exp and erfc keep a loop from vectorizing, which makes it ten times slower.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from smoothband_engine.data.kernels import NORMAL_PEAK
from smoothband_engine.runtime.jit import Floats, fused

#: Past this many sds, the normal CDF is 0 or 1 to rounding, for kernels of every order.
REACH = 9.5
_LOG2_E = 1 / math.log(2)
# log 2 in two parts, the first short enough that its product with an exponent is exact.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
_TAYLOR = np.array([1 / math.factorial(k) for k in range(14)])
_UNDERFLOW = -705.0

# Mills' ratio is close to a low polynomial in z = _SLOPE / (u + _POLE) - _SHIFT, on [-1, 1].
_POLE = 4.0
_SLOPE = 2 * _POLE * (_POLE + REACH) / REACH
_SHIFT = _SLOPE / _POLE - 1


def _mills_ratio(z: float) -> float:
    u = _SLOPE / (z + _SHIFT) - _POLE
    return 0.5 * math.erfc(u / math.sqrt(2)) / (NORMAL_PEAK * math.exp(-0.5 * u * u))


_MILLS = chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(_mills_ratio), 17))


@fused
def _six(c: Floats, k: int, x: float) -> float:
    """Return six terms of a polynomial, in pairs that need not wait for one another."""
    square = x * x
    high = c[k + 2] + c[k + 3] * x + (c[k + 4] + c[k + 5] * x) * square
    return c[k] + c[k + 1] * x + high * square


@fused
def normal_density(u: float) -> float:
    """Return phi(u) to a few units in the last place, and 0 where it would be subnormal."""
    exponent = -0.5 * u * u
    x = exponent if exponent > _UNDERFLOW else _UNDERFLOW
    twos = np.floor(x * _LOG2_E + 0.5)
    r = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    cube = r * r * r
    total = 1.0 + r + r * r * (_six(_TAYLOR, 2, r) + cube * cube * _six(_TAYLOR, 8, r))
    power = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return NORMAL_PEAK * total * power if exponent > _UNDERFLOW else 0.0


@fused
def normal_cdf(u: float, density: float) -> float:
    """Return Phi(u) to an absolute 2e-15, given phi(u)."""
    size = abs(u)
    z = _SLOPE / ((size if size < REACH else REACH) + _POLE) - _SHIFT
    sixth = (z * z * z) * (z * z * z)
    ratio = _six(_MILLS, 0, z) + sixth * (_six(_MILLS, 6, z) + sixth * _six(_MILLS, 12, z))
    tail = ratio * density
    return tail if u < 0.0 else 1.0 - tail
