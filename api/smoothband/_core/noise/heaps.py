"""The noise that heaps add to a density."""

from dataclasses import dataclass

import numpy as np

from smoothband_engine.runtime.jit import Floats

#: A heap is near a window if it lies within this many of its lengths.
_DRAINED = 2


@dataclass(frozen=True)
class Heaps:
    """The tied values of heaped data."""

    #: Those that are spikes.
    spikes: Floats
    #: Every value that is known, and its mass as a share of the total.
    values: Floats
    masses: Floats

    def noise(self, left: Floats, right: Floats) -> Floats:
        """Return the variance that heaps add to a bend, by falling in one bin or the next."""
        # A heap also drains the values around it, so the next one to each side counts if near.
        spikes, reach = np.r_[-np.inf, self.spikes, np.inf], _DRAINED * (right - left)
        left = np.maximum(spikes[np.searchsorted(spikes, left) - 1], left - reach)
        right = np.minimum(spikes[np.searchsorted(spikes, right, "right")], right + reach)
        first = np.searchsorted(self.values, left)
        last = np.searchsorted(self.values, right, "right")
        ends = np.column_stack([first, last]).ravel()
        largest = np.maximum.reduceat(np.append(self.masses, 0.0), ends)[::2]
        return np.where(last > first, largest**2, 0.0)

    def within(self, points: Floats, h: Floats) -> Floats:
        """Tell which windows hold a spike."""
        return np.searchsorted(self.spikes, points - h) < np.searchsorted(self.spikes, points + h)
