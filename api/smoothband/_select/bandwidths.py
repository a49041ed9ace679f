"""How h and b follow from the caller's values, a selector, ``rho`` and ``bwcheck``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.settings import Settings, option
from smoothband._base.types import Bandwidth
from smoothband._input.grid import Grid, per_point, window_of
from smoothband._results.schema import Fields, on, stack
from smoothband._run.estimator import Batch, Task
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

    @classmethod
    def of(cls, h: Floats, b: Floats | None = None) -> "Selection":
        """Return bandwidths with no status."""
        return cls(h, b, np.zeros(h.size, np.int64))


#: Gives the bandwidths at any points. Whatever they share is already worked out.
Selector = Callable[[Floats], Selection]


def floor(sample: Sample, points: Floats, bwcheck: int | None) -> Floats:
    """Return the least bandwidth that reaches ``bwcheck`` rows."""
    return np.zeros(points.size) if bwcheck is None else sample.nearest(points, bwcheck)


def needs_verdict(h: Any, bwselect: str | None) -> bool:
    """Tell whether h comes from a selector of the papers, in this call or in an earlier one."""
    if h is not None:
        bwselect = h.attrs.get("bwselect") if isinstance(h, xr.Dataset) else None
    return bwselect not in (None, "manual", ADAPTIVE)


class SelectorNames(NamedTuple):
    """The ``bwselect`` of a function that returns bandwidths."""

    asked: str
    #: The selectors that it means.
    names: tuple[str, ...]

    @classmethod
    def read(cls, bwselect: Any, known: tuple[str, ...]) -> "SelectorNames":
        """Check the option. "all" means the known selectors."""
        asked = checks.choice("bwselect", bwselect, (*known, ADAPTIVE, "all"))
        return cls(asked, known if asked == "all" else (asked,))

    def coords(self) -> dict[str, Any]:
        """Return the coordinate of several selectors."""
        return {"bwselect": np.array(self.names, dtype=object)} if self.asked == "all" else {}


def stack_selectors(fields: list[Fields]) -> Fields:
    """Join several selectors' fields along ``bwselect``. One alone gets no such dimension."""
    return fields[0] if len(fields) == 1 else stack("bwselect", fields)


def selection_fields(
    sample: Sample, kernel: int, points: Floats, selections: list[Selection]
) -> Fields:
    """Return the variables of a selector's result. ``eff_n`` counts the kernel's window."""
    fields = []
    for chosen in selections:
        b = {} if chosen.b is None else {"b": chosen.b}
        count = sample.count(kernel, points, chosen.h)
        fields.append(on(h=chosen.h, **b, eff_n=count, status=chosen.status))
    return stack_selectors(fields)


class Given(NamedTuple):
    """A bandwidth that the caller passed."""

    #: One number, or one for each point of the grid.
    values: Floats
    #: Whether they are no selector's result, so that raising them must be reported.
    typed: bool

    @classmethod
    def read(cls, arg: str, value: Any, task: Task) -> "Given | None":
        """Return one group's values, if there are any."""
        if value is None:
            return None
        values = per_point(arg, value, task.table["x"], task.grid, task.group)
        return cls(values, not isinstance(value, xr.Dataset))

    def at(self, batch: Batch) -> Floats:
        """Return the values at some points."""
        return window_of(self.values, batch.where, batch.points.size)


@dataclass(frozen=True)
class Request(Settings):
    """The caller's ``h``, ``b``, ``rho`` and ``bwselect``, in `lprobust` and `kdrobust`."""

    h: Bandwidth | None = option(None, None)
    b: Bandwidth | None = option(None, None)
    rho: float = option(partial(checks.positive, zero=True), 1.0)
    bwselect: str | None = option(None, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.b is not None:
            self.warn_of_unused("when b is given", "rho")
        elif self.rho == 0 and isinstance(self.h, xr.Dataset):
            # With rho = 0, b is the selector's, which here is the one that h came from.
            object.__setattr__(self, "b", self.h)
        if not self.selects:
            self.warn_of_unused("when h is given", "bwselect")

    @property
    def selects(self) -> bool:
        """Whether a selector must run."""
        return self.h is None or (self.b is None and self.rho == 0)

    def selector_name(self, grid: Grid) -> str | None:
        """Return the selector that will run: the one asked for, or the default for this grid."""
        default = "mse-dpi" if grid.size == 1 else "imse-dpi"
        return (self.bwselect or default) if self.selects else None


def read_selector(bwselect: Any, known: tuple[str, ...]) -> str | None:
    """Return the selector that the caller named, if any."""
    return None if bwselect is None else checks.choice("bwselect", bwselect, (*known, ADAPTIVE))


@dataclass(frozen=True, kw_only=True)
class Bandwidths:
    """The source of each point's h and b."""

    h: Given | None
    b: Given | None
    rho: float
    selector: Selector | None
    bwcheck: int | None

    @classmethod
    def of(
        cls, request: Request, task: Task, *, selector: Selector | None, bwcheck: int | None
    ) -> "Bandwidths":
        """Read one group's given values."""
        h, b = Given.read("h", request.h, task), Given.read("b", request.b, task)
        return cls(h=h, b=b, rho=request.rho, selector=selector, bwcheck=bwcheck)

    @cached_property
    def equal(self) -> bool:
        """Whether b is h at every point."""
        if self.b is None:
            return self.rho == 1
        return self.h is not None and bool((self.h.values == self.b.values).all())

    def at(self, sample: Sample, batch: Batch) -> Selection:
        """Return the bandwidths at some points, raised to the floor."""
        points = batch.points
        chosen = self.selector(points) if self.selector else Selection.of(points)
        h, typed_h = (self.h.at(batch), self.h.typed) if self.h else (chosen.h, False)
        if self.b:
            b, typed_b = self.b.at(batch), self.b.typed
        else:
            b, typed_b = (h / self.rho, typed_h) if self.rho else (chosen.b, False)
        least = floor(sample, points, self.bwcheck)
        raised = (typed_h & (h < least)) | (typed_b & (b < least))
        bits = chosen.status | raised * status.BANDWIDTH_RAISED
        return Selection(np.maximum(h, least), np.maximum(b, least), bits, chosen.diagnostics)
