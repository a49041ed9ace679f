"""Student's quantiles, for the many degrees of freedom of a large result."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

#: From so many degrees of freedom on, a quantile is a polynomial in their inverse, to rounding.
_LEAST_DF = 10.0
_DEGREE = 12
#: A smaller tail would need a higher degree.
_LEAST_TAIL = 1e-3
#: Fewer quantiles than this are as quickly computed one by one.
_MANY = 2000


def _exact(df: Any, tail: Any) -> Any:
    # SciPy's special functions are slow to import.
    from scipy.special import stdtrit

    return -stdtrit(df, tail)


def _polished(df: Any, tail: float) -> Any:
    """Take a secant step, since before SciPy 1.17 a quantile has only ten digits."""
    from scipy.special import stdtr

    rough = _exact(df, tail)
    here, beside = stdtr(df, -rough), stdtr(df, -rough - 1e-5)
    return rough + 1e-5 * (tail - here) / (beside - here)


@lru_cache(maxsize=8)
def _in_inverse_df(tail: float) -> Polynomial:
    series = Chebyshev.interpolate(lambda u: _polished(1 / u, tail), _DEGREE, [0, 1 / _LEAST_DF])
    return series.convert(series.domain, Polynomial, series.window)


def upper_quantile(df: Any, tail: Any) -> Any:
    """Return the value that Student's t passes with the probability ``tail``."""
    if not isinstance(df, np.ndarray) or df.size < _MANY or np.ndim(tail) or tail < _LEAST_TAIL:
        return _exact(df, tail)
    quantiles, few = _in_inverse_df(float(tail))(1 / np.maximum(df, _LEAST_DF)), df < _LEAST_DF
    quantiles[few] = _exact(df[few], tail)
    return quantiles
