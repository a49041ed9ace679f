"""The lines that help to read the curves: no effect, a cutoff, and a density's atoms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.cutoffs import break_coordinate
from smoothband._views.frames import has_cutoff, is_ratio
from smoothband._views.plot.colours import Looks
from smoothband._views.plot.estimates import is_estimates
from smoothband._views.plot.marks import GREY, Axis, Mark, segment
from smoothband._views.plot.panels import Panel, curve_dims, label_names
from smoothband._views.plot.positions import on_axis
from smoothband._views.plot.text import labels_of

#: The legend gives at most so many shares of atoms.
_MOST_SHARES = 6


def no_effect(result: xr.Dataset) -> float | None:
    """Return the value that stands for no difference, if the result is a comparison."""
    if is_ratio(result):
        return 1.0
    of_y = "average" in result.attrs and not result.attrs.get("deriv")
    compares = {"contrast", "relative_to"} & result.attrs.keys()
    return 0.0 if compares or (is_estimates(result) and not of_y) else None


def _percent(shares: np.ndarray) -> str:
    """Write a share, or the range of several."""
    return " to ".join(dict.fromkeys(f"{share:.1%}" for share in (shares.min(), shares.max())))


def _shares(result: xr.Dataset) -> pd.DataFrame:
    """Return the share of each atom, in a row for each group."""
    shares = result["atom_share"]
    shares = shares if "atom" in shares.dims else shares.expand_dims("atom")
    if POINT in shares.dims:
        shares = shares.max(POINT)
    dims = [dim for dim in curve_dims(result)[0] if dim in shares.dims]
    # Bandwidths do not change a share.
    shares = shares.isel(dict.fromkeys(set(shares.dims) - {*dims, "atom"}, 0))
    names = [""]
    if dims:
        labels = pd.MultiIndex.from_product([result[dim].values for dim in dims], names=dims)
        names = list(label_names(result, labels.to_frame(index=False), dims))
    values = shares.transpose(*dims, "atom").values.reshape(len(names), -1)
    return pd.DataFrame(values, names).fillna(0.0)


def _atoms(
    result: xr.Dataset, panel: Panel, looks: Looks, heights: tuple[float, float]
) -> list[Mark]:
    low, high = panel.frame[POINT].min(), panel.frame[POINT].max()
    places, shares = on_axis(result["atom"]), _shares(result)
    near = places.between(low - (high - low) / 2, high + (high - low) / 2)
    shares = shares.loc[:, near & (shares > 0).any()]
    names = list(map(str, places)) if places.dtype.kind == "M" else labels_of(result["atom"])
    marks = []
    for k in shares:
        ends = segment([places[k]] * 2, [min(heights[0], heights[1]), heights[1]])
        line = Mark("line", ends, "black", f"atom at {names[k]}", dash="dashed")
        if shares.shape[1] > _MOST_SHARES:
            total = _percent(shares.sum(axis=1).to_numpy())
            marks.append(replace(line, label="atoms", note=f": {total} in all"))
        elif len(shares) == 1 or shares.size > _MOST_SHARES:
            marks.append(replace(line, note=f": {_percent(shares[k].to_numpy())}"))
        else:
            marks.append(replace(line, label=""))
            for group, share in shares[k].items():
                label, colour = f"{line.label}, {group}", looks.hue(str(group))
                marks.append(
                    replace(line.as_key(), colour=colour, label=label, note=f": {share:.1%}")
                )
    return marks


def guides(
    result: xr.Dataset, panel: Panel, looks: Looks, x: Axis, heights: tuple[float, float]
) -> list[Mark]:
    """Return a panel's guides. The upright ones span some heights."""
    low, high, marks = panel.frame[POINT].min(), panel.frame[POINT].max(), []
    if (level := no_effect(result)) is not None:
        ends = x.limits if panel.ticks else [low, high]
        marks.append(Mark("line", segment(ends, [level, level]), "black", size=0.8))
    if has_cutoff(result) and not panel.apart:
        for at in on_axis(break_coordinate(result)):
            if low <= at <= high:
                marks.append(
                    Mark("line", segment([at, at], heights), GREY, "cutoff", dash="dashed")
                )
    if "atom_share" in result.data_vars and not panel.apart:
        marks += _atoms(result, panel, looks, heights)
    return marks
