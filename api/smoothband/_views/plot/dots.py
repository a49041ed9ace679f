"""The data behind a regression or its quantiles: the rows themselves, or summaries of bins."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._input.columns import in_units_of
from smoothband._input.raw import Raw
from smoothband._results.schema import POINT
from smoothband._views.axis import numeric_axis
from smoothband._views.by_row import with_shift
from smoothband._views.cutoffs import break_coordinate, side_of
from smoothband._views.frames import has_cutoff
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.marks import GREY, Mark
from smoothband._views.plot.panels import Panel
from smoothband._views.plot.positions import on_axis
from smoothband._views.plot.rows import is_adjusted, near_curve, warn_of_weights
from smoothband._views.plot.wishes import Wishes

#: More rows than this are shown in bins; more than the second, where single rows tell little.
_MOST_UNBINNED, _MOST_UNTELLING = 1_000, 200
#: A panel draws at most so many rows, taken at random. More would only hide each other.
_MOST_DOTS = 20_000
#: So few dots seldom overlap, and are drawn darker.
_FEW_DOTS = 300
#: Bins along each curve, and the rows that each should hold.
_BINS, _LEAST_IN_BIN = 40, 10
#: The rows that a bin should hold beyond its outermost quantile.
_LEAST_BEYOND = 5
#: No log odds lie further from 0 than this.
_FURTHEST_LOGIT = 50.0


def _sides(result: xr.Dataset, x: pd.Series) -> pd.Series:
    """Return how many breaks lie to the left of each x, as that is drawn."""
    if not has_cutoff(result):
        return pd.Series(0, x.index)
    if result["cutoff"].dtype.kind == "f":
        axis = numeric_axis(result, "A plot")
        fitted_x = in_units_of(axis, Raw("x", x.to_numpy(float)))
        return pd.Series(side_of(result, axis, fitted_x), x.index)
    right_of = x.gt if result.attrs.get("at_cutoff") == "left" else x.ge
    return sum(map(right_of, on_axis(break_coordinate(result))), pd.Series(0, x.index))


def _family_mean(family: str, rows: pd.DataFrame) -> float:
    """Return the curve's value at which some rows expect as many events as they had."""
    y, weight, shift = (rows[name].to_numpy() for name in ("estimate", "weight", "shift"))
    if family == "poisson":
        return weight @ y / (weight @ (rows["exposure"].to_numpy() * np.exp(shift)))
    share = np.average(y, weights=weight)
    if not 0 < share < 1 or not shift.any():
        return share
    from scipy.optimize import brentq
    from scipy.special import expit

    reach = _FURTHEST_LOGIT + np.abs(shift).max()
    return expit(brentq(lambda odds: weight @ (expit(odds + shift) - y), -reach, reach))


def _summaries(result: xr.Dataset, rows: pd.DataFrame) -> Any:
    """Return what the curves estimate, from the rows of one bin."""
    if "tau" in result.coords:
        # Each quantile has its own effects of controls and seasons, and so its own adjusted y.
        return [
            np.quantile(
                rows.get(f"estimate_{k}", rows["estimate"]),
                tau,
                weights=rows["weight"],
                method="inverted_cdf",
            )
            for k, tau in enumerate(np.ravel(result["tau"]))
        ]
    if "family" in result.attrs:
        return [_family_mean(result.attrs["family"], rows)]
    return [np.average(rows["estimate"], weights=rows["weight"])]


def _usual_bins(result: xr.Dataset, rows: int) -> int:
    least = float(_LEAST_IN_BIN)
    if "tau" in result.coords:
        least = max(least, _LEAST_BEYOND / float(0.5 - abs(result["tau"] - 0.5).max()))
    return min(_BINS, int(rows / least))


def _in_bins(
    result: xr.Dataset, rows: pd.DataFrame, panel: Panel, bins: int | None
) -> pd.DataFrame:
    """Return one group's means, or its quantiles, in bins of about equal count."""
    x, side = rows[POINT], _sides(result, rows[POINT])
    count = max((bins or _usual_bins(result, len(x))) // side.nunique(), 1)
    ranks = x.groupby(side).rank() * count / x.groupby(side).transform("size")
    summaries = []
    for _, own in rows.groupby([side, x if panel.ticks else np.ceil(ranks)]):
        place = np.exp(np.log(own[POINT]).mean()) if panel.log else own[POINT].mean()
        summaries += [(place, y) for y in _summaries(result, own)]
    return pd.DataFrame(summaries, columns=[POINT, "estimate"])


def _one_by_one(result: xr.Dataset, rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return the rows on the curve's scale. Those at one label are spread out sideways."""
    x, y = rows[POINT], rows["estimate"]
    if "family" in result.attrs:
        y = with_shift(result, y / rows["exposure"], -rows["shift"])
    if panel.ticks:
        x = x + np.random.default_rng(0).uniform(-0.3, 0.3, len(x))
    return pd.DataFrame({POINT: x, "estimate": y})


def _wants_bins(result: xr.Dataset, rows: pd.DataFrame) -> bool:
    # A jump is lost in the noise of rows, and dots at two heights show nothing of their share.
    untelling = has_cutoff(result) or "family" in result.attrs or rows["estimate"].nunique() == 2
    return len(rows) > (_MOST_UNTELLING if untelling else _MOST_UNBINNED)


def _ink(count: int) -> tuple[float, float]:
    """Return the opacity and the size that let so many dots show where they crowd."""
    if count <= _MOST_UNBINNED:
        return (0.35, 12) if count > _FEW_DOTS else (0.65, 16)
    return 0.35 * (_MOST_UNBINNED / count) ** 0.3, 7


def dots(
    result: xr.Dataset, panel: Panel, rows: pd.DataFrame, *, looks: Looks, wishes: Wishes
) -> list[Mark]:
    """Return each group's dots, in its colour."""
    label, totals = "adjusted data" if is_adjusted(result) else "data", rows["group"].value_counts()
    if binned := _wants_bins(result, rows) if wishes.bins is None else wishes.bins > 0:
        warn_of_weights(rows, "binning", wishes)
        rates = "rates" if "exposure" in result.attrs else "means"
        rates = "shares" if "trials" in result.attrs else rates
        label += f", binned {'quantiles' if 'tau' in result.coords else rates}"
    rows = rows if panel.ticks else rows[near_curve(result, panel, rows[POINT])]
    if not binned and len(rows) > _MOST_DOTS:
        rows = rows.iloc[np.sort(np.random.default_rng(0).choice(len(rows), _MOST_DOTS, False))]
    marks = []
    for group, own in rows.groupby("group"):
        look = (looks.hue(str(group)), "") if group else (GREY, label)
        if binned:
            marks.append(Mark("dots", _in_bins(result, own, panel, wishes.bins), *look, 0.7, 22))
        else:
            frame = _one_by_one(result, own, panel)
            marks.append(Mark("dots", frame, *look, *_ink(len(rows)), rows=int(totals[group])))
    if marks and not any(mark.label for mark in marks):
        marks.append(replace(marks[0].as_key(), colour=GREY, label=label))
    return marks
