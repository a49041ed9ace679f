"""What a figure shows, in terms that every back end can draw. Its text is not yet escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from smoothband._results.schema import POINT

GREY = "#8c8c8c"
#: The kinds of marks that are points, but no plain dots.
MARKERS = {"diamonds": "d", "crosses": "x"}
#: In a vector file, more dots than this become one image.
MOST_VECTOR_DOTS = 2_000
#: The most rows and columns of marks on a map, beyond which they would hide its colours.
_MOST_MARKS = np.array([48, 96])
#: The colour and the opacity of those. Doubtful cells are often the darkest.
_INKS = {"o": ("black", 0.75), "x": ("#E69F00", 1.0)}

#: The two ends of an axis: numbers or times.
Limits = tuple[Any, Any]


@dataclass(frozen=True)
class Mark:
    """One layer: ``estimate`` against ``eval_point``.

    An area or a bar reaches up to ``upper``. A shape is what its points enclose.
    """

    kind: Literal["line", "area", "shape", "bars", "dots", "diamonds", "crosses"]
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
    #: What follows the label and holds in this panel alone, such as a share.
    note: str = ""
    #: If each dot is a row of the data, how many rows there were to draw.
    rows: int = 0

    def heights(self) -> np.ndarray:
        """Return every finite height that it reaches."""
        values = self.frame.filter(["estimate", "upper"][: 1 + (not self.hover)]).to_numpy(float)
        return values[np.isfinite(values)]

    def as_key(self, place: pd.DataFrame | None = None) -> "Mark":
        """Return a mark that shows in the legend alone, at its own first x or at another."""
        blank = (self.frame[[POINT]][:1] if place is None else place).assign(estimate=np.nan)
        blank = blank.assign(upper=np.nan) if self.kind in ("area", "bars") else blank
        return replace(self, frame=blank, hover=(), rows=0)


def segment(x: Any, y: Any) -> pd.DataFrame:
    """Return the frame of a line between two points."""
    return pd.DataFrame({POINT: x, "estimate": y})


@dataclass(frozen=True)
class Axis:
    """One axis of a panel."""

    label: str
    log: bool = False
    #: Our limits, which give way to whatever else is drawn on the same axes.
    limits: Limits | None = None
    #: The caller's limits, which do not. Either end may be None.
    asked: Limits | None = None
    #: The ticks and their labels, if the back end is not to choose them.
    ticks: dict[float, str] = field(default_factory=dict)

    @property
    def view(self) -> Limits:
        """The lower and the upper end of what is shown. None is as far as the marks reach."""
        ours = self.limits or (None, None)
        if self.asked is None:
            return ours
        if None not in self.asked:
            return min(self.asked), max(self.asked)
        low, high = (ours[k] if end is None else end for k, end in enumerate(self.asked))
        return low, high

    @property
    def fixed(self) -> Limits | None:
        """The limits to set if the caller gave any, in the caller's order."""
        return self.view if self.asked is not None and None in self.asked else self.asked

    def shows(self, values: pd.Series) -> pd.Series:
        """Tell which values are in view."""
        (low, high), shown = self.view, values > 0 if self.log else values.notna()
        shown = shown if low is None else shown & (values >= low)
        return shown if high is None else shown & (values <= high)


@dataclass(frozen=True)
class Scene:
    """One pair of axes."""

    marks: list[Mark]
    x: Axis
    y: Axis
    title: str
    legend: bool = True
    #: Whether its curves have names to tell them from others: the caller's, or their groups'.
    named: bool = False

    @property
    def entries(self) -> list[str]:
        """The labels in its legend."""
        return list(dict.fromkeys(mark.label for mark in self.marks if mark.label))


class Slider(NamedTuple):
    """A dimension that a heat map shows one label at a time."""

    dim: str
    name: str
    labels: list[str]


class Outline(NamedTuple):
    """Contour lines at one level, as the two coordinates of their points with gaps between."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    width: float
    #: What is written on the longest, and where.
    label: str = ""
    at: tuple[Any, Any] | None = None


class Dots(NamedTuple):
    """Marks on a plane."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    alpha: float
    #: In square pixels.
    size: float
    #: "o", or "+" or "x" for marks that are not taken for rows.
    marker: str = "o"


class MarkedCells(NamedTuple):
    """Some cells of a heat map, which get a mark each."""

    #: In the shape of its values.
    cells: np.ndarray
    marker: str


@dataclass(frozen=True)
class HeatMap:
    """Values as colours, in cells around the places ``columns`` along x and ``rows`` along y."""

    columns: np.ndarray
    rows: np.ndarray
    #: (*sliders, rows, columns)
    values: np.ndarray
    x: Axis
    y: Axis
    title: str
    clabel: str
    clim: tuple[float, float]
    cmap: str
    sliders: tuple[Slider, ...] = ()
    #: For filled contours in place of cells, their levels.
    levels: np.ndarray | None = None
    #: What is drawn over the colours.
    dots: tuple[Dots, ...] = ()
    outlines: tuple[Outline, ...] = ()
    marked: tuple[MarkedCells, ...] = ()
    #: Whether a unit is equally long on both axes.
    equal: bool = False
    colour_bar: bool = True

    def where(self, places: tuple[int, ...]) -> str:
        """Name a place along each slider."""
        pairs = zip(self.sliders, places, strict=True)
        return ", ".join(f"{slider.name} = {slider.labels[k]}" for slider, k in pairs)

    def at(self, places: tuple[int, ...]) -> "HeatMap":
        """Return the map at a place along each slider."""
        title = "\n".join(filter(None, (self.title, self.where(places))))
        marked = tuple(own._replace(cells=own.cells[places]) for own in self.marked)
        return replace(self, values=self.values[places], title=title, sliders=(), marked=marked)

    def all_dots(self) -> list[Dots]:
        """Return the dots, with those of the marked cells. On a fine map one serves a few cells."""
        dots, steps = [*self.dots], -(-np.array(self.values.shape) // _MOST_MARKS)
        spacing = np.min(_MOST_MARKS * steps / self.values.shape)
        for cells, marker in self.marked:
            up, across = np.nonzero(cells)
            _, firsts = np.unique([up // steps[0], across // steps[1]], axis=1, return_index=True)
            size = min(3 * spacing**2, 14) * (1 if marker == "o" else 3.5)
            places = self.columns[across[firsts]], self.rows[up[firsts]]
            dots.append(Dots(*places, *_INKS[marker], size, marker))
        return dots


@dataclass(frozen=True)
class Figure:
    """Scenes in reading order, so many to a row."""

    scenes: Sequence[Scene | HeatMap]
    columns: int = 1
    #: Whether the scenes are facets, whose own titles name their groups, and the title of all.
    facets: bool = False
    title: str = ""
