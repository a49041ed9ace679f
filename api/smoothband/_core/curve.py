"""An estimate with its windows: a `Fit` until its errors are computed, and then a `Curve`."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from smoothband._base.tuning import Tuning
from smoothband._core.bands import Shape
from smoothband._core.estimate import LinearEstimate
from smoothband._core.uncertainty import Covariance, Uncertainty, Wanted
from smoothband._results.schema import ESTIMATES, POINT, POINT_2, Fields, arrays_of, on
from smoothband._results.status import explain_gaps
from smoothband_engine.data import status
from smoothband_engine.runtime.jit import Floats, Ints

#: What a result keeps of each side's limit at a cutoff.
_LIMITS = ("estimate", "estimate_bc", "se_rbc", "df", "h", "eff_n")


@dataclass(frozen=True)
class RibbonTuning(Tuning):
    """How the estimate is kept inside its interval."""

    #: The estimate stays within this many robust errors of the corrected one, which is inside every
    #: interval of 90% or more.
    most_errors: float = 1.6
    #: Up to this share of that distance, the estimate is not moved at all.
    unmoved_share: float = 0.7


RIBBON = RibbonTuning()


class Windows(NamedTuple):
    """What a result says of each point's window."""

    h: Floats
    #: The bandwidth of the bias estimate, for a method that has one.
    b: Floats | None
    eff_n: Ints
    status: Ints


class Fit(NamedTuple):
    """An estimate whose errors are still to be computed."""

    estimate: LinearEstimate
    windows: Windows

    @classmethod
    def joined(cls, fits: list["Fit"], positions: list[Ints]) -> "Fit":
        """Put together fits that each serve some of the points."""
        if len(fits) == 1:
            return fits[0]
        order = np.argsort(np.concatenate(positions))
        placed = (
            fit.estimate.placed(at, order.size) for fit, at in zip(fits, positions, strict=True)
        )
        columns = [
            None if pieces[0] is None else np.concatenate(pieces)[order]
            for pieces in zip(*(fit.windows for fit in fits), strict=True)
        ]
        return cls(reduce(add, placed), Windows._make(columns))

    def measured(self, wanted: Wanted) -> "Curve":
        """Compute the errors."""
        conventional, robust = parts = self.estimate.uncertainty(wanted)
        bits = self.windows.status | conventional.status | robust.status
        return Curve(self.estimate.values, parts, self.windows._replace(status=bits))


def estimate_fields(values: Floats, uncertainties: list[Uncertainty]) -> Fields:
    """Return both estimates under their names, with their errors."""
    fields: Fields = {}
    for (estimate, se, cov), value, part in zip(ESTIMATES, values, uncertainties, strict=True):
        fields |= on(**{estimate: value, se: part.se})
        if part.cov is not None:
            fields[cov] = (POINT, POINT_2), part.cov
    df = uncertainties[-1].df
    return fields if df is None else fields | on(df=df)


class Jump(NamedTuple):
    """The right limit of a curve less the left."""

    fields: Fields
    #: That of the conventional and the corrected jump, each as one point.
    uncertainties: list[Uncertainty]


