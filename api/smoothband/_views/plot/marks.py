"""What a figure shows, in terms that every back end can draw. Its text is not yet escaped."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from smoothband._results.schema import POINT

GREY = "#8c8c8c"
#: With matplotlib, a legend of up to so many entries lies inside the axes.
INSIDE = 5


@dataclass(frozen=True)
class Mark:
    """One layer: ``estimate`` against ``eval_point``. An area or a bar reaches up to ``upper``."""

    kind: Literal["line", "area", "bars", "dots", "diamonds"]
    frame: pd.DataFrame
    colour: str
    #: Its entry in the legend, if any. Marks with one label share an entry.
    label: str = ""
    alpha: float = 1.0
    #: A line's width in points, or a dot's area in square pixels.
    size: float = 1.0
    dash: str = "solid"
    #: The columns that hovering shows. A mark with some is a curve, and takes the caller's style.
    hover: tuple[str, ...] = ()

    def heights(self) -> np.ndarray:
        """Return every finite height that it reaches."""
        values = self.frame.filter(["estimate", "upper"][: 1 + (not self.hover)]).to_numpy(float)
        return values[np.isfinite(values)]


def segment(x: Any, y: Any) -> pd.DataFrame:
    """Return the frame of a line between two points."""
    return pd.DataFrame({POINT: x, "estimate": y})


@dataclass(frozen=True)
class Scene:
    """One pair of axes."""

    marks: list[Mark]
    xlabel: str
    ylabel: str
    title: str
    #: Limits for the height, where some mark reaches too far.
    ylim: tuple[float, float] | None = None
    #: The labels at 0, 1, 2 and so on, if the axis is categorical.
    ticks: list[str] = field(default_factory=list)
    legend: bool = True


@dataclass(frozen=True)
class HeatMap:
    """A heat map."""

    x: np.ndarray
    y: np.ndarray
    #: (y, x)
    values: np.ndarray
    xlabel: str
    ylabel: str
    clabel: str
    title: str


@dataclass(frozen=True)
class Figure:
    """Scenes in reading order, so many to a row."""

    scenes: list[Scene | HeatMap]
    columns: int = 1
    #: Whether the scenes are facets, whose own titles name their groups, and the title of all.
    facets: bool = False
    title: str = ""
