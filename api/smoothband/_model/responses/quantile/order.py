"""Keep quantile curves from crossing. Sorting them at each point can only lower their error."""

from dataclasses import replace

import numpy as np

from smoothband._core.bands import Shape
from smoothband._core.curve import Curve
from smoothband_engine.runtime.jit import Floats


def _sorted(values: Floats) -> Floats:
    """Sort along the first axis, and leave each NaN where it is."""
    out, places = np.empty_like(values), np.argsort(np.isnan(values), axis=0, stable=True)
    np.put_along_axis(out, places, np.sort(values, axis=0), axis=0)
    return out


def _with_values(curves: list[Curve], values: Floats) -> list[Curve]:
    return [replace(curve, values=pair) for curve, pair in zip(curves, values, strict=True)]


def in_order(curves: list[Curve], taus: Floats, level: float | None) -> list[Curve]:
    """Sort both estimates over tau. With a level, each line also stays inside its ribbon."""
    rising = [curves[k] for k in np.argsort(taus)]
    rising = _with_values(rising, _sorted(np.array([curve.values for curve in rising])))
    if level is not None:
        values = _sorted(np.array([curve.inside_ribbon(Shape(), level).values for curve in rising]))
        # Bounds that rise with tau keep that order, and still hold each corrected estimate.
        low, high = np.array([curve.room(Shape(), level) for curve in rising]).swapaxes(0, 1)
        low, high = np.fmax.accumulate(low), np.fmin.accumulate(high[::-1])[::-1]
        lines = values[:, 0]
        values[:, 0] = np.where(lines < low, low, np.where(lines > high, high, lines))
        rising = _with_values(rising, values)
    return [rising[k] for k in np.argsort(np.argsort(taus))]