@dataclass(frozen=True)
class Curve:
    """The conventional and the bias-corrected estimate, with their errors."""

    values: Floats
    uncertainties: list[Uncertainty]
    windows: Windows

    def fields(self) -> Fields:
        """Return the variables of a result."""
        windows = {name: line for name, line in self.windows._asdict().items() if line is not None}
        return estimate_fields(self.values, self.uncertainties) | on(**windows)

    def room(self, shape: Shape, level: float) -> Floats:
        """Return the least and the greatest estimate that lie well inside each interval."""
        critical = min(RIBBON.most_errors, 0.98 * NormalDist().inv_cdf((1 + level) / 2))
        return shape.ends(self.values[1], self.uncertainties[1].se, critical).T

    def inside_ribbon(self, shape: Shape, level: float) -> "Curve":
        """Move the estimate towards the corrected one, where it would near an end of the interval.

        Its bias is then significant, and wherever the interval covers, the move lowers its error.
        """
        estimate, corrected = self.values
        low, high = self.room(shape, level)
        gap = estimate - corrected
        room = np.where(gap < 0, low, high) - corrected
        excess = (gap / room - RIBBON.unmoved_share) / (1 - RIBBON.unmoved_share)
        moved = corrected + room * (
            RIBBON.unmoved_share + (1 - RIBBON.unmoved_share) * np.tanh(excess)
        )
        moved = np.where(room == 0, corrected, np.where(excess > 0, moved, estimate))
        return replace(self, values=np.array([moved, corrected]))

    def around_line(self, adjust: float) -> "Curve":
        """Widen the interval towards an estimate whose window the caller has widened.

        The corrected fit swings at such a width. Moving the estimate to it would undo the calm.
        """
        conventional, robust = self.uncertainties
        unmoved = RIBBON.unmoved_share * RIBBON.most_errors
        needed = min(adjust - 1, 1) * np.abs(self.values[0] - self.values[1]) / unmoved
        se = np.where(needed > robust.se, needed, robust.se)
        return replace(self, uncertainties=[conventional, robust.with_se(se)])

    def flagged(self, bits: Ints) -> "Curve":
        """Add to the status."""
        return replace(self, windows=self.windows._replace(status=self.windows.status | bits))

    def zeroed(self, mask: np.ndarray, se: Floats) -> "Curve":
        """Give some points the value 0 and the status ``sparse``, with the errors ``se``."""
        if not mask.any():
            return self
        parts = [part.replaced(mask, se, cov=0.0) for part in self.uncertainties]
        windows = self.windows._replace(status=np.where(mask, status.SPARSE, self.windows.status))
        return Curve(np.where(mask, 0.0, self.values), parts, windows)

    def blanked(self, mask: np.ndarray, cause: int) -> "Curve":
        """Make some points NaN, with a status that says why."""
        if not mask.any():
            return self
        _, _, eff_n, bits = self.windows
        h, b, df = (
            None if line is None else np.where(mask, np.nan, line)
            for line in (self.windows.h, self.windows.b, self.uncertainties[-1].df)
        )
        parts = [replace(p.replaced(mask, np.nan, cov=np.nan), df=df) for p in self.uncertainties]
        windows = Windows._make([h, b, eff_n, np.where(mask, cause, bits)])
        return Curve(np.where(mask, np.nan, self.values), parts, windows)

    def jump(self) -> Jump:
        """Return the second of two points less the first. They must have their covariance."""
        limits = arrays_of(self.fields())
        explain_gaps(limits)
        loadings = self.uncertainties[-1].loadings.values()
        shared = any((lines != 0).all(axis=0).any() for lines in loadings)
        shared |= self.uncertainties[-1].pooled
        values, parts = [], []
        for (estimate, se, cov), part in zip(ESTIMATES, self.uncertainties, strict=True):
            left, right = (
                Uncertainty(limits[se][[k]], df=limits["df"][[k]] if "df" in limits else None)
                for k in (0, 1)
            )
            gap = right.less(left, Covariance(limits[cov][0, 1] + limits[cov][1, 0]), shared=shared)
            moves = {name: np.diff(lines, axis=0) for name, lines in part.whole_loadings().items()}
            values.append(np.diff(limits[estimate]))
            parts.append(replace(gap, loadings=moves))
        jump = arrays_of(estimate_fields(np.array(values), parts))
        jump["status"] = np.bitwise_or.reduce(limits["status"], keepdims=True)
        fields = on(("side",), **{f"side_{n}": limits[n] for n in _LIMITS if n in limits})
        fields |= on((), **{f"jump_{name}": line.reshape(()) for name, line in jump.items()})
        return Jump(fields, parts)
