"""Which rows are on a cutoff, given that their type rounds them."""

import numpy as np

from smoothband._input.table import Table
from smoothband_engine.runtime.jit import Floats

#: Values that are looked at, in each partition.
_PROBES = 1000
#: A few steps of arithmetic, such as centring, leave an error of so many roundings of a value.
_ROUNDINGS = {np.float32: 2, np.float64: 64}
#: Rounding is never more than this share of the rows' usual distance from the cutoff.
_MOST = 1e-4


def _were_single(values: Floats) -> bool:
    """Tell whether some values passed through float32, which leaves 0.7 as 0.699999988."""
    single = values.astype(np.float32)
    return bool((single == values).all() and (single.astype(str).astype(float) != values).any())


def probes(x: Floats) -> Floats:
    """Return some of the known values, evenly spread."""
    some = x[:: max(x.size // _PROBES, 1)]
    return some[np.isfinite(some)]


def rounding_at(at: float, values: Floats, spread: float) -> float:
    """Return how far rounding may have put one of some values from a cutoff that it equals.

    ``spread`` is the usual distance of a row from the cutoff.
    """
    with np.errstate(over="ignore"):
        single = _were_single(values) or _were_single(np.array([at]))
        as_single = abs(float(np.float32(at)) - at) if single else 0.0
    kind = np.float32 if single else np.float64
    error = float(np.finfo(kind).eps) * (abs(at) + _ROUNDINGS[kind] * spread)
    return max(min(error, _MOST * spread), as_single)


def _probes_of(table: Table) -> Floats:
    return probes(table.get("x"))


def rounding_in(table: Table, at: float) -> float:
    """Return the `rounding_at` a cutoff of a table's x. Times have none."""
    if table["x"].clock:
        return 0.0
    values = np.concatenate(table.each(_probes_of))
    return rounding_at(at, values, float(np.median(np.abs(values - at)))) if values.size else 0.0
