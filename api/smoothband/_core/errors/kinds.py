"""Which kind of noise a regression has."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from smoothband._base import limits
from smoothband._base.errors import DataError
from smoothband._core.errors.by_cluster import ByCluster
from smoothband._core.errors.by_row import ByRow, MeanWindows, Observed
from smoothband._core.errors.by_value import ByValue
from smoothband._core.errors.clustered import Clustered
from smoothband._core.errors.independent import Independent
from smoothband._core.errors.residuals import MeanScores, Vce
from smoothband._core.errors.serial.noise import Serial
from smoothband._core.errors.serial.scale import is_noiseless
from smoothband._core.errors.serial.series import LEAST_TIMES, Timeline, starts_like_times
from smoothband._core.errors.serial.spectrum import LEAST_CELLS
from smoothband._core.errors.serial.study import Study
from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.fit.ring import Ring
from smoothband_engine.fit.sample import Sample
from smoothband_engine.fit.values import count_values
from smoothband_engine.runtime.jit import Floats, Ints

#: What the option ``errors`` takes.
Errors = Literal["auto", "independent", "serial"]
Kinds = dict[str, Callable[[Observed], ByRow]]
#: The kinds that `smooth` starts from.
KINDS: Kinds = {"independent": Independent, "clustered": Clustered}


class _AsInPapers(ByRow):
    """The papers' sandwiches as they stand, with the freedom and the flags of another kind."""

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self._usual = KINDS["clustered" if observed.vce.clustered else "independent"](observed)
        self._papers = (ByCluster if observed.vce.clustered else ByRow)(observed)
        self.label = self._usual.label

    def units(self) -> Ints | None:
        return self._usual.units()

    def bend_variance(self, windows: MeanWindows) -> Floats:
        return self._usual.bend_variance(windows)

    def sandwiches(self, scores: MeanScores, wanted: Wanted) -> list[Uncertainty]:
        usual, papers = (
            self._usual.sandwiches(scores, Wanted()),
            self._papers.sandwiches(scores, wanted),
        )
        return [
            replace(own, df=other.df, status=other.status)
            for own, other in zip(papers, usual, strict=True)
        ]


#: Those of a fuzzy jump, which needs variances that are quadratic in y.
AS_IN_PAPERS: Kinds = dict.fromkeys(KINDS, _AsInPapers)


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


def noise_of_smooth(observed: Observed, errors: str, kinds: Kinds = KINDS) -> Found:
    """Return the noise of one group in `smooth`."""
    sample, clustered = observed.sample, observed.vce.clustered
    noise = kinds["clustered" if clustered else "independent"](observed)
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
