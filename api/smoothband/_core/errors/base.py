"""What every kind of noise answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from smoothband._core.uncertainty import Uncertainty, Wanted
from smoothband_engine.runtime.jit import Floats

ScoresT = TypeVar("ScoresT")
WindowsT = TypeVar("WindowsT")

#: The source of the noise in a curve's own rows.
ROWS = "rows"


class Source(ABC, Generic[ScoresT]):
    """Something random that moves an estimate."""

    #: Two terms of an estimate can be correlated only if their sources have one name.
    name = ROWS

    @abstractmethod
    def uncertainty(self, scores: ScoresT, wanted: Wanted) -> list[Uncertainty]:
        """Return the uncertainty of the conventional estimate, and of the corrected one."""

    def ways(self) -> Sequence["Source[ScoresT]"]:
        """Return, under two ways of clustering, this source by each way and by their pairs."""
        return ()

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return the (..., a, b) covariances of points with (..., a or b, units) loadings."""
        return np.nan_to_num(first) @ np.nan_to_num(second).swapaxes(-1, -2)

    def correlation(self, first: ScoresT, second: ScoresT, k: int) -> Floats | None:
        """Return that of estimate k at two sets of points, for a source that has no units."""
        return None


class Noise(Source[ScoresT], Generic[ScoresT, WindowsT]):
    """The noise in a curve's rows, which decides its bandwidth as well as its errors."""

    #: What ``attrs["errors"]`` calls it.
    label = "independent"

    @abstractmethod
    def bend_variance(self, windows: WindowsT) -> Floats:
        """Return the variance of each term that the ladder probes, in each of its windows."""
