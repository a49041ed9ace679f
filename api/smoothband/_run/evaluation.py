"""Evaluate one group's estimator on the grid, or on a range of its points."""

from collections.abc import Callable
from functools import partial

import numpy as np

from smoothband._results.schema import POINT, POINT_2, Fields, arrays_of
from smoothband._results.status import explain_gaps
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas_off_main_thread

#: A picklable function from a slice of the grid to the fields there.
Evaluate = Callable[[slice], Fields]

#: Points evaluated at once, which bounds the memory of intermediate arrays. An `Evaluate` that
#: bounds it by itself may have a larger ``batch``.
BATCH = 1 << 15


def concatenated(pieces: list[Fields]) -> Fields:
    """Join the fields of consecutive slices of the grid."""
    fields = pieces[0]
    for name, (dims, _) in fields.items():
        if POINT in dims and len(pieces) > 1:
            joined = np.concatenate([piece[name][1] for piece in pieces], dims.index(POINT))
            fields[name] = dims, joined
    return fields


def evaluate_range(evaluate: Evaluate, start: int, stop: int) -> Fields:
    """Evaluate part of the grid, in batches."""
    batch = getattr(evaluate, "batch", BATCH)
    with np.errstate(all="ignore"), serial_blas_off_main_thread():
        pieces = [evaluate(slice(i, min(i + batch, stop))) for i in range(start, stop, batch)]
    fields = concatenated(pieces)
    arrays = arrays_of(fields)
    explain_gaps(arrays)
    return {name: (dims, arrays[name]) for name, (dims, _) in fields.items()}


def _blank_outside(evaluate: Evaluate, outside: np.ndarray, where: slice) -> Fields:
    fields, blank = evaluate(where), outside[where]
    for name, (dims, array) in fields.items():
        if name == "status":
            array[blank] = status.OUTSIDE_GROUP
        elif array.dtype.kind == "f" and dims in ((POINT,), (POINT, POINT_2)):
            # A covariance loses the row and the column of each such point.
            mask = blank if array.ndim == 1 else blank | blank[:, None]
            fields[name] = dims, np.where(mask, np.nan, array)
    return fields


def within_range(evaluate: Evaluate, points: Floats, sides: list[Sample]) -> Evaluate:
    """Make a group's fields NaN outside the range of its own rows."""
    outside = (points < sides[0].lowest) | (points > sides[-1].highest)
    return partial(_blank_outside, evaluate, outside)


def _add(evaluate: Evaluate, constants: Fields, where: slice) -> Fields:
    return evaluate(where) | constants


def with_constants(evaluate: Evaluate, constants: Fields) -> Evaluate:
    """Add fields that do not lie along the grid."""
    return partial(_add, evaluate, constants)


def failed_like(template: Fields) -> Fields:
    """Return the fields of a group that could not be fitted, from those of one that could."""
    out = {}
    for name, (dims, like) in template.items():
        blank = (
            status.GROUP_FAILED
            if name in ("status", "jump_status")
            else np.nan
            if like.dtype.kind == "f"
            else 0
        )
        out[name] = dims, np.full_like(like, blank)
    return out
