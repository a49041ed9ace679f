"""The parsed options of a regression, and the variance types as data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

from smoothband._base import checks
from smoothband._base.errors import warn
from smoothband._base.settings import Settings, option
from smoothband._base.types import (
    AnyKernel,
)
from smoothband._core.scores.residuals import VCES, Vce
from smoothband_engine.sums.tree import NEIGHBOURS

RegressionRule = Literal["mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "ce-dpi", "ce-rot"]
VceName = Literal["nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3", "nncluster"]
SELECTORS = get_args(RegressionRule)
PILOT_CONSTANTS = {"epanechnikov": 2.34, "triangular": 2.576, "uniform": 1.843, "gaussian": 1.06}


_WITH_CLUSTERS = {"nn": "cr1", "hc0": "cr1", "hc1": "cr1", "hc2": "cr2", "hc3": "cr3"}


def read_vce(value: str, clustered: bool) -> str:
    """Return the variance type that a name means, with clusters or without."""
    vce = checks.choice("vce", value, VCES)
    if VCES[vce].clustered and not clustered:
        raise ValueError(f"vce={vce!r} needs cluster=, the label of each row's cluster.")
    if clustered and vce in ("hc0", "hc1"):
        warn(f"With cluster, vce={vce!r} becomes 'cr1'.")
    return _WITH_CLUSTERS.get(vce, vce) if clustered else vce


@dataclass(frozen=True)
class RegressionSettings(Settings):
    """Options that the fit and its selectors share."""

    p: int = option(checks.order, 1)
    deriv: int = option(checks.order, 0)
    kernel: str = option(checks.kernel_among(AnyKernel), "epanechnikov")
    bwcheck: int | None = option(checks.count_or_none, 21)
    bwregul: float = option(partial(checks.positive, zero=True), 1.0)
    imsegrid: int = option(checks.imsegrid, 30)
    vce: str = option(checks.among(VceName), "nn")
    nnmatch: int = option(checks.count, 3)
    interior: bool = option(checks.flag, False)
    standardize: bool = option(checks.flag, True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variance.residual != NEIGHBOURS:
            self.warn_of_unused(f"with vce={self.vce!r}", "nnmatch")

    @property
    def q(self) -> int:
        """The order of the bias correction."""
        return self.p + 1

    @property
    def of_level(self) -> "RegressionSettings":
        """The settings that fit the curve itself, with as many orders to spare."""
        return replace(self, p=self.p - self.deriv, deriv=0) if self.deriv else self

    @property
    def code(self) -> int:
        """The engine's number for the kernel."""
        return checks.KERNELS[self.kernel]

    @property
    def variance(self) -> Vce:
        """The variance type."""
        return VCES[self.vce]

    @property
    def purpose(self) -> str:
        """How a refusal names the fit."""
        return f"a fit of order p={self.p} with its bias correction"

    def least_rows(self, selects: bool) -> int:
        """Return the rows that a fit needs, with its selector or without."""
        return self.q + (5 if selects else 1)
