"""The parsed options of a local polynomial density."""

from dataclasses import dataclass
from typing import Literal, get_args

from smoothband._base import checks
from smoothband._base.settings import Settings, option
from smoothband._base.types import (
    CompactKernel,
)

DensityRule = Literal["mse-dpi", "imse-dpi", "mse-rot", "imse-rot"]
SELECTORS = get_args(DensityRule)
#: Rows and distinct values that a window must reach, beyond the order.
LEAST_ROWS = 21


@dataclass(frozen=True)
class DensitySettings(Settings):
    """Options that the estimate and its selectors share."""

    p: int = option(checks.order, 2)
    deriv: int = option(checks.order, 1)
    kernel: str = option(checks.kernel_among(CompactKernel), "triangular")
    masspoints: bool = option(checks.flag, True)
    regularize: bool = option(checks.flag, True)
    nlocalmin: int | None = option(checks.integer, None)
    nuniquemin: int | None = option(checks.integer, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.at_least("p", self.p, "deriv", self.deriv)

    @property
    def code(self) -> int:
        """The engine's number for the kernel."""
        return checks.KERNELS[self.kernel]

    @property
    def least(self) -> dict[str, int]:
        """``nlocalmin`` and ``nuniquemin``, with their defaults filled in."""
        counts = {"nlocalmin": self.nlocalmin, "nuniquemin": self.nuniquemin}
        return {
            name: LEAST_ROWS + self.p if count is None else count for name, count in counts.items()
        }


def default_deriv(deriv: int | None, p: int) -> int:
    """Return the derivative of the CDF to estimate: by default the density, if the order allows."""
    return min(1, checks.order("p", p)) if deriv is None else deriv
