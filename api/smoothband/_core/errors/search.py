"""The default errors, which are whatever a group's rows show: memory, shared values, or neither."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NoReturn

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._core.errors.base import Errors, Observed
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.serial.errors import Serial
from smoothband._core.errors.serial.scale import are_noiseless
from smoothband._core.errors.serial.series import (
    LEAST_TIMES,
    Timeline,
    numbers_its_times,
    starts_like_times,
    times_of,
)
from smoothband._core.errors.serial.spectrum import LEAST_CELLS
from smoothband._core.errors.serial.study import Study, study_each
from smoothband._core.errors.shared_values import SharedValues
from smoothband_engine.fit.values import Values, count_values
from smoothband_engine.runtime.threads import even_blocks, map_on_threads

#: The most series that are studied at once, which keeps their work in the cache.
_SERIES_AT_ONCE = 64
#: The most cells in all of them.
_CELLS_AT_ONCE = 1 << 17
#: The reasons why a series has no study, for a caller who requires one.
_NOISELESS = 'errors="serial" needs noise in y, which here follows a smooth curve exactly.'
_TOO_FEW = (
    f'Too few times: errors="serial" needs at least {LEAST_TIMES} distinct values '
    f"of x, {LEAST_CELLS} of them without a long gap or a cutoff between them."
)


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
    #: When x is searched for memory: never; if it numbers the steps of a lattice; since it
    #: holds times; or since the caller says that there is some.
    memory: Literal["never", "on a lattice", "in time", "required"] = "never"

    @property
    def may_have_memory(self) -> bool:  # type: ignore[override]
        return self.memory != "never"

    @classmethod
    def of(cls, errors: str, *, timed: bool) -> "Search":
        """Return the search that ``errors="auto"`` or ``"serial"`` means, on a line."""
        return cls(
            memory="required" if errors == "serial" else "in time" if timed else "on a lattice"
        )

    def estimated_from(self, observed: Observed) -> Errors:
        (errors,) = self.estimated_from_each([observed])
        if isinstance(errors, DataError):
            raise errors
        return errors

    def estimated_from_each(self, groups: Sequence[Observed]) -> list[Errors | DataError]:
        """Study the groups that have the same times and weights together."""
        errors, times = dict[int, Errors | DataError](), dict[int, list[Values]]()
        alike: dict[tuple[Hashable, bool], list[int]] = {}
        for k, group in enumerate(groups):
            known = self.memory != "on a lattice"
            searched = self.memory != "never" and (known or starts_like_times(group.sample))
            if not searched:
                errors[k] = found = self._without_memory(group)
                searched = not known and numbers_its_times(group.sample, shared=found.shared)
                known = True
            if searched and self._too_long_to_gather(group):
                errors[k] = replace(self._without_memory(group), unexamined=True)
            elif searched:
                times[k] = times_of(group.sides)
                key = (group.seasons, Timeline.key(times[k])) if len(groups) > 1 else None
                alike.setdefault((key, known), []).append(k)
        for (_, known), members in alike.items():
            series, seasons = [times[k] for k in members], groups[members[0]].seasons
            for k, study in zip(members, _studies(series, seasons, known=known), strict=True):
                errors[k] = self._shown_by(study, groups[k])
        return [errors[k] for k in range(len(groups))]

    def _without_memory(self, group: Observed) -> Errors:
        errors = SharedValues.over(self.base.estimated_from(group), group)
        return replace(errors, may_have_grain=True)

    def _too_long_to_gather(self, group: Observed) -> bool:
        """Tell whether partitioned rows have too many times, and refuse if memory is required."""
        if group.sample.in_memory:
            return False
        times = count_values(group.sample)
        if self.memory == "required":
            remedy = "Call .compute() on the data, or pass blocks of time as cluster."
            what = 'With errors="serial" on partitioned data, the number of distinct times'
            limits.check(what, times, limits.GATHERED_TIMES, remedy)
        return times > limits.GATHERED_TIMES

    def _shown_by(self, study: Study | str, group: Observed) -> Errors | DataError:
        required = self.memory == "required"
        if isinstance(study, str):
            return DataError(study) if required else self._without_memory(group)
        if required or study.serial:
            return Serial.of(group, study)
        return replace(self._without_memory(group), cycles=study.periods)


def _studies(
    series: list[list[Values]], seasons: tuple[float, ...], *, known: bool
) -> list[Study | str]:
    """Return the study of each series with one timeline, or the reason why it has none."""
    if not (timeline := Timeline.of(series[0], known=known)):
        return [_TOO_FEW] * len(series)
    at_once = min(max(_CELLS_AT_ONCE // timeline.cells, 1), _SERIES_AT_ONCE)
    batches = [series[block] for block in even_blocks(len(series), at_once)]
    studied = map_on_threads(partial(_study_noisy, timeline, seasons), batches)
    return [study for batch in studied for study in batch]


def _study_noisy(
    timeline: Timeline, seasons: tuple[float, ...], series: list[list[Values]]
) -> list[Study | str]:
    """Study the series that have noise, and give the reason for each that has no study."""
    by_side = zip(timeline.sides, zip(*series, strict=True), strict=True)
    means = [side.means(times) for side, times in by_side]
    noisy = np.flatnonzero(~np.all(list(map(are_noiseless, timeline.sides, means)), axis=0))
    studies: list[Study | str] = [_NOISELESS] * len(series)
    if noisy.size:
        means = means if noisy.size == len(series) else [y[noisy] for y in means]
        studied = study_each(timeline, [series[k] for k in noisy], means, seasons)
        for k, study in zip(noisy, studied, strict=True):
            studies[k] = study or _TOO_FEW
    return studies
