"""How h and b follow from the caller's values, a selector, ``rho`` and ``bwcheck``.

Regression and the kernel density share these rules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.settings import Settings, option
from smoothband._base.types import Bandwidth
from smoothband._input.columns import Column
from smoothband._input.grid import Grid, per_point, window_of
from smoothband._results.schema import Fields, on, stack
from smoothband._run.groups import Group
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints

ADAPTIVE = "adaptive"


class Selection(NamedTuple):
    """A selector's bandwidths: one pair for all points, or one for each."""

    h: Floats
    #: The second bandwidth: b, or the conditional density's hx. None for a method without.
    b: Any
    status: Ints
    diagnostics: Fields | None = None


#: A selector with whatever it shares between points settled.
Selector = Callable[[Floats], Selection]


#: Gives the status of bandwidths at some points, such as ``oversmoothed``.
Judge = Callable[[Floats, Floats], Ints]


def floor(sample: Sample, points: Floats, bwcheck: int | None) -> Floats:
    """Return the least bandwidth that reaches ``bwcheck`` rows."""
    return np.zeros(points.size) if bwcheck is None else sample.nearest(points, bwcheck)


def needs_verdict(h: Any, bwselect: str | None) -> bool:
    """Tell whether h comes from a selector of the papers, in this call or in an earlier one."""
    if h is not None:
        bwselect = h.attrs.get("bwselect") if isinstance(h, xr.Dataset) else None
    return bwselect not in (None, "manual", ADAPTIVE)


def default_selector(bwselect: str | None, grid: Grid) -> str:
    """Return the selector asked for, or the default for this grid."""
    return bwselect or ("mse-dpi" if grid.size == 1 else "imse-dpi")


def read_selectors(bwselect: Any, known: tuple[str, ...]) -> tuple[str, tuple[str, ...], dict]:
    """Return a selector function's ``bwselect``, the selectors it means, and their coordinate."""
    name = checks.choice("bwselect", bwselect, (*known, ADAPTIVE, "all"))
    if name != "all":
        return name, (name,), {}
    return name, known, {"bwselect": np.array(known, dtype=object)}


def stack_selectors(fields: list[Fields]) -> Fields:
    """Join several selectors' fields along ``bwselect``. One alone gets no such dimension."""
    return fields[0] if len(fields) == 1 else stack("bwselect", fields)


@dataclass(frozen=True)
class Selecting:
    """Evaluates one group's selectors on a slice of the grid."""

    sample: Sample
    #: The kernel whose window ``eff_n`` counts.
    kernel: int
    points: Floats
    selectors: Sequence[Selector]
    diagnose: Callable[[Floats], Fields] | None = None

    def _fields(self, points: Floats, chosen: Selection) -> Fields:
        b = {} if chosen.b is None else {"b": chosen.b}
        count = self.sample.count(self.kernel, points, chosen.h)
        return on(h=chosen.h, **b, eff_n=count, status=chosen.status)

    def __call__(self, where: slice) -> Fields:
        points = self.points[where]
        chosen = [select(points) for select in self.selectors]
        fields = stack_selectors([self._fields(points, own) for own in chosen])
        if self.diagnose:
            fields |= chosen[0].diagnostics or self.diagnose(points)
        return fields


@dataclass(frozen=True)
class Request(Settings):
    """The caller's ``h``, ``b`` and ``rho``."""

    h: Bandwidth | None = option(None, None)
    b: Bandwidth | None = option(None, None)
    rho: float = option(partial(checks.positive, zero=True), 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.b is not None:
            self.warn_of_unused("when b is given", "rho")
        elif self.rho == 0 and isinstance(self.h, xr.Dataset):
            # The selector's own b comes from the result that h came from.
            object.__setattr__(self, "b", self.h)

    @property
    def selects(self) -> bool:
        """Whether a selector must run."""
        return self.h is None or (self.b is None and self.rho == 0)

    def read_selector(self, bwselect: Any, known: tuple[str, ...]) -> str | None:
        """Return the selector that the caller named, if one will run."""
        name = None if bwselect is None else checks.choice("bwselect", bwselect, (*known, ADAPTIVE))
        checks.unused("when h is given", bwselect=name is not None and not self.selects)
        return name if self.selects else None

    def settle(
        self,
        column: Column,
        grid: Grid,
        group: Group | None,
        select: Callable[[], Selector],
        judge: Judge | None = None,
    ) -> "Bandwidths":
        """Read the given values for one group, and settle the selector if one is needed."""
        h = None if self.h is None else per_point("h", self.h, column, grid, group)
        b = None if self.b is None else per_point("b", self.b, column, grid, group)
        chosen = [isinstance(value, xr.Dataset) for value in (self.h, self.b)]
        own_h = h is not None and not chosen[0]
        own_b = own_h and self.rho > 0 if b is None else not chosen[1]
        return Bandwidths(h, b, self.rho, select() if self.selects else None, own_h, own_b, judge)


@dataclass(frozen=True)
class Bandwidths:
    """The source of each point's h and b."""

    h: Floats | None
    b: Floats | None
    rho: float
    selector: Selector | None
    #: Whether h, and b, are the caller's own numbers, whose raising must be reported.
    own_h: bool
    own_b: bool
    judge: Judge | None

    @cached_property
    def equal(self) -> bool:
        """Whether b is h at every point."""
        if self.b is None:
            return self.rho == 1
        return self.h is not None and bool((self.h == self.b).all())

    def at(self, sample: Sample, points: Floats, where: slice, bwcheck: int | None) -> Selection:
        """Return the bandwidths at a slice of the grid, raised to the floor."""
        chosen = Selection(points, points, np.zeros(points.size, np.int64))
        if self.selector:
            chosen = self.selector(points)
        h = chosen.h if self.h is None else window_of(self.h, where, points.size)
        if self.b is not None:
            b = window_of(self.b, where, points.size)
        else:
            b = h / self.rho if self.rho else chosen.b
        least = floor(sample, points, bwcheck)
        raised = (self.own_h & (h < least)) | (self.own_b & (b < least))
        bits = chosen.status | raised * status.BANDWIDTH_RAISED
        h, b = np.maximum(h, least), np.maximum(b, least)
        bits = bits | self.judge(points, h) if self.judge else bits
        return Selection(h, b, bits, chosen.diagnostics)
