"""The parsed options of a conditional density."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from smoothband import _limits, _options
from smoothband._errors import show


def _read_deriv_x(value: Any, columns: int) -> tuple[int, ...]:
    if np.ndim(value) == 0:
        order = _options.order("deriv_x", value)
        if order == 0 or columns == 1:
            return (order,) * columns
    elif len(value) == columns:
        return tuple(_options.order("deriv_x", order) for order in value)
    raise ValueError(
        f"deriv_x must hold one order for each of the {columns} columns of x; got {show(value)}."
    )


def _read_order(given: dict[str, Any], name: str, other: str, least: int) -> int:
    order = least + 1 if given.get(name) is None else _options.order(name, given[name])
    _options.at_least(name, order, other, least)
    return order


@dataclass(frozen=True)
class Settings:
    """Options that the estimate and its selectors share."""

    deriv: int
    deriv_x: tuple[int, ...]
    p: int
    q: int
    p_rbc: int
    q_rbc: int
    kernel: str

    @classmethod
    def read(cls, given: dict[str, Any], columns: int) -> "Settings":
        """Check the caller's values, given by name."""
        deriv = _options.order("deriv", given["deriv"])
        deriv_x = _read_deriv_x(given["deriv_x"], columns)
        p, q = (
            _read_order(given, "p", "deriv", deriv),
            _read_order(given, "q", "deriv_x", sum(deriv_x)),
        )
        p_rbc, q_rbc = _read_order(given, "p_rbc", "p", p), _read_order(given, "q_rbc", "q", q)
        size, remedy = comb(columns + q_rbc, columns), "Use fewer columns, or lower q and q_rbc."
        _limits.check("The size of the polynomial basis in x", size, _limits.BASIS, remedy)
        kernel = _options.kernel(given["kernel"], _options.COMPACT_KERNELS)
        return cls(deriv, deriv_x, p, q, p_rbc, q_rbc, kernel)

    @property
    def code(self) -> int:
        """The engine's number for the kernel."""
        return _options.KERNELS[self.kernel]

    @property
    def orders(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The orders in y and in x of the estimate, and of its bias correction."""
        return (self.p, self.q), (self.p_rbc, self.q_rbc)
