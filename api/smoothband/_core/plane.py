"""The domain of a surface, or of a joint density."""

from dataclasses import dataclass
from typing import Any

from smoothband._core.domain import Domain
from smoothband._input.columns import Column
from smoothband._results.plane import PLANE_NAMES


@dataclass(frozen=True, kw_only=True)
class Plane(Domain):
    """Two lines, which have no cutoffs."""

    on_plane = True

    #: Each column without its rows, and its own domain.
    axes: tuple[tuple[Column, Domain], ...]
    #: Whether one bandwidth serves both columns.
    equal: bool = False

    def attrs(self, column: Column) -> dict[str, Any]:
        bounds = [line.attrs(axis).get("bounds") for axis, line in self.axes]
        return {
            "bounds": bounds if any(bounds) else None,
            "aspect": "equal" if self.equal else None,
        }

    @property
    def names(self) -> tuple[str, ...]:
        return PLANE_NAMES
