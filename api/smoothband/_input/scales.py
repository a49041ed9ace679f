"""The transformations that a formula may apply, each of which can be undone."""

from typing import Any, NamedTuple

import numpy as np

from smoothband_engine.runtime.jit import Floats


class _Function(NamedTuple):
    forward: Any
    inverse: Any
    #: What is wrong with the values that it cannot take.
    refused: str
    #: The value that it takes to minus infinity, if there is one.
    pole: float | None = None


SCALES = {
    "log": _Function(np.log, np.exp, "not positive", 0.0),
    "log2": _Function(np.log2, np.exp2, "not positive", 0.0),
    "log10": _Function(np.log10, lambda values: 10.0**values, "not positive", 0.0),
    "log1p": _Function(np.log1p, np.expm1, "-1 or less", -1.0),
    "sqrt": _Function(np.sqrt, np.square, "negative"),
}


class Scale(NamedTuple):
    """The scale on which an x is fitted, and what the column was before."""

    name: str
    label: str
    units: str | None


def rescaled(name: str, values: Floats, title: str) -> Floats:
    """Apply a transformation, and refuse the values that it cannot take."""
    with np.errstate(all="ignore"):
        out = SCALES[name].forward(values)
    if (bad := np.isfinite(values) & ~np.isfinite(out)).any():
        raise ValueError(
            f"{title} takes the {name} of values that are {SCALES[name].refused}: {bad.sum():,} of "
            f"{bad.size:,}, such as {np.extract(bad, values)[0]:g}. Leave those out"
            f"{', or write log1p' * (name in ('log', 'log2', 'log10'))}."
        )
    return out


def unscaled(name: str, points: Floats) -> Floats:
    """Undo a transformation, with the round number that gives a point if there is one."""
    forward, inverse = SCALES[name].forward, SCALES[name].inverse
    with np.errstate(all="ignore"):
        out = inverse(points)
        short = np.array([float(f"{value:.13g}") for value in out])
        for candidate in (np.nextafter(out, -np.inf), np.nextafter(out, np.inf), out, short):
            out = np.where(forward(candidate) == points, candidate, out)
    return out


def unscaled_bounds(name: str, bounds: list[float | None]) -> list[float | None]:
    """Return the ends of a support in the column's own units. None stands for no end."""
    return [None if end is None else unscaled(name, np.array([end])).item() for end in bounds]
