"""Stats for ``seaborn.objects``, which put our curves and their intervals into any of its figures.

This module needs the extra ``seaborn``.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._api.density import density
from smoothband._api.smooth import smooth
from smoothband._base.errors import listing

try:
    from matplotlib import dates
    from seaborn.objects import Nominal, Stat, Temporal
except ImportError as error:
    raise ImportError(
        'smoothband.seaborn needs seaborn: pip install "smoothband[seaborn]".'
    ) from error

__all__ = ["Density", "Smooth"]

#: The options that hold a value for each row, or that give a result more than one curve.
_NOT_FOR_A_STAT = {
    *("x", "y", "data", "by", "dim", "chunks", "controls", "exposure", "trials", "fuzzy"),
    *("weights", "fweights", "cluster", "survey", "time"),
}


class _Curve(Stat):
    """Fits each group of a plot's rows."""

    def __init__(self, **options: Any) -> None:
        if refused := sorted(options.keys() & _NOT_FOR_A_STAT):
            raise TypeError(
                f"{type(self).__name__} takes its rows from the plot, and so no "
                f"{listing(refused)}. Group by color or group, and weigh by weight. For the "
                "others, fit first and draw to_frame()."
            )
        if np.ndim(options.get("adjust", 1)):
            raise ValueError("adjust must be one number. For several, add a layer for each.")
        self.options = options

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({options})"

    def _fit(self, along: Any, values: Any, weights: Any) -> xr.Dataset:
        raise NotImplementedError

    def _of_group(self, rows: pd.DataFrame, orient: str, dated: bool) -> pd.DataFrame:
        other, along = "y" if orient == "x" else "x", rows[orient]
        if dated:
            # seaborn hands dates over as days, and they must be dates to have a memory or a season.
            elapsed = pd.to_timedelta(along, unit="D").dt.round("ms")
            along = pd.Timestamp(dates.get_epoch()) + elapsed
        fit = self._fit(along, rows.get(other), rows.get("weight"))
        points, ends = fit["eval_point"].values, fit["band_rbc" if "band_rbc" in fit else "ci_rbc"]
        columns = {
            orient: dates.date2num(points) if dated else points,
            other: fit["estimate"].values,
        }
        return pd.DataFrame(columns | {f"{other}min": ends[:, 0], f"{other}max": ends[:, 1]})

    def __call__(self, data: pd.DataFrame, groupby: Any, orient: str, scales: Any) -> pd.DataFrame:
        """Return each group's curve, as seaborn asks for it."""
        if isinstance(scales[orient], Nominal):
            raise ValueError(
                f"{type(self).__name__} needs numbers or dates along {orient}, and got labels."
            )
        return groupby.apply(data, self._of_group, orient, isinstance(scales[orient], Temporal))


class Smooth(_Curve):
    """The curve of `smoothband.smooth` for a ``Line``, and its interval for a ``Band``.

    The interval is ``ci_rbc``, or with ``band=True`` the uniform band. The plot's ``weight`` holds
    any sampling weights. On a log scale the logs are fitted.

    Parameters
    ----------
    **options
        Those of `smoothband.smooth` that name no column, such as ``robust`` or ``family``.

    Examples
    --------
    >>> import seaborn.objects as so, smoothband as sb
    >>> from smoothband.seaborn import Smooth
    >>> plot = so.Plot(sb.datasets.fan_gijbels(), x="x", y="y")
    >>> plot = plot.add(so.Band(), Smooth()).add(so.Line(), Smooth()).plot()
    """

    def _fit(self, along: Any, values: Any, weights: Any) -> xr.Dataset:
        if values is None:
            raise ValueError("Smooth needs both x and y. For one column, use Density.")
        return smooth(values, along, weights=weights, **self.options)


class Density(_Curve):
    """The curve of `smoothband.density` for a ``Line``, and its interval for a ``Band``.

    Each group's density integrates to 1, less the share of any atoms. On a log scale it is that of
    the logs.

    Parameters
    ----------
    **options
        Those of `smoothband.density` that name no column, such as ``bounds`` or ``adjust``.

    Examples
    --------
    >>> import seaborn.objects as so, smoothband as sb
    >>> from smoothband.seaborn import Density
    >>> plot = so.Plot(sb.datasets.fan_gijbels(), x="y")
    >>> plot = plot.add(so.Band(), Density()).add(so.Line(), Density()).plot()
    """

    def _fit(self, along: Any, values: Any, weights: Any) -> xr.Dataset:
        if values is not None:
            raise ValueError("Density takes x or y, and not both. For a curve of y, use Smooth.")
        return density(along, weights=weights, **self.options)
