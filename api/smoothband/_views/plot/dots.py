"""The data behind a regression or its quantiles: the rows themselves, or summaries of bins."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.by_row import with_shift
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.bins import in_bins
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.marks import GREY, Mark
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.pieces import Pieces
from smoothband._views.plot.rows import is_adjusted, near_curve, warn_of_weights
from smoothband._views.plot.wishes import Wishes

#: More rows than this are shown in bins; more than the second, where single rows tell little.
_MOST_UNBINNED, _MOST_UNTELLING = 1_000, 200
#: A panel draws at most so many rows, taken at random. More would only hide each other.
_MOST_DOTS = 20_000
#: So few dots seldom overlap, and are drawn darker.
_FEW_DOTS = 300
#: The most wild rows that are drawn, and their colour.
_MOST_CROSSES, _WILD = 2_000, "#C1272D"


def _one_by_one(result: xr.Dataset, rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return the rows on the curve's scale. Those at one label are spread out sideways."""
    x, y = rows[POINT], rows["estimate"]
    if "family" in result.attrs:
        y = with_shift(result, y / rows["exposure"], -rows["shift"])
    if panel.ticks:
        x = x + np.random.default_rng(0).uniform(-0.3, 0.3, len(x))
    return pd.DataFrame({POINT: x, "estimate": y})


def _overview(rows: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
    """Return the rows in each group, and up to three values of y."""
    return rows["group"].value_counts(), pd.unique(rows["estimate"])[:3]


def _wants_bins(result: xr.Dataset, rows: int, values: int) -> bool:
    # A jump is lost in the noise of rows, and dots at two heights show nothing of their share.
    untelling = has_cutoff(result) or "family" in result.attrs or values == 2
    return rows > (_MOST_UNTELLING if untelling else _MOST_UNBINNED)


def _ink(count: int) -> tuple[float, float]:
    """Return the opacity and the size that let so many dots show where they crowd."""
    if count <= _MOST_UNBINNED:
        return (0.35, 12) if count > _FEW_DOTS else (0.65, 16)
    return 0.35 * (_MOST_UNBINNED / count) ** 0.3, 7


def _picked(wild: bool, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["wild"] == wild] if "wild" in rows else rows[: 0 if wild else None]


def dots(
    result: xr.Dataset, panel: Panel, rows: Pieces, *, looks: Looks, wishes: Wishes
) -> list[Mark]:
    """Return each group's dots. The wild rows of a robust fit are crosses, and enter no bin."""
    if "wild_beyond" not in result.data_vars:
        return _dots(result, panel, rows, looks, wishes)
    marks = _dots(result, panel, rows.changed(partial(_picked, False)), looks, wishes)
    if (wild := rows.changed(partial(_picked, True)).sample(_MOST_CROSSES)) is None:
        return marks
    return [*marks, Mark("crosses", wild[[POINT, "estimate"]], _WILD, "set aside", 0.9, 36)]


def _dots(
    result: xr.Dataset, panel: Panel, rows: Pieces, looks: Looks, wishes: Wishes
) -> list[Mark]:
    if not (overviews := rows.each(_overview)):
        return []
    counts, values = zip(*overviews, strict=True)
    totals = pd.concat(counts).groupby(level=0).sum()
    label = "adjusted data" if is_adjusted(result) else "data"
    usual = _wants_bins(result, totals.sum(), np.unique(np.concatenate(values)).size)
    rows, marks = rows if panel.ticks else near_curve(result, panel, rows), []

    def look(group: str) -> tuple[str, str]:
        return (looks.hue(group), "") if group else (GREY, label)

    if (usual or wishes.binned) if wishes.bins is None else wishes.bins > 0:
        warn_of_weights(result, "binning", wishes)
        rates = "rates" if "exposure" in result.attrs else "means"
        rates = "shares" if "trials" in result.attrs else rates
        label += f", binned {'quantiles' if 'tau' in result.coords else rates}"
        for group, frame in in_bins(result, panel, rows, totals.index, wishes.bins).items():
            marks.append(Mark("dots", frame, *look(group), 0.7, 22))
    elif (drawn := rows.sample(_MOST_DOTS)) is not None:
        for name, of_group in drawn.groupby("group"):
            frame, ink = (
                _one_by_one(result, of_group.reset_index(drop=True), panel),
                _ink(len(drawn)),
            )
            marks.append(Mark("dots", frame, *look(str(name)), *ink, rows=int(totals[str(name)])))
    if marks and not any(mark.label for mark in marks):
        marks.append(replace(marks[0].as_key(), colour=GREY, label=label))
    return marks
