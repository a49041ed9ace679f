"""Which kind of noise a regression has."""

from typing import Literal

from smoothband._core.noise.by_cluster import ByCluster
from smoothband._core.noise.by_row import ByRow, Observed
from smoothband._core.noise.by_value import ByValue
from smoothband._core.noise.clustered import Clustered
from smoothband._core.noise.independent import Independent
from smoothband._core.noise.residuals import Vce
from smoothband_engine.fit.sample import Sample

#: What the option ``errors`` takes.
Errors = Literal["auto", "independent"]
#: The kinds that `smooth` starts from.
KINDS: dict[str, type[ByRow]] = {"independent": Independent, "clustered": Clustered}


def noise_of_smooth(observed: Observed, errors: str) -> ByRow:
    """Return the noise of one group in `smooth`."""
    noise = KINDS["clustered" if observed.vce.clustered else "independent"](observed)
    return ByValue.over(noise) if errors == "auto" else noise


def noise_of_papers(sample: Sample, vce: Vce) -> ByRow:
    """Return the noise of one group in `lprobust` and its selectors."""
    return (ByCluster if vce.clustered else ByRow)(Observed(sample, [sample], vce))
