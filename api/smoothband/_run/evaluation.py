"""Evaluate one group on a range of the grid's points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smoothband._core.uncertainty import Wanted
from smoothband._results.schema import POINT, Fields, arrays_of
from smoothband._results.status import explain_gaps
from smoothband._run.estimator import Batch, Evaluated
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas_off_main_thread


@dataclass(frozen=True)
class Evaluation:
    """All that a worker needs to evaluate one group."""

    evaluate: Callable[[Batch], Evaluated]
    points: Floats
    wanted: Wanted
    batch_size: int

    def at(self, where: slice) -> Evaluated:
        """Evaluate one batch, and give every NaN a status."""
        with np.errstate(all="ignore"), serial_blas_off_main_thread():
            evaluated = self.evaluate(Batch(self.points[where], where, self.wanted))
        arrays = arrays_of(evaluated.fields)
        explain_gaps(arrays)
        fields = {name: (dims, arrays[name]) for name, (dims, _) in evaluated.fields.items()}
        return replace(evaluated, fields=fields)

    def fields(self, start: int, stop: int) -> Fields:
        """Evaluate part of the grid, in batches."""
        firsts = range(start, stop, self.batch_size)
        return concatenated(
            [self.at(slice(i, min(i + self.batch_size, stop))).fields for i in firsts]
        )


def concatenated(pieces: list[Fields]) -> Fields:
    """Join the fields of consecutive slices of the grid."""
    fields = pieces[0]
    for name, (dims, _) in fields.items():
        if POINT in dims and len(pieces) > 1:
            joined = np.concatenate([piece[name][1] for piece in pieces], dims.index(POINT))
            fields[name] = dims, joined
    return fields


def failed_like(template: Fields) -> Fields:
    """Return the fields of a group that could not be fitted, from those of one that could."""
    out = {}
    for name, (dims, like) in template.items():
        blank = np.nan if like.dtype.kind == "f" else 0
        failed = status.GROUP_FAILED if name in ("status", "jump_status") else blank
        out[name] = dims, np.full_like(like, failed)
    return out
