"""The parsed options of a kernel density."""

from dataclasses import dataclass
from typing import Literal, get_args

from smoothband._base import checks
from smoothband._base.settings import Settings, option
from smoothband._base.types import CurvatureKernel

KernelDensityRule = Literal["mse-dpi", "imse-dpi", "imse-rot", "ce-dpi", "ce-rot"]
SELECTORS = get_args(KernelDensityRule)


@dataclass(frozen=True)
class KernelDensitySettings(Settings):
    """Options that the estimate and its selectors share."""

    kernel: str = option(checks.kernel_among(CurvatureKernel))
    bwcheck: int | None = option(checks.count_or_none, 21)
    imsegrid: int = option(checks.imsegrid, 30)
    compat: bool = option(checks.flag, False)
