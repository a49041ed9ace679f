"""Which kind of noise a regression has."""

from typing import Literal, NamedTuple

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._core.noise.by_cluster import ByCluster
from smoothband._core.noise.by_row import ByRow, Observed
from smoothband._core.noise.by_value import ByValue
from smoothband._core.noise.clustered import Clustered
from smoothband._core.noise.independent import Independent
from smoothband._core.noise.residuals import Vce
from smoothband._core.noise.serial.noise import Serial
from smoothband._core.noise.serial.scale import is_noiseless
from smoothband._core.noise.serial.series import LEAST_TIMES, Timeline, starts_like_times
from smoothband._core.noise.serial.spectrum import LEAST_CELLS
from smoothband._core.noise.serial.study import Study
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import count_values
from smoothband_engine.runtime.jit import Floats

#: What the option ``errors`` takes.
Errors = Literal["auto", "independent", "serial"]
#: The kinds that `smooth` starts from.
KINDS: dict[str, type[ByRow]] = {"independent": Independent, "clustered": Clustered}


class Found(NamedTuple):
    """The noise of one group in `smooth`, and what else the search for it showed."""

    noise: ByRow
    #: The periods of the cycles in a series.
    cycles: Floats = np.empty(0)
    #: Whether it is a series too long to be gathered from partitions, and so was not searched.
    unexamined: bool = False


def _study(observed: Observed, errors: str) -> Study | None:
    """Return the study of a group as a series, if it is one."""
    timeline = Timeline.of(observed.sides, known=observed.timed or errors == "serial")
    noiseless = timeline and all(map(is_noiseless, timeline.sides))
    study = Study.of(timeline, observed.seasons) if timeline and not noiseless else None
    if errors == "serial" and not study:
        raise DataError(
            'errors="serial" needs noise in y, which here follows a smooth curve exactly.'
            if noiseless
            else f'Too few times: errors="serial" needs at least {LEAST_TIMES} distinct values of '
            f"x, {LEAST_CELLS} of them without a long gap or a cutoff between them."
        )
    return study


def noise_of_smooth(observed: Observed, errors: str) -> Found:
    """Return the noise of one group in `smooth`."""
    sample, clustered = observed.sample, observed.vce.clustered
    noise = KINDS["clustered" if clustered else "independent"](observed)
    if errors == "independent":
        return Found(noise)
    if (
        clustered
        or isinstance(observed.sides[0], Ring)
        or not (errors == "serial" or observed.timed or starts_like_times(sample))
    ):
        return Found(ByValue.over(noise))
    if not sample.in_memory and (times := count_values(sample)) > limits.GATHERED_TIMES:
        if errors == "serial":
            remedy = "Call .compute() on the data, or pass blocks of time as cluster."
            what = 'With errors="serial" on partitioned data, the number of distinct times'
            limits.check(what, times, limits.GATHERED_TIMES, remedy)
        return Found(ByValue.over(noise), unexamined=True)
    if not (study := _study(observed, errors)):
        return Found(ByValue.over(noise))
    serial = errors == "serial" or study.serial
    return Found(Serial(noise, study) if serial else ByValue.over(noise), study.periods)


def noise_of_papers(sample: Sample, vce: Vce) -> ByRow:
    """Return the noise of one group in `lprobust` and its selectors."""
    return (ByCluster if vce.clustered else ByRow)(Observed(sample, [sample], vce))
