"""Brent's bounded minimizer, for many bandwidth objectives at once.

Each objective is abs(sum of c_k H^e_k), or its square, over 0 < H < 1. Some have several local
minima, and the method is defined by the one that Brent's iteration reaches.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothband_engine.runtime.jit import Floats, compiled, floats, step

_GOLDEN = (3 - math.sqrt(5)) / 2
_RELATIVE = math.sqrt(np.finfo(float).eps)
_ABSOLUTE = 1e-12
_STEPS = 500


@step
def _evaluate(c: Floats, e: Floats, squared: bool, h: float) -> tuple[float, float]:
    """Return the objective, and a number with the sign of its slope."""
    value, slope = 0.0, 0.0
    for k in range(c.size):
        term = c[k] * h ** e[k]
        value += term
        slope += e[k] * term
    return value * value if squared else abs(value), slope if value >= 0.0 else -slope


@step
def _brent(c: Floats, e: Floats, squared: bool) -> float:
    lo, hi = 0.0, 1.0
    best = second = third = _GOLDEN
    f_best = f_second = f_third = _evaluate(c, e, squared, best)[0]
    move = earlier = 0.0
    for _ in range(_STEPS):
        middle, least = 0.5 * (lo + hi), _RELATIVE * best + _ABSOLUTE
        if abs(best - middle) <= 2.0 * least - 0.5 * (hi - lo):
            break
        top = bottom = limit = 0.0
        # After a long enough step, try the vertex of the parabola through the three points.
        if abs(earlier) > least:
            a, b = (best - second) * (f_best - f_third), (best - third) * (f_best - f_second)
            top, bottom = (best - third) * b - (best - second) * a, 2.0 * (b - a)
            top, bottom = -top if bottom > 0.0 else top, abs(bottom)
            limit, earlier = earlier, move
        shrinks = abs(top) < abs(0.5 * bottom * limit)
        if shrinks and bottom * (lo - best) < top < bottom * (hi - best):
            move = top / bottom
            if min(best + move - lo, hi - best - move) < 2.0 * least:
                move = least if best < middle else -least
        else:
            earlier = (hi if best < middle else lo) - best
            move = _GOLDEN * earlier
        trial = best + (move if abs(move) >= least else least if move > 0.0 else -least)
        f_trial = _evaluate(c, e, squared, trial)[0]
        if f_trial <= f_best:
            lo, hi = (lo, best) if trial < best else (best, hi)
            third, second, best = second, best, trial
            f_third, f_second, f_best = f_second, f_best, f_trial
            continue
        lo, hi = (trial, hi) if trial < best else (lo, trial)
        if f_trial <= f_second or second == best:
            third, second, f_third, f_second = second, trial, f_second, f_trial
        elif f_trial <= f_third or third in (best, second):
            third, f_third = trial, f_trial
    return best


@step
def _polish(c: Floats, e: Floats, squared: bool, h: float) -> float:
    """Bisect on the slope's sign: values alone place a minimum to only half the digits."""
    lo, hi = h * (1.0 - 1e-5), min(h * (1.0 + 1e-5), 1.0)
    if not _evaluate(c, e, squared, lo)[1] < 0.0:
        return h
    if not _evaluate(c, e, squared, hi)[1] > 0.0:
        return 1.0 if hi == 1.0 else h
    for _ in range(36):
        h = 0.5 * (lo + hi)
        lo, hi = (h, hi) if _evaluate(c, e, squared, h)[1] < 0.0 else (lo, h)
    return h


@compiled
def _argmin(c: Floats, e: Floats, squared: bool, out: Floats) -> None:
    for j in range(out.size):
        if math.isfinite(_evaluate(c[j], e, False, 1.0)[0]):
            out[j] = _polish(c[j], e, squared, _brent(c[j], e, squared))


def argmin(terms: Sequence[tuple[Any, float]], squared: bool = False) -> Floats:
    """Minimize each objective, given as (coefficients, exponent) pairs. NaN in gives NaN."""
    c = floats(np.column_stack(np.broadcast_arrays(*(c for c, _ in terms))))
    out = np.full(len(c), np.nan)
    _argmin(c, floats([e for _, e in terms]), squared, out)
    return out
