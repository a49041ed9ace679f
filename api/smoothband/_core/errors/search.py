"""The default errors, which are whatever a group's rows show: memory, shared values, or neither."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn

from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.serial.errors import Serial
from smoothband._core.errors.serial.scale import is_noiseless
from smoothband._core.errors.serial.series import LEAST_TIMES, Timeline, starts_like_times
from smoothband._core.errors.serial.spectrum import LEAST_CELLS
from smoothband._core.errors.serial.study import Study
from smoothband._core.errors.shared_values import SharedValues
from smoothband_engine.fit.values import count_values


class Unestimated(Errors):
    """A rule that becomes a kind of errors once it has seen a group's rows."""

    def combine(self, *_: Any) -> NoReturn:
        raise TypeError("These errors must first be estimated from the rows.")

    def bend_variance(self, *_: Any) -> NoReturn:
        self.combine()


@dataclass(frozen=True, kw_only=True)
class Search(Unestimated):
    """Looks for noise that the rows share beyond some ``base``."""

    base: Errors = Independent()
    #: When x is searched for memory: never; if it has one row at each step of a lattice; since it
    #: holds times; or since the caller says that there is some.
    memory: Literal["never", "on a lattice", "in time", "required"] = "never"

    @classmethod
    def of(cls, errors: str, *, timed: bool) -> "Search":
        """Return the search that ``errors="auto"`` or ``"serial"`` means, on a line."""
        return cls(
            memory="required" if errors == "serial" else "in time" if timed else "on a lattice"
        )

    def estimated_from(self, observed: Observed) -> Errors:
        sample, base = observed.sample, self.base.estimated_from(observed)
        required = self.memory == "required"
        if self.memory == "never" or (
            self.memory == "on a lattice" and not starts_like_times(sample)
        ):
            return SharedValues.over(base, observed)
        if not sample.in_memory and (times := count_values(sample)) > limits.GATHERED_TIMES:
            if required:
                remedy = "Call .compute() on the data, or pass blocks of time as cluster."
                what = 'With errors="serial" on partitioned data, the number of distinct times'
                limits.check(what, times, limits.GATHERED_TIMES, remedy)
            return replace(SharedValues.over(base, observed), unexamined=True)
        if not (study := self._study(observed)):
            return SharedValues.over(base, observed)
        serial = required or study.serial
        errors = Serial.of(observed, study) if serial else SharedValues.over(base, observed)
        return replace(errors, cycles=tuple(study.periods))

    def _study(self, observed: Observed) -> Study | None:
        """Return the study of a group as a series, if it is one."""
        timeline = Timeline.of(observed.sides, known=self.memory != "on a lattice")
        noiseless = timeline and all(map(is_noiseless, timeline.sides))
        study = Study.of(timeline, observed.seasons) if timeline and not noiseless else None
        if self.memory == "required" and not study:
            raise DataError(
                'errors="serial" needs noise in y, which here follows a smooth curve exactly.'
                if noiseless
                else f'Too few times: errors="serial" needs at least {LEAST_TIMES} distinct values '
                f"of x, {LEAST_CELLS} of them without a long gap or a cutoff between them."
            )
        return study
