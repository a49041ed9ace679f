"""The parsed options of a conditional density."""

from dataclasses import dataclass
from math import comb
from typing import Any, Literal, get_args

import numpy as np

from smoothband._base import checks, limits
from smoothband._base.errors import show
from smoothband._base.settings import Settings, option
from smoothband._base.types import CompactKernel, Orders

ConditionalRule = Literal["mse-rot", "imse-rot"]
Spacing = Literal["even", "quantile"]
SELECTORS = get_args(ConditionalRule)


def _read_deriv_x(value: Any, columns: int) -> tuple[int, ...]:
    if np.ndim(value) == 0:
        order = checks.order("deriv_x", value)
        if order == 0 or columns == 1:
            return (order,) * columns
    elif len(value) == columns:
        return tuple(checks.order("deriv_x", order) for order in value)
    raise ValueError(
        f"deriv_x must hold one order for each of the {columns} columns of x; got {show(value)}."
    )


@dataclass(frozen=True)
class ConditionalSettings(Settings):
    """Options that the estimate and its selectors share."""

    deriv: int = option(checks.order)
    deriv_x: tuple[int, ...] = option(None)
    p: int = option(None)
    q: int = option(None)
    p_rbc: int = option(None)
    q_rbc: int = option(None)
    kernel: str = option(checks.kernel_among(CompactKernel))
    spacing: str = option(checks.among(Spacing), "even")

    @classmethod
    def of(
        cls,
        columns: int,
        *,
        deriv: int,
        deriv_x: Orders,
        p: int | None,
        q: int | None,
        p_rbc: int | None = None,
        q_rbc: int | None = None,
        kernel: str,
        spacing: str,
    ) -> "ConditionalSettings":
        """Fill in each order from the one below it, for an x of so many columns."""
        in_x = _read_deriv_x(deriv_x, columns)
        p = checks.order_from("p", p, "deriv", deriv)
        q = checks.order_from("q", q, "deriv_x", sum(in_x))
        p_rbc = checks.order_from("p_rbc", p_rbc, "p", p)
        q_rbc = checks.order_from("q_rbc", q_rbc, "q", q)
        size, remedy = comb(columns + q_rbc, columns), "Use fewer columns, or lower q and q_rbc."
        limits.check("The size of the polynomial basis in x", size, limits.BASIS, remedy)
        return cls(deriv, in_x, p, q, p_rbc, q_rbc, kernel, spacing)

    @property
    def code(self) -> int:
        """The engine's number for the kernel."""
        return checks.KERNELS[self.kernel]

    @property
    def orders(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The orders in y and in x of the estimate, and of its bias correction."""
        return (self.p, self.q), (self.p_rbc, self.q_rbc)
