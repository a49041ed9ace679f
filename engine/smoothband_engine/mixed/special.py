"""The normal density and CDF as straight-line arithmetic.

The C library's exp and erfc keep a loop from vectorizing, which makes it ten times slower.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from smoothband_engine.data.exponential import exp, six_terms
from smoothband_engine.data.kernels import NORMAL_PEAK
from smoothband_engine.runtime.jit import fused

#: Past this many sds, the normal CDF is 0 or 1 to rounding, for kernels of every order.
REACH = 9.5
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
def normal_density(u: float) -> float:
    """Return phi(u) to a few units in the last place, and 0 where it would be subnormal."""
    exponent = -0.5 * u * u
    height = NORMAL_PEAK * exp(exponent if exponent > _UNDERFLOW else _UNDERFLOW)
    return height if exponent > _UNDERFLOW else 0.0


@fused
def normal_cdf(u: float, density: float) -> float:
    """Return Phi(u) to an absolute 2e-15, given phi(u)."""
    size = abs(u)
    z = _SLOPE / ((size if size < REACH else REACH) + _POLE) - _SHIFT
    sixth = (z * z * z) * (z * z * z)
    ratio = six_terms(_MILLS, 0, z) + sixth * (
        six_terms(_MILLS, 6, z) + sixth * six_terms(_MILLS, 12, z)
    )
    tail = ratio * density
    return tail if u < 0.0 else 1.0 - tail
