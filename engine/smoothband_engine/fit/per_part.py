"""Something that is computed from each part of a sample, and stays where that part lies."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

Value = TypeVar("Value")
Answer = TypeVar("Answer")


class PerPart(Generic[Value]):
    """One value for each part. This class holds that of the one part in memory.

    On partitions the values take no memory: every question computes them again from the rows.
    So a step must give the same value each time that it is taken.
    """

    def __init__(self, value: Value) -> None:
        self._value = value

    def each(self, ask: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Return ``ask(value, *args)`` for every part: one round trip, on a cluster."""
        return [ask(self._value, *args)]

    def total(self, ask: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """Return the sum of ``ask(value, *args)`` over the parts, for answers that may be large."""
        return ask(self._value, *args)

    def changed(self, change: Callable[..., Answer], *args: Any) -> "PerPart[Answer]":
        """Return the values ``change(value, *args)``."""
        return PerPart(change(self._value, *args))
